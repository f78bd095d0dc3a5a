"""Hours of tremor and of data: within a box, in bins shorter than a day, and as arrays for figures."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Table, func, select

from monitor.base.errors import InputError
from monitor.base.text import excerpt
from monitor.base.times import DAY_S, day_number, to_datetime
from monitor.catalog.analysis.intervals import merged, seconds_by_day
from monitor.catalog.analysis.points import Points
from monitor.catalog.analysis.rows import Row
from monitor.catalog.db import registry, tables
from monitor.catalog.db.bulk import POSTGRES_EPOCH
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.selection import Selection
from monitor.catalog.query.sql import inside
from monitor.catalog.store.hearing import NetworkWindows, read_windows
from monitor.earth.region import Region

_SPELL_S = 900
_MOST_DAYS = 300 * 366


@dataclass(frozen=True, eq=False)
class DailyHours:
    """A run of consecutive days of one catalogue."""

    name: str
    days: range  # since 1970
    tremor_hours: np.ndarray
    data_hours: np.ndarray  # NaN where the catalogue does not say, as an imported one does not
    episodes_s: tuple[tuple[float, float], ...] = ()
    deaf_hours: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class SpanHours:
    """The hours on each day of a span that may begin and end within a day. What is not known is NaN."""

    span_s: tuple[float, float]
    days: range
    tremor: np.ndarray
    data: np.ndarray
    deaf: np.ndarray
    detectable_magnitude: np.ndarray
    windows: NetworkWindows

    @property
    def deaf_spells(self) -> list[list[float]]:
        """The start and end of each deaf time that is longer than an earthquake's coda."""
        return [span for span in merged(self.windows.deaf_spans).tolist() if span[1] - span[0] >= _SPELL_S]


def span_hours(catalogue: Catalogue, tremor: Points, start: datetime, end: datetime) -> SpanHours:
    """The hours of this tremor, of data and of deafness between two times."""
    span_s = start.timestamp(), end.timestamp()
    days = range(math.floor(span_s[0] / DAY_S), math.ceil(span_s[1] / DAY_S))
    with catalogue.database.transaction() as connection:
        entry = registry.require(connection, catalogue.name)
        windows = read_windows(connection, entry.id, *span_s)
    tremor_spans = np.column_stack([tremor.time_s, tremor.time_s + tremor.window_length_s])
    hours, data, deaf = (
        seconds_by_day(np.clip(spans, *span_s), days[0], days[-1]) / 3600
        for spans in (tremor_spans, windows.data_spans, windows.deaf_spans)
    )
    rated = seconds_by_day(windows.spans[np.isfinite(windows.deaf_share)], days[0], days[-1]) > 0
    magnitudes = np.array([windows.medians(day * DAY_S, (day + 1) * DAY_S)[0] for day in days], float)
    data = np.full(len(days), np.nan) if entry.imported else data
    return SpanHours(span_s, days, hours, data, np.where(rated, deaf, np.nan), magnitudes, windows)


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
    """Bins on the UTC grid: the start; hours of tremor, of data and deaf; the detectable magnitude and noise ratio.

    What is not known is None.
    """
    first = int(start.timestamp() // bin_s)
    starts_s = [(first + number) * bin_s for number in range(n_bins)]
    tremor_hours, _ = _tremor_in_bins(catalogue, region, first, n_bins, bin_s)
    with catalogue.database.transaction() as connection:
        entry = registry.require(connection, catalogue.name)
        windows = read_windows(
            connection, entry.id, first * bin_s - entry.longest_window_s, starts_s[-1] + bin_s
        )
    if entry.imported:
        return [[*row, None, None, None, None] for row in zip(starts_s, tremor_hours, strict=True)]
    hours = (
        _hours_in_bins(spans, first, n_bins, bin_s) for spans in (windows.data_spans, windows.deaf_spans)
    )
    medians = (windows.medians(start_s, start_s + bin_s) for start_s in starts_s)
    return [[*row, *pair] for *row, pair in zip(starts_s, tremor_hours, *hours, medians, strict=True)]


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
    tremor_hours, data_hours, deaf_hours = (
        np.array([rows[day][column] if day in rows else 0 for day in days], float)
        for column in ("tremor_hours", "data_hours", "deaf_hours")
    )
    episodes_s = tuple(
        (episode["start"].timestamp(), episode["end"].timestamp())
        for episode in catalogue.episodes(start, end)
        if episode["hours"] >= episode_hours
        and (region is None or region.contains(episode["latitude"], episode["longitude"]))
    )
    return DailyHours(catalogue.name, days, tremor_hours, data_hours, episodes_s, np.nan_to_num(deaf_hours))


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
            (np.sort(np.frombuffer(packed, ">i8")) / 1e6 + POSTGRES_EPOCH.timestamp())[:, None]
            + (0, length_s)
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
