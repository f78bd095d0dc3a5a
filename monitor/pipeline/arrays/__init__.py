"""The array commands that work without the daemon."""
