"""One subnetwork's measurements as tables by source and station, and arrival times read from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.base.kernels import kernel
from monitor.base.lanes import LANES, exp, lanes, lowest, maximum, total, where, zeros
from monitor.earth.geodesy import Site
from monitor.envelope.likelihood.beams import CHANCE_SCORE
from monitor.envelope.measurements import Measurements

_LEAST_SCORE = 1.0  # below which its time is not used, as there
# Delays that are weighed, in standard deviations of their prior; the last only fill the lanes.
_TRIALS = np.append(np.linspace(-3.5, 3.5, 43), np.full(5, 1e4))
_TAPS, _PHASES = 3, 32  # of the Lanczos interpolation: samples on each side, and steps between two samples
_OFFSETS = np.arange(_PHASES)[:, None] / _PHASES - np.arange(1 - _TAPS, _TAPS + 1)
_LANCZOS = np.sinc(_OFFSETS) * np.sinc(_OFFSETS / _TAPS)
_LANCZOS = np.pad(_LANCZOS / _LANCZOS.sum(axis=1, keepdims=True), ((0, 0), (0, LANES - 2 * _TAPS)))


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
        delays, variances, scores = _pick(
            self.scores_around(rows, predicted_s, spread_s * _TRIALS), self.strengths[rows]
        )
        variances_s2 = variances * spread_s**2 * (1 + (CHANCE_SCORE / np.maximum(scores, 0.5)) ** 2)
        return Picks(
            predicted_s + delays * spread_s, np.where(scores > _LEAST_SCORE, variances_s2, np.inf), scores
        )

    def scores_around(self, rows: np.ndarray, predicted_s: np.ndarray, lags_s: np.ndarray) -> np.ndarray:
        """The correlograms by source, station and lag from the predicted time."""
        places = (predicted_s - self.times_s[rows]) / self.lag_step_s
        return _around(self.correlograms, self.score_steps, rows, places, lags_s / self.lag_step_s)


@kernel()
def _around(
    curves: np.ndarray, steps: np.ndarray, rows: np.ndarray, places: np.ndarray, lags: np.ndarray
) -> np.ndarray:
    """Between the samples, counted from the middle one; zero beyond the ends."""
    _, n_sites, length = curves.shape
    scores, curve = zeros(np.float64, len(rows), n_sites, len(lags)), zeros(np.float64, length + LANES)
    for n in range(len(rows)):
        row = rows[n]
        for i in range(n_sites):
            for k in range(length):
                curve[k] = steps[row] * curves[row, i, k]
            for k in range(len(lags)):
                place = places[n, i] + lags[k]
                if abs(place) < length // 2 - _TAPS:
                    at = np.uint64((place + length // 2) * _PHASES + 0.5)
                    first, phase = np.int64(at // np.uint64(_PHASES)) + 1 - _TAPS, at % np.uint64(_PHASES)
                    for s in lanes(LANES):
                        scores[n, i, k] = total(_LANCZOS[phase, s] * curve[s + first])
    return scores


@kernel()
def _pick(scores: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Delays and variances in the prior's unit, and scores, from the scores at `_TRIALS`."""
    count, n_sites, n_trials = scores.shape
    out = zeros(np.float64, 3, count, n_sites)
    for n in range(count):
        for i in range(n_sites):
            peaks, bests = strengths[n, i], -np.inf
            for s in lanes(n_trials):  # the window pass found no strength in a station whose clock was wrong
                peaks = maximum(where(abs(_TRIALS[s]) < 1, scores[n, i, s], 0), peaks)
            strength = -lowest(0 - peaks)
            for s in lanes(n_trials):
                bests = maximum(strength * scores[n, i, s] - _TRIALS[s] * _TRIALS[s] / 2, bests)
            best, sums, firsts, seconds, heard = -lowest(0 - bests), 0.0, 0.0, 0.0, 0.0
            for s in lanes(n_trials):
                trial = _TRIALS[s]
                log_odds = strength * scores[n, i, s] - trial * trial / 2 - best
                odds = where(log_odds > -10, exp(log_odds), 0)
                sums, heard = sums + odds, heard + odds * scores[n, i, s]
                firsts, seconds = firsts + odds * trial, seconds + odds * trial * trial
            mean, square = total(firsts) / total(sums), total(seconds) / total(sums)
            variance = 1 / max(1 / (square - mean * mean + 1 / 400) - 1, 0.2)
            out[0, n, i], out[1, n, i], out[2, n, i] = (
                mean * (1 + variance),
                variance,
                total(heard) / total(sums),
            )
    return out
