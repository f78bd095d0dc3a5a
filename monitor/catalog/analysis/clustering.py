"""Which accepted locations are tremor: those that cluster (Wech and Creager, 2008, section 4).

A location's status depends only on the locations within `reach_s` of it and on the newest window, so it
is the same in whatever order the windows come.
"""

import math

import numpy as np

from monitor.base.times import DAY_S
from monitor.catalog.settings import DetectionSettings
from monitor.earth.geodesy import earth_centred_km

_NEAREST_IN_TIME = 8


def cell_numbers(latitudes: np.ndarray, longitudes: np.ndarray, cell_deg: float) -> np.ndarray:
    """One integer for each fixed cell. A point on a border belongs to the cell north or east of it."""
    # The nudge keeps 48.3 / 0.1 = 482.99999999999994 in row 483.
    row, column = (np.floor(deg / cell_deg + 1e-9).astype(np.int64) for deg in (latitudes, longitudes))
    return row * 10**7 + column


def reach_s(settings: DetectionSettings) -> float:
    """How far in time one location can bear on another."""
    return DAY_S if settings.method == "cells" else settings.within_hours * 3600


def settled_before_s(newest_start_s: float, length_s: float, settings: DetectionSettings) -> float:
    """Lone locations before this time are isolated: all windows that could bring a neighbour have passed."""
    if settings.method == "cells":
        return (math.ceil((newest_start_s + length_s) / DAY_S) - 1) * DAY_S
    return newest_start_s - reach_s(settings)


def statuses(
    times_s: np.ndarray,
    latitudes: np.ndarray,
    longitudes: np.ndarray,
    settled_s: float,
    settings: DetectionSettings,
) -> np.ndarray:
    """`tremor`, `preliminary` or `isolated` for each accepted location. The times must be in order."""
    if settings.method == "cells":
        clustered = _share_a_cell(times_s, cell_numbers(latitudes, longitudes, settings.cell_deg), settings)
    else:
        clustered = _have_neighbours(times_s, earth_centred_km(latitudes, longitudes), settings)
    return np.where(clustered, "tremor", np.where(times_s < settled_s, "isolated", "preliminary"))


def _share_a_cell(times_s: np.ndarray, cells: np.ndarray, settings: DetectionSettings) -> np.ndarray:
    keys = np.column_stack([(times_s // DAY_S).astype(np.int64), cells])
    _, which, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    return counts[which.ravel()] >= settings.min_count


def _have_neighbours(times_s: np.ndarray, points_km: np.ndarray, settings: DetectionSettings) -> np.ndarray:
    within_s, limit_km2 = reach_s(settings), settings.distance_km**2

    # Most tremor has its neighbours in the next few windows. Only the rest is searched in full.
    counts = np.ones(len(times_s), dtype=np.int64)
    for k in range(1, _NEAREST_IN_TIME + 1):
        near = ((points_km[k:] - points_km[:-k]) ** 2).sum(axis=1) <= limit_km2
        near &= times_s[k:] <= times_s[:-k] + within_s
        counts[k:] += near
        counts[:-k] += near
    first = np.searchsorted(times_s + within_s, times_s, side="left")
    last = np.searchsorted(times_s, times_s + within_s, side="right")
    for i in np.flatnonzero(counts < settings.min_count):
        offsets_km = points_km[first[i] : last[i]] - points_km[i]
        counts[i] = np.count_nonzero((offsets_km**2).sum(axis=1) <= limit_km2)
    return counts >= settings.min_count
