"""How the database fails, each in one line that holds no password."""

from monitor.base.errors import InputError


class DatabaseError(InputError):
    """The database refused or failed a request. Nothing of that transaction was stored."""


class DatabaseUnavailable(DatabaseError):
    """The server cannot be reached or did not answer in time: the same request may succeed later."""


class UnknownCatalogue(InputError):
    """No catalogue has that name."""
