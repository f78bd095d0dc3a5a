import random
from dataclasses import replace

import numpy as np
import pytest

from monitor.earth.plate import PlateInterface
from monitor.envelope import LocatorSettings
from monitor.envelope.measurements import Measurements
from monitor.refine.calibration import fixed_delays
from monitor.refine.results import WindowSource
from monitor.refine.spans import independent_shares
from monitor.refine.tracks import pool
from tests.envelope.scenes import Network, miss_km
from tests.refine.scenes import DELAYS_S, NETWORK, REFINER, located, locator_of, misses_km, patches, refined

PLACES = patches(12, 4)


@pytest.fixture(scope="module")
def spread():
    return located(PLACES)


def test_sources_all_over_the_network_lose_the_stations_delays(spread):
    before, after, day = refined(spread)
    assert np.median(misses_km(after, PLACES)) < 0.5 * np.median(misses_km(before, PLACES))
    assert np.std([terms.delay_s for terms in day.stations] - DELAYS_S) < 0.25
    assert np.mean(misses_km(after, PLACES) < [source.radius90_km for source in after.values()]) > 0.85
    assert not day.clock_errors


def test_the_order_of_the_sources_and_their_storage_change_nothing(spread):
    stored = [
        replace(one, source=replace(one.source, measurements=Measurements.from_bytes(kept.to_bytes())))
        for one in spread
        if (kept := one.source.measurements)
    ]
    random.Random(0).shuffle(stored)
    assert REFINER.refine_day(0, stored) == REFINER.refine_day(0, spread)


def test_one_patch_cannot_tell_delays_from_a_shift_and_claims_nothing():
    place, shifted = NETWORK.place(10, 5), NETWORK.place(14, 5)
    like_a_shift_s = NETWORK.paths(shifted)[0] - NETWORK.paths(place)[0]
    _, after, _ = refined(located([place] * 60, DELAYS_S / 2 + like_a_shift_s - like_a_shift_s.mean()))
    assert np.median([miss_km(source, shifted) for source in after.values()]) < 2.5
    _, few, _ = refined(located([place] * 12, DELAYS_S / 2 + like_a_shift_s - like_a_shift_s.mean()))
    radii_km = [np.median([source.radius90_km for source in each.values()]) for each in (few, after)]
    assert radii_km[1] > max(0.8 * radii_km[0], 3.5)


def test_delays_that_differ_by_region_are_followed():
    places = [
        NETWORK.place(east, north) for east in (-45, 45) for north in (-30, -10, 10, 30) for _ in range(3)
    ]
    sides = np.sign([NETWORK.frame.to_km(*place[:2])[0] for place in places])
    (joint,) = REFINER.joint_fits(located(places, 0.9 * sides[:, None] * np.eye(16)[0], snr=3))
    west_s, east_s = joint.field.path_delays_s(np.array([places[4], places[-5]]))[:, 0]
    assert east_s - west_s > 0.9


def east_km(sources):
    return np.array(
        [NETWORK.frame.to_km(source.latitude, source.longitude)[0] for source in sources.values()]
    )


@pytest.mark.parametrize("snr", [1.0, 3.0])
def test_a_streak_keeps_its_speed_and_a_jump_its_size(snr):
    hours = np.arange(16) / 24
    _, after, _ = refined(located([NETWORK.place(50 * h - 15, 5) for h in hours], snr=snr))
    assert np.polyfit(hours[list(after)], east_km(after), 1)[0] == pytest.approx(50, rel=0.15)
    _, after, _ = refined(located([NETWORK.place(-15, 5)] * 8 + [NETWORK.place(15, 5)] * 8, snr=snr))
    assert np.diff(east_km(after))[7] == pytest.approx(30, rel=0.15)


def test_the_half_that_two_windows_share_counts_once():
    assert independent_shares(150.0 * np.arange(40), 300).sum() == pytest.approx(20.5, abs=0.3)
    assert independent_shares(np.array([0.0, 300, 900]), 300).tolist() == [1, 1, 1]

    def variance_km2(step_s):
        places, covariances = np.tile([48.0, -123.0, 35.0], (10, 1)), np.tile(36 * np.eye(2), (10, 1, 1))
        return pool(step_s * np.arange(10), places, covariances, np.ones(10), 300, step_s)[1][5, 0, 0]

    assert 36 > variance_km2(150.0) > 1.3 * variance_km2(300.0)


def doubted(sources, n, **changes):
    """The sources with window n's rejected as too uncertain."""
    return [
        replace(one, source=replace(one.source, reason="uncertain", **changes)) if one.id == 10 * n else one
        for one in sources
    ]


def test_a_doubtful_source_is_rescued_only_where_its_own_window_agrees_with_its_neighbours():
    here, elsewhere = NETWORK.place(10, 5), NETWORK.place(-50, -30)
    sources = located([here] * 6 + [elsewhere] + [here] * 6)
    _, after, day = refined(doubted(doubted(sources, 3), 6))
    assert after[3].accepted
    assert miss_km(after[3], here) < 8
    assert 60 not in day.sources
    assert miss_km(refined(sources)[1][6], elsewhere) < 8  # and a sure one stays where it is

    assert 30 not in refined(doubted(sources, 3, measurements=None))[2].sources
    counted = WindowSource(31, 450.0, "arrays", replace(after[3], measurements=None))
    assert 30 not in refined([*doubted(sources, 3), counted])[2].sources


