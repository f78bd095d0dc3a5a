from .database import Database as Database
from .errors import DatabaseError as DatabaseError
from .reader import Catalogue as Catalogue
from .reader import list_catalogues as list_catalogues
from .selection import Selection as Selection
