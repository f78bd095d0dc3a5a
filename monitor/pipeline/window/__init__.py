"""The method: what happens to one window, whoever drives it."""
