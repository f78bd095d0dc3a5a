from .fit import Ellipse as Ellipse
from .locate import locate_event as locate_event
from .records import Correlation as Correlation
from .records import EventRecord as EventRecord
from .records import Trace as Trace
from .results import EgfLocation as EgfLocation
from .results import StationResult as StationResult
from .settings import LocationSettings as LocationSettings
