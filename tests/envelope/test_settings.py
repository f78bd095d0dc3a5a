"""Each key of `[locator]` does what the manual says."""

from dataclasses import replace

import numpy as np
import pytest

from monitor.earth.geodesy import distance_km
from monitor.earth.plate import PlateInterface
from tests.envelope.scenes import Network, accepted

setting = pytest.mark.setting
NETWORK = Network()
PLACE = NETWORK.place(14, -22, 41)
POWER = NETWORK.tremor(PLACE, 2)
WINDOW = NETWORK.window(POWER, 2, counts_per_m_s=np.full(16, 1e9))
WEAK = NETWORK.window(NETWORK.tremor(PLACE, 3, snr=0.9, delays_s=np.tile([0.8, -0.8], 8)), 3)


def locate(window=WINDOW, **settings):
    return NETWORK.locator(**settings).locate(window)


def one(window=WINDOW, **settings):
    (source,) = locate(window, **settings)
    return source


def wech(window=WINDOW, **settings):
    return one(window, method="wech2008", **settings)


def is_multiple(value, step):
    return value / step == pytest.approx(round(value / step), abs=1e-3)


@setting("locator.method")
def test_only_the_likelihood_method_gives_an_ellipse():
    assert one().semi_major_km > 0
    assert wech().semi_major_km is None


@setting("locator.min_depth_km", "locator.max_depth_km")
@pytest.mark.parametrize("method", ["likelihood", "wech2008"])
def test_depths_stay_between_the_top_and_the_bottom(method):
    assert one(method=method, min_depth_km=50).depth_km >= 50
    assert one(method=method, max_depth_km=30).depth_km <= 30


@setting("locator.grid_step_deg")
@pytest.mark.parametrize("method", ["likelihood", "wech2008"])
def test_the_first_search_has_the_spacing_given(method):
    latitudes = NETWORK.locator(method=method, grid_step_deg=0.15).misfit_map(WINDOW).latitudes
    assert np.diff(latitudes) == pytest.approx(0.15)


@setting("locator.fine_step_deg", "locator.depth_step_km", "locator.fine_depth_step_km")
def test_a_single_run_of_the_2008_method_ends_on_a_node_of_the_fine_grid():
    source = wech(bootstrap_runs=1, fine_step_deg=0.05, fine_depth_step_km=5)
    assert is_multiple(source.latitude, 0.05)
    assert is_multiple(source.depth_km, 5)
    assert not is_multiple(wech(bootstrap_runs=1, fine_step_deg=0.007).latitude, 0.05)
    depths_km = {wech(bootstrap_runs=1, depth_step_km=step).depth_km for step in (40, 1.5)}
    assert sorted(is_multiple(depth_km - 20, 4) for depth_km in depths_km) == [False, True]


@setting("locator.min_coverage")
def test_a_station_with_too_few_samples_is_left_out():
    envelopes = WINDOW.envelopes.copy()
    envelopes[0, :100] = np.nan
    window = replace(WINDOW, envelopes=envelopes)
    assert "XX.S00" in one(window, min_coverage=0.6).stations
    assert "XX.S00" not in one(window, min_coverage=0.7).stations


@setting("locator.min_stations")
def test_a_location_needs_that_many_coherent_stations():
    window = NETWORK.window(POWER * (np.arange(16) < 9)[:, None], 2)
    assert one(window, min_stations=9).accepted
    assert one(window, min_stations=13).reason == "too_few_stations"


@setting("locator.min_correlation")
def test_pairs_below_the_least_correlation_are_not_used():
    assert len(wech(min_correlation=0.8).stations) < len(wech(min_correlation=0.3).stations) == 16


@setting("locator.max_lag_s")
def test_peaks_are_sought_no_further_than_the_longest_lag():
    window = NETWORK.window(NETWORK.tremor(PLACE, 2, delays_s=70.0 * (np.arange(16) == 0)), 2)
    assert "XX.S00" in wech(window, max_lag_s=80).stations
    assert "XX.S00" not in wech(window, max_lag_s=30).stations


@setting("locator.uncertainty_polynomial", "locator.min_uncertainty")
def test_the_misfit_is_divided_by_the_uncertainty_or_its_floor():
    def misfit(**settings):
        return NETWORK.locator(method="wech2008", **settings).misfit_map(WINDOW).misfit

    plain = misfit(uncertainty_polynomial=(0.1,))
    assert misfit(uncertainty_polynomial=(0.2,)) == pytest.approx(plain / 2, rel=1e-3)
    assert misfit(uncertainty_polynomial=(0.1,), min_uncertainty=0.4) == pytest.approx(plain / 4, rel=1e-3)


@setting("locator.bootstrap_runs", "locator.bootstrap_drop")
@pytest.mark.parametrize("method", ["likelihood", "wech2008"])
def test_the_error_is_the_scatter_of_the_runs(method):
    def error_km(**settings):
        return one(WEAK, method=method, **settings).error_km

    assert error_km(bootstrap_drop=0) == error_km(bootstrap_runs=1) == 0
    assert error_km(bootstrap_drop=0.5, bootstrap_runs=50) > error_km(bootstrap_drop=0.1, bootstrap_runs=50)