def test_a_plane_wave_beside_tremor_is_not_rescued():
    here = NETWORK.place(10, 5)
    times_s = NETWORK.paths(here)[0]
    steep_s = (np.arange(13) == 6)[:, None] * (times_s.mean() - times_s)
    sources = [
        replace(one, source=replace(one.source, reason="distant")) if one.id in (30, 60) else one
        for one in located([here] * 13, steep_s, snr=3)
    ]
    assert {30, 60} & set(refined(sources)[2].sources) == {30}


def test_weak_windows_beside_strong_ones_are_found():
    place, snr = NETWORK.place(10, 5), np.tile([1.5, 1.5, 0.3, 0.3], 10)
    before, after, _ = refined(located([place] * 40, snr=snr))
    assert (misses_km(after, [place] * 40) < 10).sum() >= (misses_km(before, [place] * 40) < 10).sum() + 3
    assert misses_km(after, [place] * 40).max() < 15


def test_neighbours_tell_a_source_from_its_mirror_image():
    line = Network(9)
    line.latitudes, line.longitudes = line.frame.to_degrees(np.linspace(-80, 80, 9), np.zeros(9))
    places = zip(line.sites, line.latitudes.tolist(), line.longitudes.tolist(), strict=True)
    line.sites = tuple(replace(site, latitude=north, longitude=east) for site, north, east in places)
    true, mirror = line.place(0, 40), line.place(0, -40)

    def at(one, place, rival, log_odds):
        measured = replace(one.source.measurements, rivals=np.array([[*rival[:2], log_odds]]))
        source = replace(
            one.source, latitude=place[0], longitude=place[1], reason=None, measurements=measured
        )
        return replace(one, source=source)

    sources = located([true] * 11, 0.0, 3.0, line)
    sources = [at(one, mirror, true, -0.5) if one.id == 50 else at(one, true, mirror, -4) for one in sources]
    assert miss_km(refined(sources)[1][5], true) < 15


def test_gains_are_found_and_leave_the_magnitudes():
    gains = np.where(NETWORK.longitudes > NETWORK.frame.longitude + 0.2, 2.5, 1.0)
    places = [
        NETWORK.place(east, north) for north in (-30, 0, 30) for east in (-50, -25, 0, 25, 50) for _ in "ab"
    ]
    plain, amplified = (refined(located(places, 0.0, 4.0, gains=each)) for each in (np.ones(16), gains))
    found = np.array([terms.gain for terms in amplified[2].stations]) / [t.gain for t in plain[2].stations]
    assert found / np.median(found) == pytest.approx(gains, rel=0.2)
    before, after = (
        [a[n].magnitude - b[n].magnitude for n in a] for a, b in zip(amplified[:2], plain[:2], strict=True)
    )
    assert np.std(after) < 0.25 * np.std(before)


def test_too_few_sources_stay_as_they_are(spread):
    assert not REFINER.refine_day(0, spread[:4]).sources
    assert fixed_delays(REFINER.joint_fits(spread[:4]), {}) is None


def test_sources_stay_on_the_plate_and_cross_the_180th_meridian():
    network = Network(centre=(-39.0, 179.95))
    plate = PlateInterface(np.array([-42.0, -36.0]), np.array([177.0, 183.0]), np.full((2, 2), 35.0))
    places = patches(8, 3, network=network)
    sources = located(places, network=network, locator=locator_of(network, plate))
    refiner = replace(REFINER, settings=LocatorSettings(fix_depth_to_plate=True), plate=plate)
    before, after, _ = refined(sources, refiner)
    assert {(source.depth_km, source.depth_fixed) for source in after.values()} == {(35.0, True)}
    assert np.median(misses_km(after, places)) < 0.7 * np.median(misses_km(before, places))
    assert all(abs(source.longitude) <= 180 for source in after.values())


@pytest.mark.parametrize("applied_s", [{}, {"XX.S02": 1.0, "XX.S09": -1.0}])
def test_calibrating_recovers_known_delays_whatever_was_applied_before(applied_s):
    sources = located(patches(60, 1), snr=2.5, locator=locator_of(**applied_s))
    found = fixed_delays(replace(REFINER, delays_s=applied_s).joint_fits(sources), applied_s)
    assert np.std([found.delays_s[site.name] for site in NETWORK.sites] - DELAYS_S) < 0.2
    assert found.timing_error_s < 0.5

    places = patches(20, 1, seed=1)
    plain, calibrated = (
        misses_km({one.id // 10: one.source for one in located(places, locator=locator)}, places)
        for locator in (None, locator_of(**found.delays_s))
    )
    assert np.median(calibrated) < 0.6 * np.median(plain)
