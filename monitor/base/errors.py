"""The one error that stands for a mistake in what the user gave."""


class InputError(ValueError):
    """A file, setting or flag is wrong. The message is one line that names it and says what to do.

    Every refusal of bad input raises it or a subclass. Any other exception is a fault of the program.

    Attributes
    ----------
    args : tuple of str
        The message. It holds no password.
    """
