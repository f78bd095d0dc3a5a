"""Housekeeping: a role that can only read, a typed query, and regrouping or dropping a catalogue."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import Any

from psycopg2.extensions import encrypt_password
from sqlalchemy import Connection, text

from monitor.base.errors import InputError
from monitor.base.text import excerpt
from monitor.catalog.db import registry
from monitor.catalog.db.connection import Database
from monitor.catalog.db.lock import CatalogueLock
from monitor.catalog.db.migrate import TABLES, VIEWS
from monitor.catalog.db.tables import catalogues, window_stations, windows
from monitor.catalog.settings import DetectionSettings, EpisodeSettings
from monitor.catalog.store import derived


def grant_sql(role: str) -> str:
    """The statements that let a role read our views and tables, those of later releases too."""
    quoted, schemas = _quoted(role), f"{VIEWS}, {TABLES}"
    return (
        f"GRANT USAGE ON SCHEMA {schemas} TO {quoted};\n"
        f"GRANT SELECT ON ALL TABLES IN SCHEMA {schemas} TO {quoted};\n"
        f"GRANT SELECT ON ALL SEQUENCES IN SCHEMA {schemas} TO {quoted};\n"  # a backup reads them
        f"ALTER DEFAULT PRIVILEGES IN SCHEMA {schemas} GRANT SELECT ON TABLES TO {quoted};\n"
    )


def grant_reading(database: Database, role: str, password: str | None = None) -> None:
    """Let a role read everything. With a password it is made if need be, and logs in with that."""
    if not (role.isprintable() and 0 < len(role.encode()) < 64):
        raise InputError(f"role {excerpt(role)}: a role's name is 1 to 63 bytes of printable text")
    with database.transaction() as connection:
        there = connection.scalar(text("SELECT true FROM pg_roles WHERE rolname = :role"), {"role": role})
        if password:
            if role == connection.scalar(text("SELECT current_user")):
                raise InputError(f"role {excerpt(role)} is the one in database.url: name another for readers")
            # Only a hash is sent, so the password is in no log of the server.
            driver = connection.connection.dbapi_connection
            hashed = encrypt_password(password, role, driver, "scram-sha-256")
            verb = "ALTER" if there else "CREATE"
            _run(connection, f"{verb} ROLE {_quoted(role)} LOGIN PASSWORD '{hashed}'")
        elif not there:
            raise InputError(f"there is no role {excerpt(role)}: give --password-file to make it")
        _run(connection, grant_sql(role))


@contextmanager
def run_select(database: Database, query: str) -> Iterator[tuple[list[str], Iterator[dict[str, Any]]]]:
    """The columns and streamed rows of a SELECT on the views, in a transaction that cannot write."""
    with database.transaction() as connection:
        _run(connection, f"SET TRANSACTION READ ONLY; SET LOCAL search_path = {VIEWS}, public")
        options = {"no_parameters": True, "stream_results": True}
        # As a subquery, a pasted script or UPDATE is a syntax error.
        statement = f"SELECT * FROM ({query.strip().rstrip(';')}\n) AS answer"
        with connection.exec_driver_sql(statement, execution_options=options) as result:
            names: list[str] = []
            for name in map(str, result.keys()):
                names.append(f"{name}_{len(names) + 1}" if name in names else name)
            yield names, (dict(zip(names, map(_printable, row), strict=True)) for row in result)


def regroup(database: Database, name: str, detection: DetectionSettings, episodes: EpisodeSettings) -> None:
    """Put other rules in force for all that a catalogue holds. An imported one keeps its statuses."""
    with database.transaction() as connection:
        registry.require(connection, name)
        entry = replace(registry.lock_for_writing(connection, name), detection=detection, episodes=episodes)
        registry.save(connection, entry)
        derived.rebuild(connection, entry)


def drop_catalogue(database: Database, name: str) -> None:
    """Delete a catalogue and all that it holds, unless a daemon is writing it."""
    with CatalogueLock(database, name) as lock:
        if not lock.acquire():
            raise InputError(f"catalogue {excerpt(name)} is being written by a daemon: stop that first")
        with database.transaction() as connection:
            connection.exec_driver_sql("SET LOCAL statement_timeout = 0")
            number = registry.require(connection, name).id
            connection.execute(catalogues.delete().where(catalogues.c.id == number))
            for table in (windows, window_stations):  # the others follow by their foreign keys
                connection.execute(table.delete().where(table.c.catalogue_id == number))


def _printable(value: Any) -> Any:
    """Intervals, ranges and the like become text."""
    if isinstance(value, list):
        return list(map(_printable, value))
    if isinstance(value, memoryview):
        return value.hex()
    return value if isinstance(value, str | int | float | Decimal | date | dict | None) else str(value)


def _quoted(identifier: str) -> str:
    return '"' + identifier.replace('"', '""') + '"'


def _run(connection: Connection, statements: str) -> None:
    connection.exec_driver_sql(statements, execution_options={"no_parameters": True})
