"""Backup and restore with PostgreSQL's own programs. Either one happens in full or not at all."""

import os
import re
import shutil
import subprocess
import tempfile
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import IO, Any

from psycopg2.extensions import make_dsn
from sqlalchemy import Connection, text

from monitor.base.errors import InputError
from monitor.catalog.admin.maintenance import grant_sql
from monitor.catalog.db.connection import Database
from monitor.catalog.db.embedded import program
from monitor.catalog.db.migrate import (
    LOCK_SPACE,
    TABLES,
    VIEW_NAMES,
    VIEWS,
    refuse_newer,
    stored_revision,
    upgrade,
)
from monitor.catalog.db.tables import metadata
from monitor.catalog.errors import DatabaseError

_HEADER_LINES = 40

_DAEMONS = f"""
SELECT count(*) FROM pg_locks JOIN pg_database ON pg_database.oid = database
WHERE locktype = 'advisory' AND classid = {LOCK_SPACE} AND datname = current_database()
"""
_READERS = f"""
SELECT DISTINCT rolname FROM pg_namespace, aclexplode(nspacl) JOIN pg_roles ON pg_roles.oid = grantee
WHERE nspname = '{VIEWS}' AND grantee <> nspowner
"""


def client(database: Database, name: str, programs: Path | None = None) -> tuple[list[str], dict[str, str]]:
    """The command and environment that run a client program on the database.

    The password goes in the environment, where other users cannot see it.
    """
    options = database.engine.dialect.create_connect_args(database.engine.url)[1]
    secret = {"PGPASSWORD": str(options.pop("password"))} if "password" in options else {}
    dsn = make_dsn(**{"connect_timeout": 30, **options})
    return [_program(name, programs), "--no-password", f"--dbname={dsn}"], {**os.environ, **secret}


def back_up(database: Database, path: Path, *, overwrite: bool = False, programs: Path | None = None) -> None:
    """Write every catalogue, as it is at one moment, to a file. Writers carry on meanwhile."""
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
        partial.replace(path)


def restore(database: Database, path: Path, *, replace: bool = False, programs: Path | None = None) -> None:
    """Put a backup in a database that holds nothing yet or, with `replace`, in the place of what it holds."""
    script = [_reader(path, programs), "--no-owner", "--no-privileges", "--file=-", str(path.absolute())]
    refuse_newer(_revision_of(path, script), str(path))
    with database.transaction() as connection:
        if connection.scalar(text(_DAEMONS)):
            raise InputError(f"a daemon is writing to database {database.address}: stop it, then restore")
        if not replace and _holds_data(connection):
            raise InputError(
                f"database {database.address} holds data: restore into an empty one, "
                "or give --replace to lose what is there"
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


def _reader(path: Path, programs: Path | None) -> str:
    """The pg_restore that turns the backup into SQL. An older server's own cannot read what ours wrote."""
    named = _program("pg_restore", programs)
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


def _revision_of(path: Path, script: list[str]) -> str:
    only = ["--data-only", f"--schema={TABLES}", "--table=alembic_version"]
    done = subprocess.run([script[0], *only, *script[1:]], capture_output=True, check=False)
    if found := re.search(rb"FROM stdin;\n(\w+)\n", done.stdout):
        return found[1].decode()
    cause = f" ({_cause(done.stderr)})" if done.returncode else ""
    raise InputError(f"{path} is not a whole backup{cause}: give a file that `tremor db backup` wrote")


def _holds_data(connection: Connection) -> bool:
    if stored_revision(connection) is None:
        return False
    anything = " OR ".join(
        f"EXISTS (SELECT FROM {TABLES}.{name})" for name in ("windows", "epicentres", "reference_events")
    )
    return bool(connection.scalar(text(f"SELECT {anything}")))


def _program(name: str, programs: Path | None) -> str:
    if programs and not (programs / name).is_file():
        raise InputError(f"--programs: {programs} has no {name}; name the folder of PostgreSQL's programs")
    return str(programs.absolute() / name) if programs else program(name)


def _cause(errors: bytes) -> str:
    lines = errors.decode(errors="replace").strip().splitlines() or ["no reason given"]
    cause = " ".join(" ".join(line for line in lines[:2] if not line.startswith("HINT")).split())
    if re.search("SSL|encryption|version mismatch", cause):
        return f"{cause}; name the folder of your server's own pg_dump, pg_restore and psql with --programs"
    return cause
