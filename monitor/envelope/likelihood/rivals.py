"""The odds of every place that scored well in the scan, when any station may show P in place of S.

A vertical sensor near a node of the S radiation records mostly P. Taken for S, its early arrival fits a place
tens of kilometres closer to it, which in a sparse network can outscore the true one.
"""

import math
from dataclasses import dataclass

import numpy as np

from monitor.base.kernels import helper, kernel
from monitor.base.lanes import WIDE, exp, lanes, maximum, total, zeros
from monitor.earth.geodesy import KM_PER_DEGREE
from monitor.envelope.correlation import TICKS
from monitor.envelope.likelihood.earthquakes import S_MINUS_P_SHARE
from monitor.envelope.series import held_between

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
    table: np.ndarray  # rows of their latitudes, longitudes and log odds
    cell_km: float

    @classmethod
    def of(
        cls,
        nodes: np.ndarray,
        odds: np.ndarray,
        latitudes: np.ndarray,
        longitudes: np.ndarray,
        cell_km: float,
    ) -> "Places":
        """From the log odds of some nodes, and the positions of all."""
        odds = odds - odds.max()
        kept = odds >= _LEAST_LOG_ODDS
        nodes = nodes[kept]
        return cls(nodes, np.array((latitudes[nodes], longitudes[nodes], odds[kept])), cell_km)

    def likeliest(self) -> int:
        """Which of them has the most probability within about a cell of it."""
        return _fullest(self.table, self.cell_km)

    def is_elsewhere(self, index: int, latitude: float, longitude: float) -> bool:
        """Whether one of them is another place than this."""
        squeeze = math.cos(math.radians(latitude))
        return (
            math.hypot(*_cells(self.table, index, latitude, longitude, squeeze, self.cell_km))
            > SAME_PLACE_CELLS
        )

    def doubts(self, latitude: float, longitude: float) -> tuple[np.ndarray, np.ndarray]:
        """What they add, east and north, to the covariance of a fit here that knows only its neighbourhood:

        sum of p d dᵀ min(1, `FAR_CELLS` / |d|)²,  over nodes of probability p at offset d beyond the fit.

        And rows of latitude, longitude and log odds: the best that lie apart from this place and each other.
        """
        covariance_km2, found, count = _doubts(self.table, latitude, longitude, self.cell_km, FAR_CELLS)
        return covariance_km2, found[:count].round(4)


@helper
def _cells(
    table: np.ndarray, n: int, latitude: float, longitude: float, squeeze: float, cell_km: float
) -> tuple[float, float]:
    """How far east and north of a point a place is."""
    per_degree = KM_PER_DEGREE / cell_km
    return (table[1, n] - longitude) * squeeze * per_degree, (table[0, n] - latitude) * per_degree


@kernel()
def _fullest(table: np.ndarray, cell_km: float) -> int:
    count = table.shape[1]
    odds, squeeze, best, most = zeros(np.float64, count), math.cos(math.radians(table[0, 0])), 0, 0.0
    for n in range(count):
        odds[n] = math.exp(table[2, n])
    for n in range(count):
        mass = 0.0
        for m in range(
            count if odds[n] > 0.05 else 0
        ):  # one far less likely than its neighbours is not their middle
            east, north = _cells(table, m, table[0, n], table[1, n], squeeze, cell_km)
            near = max(1 - (east * east + north * north) / 8, 0.0)
            mass += odds[m] * near * near * near
        if mass > most:
            best, most = n, mass
    return best


@kernel()
def _doubts(
    table: np.ndarray, latitude: float, longitude: float, cell_km: float, far_cells: float
) -> tuple[np.ndarray, np.ndarray, int]:
    count = table.shape[1]
    covariance, found, near = (
        zeros(np.float64, 2, 2),
        zeros(np.float64, _MOST_RIVALS, 3),
        zeros(np.bool_, count),
    )
    easts = both = norths = summed = 0.0
    n_found = 0
    for turn in range(_MOST_RIVALS):
        squeeze, best = math.cos(math.radians(latitude)), -1
        for n in range(count):
            east, north = _cells(table, n, latitude, longitude, squeeze, cell_km)
            cells = math.sqrt(east * east + north * north) + 1e-9
            near[n] |= cells <= _RIVAL_CELLS
            if not near[n] and (best < 0 or table[2, n] > table[2, best]):
                best = n
            if turn == 0:
                odds, shrunk = math.exp(table[2, n]), min(far_cells / cells, 1.0) * cell_km
                weight, summed = (
                    odds * min(max(cells - _FIT_CELLS, 0.0), 1.0) * shrunk * shrunk,
                    summed + odds,
                )
                easts, both, norths = (
                    easts + weight * east * east,
                    both + weight * east * north,
                    norths + weight * north * north,
                )
        if best >= 0:
            latitude, longitude, n_found = table[0, best], table[1, best], turn + 1
            found[turn, 0], found[turn, 1], found[turn, 2] = latitude, longitude, table[2, best]
    covariance[0, 0], covariance[1, 1] = easts / summed, norths / summed
    covariance[0, 1] = covariance[1, 0] = both / summed
    return covariance, found, n_found


