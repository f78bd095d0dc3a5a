from hypothesis import given
from hypothesis import strategies as st

from monitor.pipeline.live.clock import DataClock


def clock_at(ends_s, now_s=0.0, clock=None):
    clock = clock or DataClock(max_wait_s=30)
    for number, end_s in enumerate(ends_s):
        if end_s is not None:
            clock.note(f"XX.S{number}..HHZ", end_s, now_s)
    clock.advance(now_s)
    return clock


@given(st.floats(0, 1e10), st.lists(st.floats(1000, 1010), min_size=2, max_size=20))
def test_one_wrong_clock_moves_nothing(wrong_s, ends_s):
    assert 1000 <= clock_at([wrong_s, *ends_s]).time_s <= 1010


def test_three_channels_of_one_station_are_one_vote():
    clock = clock_at([1000, 1000])
    for code in "ZNE":
        clock.note(f"XX.FAST..HH{code}", 9e9, 0)
    clock.advance(0)
    assert clock.time_s == 1000


def test_a_window_is_due_as_soon_as_every_channel_has_arrived():
    assert clock_at([1316, 1320, 1317]).is_due(1000, 1315, now_s=0)
    assert not clock_at([1316, 1320, 1314]).is_due(1000, 1315, now_s=0)


def test_a_late_station_is_waited_for_only_so_long_and_a_dead_one_not_at_all():
    assert not clock_at([1344, 1344, 1344, 1200]).is_due(1000, 1315, now_s=0)
    assert clock_at([1345, 1345, 1345, 1200]).is_due(1000, 1315, now_s=0)
    assert clock_at([1316, 1316, 1316, 500]).is_due(1000, 1315, now_s=0)


def test_the_clock_goes_on_when_most_stations_fall_silent():
    clock = clock_at([1000] * 10)
    assert clock_at([1100] * 3, 100, clock).time_s == 1100
    assert clock_at([9e9], 200, clock).time_s == 1200


def test_a_silent_feed_closes_the_windows_that_it_began_and_no_others():
    clock = clock_at([1300] * 3)
    assert not clock.is_due(1000, 1315, now_s=44)
    assert clock.is_due(1000, 1315, now_s=45)
    assert not clock.is_due(1300, 1615, now_s=1e6)


def test_a_burst_counts_even_if_it_is_looked_at_long_after():
    clock = DataClock(max_wait_s=2)
    for station in "ABC":
        clock.note(f"XX.{station}..HHZ", 5000, now_s=0)
    clock.advance(now_s=60)
    assert clock.time_s == 5000


def test_two_wrong_clocks_of_three_cannot_make_it_leap():
    assert clock_at([1005, 80_000, 80_000], 5, clock_at([1000] * 3)).time_s == 1005
