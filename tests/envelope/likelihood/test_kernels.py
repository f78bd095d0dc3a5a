"""The default method's kernels against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import isotonic_regression

from monitor.earth.geodesy import distance_km
from monitor.envelope.correlation import TICKS, correlograms, pairs, standardise
from monitor.envelope.likelihood import beams, inversion
from monitor.envelope.likelihood.earthquakes import falling_fit
from monitor.envelope.likelihood.scan import score_nodes
from monitor.envelope.likelihood.significance import PairScores
from monitor.envelope.likelihood.whitening import LOUDEST, QUIETEST, WATER_LEVEL, band_of, whiten
from monitor.envelope.series import running_mean, take_quantile
from tests.envelope.scenes import Network

NETWORK = Network(8)
BAND = band_of(384, 1.0, 0.08)
series = st.lists(st.integers(-5, 5).map(float) | st.floats(-1e3, 1e3), min_size=1, max_size=40).map(np.array)


def plain_smooth(rows, half):
    near = np.abs(np.subtract.outer(*[np.arange(rows.shape[-1])] * 2)) <= half
    return rows @ (near / near.sum(axis=0)) @ (near / near.sum(axis=0))


def plain_whiten(envelopes):
    known, places = np.isfinite(envelopes), np.arange(envelopes.shape[1])
    rows = np.maximum(
        envelopes / np.nanquantile(envelopes, 0.5, axis=1, keepdims=True, method="higher"), QUIETEST
    )
    rows = np.array(
        [np.interp(places, places[k], row[k] ** 0.25) for row, k in zip(rows, known, strict=True)]
    )
    rows -= np.array([np.polyval(np.polyfit(places, row, 1), places) for row in rows])
    rows *= (
        np.sin(np.pi / 2 * np.minimum((np.minimum(places, places[::-1]) + 0.5) / BAND.samples(0.6), 1)) ** 2
    )
    spectra = np.fft.rfft(rows, BAND.size)[:, : len(BAND.omega)] * BAND.high_pass
    power = np.exp(plain_smooth(np.log(plain_smooth(np.abs(spectra) ** 2, BAND.bins(0.1))), BAND.bins(0.4)))
    spectra /= np.sqrt(power + WATER_LEVEL * power.mean(axis=1, keepdims=True))
    rows = np.fft.irfft(spectra, BAND.size)[:, places] * known
    power = plain_smooth(plain_smooth(rows, BAND.samples(0.1)) ** 2, BAND.samples(0.65))
    usual = np.nanquantile(np.where(known, power, np.nan), 0.5, axis=1, keepdims=True, method="higher")
    return np.fft.rfft(rows / np.sqrt(np.maximum(power / (LOUDEST * usual), 1)), BAND.size)[
        :, : len(BAND.omega)
    ]


def complex_noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


@given(series, st.integers(1, 50))
def test_smoothing(values, half):
    assert running_mean(values, half) == pytest.approx(plain_smooth(values, half), abs=1e-9)


@given(series, st.floats(0, 1))
def test_a_quantile_ignores_what_is_not_finite(values, share):
    expected = np.sort(values)[min(int(share * len(values)), len(values) - 1)]
    assert take_quantile(np.concatenate(([np.nan], values, [np.inf])), share) == expected


@given(series)
def test_the_falling_fit(values):
    assert falling_fit(values) == pytest.approx(isotonic_regression(values, increasing=False).x, abs=1e-9)


def test_correlograms_skip_gaps():
    envelopes = np.random.default_rng(0).random((4, 100)).astype(np.float32)
    envelopes[1, 20:45] = np.nan
    rows = np.nan_to_num(envelopes - np.nanmean(envelopes, axis=1, keepdims=True))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    plain = [
        np.correlate(rows[i], rows[j], "full")[99 - 28 : 99 + 29] for i, j in zip(*pairs(4), strict=True)
    ]
    assert correlograms(np.fft.rfft(standardise(envelopes), 128), 128, 28) == pytest.approx(
        np.array(plain), abs=1e-6
    )


def test_whitening():
    envelopes = NETWORK.window(NETWORK.tremor(NETWORK.place(0, 0), 0), 0).envelopes
    envelopes[0, :7] = envelopes[1, 90:130] = envelopes[2, -4:] = np.nan
    envelopes[3, 200:210] *= 30
    assert whiten(envelopes, BAND).spectra == pytest.approx(plain_whiten(envelopes.astype(float)), abs=1e-4)


def test_independent_stations_score_with_unit_variance():
    curves = [
        PairScores.of(np.arange(8), whiten(NETWORK.window(0, seed).envelopes, BAND), 10).curves
        for seed in range(20)
    ]
    assert np.std(curves) == pytest.approx(1, abs=0.07)


def test_the_scan():
    rng = np.random.default_rng(0)
    curves, rows = rng.normal(size=(6, 41)).astype(np.float32), np.array([0, 2, 3, 4])
    ticks, weights = rng.integers(0, 15 * TICKS, (5, 300), np.int32), rng.random((5, 300), np.float32)
    first, second = (rows[sites] for sites in pairs(4))
    splines = [CubicHermiteSpline(np.arange(-20, 21), curve, np.gradient(curve)) for curve in curves]
    values = [
        spline(lags) for spline, lags in zip(splines, (ticks[first] - ticks[second]) / TICKS, strict=True)
    ]
    both = weights[first] * weights[second]
    assert score_nodes(curves, rows, ticks, weights) == pytest.approx(
        (both * values).sum(axis=0) / np.linalg.norm(both, axis=0), abs=1e-4
    )


def test_a_beam_is_the_source_given_the_other_stations():
    rng = np.random.default_rng(0)
    data, strengths, shape = complex_noise(rng, 5, 7), rng.uniform(0.2, 0.9, 5), rng.uniform(0.3, 1, 7)
    found, gains = beams.beams_of_others(data, np.ones((5, 7)), strengths, shape)
    for i, k in np.ndindex(5, 7):
        others = np.delete(strengths, i) * shape[k]
        pull = np.linalg.solve(np.outer(others, others) + np.diag(1 - others**2), others)
        assert found[i, k] == pytest.approx(pull @ np.delete(data[:, k], i))
        assert 1 / gains[i, k] == pytest.approx(1 - (strengths[i] * shape[k]) ** 2 * (pull @ others))
    shared, power = (data * found.conj()).real * gains, np.abs(found) ** 2 * gains
    fitted, sums = beams.regress(data, found, gains, shape)
    assert fitted == pytest.approx(np.clip(shared @ shape / (power @ shape**2), 0.03, 1.3))
    assert sums == pytest.approx(np.array([fitted @ shared, fitted**2 @ power]))


def test_weighing_delays():
    rng = np.random.default_rng(0)
    terms, omega, lags_s = complex_noise(rng, 4, 30) / 2, 0.05 * np.arange(30), np.linspace(-6, 6, 25)
    turns = np.exp(1j * np.outer(lags_s, omega))
    fits = (terms @ turns.T).real
    chances = np.exp(fits - 0.5 * (lags_s / 1.5) ** 2)
    chances /= chances.sum(axis=1, keepdims=True)
    phases, sharpness = np.ones((4, 30), complex), np.empty((4, 30))
    packed = np.hstack((turns.real, turns.imag), dtype=np.float32)
    means, variances, mean_fits, _ = beams.weigh_delays(terms, packed, lags_s, 1.5, phases, sharpness)
    assert means == pytest.approx(chances @ lags_s, abs=1e-4)
    assert variances == pytest.approx(chances @ lags_s**2 - means**2, abs=1e-4)
    assert mean_fits == pytest.approx((chances * fits).sum(axis=1), abs=1e-4)
    assert phases == pytest.approx(chances @ turns, abs=1e-4)
    assert sharpness == pytest.approx(np.abs(phases), abs=1e-6)


def test_taking_the_shared_part_away_leaves_stations_uncorrelated():
    rng = np.random.default_rng(0)
    strengths = np.array([0.9, 0.8, 0.7, 0.5, 0.3])
    data = strengths[:, None] * complex_noise(rng, 4000) + np.sqrt(
        1 - strengths[:, None] ** 2
    ) * complex_noise(rng, 5, 4000)
    others = beams.beams_of_others(data, np.ones((5, 4000)), strengths, np.ones(4000))[0]
    left = data - beams.shared_part(data, others, 300)
    assert np.abs(np.corrcoef(left)[pairs(5)]).max() < 0.05


def test_one_reweighted_step():
    rng = np.random.default_rng(0)
    design, variances, model_s2 = rng.normal(size=(9, 5)), rng.uniform(0.1, 1, 9), rng.uniform(0.1, 1, 9)
    variances[4] = np.inf
    normal, step = np.empty((4, 5)), np.zeros(4)
    inversion._solve(design, variances, model_s2, 2.0, np.zeros(4), 0.03, normal, step)
    weights = 9 / (8 * (variances + 4 * model_s2) + design[:, 4] ** 2)
    covariance = np.linalg.inv(
        design[:, :4].T * weights @ design[:, :4] + np.diag([1e-4, 1e-4, 1e-9, 0.03**-2])
    )
    assert normal[:, :4] == pytest.approx(covariance)
    assert step == pytest.approx(covariance @ (design[:, :4].T * weights) @ design[:, 4])


def test_chords_give_the_geodesics():
    times, place = NETWORK.locator().search.times, NETWORK.place(300, -250)
    exact_km = distance_km(*place[:2], NETWORK.latitudes, NETWORK.longitudes)
    assert np.hypot(*times.places_km(np.arange(8), *place[:2]).T) == pytest.approx(exact_km, abs=0.003)
