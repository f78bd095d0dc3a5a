"""Catalogue tectonic tremor from SeedLink streams and waveform archives.

The public API is what the subpackages export from their `__init__`. The modules inside them are private.
"""

__version__ = "0.1.0"
