import numpy as np
import pytest

from tests.refine.scenes import DELAYS_S, located, misses_km, patches, refined

PLACES = patches(10, 4, seed=2)
HALF = np.arange(40) >= 20


def with_clocks(**offsets_s):
    delays_s = np.tile(DELAYS_S / 2, (40, 1))
    for name, offset_s in offsets_s.items():
        delays_s[:, int(name[1:])] += offset_s
    _, after, day = refined(located(PLACES, delays_s))
    assert np.median(misses_km(after, PLACES)) < 1.5
    return day


@pytest.mark.parametrize("offset_s", [3.3, -8, 25, -60, 60])
def test_a_wrong_clock_is_named_with_its_offset(offset_s):
    day = with_clocks(S01=offset_s)
    (error,) = day.clock_errors
    assert (error.station, error.first_offset_s) == ("XX.S01", pytest.approx(offset_s, abs=0.7))
    assert [terms.station for terms in day.stations if terms.clock_offset_s] == ["XX.S01"]
    assert abs(day.stations[1].delay_s) < 1


@pytest.mark.parametrize("offset_s", [3, -12])
def test_a_step_is_dated_and_a_mended_clock_is_right_again(offset_s):
    (error,) = with_clocks(S03=offset_s * HALF).clock_errors
    assert (error.station, error.last_offset_s) == ("XX.S03", pytest.approx(offset_s, abs=0.7))
    assert error.first_s == pytest.approx(20 * 150, abs=300)
    day = with_clocks(S03=offset_s * ~HALF)
    assert day.clock_errors[0].last_s == pytest.approx(19 * 150, abs=300)
    assert day.stations[3].clock_offset_s is None


def test_a_drift_is_followed():
    (error,) = with_clocks(S00=np.linspace(0, 12, 40)).clock_errors
    assert (error.first_offset_s, error.last_offset_s) == pytest.approx((0, 12), abs=1.5)


def test_two_wrong_clocks_are_both_found():
    errors = with_clocks(S00=7, S04=-15).clock_errors
    assert {e.station: e.last_offset_s for e in errors} == pytest.approx(
        {"XX.S00": 7, "XX.S04": -15}, abs=0.7
    )
