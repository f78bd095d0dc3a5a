"""The probability of a source's position, given arrival times whose model errors are of unknown size.

Origin time and a factor on all travel times are solved for with the epicentre. Depth and the size of the
stations' unmodelled delays are summed over, each value weighted by its evidence, so the ellipse widens
where depth trades off against the epicentre and where the residuals are large.
"""

import math
from dataclasses import dataclass

import numba
import numpy as np

from monitor.earth.geodesy import EARTH_RADIUS_KM
from monitor.envelope.alignment import Arrivals
from monitor.envelope.bootstrap import median
from monitor.envelope.grid import TravelTimes
from monitor.envelope.settings import LocatorSettings

_ERROR_SCALES = 2.0 ** np.arange(-2, 2.1, 2 / 3)  # multiples of the expected model error
_ERROR_SPREAD = 0.9  # the standard deviation of their logarithm, before the data are seen
_FREEDOM = 8.0  # of the Student distribution of residuals, which lets a wrong clock stand apart
_LEAST_SCORE = 1.0
_ELLIPSE90 = math.sqrt(2 * math.log(10))


@dataclass(frozen=True, eq=False)
class Hypocentre:
    """The mean and spread of that probability."""

    latitude: float
    longitude: float  # not wrapped
    depth_km: float
    depth_error_km: float
    covariance_km2: np.ndarray  # east and north
    times_s: np.ndarray  # predicted, on the clock of the arrivals
    travel_times_s: np.ndarray
    error_scale: float  # the model errors found, over those expected
    design: np.ndarray  # weighted derivatives by east, north, origin time and speed, and the residual

    def ellipse(self) -> tuple[float, float, float]:
        """Semi-axes (km) of the ellipse that holds 90%, and the azimuth (degrees) of the longer."""
        (east, both), (_, north) = self.covariance_km2.tolist()
        mean, swing = (east + north) / 2, math.hypot((north - east) / 2, both)
        major, minor = (_ELLIPSE90 * math.sqrt(max(mean + sign * swing, 0)) for sign in (1, -1))
        return major, minor, math.degrees(math.atan2(2 * both, north - east) / 2) % 180

    def bootstrap_error_km(self, dropped: np.ndarray, speed_error: float) -> float:
        """The paper's error with stations left out in place of pairs; `dropped` is by station and run."""
        normal = np.einsum("ir,ia,ib->rab", 1.0 - dropped, self.design[:, :4], self.design)
        prior = np.diag([1e-4, 1e-4, 1e-9, speed_error**-2])
        shifts_km = np.linalg.solve(normal[:, :, :4] + prior, normal[:, :, 4:])[:, :2, 0].T
        return float(median(np.hypot(*(shifts_km - median(shifts_km)[:, None]))))


def radius90_km(semi_major_km: float, semi_minor_km: float) -> float:
    """The circle that holds as much of a normal distribution as its 90% ellipse does, to 1%."""
    return semi_major_km * (0.7665 + 0.2335 * (semi_minor_km / max(semi_major_km, 1e-12)) ** 2.75)


def locate_arrivals(
    arrivals: Arrivals,
    times: TravelTimes,
    rows: np.ndarray,
    start: tuple[float, float],
    depths_km: np.ndarray,
    settings: LocatorSettings,
) -> Hypocentre:
    """Search from the epicentre `start`, at these depths, of which the middle ones are the likelier."""
    latitude, longitude = start
    levels = np.interp(depths_km, times.depths_km, np.arange(len(times.depths_km)))
    variances_s2 = np.where(arrivals.scores > _LEAST_SCORE, arrivals.variances_s2, np.inf)
    errors = np.array([settings.timing_error_s, settings.path_error, settings.speed_error])
    places_km = times.places_km(rows, latitude, longitude)
    fits, predicted_s, designs = _fit(
        times.table, times.step_km, rows, places_km, levels, arrivals.times_s, variances_s2, errors
    )
    span_km = max(depths_km[-1] - depths_km[0], 1e-9)
    depth_prior = ((depths_km - (depths_km[0] + depths_km[-1]) / 2) / (0.3 * span_km)) ** 2
    cost = fits[:, :, 5] + depth_prior[:, None] + (np.log(_ERROR_SCALES) / _ERROR_SPREAD) ** 2
    chance = np.exp((cost.min() - cost) / 2)
    chance /= chance.sum()
    east_km, north_km, *within = np.einsum("zs,zsk->k", chance, fits[:, :, :5]).tolist()
    offsets_km = fits[:, :, :2] - (east_km, north_km)
    between = np.einsum("zs,zsa,zsb->ab", chance, offsets_km, offsets_km)
    by_depth = chance.sum(axis=1)
    likeliest = by_depth.argmax()
    depth_km = float((by_depth * depths_km).sum())
    latitude = min(max(latitude + math.degrees(north_km / EARTH_RADIUS_KM), -89.9), 89.9)
    return Hypocentre(
        latitude,
        longitude + math.degrees(east_km / EARTH_RADIUS_KM) / math.cos(math.radians(latitude)),
        depth_km,
        math.sqrt((by_depth * (depths_km - depth_km) ** 2).sum()),
        between + np.array([within[:2], within[1:]]) * (_FREEDOM + 3) / (_FREEDOM + 1),
        np.einsum("z,zi->i", by_depth, predicted_s),
        designs[likeliest, :, 3],
        float((chance * _ERROR_SCALES).sum()),
        designs[likeliest]
        / np.sqrt(variances_s2 + errors[0] ** 2 + (errors[1] * designs[likeliest, :, 3]) ** 2)[:, None],
    )


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _fit(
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
        for turn in range(3 if z else 6):  # each depth starts from the one above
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


@numba.njit(cache=True, nogil=True, error_model="numpy")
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
    for a in range(4):  # Gauss-Jordan in place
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
    for a in range(4):
        step[a] = normal[a, 4]
    return cost + math.log(min(max(spread * volume, 1e-300), 1e300))
