"""Envelopes made as like white Gaussian noise as they can be, so that their coherence has known odds."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from monitor.base.kernels import kernel
from monitor.envelope.series import running_mean, smooth_power, take_quantile

WATER_LEVEL = 0.01  # of a station's mean power: what its low-pass removed is not dug up again
LOUDEST = 2.5  # local power is held to this many times the station's usual
QUIETEST = 0.3  # of the median; a low-pass can ring below zero beside a burst


@dataclass(frozen=True, eq=False)
class FrequencyBand:
    """The frequencies at which one window is analysed."""

    rate_hz: float
    corner_hz: float
    size: int  # of the Fourier transforms
    omega: np.ndarray  # radians a second, of each bin from zero to the top of the band
    high_pass: np.ndarray  # removes drifting noise; zero where too little would be left to use
    expected: np.ndarray  # the coherence expected before the data are seen, 1 at most

    def bins(self, corners: float) -> int:
        """How many bins span this multiple of the corner frequency."""
        return max(round(corners * self.corner_hz * self.size / self.rate_hz), 1)

    def samples(self, periods: float) -> int:
        """How many samples span this multiple of the corner's period."""
        return max(round(periods * self.rate_hz / self.corner_hz), 1)


@lru_cache(maxsize=32)
def band_of(size: int, rate_hz: float, corner_hz: float) -> FrequencyBand:
    """From a tenth of the corner frequency to five times it, or as far as the rate allows."""
    corner_hz = min(corner_hz, rate_hz / 4)
    n_bins = max(int(size * min(5 * corner_hz / rate_hz, 0.4)), 4)
    ratio = np.arange(n_bins) * (rate_hz / size / corner_hz)
    high_pass = ratio**2 / (ratio**2 + 1 / 64) * (ratio > 0.09)
    expected = (high_pass > 0) / (1 + ratio**2)
    return FrequencyBand(rate_hz, corner_hz, size, math.tau * corner_hz * ratio, high_pass, expected)


@dataclass(frozen=True, eq=False)
class Whitened:
    """Spectra by station and bin."""

    band: FrequencyBand
    spectra: np.ndarray
    filled: float  # the share of the transform's length that holds data: so many bins are independent


def whiten(envelopes: np.ndarray, band: FrequencyBand) -> Whitened:
    """Compress, flatten the spectrum, and turn down bursts, each station on its own. NaN is a gap."""
    known = np.isfinite(envelopes)
    spectra = np.fft.rfft(_compress(envelopes, band.samples(0.6)), band.size)
    series = np.fft.irfft(_flatten(spectra, band.high_pass, band.bins(0.1), band.bins(0.4)), band.size)
    spectra = np.fft.rfft(_level(series, known, band.samples(0.1), band.samples(0.65)), band.size)
    return Whitened(band, spectra[:, : len(band.omega)].copy(), np.count_nonzero(known) / series.size)


@kernel(error_model="numpy")
def _compress(envelopes: np.ndarray, taper: int) -> np.ndarray:
    """The fourth root, since an envelope's scatter grows with its level; gaps bridged, trend out, tapered."""
    count = envelopes.shape[1]
    rows, scratch, tapered = np.empty(envelopes.shape), np.empty(count), np.empty(count)
    for k in range(count):
        edge = min(k, count - 1 - k) + 0.5
        tapered[k] = math.sin(math.pi / 2 * edge / taper) ** 2 if edge < taper else 1.0
    for i in range(len(rows)):
        row, lowest = rows[i], math.inf
        for k in range(count):
            row[k] = scratch[k] = envelopes[i, k]
            if -math.inf < row[k] < lowest:
                lowest = row[k]
        middle = take_quantile(scratch, 0.5)
        # Envelopes that someone has demeaned get a level back.
        offset = 0.0 if middle > 0 and lowest > -5 * middle else middle - 2 * lowest
        scale, last = 1 / (middle + offset + 1e-300), -1
        for k in range(count):
            row[k] = math.sqrt(math.sqrt(min(max((row[k] + offset) * scale, QUIETEST), 1e12)))
        for k in range(count):
            if math.isfinite(envelopes[i, k]):
                for gap in range(last + 1, k):
                    row[gap] = row[k] if last < 0 else row[k] + (row[last] - row[k]) * (k - gap) / (k - last)
                last = k
        mean = slope = 0.0
        for k in range(count):
            row[k] = row[min(k, last)]
            mean += row[k]
            slope += row[k] * (k - (count - 1) / 2)
        mean, slope = mean / count, slope * 12 / (count * (count * count - 1))
        for k in range(count):
            row[k] -= mean + slope * (k - (count - 1) / 2)
            row[k] *= tapered[k]
    return rows


@kernel(error_model="numpy")
def _flatten(spectra: np.ndarray, high_pass: np.ndarray, narrow: int, wide: int) -> np.ndarray:
    """The wide mean is of logarithms, or the strong low frequencies would hide the weak high ones."""
    n_bins = len(high_pass)
    passed, flat = np.empty((len(spectra), n_bins), np.complex128), np.zeros(spectra.shape, np.complex64)
    for i in range(len(spectra)):
        for k in range(n_bins):
            passed[i, k] = spectra[i, k] * high_pass[k]
    powers = smooth_power(passed, narrow)
    for i in range(len(spectra)):
        for k in range(n_bins):
            powers[i, k] = math.log(powers[i, k])
        power, water = running_mean(powers[i], wide), 0.0
        for k in range(n_bins):
            power[k] = math.exp(power[k])
            water += WATER_LEVEL / n_bins * power[k]
        for k in range(n_bins):
            flat[i, k] = passed[i, k] * (1 / math.sqrt(power[k] + water))
    return flat


@kernel(error_model="numpy")
def _level(series: np.ndarray, known: np.ndarray, narrow: int, wide: int) -> np.ndarray:
    """Turn down each stretch in which the slow part of a series is loud. Gaps add nothing to any sum."""
    count = known.shape[1]
    rows = np.empty(known.shape)
    for i in range(len(rows)):
        for k in range(count):
            rows[i, k] = series[i, k] * known[i, k]
        scratch = running_mean(rows[i], narrow)
        for k in range(count):
            scratch[k] *= scratch[k]
        power = running_mean(scratch, wide)
        for k in range(count):
            scratch[k] = power[k] if known[i, k] else np.nan
        ceiling = LOUDEST * max(take_quantile(scratch, 0.5), 1e-30)
        for k in range(count):
            if power[k] > ceiling:
                rows[i, k] *= math.sqrt(ceiling / power[k])
    return rows
