"""One slowness for many short windows: the centre of their densest cluster."""

from dataclasses import dataclass

import numpy as np

from monitor.arrays.settings import Component
from monitor.arrays.slowness import SlownessScan
from monitor.arrays.vectors import slowness_of

_MIN_WINDOWS = 5
_MAX_SEEDS = 100
_RAYLEIGH_MEDIAN = 1.1774  # of the distance from a two-dimensional normal's centre, in standard deviations


@dataclass(frozen=True, eq=False)
class SlownessSummary:
    """The direction from which most of the coherent windows come."""

    component: Component
    band_hz: tuple[float, float]
    vector_s_km: np.ndarray
    error_s_km: float  # the scatter of one component among those windows
    correlation: float  # their median
    n_windows: int
    coherent_fraction: float


def summarise(scan: SlownessScan, min_fraction: float = 0.05) -> SlownessSummary | None:
    """The slowness on which most coherent windows agree; None unless they are that share of all.

    A second source is left out rather than averaged in.
    """
    vectors, correlations = scan.vectors_s_km[scan.coherent], scan.correlations[scan.coherent]
    needed = max(_MIN_WINDOWS, min_fraction * len(scan.starts_s))
    if len(vectors) < needed:
        return None
    seeds = vectors[:: len(vectors) // _MAX_SEEDS + 1]
    # The seed with the closest third of the windows lies in the largest cluster, whatever its width.
    rank = max(len(vectors) // 3, _MIN_WINDOWS - 1)
    radii = np.partition(slowness_of(seeds[:, None] - vectors), rank, axis=1)[:, rank]
    centre, radius = seeds[radii.argmin()], radii.min()
    widest = min(scan.plan.resolution_s_km, scan.plan.max_slowness_s_km / 3)
    for _ in range(8):
        members = slowness_of(vectors - centre) <= min(radius, widest)
        centre = np.median(vectors[members], axis=0)
        scatter = np.median(slowness_of(vectors[members] - centre)) / _RAYLEIGH_MEDIAN
        radius = 3 * scatter + 1e-9
    # Windows that merely fill the plane, as scattered waves do, have no centre.
    if members.sum() < needed or scatter > widest / 4:
        return None
    return SlownessSummary(
        scan.component,
        scan.band_hz,
        vectors[members].mean(axis=0),
        float(scatter),
        float(np.median(correlations[members])),
        int(members.sum()),
        float(members.sum() / len(scan.starts_s)),
    )


def stray_station(scan: SlownessScan) -> int | None:
    """A station that does not share what the others have in common: dead, reversed, or off in time."""
    if len(scan.starts_s) < 4 * _MIN_WINDOWS:
        return None
    best = scan.station_correlations[scan.correlations >= np.quantile(scan.correlations, 0.75)]
    present = np.flatnonzero(np.isfinite(best).any(axis=0))
    levels = np.nanmedian(best[:, present], axis=0)
    usual = np.median(levels)
    return int(present[levels.argmin()]) if usual > 0.35 and levels.min() < usual / 2 else None
