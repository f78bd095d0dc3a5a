"""The kernels of `hypocentre`. `errors` holds the settings `timing_error_s`, `path_error`, `speed_error`."""

import math

import numpy as np

from monitor.base.kernels import kernel

_ERROR_SCALES = 2.0 ** np.arange(-2, 2.1, 2 / 3)  # multiples of the expected model error
_ERROR_SPREAD = 0.9  # the standard deviation of their logarithm, before the data are seen
_FREEDOM = 8.0  # of the Student distribution of residuals, which lets a wrong clock stand apart


@kernel(error_model="numpy")
def average_fits(fits: np.ndarray, depths_km: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mean east, north and depth, and depth's deviation; the epicentre's covariance; each depth's chance."""
    middle_km, spread_km = (depths_km[0] + depths_km[-1]) / 2, 0.3 * (depths_km[-1] - depths_km[0]) + 1e-9
    costs, least = np.empty(fits.shape[:2]), math.inf
    for z in range(len(fits)):
        for s in range(fits.shape[1]):
            priors = ((depths_km[z] - middle_km) / spread_km) ** 2 + (
                math.log(_ERROR_SCALES[s]) / _ERROR_SPREAD
            ) ** 2
            costs[z, s] = fits[z, s, 5] + priors
            least = min(least, costs[z, s])
    means, covariance, by_depth, total = np.zeros(4), np.zeros((2, 2)), np.zeros(len(fits)), 0.0
    for z in range(len(fits)):
        for s in range(fits.shape[1]):
            total += math.exp((least - costs[z, s]) / 2)
    for z in range(len(fits)):
        for s in range(fits.shape[1]):
            chance, fit = math.exp((least - costs[z, s]) / 2) / total, fits[z, s]
            by_depth[z] += chance
            means[2] += chance * depths_km[z]
            for a in range(2):
                means[a] += chance * fit[a]
                for b in range(2):  # the reweighted fit overstates a Student distribution's curvature
                    covariance[a, b] += chance * (
                        fit[a] * fit[b] + fit[2 + a + b] * (_FREEDOM + 3) / (_FREEDOM + 1)
                    )
    for z in range(len(fits)):
        means[3] += by_depth[z] * (depths_km[z] - means[2]) ** 2
    means[3] = math.sqrt(means[3])
    for a in range(2):
        for b in range(2):
            covariance[a, b] -= means[a] * means[b]
    return means, covariance, by_depth


@kernel(error_model="numpy")
def bootstrap_shifts_km(
    design: np.ndarray, variances_s2: np.ndarray, errors: np.ndarray, dropped: np.ndarray
) -> np.ndarray:
    """How far east and north the epicentre moves in each bootstrap run."""
    shifts, normal = np.empty((2, dropped.shape[1])), np.empty((4, 5))
    kept_s2, model_s2 = np.empty(len(design)), np.empty(len(design))
    for run in range(dropped.shape[1]):
        for i in range(len(design)):
            kept_s2[i] = math.inf if dropped[i, run] else variances_s2[i]
            model_s2[i] = errors[0] ** 2 + (errors[1] * design[i, 3]) ** 2
        step = np.zeros(4)
        _solve(design, kept_s2, model_s2, 1.0, np.zeros(4), errors[2], normal, step)
        shifts[0, run], shifts[1, run] = step[0], step[1]
    return shifts


@kernel(error_model="numpy")
def fit_each_depth(
    table: np.ndarray,
    step_km: float,
    rows: np.ndarray,
    places_km: np.ndarray,
    levels: np.ndarray,
    observed_s: np.ndarray,
    variances_s2: np.ndarray,
    errors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss-Newton at each depth, then a linear fit from there for each size of model error.

    By depth and size: east, north, their three covariances, and -2 log evidence. By depth: the predicted
    times and the design.
    """
    n_sites = len(rows)
    fits = np.empty((len(levels), len(_ERROR_SCALES), 6))
    predicted_s, designs = np.empty((len(levels), n_sites)), np.empty((len(levels), n_sites, 5))
    model, step, normal = np.zeros(4), np.zeros(4), np.empty((4, 5))
    model_s2 = np.empty(n_sites)
    for z in range(len(levels)):
        design, upper = designs[z], int(levels[z])
        lower, down = min(upper + 1, table.shape[2] - 1), levels[z] - upper
        for _ in range(3 if z else 6):  # each depth starts from the one above
            for a in range(4):
                model[a] += step[a]
            for i in range(n_sites):
                east, north = model[0] - places_km[i, 0], model[1] - places_km[i, 1]
                distance = math.sqrt(east * east + north * north) + 1e-9
                k, site = max(min(int(distance / step_km), table.shape[1] - 2), 0), table[rows[i]]
                near = site[k, upper] + down * (site[k, lower] - site[k, upper])
                slowness = (
                    site[k + 1, upper] + down * (site[k + 1, lower] - site[k + 1, upper]) - near
                ) / step_km
                time = near + slowness * (distance - k * step_km)
                predicted_s[z, i] = time * (1 + model[3]) + model[2]
                slope = slowness * (1 + model[3]) / distance
                design[i, 0], design[i, 1], design[i, 2], design[i, 3] = slope * east, slope * north, 1, time
                design[i, 4] = observed_s[i] - predicted_s[z, i]
                model_s2[i] = errors[0] ** 2 + (errors[1] * time) ** 2
            step[:] = 0
            _solve(design, variances_s2, model_s2, 1.0, model, errors[2], normal, step)
        for s in range(len(_ERROR_SCALES)):
            for _ in range(2):
                cost = _solve(
                    design, variances_s2, model_s2, _ERROR_SCALES[s], model, errors[2], normal, step
                )
            fit = fits[z, s]
            fit[0], fit[1], fit[5] = model[0] + step[0], model[1] + step[1], cost
            fit[2], fit[3], fit[4] = normal[0, 0], normal[0, 1], normal[1, 1]
        step[:] = 0
    return fits, predicted_s, designs


@kernel(error_model="numpy")
def _solve(
    design: np.ndarray,
    variances_s2: np.ndarray,
    model_s2: np.ndarray,
    scale: float,
    model: np.ndarray,
    speed_error: float,
    normal: np.ndarray,
    step: np.ndarray,
) -> float:
    """One reweighting of `step`. Leaves the covariance in `normal`; returns -2 log evidence before it."""
    normal[:] = 0
    misfit = spread = volume = 1.0
    for i in range(len(design)):
        if variances_s2[i] < math.inf:
            variance, residual = variances_s2[i] + scale * scale * model_s2[i], design[i, 4]
            for a in range(4):
                residual -= design[i, a] * step[a]
            tail = 1 + residual * residual / (_FREEDOM * variance)
            misfit, spread = min(misfit * tail, 1e300), spread * variance
            weight = (_FREEDOM + 1) / (_FREEDOM * variance * tail)
            for a in range(4):
                for b in range(5):
                    normal[a, b] += weight * design[i, a] * design[i, b]
    cost = (_FREEDOM + 1) * math.log(misfit) + ((model[3] + step[3]) / speed_error) ** 2
    # A step of 100 km is thought unlikely, which keeps stations in a line from giving an infinite one.
    normal[0, 0] += 1e-4
    normal[1, 1] += 1e-4
    normal[2, 2] += 1e-9
    normal[3, 3] += 1 / speed_error**2
    normal[3, 4] -= model[3] / speed_error**2
    volume = eliminate(normal, volume)
    for a in range(4):
        step[a] = normal[a, 4]
    return cost + math.log(min(max(spread * volume, 1e-300), 1e300))


@kernel(error_model="numpy", inline="always")
def eliminate(normal: np.ndarray, volume: float) -> float:
    """Gauss-Jordan in place: four equations by row become the inverse and, last, the solution.

    Returns `volume` times the determinant.
    """
    for a in range(4):
        pivot = normal[a, a]
        volume *= pivot
        normal[a, a] = 1
        for b in range(5):
            normal[a, b] /= pivot
        for other in range(4):
            if other != a:
                factor = normal[other, a]
                normal[other, a] = 0
                for b in range(5):
                    normal[other, b] -= factor * normal[a, b]
    return volume
