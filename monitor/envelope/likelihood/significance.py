"""How far correlations stand above those of independent noise."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.base.kernels import helper, kernel
from monitor.base.lanes import LANES, lanes, padded, sqrt, zeros
from monitor.envelope.correlation import TICKS, cubic_between, standardise
from monitor.envelope.fourier import fft_size, to_series, to_spectra
from monitor.envelope.likelihood.whitening import Whitened, gains_of
from monitor.envelope.series import as_columns, held_between, smooth_power


@dataclass(frozen=True, eq=False)
class PairScores:
    """The correlograms of all pairs of some sites, in standard deviations of what noise would give.

    They are columns, with lag 0 in the middle, in the order (0, 1), (0, 2), (1, 2), (0, 3) and so on. A wave that
    reaches the first of a pair later peaks at a positive lag.
    """

    rows: np.ndarray
    curves: np.ndarray
    rate_hz: float

    @classmethod
    def of(cls, rows: np.ndarray, whitened: Whitened, max_lag: int) -> "PairScores":
        """The variance is Bartlett's for independent series with these spectra."""
        band = whitened.band
        spectra = whitened.spectra * gains_of(band, whitened.spectra.shape[2])[1]
        cross = _cross_spectra(spectra, smooth_power(spectra, band.bins(0.2)), len(rows), 2 * whitened.filled)
        return cls(rows, to_series(cross, band.size, -max_lag, 2 * max_lag + 1), band.rate_hz)

    @classmethod
    def unwhitened(cls, rows: np.ndarray, series: np.ndarray, max_lag: int, rate_hz: float) -> "PairScores":
        """Plain correlation coefficients instead, of a series for each of the rows."""
        size, each = fft_size(series.shape[1] + max_lag), np.arange(len(rows))
        columns = as_columns(standardise(series).astype(np.float32), each, np.zeros(len(rows)), 1.0)
        spectra = to_spectra(np.where(np.isnan(columns), 0, columns), size, size // 2 + 1)
        cross = _cross_spectra(spectra, np.ones((1, spectra.shape[2])), len(rows), 4 / size**2)
        return cls(rows, to_series(cross, size, -max_lag, 2 * max_lag + 1), rate_hz)

    def significance(self, times_s: np.ndarray, weights: np.ndarray) -> float:
        """The score of a source without its two best stations.

        Any three or four bursts fit some source, so a few noisy stations can score high. They cannot bring
        the others with them.
        """
        return _trimmed_score(self.curves, np.rint(times_s * (self.rate_hz * TICKS)), weights.astype(float))


@kernel()
def _cross_spectra(spectra: np.ndarray, power: np.ndarray, n_sites: int, factor: float) -> np.ndarray:
    """Each times sqrt(factor / Σ of the product of the two powers). Lanes past a pair's are written over."""
    n_bins = spectra.shape[1]
    cross, pair = zeros(np.float64, 2, n_bins, padded(n_sites * (n_sites - 1) // 2 + LANES - 1)), 0
    for j in range(n_sites):
        for s in lanes(j):
            variance = 1e-30
            for k in range(len(power)):
                variance += power[k, s] * power[k, j]
            scale = sqrt(factor / variance)
            for k in range(n_bins):
                x, y, a, b = spectra[0, k, s], spectra[1, k, s], spectra[0, k, j], spectra[1, k, j]
                cross[0, k, s + pair], cross[1, k, s + pair] = (
                    (x * a + y * b) * scale,
                    (y * a - x * b) * scale,
                )
        pair += j
    return cross


@helper
def cubic_at(curves: np.ndarray, sample: int, pair: int) -> tuple[float, float, float, float]:
    """The coefficients of a pair's correlogram from this sample to the next."""
    at, one = np.uint64(sample - 1), np.uint64(1)
    before, start = np.float32(curves[at, pair]), np.float32(curves[at + one, pair])
    end, after = np.float32(curves[at + one + one, pair]), np.float32(curves[at + one + one + one, pair])
    return cubic_between(before, start, end, after)


@kernel()
def _trimmed_score(curves: np.ndarray, ticks: np.ndarray, weights: np.ndarray) -> float:
    n_sites = len(weights)
    scores, score, pair = zeros(np.float64, n_sites, n_sites), 0.0, 0
    for j in range(n_sites):
        for i in range(j):
            place = held_between(
                len(curves) // 2 + (ticks[i] - ticks[j]) / TICKS, 1.0, len(curves) - 2 - 1 / TICKS
            )
            (start, slope, square, cube), x = cubic_at(curves, int(place), pair), place - int(place)
            scores[i, j] = scores[j, i] = start + x * (slope + x * (square + x * cube))
            pair += 1
    for _ in range(min(3, n_sites - 2)):
        summed, variance, most, best = 0.0, 1e-300, -math.inf, 0
        for j in range(n_sites):
            share = 0.0
            for i in range(n_sites):
                weight = weights[i] * weights[j] * (i != j)
                share, variance = share + weight * scores[j, i], variance + weight * weight
            summed += share
            if share > most:
                most, best = share, j
        score, weights[best] = summed / math.sqrt(2 * variance), 0
    return score
