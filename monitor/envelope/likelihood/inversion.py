"""The kernels of `hypocentre`. `errors` holds the settings `timing_error_s`, `path_error`, `speed_error`.

Problems are solved side by side, in the columns of a `design`. For each site that holds the time's derivatives by
east, north, origin time and speed, its residual, its measured variance, the variance of the model, and its weight.
"""

import math
from typing import Any

import numpy as np

from monitor.base.kernels import helper, kernel
from monitor.base.lanes import LANES, lanes, log, maximum, minimum, padded, where, zeros

_ERROR_SCALES = 2.0 ** np.arange(-2, 2.1, 2 / 3)  # multiples of the expected model error
_SCALE_COSTS = (np.log(_ERROR_SCALES) / 0.9) ** 2  # their logarithm's deviation, before the data are seen
_FREEDOM = 8.0  # of the Student distribution of residuals, which lets a wrong clock stand apart
_TIME, _RESIDUAL, _MEASURED, _MODEL, _WEIGHT = range(3, 8)


@kernel()
def average_fits(
    fits: np.ndarray, design: np.ndarray, depths_km: np.ndarray, observed_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mean east, north and depth, depth's deviation, and the epicentre's covariance, row by row.

    Then, by site, the design at the likeliest depth and last the mean predicted time.
    """
    n_depths, n_scales = len(depths_km), len(fits)
    middle_km, spread_km = (depths_km[0] + depths_km[-1]) / 2, 0.3 * (depths_km[-1] - depths_km[0]) + 1e-9
    least, summed, best = math.inf, 0.0, 0
    for z in range(n_depths):
        off = (depths_km[z] - middle_km) / spread_km
        for n in range(n_scales):
            fits[n, 5, z] += off * off + _SCALE_COSTS[n]
            least = min(least, fits[n, 5, z])
    means, by_depth, sites = (
        zeros(np.float64, 8),
        zeros(np.float64, n_depths),
        zeros(np.float64, len(design), 8),
    )
    for z in range(n_depths):
        for n in range(n_scales):
            odds = math.exp((least - fits[n, 5, z]) / 2)
            by_depth[z] += odds
            for a in range(2):
                means[a] += odds * fits[n, a, z]
                for b in range(2):  # the reweighted fit overstates a Student distribution's curvature
                    own = fits[n, 2 + a + b, z] * ((_FREEDOM + 3) / (_FREEDOM + 1))
                    means[4 + 2 * a + b] += odds * (fits[n, a, z] * fits[n, b, z] + own)
        summed, best = summed + by_depth[z], z if by_depth[z] > by_depth[best] else best
        means[2] += by_depth[z] * depths_km[z]
    for s in lanes(8):
        means[s] /= summed
    for z in range(n_depths):
        off = depths_km[z] - means[2]
        means[3] += by_depth[z] / summed * off * off
        for i in range(len(design)):
            sites[i, 7] += by_depth[z] / summed * (observed_s[i] - design[i, _RESIDUAL, z])
    means[3] = math.sqrt(means[3])
    for a in range(4):
        means[4 + a] -= means[a >> 1] * means[a & 1]
    for i in range(len(design)):
        for a in range(7):
            sites[i, a] = design[i, a, best]
    return means, sites


@kernel()
def bootstrap_shifts_km(sites: np.ndarray, speed_error: float, dropped: np.ndarray) -> np.ndarray:
    """How far east and north the epicentre moves in each bootstrap run, in the first two rows."""
    n_sites, n_runs = dropped.shape
    design, work = zeros(np.float64, n_sites, 8, padded(n_runs)), zeros(np.float64, 6, 5, padded(n_runs))
    for run in range(n_runs):
        for i in range(n_sites):
            for a in range(7):
                design[i, a, run] = math.inf if a == _MEASURED and dropped[i, run] else sites[i, a]
    for s in lanes(n_runs):
        _solve(design, 1.0, speed_error, work, s)
    return work[4]


@kernel()
def fit_each_depth(
    table: np.ndarray,
    step_km: float,
    rows: np.ndarray,
    places_km: np.ndarray,
    levels: np.ndarray,
    observed_s: np.ndarray,
    variances_s2: np.ndarray,
    errors: tuple[float, float, float],
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Newton at each depth, then a linear fit from there for each size of model error.

    Returns the design by depth, after these by size and depth: east, north, their three covariances, and
    -2 log evidence.
    """
    n_sites, n_depths, (timing_s, path, speed) = len(rows), len(levels), errors
    width = padded(n_depths)
    fits = zeros(np.float64, len(_ERROR_SCALES), 6, width)
    design, work = zeros(np.float64, n_sites, 8, width), zeros(np.float64, 6, 5, width)
    east = north = origin = stretch = 0.0
    for z in range(n_depths):
        upper = int(levels[z])
        lower, down = min(upper + 1, table.shape[2] - 1), levels[z] - upper
        for _ in range(3 if z else 6):  # each depth starts from the one above
            east, north = east + work[4, 0, z], north + work[4, 1, z]
            origin, stretch = origin + work[4, 2, z], stretch + work[4, 3, z]
            for i in range(n_sites):
                x, y, row = east - places_km[i, 0], north - places_km[i, 1], rows[i]
                distance = math.sqrt(x * x + y * y) + 1e-9
                k = max(min(int(distance / step_km), table.shape[1] - 2), 0)
                near, far = table[row, k, upper], table[row, k + 1, upper]
                near, far = (
                    near + down * (table[row, k, lower] - near),
                    far + down * (table[row, k + 1, lower] - far),
                )
                slowness = (far - near) / step_km
                time, slope = near + slowness * (distance - k * step_km), slowness * (1 + stretch) / distance
                design[i, 0, z], design[i, 1, z], design[i, 2, z], design[i, _TIME, z] = (
                    slope * x,
                    slope * y,
                    1,
                    time,
                )
                design[i, _RESIDUAL, z] = observed_s[i] - (time * (1 + stretch) + origin)
                design[i, _MEASURED, z] = variances_s2[i]
                design[i, _MODEL, z] = timing_s * timing_s + path * time * path * time
            work[5, 0, z], work[5, 1, z], work[5, 3, z] = east, north, stretch
            for s in lanes(1):  # the depths above that share its lanes come out as they did
                for a in range(4):
                    work[4, a, s + (z & -LANES)] = 0
                _solve(design, 1.0, speed, work, s + (z & -LANES))
    for s in lanes(n_depths):
        for n in range(2 * len(_ERROR_SCALES)):  # twice at each
            size = n >> 1
            fits[size, 5, s] = _solve(design, _ERROR_SCALES[size], speed, work, s)
            fits[size, 0, s], fits[size, 1, s] = work[5, 0, s] + work[4, 0, s], work[5, 1, s] + work[4, 1, s]
            fits[size, 2, s], fits[size, 3, s], fits[size, 4, s] = work[0, 0, s], work[0, 1, s], work[1, 1, s]
    return fits, design


@helper
def _solve(
    design: np.ndarray, scale: float, speed_error: float, work: np.ndarray, s: np.ndarray
) -> np.ndarray:
    """One reweighting of the step `work[4]` from the model `work[5]`. Returns -2 log evidence before it.

    The covariance is left in the first four rows.
    """
    misfit = spread = 1.0
    for i in range(len(design)):
        variance, residual = (
            design[i, _MEASURED, s] + scale * scale * design[i, _MODEL, s],
            design[i, _RESIDUAL, s],
        )
        for a in range(4):
            residual -= design[i, a, s] * work[4, a, s]
        used, widened = (variance > 0) & (variance < math.inf), _FREEDOM * variance + residual * residual
        misfit = minimum(misfit * where(used, widened / (_FREEDOM * variance), 1), 1e300)
        spread, design[i, _WEIGHT, s] = (
            spread * where(used, variance, 1),
            where(used, (_FREEDOM + 1) / widened, 0),
        )
    for a in range(4):
        east = north = origin = speed = right = 0.0
        for i in range(len(design)):
            weighted = design[i, _WEIGHT, s] * design[i, a, s]
            east, north = east + weighted * design[i, 0, s], north + weighted * design[i, 1, s]
            origin, speed = origin + weighted * design[i, 2, s], speed + weighted * design[i, 3, s]
            right += weighted * design[i, _RESIDUAL, s]
        work[a, 0, s], work[a, 1, s], work[a, 2, s], work[a, 3, s], work[a, 4, s] = (
            east,
            north,
            origin,
            speed,
            right,
        )
    precision, stretch = 1 / (speed_error * speed_error), work[5, 3, s] + work[4, 3, s]
    # A step of 100 km is thought unlikely, which keeps stations in a line from giving an infinite one.
    work[0, 0, s] += 1e-4
    work[1, 1, s] += 1e-4
    work[2, 2, s] += 1e-9
    work[3, 3, s] += precision
    work[3, 4, s] -= work[5, 3, s] * precision
    volume = minimum(maximum(spread * eliminate(work, s), 1e-300), 1e300)
    for a in range(4):
        work[4, a, s] = work[a, 4, s]
    return (_FREEDOM + 1) * log(misfit) + stretch * stretch * precision + log(volume)


@helper
def eliminate(normal: np.ndarray, s: np.ndarray) -> Any:
    """Gauss-Jordan in place: four equations by row become the inverse and, last, the solution.

    Returns the determinant.
    """
    determinant = 1.0
    for a in range(4):
        determinant, over = determinant * normal[a, a, s], 1 / normal[a, a, s]
        normal[a, a, s] = 1
        for b in range(5):
            normal[a, b, s] *= over
        for other in range(4):
            if other != a:
                factor = normal[other, a, s]
                normal[other, a, s] = 0
                for b in range(5):
                    normal[other, b, s] -= factor * normal[a, b, s]
    return determinant
