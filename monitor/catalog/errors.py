"""How the database fails, each in one line that holds no password."""

from monitor.base.errors import InputError


class DatabaseError(InputError):
    """The database refused or failed a request. Nothing of that transaction was stored.

    The message is one line that names the database and the cause, and never a password.
    """


class NoDatabase(DatabaseError):
    """There is no database yet, and the caller has no business making one."""


class DatabaseUnavailable(DatabaseError):
    """The server cannot be reached or did not answer in time: the same request may succeed later."""


class UnknownCatalogue(InputError):
    """No catalogue has that name."""
