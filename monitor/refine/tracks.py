"""Letting windows close in time sharpen each other, without smearing a source that moves or jumps."""

import math
from typing import Any

import numpy as np

from monitor.base.kernels import helper, kernel
from monitor.base.lanes import LANES, exp, lanes, log, lowest, total, where, zeros
from monitor.envelope.likelihood.inversion import eliminate
from monitor.refine.relocation import moved, steps_km

_LONGEST_RUN = 12  # windows that are pooled at most
_LONGEST_GAP = 4  # steps of the window between two of a track
_LINK_KM = 25.0  # between two of a track, besides their errors
_CHANGE = 0.12  # the chance that a source gives way to another between two windows
_STAYING = math.log(1 - _CHANGE)
_NEXT_KM = 20.0  # how far from the last the new one is expected
# The ways in which a run can behave: the scatter of its windows (km), its speed (km/h), and the chance of each.
_KINDS = np.array([(0.3, 0.0, 0.35), (1.5, 0.0, 0.2), (4.0, 0.0, 0.15), (0.5, 60.0, 0.2), (2.5, 60.0, 0.1)])
_SCATTERS, _SPEEDS, _CHANCES = np.pad(_KINDS, ((0, LANES - len(_KINDS)), (0, 0))).T.copy()  # a lane each


