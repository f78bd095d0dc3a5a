from .loading import load_settings as load_settings
from .settings import Settings as Settings
