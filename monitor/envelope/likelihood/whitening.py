"""Envelopes made as like white Gaussian noise as they can be, so that their coherence has known odds."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from monitor.base.kernels import kernel
from monitor.base.lanes import exp, lanes, log, maximum, minimum, sqrt, where, zeros
from monitor.envelope.fourier import to_series, to_spectra
from monitor.envelope.series import as_columns, is_known, quantiles, running_means, smooth_power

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


@lru_cache(maxsize=64)
def gains_of(band: FrequencyBand, width: int) -> np.ndarray:
    """The high-pass and the root of the expected coherence in so many columns, which NumPy is slow to repeat."""
    return np.array([band.high_pass, np.sqrt(band.expected)])[:, :, None].repeat(width, axis=2)


@dataclass(frozen=True, eq=False)
class Whitened:
    """Spectra by plane, bin and station. The columns that pad them are zero."""

    band: FrequencyBand
    spectra: np.ndarray
    filled: float  # the share of the transform's length that holds data: so many bins are independent


def whiten(envelopes: np.ndarray, rows: np.ndarray, band: FrequencyBand) -> Whitened:
    """Compress, flatten the spectrum, and turn down bursts, each of these rows on its own. NaN is a gap."""
    given, size, n_bins = as_columns(envelopes, rows, np.zeros(len(rows)), 1.0), band.size, len(band.omega)
    spectra = to_spectra(_compress(given, quantiles(given, 0.5, 1.0), band.samples(0.6)), size, n_bins)
    spectra *= gains_of(band, given.shape[1])[0]
    _flatten(spectra, smooth_power(spectra, band.bins(0.1)), band.bins(0.4), 2 / size)
    series = to_series(spectra, size, 0, len(given))
    _level(series, given, band.samples(0.1), band.samples(0.65))
    return Whitened(
        band, to_spectra(series, size, n_bins), np.count_nonzero(np.isfinite(given)) / (len(rows) * size)
    )


@kernel()
def _compress(given: np.ndarray, middles: np.ndarray, taper: int) -> np.ndarray:
    """The fourth root, since an envelope's scatter grows with its level; gaps bridged, trend out, tapered."""
    count, width = given.shape
    series, since = zeros(np.float64, count, width), zeros(np.float64, count, width)
    centre = (count - 1) / 2
    for s in lanes(width):
        middle, lowest = middles[s], math.inf
        for k in range(count):
            lowest = where(is_known(given[k, s]), minimum(given[k, s], lowest), lowest)
        # Envelopes that someone has demeaned get a level back.
        offset = where((middle > 0) & (lowest > -5 * middle), 0, middle - 2 * lowest)
        scale, last, behind = 1 / (middle + offset + 1e-300), 0.0, 1e30
        for k in range(count):  # the last value, and how far behind it lies
            known = is_known(given[k, s])
            last = where(
                known, sqrt(sqrt(minimum(maximum((given[k, s] + offset) * scale, QUIETEST), 1e12))), last
            )
            behind = where(known, 0, behind + 1)
            series[k, s], since[k, s] = last, behind
        following, ahead, mean, slope = 0.0, 1e30, 0.0, 0.0
        for back in range(count):
            k = count - 1 - back
            last, behind = series[k, s], since[k, s]
            following, ahead = where(behind > 0, following, last), where(behind > 0, ahead + 1, 1e-30)
            value = series[k, s] = last + (following - last) * behind / (behind + ahead)
            mean, slope = mean + value, slope + value * (k - centre)
        mean, slope = mean / count, slope * 12 / (count * (count * count - 1))
        for k in range(count):
            edge = centre + 0.5 - abs(k - centre)
            tapered = 0.5 - 0.5 * math.cos(math.pi * edge / taper) if edge < taper else 1.0
            series[k, s] = (series[k, s] - mean - slope * (k - centre)) * tapered
    return series


@kernel()
def _flatten(spectra: np.ndarray, powers: np.ndarray, wide: int, factor: float) -> None:
    """The wide mean is of logarithms, or the strong low frequencies would hide the weak high ones."""
    n_bins, width = powers.shape
    for k in range(n_bins):
        for s in lanes(width):
            powers[k, s] = log(powers[k, s])
    powers = running_means(powers, wide)
    for s in lanes(width):
        water = 0.0
        for k in range(n_bins):
            power = powers[k, s] = exp(powers[k, s])
            water += WATER_LEVEL / n_bins * power
        for k in range(n_bins):
            scale = factor / sqrt(powers[k, s] + water)
            spectra[0, k, s] *= scale
            spectra[1, k, s] *= scale


@kernel()
def _level(series: np.ndarray, given: np.ndarray, narrow: int, wide: int) -> None:
    """Turn down each stretch in which the slow part of a series is loud. Gaps add nothing to any sum."""
    count, width = given.shape
    for k in range(count):
        for s in lanes(width):
            series[k, s] = where(is_known(given[k, s]), series[k, s], 0)
    power = running_means(series, narrow)
    for k in range(count):
        for s in lanes(width):
            power[k, s] *= power[k, s]
    power = running_means(power, wide)
    for k in range(count):
        for s in lanes(width):
            power[k, s] += 0 * given[k, s]  # NaN in gaps
    usual = quantiles(power, 0.5, 1.0)
    for s in lanes(width):
        ceiling = LOUDEST * maximum(usual[s], 1e-30)
        for k in range(count):
            series[k, s] *= where(power[k, s] > ceiling, sqrt(ceiling / power[k, s]), 1)
