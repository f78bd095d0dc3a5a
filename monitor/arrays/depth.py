"""The depth that an S-P time implies, along a ray of known slowness or below a known epicentre."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.arrays.vectors import incidence_angle_deg
from monitor.earth.models import VelocityModel
from monitor.earth.rays import first_arrival

_DEEPEST_KM = 250.0
_STEP_KM = 0.5


@dataclass(frozen=True)
class SourceDepth:
    """A source as seen from an array."""

    depth_km: float  # below sea level
    error_km: float  # one standard deviation
    distance_km: float  # of its epicentre
    ray_angle_deg: float  # of its S wave from the vertical, at the array


def predicted_s_minus_p_s(
    model: VelocityModel,
    depth_km: np.ndarray | float,
    distance_km: np.ndarray | float,
    elevation_km: float = 0.0,
) -> np.ndarray:
    """The time between the first P and the first S. Arguments broadcast."""
    s, p = (first_arrival(model, phase, depth_km, distance_km, elevation_km).time_s for phase in ("S", "P"))
    return s - p


def _depths_km(elevation_km: float) -> np.ndarray:
    return np.arange(-elevation_km, _DEEPEST_KM, _STEP_KM)


def _solve(
    model: VelocityModel, time_s: float, depths_km: np.ndarray, distances_km: np.ndarray, elevation_km: float
) -> tuple[float, float] | None:
    """The deepest point of a path that has this S-P time, and its distance."""
    times_s = predicted_s_minus_p_s(model, depths_km, distances_km, elevation_km)
    sooner = np.flatnonzero(times_s <= time_s)
    if not len(sooner) or sooner[-1] == len(times_s) - 1:
        return None
    step = slice(sooner[-1], sooner[-1] + 2)
    depth_km, distance_km = (
        np.interp(time_s, times_s[step], along[step]) for along in (depths_km, distances_km)
    )
    return float(depth_km), float(distance_km)


def _spread_km(depth_km: float, *others: tuple[float, float] | None) -> float:
    """Half the range of two depths. Where one does not exist, the source could lie at the surface."""
    first, second = (0.0 if other is None else other[0] for other in others)
    return max(abs(first - second), abs(first - depth_km), abs(second - depth_km)) / 2


def _surface_angle_deg(model: VelocityModel, slowness_s_km: float, elevation_km: float) -> float:
    return float(incidence_angle_deg(slowness_s_km, model.speed_km_s("S", -elevation_km)))


def depth_below_epicentre(
    model: VelocityModel,
    s_minus_p_s: float,
    distance_km: float = 0.0,
    *,
    time_error_s: float = 0.0,
    distance_error_km: float = 0.0,
    elevation_km: float = 0.0,
) -> SourceDepth | None:
    """The depth at that distance from the array; None if the time is too short to come from so far."""
    depths_km = _depths_km(elevation_km)

    def solve(time_s: float, offset_km: float) -> tuple[float, float] | None:
        return _solve(model, time_s, depths_km, np.full_like(depths_km, max(offset_km, 0)), elevation_km)

    if (found := solve(s_minus_p_s, distance_km)) is None:
        return None
    error_km = math.hypot(
        _spread_km(found[0], *(solve(s_minus_p_s + sign * time_error_s, distance_km) for sign in (-1, 1))),
        _spread_km(
            found[0], *(solve(s_minus_p_s, distance_km + sign * distance_error_km) for sign in (-1, 1))
        ),
    )
    slowness_s_km = first_arrival(model, "S", found[0], distance_km, elevation_km).slowness_s_km
    return SourceDepth(
        found[0], error_km, distance_km, _surface_angle_deg(model, slowness_s_km, elevation_km)
    )


def depth_along_ray(
    model: VelocityModel,
    s_minus_p_s: float,
    slowness_s_km: float = 0.0,
    *,
    time_error_s: float = 0.0,
    slowness_error_s_km: float = 0.0,
    elevation_km: float = 0.0,
) -> SourceDepth | None:
    """The point of the S ray with that slowness that has this S-P time; None if the ray never gets there."""
    depths_km = np.union1d(_depths_km(elevation_km), [top for top in model.tops_km if top > -elevation_km])
    speeds_km_s = model.speed_km_s("S", depths_km[:-1])

    def solve(time_s: float, slowness: float) -> tuple[float, float] | None:
        sines = max(slowness, 0) * speeds_km_s
        sines = sines[: np.argmax(np.append(sines, 1) >= 1)]
        offsets_km = np.diff(depths_km)[: len(sines)] * sines / np.sqrt(1 - sines**2)
        distances_km = np.append(0, np.cumsum(offsets_km))
        if found := _solve(model, time_s, depths_km[: len(distances_km)], distances_km, elevation_km):
            return found
        # A ray too flat to enter a layer is, within its error, one that left from just inside it.
        if len(sines) < len(speeds_km_s) and slowness - 2 * slowness_error_s_km < 1 / speeds_km_s[len(sines)]:
            along_km = distances_km[-1] + np.arange(0, 500, 5.0)
            return _solve(
                model, time_s, np.full_like(along_km, depths_km[len(sines)]), along_km, elevation_km
            )
        return None

    if (found := solve(s_minus_p_s, slowness_s_km)) is None:
        return None
    error_km = math.hypot(
        _spread_km(found[0], *(solve(s_minus_p_s + sign * time_error_s, slowness_s_km) for sign in (-1, 1))),
        _spread_km(
            found[0], *(solve(s_minus_p_s, slowness_s_km + sign * slowness_error_s_km) for sign in (-1, 1))
        ),
    )
    return SourceDepth(found[0], error_km, found[1], _surface_angle_deg(model, slowness_s_km, elevation_km))
