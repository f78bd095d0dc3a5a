"""`tremor catalog`: the epicentres, or the daily hours."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Annotated, Any

import typer

from monitor.cli.filters import Box, Depths, MaxError, MaxRadius, selection_of
from monitor.cli.options import AsPositions, Catalogue, Config, End, PositionFormat, Start
from monitor.cli.reading import open_catalogue

_FLAT_ARRAY_COLUMNS = (
    "slowness_s_km",
    "slowness_error_s_km",
    "back_azimuth_deg",
    "back_azimuth_error_deg",
    "s_minus_p_s",
    "s_minus_p_error_s",
    "persistent",
    "depth_km",
    "depth_error_km",
    "oblique",
)


def _limit(metavar: str, help: str, least: float | None = 0) -> Any:
    return typer.Option(metavar=metavar, help=help, min=least)


def command(
    config: Config,
    start: Start = None,
    end: End = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Add what was rejected or not clustered.")
    ] = False,
    catalog: Catalogue = None,
    region: Box = None,
    depths: Depths = None,
    max_error: MaxError = None,
    max_radius90: MaxRadius = None,
    min_stations: Annotated[int | None, _limit("N", "Fewest stations.")] = None,
    min_magnitude: Annotated[float | None, _limit("M", "Smallest energy magnitude.", None)] = None,
    max_magnitude: Annotated[float | None, _limit("M", "Largest energy magnitude.", None)] = None,
    inside: Annotated[
        bool, typer.Option("--inside", help="Leave out solutions at the grid's edge or outside the network.")
    ] = False,
    daily: Annotated[
        bool, typer.Option("--daily", help="Print each day's hours of tremor and of data instead.")
    ] = False,
    arrays: Annotated[
        bool, typer.Option("--arrays", help="Print every array result instead, located or not.")
    ] = False,
    format: AsPositions = PositionFormat.TABLE,
) -> None:
    """Print the catalogue: tremor, and locations that may still become tremor.

    The table shows the main columns. The other formats hold them all, with what the arrays measured.
    """
    from monitor.base.errors import InputError
    from monitor.catalog.analysis.rows import BRIEF_COLUMNS, COLUMNS, STATUSES
    from monitor.catalog.query.reader import DAILY_COLUMNS
    from monitor.catalog.query.selection import Selection
    from monitor.catalog.query.sql import ARRAY_COLUMNS
    from monitor.cli.output import print_rows

    selection = replace(
        selection_of(start, end, region, depths, max_error, max_radius90),
        min_magnitude=min_magnitude,
        max_magnitude=max_magnitude,
        min_stations=min_stations,
        inside_only=inside,
        statuses=STATUSES if everything else Selection.statuses,
    )
    first, last = selection.start, selection.end
    if daily or arrays:
        flag = "--daily" if daily else "--arrays"
        if (daily and arrays) or selection != Selection(first, last):
            raise InputError(f"{flag} covers the whole catalogue: give it no filter but --start and --end")
        if format in ("geojson", "quakeml"):
            raise InputError(f"--format {format} is for epicentres: with {flag} use table, csv or json")
    columns = BRIEF_COLUMNS if format == "table" else COLUMNS

    with open_catalogue(config, catalog) as catalogue:
        if daily:
            print_rows(catalogue.daily(first, last) if catalogue else [], DAILY_COLUMNS, format)
        elif catalogue is None:
            print_rows([], ARRAY_COLUMNS if arrays else columns, format)
        elif arrays:
            brief = ("window_start", "array", "status", *_FLAT_ARRAY_COLUMNS)
            with closing(catalogue.array_results(first, last)) as rows:
                print_rows(rows, brief if format == "table" else ARRAY_COLUMNS, format)
        else:
            names = [] if format == "table" else catalogue.array_names(first, last)
            wanted = (*columns, "arrays") if names else columns
            with closing(catalogue.epicentres(selection, wanted)) as rows:
                if names and format == "csv":
                    flat = [f"{name}.{column}" for name in names for column in _FLAT_ARRAY_COLUMNS]
                    print_rows(_flattened(rows), (*columns, *flat), format)
                else:
                    print_rows(rows, wanted, format, catalogue=catalogue.name)


def _flattened(rows: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for row in rows:
        yield row | {f"{a['array']}.{key}": a[key] for a in row["arrays"] for key in _FLAT_ARRAY_COLUMNS}
