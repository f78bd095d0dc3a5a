"""`tremor import`: somebody else's catalogue, or an export, as a named catalogue."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.options import AsTable, Config, TableFormat

DayFirst = Annotated[
    bool | None,
    typer.Option(
        "--day-first/--month-first",
        show_default=False,
        help="How to read 04/05/2020, if no other date in the file shows it.",
    ),
]


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILES", help="CSV, GeoJSON, JSON or QuakeML.")],
    config: Config,
    catalog: Annotated[
        str, typer.Option("--catalog", "--name", metavar="NAME", help="The catalogue to load them into.")
    ],
    replace: Annotated[bool, typer.Option("--replace", help="Drop what that catalogue holds now.")] = False,
    day_first: DayFirst = None,
    format: AsTable = TableFormat.TABLE,
) -> None:
    """Load PNSN tremor catalogues, or our own exports, as a named catalogue.

    Either every file is loaded or none. Epicentres that are there already are not added again.
    """
    from monitor.base.errors import InputError
    from monitor.base.text import excerpt
    from monitor.catalog.exchange.importer import import_files
    from monitor.cli.output import print_rows
    from monitor.config.loading import load_settings
    from monitor.pipeline.project import Project

    if not catalog.strip():
        raise InputError("--catalog is empty; give a name, such as pnsn")
    settings = load_settings(config, catalog)
    if settings.catalog == load_settings(config).catalog:
        raise InputError(
            f"--catalog {excerpt(catalog)} is the live catalogue of {config}; choose another name"
        )
    for path in files:
        if not path.exists() or path.is_dir():
            raise InputError(f"{path}: no such file; check the path")
    with Project(settings).open_database() as database:
        counts = import_files(
            database,
            settings.catalog,
            files,
            replace=replace,
            day_first=day_first,
            episodes=settings.episodes,
        )
    rows = ({**vars(count), "already_there": count.read - count.added} for count in counts)
    print_rows(rows, ("file", "read", "added", "already_there"), format)
