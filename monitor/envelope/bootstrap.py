"""The bootstrap of Wech and Creager (2008, section 3)."""

import math

import numpy as np

from monitor.base.kernels import kernel
from monitor.base.lanes import zeros
from monitor.earth.geodesy import KM_PER_DEGREE

RADIUS90_PER_MEDIAN = math.sqrt(math.log(10) / math.log(2))
"""In a circular normal scatter, the distance that holds nine points in ten over the one that holds half."""


def draw_dropped(start_s: float, n_items: int, n_runs: int, n_dropped: int) -> np.ndarray:
    """By item and run, whether the run leaves the item out. The window's start is the seed."""
    return _draw(np.uint64(round(start_s * 1000) % 2**64), n_items, n_runs, n_dropped)


@kernel()
def _draw(state: np.uint64, n_items: int, n_runs: int, n_dropped: int) -> np.ndarray:
    """Selection sampling with SplitMix64, whose numbers no new version of a library can change."""
    dropped = zeros(np.bool_, n_items, n_runs)
    for run in range(n_runs):
        left = n_dropped
        for item in range(n_items):
            state += np.uint64(0x9E3779B97F4A7C15)
            bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            if np.float64(bits >> np.uint64(11)) * 2.0**-53 * (n_items - item) < left:
                dropped[item, run] = True
                left -= 1
    return dropped


def median(values: np.ndarray) -> np.ndarray:
    """Along the last axis, at a fifth of NumPy's cost for short rows."""
    ordered, count = np.sort(values), values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def centroid_and_error(cloud: np.ndarray) -> tuple[np.ndarray, float]:
    """The median of rows of latitude, longitude and depth, and the median epicentral distance from it, km."""
    centroid = median(cloud.T)
    north, east = cloud[:, 0] - centroid[0], (cloud[:, 1] - centroid[1]) * math.cos(math.radians(centroid[0]))
    return centroid, KM_PER_DEGREE * float(median(np.hypot(north, east)))
