"""Hours of tremor and of data: within a box, in bins shorter than a day, and as arrays for figures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Table, func, select

from monitor.base.errors import InputError
from monitor.base.text import excerpt
from monitor.base.times import DAY_S, day_number, to_datetime
from monitor.catalog.analysis.intervals import seconds_by_day
from monitor.catalog.analysis.rows import Row
from monitor.catalog.db import registry, tables
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.selection import Selection
from monitor.catalog.query.sql import inside
from monitor.earth.region import Region

_POSTGRES_EPOCH_S = 946_684_800  # its binary times are microseconds since 2000
_MOST_DAYS = 300 * 366


@dataclass(frozen=True, eq=False)
class DailyHours:
    """A run of consecutive days of one catalogue."""

    name: str
    days: range  # since 1970
    tremor_hours: np.ndarray
    data_hours: np.ndarray  # NaN where the catalogue does not say, as an imported one does not
    episodes_s: tuple[tuple[float, float], ...] = ()


def daily_in(
    catalogue: Catalogue, region: Region | None, start: datetime | None = None, end: datetime | None = None
) -> list[Row]:
    """The catalogue's `daily`, with only the tremor inside a box counted."""
    days = catalogue.daily(start, end)
    if region is None or not days:
        return days
    hours, counts = _tremor_in_bins(catalogue, region, day_number(days[0]["day"]), len(days), DAY_S)
    return [
        day | {"tremor_hours": tremor_hours, "n_epicentres": count}
        for day, tremor_hours, count in zip(days, hours, counts, strict=True)
    ]


def binned(
    catalogue: Catalogue, region: Region | None, start: datetime, n_bins: int, bin_s: int
) -> list[list[Any]]:
    """The start, hours of tremor and hours of data (None if unknown) of bins on the UTC grid."""
    first = int(start.timestamp() // bin_s)
    starts_s = [(first + number) * bin_s for number in range(n_bins)]
    tremor_hours, _ = _tremor_in_bins(catalogue, region, first, n_bins, bin_s)
    data_hours: Sequence[float | None] = [None] * n_bins
    if not catalogue.summary()["imported"]:
        had_data = tables.windows.c.status.not_in(("no_data", "failed"))
        spans = _spans(catalogue, tables.windows, first * bin_s, (first + n_bins) * bin_s, had_data)
        data_hours = _hours_in_bins(spans, first, n_bins, bin_s)
    return [list(row) for row in zip(starts_s, tremor_hours, data_hours, strict=True)]


def days_covered(catalogue: Catalogue, selection: Selection) -> range:
    """The days since 1970 that the selection touches; where it is open, the catalogue's first or last."""
    summary = catalogue.summary()
    if summary["first_day"] is None:
        raise InputError(f"catalogue {excerpt(catalogue.name)} is empty; run, backfill or import first")
    start, end = selection.start, selection.end
    days = range(
        math.floor(start.timestamp() / DAY_S) if start else day_number(summary["first_day"]),
        math.ceil(end.timestamp() / DAY_S) if end else day_number(summary["last_day"]) + 1,
    )
    if not 0 < len(days) <= _MOST_DAYS or abs(days.start) > _MOST_DAYS:
        raise InputError(
            f"catalogue {excerpt(catalogue.name)} runs from {summary['first_day']} to {summary['last_day']}; "
            "give a start and an end near those days"
        )
    return days


def read_hours(
    catalogue: Catalogue, selection: Selection, days: range, episode_hours: float = math.inf
) -> DailyHours:
    """The hours of tremor in the selection's region, and its episodes of at least `episode_hours`."""
    start, end, region = to_datetime(days.start * DAY_S), to_datetime(days.stop * DAY_S), selection.region
    rows = {day_number(row["day"]): row for row in daily_in(catalogue, region, start, end)}
    tremor_hours, data_hours = (
        np.array([rows[day][column] if day in rows else 0 for day in days], float)
        for column in ("tremor_hours", "data_hours")
    )
    episodes_s = tuple(
        (episode["start"].timestamp(), episode["end"].timestamp())
        for episode in catalogue.episodes(start, end)
        if episode["hours"] >= episode_hours
        and (region is None or region.contains(episode["latitude"], episode["longitude"]))
    )
    return DailyHours(catalogue.name, days, tremor_hours, data_hours, episodes_s)


def _spans(
    catalogue: Catalogue, table: Table, start_s: float, end_s: float, *conditions: ColumnElement[bool]
) -> np.ndarray:
    """The spans of a table's windows that can reach into a time. They come packed, as there may be millions."""
    c = table.c
    with catalogue.database.transaction() as connection:
        entry = registry.require(connection, catalogue.name)
        # For a box this reads the index `epicentres_by_place` alone: a column more would send it to the table.
        query = select(c.window_length_s, func.string_agg(func.timestamptz_send(c.window_start), b"")).where(
            c.catalogue_id == entry.id,
            c.window_start >= to_datetime(start_s - entry.longest_window_s),
            c.window_start < to_datetime(end_s),
            *conditions,
        )
        spans = [
            (np.sort(np.frombuffer(packed, ">i8")) / 1e6 + _POSTGRES_EPOCH_S)[:, None] + (0, length_s)
            for length_s, packed in connection.execute(query.group_by(c.window_length_s))
        ]
    return np.vstack([np.empty((0, 2)), *spans])


def _tremor_in_bins(
    catalogue: Catalogue, region: Region | None, first: int, n_bins: int, bin_s: int
) -> tuple[list[float], list[int]]:
    wanted = (tables.epicentres.c.status == "tremor", *(inside(region) if region else ()))
    spans = _spans(catalogue, tables.epicentres, first * bin_s, (first + n_bins) * bin_s, *wanted)
    numbers = np.floor(spans[:, 0] / bin_s).astype(int) - first
    counts = np.bincount(numbers[numbers >= 0], minlength=n_bins)
    return _hours_in_bins(spans, first, n_bins, bin_s), counts.tolist()


def _hours_in_bins(spans: np.ndarray, first: int, n_bins: int, bin_s: int) -> list[float]:
    stretch = DAY_S / bin_s  # which makes a day of each bin
    return (seconds_by_day(spans * stretch, first, first + n_bins - 1) / stretch / 3600).round(4).tolist()
