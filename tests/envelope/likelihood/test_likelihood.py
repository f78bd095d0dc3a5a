from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from monitor.base import InputError
from monitor.earth.plate import PlateInterface
from monitor.earth.region import Region
from monitor.envelope import LocatorSettings, make_locator
from monitor.envelope.likelihood.hypocentre import radius90_km
from tests.envelope.scenes import MODEL, Network, accepted, miss_km

NETWORK = Network()
PLACE = NETWORK.place(14, -22)


@pytest.fixture(scope="module")
def locator():
    return NETWORK.locator()


def test_the_radius_and_the_ellipse_hold_the_truth_nine_times_in_ten(locator):
    rng = np.random.default_rng(0)
    in_circle, in_ellipse = [], []
    for seed in range(200):
        place = NETWORK.place(*rng.uniform(-55, 55, 2), rng.uniform(25, 55))
        delays_s = rng.normal(0, rng.choice([0.4, 0.7, 1.1]), 16)
        window = NETWORK.window(NETWORK.tremor(place, seed, rng.uniform(0.8, 2.5), delays_s), seed)
        for source in accepted(locator.locate(window)):
            east, north = np.subtract(
                NETWORK.frame.to_km(*place[:2]), NETWORK.frame.to_km(source.latitude, source.longitude)
            )
            turned = complex(north, east) * np.exp(-1j * np.radians(source.azimuth_deg))
            in_circle.append(miss_km(source, place) < source.radius90_km)
            in_ellipse.append(
                np.hypot(turned.real / source.semi_major_km, turned.imag / source.semi_minor_km) < 1
            )
    assert 185 <= len(in_circle) <= 202
    assert 0.85 <= np.mean(in_circle) <= 0.96
    assert 0.85 <= np.mean(in_ellipse) <= 0.96


@pytest.mark.parametrize("ratio", [0.0, 0.3, 0.6, 0.8, 1.0])
def test_the_radius_of_an_ellipse_holds_nine_tenths(ratio):
    radius = radius90_km(2.146, 2.146 * ratio)
    minor = ratio * norm.ppf((np.arange(4000) + 0.5) / 4000)
    assert np.mean(2 * norm.cdf(np.sqrt(np.maximum(radius**2 - minor**2, 0))) - 1) == pytest.approx(
        0.9, abs=0.005
    )


def test_noise_with_traffic_at_every_station_is_never_accepted(locator):
    rng = np.random.default_rng(1)
    for seed in range(150):
        centres_s, widths_s = rng.uniform(0, 300, (2, 16, 1)), rng.uniform(2, 12, (2, 16, 1))
        bursts = rng.lognormal(2, 1.5, (2, 16, 1)) * np.exp(-(((np.arange(300) - centres_s) / widths_s) ** 2))
        assert not accepted(locator.locate(NETWORK.window(bursts.sum(axis=0), seed)))


def test_two_sources_are_both_found(locator):
    places = NETWORK.place(-50, -20), NETWORK.place(50, 25)
    for seed in range(5):
        power = NETWORK.tremor(places[0], seed, 2) + NETWORK.tremor(places[1], 100 + seed, 1.5)
        found = accepted(locator.locate(NETWORK.window(power, seed)))
        assert len(found) == 2
        assert all(min(miss_km(source, place) for source in found) < 8 for place in places)


def test_a_strong_source_leaves_no_ghost(locator):
    for seed in range(30):
        window = NETWORK.window(NETWORK.tremor(PLACE, seed, snr=3 + seed), seed, scatter=0.05)
        assert len(accepted(locator.locate(window))) == 1


@pytest.mark.parametrize("origins_s", [[40], [150], [265], [60, 190]])
def test_earthquakes_are_rejected_from_envelopes_alone(locator, origins_s):
    place = NETWORK.place(-20, 15, 25)
    window = NETWORK.window(sum(NETWORK.earthquake(place, origin_s) for origin_s in origins_s), 4)
    assert {source.reason for source in locator.locate(window)} == {"earthquake"}
    assert accepted(NETWORK.locator(reject_earthquakes=False).locate(window))


def test_the_high_band_rejects_what_has_the_shape_of_tremor(locator):
    power = NETWORK.tremor(PLACE, 2)
    assert accepted(locator.locate(NETWORK.window(power, 2, high_power=0.04 * power)))
    assert {s.reason for s in locator.locate(NETWORK.window(power, 2, high_power=power))} == {"earthquake"}


@pytest.mark.parametrize("snr", [10, 30, 1600])
def test_earthquakes_that_recur_in_one_place_are_rejected_whatever_their_high_band(locator, snr):
    power = sum(NETWORK.earthquake(PLACE, origin_s, snr) for origin_s in (40, 130, 220))
    for high_power in (power, 0.02 * power, None):
        (source,) = locator.locate(NETWORK.window(power, 1, high_power=high_power))
        assert source.reason == "earthquake"
        assert miss_km(source, PLACE) < 5


def test_strong_tremor_that_swells_slowly_is_found_with_an_honest_radius(locator):
    covered = 0
    for seed in range(30):
        place = NETWORK.place(*np.random.default_rng(seed).uniform(-45, 45, 2))
        window = NETWORK.window(NETWORK.tremor(place, seed, 10, swell_s=15), seed, scatter=0.25)
        covered += any(miss_km(s, place) < s.radius90_km for s in accepted(locator.locate(window)))
    assert covered >= 24


