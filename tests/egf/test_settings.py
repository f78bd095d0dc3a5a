"""Each key of `[egf]` does what the manual says."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import fft

from monitor.base import InputError
from monitor.egf import EventRecord, LocationSettings, locate_event
from monitor.egf.composite import GreenFunctions
from monitor.egf.network import GreensNetwork
from monitor.egf.noise import NoiseCorrelator
from monitor.egf.settings import NoiseSettings
from tests.surface_waves import simulate

NOISE = np.random.default_rng(0).normal(size=(2, 5 * 3600))


def correlated(first=NOISE, second=NOISE, **settings):
    correlator = NoiseCorrelator(NoiseSettings(**settings))
    spectra = np.array([correlator.hourly_spectra(hours.copy()) for hours in (first, second)])
    return correlator.correlate(spectra, np.array([[0, 1]]), np.zeros((1, 2), bool))[0] / 2


@pytest.mark.setting("egf.noise.rate_hz", "egf.noise.max_lag_s")
@pytest.mark.parametrize(("rate_hz", "max_lag_s"), [(1, 50), (2, 80)])
def test_correlations_have_the_rate_and_the_lags_that_are_asked_for(rate_hz, max_lag_s):
    values = correlated(second=np.roll(NOISE, 5 * 20, axis=1), rate_hz=rate_hz, max_lag_s=max_lag_s)
    assert (len(values), values.argmax()) == (2 * rate_hz * max_lag_s + 1, rate_hz * (max_lag_s + 20))


@pytest.mark.setting("egf.noise.min_period_s", "egf.noise.max_period_s")
@pytest.mark.parametrize(("shortest_s", "longest_s"), [(3, 8), (10, 40)])
def test_the_band_between_the_periods_is_whitened_and_the_rest_removed(shortest_s, longest_s):
    spectrum = np.abs(fft.rfft(correlated(min_period_s=shortest_s, max_period_s=longest_s)))
    periods_s = np.array([0.7 * shortest_s, 1.1 * shortest_s, 0.85 * longest_s, 2.4 * longest_s])
    levels = np.array(
        [spectrum[np.abs(fft.rfftfreq(1201) * period_s - 1) < 0.1].mean() for period_s in periods_s]
    )
    assert (levels > 0.4 * levels.max()).tolist() == [False, True, True, False]


@pytest.mark.setting("egf.noise.normalisation")
def test_one_bit_keeps_only_the_sign():
    # Loudness that changes within the running mean's span shows through it, and not through the sign.
    beating = NOISE * np.where(np.arange(NOISE.shape[1]) // 300 % 2, 1000, 1)
    signs, means = (correlated(NOISE, beating, normalisation=kind) for kind in ("one-bit", "running-mean"))
    assert signs.argmax() == means.argmax() == 600
    assert np.abs(signs - means).max() > 0.01
    assert correlated(NOISE, 1e6 * NOISE, normalisation="one-bit").max() == pytest.approx(1, abs=0.01)


@pytest.mark.setting("egf.noise.min_coverage")
def test_an_hour_needs_its_share_of_samples():
    hours = NOISE.copy()
    hours[0, :6000] = np.nan
    used = [
        NoiseCorrelator(NoiseSettings(min_coverage=share)).hourly_spectra(hours.copy()).any(axis=1).tolist()
        for share in (0.6, 0.7, 1)
    ]
    assert used == [[True, True], [False, True], [False, True]]


@pytest.fixture(scope="module")
def case():
    return simulate(30, n_base=5, n_remote=9)


def analysed(case, **settings):
    return GreenFunctions.analyse(
        GreensNetwork.from_correlations(case.correlations), LocationSettings(**settings)
    )


@pytest.mark.setting(
    "egf.location.min_period_s", "egf.location.max_period_s", "egf.location.long_period_reach"
)
def test_the_analysis_covers_the_periods_and_delays_reach_beyond_them(case):
    plain, further = (
        analysed(case, min_period_s=6, max_period_s=12, long_period_reach=r).band for r in (1, 2)
    )
    assert (plain.periods_s.min(), plain.periods_s.max()) == pytest.approx((6, 12))
    assert further.periods_s == pytest.approx(plain.periods_s)
    assert 12 < 1 / plain.frequencies_hz[0] < 24 < 1 / further.frequencies_hz[0]


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param(
            {"min_speed_km_s": 5, "max_speed_km_s": 6},
            marks=pytest.mark.setting("egf.location.min_speed_km_s"),
        ),
        pytest.param(
            {"min_speed_km_s": 1.2, "max_speed_km_s": 1.6},
            marks=pytest.mark.setting("egf.location.max_speed_km_s"),
        ),
        pytest.param({"min_snr": 100}, marks=pytest.mark.setting("egf.location.min_snr")),
    ],
)
def test_only_clear_waves_between_the_speeds_count(case, settings):
    assert len(analysed(case).network.pairs) == len(analysed(case, min_snr=0).network.pairs) == 45
    with pytest.raises(InputError, match="no correlation shows a Rayleigh wave"):
        analysed(case, **{"min_snr": 8, **settings})


@pytest.mark.setting("egf.location.max_distance_km")
def test_longer_paths_are_left_out(case):
    lengths_km = analysed(case).network.lengths_km
    assert (
        analysed(case, max_distance_km=300).network.lengths_km.tolist()
        == lengths_km[lengths_km <= 300].tolist()
    )
    assert lengths_km.max() > 300


@pytest.mark.setting("egf.location.base_radius_km")
def test_an_event_needs_a_base_station_within_the_radius(case):
    with pytest.raises(InputError, match="outside the base network"):
        case.locate(settings=LocationSettings(base_radius_km=2))


@pytest.mark.setting("egf.location.outlier_sigmas", "egf.location.max_open_azimuth_deg")
def test_the_limits_of_an_outlier_and_of_the_open_azimuth(case):
    first, *rest = case.records
    records = [EventRecord(first.site, replace(first.trace, start_s=first.trace.start_s + 2)), *rest]
    usual, other = (
        locate_event(records, case.correlations, LocationSettings(**settings))
        for settings in ({}, {"outlier_sigmas": 100, "max_open_azimuth_deg": 0})
    )
    assert (list(dict(usual.dropped)), other.dropped) == ([first.site.name], ())
    assert [any("open azimuth" in w for w in found.warnings) for found in (usual, other)] == [False, True]
