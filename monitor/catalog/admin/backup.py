"""Backup and restore with PostgreSQL's own programs. Either one happens in full or not at all."""

import os
import re
import shutil
import subprocess
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path
from typing import IO, Any

from sqlalchemy import Connection, text

from monitor.base.errors import InputError
from monitor.catalog.admin.clients import client, client_program
from monitor.catalog.admin.maintenance import grant_sql
from monitor.catalog.db.connection import Database
from monitor.catalog.db.migrate import (
    LOCK_SPACE,
    TABLES,
    VIEW_NAMES,
    VIEWS,
    refuse_newer,
    stored_revision,
    upgrade,
)
from monitor.catalog.db.programs import program
from monitor.catalog.db.tables import metadata
from monitor.catalog.errors import DatabaseError

_HEADER_LINES = 40
# The tables that hold what cannot be derived from others.
_COUNTED = ("windows", "epicentres", "reference_events", "reviews")

_DAEMONS = f"""
SELECT count(*) FROM pg_locks JOIN pg_database ON pg_database.oid = database
WHERE locktype = 'advisory' AND classid = {LOCK_SPACE} AND datname = current_database()
"""
_READERS = f"""
SELECT DISTINCT rolname FROM pg_namespace, aclexplode(nspacl) JOIN pg_roles ON pg_roles.oid = grantee
WHERE nspname = '{VIEWS}' AND grantee <> nspowner
"""


@dataclass(frozen=True)
class Contents:
    """The rows that a database or a backup holds, by table."""

    rows: dict[str, int]

    def __bool__(self) -> bool:
        return any(self.rows.get(table) for table in _COUNTED)

    def __str__(self) -> str:
        shown = ("catalogues", *(t for t in _COUNTED if t in ("windows", "epicentres") or self.rows.get(t)))
        counts = ((self.rows.get(table, 0), table.replace("_", " ")) for table in shown)
        return ", ".join(f"{count:,} {name[:-1] if count == 1 else name}" for count, name in counts)

    @property
    def has_results(self) -> bool:
        """Whether there is a catalogue with anything in it."""
        return bool(self.rows.get("windows") or self.rows.get("epicentres"))


@dataclass(frozen=True)
class BackupFile:
    """A backup that has been read to its end."""

    path: Path
    contents: Contents
    script: list[str]  # the command that prints it as SQL


def read_backup(path: Path, programs: Path | None = None) -> BackupFile:
    """Check that a file is a whole backup that this release can use, and count its rows."""
    script = [_reader(path, programs), "--no-owner", "--no-privileges", "--file=-", str(path.absolute())]
    contents, revision = _scan(path, script[0])
    refuse_newer(revision, str(path))
    return BackupFile(path, contents, script)


def back_up(
    database: Database, path: Path, *, overwrite: bool = False, programs: Path | None = None
) -> Contents:
    """Write every catalogue, as it is at one moment, to a file, and read that back. Writers carry on meanwhile."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a file: name the file to write")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists: name another file, or give --overwrite")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"{path.parent} is not a folder that you can write to: name another")
    with database.transaction() as connection:
        if stored_revision(connection) is None:
            raise InputError(f"database {database.address} holds no catalogue: there is nothing to back up")
    command, environment = client(database, "pg_dump", programs)
    command += ["--format=custom", f"--schema={VIEWS}", f"--schema={TABLES}"]
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".backup-") as folder:
        partial = Path(folder, "partial").absolute()
        done = subprocess.run(
            [*command, f"--file={partial}"], env=environment, capture_output=True, check=False
        )
        if done.returncode:
            raise DatabaseError(f"{path} was not written: {_cause(done.stderr)}")
        contents, _ = _scan(partial, _reader(partial, programs))
        if not contents and path.exists() and _holds_rows(path, programs):
            raise InputError(
                f"database {database.address} is empty, and {path} is not: check data_dir and database.url, "
                "or name another file"
            )
        partial.replace(path)
    return contents


def restore(
    database: Database,
    backup: BackupFile,
    *,
    replace: bool = False,
    allow_empty: bool = False,
    programs: Path | None = None,
) -> Contents:
    """Put a backup in an empty database or, with `replace`, in the place of what it holds. Returns what it held."""
    path, script = backup.path, backup.script
    with database.transaction() as connection:
        if connection.scalar(text(_DAEMONS)):
            raise InputError(f"a daemon is writing to database {database.address}: stop it, then restore")
        held = _contents(connection)
        emptied = (held and not backup.contents) or (held.has_results and not backup.contents.has_results)
        if emptied and not allow_empty:
            raise InputError(
                f"{path} is an empty backup ({backup.contents}), and database {database.address} holds {held}: "
                "name another file, or give --replace --allow-empty to lose them"
            )
        if held and not replace:
            raise InputError(
                f"database {database.address} holds {held}: restore into an empty one, "
                f"or give --replace to lose them for the backup's {backup.contents}"
            )
        readers = connection.scalars(text(_READERS)).all()

    # Nothing cascades: a table or view that a user built on ours stops the restore instead of vanishing.
    clear = f"""BEGIN; SET client_min_messages = error; SELECT pg_advisory_xact_lock({LOCK_SPACE}, 0);
        DROP VIEW IF EXISTS {", ".join(f"{VIEWS}.{name}" for name in VIEW_NAMES)};
        DROP TABLE IF EXISTS {", ".join(metadata.tables)}, {TABLES}.alembic_version;
        DROP SCHEMA IF EXISTS {VIEWS}, {TABLES};\n"""
    analyse = f"ANALYZE {TABLES}.epicentres, {TABLES}.windows;\n"
    command, environment = client(database, "psql", programs)
    command += ["--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1"]
    with tempfile.TemporaryFile() as errors:
        committed = False
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": errors}
        with suppress(BrokenPipeError), subprocess.Popen(command, env=environment, **pipes) as psql:
            assert psql.stdin
            committed = _feed(psql.stdin, clear, script, "".join(map(grant_sql, readers)) + analyse, errors)
        if psql.wait() or not committed:
            errors.seek(0)
            raise DatabaseError(f"{path} was not restored, and nothing has changed: {_cause(errors.read())}")
    with database.transaction() as connection:
        upgrade(connection, database.address)
    return held


def _reader(path: Path, programs: Path | None) -> str:
    """The pg_restore that turns the backup into SQL. An older server's own cannot read what ours wrote."""
    named = client_program("pg_restore", programs)
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    listing = [named, "--list", str(path.absolute())]
    if programs and subprocess.run(listing, capture_output=True, check=False).returncode:
        return program("pg_restore")
    return named