@setting("locator.max_error_km", "locator.max_radius90_km")
def test_a_location_is_accepted_up_to_the_limit_on_its_error():
    error_km, radius_km = wech(WEAK, bootstrap_drop=0.5).error_km, one(WEAK).radius90_km
    for factor, reason in ((1.01, None), (0.99, "uncertain")):
        assert wech(WEAK, bootstrap_drop=0.5, max_error_km=factor * error_km).reason == reason
        assert one(WEAK, max_radius90_km=factor * radius_km).reason == reason


@setting("locator.fix_depth_to_plate")
def test_a_plate_holds_the_depth_only_if_asked():
    plate = PlateInterface(np.array([47.0, 49.0]), np.array([-124.0, -122.0]), np.full((2, 2), 27.0))
    assert one(plate=plate, fix_depth_to_plate=True).depth_km == 27
    assert one(plate=plate).depth_km > 35


@setting("locator.coherence_corner_hz")
def test_a_corner_far_below_the_tremors_swings_blurs_its_lags():
    assert one(coherence_corner_hz=0.01).radius90_km > 1.5 * one().radius90_km


@setting("locator.reach_km")
def test_the_reach_decides_whether_near_or_far_stations_rule_the_first_search():
    near, other = NETWORK.paths(PLACE)[1] < np.sort(NETWORK.paths(PLACE)[1])[5], NETWORK.place(-20, 15)
    window = NETWORK.window(np.where(near[:, None], POWER, NETWORK.tremor(other, 5)), 2)
    for reach_km, place in ((10, PLACE), (2000, other)):
        found = NETWORK.locator(reach_km=reach_km).misfit_map(window)
        row, column = np.unravel_index(found.misfit.argmin(), found.misfit.shape)
        assert distance_km(found.latitudes[row], found.longitudes[column], *place[:2]) < 15


@setting("locator.min_significance")
def test_a_source_must_be_that_significant():
    assert one(WEAK).accepted
    assert one(WEAK, min_significance=100).reason == "too_few_stations"


@setting("locator.timing_error_s", "locator.path_error", "locator.speed_error")
@pytest.mark.parametrize("larger", [{"timing_error_s": 4}, {"path_error": 0.1}, {"speed_error": 0.1}])
def test_each_expected_error_widens_the_radius(larger):
    window = NETWORK.window(NETWORK.tremor(NETWORK.place(80, 0), 0, snr=6), 0)
    small = {
        "timing_error_s": 0.3,
        "path_error": 0,
        "speed_error": 0.001,
        "min_depth_km": 35,
        "max_depth_km": 35,
    }
    assert one(window, **small | larger).radius90_km > 1.05 * one(window, **small).radius90_km


@setting("locator.max_sources", "locator.min_separation_km")
def test_further_sources_are_limited_in_number_and_in_nearness():
    power = NETWORK.tremor(NETWORK.place(-50, -20), 0, 2) + NETWORK.tremor(NETWORK.place(50, 25), 100, 1.5)
    window = NETWORK.window(power, 0)
    assert len(locate(window, max_sources=2, min_separation_km=90)) == 2
    assert len(locate(window, max_sources=1)) == len(locate(window, min_separation_km=130)) == 1


@setting("locator.refine")
def test_measurements_are_kept_only_for_refining():
    assert one().measurements is not None
    assert one(refine=False).measurements is None


@setting("locator.reject_earthquakes", "locator.max_high_band_ratio")
def test_the_high_band_rejects_above_its_limit():
    window = NETWORK.window(POWER, 2, high_power=0.16 * POWER)
    assert one(window, max_high_band_ratio=0.3).reason == "earthquake"
    assert one(window, max_high_band_ratio=0.5).accepted
    assert one(window, max_high_band_ratio=0.3, reject_earthquakes=False).accepted


@setting("locator.max_transient_share")
def test_one_rise_and_decay_is_an_earthquake_unless_that_test_is_off():
    window = NETWORK.window(NETWORK.earthquake(PLACE, 100, snr=7), 4, scatter=0.05)
    assert one(window, max_onset_ratio=3.5).reason == "earthquake"
    assert one(window, max_onset_ratio=3.5, max_transient_share=1).accepted


@setting("locator.max_onset_ratio", "locator.onset_s")
def test_an_onset_is_an_earthquake_if_it_is_large_and_quick_enough():
    lapse_s = (np.arange(300) - NETWORK.paths(PLACE)[0][:, None] - 20) % 140
    window = NETWORK.window(np.exp(np.minimum(lapse_s / 5, 5 - (lapse_s - 25) / 23)), 4, scatter=0.05)
    shape = {"max_transient_share": 1}
    assert not accepted(locate(window, **shape, max_onset_ratio=4, onset_s=15))
    assert accepted(locate(window, **shape, max_onset_ratio=40, onset_s=15))
    assert accepted(locate(window, **shape, max_onset_ratio=4, onset_s=1))


@setting("locator.density_kg_m3", "locator.quality_factor", "locator.energy_frequency_hz")
def test_energy_goes_with_the_density_and_with_frequency_over_q():
    energy_j = one().energy_j
    assert one(density_kg_m3=1400).energy_j == pytest.approx(energy_j / 2, rel=1e-3)
    assert one(quality_factor=100).energy_j == one(energy_frequency_hz=6).energy_j > 2 * energy_j
