"""The default method's kernels against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import isotonic_regression

from monitor.earth.geodesy import distance_km
from monitor.envelope.correlation import TICKS, correlograms, pairs, standardise
from monitor.envelope.fourier import fft_size, to_series, to_spectra
from monitor.envelope.likelihood import beams, inversion, rivals
from monitor.envelope.likelihood.earthquakes import falling_fit
from monitor.envelope.likelihood.scan import score_nodes, with_padding
from monitor.envelope.likelihood.significance import PairScores
from monitor.envelope.likelihood.whitening import LOUDEST, QUIETEST, WATER_LEVEL, band_of, whiten
from monitor.envelope.series import as_columns, quantiles, running_means, smooth_power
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


def columns(rows):
    """Rows as the kernels hold them: the last two axes exchanged, and zeros to fill the lanes."""
    turned = np.swapaxes(np.atleast_2d(rows), -1, -2)
    return np.ascontiguousarray(np.pad(turned, [(0, 0)] * (turned.ndim - 1) + [(0, -turned.shape[-1] % 8)]))


def planes(spectra):
    return columns(np.array([spectra.real, spectra.imag]))


def as_complex(spectra, count):
    return (spectra[0] + 1j * spectra[1]).T[:count]


@given(st.integers(1, 700), st.integers(1, 11), st.integers(-900, 900))
def test_the_fourier_transforms(length, count, first):
    rows, size = np.random.default_rng(length).normal(size=(count, length)), fft_size(length)
    n_bins = 1 + first % (size // 2 + 1)
    spectra, plain = to_spectra(columns(rows), size, n_bins), np.fft.rfft(rows, size)[:, :n_bins]
    np.testing.assert_allclose(as_complex(spectra, count), plain, atol=1e-9)
    back = np.fft.irfft(plain, size).take(first + np.arange(length), axis=1, mode="wrap")
    np.testing.assert_allclose(to_series(spectra, size, first, length).T[:count], back * size / 2, atol=1e-8)


@given(series, st.integers(-50, 50))
def test_a_moved_row_has_gaps_where_it_has_run_out(values, by):
    moved = as_columns(np.array([-values, values], np.float32), np.array([1]), np.array([by / 2]), 2.0)
    plain = np.pad(values, 50, constant_values=np.nan)[50 + by :][: len(values)]
    np.testing.assert_array_equal(moved[:, 0], plain.astype(np.float32))
    assert np.isnan(moved[:, 1:]).all()


def test_times_that_are_no_numbers_read_nothing_outside_the_arrays():
    times_s, rows = np.array([np.nan, np.inf, -1e300, 0]), np.arange(4)
    assert np.isfinite(as_columns(np.ones((4, 9), np.float32), rows, times_s, 1.0)).sum() == 9
    assert PairScores(rows, np.ones((21, 8)), 1.0).significance(times_s, np.ones(4)) == pytest.approx(
        np.sqrt(3)
    )


@given(series, st.integers(1, 50))
def test_smoothing(values, half):
    assert running_means(columns(values), half)[:, 0] == pytest.approx(plain_smooth(values, half), abs=1e-9)


@given(series, st.floats(0, 1))
def test_a_quantile_ignores_what_is_not_finite(values, share):
    expected = np.sort(values)[min(int(share * len(values)), len(values) - 1)]
    given = columns(np.concatenate(([np.nan, -np.inf], values, [np.inf])))
    assert quantiles(given, share, float(len(values)))[0] == expected
    assert np.isnan(quantiles(given, share, len(values) + 1.0)[0])


@given(series)
def test_the_falling_fit(values):
    assert falling_fit(columns(values), 0) == pytest.approx(
        isotonic_regression(values, increasing=False).x, abs=1e-9
    )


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
    curves = PairScores.unwhitened(np.arange(4), envelopes, 28, 1.0).curves
    assert curves.T[:6] == pytest.approx(np.array(plain)[[0, 1, 3, 2, 4, 5]], abs=1e-6)


def test_whitening():
    envelopes = NETWORK.window(NETWORK.tremor(NETWORK.place(0, 0), 0), 0).envelopes
    envelopes[0, :7] = envelopes[1, 90:130] = envelopes[2, -4:] = np.nan
    envelopes[3, 200:210] *= 30
    spectra = whiten(envelopes, np.arange(7), BAND).spectra
    assert not spectra[..., 7].any()
    assert as_complex(spectra, 7) == pytest.approx(plain_whiten(envelopes[:7].astype(float)), abs=1e-4)


def test_independent_stations_score_with_unit_variance():
    curves = [
        PairScores.of(np.arange(8), whiten(NETWORK.window(0, seed).envelopes, np.arange(8), BAND), 10).curves[
            :, :28
        ]
        for seed in range(20)
    ]
    assert np.std(curves) == pytest.approx(1, abs=0.07)


def test_the_scan():
    rng = np.random.default_rng(0)
    curves, rows = rng.normal(size=(6, 41)).astype(np.float32), np.array([0, 2, 3, 4])
    ticks, weights = rng.integers(0, 15 * TICKS, (5, 300), np.int32), rng.random((5, 300), np.float32)
    second, first = (rows[sites] for sites in np.tril_indices(4, -1))
    splines = [CubicHermiteSpline(np.arange(-20, 21), curve, np.gradient(curve)) for curve in curves]
    values = [
        spline(lags) for spline, lags in zip(splines, (ticks[first] - ticks[second]) / TICKS, strict=True)
    ]
    both = weights[first] * weights[second]
    scores = score_nodes(columns(curves).astype(float), rows, with_padding(ticks), with_padding(weights))
    assert scores[:300] == pytest.approx((both * values).sum(axis=0) / np.linalg.norm(both, axis=0), abs=1e-4)


def test_a_beam_is_the_source_given_the_other_stations():
    rng = np.random.default_rng(0)
    data, strengths, shape = complex_noise(rng, 5, 7), rng.uniform(0.2, 0.9, 5), rng.uniform(0.3, 1, 7)
    fitted = np.pad(strengths, (0, 3))
    made = beams.beams_of_others(planes(data), np.ones((7, 8)), fitted, shape)
    found, gains = as_complex(made, 5), made[2].T[:5]
    for i, k in np.ndindex(5, 7):
        others = np.delete(strengths, i) * shape[k]
        pull = np.linalg.solve(np.outer(others, others) + np.diag(1 - others**2), others)
        assert found[i, k] == pytest.approx(pull @ np.delete(data[:, k], i))
        assert 1 / gains[i, k] == pytest.approx(1 - (strengths[i] * shape[k]) ** 2 * (pull @ others))
    shared, power = (data * found.conj()).real * gains, np.abs(found) ** 2 * gains
    sums = beams.regress(planes(data), made, fitted, shape).T[:2]
    assert not fitted[5:].any()
    fitted = fitted[:5]
    assert fitted == pytest.approx(np.clip(shared @ shape / (power @ shape**2), 0.03, 1.3))
    assert sums == pytest.approx(np.array([fitted @ shared, fitted**2 @ power]))


def test_weighing_delays():
    rng = np.random.default_rng(0)
    terms, omega, lags_s = complex_noise(rng, 4, 30) / 2, 0.05 * np.arange(30), np.linspace(-6, 6, 24)
    turns = np.exp(1j * np.outer(lags_s, omega))
    fits = (terms @ turns.T).real
    chances = np.exp(fits - 0.5 * (lags_s / 1.5) ** 2)
    chances /= chances.sum(axis=1, keepdims=True)
    phases, sharpness = planes(np.ones((4, 30), complex)), np.empty((30, 8))
    later = np.ascontiguousarray([turns[12:].real.T, turns[12:].imag.T])
    found = beams.weigh_delays(planes(terms), np.full(8, 0.1), later, lags_s[12:], 1.5**2, phases, sharpness)
    means, delays, variances, scores = found[:, :4]
    assert means == pytest.approx(chances @ lags_s)
    assert scores == pytest.approx((chances * fits).sum(axis=1) / 0.1)
    own = 1 / np.maximum(1 / (chances @ lags_s**2 - means**2 + 1.5**2 / 400) - 1 / 1.5**2, 0.2 / 1.5**2)
    assert delays == pytest.approx(means * (1 + own / 1.5**2))
    assert variances == pytest.approx(own * (1 + (beams.CHANCE_SCORE / np.maximum(scores, 0.5)) ** 2))
    assert as_complex(phases, 4) == pytest.approx(chances @ turns)
    assert sharpness.T[:4] == pytest.approx(np.abs(chances @ turns))


@pytest.mark.parametrize("spread", [0.5, 1.03, 4.7])
def test_the_odds_of_rivals(spread):
    rng = np.random.default_rng(0)
    smooth, weights, measured = (
        10 ** rng.uniform(-4, 0, (13, 61)),
        rng.dirichlet(np.ones(13)),
        rng.uniform(0, 40, 13),
    )
    ticks, nodes = rng.integers(0, 80 * TICKS, (13, 9), np.int32), np.array([7, 0, 3])
    times = ticks[:, nodes, None] / TICKS
    lags = times - measured[:, None, None]
    s_at = 30 + lags - np.tensordot(weights, lags, 1) + spread * np.arange(-4, 5)
    s_wave, p_wave = (
        np.array([np.interp(row_at, np.arange(61), row) for row_at, row in zip(at, smooth, strict=True)])
        for at in (s_at, s_at - rivals.S_MINUS_P_SHARE * times)
    )
    chances = 0.45 * np.minimum(times / 44, 1) ** 2
    found = rivals.log_likelihoods(
        columns(smooth), weights, measured, ticks, np.arange(13), nodes, spread, 0.45, 44.0
    )
    assert found == pytest.approx(
        np.log((s_wave + chances * (p_wave - s_wave)).prod(axis=0).sum(axis=1)), abs=1e-3
    )


def test_taking_the_shared_part_away_leaves_stations_uncorrelated():
    rng = np.random.default_rng(0)
    strengths = np.array([0.9, 0.8, 0.7, 0.5, 0.3])
    data = strengths[:, None] * complex_noise(rng, 4000) + np.sqrt(
        1 - strengths[:, None] ** 2
    ) * complex_noise(rng, 5, 4000)
    others = beams.beams_of_others(planes(data), np.ones((4000, 8)), np.pad(strengths, (0, 3)), np.ones(4000))
    left = data - as_complex(beams.shared_part(planes(data), others, smooth_power(others, 300), 300), 5)
    assert np.abs(np.corrcoef(left)[pairs(5)]).max() < 0.05


@pytest.mark.filterwarnings("ignore:invalid value")  # in the lanes of the station that is not used
def test_one_reweighted_step():
    rng = np.random.default_rng(0)
    design, variances, model_s2 = rng.normal(size=(9, 5)), rng.uniform(0.1, 1, 9), rng.uniform(0.1, 1, 9)
    variances[4] = np.inf
    work, sites = np.zeros((6, 5, 8)), np.column_stack((design, variances, model_s2, np.zeros(9)))
    inversion._solve(sites[:, :, None].repeat(8, axis=2), 2.0, 0.03, work, np.arange(8))
    normal, step = work[:4, :, 0], work[4, :4, 0]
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
