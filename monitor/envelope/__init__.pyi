from .grid import MisfitMap as MisfitMap
from .locator import Locator as Locator
from .locator import make_locator as make_locator
from .settings import LocatorSettings as LocatorSettings
