"""Catalogue tectonic tremor from SeedLink streams and waveform archives.

The public API is `locate`, and what the subpackages export. The modules inside them are private.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
