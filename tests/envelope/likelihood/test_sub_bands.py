from dataclasses import replace

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.base import InputError
from monitor.envelope.correlation import correlograms, standardise
from monitor.envelope.filtering.filter_bank import split_envelopes, splitting_taps
from monitor.envelope.filtering.filters import Waveform, analytic_taps, reach_s, smoothing_taps
from monitor.envelope.likelihood import blending
from monitor.envelope.settings import EnvelopeSettings
from tests.envelope.filtering.test_filters import SETTINGS, START_S, envelope, tremor, waveform
from tests.envelope.likelihood.test_kernels import plain_smooth
from tests.envelope.scenes import Network, accepted, miss_km

NETWORK = Network()
PLACE = NETWORK.place(14, -22)
ODD_SETTINGS = (
    EnvelopeSettings(band_hz=(2, 6), sub_bands=3),
    EnvelopeSettings(band_hz=(2, 15), sub_bands=12, smoothing_hz=1, rate_hz=5),
    EnvelopeSettings(band_hz=(2, 3), sub_bands=8, smoothing_hz=0.05, rate_hz=0.2),
)


def window(seed, signal, noise, snr=1.0):
    """Tremor and noise with these powers in the sub-bands, which scatter as 1.4 Hz of Gaussian motion does."""
    rng = np.random.default_rng([seed, 3])
    power = NETWORK.tremor(PLACE, seed, snr)[:, None] * np.array(signal)[:, None] + np.array(noise)[:, None]
    power *= rng.gamma(2.5, 1 / 2.5, power.shape) * rng.lognormal(6, 2, (len(power), 1, 1))
    plain, parts = np.sqrt(power.sum(axis=1), dtype=np.float32), np.sqrt(power, dtype=np.float32)
    return replace(NETWORK.window(0, seed), envelopes=plain, sub_bands=parts)


def plain_blend(sub_bands, block):
    n_sites, n_bands, _ = sub_bands.shape
    powers = sub_bands.astype(float) ** 2
    blocks = powers.reshape(n_sites, n_bands, -1, block).mean(axis=3)
    levels = np.quantile(blocks, 0.5, axis=2, keepdims=True, method="higher")
    swings = np.log(np.maximum(blocks / levels, blending.FLOOR))
    swings -= swings.mean(axis=2, keepdims=True)

    def unit(rows):
        return rows / np.sqrt(np.mean(rows**2, axis=1, keepdims=True))

    slow = unit(plain_smooth(swings.sum(axis=1), blending.HALF_BLOCKS))
    shared = (swings * unit(slow.sum(axis=0) - slow)[:, None]).mean(axis=2)
    network, own = np.maximum(shared.mean(axis=0), 0) + blending.EVEN, np.maximum(shared, 0)
    clarity = np.maximum(shared.mean(axis=1, keepdims=True), 0) ** 2
    say = blending.OWN * clarity / (clarity + blending.CLEAR**2)
    weights = (1 - say) * network / network.sum() + say * own / (own.sum(axis=1, keepdims=True) + 1e-300)
    return np.sqrt((weights[:, :, None] * np.maximum(powers / levels, blending.FLOOR)).sum(axis=1))


def test_the_filter_bank_agrees_with_its_numpy_twin():
    samples = tremor(400)
    real, imaginary = analytic_taps(SETTINGS.band_hz, 100.0).astype(float)
    analytic = np.correlate(samples, real - 1j * imaginary, "same")[::10]
    powers = [
        np.abs(np.correlate(analytic, taps.conj(), "same"))[::5] ** 2 for taps in splitting_taps(SETTINGS)
    ]
    twin = np.array([np.correlate(row, smoothing_taps(SETTINGS, 2.0), "same")[40:760:2] for row in powers])
    whole, parts = split_envelopes(waveform(samples), SETTINGS, START_S + 20, 360)
    np.testing.assert_allclose(parts**2, twin.clip(0), atol=1e-5 * twin.mean(), rtol=1e-5)
    np.testing.assert_array_equal(whole, envelope(waveform(samples), 20, 360))


@pytest.mark.parametrize("rate_hz", [25.0, 40.0, 62.5, 100.0])
@pytest.mark.parametrize("number", range(5))
def test_a_sine_shows_in_its_own_sub_band(rate_hz, number):
    samples = 10 * np.sin(2 * np.pi * (1.7 + 1.4 * number) * np.arange(100 * rate_hz) / rate_hz)
    parts = split_envelopes(waveform(samples, rate_hz), SETTINGS, START_S + 20, 60)[1].mean(axis=1)
    assert parts[number] == pytest.approx(10, rel=0.12)
    assert np.delete(parts, number).max() < 5


