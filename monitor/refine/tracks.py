"""Letting windows close in time sharpen each other, without smearing a source that moves or jumps."""

import numpy as np

from monitor.base.kernels import kernel
from monitor.envelope.likelihood.inversion import eliminate
from monitor.refine.relocation import moved, steps_km

_LONGEST_RUN = 12  # windows that are pooled at most
_LONGEST_GAP = 4  # steps of the window between two of a track
_LINK_KM = 25.0  # between two of a track, besides their errors
_CHANGE = 0.12  # the chance that a source gives way to another between two windows
_NEXT_KM = 20.0  # how far from the last the new one is expected
# The ways in which a run can behave: the scatter of its windows (km), its speed (km/h), and the chance of each.
_KINDS = np.array([(0.3, 0.0, 0.35), (1.5, 0.0, 0.2), (4.0, 0.0, 0.15), (0.5, 60.0, 0.2), (2.5, 60.0, 0.1)])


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
        means, spreads = _pool(
            starts_s[track],
            steps_km(origin, places[track]) / scale,
            covariances_km2[track] / scale**2,
            length_s,
        )
        places[track, :2], covariances_km2[track] = moved(origin, means * scale), spreads * scale**2
    return places, covariances_km2


def _tracks(
    starts_s: np.ndarray, places: np.ndarray, covariances_km2: np.ndarray, scales: np.ndarray, step_s: float
) -> list[list[int]]:
    """Each source follows the nearest that came just before, so that two at once make two tracks."""
    errors_km = np.sqrt(covariances_km2[:, 0, 0] + covariances_km2[:, 1, 1])
    tracks: list[list[int]] = []
    active: list[list[int]] = []
    for n, start_s in enumerate(starts_s.tolist()):
        active = [track for track in active if start_s - starts_s[track[-1]] <= _LONGEST_GAP * step_s]
        earlier = [track for track in active if starts_s[track[-1]] < start_s]
        ends = [track[-1] for track in earlier]
        distances_km = np.hypot(*steps_km(places[n], places[ends]).T)
        distances_km[distances_km > _LINK_KM * scales[n] + 2 * (errors_km[n] + errors_km[ends])] = np.inf
        if np.isfinite(distances_km).any():
            earlier[distances_km.argmin()].append(n)
        else:
            tracks.append([n])
            active.append(tracks[-1])
    return [track for track in tracks if len(track) > 1]


@kernel(error_model="numpy")
def _run(
    starts_s: np.ndarray,
    points: np.ndarray,
    covariances: np.ndarray,
    shares: np.ndarray,
    scatter: float,
    speed: float,
    out: np.ndarray,
) -> float:
    """One run of one kind. Returns its log evidence; `out` takes each source's mean and second moments."""
    count = len(points)
    normal, inverses = np.zeros((4, 5)), np.empty((count, 3))
    middle_s, cost = (starts_s[0] + starts_s[-1]) / 2, 0.0
    for k in range(count):
        a, b = covariances[k, 0, 0] / shares[k] + scatter**2, covariances[k, 0, 1] / shares[k]
        d = covariances[k, 1, 1] / shares[k] + scatter**2
        determinant = a * d - b * b
        a, b, d = d / determinant, -b / determinant, a / determinant
        inverses[k, 0], inverses[k, 1], inverses[k, 2] = a, b, d
        east, north = points[k, 0] - points[0, 0], points[k, 1] - points[0, 1]
        first, second = a * east + b * north, b * east + d * north
        # Overlapping windows share their noise, so they scatter less than C / w: its volume is that of C.
        cost += np.log(determinant * shares[k] ** 2) + east * first + north * second
        reach = speed * (starts_s[k] - middle_s) / 3600
        for p in range(2):
            left = reach if p else 1.0
            normal[2 * p, 4] += left * first
            normal[2 * p + 1, 4] += left * second
            for q in range(2):
                both = left * (reach if q else 1.0)
                normal[2 * p, 2 * q] += both * a
                normal[2 * p, 2 * q + 1] += both * b
                normal[2 * p + 1, 2 * q] += both * b
                normal[2 * p + 1, 2 * q + 1] += both * d
    normal[2, 2] += 1
    normal[3, 3] += 1
    pulls = (normal[0, 4], normal[1, 4], normal[2, 4], normal[3, 4])
    volume = eliminate(normal, _NEXT_KM**4)
    for p in range(4):
        cost -= pulls[p] * normal[p, 4]
    for k in range(count):
        reach, s2 = speed * (starts_s[k] - middle_s) / 3600, scatter**2
        east = points[0, 0] + normal[0, 4] + reach * normal[2, 4]
        north = points[0, 1] + normal[1, 4] + reach * normal[3, 4]
        ee = normal[0, 0] + reach * (2 * normal[0, 2] + reach * normal[2, 2])
        nn = normal[1, 1] + reach * (2 * normal[1, 3] + reach * normal[3, 3])
        en = normal[0, 1] + reach * (normal[0, 3] + normal[1, 2] + reach * normal[2, 3])
        # The source's own scatter is the share s² (C / w + s²)⁻¹ of what the line leaves.
        a, b, d = 1 - s2 * inverses[k, 0], -s2 * inverses[k, 1], 1 - s2 * inverses[k, 2]
        x = points[k, 0] + a * (east - points[k, 0]) + b * (north - points[k, 1])
        y = points[k, 1] + b * (east - points[k, 0]) + d * (north - points[k, 1])
        out[k, 0], out[k, 1] = x, y
        out[k, 2] = x * x + s2 * a + a * a * ee + 2 * a * b * en + b * b * nn
        out[k, 3] = x * y + s2 * b + a * b * ee + (a * d + b * b) * en + b * d * nn
        out[k, 4] = y * y + s2 * d + b * b * ee + 2 * b * d * en + d * d * nn
    return -(cost + np.log(volume)) / 2


