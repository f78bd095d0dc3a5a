"""The odds of every place that scored well in the scan, when any station may show P in place of S.

A vertical sensor near a node of the S radiation records mostly P. Taken for S, its early arrival fits a place
tens of kilometres closer to it, which in a sparse network can outscore the true one.
"""

import math
from dataclasses import dataclass

import numpy as np

from monitor.base.kernels import kernel
from monitor.earth.geodesy import KM_PER_DEGREE

# The chance that a station shows P best grows with the square of the S time, since scattering robs S faster, up
# to P_CHANCE at P_RULES_S. In the real Cascadia record two of the five stations that far away do, and no nearer.
P_CHANCE, P_RULES_S = 0.45, 22.0
SCAN_WEIGHT = 0.35  # log odds for each unit of the scan's score, which knows that near stations see more
PLANE_WAVE_MARGIN = 2.0  # log odds by which a plane wave must beat a point that the stations surround
SAME_PLACE_CELLS = 1.7  # a fit reaches this far from its node, so a likelier node beyond is another place
FAR_CELLS = 3.0  # a rival beyond this is no worse for being further: it is in the 90% or it is not
_FIT_CELLS = 1.2  # what lies this near is already in the fit's own covariance
_STRAY = 1e-4  # the chance that a station's peak is neither wave, as with a wrong clock
_ORIGIN_STEPS = 4  # origin times tried to each side of the mean one
# The rivals that are kept for the refining pass: how many, how far apart, and how unlikely at most.
_MOST_RIVALS, _RIVAL_CELLS, _LEAST_LOG_ODDS = 3, 2.5, -8.0


@dataclass(frozen=True, eq=False)
class Places:
    """Nodes of the scan that are not out of the question, and their log odds against the likeliest."""

    nodes: np.ndarray
    latitudes: np.ndarray
    longitudes: np.ndarray
    log_odds: np.ndarray
    cell_km: float

    @classmethod
    def of(
        cls,
        nodes: np.ndarray,
        latitudes: np.ndarray,
        longitudes: np.ndarray,
        odds: np.ndarray,
        cell_km: float,
    ) -> "Places":
        kept = odds >= odds.max() + _LEAST_LOG_ODDS
        return cls(nodes[kept], latitudes[kept], longitudes[kept], odds[kept] - odds.max(), cell_km)

    def likeliest(self) -> int:
        """Which of them has the most probability within about a cell of it."""
        return _fullest(self._cells(self.latitudes[0], self.longitudes[0]), np.exp(self.log_odds))

    def is_elsewhere(self, index: int, latitude: float, longitude: float) -> bool:
        """Whether one of them is another place than this."""
        return math.hypot(*self._cells(latitude, longitude)[:, index]) > SAME_PLACE_CELLS

    def covariance_km2(self, latitude: float, longitude: float) -> np.ndarray:
        """What they add, east and north, to the covariance of a fit that knows only its neighbourhood.

        sum of p d dᵀ min(1, `FAR_CELLS` / |d|)²,  over nodes of probability p at offset d beyond the fit
        """
        offsets, odds = self._cells(latitude, longitude), np.exp(self.log_odds)
        cells = np.hypot(*offsets) + 1e-9
        weights = odds * np.clip(cells - _FIT_CELLS, 0, 1) * np.minimum(FAR_CELLS / cells, 1) ** 2
        return (offsets * weights) @ offsets.T * (self.cell_km**2 / odds.sum())

    def rivals(self, latitude: float, longitude: float) -> np.ndarray:
        """Rows of latitude, longitude and log odds: the best that lie apart from this place and each other."""
        found, left = [], np.ones(len(self.nodes), bool)
        for _ in range(_MOST_RIVALS):
            left &= np.hypot(*self._cells(latitude, longitude)) > _RIVAL_CELLS
            if not left.any():
                break
            best = np.where(left, self.log_odds, -np.inf).argmax()
            latitude, longitude = self.latitudes[best], self.longitudes[best]
            found.append((latitude, longitude, self.log_odds[best]))
        return np.round(found, 4).reshape(-1, 3)

    def _cells(self, latitude: float, longitude: float) -> np.ndarray:
        """East and north of a point."""
        east_deg = (self.longitudes - longitude) * math.cos(math.radians(latitude))
        return np.array([east_deg, self.latitudes - latitude]) * (KM_PER_DEGREE / self.cell_km)


@kernel(error_model="numpy", fastmath=True)
def log_likelihoods(
    scores: np.ndarray, lags: np.ndarray, leads: np.ndarray, p_chances: np.ndarray, spread: float
) -> np.ndarray:
    """For each node: ln sum over origin times t of the product over stations of

        (1 - p) L(S + t) + p L(P + t),  where L = exp(max(z, 0)² / 2), smoothed by a Gaussian.

    `scores` holds z, each station's correlogram with the beam of the others in standard deviations of noise.
    By station and node, `lags` is where S falls on it, from its middle, and `leads` how much earlier P does.
    `p_chances` holds p. `spread` is the Gaussian's, for the errors of the model and the grid. All are in samples.
    """
    n_sites, length = scores.shape
    reach = int(3 * spread) + 1
    smooth, plain, taps = np.zeros(scores.shape), np.empty(length), np.empty(2 * reach + 1)
    for k in range(len(taps)):
        taps[k] = math.exp(-0.5 * ((k - reach) / spread) ** 2)
    weights, total = np.empty(n_sites), 0.0
    for i in range(n_sites):
        top = 1e-3
        for k in range(length):
            top = max(top, scores[i, k])
        for k in range(length):
            plain[k] = math.exp((max(scores[i, k], 0) ** 2 - top * top) / 2) + _STRAY
        for k in range(length):
            for m in range(len(taps)):
                smooth[i, k] += taps[m] * plain[min(max(k + m - reach, 0), length - 1)] / (2.5 * spread)
        weights[i] = max(scores[i, length // 2], 1e-3) ** 2
        total += weights[i]
    out, products = np.empty(lags.shape[1]), np.empty(2 * _ORIGIN_STEPS + 1)
    for n in range(len(out)):
        first = length // 2 - _ORIGIN_STEPS * spread
        for i in range(n_sites):
            first -= weights[i] * lags[i, n] / total
        products[:] = 1
        for i in range(n_sites):
            for t in range(len(products)):
                s_at = first + lags[i, n] + t * spread
                s_wave, p_wave = _between(smooth[i], s_at), _between(smooth[i], s_at - leads[i, n])
                products[t] *= s_wave + p_chances[i, n] * (p_wave - s_wave)
        summed = 1e-300
        for product in products:
            summed += product
        out[n] = math.log(summed)
    return out


@kernel(error_model="numpy", fastmath=True, inline="always")
def _between(row: np.ndarray, place: float) -> float:
    place = min(max(place, 0.0), len(row) - 1.001)
    k = np.uint64(place)
    return row[k] + (place - k) * (row[k + np.uint64(1)] - row[k])


@kernel(error_model="numpy", fastmath=True)
def _fullest(cells: np.ndarray, odds: np.ndarray) -> int:
    best, most = 0, 0.0
    for n in range(len(odds)):
        if odds[n] > 0.05:  # a node far less likely than its neighbours cannot be their middle
            mass = 0.0
            for m in range(len(odds)):
                apart = (cells[0, n] - cells[0, m]) ** 2 + (cells[1, n] - cells[1, m]) ** 2
                mass += odds[m] * max(1 - apart / 8, 0) ** 3
            if mass > most:
                best, most = n, mass
    return best