def _feed(psql: IO[bytes], before: str, script: list[str], after: str, errors: IO[bytes]) -> bool:
    """Send the backup's SQL, and COMMIT only if all of it could be read."""
    with subprocess.Popen(script, stdout=subprocess.PIPE, stderr=errors) as source:
        assert source.stdout
        # Servers before 17 do not know this setting, which pg_restore puts at the top.
        header = (
            line for line in islice(source.stdout, _HEADER_LINES) if b"SET transaction_timeout" not in line
        )
        psql.write(before.encode() + b"".join(header))
        shutil.copyfileobj(source.stdout, psql)
        if source.wait() == 0:
            psql.write(f"{after}COMMIT;\n".encode())
            return True
    return False


def _scan(path: Path, reader: str) -> tuple[Contents, str]:
    """A backup's rows and the migration that it is at. COPY writes a row as one line, whatever it holds."""
    rows: dict[str, int] = {}
    revision = None
    command = [reader, "--data-only", f"--schema={TABLES}", "--file=-", str(path.absolute())]
    with tempfile.TemporaryFile() as errors:
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors) as source:
            assert source.stdout
            for line in source.stdout:
                if found := re.match(rf"COPY {TABLES}\.(\w+) ", line.decode(errors="replace")):
                    copied = takewhile(b"\\.\n".__ne__, source.stdout)
                    if found[1] == "alembic_version":
                        revision = b"".join(copied).decode(errors="replace").strip()
                    else:
                        rows[found[1]] = sum(1 for _ in copied)
        if revision and not source.returncode:
            return Contents(rows), revision
        errors.seek(0)
        cause = f" ({_cause(errors.read())})" if source.returncode else ""
    raise InputError(f"{path} is not a whole backup{cause}: give a file that `tremor db backup` wrote")


def _holds_rows(path: Path, programs: Path | None) -> bool:
    with suppress(InputError):
        return bool(_scan(path, _reader(path, programs))[0])
    return False


def _contents(connection: Connection) -> Contents:
    connection.exec_driver_sql("SET LOCAL statement_timeout = 0")
    there = connection.scalars(text(f"SELECT tablename FROM pg_tables WHERE schemaname = '{TABLES}'")).all()
    counted = (table for table in ("catalogues", *_COUNTED) if table in there)
    return Contents(
        {table: connection.scalar(text(f"SELECT count(*) FROM {TABLES}.{table}")) for table in counted}
    )


def _cause(errors: bytes) -> str:
    lines = errors.decode(errors="replace").strip().splitlines() or ["no reason given"]
    cause = " ".join(" ".join(line for line in lines[:2] if not line.startswith("HINT")).split())
    if re.search("SSL|encryption|version mismatch", cause):
        return f"{cause}; name the folder of your server's own pg_dump, pg_restore and psql with --programs"
    return cause
