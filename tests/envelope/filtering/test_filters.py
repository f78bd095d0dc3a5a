import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from monitor.envelope.filtering import health
from monitor.envelope.filtering.filters import (
    Waveform,
    analytic_taps,
    decimated_envelope,
    reach_s,
    smoothed_envelope,
    smoothing_taps,
)
from monitor.envelope.settings import EnvelopeSettings

SETTINGS = EnvelopeSettings()
START_S = 1_600_000_000


def waveform(samples, rate_hz=100.0):
    return Waveform(np.asarray(samples, np.float32), rate_hz, round(START_S * rate_hz))


def tremor(seconds, rate_hz=100.0, seed=0):
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    return 100 * np.random.default_rng(seed).normal(size=len(time_s)) * (2 + np.sin(time_s / 5))


def envelope(record, first_s, count, settings=SETTINGS):
    return smoothed_envelope(record, settings.band_hz, settings, START_S + first_s, count)


@pytest.mark.parametrize("rate_hz", [20.0, 40.0, 50.0, 100.0, 250.0])
def test_the_kernels_agree_with_their_numpy_twin_to_a_part_in_100_000(rate_hz):
    samples = tremor(100, rate_hz)
    real, imaginary = analytic_taps(SETTINGS.band_hz, rate_hz).astype(float)
    amplitude = np.abs(np.correlate(samples, real + 1j * imaginary, "same"))[:: round(rate_hz / 10)]
    twin = np.correlate(amplitude, smoothing_taps(SETTINGS, 10.0), "same")[200:800:10]
    np.testing.assert_allclose(envelope(waveform(samples, rate_hz), 20, 60), twin, rtol=1e-5)


def test_it_is_the_textbook_envelope():
    samples, settings = tremor(600), EnvelopeSettings(smoothing_hz=0.1)
    band = signal.sosfiltfilt(signal.butter(4, (1, 8), "bandpass", fs=100, output="sos"), samples)
    textbook = signal.sosfiltfilt(signal.butter(4, 0.1, fs=100, output="sos"), np.abs(signal.hilbert(band)))
    np.testing.assert_allclose(
        envelope(waveform(samples), 50, 500, settings), textbook[5000:55_000:100], rtol=0.1
    )


def test_a_sine_in_the_band_keeps_its_amplitude_beside_a_microseism_and_an_offset():
    phase = 2 * np.pi * np.arange(10_000) / 100
    samples = 10 * np.sin(3 * phase) + 3000 * np.sin(0.17 * phase) + 1e6
    np.testing.assert_allclose(envelope(waveform(samples), 20, 60), 10, rtol=0.02)


@given(st.integers(12, 100), st.integers(1, 80), st.sampled_from([40.0, 62.5, 100.0]), st.integers(0, 190))
def test_a_chunk_has_the_bits_of_the_whole(first_s, count, rate_hz, gap_s):
    samples = tremor(200, rate_hz)
    samples[round(gap_s * rate_hz) :][:37] = np.nan
    whole = waveform(samples, rate_hz)
    low, high = (
        int((first_s - reach_s(SETTINGS)) * rate_hz),
        int((first_s + count + reach_s(SETTINGS)) * rate_hz),
    )
    chunk = Waveform(whole.samples[low:high], rate_hz, whole.first + low)
    np.testing.assert_array_equal(envelope(chunk, first_s, count), envelope(whole, 0, 200)[first_s:][:count])


def test_a_gap_is_masked_and_does_not_pull_down_its_edges():
    samples = 10 * np.sin(np.arange(10_000) * 0.2)
    samples[4000:5000] = np.nan
    made = envelope(waveform(samples), 20, 60)
    assert np.flatnonzero(np.isnan(made)).tolist() == list(range(19, 32))
    np.testing.assert_allclose(made[~np.isnan(made)], 10, rtol=0.01)


def test_a_ready_made_envelope_keeps_its_timing_to_a_fraction_of_a_sample():
    late = waveform(5 + np.sin((np.arange(200) + 0.4) / 8), 1.0)
    made = decimated_envelope(late, 0.4, SETTINGS, START_S + 20, 100)
    np.testing.assert_allclose(made, 5 + np.sin(np.arange(20, 120) / 8), atol=0.005)


@given(st.integers(0, 2**16), st.sampled_from([1e-9, 1.0, 1e6]))
def test_extremes_agree_with_numpy(seed, scale):
    samples = (scale * (tremor(20, seed=seed) - seed % 900)).astype(np.float32)
    samples[seed % 2000] = np.nan
    seconds = health.survey(waveform(samples), START_S, 20)
    np.testing.assert_array_equal(seconds.lowest, samples.reshape(20, 100).min(axis=1))
    np.testing.assert_array_equal(seconds.highest, samples.reshape(20, 100).max(axis=1))


@pytest.mark.parametrize("counts", [0.02, 0.1, 10])
def test_healthy_noise_is_not_clipped_or_spiking_however_few_its_counts(counts):
    seconds = health.survey(waveform(np.round(counts * tremor(6000))), START_S, 6000)
    assert not seconds.glitch.any()
    assert not health.clipped(seconds.lowest.reshape(20, 300), seconds.highest.reshape(20, 300)).any()


def test_an_earthquake_is_no_glitch():
    samples = tremor(100)
    samples[5000:] *= 1 + 1000 * np.exp(-np.arange(5000) / 300)
    assert not health.survey(waveform(samples), START_S, 100).glitch.any()