def pool(
    starts_s: np.ndarray,
    places: np.ndarray,
    covariances_km2: np.ndarray,
    scales: np.ndarray,
    length_s: float,
    step_s: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Each epicentre and its covariance, given those before and after it. Sources come in time order.

    A track is cut into runs. In a run, window k's source lies at x = c + v t + u, with a scatter u of its own,
    and is measured with the covariance C / w, where w is the share of the window that is not counted elsewhere
    in the run. The result is the mean over all cuts and all kinds of run, each weighted by its evidence.
    """
    places, covariances_km2 = places.copy(), covariances_km2.copy()
    for track in _tracks(starts_s, places, covariances_km2, scales, step_s):
        origin, scale = places[track[:1]], scales[track].min()
        points, covariances = steps_km(origin, places[track]) / scale, covariances_km2[track] / scale**2
        sums = _pool(*_weigh_runs(starts_s[track], points, covariances, length_s))
        means = sums[:, :2]
        spreads = sums[:, [[2, 3], [3, 4]]] - means[:, :, None] * means[:, None]
        places[track, :2], covariances_km2[track] = moved(origin, means * scale), spreads * scale**2
    return places, covariances_km2


def _tracks(
    starts_s: np.ndarray, places: np.ndarray, covariances_km2: np.ndarray, scales: np.ndarray, step_s: float
) -> list[list[int]]:
    """Each source follows the nearest that came just before, so that two at once make two tracks."""
    errors_km = np.sqrt(covariances_km2[:, 0, 0] + covariances_km2[:, 1, 1])
    firsts = starts_s.searchsorted(starts_s - _LONGEST_GAP * step_s)
    # How far each source lies from those before it, the last first; infinite if it cannot follow them.
    before = np.arange(len(places))[:, None] - np.arange((np.arange(len(places)) - firsts).max(initial=0) + 1)
    before = np.maximum(before, 0)
    distances_km = np.linalg.norm(steps_km(places[:, None], places[before]), axis=2)
    far = distances_km > _LINK_KM * scales[:, None] + 2 * (errors_km[:, None] + errors_km[before])
    distances_km[far | (starts_s[before] >= starts_s[:, None])] = np.inf
    tracks: list[list[int]] = []
    active: list[list[int]] = []
    for n, (first, apart_km) in enumerate(zip(firsts.tolist(), distances_km.tolist(), strict=True)):
        active = [track for track in active if track[-1] >= first]
        ends_km = [apart_km[n - track[-1]] for track in active]
        if (least_km := min(ends_km, default=math.inf)) < math.inf:
            active[ends_km.index(least_km)].append(n)
        else:
            tracks.append([n])
            active.append(tracks[-1])
    return [track for track in tracks if len(track) > 1]


@kernel()
def _weigh_runs(
    starts_s: np.ndarray, points: np.ndarray, covariances: np.ndarray, length_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """By a run's first source and its length less one: its log evidence, and each source's first two moments."""
    count = len(points)
    evidence = zeros(np.float64, count, _LONGEST_RUN)
    moments = zeros(np.float64, count, _LONGEST_RUN, _LONGEST_RUN, 5)
    normal, parts = zeros(np.float64, 4, 5, LANES), zeros(np.float64, _LONGEST_RUN, 4, LANES)
    for s in lanes(LANES):
        for first in range(count):
            for more in range(min(_LONGEST_RUN, count - first)):
                cost = _fit_run(starts_s, points, covariances, length_s, first, more + 1, normal, parts, s)
                least = lowest(where(_CHANCES[s] > 0, cost, math.inf))
                odds = _CHANCES[s] * exp((least - cost) / 2)
                evidence[first, more] = math.log(total(odds) * _CHANGE) + more * _STAYING - least / 2
                for k in range(more + 1):
                    each = _moments(points, first, k, normal, parts, s)
                    for m in range(5):
                        moments[first, more, k, m] = total(odds * each[m]) / total(odds)
    return evidence, moments


@helper
def _fit_run(
    starts_s: np.ndarray,
    points: np.ndarray,
    covariances: np.ndarray,
    length_s: float,
    first: int,
    count: int,
    normal: np.ndarray,
    parts: np.ndarray,
    s: np.ndarray,
) -> Any:
    """One run, of a kind in each lane. Returns -2 log evidence, and leaves the line and its covariance in `normal`.

    `parts` takes each source's inverse covariance, and how far a line of unit speed has come at its time.
    """
    middle_s, s2, cost = (starts_s[first] + starts_s[first + count - 1]) / 2, _SCATTERS[s] * _SCATTERS[s], 0.0
    for p in range(4):
        for q in range(5):
            normal[p, q, s] = 1.0 if p == q and p > 1 else 0.0
    for k in range(count):
        n, overlap = first + k, 0.0
        for other in range(first, first + count):
            overlap += max(1 - abs(starts_s[n] - starts_s[other]) / length_s, 0.0)
        xx, yy = covariances[n, 0, 0] * overlap + s2, covariances[n, 1, 1] * overlap + s2
        xy, reach = covariances[n, 0, 1] * overlap, _SPEEDS[s] * (starts_s[n] - middle_s) / 3600
        determinant = xx * yy - xy * xy
        a, b, d = yy / determinant, -xy / determinant, xx / determinant
        parts[k, 0, s], parts[k, 1, s], parts[k, 2, s], parts[k, 3, s] = a, b, d, reach
        east, north = points[n, 0] - points[first, 0], points[n, 1] - points[first, 1]
        pulls = a * east + b * north, b * east + d * north
        # Overlapping windows share their noise, so they scatter less than C / w: its volume is that of C.
        cost += log(determinant / (overlap * overlap)) + east * pulls[0] + north * pulls[1]
        for p in range(4):
            left = reach if p > 1 else 1.0
            normal[p, 4, s] += left * pulls[p & 1]
            for q in range(4):
                normal[p, q, s] += left * (reach if q > 1 else 1.0) * parts[k, (p & 1) + (q & 1), s]
    right = normal[0, 4, s], normal[1, 4, s], normal[2, 4, s], normal[3, 4, s]
    cost += log(_NEXT_KM**4 * eliminate(normal, s))
    for p in range(4):
        cost -= right[p] * normal[p, 4, s]
    return cost


@helper
def _moments(
    points: np.ndarray, first: int, k: int, normal: np.ndarray, parts: np.ndarray, s: np.ndarray
) -> Any:
    """The mean and the second moments of one source of a fitted run."""
    x, y, reach, s2 = points[first + k, 0], points[first + k, 1], parts[k, 3, s], _SCATTERS[s] * _SCATTERS[s]
    east = points[first, 0] + normal[0, 4, s] + reach * normal[2, 4, s] - x
    north = points[first, 1] + normal[1, 4, s] + reach * normal[3, 4, s] - y
    xx = normal[0, 0, s] + reach * (2 * normal[0, 2, s] + reach * normal[2, 2, s])
    yy = normal[1, 1, s] + reach * (2 * normal[1, 3, s] + reach * normal[3, 3, s])
    xy = normal[0, 1, s] + reach * (normal[0, 3, s] + normal[1, 2, s] + reach * normal[2, 3, s])
    # The source's own scatter is the share s² (C / w + s²)⁻¹ of what the line leaves.
    a, b, d = 1 - s2 * parts[k, 0, s], 0 - s2 * parts[k, 1, s], 1 - s2 * parts[k, 2, s]
    u, v = x + a * east + b * north, y + b * east + d * north
    return (
        u,
        v,
        u * u + s2 * a + a * a * xx + 2 * a * b * xy + b * b * yy,
        u * v + s2 * b + a * b * xx + (a * d + b * b) * xy + b * d * yy,
        v * v + s2 * d + b * b * xx + 2 * b * d * xy + d * d * yy,
    )


def _pool(evidence: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Each source's moments, by the forward-backward sum over all ways to cut one track into runs."""
    count, lengths = len(evidence), np.arange(_LONGEST_RUN)
    before, after = np.full((2, count + _LONGEST_RUN + 1), -np.inf)
    before[0] = after[count] = 0.0
    for first, last in enumerate(range(count - 1, -1, -1)):
        ends = slice(first + 1, first + 1 + _LONGEST_RUN)
        before[ends] = np.logaddexp(before[ends], before[first] + evidence[first])
        after[last] = np.logaddexp.reduce(evidence[last] + after[last + 1 : last + 1 + _LONGEST_RUN])
    members = np.arange(count)[:, None] + lengths
    chances = np.exp(before[:count, None] + evidence + after[members + 1] - before[count])
    sums = np.zeros((count + _LONGEST_RUN, 5))
    np.add.at(sums, members, np.einsum("fl,flkm->fkm", chances, moments))
    return sums[:count]
