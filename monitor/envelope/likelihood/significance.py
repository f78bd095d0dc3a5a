"""How far correlations stand above those of independent noise."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.base.kernels import kernel
from monitor.envelope.correlation import correlograms, pairs, read_pairs, to_ticks
from monitor.envelope.likelihood.whitening import Whitened
from monitor.envelope.series import smooth_power


@dataclass(frozen=True, eq=False)
class PairScores:
    """The correlograms of all pairs of some sites, in standard deviations of what noise would give."""

    rows: np.ndarray
    curves: np.ndarray
    rate_hz: float

    @classmethod
    def of(cls, rows: np.ndarray, whitened: Whitened, max_lag: int) -> "PairScores":
        """The variance is Bartlett's for independent series with these spectra."""
        band = whitened.band
        spectra = whitened.spectra * np.sqrt(band.expected)
        curves = correlograms(spectra, band.size, max_lag)
        _standardise(curves, smooth_power(spectra, band.bins(0.2)), band.size**2 * whitened.filled / 2)
        return cls(rows, curves, band.rate_hz)

    def significance(self, times_s: np.ndarray, weights: np.ndarray) -> float:
        """The score of a source without its two best stations.

        Any three or four bursts fit some source, so a few noisy stations can score high. They cannot bring
        the others with them.
        """
        first, second = pairs(len(self.rows))
        scores = read_pairs(self.curves, first, second, to_ticks(times_s, self.rate_hz))
        return _trimmed_score(scores, first, second, weights.astype(float))


@kernel(fastmath=True, error_model="numpy")
def _standardise(curves: np.ndarray, power: np.ndarray, factor: float) -> None:
    pair = 0
    for i in range(len(power)):
        for j in range(i + 1, len(power)):
            variance = 1e-30
            for k in range(power.shape[1]):
                variance += power[i, k] * power[j, k]
            scale = np.float32(math.sqrt(factor / variance))
            for lag in range(curves.shape[1]):
                curves[pair, lag] *= scale
            pair += 1


@kernel(error_model="numpy")
def _trimmed_score(scores: np.ndarray, first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> float:
    score = 0.0
    for _ in range(min(3, len(weights) - 2)):
        shares, total, variance, best = np.zeros(len(weights)), 0.0, 1e-300, 0
        for pair in range(len(scores)):
            weight = weights[first[pair]] * weights[second[pair]]
            shares[first[pair]] += weight * scores[pair]
            shares[second[pair]] += weight * scores[pair]
            total, variance = total + weight * scores[pair], variance + weight * weight
        for i in range(len(shares)):
            best = i if shares[i] > shares[best] else best
        score, weights[best] = total / math.sqrt(variance), 0
    return score
