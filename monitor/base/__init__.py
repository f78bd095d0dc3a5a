"""What every layer shares: the error for a user's mistake, times, text files and the settings base."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
