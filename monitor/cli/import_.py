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
    utc_offset: Annotated[
        float | None,
        typer.Option(metavar="HOURS", help="How far the files' times are ahead of UTC: 9 for Japan's."),
    ] = None,
    window: Annotated[
        float | None, typer.Option(metavar="S", help="How long a row stands for, if not 300 s or an hour.")
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(metavar="NAMES", help="The columns in order, such as date,time,lat,lon,-,depth."),
    ] = None,
    format: AsTable = TableFormat.TABLE,
) -> None:
    """Load other people's tremor catalogues, or our own exports, as a named catalogue.

    The PNSN's, the World Tremor Database, the Slow Earthquake Database and NIED's hourly list read as they are.
    Either every file is loaded or none. Epicentres that are there already are not added again.
    """
    from monitor.base.errors import InputError
    from monitor.base.text import excerpt
    from monitor.catalog.exchange.importer import import_files
    from monitor.catalog.exchange.read_files import FileConventions
    from monitor.cli.output import print_rows
    from monitor.config.loading import load_settings
    from monitor.pipeline.project import Project

    if not catalog.strip():
        raise InputError("--catalog is empty; give a name, such as pnsn")
    names = [name.strip() for name in columns.split("," if "," in columns else None)] if columns else []
    conventions = FileConventions(day_first, utc_offset, window, [name.strip("-_") for name in names])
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
            conventions=conventions,
            episodes=settings.episodes,
        )
    rows = ({**vars(count), "already_there": count.read - count.added} for count in counts)
    print_rows(rows, ("file", "read", "added", "already_there"), format)
