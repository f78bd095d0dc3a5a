from .notebook import Locations as Locations
from .notebook import locate as locate

__version__: str
