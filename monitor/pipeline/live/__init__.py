"""The daemon: the only code with its threads."""
