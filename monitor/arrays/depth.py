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
    """A source as seen from an array.

    Attributes
    ----------
    depth_km : float
        Below sea level.
    error_km : float
        One standard deviation, from the errors that were passed in.
    distance_km : float
        Of its epicentre.
    ray_angle_deg : float
        Of its S wave from the vertical, at the array.
    """

    depth_km: float
    error_km: float
    distance_km: float
    ray_angle_deg: float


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
    """Find the depth z at a known distance d for which ``t_S(z, d) - t_P(z, d)`` is the S-P time.

    Parameters
    ----------
    model : VelocityModel
        The ground beneath the array.
    s_minus_p_s : float
        The time from P to S.
    distance_km : float
        From the array to the epicentre.
    time_error_s, distance_error_km : float
        One standard deviation. Put the model's error into the first: 0.11 of the time for a regional model, and
        0.03 for the array's own.
    elevation_km : float
        Of the array.

    Returns
    -------
    SourceDepth or None
        None if the time is too short to come from so far.

    Examples
    --------
    >>> from monitor.arrays import depth_below_epicentre
    >>> from monitor.earth import load_model
    >>> depth = depth_below_epicentre(load_model("puget-sound"), 4.5, time_error_s=0.11 * 4.5)
    >>> round(depth.depth_km), round(depth.error_km)
    (40, 5)
    """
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
    """Follow the S ray of a slowness p down to the point that has the S-P time.

    Through a layer of thickness h and speed v the ray moves ``h p v / sqrt(1 - (p v)**2)`` away from the array.

    Parameters
    ----------
    model : VelocityModel
        The ground beneath the array.
    s_minus_p_s : float
        The time from P to S.
    slowness_s_km : float
        Of S at the array.
    time_error_s, slowness_error_s_km : float
        One standard deviation. Put the model's error into the first, as for `depth_below_epicentre`.
    elevation_km : float
        Of the array.

    Returns
    -------
    SourceDepth or None
        None if the ray never gets there.
    """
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
