"""A catalogue's daily hours as arrays, for figures."""

import math
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from monitor.base.errors import InputError
from monitor.base.text import excerpt
from monitor.base.times import DAY_S, day_number, to_datetime
from monitor.catalog.compare import daily_hours
from monitor.catalog.points import POINT_COLUMNS, Points
from monitor.catalog.reader import Catalogue
from monitor.catalog.selection import Selection

_MOST_DAYS = 300 * 366


@dataclass(frozen=True, eq=False)
class DailyHours:
    """A run of consecutive days of one catalogue."""

    name: str
    days: range  # since 1970
    tremor_hours: np.ndarray
    data_hours: np.ndarray  # NaN where the catalogue does not say, as an imported one does not
    episodes_s: tuple[tuple[float, float], ...] = ()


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
    rows = {day_number(row["day"]): row for row in catalogue.daily(start, end)}
    tremor_hours, data_hours = (
        np.array([rows[day][column] if day in rows else 0 for day in days], float)
        for column in ("tremor_hours", "data_hours")
    )
    if region:
        inside = replace(selection, start=start - timedelta(hours=1), end=end, statuses=("tremor",))
        with closing(catalogue.epicentres(inside, POINT_COLUMNS)) as found:
            tremor_hours = daily_hours(Points.from_rows(found), np.array(days))
    episodes_s = tuple(
        (episode["start"].timestamp(), episode["end"].timestamp())
        for episode in catalogue.episodes(start, end)
        if episode["hours"] >= episode_hours
        and (region is None or region.contains(episode["latitude"], episode["longitude"]))
    )
    return DailyHours(catalogue.name, days, tremor_hours, data_hours, episodes_s)
