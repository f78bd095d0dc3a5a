from .locator import Locator as Locator
from .locator import make_locator as make_locator
from .results import EnvelopeWindow as EnvelopeWindow
from .results import MisfitMap as MisfitMap
from .results import Source as Source
from .settings import LocatorSettings as LocatorSettings
