"""Building, testing and using a folder of Green's functions."""
