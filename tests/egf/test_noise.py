import numpy as np
import pytest
from scipy import fft, signal

from monitor.egf.noise import NoiseCorrelator
from monitor.egf.response import Response, response_frequencies_hz
from monitor.egf.settings import NoiseSettings

CORRELATOR = NoiseCorrelator(NoiseSettings(max_lag_s=100))


def ground(rate_hz=1, delay_s=0.0, response=lambda f: 1):
    """The same four hours of noise each time, as [hour, sample]."""
    spectrum = fft.rfft(np.random.default_rng(0).normal(size=4 * 3600))
    frequencies_hz = fft.rfftfreq(4 * 3600)
    spectrum = spectrum * np.exp(-2j * np.pi * frequencies_hz * delay_s) * response(frequencies_hz)
    return fft.irfft(spectrum, 4 * 3600 * rate_hz).reshape(4, -1)


def correlation(first, second, correlator=CORRELATOR):
    return correlator.correlate(np.array([first, second]), np.array([[0, 1]]), np.zeros((1, 4), bool))[0] / 4


def peak(values):
    fine = signal.resample(values, 100 * len(values))
    return fine.argmax() / 100 - 100, fine.max()


def test_all_pairs_at_once_equal_a_plain_sum_over_pairs_and_hours():
    rng = np.random.default_rng(1)
    spectra = np.array([CORRELATOR.hourly_spectra(rng.normal(size=(4, 3600))) for _ in range(4)])
    pairs = np.array([[0, 2], [3, 1], [0, 3]])
    skipped = np.array([[0, 0, 0, 0], [1, 0, 1, 0], [0, 0, 0, 1]], bool)
    hours = fft.irfft(spectra, 3750)
    hours /= np.linalg.norm(hours, axis=2, keepdims=True)
    plain = [
        [np.sum(hours[a, ~skip] * np.roll(hours[b, ~skip], -lag, axis=1)) for lag in range(-100, 101)]
        for (a, b), skip in zip(pairs, skipped, strict=True)
    ]
    assert CORRELATOR.correlate(spectra, pairs, skipped) == pytest.approx(np.array(plain), abs=1e-5)


@pytest.mark.parametrize("normalisation", ["running-mean", "one-bit"])
def test_the_lag_survives_another_rate_a_sampling_offset_and_an_instrument(normalisation):
    def geophone(frequencies_hz):
        s = 1j * frequencies_hz / 0.2
        return 1e9 * s**2 / (s**2 + 1.4 * s + 1)

    correlator = NoiseCorrelator(NoiseSettings(max_lag_s=100, normalisation=normalisation))
    first = correlator.hourly_spectra(ground(delay_s=-0.3), offset_s=0.3)
    response = Response(geophone(response_frequencies_hz()))
    second = correlator.hourly_spectra(ground(5, 20.0, geophone) + 1e10, response=response)
    lag_s, height = peak(correlation(first, second, correlator))
    assert lag_s == pytest.approx(20, abs=0.03)
    assert height > 0.7


def test_an_earthquake_does_not_swamp_the_noise():
    first, second = ground(), ground(delay_s=20)
    quake = 1e4 * np.random.default_rng(2).normal(size=(4, 200))
    first[:, 1000:1200] += quake
    second[:, 950:1150] += quake
    assert peak(correlation(*map(CORRELATOR.hourly_spectra, (first, second))))[0] == pytest.approx(
        20, abs=0.03
    )


def test_short_gaps_are_masked_and_hours_that_are_mostly_gap_or_flat_are_left_out():
    hours = ground(delay_s=20) + 1e4
    hours[0, 500:900], hours[1, :2000], hours[2] = np.nan, np.nan, 7
    spectra = CORRELATOR.hourly_spectra(hours)
    assert spectra.any(axis=1).tolist() == [True, False, False, True]
    lag_s, height = peak(correlation(CORRELATOR.hourly_spectra(ground()), spectra))
    assert lag_s == pytest.approx(20, abs=0.03)
    assert height > 0.45
