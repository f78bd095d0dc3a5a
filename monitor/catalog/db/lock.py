"""The lock that lets one daemon write a catalogue while another stands by."""

import hashlib
import threading
from contextlib import suppress
from typing import Self

from sqlalchemy import Connection, exc, text

from monitor.catalog.db.connection import Database
from monitor.catalog.db.migrate import LOCK_SPACE


class CatalogueLock:
    """An advisory lock on a connection of its own: the server frees it when the holder dies or is cut off."""

    def __init__(self, database: Database, name: str) -> None:
        self._database = database
        digest = hashlib.sha256(name.encode(errors="replace")).digest()
        self._key = int.from_bytes(digest[:4], signed=True) or 1
        self._connection: Connection | None = None
        self._guard = threading.RLock()

    def acquire(self) -> bool:
        """Whether the lock is ours now. It never waits, and takes the lock again if it was lost."""
        with self._guard, self._database.translate_errors():
            if self.held():
                return True
            connection = self._database.engine.connect()
            try:
                asking = text("SELECT pg_try_advisory_lock(:space, :key)")
                if connection.scalar(asking, {"space": LOCK_SPACE, "key": self._key}):
                    connection.commit()
                    connection.detach()  # closing it must end the session, not return it to the pool
                    self._connection = connection
            finally:
                if self._connection is None:
                    connection.close()
            return self._connection is not None

    def held(self) -> bool:
        """Whether the session that took the lock is still alive. It asks the server."""
        with self._guard:
            if self._connection is not None:
                try:
                    self._connection.exec_driver_sql("SELECT 1")
                    self._connection.commit()
                except exc.SQLAlchemyError:
                    self.release()
            return self._connection is not None

    def release(self) -> None:
        """Let a standby take over."""
        with self._guard:
            connection, self._connection = self._connection, None
            if connection is not None:
                with suppress(exc.SQLAlchemyError):
                    connection.exec_driver_sql("SELECT pg_advisory_unlock_all()")
                with suppress(exc.SQLAlchemyError):
                    connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()