@kernel()
def smoothed_likelihoods(scores: np.ndarray, spread: float) -> np.ndarray:
    """L = exp(max(z, 0)² / 2) over its peak, smoothed by a Gaussian of `spread` samples.

    The columns of `scores` hold z: each station's correlogram with the beam of the others.
    """
    (length, width), reach = scores.shape, int(3 * spread) + 1
    plain, smooth = zeros(np.float64, length, width), zeros(np.float64, length, width)
    for s in lanes(width):
        top = 1e-3
        for k in range(length):
            top = maximum(scores[k, s], top)
        for k in range(length):
            score = maximum(scores[k, s], 0)
            plain[k, s] = exp((score * score - top * top) / 2) + _STRAY
    for m in range(-reach, reach + 1):
        tap = math.exp(-0.5 * m * m / (spread * spread)) / (2.5 * spread)
        for k in range(length):
            for s in lanes(width):
                smooth[k, s] += tap * plain[min(max(k + m, 0), length - 1), s]
    return smooth


@kernel()
def log_likelihoods(
    smooth: np.ndarray,
    weights: np.ndarray,
    measured: np.ndarray,
    ticks: np.ndarray,
    rows: np.ndarray,
    nodes: np.ndarray,
    spread: float,
    p_chance: float,
    p_rules: float,
) -> np.ndarray:
    """For each node: ln sum over origin times t of the product over stations of (1 - p) L(S + t) + p L(P + t).

    L is `smooth`, whose middle is at the `measured` times, and p grows to `p_chance` at `p_rules`. The origin times
    lie `spread` apart, around the mean with these `weights`. Times are in samples, and `ticks` by site and node.
    """
    n_sites, length, margin = len(rows), len(smooth), int(2 * _ORIGIN_STEPS * spread) + 2
    # A row of the table holds L at the whole samples before each origin time, so that all are read at once.
    wholes, parts, used = zeros(np.int32, WIDE), zeros(np.float32, WIDE), zeros(np.float32, WIDE)
    for t in range(2 * _ORIGIN_STEPS + 1):
        wholes[t], parts[t], used[t] = int(t * spread), t * spread - int(t * spread), 1
    last = length + margin - 1
    table, line = zeros(np.float32, n_sites, last + 3, WIDE), zeros(np.float32, last + margin + 3)
    out = zeros(np.float64, len(nodes))
    for s in lanes(WIDE, WIDE):
        for i in range(n_sites):
            for k in range(len(line)):
                line[k] = smooth[min(max(k - margin, 0), length - 1), i]
            for k in range(last + 3):
                table[i, k, s] = line[wholes[s] + k]
        for n in range(len(nodes)):
            node, first = nodes[n], length // 2 - _ORIGIN_STEPS * spread + margin
            for i in range(n_sites):
                first -= weights[i] * (ticks[rows[i], node] / TICKS - measured[i])
            products, scale = used[s], 1.0
            for i in range(n_sites):
                time = ticks[rows[i], node] / TICKS
                far, s_at = min(time * (1 / p_rules), 1.0), first + time - measured[i]
                s_wave = _between(table, i, s_at, parts[s], s)
                p_wave = _between(table, i, s_at - time * S_MINUS_P_SHARE, parts[s], s)
                products *= s_wave + p_chance * far * far * (p_wave - s_wave)
                if i & 3 == 3:  # before single precision runs out
                    summed = total(products)
                    products, scale = products * (1 / summed), scale * summed
            out[n] = math.log(1e-300 + scale * total(products))
    return out


@helper
def _between(table: np.ndarray, i: int, place: float, parts: np.ndarray, s: np.ndarray) -> np.ndarray:
    place = held_between(place, 0.0, table.shape[1] - 3.0)
    k = int(place)
    share, here, after = parts + (place - k), table[i, k, s], table[i, k + 1, s]
    return here + share * (after - here) + maximum(share - 1, 0) * (table[i, k + 2, s] - after - after + here)
