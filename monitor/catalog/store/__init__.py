"""Writing results, and keeping what is derived from them true."""