@kernel(error_model="numpy")
def _pool(
    starts_s: np.ndarray, points: np.ndarray, covariances: np.ndarray, length_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """The forward-backward sum over all ways to cut one track into runs."""
    count = len(points)
    evidence = np.full((count, _LONGEST_RUN), -np.inf)  # by a run's first source and its length less one
    moments = np.zeros((count, _LONGEST_RUN, _LONGEST_RUN, 5))
    each, odds = np.empty((len(_KINDS), _LONGEST_RUN, 5)), np.empty(len(_KINDS))
    shares = np.empty(_LONGEST_RUN)
    for first in range(count):
        for more in range(min(_LONGEST_RUN, count - first)):
            end, best, total = first + more + 1, -np.inf, 0.0
            for k in range(more + 1):
                overlap = 0.0
                for other in range(first, end):
                    overlap += max(1 - abs(starts_s[first + k] - starts_s[other]) / length_s, 0.0)
                shares[k] = 1 / overlap
            for kind in range(len(_KINDS)):
                odds[kind] = np.log(_KINDS[kind, 2]) + _run(
                    starts_s[first:end],
                    points[first:end],
                    covariances[first:end],
                    shares,
                    _KINDS[kind, 0],
                    _KINDS[kind, 1],
                    each[kind],
                )
                best = max(best, odds[kind])
            for kind in range(len(_KINDS)):
                odds[kind] = np.exp(odds[kind] - best)
                total += odds[kind]
            evidence[first, more] = best + np.log(total * _CHANGE) + more * np.log(1 - _CHANGE)
            for kind in range(len(_KINDS)):
                for k in range(more + 1):
                    for m in range(5):
                        moments[first, more, k, m] += odds[kind] / total * each[kind, k, m]
    before, after = np.full(count + 1, -np.inf), np.full(count + 1, -np.inf)
    before[0] = after[count] = 0.0
    for first in range(count):
        last = count - 1 - first
        for more in range(min(_LONGEST_RUN, count - first)):
            end = first + more + 1
            before[end] = np.logaddexp(before[end], before[first] + evidence[first, more])
        for more in range(min(_LONGEST_RUN, count - last)):
            after[last] = np.logaddexp(after[last], evidence[last, more] + after[last + more + 1])
    sums = np.zeros((count, 5))
    for first in range(count):
        for more in range(min(_LONGEST_RUN, count - first)):
            chance = np.exp(before[first] + evidence[first, more] + after[first + more + 1] - before[count])
            for k in range(more + 1):
                for m in range(5):
                    sums[first + k, m] += chance * moments[first, more, k, m]
    means, spreads = np.empty((count, 2)), np.empty((count, 2, 2))
    for k in range(count):
        x, y = sums[k, 0], sums[k, 1]
        means[k, 0], means[k, 1] = x, y
        spreads[k, 0, 0], spreads[k, 1, 1] = sums[k, 2] - x * x, sums[k, 4] - y * y
        spreads[k, 0, 1] = spreads[k, 1, 0] = sums[k, 3] - x * y
    return means, spreads
