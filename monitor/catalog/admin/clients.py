"""Running PostgreSQL's client programs on the database."""

import os
import signal
import subprocess
from pathlib import Path

from psycopg2.extensions import make_dsn

from monitor.base.errors import InputError
from monitor.catalog.db.connection import Database
from monitor.catalog.db.migrate import VIEWS
from monitor.catalog.db.programs import program


def client_program(name: str, programs: Path | None) -> str:
    """The program in the folder that the user named, or else the bundled one."""
    if programs and not (programs / name).is_file():
        raise InputError(f"--programs: {programs} has no {name}; name the folder of PostgreSQL's programs")
    return str(programs.absolute() / name) if programs else program(name)


def client(database: Database, name: str, programs: Path | None = None) -> tuple[list[str], dict[str, str]]:
    """The command and environment that run a client program on the database.

    The password goes in the environment, where other users cannot see it.
    """
    options = database.engine.dialect.create_connect_args(database.engine.url)[1]
    secret = {"PGPASSWORD": str(options.pop("password"))} if "password" in options else {}
    dsn = make_dsn(**{"connect_timeout": 30, **options})
    return [client_program(name, programs), "--no-password", f"--dbname={dsn}"], {**os.environ, **secret}


def run_psql(database: Database, arguments: list[str], *, write: bool, programs: Path | None = None) -> int:
    """Run psql on this terminal, and give its exit code. Unless `write`, its transactions start read-only."""
    command, environment = client(database, "psql", programs)
    options = f"-c search_path={VIEWS},public -c timezone=UTC -c default_transaction_read_only={not write}"
    environment["PGOPTIONS"] = f"{options} {environment.get('PGOPTIONS', '')}"
    before = signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C cancels psql's query, not the server
    try:
        return subprocess.run([*command, *arguments], env=environment, check=False).returncode
    finally:
        signal.signal(signal.SIGINT, before)
