"""First arrivals through layers: the direct ray, or a head wave if one is earlier.

The Earth's curvature enters by flattening: a layer at radius r acts as one that is R/r thicker and faster.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from monitor.base.cache import cached_array
from monitor.base.kernels import helper, kernel
from monitor.base.lanes import zeros
from monitor.earth.geodesy import EARTH_RADIUS_KM
from monitor.earth.models import Phase, VelocityModel


@dataclass(frozen=True, eq=False)
class Arrival:
    """A wave at a station.

    Attributes
    ----------
    time_s, slowness_s_km : float or numpy.ndarray
        Its travel time and horizontal slowness, shaped like the arguments of `first_arrival`.
    """

    time_s: Any
    slowness_s_km: Any


def first_arrival(
    model: VelocityModel,
    phase: Phase,
    depth_km: ArrayLike,
    distance_km: ArrayLike,
    elevation_km: ArrayLike = 0.0,
) -> Arrival:
    """The earliest P or S from a source to a station, direct or refracted.

    Parameters
    ----------
    model : VelocityModel
        The layers.
    phase : str
        `P` or `S`.
    depth_km, distance_km, elevation_km : array_like
        The source's depth below sea level, its distance along the surface, and the station's height above sea
        level. They broadcast.

    Returns
    -------
    Arrival
        The time and the slowness.

    Examples
    --------
    >>> from monitor.earth import load_model
    >>> first_arrival(load_model("iasp91"), "P", depth_km=5.8, distance_km=0).time_s.round(2).item()
    1.0
    """
    arrays = np.broadcast_arrays(depth_km, distance_km, elevation_km)
    depth, distance, elevation = (np.array(array, dtype=float, order="C").ravel() for array in arrays)
    time, slowness = np.empty_like(depth), np.empty_like(depth)
    tops, speeds = np.array(model.tops_km, dtype=float), np.array(model.speeds_km_s(phase), dtype=float)
    _arrivals(
        tops, speeds, np.minimum(depth, -elevation), np.maximum(depth, -elevation), distance, time, slowness
    )
    return Arrival(time.reshape(arrays[0].shape)[()], slowness.reshape(arrays[0].shape)[()])


def travel_time_table(
    model: VelocityModel,
    phase: Phase,
    depths_km: ArrayLike,
    step_km: float,
    n_steps: int,
    elevation_km: float,
) -> np.ndarray:
    """Seconds as float32 by depth and by distance (0, `step_km`, ...), cached on disk."""
    depths = np.asarray(depths_km, dtype=float)

    def compute() -> np.ndarray:
        arrival = first_arrival(model, phase, depths[:, None], np.arange(n_steps) * step_km, elevation_km)
        return arrival.time_s.astype(np.float32)

    key = (model.tops_km, model.speeds_km_s(phase), depths.tolist(), step_km, n_steps, elevation_km)
    return cached_array("travel-times", key, compute)


@helper
def _leg(tops: np.ndarray, speeds: np.ndarray, layer: int, upper: float, lower: float) -> tuple[float, float]:
    """The flattened thickness (km) and speed (km/s) of the part of a layer between two depths."""
    top = upper if layer == 0 else max(tops[layer], upper)
    bottom = lower if layer == len(tops) - 1 else min(tops[layer + 1], lower)
    if bottom <= top:
        return 0.0, 0.0
    stretch = EARTH_RADIUS_KM / (EARTH_RADIUS_KM - 0.5 * (top + bottom))
    return (bottom - top) * stretch, speeds[layer] * stretch


@helper
def _direct(thickness: np.ndarray, speed: np.ndarray, count: int, distance: float) -> tuple[float, float]:
    """Time (s) and slowness (s/km) of the ray that crosses each leg once."""
    fastest = 0.0
    for leg in range(count):
        fastest = max(fastest, speed[leg])
    # Offset is concave in the ray's tangent in the fastest leg, so Newton's steps from zero never overshoot.
    tangent = 0.0
    for _ in range(100):
        offset, slope = 0.0, 0.0
        for leg in range(count):
            ratio = speed[leg] / fastest
            factor = 1 / (1 + (1 - ratio * ratio) * tangent * tangent)
            part = thickness[leg] * ratio * math.sqrt(factor)
            offset += part * tangent
            slope += part * factor
        if not distance - offset > 1e-7:
            break
        tangent += (distance - offset) / slope
    slowness = tangent / math.sqrt(1 + tangent * tangent) / fastest
    time = slowness * distance
    for leg in range(count):
        time += thickness[leg] * math.sqrt(max(1 / (speed[leg] * speed[leg]) - slowness * slowness, 0.0))
    return time, slowness


@helper
def _head_wave(
    tops: np.ndarray, speeds: np.ndarray, refractor: int, upper: float, lower: float
) -> tuple[float, float, float]:
    """Slowness (s/km), intercept (s) and critical distance (km), infinite where there is no such wave."""
    slowness = (EARTH_RADIUS_KM - tops[refractor]) / EARTH_RADIUS_KM / speeds[refractor]
    intercept, critical = 0.0, 0.0
    if tops[refractor] < lower:
        return slowness, intercept, math.inf
    for layer in range(refractor):
        for start in (upper, lower):
            thickness, speed = _leg(tops, speeds, layer, start, tops[refractor])
            if speed * slowness >= 1:
                return slowness, intercept, math.inf
            if thickness > 0:
                vertical = math.sqrt(1 / (speed * speed) - slowness * slowness)
                intercept += thickness * vertical
                critical += thickness * slowness / vertical
    return slowness, intercept, critical


@kernel()
def _arrivals(
    tops: np.ndarray,
    speeds: np.ndarray,
    uppers: np.ndarray,
    lowers: np.ndarray,
    distances: np.ndarray,
    times: np.ndarray,
    slownesses: np.ndarray,
) -> None:
    n_layers = len(tops)
    thickness, speed, heads = (
        zeros(np.float64, n_layers),
        zeros(np.float64, n_layers),
        zeros(np.float64, n_layers, 3),
    )
    count = int(np.int64(0))  # a literal would compile `_direct` twice
    for i in range(len(distances)):
        if i == 0 or uppers[i] != uppers[i - 1] or lowers[i] != lowers[i - 1]:
            count = 0
            # A source level with the station still needs a sliver of rock to travel in.
            upper = min(uppers[i], lowers[i] - 1e-6)
            for layer in range(n_layers):
                thickness[count], speed[count] = _leg(tops, speeds, layer, upper, lowers[i])
                count += thickness[count] > 0
                heads[layer, 0], heads[layer, 1], heads[layer, 2] = _head_wave(
                    tops, speeds, layer, upper, lowers[i]
                )
        if not math.isfinite(uppers[i] + lowers[i] + distances[i]):
            times[i], slownesses[i] = math.nan, math.nan
            continue
        times[i], slownesses[i] = _direct(thickness, speed, count, distances[i])
        for layer in range(1, n_layers):
            time = heads[layer, 1] + heads[layer, 0] * distances[i]
            if distances[i] >= heads[layer, 2] and time < times[i]:
                times[i], slownesses[i] = time, heads[layer, 0]
