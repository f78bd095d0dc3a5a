"""Hours of tremor and of data: within a box, in bins shorter than a day, and as arrays for figures."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import Connection

from monitor.base.errors import InputError
from monitor.base.text import excerpt
from monitor.base.times import DAY_S, day_number, to_datetime
from monitor.catalog.analysis.intervals import merged, seconds_by_day
from monitor.catalog.analysis.points import Points
from monitor.catalog.analysis.rows import Row
from monitor.catalog.db import registry
from monitor.catalog.db.bulk import fetch_array, fetch_bytes
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.selection import Selection
from monitor.catalog.query.sql import inside
from monitor.catalog.store.hearing import NetworkWindows, read_windows
from monitor.earth.region import Region

_SPELL_S = 900
_MOST_DAYS = 300 * 366
_DAY = "day - DATE '1970-01-01'"
_DAYS_AT_ONCE = 100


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
    first = day_number(days[0]["day"])
    with catalogue.database.transaction() as connection:
        entry = registry.require(connection, catalogue.name)
        spill = math.ceil(entry.longest_window_s / DAY_S)
        numbers, *sides = _boxes(connection, entry.id, first - spill, first + len(days))
        # A day's own totals hold unless the box leaves out some of its tremor, or of the tremor that runs into it.
        cut = np.unique(numbers[~_holds(region, *sides), None] + np.arange(spill + 1))
        needed = np.isin(numbers, cut[:, None] - np.arange(spill + 1))
        near = (sides[1] >= region.south) & (sides[0] <= region.north)
        spans = _spans(connection, entry.id, numbers[needed & near], region)
    hours, counts = _in_bins(spans, first, len(days), DAY_S)
    for number in (cut[(cut >= first) & (cut < first + len(days))] - first).astype(int).tolist():
        days[number] |= {"tremor_hours": hours[number], "n_epicentres": counts[number]}
    return days


def binned(
    catalogue: Catalogue, region: Region | None, start: datetime, n_bins: int, bin_s: int
) -> list[list[Any]]:
    """Bins on the UTC grid: the start; hours of tremor, of data and deaf; the detectable magnitude and noise ratio.

    What is not known is None.
    """
    first = int(start.timestamp() // bin_s)
    starts_s = [(first + number) * bin_s for number in range(n_bins)]
    with catalogue.database.transaction() as connection:
        entry = registry.require(connection, catalogue.name)
        start_s, end_s = first * bin_s - entry.longest_window_s, starts_s[-1] + bin_s
        windows = read_windows(connection, entry.id, start_s, end_s)
        days = _boxes(connection, entry.id, int(start_s // DAY_S), end_s // DAY_S)[0]
        tremor_hours, _ = _in_bins(_spans(connection, entry.id, days, region), first, n_bins, bin_s)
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


def _boxes(connection: Connection, catalogue_id: int, first: int, last: int) -> np.ndarray:
    """Rows of the days that have tremor, and of its south, north, west and east."""
    query = f"SELECT {_DAY}, south, north, west, east FROM tremor_data.days WHERE catalogue_id = :catalogue"
    query += f" AND {_DAY} BETWEEN :first AND :last AND n_epicentres > 0 ORDER BY day"
    return fetch_array(connection, query, catalogue=catalogue_id, first=first, last=last).T


def _holds(
    region: Region, south: np.ndarray, north: np.ndarray, west: np.ndarray, east: np.ndarray
) -> np.ndarray:
    """Whether it surely holds each box: it has two corners, and what it leaves out is too wide to lie between."""
    narrow = (east - west < 360 - region.width_deg) | (region.width_deg >= 360)
    return np.all([*inside(region, south, west), *inside(region, north, east), narrow], axis=0)


def _spans(connection: Connection, catalogue_id: int, days: np.ndarray, region: Region | None) -> np.ndarray:
    """The spans of the tremor in a box that starts on these days. There may be millions."""
    spans = [np.empty((0, 2))]
    for at in range(0, len(days), _DAYS_AT_ONCE):
        listed = ", ".join(f"DATE '1970-01-01' + {day:.0f}" for day in days[at : at + _DAYS_AT_ONCE])
        where = f"catalogue_id = {catalogue_id} AND day IN ({listed}) AND tremor IS NOT NULL"
        packed = fetch_bytes(connection, f"SELECT tremor FROM tremor_data.days WHERE {where} ORDER BY day")
        tremor = np.frombuffer(b"".join(packed), ">f8").astype(float).reshape(-1, 4)
        kept = np.all([*inside(region, tremor[:, 2], tremor[:, 3])], axis=0) if region else slice(None)
        spans.append(np.column_stack([tremor[:, 0][kept], tremor[:, 1][kept]]))
    return np.vstack(spans)


def _in_bins(spans: np.ndarray, first: int, n_bins: int, bin_s: int) -> tuple[list[float], list[int]]:
    """The hours that spans cover in each bin, and how many start in it."""
    edges_s = np.arange(first, first + n_bins + 1) * float(bin_s)
    counts = np.diff(np.searchsorted(spans[:, 0], edges_s))
    return _hours_in_bins(spans, first, n_bins, bin_s), counts.tolist()


def _hours_in_bins(spans: np.ndarray, first: int, n_bins: int, bin_s: int) -> list[float]:
    stretch = DAY_S / bin_s  # which makes a day of each bin
    return (seconds_by_day(spans * stretch, first, first + n_bins - 1) / stretch / 3600).round(4).tolist()
