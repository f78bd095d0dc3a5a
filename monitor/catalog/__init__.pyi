from .database import Database as Database
from .errors import DatabaseError as DatabaseError
from .export import to_dataframe as to_dataframe
from .export import to_obspy as to_obspy
from .reader import Catalogue as Catalogue
from .reader import list_catalogues as list_catalogues
from .selection import Selection as Selection
