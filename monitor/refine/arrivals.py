"""One subnetwork's measurements as tables by source and station, and arrival times read from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.base.kernels import kernel
from monitor.earth.geodesy import Site
from monitor.envelope.measurements import Measurements

_LEAST_SCORE = 1.0  # below which its time is not used, as there
_CHANCE_SCORE = 2.5  # a station that scores this may owe half of it to chance, so its variance is doubled
_TRIALS = np.linspace(-3.5, 3.5, 43)  # delays that are weighed, in standard deviations of their prior
_TAPS, _PHASES = 3, 32  # of the Lanczos interpolation: samples on each side, and steps between two samples
_OFFSETS = np.arange(_PHASES)[:, None] / _PHASES - np.arange(1 - _TAPS, _TAPS + 1)
_LANCZOS = np.sinc(_OFFSETS) * np.sinc(_OFFSETS / _TAPS)
_LANCZOS /= _LANCZOS.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Picks:
    """By trial source and station."""

    times_s: np.ndarray
    variances_s2: np.ndarray  # infinite where the station says nothing
    scores: np.ndarray  # its coherence with the others at that time, in standard deviations of noise


class MeasurementTable:
    """A row a source and a column a station. A station that a source lacks has a correlogram of zeros."""

    def __init__(self, measurements: Sequence[Measurements]) -> None:
        latest = {site.name: site for one in measurements for site in one.sites}
        self.sites: tuple[Site, ...] = tuple(latest[name] for name in sorted(latest))
        column = {site.name: n for n, site in enumerate(self.sites)}
        shape = len(measurements), len(self.sites)
        self.lag_step_s = measurements[0].lag_step_s
        self.correlograms = np.zeros((*shape, measurements[0].correlograms.shape[1]), np.int8)
        self.score_steps = np.array([one.score_step for one in measurements])
        self.present = np.zeros(shape, bool)
        self.times_s, self.strengths = np.zeros(shape), np.zeros(shape)
        self.energies = np.full(shape, np.nan)
        for row, one in enumerate(measurements):
            at = row, np.array([column[site.name] for site in one.sites])
            self.present[at], self.correlograms[at] = True, one.correlograms
            self.times_s[at], self.strengths[at], self.energies[at] = one.times_s, one.strengths, one.energies

    def pick(self, rows: np.ndarray, predicted_s: np.ndarray, spread_s: float) -> Picks:
        """Read each station's time near the predicted one.

        A delay τ has the probability exp(λ z(τ)) N(τ; 0, spread²), for a correlogram z and a strength λ. The
        pick is the Gaussian that, times the same prior, has that probability's mean and variance.
        """
        delays_s, variances_s2, scores = _pick(
            self.correlograms,
            self.score_steps,
            self.strengths,
            rows,
            (predicted_s - self.times_s[rows]) / self.lag_step_s,
            spread_s / self.lag_step_s,
        )
        variances_s2 = np.where(scores > _LEAST_SCORE, variances_s2 * self.lag_step_s**2, np.inf)
        return Picks(predicted_s + delays_s * self.lag_step_s, variances_s2, scores)

    def scores_around(self, rows: np.ndarray, predicted_s: np.ndarray, lags_s: np.ndarray) -> np.ndarray:
        """The correlograms by source, station and lag from the predicted time."""
        places = (predicted_s - self.times_s[rows]) / self.lag_step_s
        return _around(self.correlograms, self.score_steps, rows, places, lags_s / self.lag_step_s)


@kernel()
def _read(curve: np.ndarray, place: float) -> float:
    """Between the samples, counted from the middle one; zero beyond the ends."""
    if not abs(place) < len(curve) // 2 - _TAPS:
        return 0.0
    steps = int((place + len(curve) // 2) * _PHASES + 0.5)
    first, phase, total = steps // _PHASES + 1 - _TAPS, steps % _PHASES, 0.0
    for tap in range(2 * _TAPS):
        total += _LANCZOS[phase, tap] * curve[first + tap]
    return total


@kernel()
def _around(
    curves: np.ndarray, steps: np.ndarray, rows: np.ndarray, places: np.ndarray, lags: np.ndarray
) -> np.ndarray:
    scores = np.empty((len(rows), places.shape[1], len(lags)), np.float32)
    for n in range(len(rows)):
        for i in range(places.shape[1]):
            curve = curves[rows[n], i]
            for k in range(len(lags)):
                scores[n, i, k] = steps[rows[n]] * _read(curve, places[n, i] + lags[k])
    return scores


@kernel()
def _pick(
    curves: np.ndarray,
    steps: np.ndarray,
    strengths: np.ndarray,
    rows: np.ndarray,
    places: np.ndarray,
    spread: float,
) -> np.ndarray:
    """Delays, variances and scores, in samples."""
    out, scores = np.zeros((3, places.shape[0], places.shape[1])), np.empty(len(_TRIALS))
    for n in range(len(rows)):
        for i in range(places.shape[1]):
            curve, peak = curves[rows[n], i], 0.0
            for k in range(len(_TRIALS)):
                scores[k] = steps[rows[n]] * _read(curve, places[n, i] + spread * _TRIALS[k])
                if abs(_TRIALS[k]) < 1:
                    peak = max(peak, scores[k])
            # The window pass found no strength in a station whose clock was wrong.
            strength, best = max(strengths[rows[n], i], peak), -math.inf
            for k in range(len(_TRIALS)):
                best = max(best, strength * scores[k] - _TRIALS[k] ** 2 / 2)
            total = mean = square = score = 0.0
            for k in range(len(_TRIALS)):
                log_odds = strength * scores[k] - _TRIALS[k] ** 2 / 2 - best
                if log_odds > -10:
                    odds = math.exp(log_odds)
                    total, score = total + odds, score + odds * scores[k]
                    mean, square = mean + odds * _TRIALS[k], square + odds * _TRIALS[k] ** 2
            mean, score = mean / total, score / total
            variance = 1 / max(1 / (square / total - mean * mean + 1 / 400) - 1, 0.2)
            out[0, n, i] = spread * mean * (1 + variance)
            out[1, n, i] = spread * spread * variance * (1 + (_CHANCE_SCORE / max(score, 0.5)) ** 2)
            out[2, n, i] = score
    return out
