"""Envelopes made as like white Gaussian noise as they can be, so that their coherence has known odds."""

from dataclasses import dataclass

import numba
import numpy as np

from monitor.envelope.correlation import fft_size

_WATER_LEVEL = 0.01  # of a station's mean power: what its low-pass removed is not dug up again
_LOUDEST = 2.5  # local power is held to this many times the station's usual


@dataclass(frozen=True, eq=False)
class Band:
    """The frequencies at which one window is analysed."""

    rate_hz: float
    corner_hz: float
    size: int  # of the Fourier transforms
    omega: np.ndarray  # radians a second, of each bin from zero to the top of the band
    high_pass: np.ndarray  # removes drifting noise
    expected: np.ndarray  # the coherence expected before the data are seen, 1 at most

    @classmethod
    def of(cls, n_samples: int, max_lag: int, rate_hz: float, corner_hz: float) -> "Band":
        """With room for lags up to `max_lag` samples."""
        size = fft_size(n_samples + max_lag)
        corner_hz = min(corner_hz, rate_hz / 4)
        n_bins = max(int(size * min(5 * corner_hz / rate_hz, 0.4)), 2)
        ratio = np.arange(n_bins) * (rate_hz / size / corner_hz)
        high_pass = ratio**2 / (ratio**2 + 1 / 64)
        return cls(rate_hz, corner_hz, size, 2 * np.pi * corner_hz * ratio, high_pass, 1 / (1 + ratio**2))

    def bins(self, corners: float) -> int:
        """How many bins span this multiple of the corner frequency."""
        return max(round(corners * self.corner_hz * self.size / self.rate_hz), 1)

    def samples(self, periods: float) -> int:
        """How many samples span this multiple of the corner's period."""
        return max(round(periods * self.rate_hz / self.corner_hz), 1)


@dataclass(frozen=True, eq=False)
class Whitened:
    """Spectra by station and bin."""

    band: Band
    spectra: np.ndarray
    filled: float  # the share of the transform's length that holds data: so many bins are independent


def whiten(envelopes: np.ndarray, band: Band) -> Whitened:
    """Compress, flatten the spectrum, and turn down bursts, each station on its own. NaN is a gap."""
    known = np.isfinite(envelopes)
    compressed = _compress(envelopes, band.samples(0.6))
    spectra = np.fft.rfft(compressed, band.size)[:, : len(band.omega)] * band.high_pass
    power = smooth(spectra.real**2 + spectra.imag**2, band.bins(0.1))
    # Smoothed as a logarithm, or the strong low frequencies would leak into the estimate of the weak ones.
    power = np.exp(smooth(np.log(power + 1e-30), band.bins(0.4)))
    spectra /= np.sqrt(power + _WATER_LEVEL * power.mean(axis=1, keepdims=True))
    both = np.fft.irfft(np.stack((spectra, spectra * np.sqrt(band.expected))), band.size)
    series, slow = both[:, :, : envelopes.shape[1]] * known
    levelled = _level(series, smooth(slow**2, band.samples(0.65)), known)
    return Whitened(
        band,
        np.fft.rfft(levelled, band.size)[:, : len(band.omega)],
        known.mean(axis=1).mean() * envelopes.shape[1] / band.size,
    )


@numba.njit(cache=True, nogil=True, error_model="numpy")
def smooth(rows: np.ndarray, half: int) -> np.ndarray:
    """Two running means of `2 half + 1` values along each row, shortened at the ends."""
    count = rows.shape[1]
    out, sums = np.empty(rows.shape), np.zeros(count + 1)
    for i in range(len(rows)):
        for k in range(count):
            out[i, k] = rows[i, k]
        for _ in range(2):
            for k in range(count):
                sums[k + 1] = sums[k] + out[i, k]
            for k in range(count):
                low, high = max(k - half, 0), min(k + half + 1, count)
                out[i, k] = (sums[np.uint64(high)] - sums[np.uint64(low)]) / (high - low)
    return out


def row_medians(rows: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The middle one of each row's known values."""
    ordered = np.sort(np.where(known, rows, np.inf).astype(np.float32), axis=1)
    return ordered[np.arange(len(rows)), known.sum(axis=1) // 2].astype(float)


def _level(series: np.ndarray, power: np.ndarray, known: np.ndarray) -> np.ndarray:
    ceiling = _LOUDEST * row_medians(power, known)[:, None] + 1e-30
    return series / np.sqrt(np.maximum(power / ceiling, 1))


def _compress(envelopes: np.ndarray, taper: int) -> np.ndarray:
    """The fourth root, since an envelope's scatter grows with its level; gaps bridged, trend out, tapered."""
    known = np.isfinite(envelopes)
    rows = envelopes.astype(float)
    places = np.arange(rows.shape[1])
    for i in np.flatnonzero(~known.all(axis=1)):
        rows[i] = np.interp(places, places[known[i]], rows[i, known[i]])
    middle = row_medians(envelopes, known)[:, None]
    # Envelopes that someone has demeaned get a level back. A low-pass may also ring below zero.
    offset = np.where(middle > 0, 0, middle - 2 * rows.min(axis=1, keepdims=True))
    rows = np.sqrt(np.sqrt(np.maximum((rows + offset) / (middle + offset + 1e-300), 0.3)))
    line = places - places[-1] / 2
    rows -= (
        rows.mean(axis=1, keepdims=True) + (rows * line).sum(axis=1, keepdims=True) / (line**2).sum() * line
    )
    ramp = np.minimum((np.minimum(places, places[::-1]) + 0.5) / taper, 1)
    return rows * np.sin(np.pi / 2 * ramp) ** 2
