import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.base.times import DAY_S, to_datetime
from monitor.catalog.analysis.compare import compare, daily_hours, day_rows, match_rows, summary_rows
from monitor.catalog.analysis.points import Points

T0 = 18406 * DAY_S


def points(*epicentres):
    """From the seconds after T0, and latitude."""
    return Points.from_rows(
        {"window_start": to_datetime(T0 + time_s), "latitude": latitude, "longitude": 180.0}
        for time_s, latitude in epicentres
    )


def summary(comparison):
    return {row.pop("quantity"): tuple(row.values()) for row in summary_rows(comparison)}


def test_two_sources_in_a_window_each_find_their_own_partner():
    comparison = compare(
        points((0, 45), (0, 48), (150, 48)), points((0, 48.01), (0, 45.01), (0, 46), (300, 48))
    )
    pairs = [(row["first_latitude"], row["second_latitude"]) for row in match_rows(comparison)]
    assert pairs == [(45, 45.01), (48, 48.01)]
    totals = summary(comparison)
    assert (totals["epicentres"], totals["windows"]) == ((3, 4, 2), (2, 2, 1))
    assert totals["median_distance_km"][2] == totals["median_shift_north_km"][2] == 1.11
    assert totals["median_shift_east_km"][2] == 0


def test_limits_in_time_and_distance():
    first, second = points((0, 48)), points((100, 48.5))
    assert len(compare(first, second).distance_km) == 0
    assert len(compare(first, second, tolerance_s=100).distance_km) == 1
    assert len(compare(first, second, tolerance_s=100, max_distance_km=50).distance_km) == 0


def test_an_empty_side_still_gives_totals_and_days():
    comparison = compare(points((0, 48), (2 * DAY_S, 48)), points())
    assert summary(comparison)["matched_percent"] == (0, None, None)
    assert [row["first_epicentres"] for row in day_rows(comparison)] == [1, 0, 1]


@given(st.lists(st.integers(570, 582), max_size=12))
def test_hours_count_each_second_once_and_on_its_own_day(steps):
    seconds = np.zeros(2 * DAY_S, bool)
    for step in steps:
        seconds[150 * step :][:300] = True
    hours = daily_hours(points(*((150 * step, 48) for step in steps)), T0 // DAY_S + np.arange(2))
    assert hours == pytest.approx(seconds.reshape(2, -1).sum(axis=1) / 3600)
