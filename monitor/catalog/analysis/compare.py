"""Two catalogues side by side: the windows that they share, how far apart they put them, and daily hours."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from monitor.base.errors import InputError
from monitor.base.times import DAY_S, to_datetime
from monitor.catalog.analysis.intervals import seconds_by_day
from monitor.catalog.analysis.points import Points
from monitor.earth.geodesy import azimuth_deg, distance_km

SUMMARY_COLUMNS = ("quantity", "first", "second", "both")
MATCH_COLUMNS = (
    *("window_start", "first_latitude", "first_longitude", "first_depth_km"),
    *("second_latitude", "second_longitude", "second_depth_km", "delay_s", "distance_km"),
)
DAY_COLUMNS = ("day", "first_hours", "second_hours", "first_epicentres", "second_epicentres", "matched")
_MAX_CANDIDATES = 20_000_000


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two sets of epicentres, and for each matched pair its index in both and its distance."""

    first: Points
    second: Points
    in_first: np.ndarray
    in_second: np.ndarray
    distance_km: np.ndarray
    n_shared_windows: int  # of the first, those in which the second has an epicentre however far away


def compare(
    first: Points, second: Points, *, tolerance_s: float = 75.0, max_distance_km: float = np.inf
) -> Comparison:
    """Pair epicentres whose windows start within `tolerance_s`, one to one, the nearest pairs first."""
    low = np.searchsorted(second.time_s, first.time_s - tolerance_s, "left")
    counts = np.searchsorted(second.time_s, first.time_s + tolerance_s, "right") - low
    if counts.sum() > _MAX_CANDIDATES:
        raise InputError("too many epicentres share their times; use a smaller --tolerance or a shorter time")
    i = np.repeat(np.arange(len(first)), counts)
    j = np.arange(len(i)) + np.repeat(low - (np.cumsum(counts) - counts), counts)
    apart_km = distance_km(first.latitude[i], first.longitude[i], second.latitude[j], second.longitude[j])
    order = np.lexsort((np.abs(first.time_s[i] - second.time_s[j]), apart_km))
    taken_first, taken_second = bytearray(len(first)), bytearray(len(second))
    chosen = np.zeros(len(i), bool)
    for pair in order[apart_km[order] <= max_distance_km]:
        if not taken_first[i[pair]] and not taken_second[j[pair]]:
            taken_first[i[pair]] = taken_second[j[pair]] = chosen[pair] = True
    return Comparison(first, second, i[chosen], j[chosen], apart_km[chosen], len(np.unique(first.time_s[i])))


def daily_hours(points: Points, days: np.ndarray) -> np.ndarray:
    """The hours that the points' windows cover on consecutive `days` since 1970, overlaps counted once."""
    if not len(days):
        return np.zeros(0)
    spans = np.column_stack([points.time_s, points.time_s + points.window_length_s])
    return seconds_by_day(spans, days[0], days[-1]) / 3600


def _days(comparison: Comparison) -> np.ndarray:
    times = np.concatenate([comparison.first.time_s, comparison.second.time_s])
    return np.arange(times.min() // DAY_S, times.max() // DAY_S + 1) if times.size else times


def day_rows(comparison: Comparison) -> Iterator[dict[str, Any]]:
    """A row for each day from the first epicentre to the last."""
    first, second, days = comparison.first, comparison.second, _days(comparison)
    counts = [
        np.searchsorted(times, (days + 1) * DAY_S) - np.searchsorted(times, days * DAY_S)
        for times in (first.time_s, second.time_s, first.time_s[comparison.in_first])
    ]
    hours = [daily_hours(points, days).round(4) for points in (first, second)]
    for day, *values in zip(days, *hours, *counts, strict=True):
        yield dict(zip(DAY_COLUMNS, (to_datetime(day * DAY_S).date(), *values), strict=True))


def match_rows(comparison: Comparison) -> Iterator[dict[str, Any]]:
    """A row for each matched pair. `delay_s` is how much later the second catalogue's window starts."""
    first, second = comparison.first.where(comparison.in_first), comparison.second.where(comparison.in_second)
    columns = (
        map(to_datetime, first.time_s),
        *(column for one in (first, second) for column in (one.latitude, one.longitude, one.depth_km)),
        (second.time_s - first.time_s).round(3),
        comparison.distance_km.round(3),
    )
    return (dict(zip(MATCH_COLUMNS, values, strict=True)) for values in zip(*columns, strict=True))


def _differences(comparison: Comparison) -> Iterator[tuple[str, float]]:
    first, second = comparison.first.where(comparison.in_first), comparison.second.where(comparison.in_second)
    apart_km = comparison.distance_km
    azimuth = np.radians(azimuth_deg(first.latitude, first.longitude, second.latitude, second.longitude))
    yield "median_distance_km", np.median(apart_km)
    yield "distance_90_percent_km", np.percentile(apart_km, 90)
    yield "within_10_km_percent", 100 * np.mean(apart_km <= 10)
    shifts = {
        "median_shift_east_km": apart_km * np.sin(azimuth),
        "median_shift_north_km": apart_km * np.cos(azimuth),
        "median_shift_down_km": second.depth_km - first.depth_km,
        "median_shift_magnitude": second.magnitude - first.magnitude,
    }
    for name, shift in shifts.items():
        if np.isfinite(shift).any():
            yield name, np.nanmedian(shift)


def summary_rows(comparison: Comparison) -> list[dict[str, Any]]:
    """The totals of each catalogue and of their matches. Shifts lead from the first to the second."""
    sides = (comparison.first, comparison.second, comparison.first.where(comparison.in_first))
    days, n_matched = _days(comparison), len(comparison.in_first)
    hours = [daily_hours(side, np.append(days, days[-1:] + 1)) for side in sides]
    rows: list[tuple[Any, ...]] = [
        ("epicentres", *map(len, sides)),
        (
            "matched_percent",
            *(round(100 * n_matched / len(s), 1) if len(s) else None for s in sides[:2]),
            None,
        ),
        ("windows", *(len(np.unique(side.time_s)) for side in sides[:2]), comparison.n_shared_windows),
        ("tremor_hours", *(round(one.sum(), 2) for one in hours)),
        ("days_with_tremor", *(len(np.unique(side.time_s // DAY_S)) for side in sides)),
    ]
    first, second = hours[0][:-1], hours[1][:-1]
    if len(days) > 2 and first.std() > 1e-9 and second.std() > 1e-9:
        rows.append(("daily_hours_correlation", None, None, round(np.corrcoef(first, second)[0, 1], 3)))
    if n_matched:
        rows += [(name, None, None, round(value, 2) + 0.0) for name, value in _differences(comparison)]
    return [dict(zip(SUMMARY_COLUMNS, row, strict=True)) for row in rows]
