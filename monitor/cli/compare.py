"""`tremor compare`: two catalogues side by side."""

from __future__ import annotations

import os
import sys
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.base.errors import InputError
from monitor.base.text import excerpt
from monitor.base.times import DAY_S, day_number, iso
from monitor.cli.filters import Box, open_project, selected_points, selection_of
from monitor.cli.import_ import DayFirst
from monitor.cli.options import AsTable, End, Start, TableFormat

if TYPE_CHECKING:
    from monitor.catalog.analysis.points import Points
    from monitor.catalog.query.selection import Selection


class Show(StrEnum):
    SUMMARY = "summary"
    MATCHES = "matches"
    DAYS = "days"


@dataclass(frozen=True)
class _Side:
    name: str
    points: Points
    first_day: float  # of the whole catalogue, since 1970
    last_day: float


def _from_file(path: str, day_first: bool | None) -> _Side:
    from monitor.catalog.analysis.points import Points
    from monitor.catalog.exchange.read_files import read_epicentres

    points = Points.from_rows(read_epicentres(path, day_first=day_first))
    return _Side(path, points.where(points.is_tremor), points.time_s[0] // DAY_S, points.time_s[-1] // DAY_S)


def _from_database(name: str | None, config: Path | None, selection: Selection) -> _Side:
    if config is None:
        what = f"{excerpt(name)} is not a file" if name else "only one catalogue is named"
        raise InputError(f"{what}; give two files, or --config to use stored catalogues")
    with open_project(config, name) as (_, catalogue):
        summary = catalogue.summary()
        if summary["first_day"] is None:
            raise InputError(f"catalogue {excerpt(catalogue.name)} is empty; run, backfill or import first")
        points = selected_points(catalogue, selection)
    return _Side(catalogue.name, points, day_number(summary["first_day"]), day_number(summary["last_day"]))


def _period_s(sides: list[_Side], selection: Selection) -> tuple[float, float]:
    """What the flags ask for, or else the days that both catalogues cover."""
    start_s = selection.start.timestamp() if selection.start else max(s.first_day for s in sides) * DAY_S
    end_s = selection.end.timestamp() if selection.end else (min(s.last_day for s in sides) + 1) * DAY_S
    if start_s >= end_s:
        spans = (
            f"{excerpt(s.name)} {iso(s.first_day * DAY_S)[:10]} to {iso(s.last_day * DAY_S)[:10]}"
            for s in sides
        )
        raise InputError(f"no day in common ({', '.join(spans)}); give both --start and --end")
    return start_s, end_s


def command(
    first: Annotated[str, typer.Argument(metavar="FIRST", help="A catalogue's name, or a file.")],
    second: Annotated[
        str | None, typer.Argument(metavar="[SECOND]", help="Another. Default: the one in the settings.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="F", envvar="TREMOR_CONFIG", help="The settings file; two files need none."),
    ] = None,
    start: Start = None,
    end: End = None,
    region: Box = None,
    show: Annotated[Show, typer.Option(help="The totals, each matched pair, or each day.")] = Show.SUMMARY,
    tolerance: Annotated[
        float, typer.Option(metavar="S", min=0, max=DAY_S, help="How far apart matched windows may start.")
    ] = 75.0,
    max_distance: Annotated[
        float, typer.Option(metavar="KM", min=0, help="How far apart matched epicentres may lie.")
    ] = 100.0,
    day_first: DayFirst = None,
    format: AsTable = TableFormat.TABLE,
) -> None:
    """Set two catalogues side by side: matched windows, distances and daily hours.

    Without --start and --end it takes the days that both cover.
    """
    from monitor.catalog.analysis import compare
    from monitor.cli.output import print_rows

    if not tolerance + max_distance >= 0:
        raise InputError("--tolerance and --max-distance must be numbers")
    selection = selection_of(start, end, region)
    sides = [
        _from_file(name, day_first)
        if name and os.path.isfile(name)
        else _from_database(name, config, selection)
        for name in (first, second)
    ]
    start_s, end_s = _period_s(sides, selection)
    one, other = (side.points.within(start_s, end_s, selection.region) for side in sides)
    comparison = compare.compare(one, other, tolerance_s=tolerance, max_distance_km=max_distance)
    names = f"first: {excerpt(sides[0].name)}, second: {excerpt(sides[1].name)}"
    print(f"{names}, from {iso(start_s)} up to {iso(end_s)}", file=sys.stderr)
    if show == Show.MATCHES:
        print_rows(compare.match_rows(comparison), compare.MATCH_COLUMNS, format)
    elif show == Show.DAYS:
        print_rows(compare.day_rows(comparison), compare.DAY_COLUMNS, format)
    else:
        print_rows(compare.summary_rows(comparison), compare.SUMMARY_COLUMNS, format)