@pytest.mark.parametrize("snr", [40, 200])
@pytest.mark.parametrize("east_north_km", [(-45, 40), (0, 0)])
def test_tremor_is_kept_when_an_earthquake_interrupts_it(locator, east_north_km, snr):
    quake, kept = NETWORK.earthquake(NETWORK.place(*east_north_km, 22), 120, snr), 0
    for seed in range(10):
        window = NETWORK.window(NETWORK.tremor(PLACE, seed, 2) + quake, seed, high_power=quake)
        kept += [miss_km(source, PLACE) < 5 for source in accepted(locator.locate(window))] == [True]
    assert kept >= 9


@pytest.mark.parametrize("distance_km", [170, 260, 700])
def test_a_source_from_elsewhere_leaves_nothing_in_the_region(locator, distance_km):
    for seed in range(6):
        place = NETWORK.place(distance_km * np.cos(seed), distance_km * np.sin(seed))
        sources = locator.locate(NETWORK.window(NETWORK.tremor(place, seed, snr=distance_km / 20), seed))
        assert sources
        assert all(miss_km(source, place) < source.radius90_km for source in accepted(sources))


def test_a_narrow_region_does_not_draw_in_a_source_beside_it():
    narrow = make_locator(
        NETWORK.sites, MODEL, Region(48.1, 48.6, -123.9, -123.2), LocatorSettings(), rate_hz=1
    )
    (source,) = narrow.locate(NETWORK.window(NETWORK.tremor(PLACE, 0), 0))
    assert source.reason == "outside_region"
    assert source.at_grid_edge


def test_a_source_beside_the_network_is_flagged_and_its_ellipse_points_away(locator):
    (source,) = locator.locate(NETWORK.window(NETWORK.tremor(NETWORK.place(105, 0), 0, snr=6), 0))
    assert source.outside_network
    assert abs(source.azimuth_deg - 90) < 25
    assert source.semi_major_km > 1.5 * source.semi_minor_km


def test_a_wrong_clock_at_one_station_moves_little(locator):
    window = NETWORK.window(NETWORK.tremor(PLACE, 0, delays_s=5.0 * (np.arange(16) == 2)), 0)
    assert miss_km(accepted(locator.locate(window))[0], PLACE) < 2.5


@pytest.mark.parametrize("length_s", [120, 900])
def test_windows_of_other_lengths_locate(locator, length_s):
    (source,) = accepted(locator.locate(NETWORK.window(NETWORK.tremor(PLACE, 1, length_s=length_s), 1)))
    assert miss_km(source, PLACE) < 4


def test_depth_is_held_to_the_plate_where_there_is_one():
    plate = PlateInterface(np.array([47.0, 48.0]), np.array([-124.0, -122.0]), np.array([[25.0, 45.0]] * 2))
    locator = NETWORK.locator(plate=plate, fix_depth_to_plate=True)
    (on,), (off,) = (
        locator.locate(NETWORK.window(NETWORK.tremor(p, 0), 0)) for p in (PLACE, NETWORK.place(0, 40))
    )
    assert on.depth_fixed
    assert on.depth_km == pytest.approx(plate.depth_km(on.latitude, on.longitude), abs=0.01)
    assert not off.depth_fixed
    assert abs(off.depth_km - 35) < 2 * off.depth_error_km < 15
    with pytest.raises(InputError, match="plate"):
        NETWORK.locator(fix_depth_to_plate=True)


def test_energy_is_what_was_radiated_and_needs_a_response(locator):
    times_s, ranges_km = NETWORK.paths(PLACE)
    watts = 2000.0 * (NETWORK.tremor(PLACE, 0) / (3 * 50 / ranges_km[:, None]) ** 2)
    watts *= np.abs(np.arange(300) - times_s[:, None] - 130) < 75
    flux = watts * (np.exp(-2 * np.pi * 3 * times_s / 200) / (4 * np.pi * (1e3 * ranges_km) ** 2))[:, None]
    mean_square = 2**2 * flux / (2800 * 4438) / 3 + 1e-8**2
    counts = 1e9 * np.sqrt(np.pi / 2 * mean_square) * np.random.default_rng(0).lognormal(0, 0.1, (16, 300))
    window = replace(NETWORK.window(0, 0), envelopes=counts.astype(np.float32))
    (bare,) = accepted(locator.locate(window))
    (sized,) = accepted(
        locator.locate(replace(window, counts_per_m_s=np.where(np.arange(16) % 2, 1e9, np.nan)))
    )
    assert bare.energy_j is bare.duration_s is bare.magnitude is None
    assert sized.energy_j == pytest.approx(watts[0].sum(), rel=0.15)
    assert sized.magnitude == pytest.approx((np.log10(sized.energy_j) - 4.4) / 1.5, abs=0.01)
    assert 80 < sized.duration_s < 140


def test_the_grid_shrinks_to_a_volcanos_network():
    network = Network(14, 8)
    place = network.place(1.5, -2, 2)
    (source,) = accepted(
        network.locator().locate(network.window(network.tremor(place, 0, 0.5), 0, scatter=0.05))
    )
    assert miss_km(source, place) < 0.7
    assert source.depth_km < 6
