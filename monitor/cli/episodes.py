"""`tremor episodes`: tremor grouped in space and time."""

from typing import Annotated

import typer

from monitor.cli.options import AsPositions, Catalogue, Config, End, PositionFormat, Start
from monitor.cli.reading import open_catalogue, time_range


def command(
    config: Config,
    start: Start = None,
    end: End = None,
    catalog: Catalogue = None,
    min_hours: Annotated[
        float, typer.Option(metavar="H", min=0, help="Only episodes with at least this much tremor.")
    ] = 0,
    format: AsPositions = PositionFormat.TABLE,
) -> None:
    """List the episodes that lie at least partly between two times, with their size and migration."""
    from monitor.base.errors import InputError
    from monitor.catalog.analysis.episodes import EPISODE_COLUMNS
    from monitor.cli.output import print_rows

    first, last = time_range(start, end)
    if format == "quakeml":
        raise InputError("--format quakeml has no place for episodes: use table, csv, json or geojson")
    with open_catalogue(config, catalog) as catalogue:
        episodes = catalogue.episodes(first, last) if catalogue else []
    columns = EPISODE_COLUMNS[: EPISODE_COLUMNS.index("south")] if format == "table" else EPISODE_COLUMNS
    print_rows((row for row in episodes if row["hours"] >= min_hours), (*columns, "place"), format)
