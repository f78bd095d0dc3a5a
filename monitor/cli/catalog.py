"""`tremor catalog`: the epicentres, the daily hours, or the windows."""

from collections.abc import Generator, Iterable, Iterator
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
_WINDOW_COLUMNS = (
    *("window_start", "subnetwork", "outcome", "n_stations", "detectable_magnitude"),
    *("n_stations_ok", "noise_ratio", "deaf"),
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
    windows: Annotated[
        bool,
        typer.Option(
            "--windows", help="Print what came of each window, and what it could have seen, instead."
        ),
    ] = False,
    format: AsPositions = PositionFormat.TABLE,
) -> None:
    """Print the catalogue: tremor, and locations that may still become tremor.

    The table shows the main columns. The other formats hold them all, with what the arrays measured.
    """
    from monitor.base.errors import InputError
    from monitor.catalog.analysis.rows import BRIEF_COLUMNS, COLUMNS, STATUSES
    from monitor.catalog.query.reader import DAILY_COLUMNS, WINDOW_COLUMNS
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
    if flags := [
        flag for flag, on in (("--daily", daily), ("--arrays", arrays), ("--windows", windows)) if on
    ]:
        flag = flags[0]
        if len(flags) > 1 or selection != Selection(first, last):
            raise InputError(f"{flag} covers the whole catalogue: give it no filter but --start and --end")
        if format in ("geojson", "quakeml"):
            raise InputError(f"--format {format} is for epicentres: with {flag} use table, csv or json")
    columns = BRIEF_COLUMNS if format == "table" else COLUMNS

    with open_catalogue(config, catalog) as catalogue:
        if daily:
            print_rows(catalogue.daily(first, last) if catalogue else [], DAILY_COLUMNS, format)
        elif windows:
            rest = (name for name in WINDOW_COLUMNS if name not in (*_WINDOW_COLUMNS, "status"))
            with closing(_outcomes(catalogue.windows(first, last) if catalogue else ())) as rows:
                print_rows(rows, _WINDOW_COLUMNS if format == "table" else (*_WINDOW_COLUMNS, *rest), format)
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


def _outcomes(windows: Iterable[dict[str, Any]]) -> Generator[dict[str, Any], None, None]:
    return (row | {"outcome": row["status"]} for row in windows)


def _flattened(rows: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for row in rows:
        yield row | {f"{a['array']}.{key}": a[key] for a in row["arrays"] for key in _FLAT_ARRAY_COLUMNS}