def test_sub_bands_above_a_slow_channels_range_are_masked():
    parts = split_envelopes(waveform(tremor(100, 10.0), 10.0), SETTINGS, START_S + 20, 60)[1]
    assert np.isnan(parts).mean(axis=1).tolist() in ([0, 0, 1, 1, 1], [0, 0, 0, 1, 1])


@given(
    st.sampled_from([SETTINGS, *ODD_SETTINGS]),
    st.integers(20, 60),
    st.integers(1, 30),
    st.sampled_from([40.0, 62.5]),
    st.integers(0, 690),
)
def test_a_chunk_has_the_bits_of_the_whole(settings, first, count, rate_hz, gap_s):
    samples = tremor(700, rate_hz)
    samples[round(gap_s * rate_hz) :][:37] = np.nan
    whole, origin = waveform(samples, rate_hz), round(START_S * settings.rate_hz)
    first += round(20 * settings.rate_hz)
    low, high = (
        int((at / settings.rate_hz + sign * reach_s(settings)) * rate_hz)
        for at, sign in ((first, -1), (first + count - 1, 1))
    )
    chunk = Waveform(whole.samples[low : high + 1], rate_hz, whole.first + low)
    everything = split_envelopes(whole, settings, origin, round(700 * settings.rate_hz))
    for part, of_all in zip(split_envelopes(chunk, settings, origin + first, count), everything, strict=True):
        np.testing.assert_array_equal(part, of_all[..., first : first + count])


def test_blending_agrees_with_its_numpy_twin():
    made = window(0, (0.1, 1, 1, 0.3, 0), (9, 1, 1, 1, 1))
    blended = blending.blend(made.envelopes, made.sub_bands, 5)
    np.testing.assert_allclose(blended, plain_blend(made.sub_bands, 5), rtol=1e-5)


def test_gaps_stay_and_missing_sub_bands_cost_no_station():
    made = window(0, (1, 1, 1, 1, 1), (1, 1, 1, 1, 1))
    made.envelopes[0, 50:90] = made.envelopes[1] = np.nan
    made.sub_bands[2, 3:], made.sub_bands[3], made.sub_bands[4, 0] = np.nan, np.nan, 0
    blended = blending.blend(made.envelopes, made.sub_bands, 5)
    np.testing.assert_array_equal(np.isfinite(blended), np.isfinite(made.envelopes))
    np.testing.assert_array_equal(blended[3], made.envelopes[3])


@pytest.mark.parametrize(
    ("signal", "noise", "least_gain"),
    [
        ((0.2, 0.4, 0.3, 0.2, 0.1), (5, 1, 0.5, 0.3, 0.2), 30),  # microseism's tail hides it
        ((0.5, 2, 0.1, 0, 0), (1, 1, 1, 1, 1), 21),  # most of the band has none
        ((0.4, 0.4, 0.4, 0.4, 0.4), (1, 1, 1, 1, 1), -9),  # the plain envelope is the best there is
    ],
)
def test_weak_tremor_is_found_at_least_as_often_whatever_the_spectra(signal, noise, least_gain):
    locator = NETWORK.locator()

    def found(one):
        return any(miss_km(source, PLACE) < 10 for source in accepted(locator.locate(one)))

    windows = [window(seed, signal, noise, snr=0.35) for seed in range(120)]
    plain = sum(found(replace(one, sub_bands=None)) for one in windows)
    assert sum(map(found, windows)) - plain >= least_gain


def test_real_tremor_correlates_better_between_stations_when_blended(enveloc_examples):
    traces = obspy.read(enveloc_examples / "kilauea_short_filtered.mseed")
    settings, first_s = (
        EnvelopeSettings(smoothing_hz=1, rate_hz=5),
        round(traces[0].stats.starttime.timestamp),
    )
    records = (Waveform(trace.data.astype(np.float32), 100.0, 100 * first_s) for trace in traces)
    made = (split_envelopes(record, settings, 5 * (first_s + 3), 570) for record in records)
    plain, parts = map(np.array, zip(*made, strict=True))
    before, after = (
        np.median(correlograms(np.fft.rfft(standardise(rows), 1024), 1024, 20).max(axis=1))
        for rows in (plain, blending.blend(plain, parts, 25))
    )
    assert (before, after) == pytest.approx((0.71, 0.82), abs=0.015)


def test_choosing_the_weights_makes_no_source_of_noise():
    locator = NETWORK.locator()
    assert not any(accepted(locator.locate(window(seed, (0,) * 5, (5, 2, 1, 1, 1)))) for seed in range(150))


def test_sub_bands_of_another_shape_are_refused():
    made = window(0, (1,) * 5, (1,) * 5)
    with pytest.raises(InputError, match="any other band"):
        NETWORK.locator().locate(replace(made, sub_bands=made.sub_bands[:, :, :200]))
