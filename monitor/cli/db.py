"""`tremor db`: looking after the database."""

from __future__ import annotations

import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.options import (
    AsPositions,
    AsTable,
    Catalogue,
    Config,
    End,
    PositionFormat,
    Start,
    TableFormat,
)
from monitor.cli.reading import time_range

if TYPE_CHECKING:
    from monitor.catalog.db.connection import Database

command = typer.Typer(rich_markup_mode=None, help="Look after the database: list, query, back up, restore.")

Programs = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="Use the PostgreSQL programs in this folder; the bundled ones lack TLS."
    ),
]


def _open(config: Path, migrate: bool = True, create: bool = False) -> Database:
    from monitor.config.loading import load_settings
    from monitor.pipeline.project import Project

    return Project(load_settings(config)).open_database(migrate=migrate, create=create)


def _say(message: str) -> None:
    print(message, file=sys.stderr)


@command.command("list")
def list_(config: Config, format: AsTable = TableFormat.TABLE) -> None:
    """List the catalogues."""
    from monitor.catalog.query.reader import SUMMARY_COLUMNS, list_catalogues
    from monitor.cli.output import print_rows

    with _open(config) as database:
        print_rows(
            list_catalogues(database), [name for name in SUMMARY_COLUMNS if name != "revision"], format
        )


@command.command()
def references(
    config: Config, start: Start = None, end: End = None, format: AsPositions = PositionFormat.TABLE
) -> None:
    """List the reference events that `tremor egf locate` stored."""
    from dataclasses import fields

    from monitor.catalog.store.reference_events import ReferenceEvent, reference_events
    from monitor.cli.output import print_rows

    first, last = time_range(start, end)
    with _open(config) as database:
        events = reference_events(database, first, last)
    columns = [field.name for field in fields(ReferenceEvent)]
    print_rows(map(vars, events), columns, format, catalogue="reference", event_type="not reported")


@command.command()
def sql(
    config: Config,
    query: Annotated[str, typer.Argument(metavar="QUERY", help="One SELECT, or - to read it from stdin.")],
    format: AsTable = TableFormat.TABLE,
) -> None:
    """Run a SELECT on the views, read-only."""
    from monitor.catalog.admin.maintenance import run_select
    from monitor.cli.output import print_rows

    with (
        _open(config) as database,
        run_select(database, sys.stdin.read() if query == "-" else query) as found,
    ):
        print_rows(found[1], found[0], format)


@command.command()
def psql(
    config: Config,
    arguments: Annotated[
        list[str] | None, typer.Argument(metavar="[-- PSQL_ARGUMENTS]", help="Passed on, as in -- -f my.sql.")
    ] = None,
    write: Annotated[bool, typer.Option("--write", help="Allow changes.")] = False,
    programs: Programs = None,
) -> None:
    """Open psql on the database, embedded or not, with the views on its search path."""
    from monitor.catalog.admin.clients import run_psql

    with _open(config) as database:
        raise typer.Exit(run_psql(database, arguments or [], write=write, programs=programs))


@command.command()
def migrate(config: Config) -> None:
    """Make the database, or bring its tables up to this release. Twice does no harm."""
    from monitor.catalog.db.migrate import REVISION

    with _open(config, create=True) as database:
        _say(f"database {database.address} is at schema {REVISION}")


@command.command()
def backup(
    config: Config,
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE if it exists.")] = False,
    programs: Programs = None,
) -> None:
    """Write every catalogue to a file. The daemon can keep running."""
    from monitor.catalog.admin.backup import back_up
    from monitor.catalog.db.embedded import EmbeddedServer, stored_version
    from monitor.catalog.db.programs import MAJOR_VERSION, server_program
    from monitor.config.loading import load_settings

    settings = load_settings(config)
    with ExitStack() as stack:
        version = None if settings.database.url else stored_version(settings.data_dir)
        if version and version != MAJOR_VERSION:  # no other command runs a server of another version
            old = EmbeddedServer(settings.data_dir, server_program(version, programs))
            stack.enter_context(closing(old)).socket_dir()
        database = stack.enter_context(_open(config, migrate=False))
        contents = back_up(database, file, overwrite=overwrite, programs=programs)
    _say(f"wrote {file} ({file.stat().st_size / 1e6:.2f} MB) from database {database.address}: {contents}")
    if not contents:
        _say("warning: this backup is empty; if it should not be, check data_dir and database.url")


@command.command()
def restore(
    config: Config,
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    replace: Annotated[bool, typer.Option("--replace", help="Delete what the database holds now.")] = False,
    allow_empty: Annotated[
        bool, typer.Option("--allow-empty", help="With --replace: even if the backup holds nothing.")
    ] = False,
    programs: Programs = None,
) -> None:
    """Load a backup into an empty database. If it fails, nothing changes."""
    from monitor.catalog.admin import backup

    saved = backup.read_backup(file, programs)
    with _open(config, migrate=False, create=True) as database:
        held = backup.restore(database, saved, replace=replace, allow_empty=allow_empty, programs=programs)
    replaced = f", in place of {held}" if held else ""
    _say(f"restored {file} into database {database.address}: {saved.contents}{replaced}")


@command.command()
def grant(
    config: Config,
    role: Annotated[str, typer.Argument(metavar="ROLE")],
    password_file: Annotated[
        Path | None,
        typer.Option(metavar="F", help="Make the role if need be, with the password in this file."),
    ] = None,
) -> None:
    """Let a role, such as Grafana's, read but not write."""
    from monitor.base.errors import InputError
    from monitor.base.text import read_text
    from monitor.catalog.admin.maintenance import grant_reading

    password = read_text(password_file).strip("\n") if password_file else None
    if password is not None and not (password and password.isprintable()):
        raise InputError(f"{password_file}: write the password, alone, on one line")
    with _open(config, create=True) as database:
        grant_reading(database, role, password)
        _say(f"{role} can read database {database.address}")


@command.command()
def regroup(config: Config, catalog: Catalogue = None) -> None:
    """Apply new detection and episode settings to what is stored."""
    from monitor.catalog.admin import maintenance
    from monitor.config.loading import load_settings

    settings = load_settings(config, catalog)
    with _open(config) as database:
        maintenance.regroup(database, settings.catalog, settings.detection, settings.episodes)
    _say(f"regrouped catalogue {settings.catalog!r}")


@command.command()
def drop(
    config: Config,
    name: Annotated[str, typer.Argument(metavar="CATALOGUE")],
    yes: Annotated[bool, typer.Option("--yes", help="Confirm that it is to be deleted.")] = False,
) -> None:
    """Delete a catalogue for good, such as a trial run."""
    from monitor.base.errors import InputError
    from monitor.catalog.admin import maintenance
    from monitor.catalog.query import reader

    with _open(config) as database:
        count = reader.Catalogue(database, name).summary()["n_epicentres"]
        what = f"catalogue {name!r} with its {count} tremor epicentres"
        if not yes:
            raise InputError(f"this would delete {what}: give --yes to go ahead")
        maintenance.drop_catalogue(database, name)
    _say(f"deleted {what}")
