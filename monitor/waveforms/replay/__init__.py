"""A SeedLink server that plays waveform files."""
