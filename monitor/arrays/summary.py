"""One slowness for many short windows: the centre of their densest cluster, and its error."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.arrays.geometry import ArrayGeometry
from monitor.arrays.settings import Component
from monitor.arrays.slowness import SlownessScan
from monitor.arrays.vectors import slowness_of
from monitor.earth.models import Phase

_MIN_WINDOWS = 5
_MAX_SEEDS = 100
_RAYLEIGH_MEDIAN = 1.1774  # of the distance from a two-dimensional normal's centre, in standard deviations
# The ground delays each station of the real Danz Ranch array by about 0.08 periods of the band's centre.
_SITE_DELAY_PERIODS = 0.08
_SITE_DELAY_S_KM = 0.017  # the same over its aperture: a smaller array stands on more even ground
_SITE_DELAY_WEIGHT = 3  # these count as much as the residuals of six stations
_SPEED_ERROR = 0.15  # relative, of the speed between the stations, which a crustal model knows only roughly


@dataclass(frozen=True, eq=False)
class SlownessSummary:
    """The direction from which most of the coherent windows come.

    Attributes
    ----------
    component : str
        What was correlated: Z, N, E, H, R or T.
    band_hz : tuple of float
        The pass band.
    vector_s_km : ndarray, shape (2,)
        East and north, towards the source.
    error_s_km : float
        One standard deviation of each component. Nine in ten lie within 2.15 times this of the truth.
    correlation : float
        The median of the windows that it rests on.
    n_windows : int
        How many those are.
    coherent_fraction : float
        Their share of all windows.
    scatter_s_km : float
        The part of the error that is the standard deviation among them.
    """

    component: Component
    band_hz: tuple[float, float]
    vector_s_km: np.ndarray
    error_s_km: float
    correlation: float
    n_windows: int
    coherent_fraction: float
    scatter_s_km: float = 0.0


def summarise(scan: SlownessScan, min_fraction: float = 0.05) -> SlownessSummary | None:
    """Find the slowness on which most coherent windows agree. A second source is left out, not averaged in.

    Its error adds in quadrature the windows' scatter and what they all share, which no averaging removes: the
    delays of the ground under each station, and on a slope the uncertain speed between the stations.

    Parameters
    ----------
    scan : SlownessScan
        From `scan_slowness`.
    min_fraction : float
        The share of all windows that must be coherent and agree.

    Returns
    -------
    SlownessSummary or None
        None if too few agree.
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
    shared_s_km = 0.0
    if scan.geometry is not None and scan.station_delays_s is not None:
        delays_s = scan.station_delays_s[scan.coherent][members]
        usual = 2 * np.isfinite(delays_s).sum(axis=0) >= len(delays_s)
        means_s = np.where(
            usual, np.nansum(delays_s, axis=0) / np.isfinite(delays_s).sum(axis=0).clip(1), np.nan
        )
        expected_s = site_delay_s(scan.geometry, scan.band_hz)
        shared_s_km = plane_wave_error_s_km(scan.geometry, means_s, expected_s, scan.phase)
    return SlownessSummary(
        scan.component,
        scan.band_hz,
        vectors[members].mean(axis=0),
        min(math.hypot(scatter, shared_s_km), 2 * scan.plan.max_slowness_s_km),
        float(np.median(correlations[members])),
        int(members.sum()),
        float(members.sum() / len(scan.starts_s)),
        float(scatter),
    )


def site_delay_s(geometry: ArrayGeometry, band_hz: tuple[float, float]) -> float:
    """By how much real ground is expected to delay a station's S, as one standard deviation."""
    return min(_SITE_DELAY_PERIODS / math.sqrt(math.prod(band_hz)), _SITE_DELAY_S_KM * geometry.aperture_km)


def plane_wave_error_s_km(
    geometry: ArrayGeometry, delays_s: np.ndarray, expected_s: float, phase: Phase
) -> float:
    """The error of a slowness, in the direction that the stations resolve worst, from their delays to its plane.

    ``sigma_t / sqrt(lambda)``, where lambda is the smaller eigenvalue of the offsets' ``X' X``. A plane takes
    three of the delays, and a few stations leave too few to judge by, so ``sigma_t**2`` pools their squares with
    `expected_s`. Stations that are absent have NaN.
    """
    present = np.isfinite(delays_s)
    if present.sum() < 3:
        return math.inf
    positions_km = geometry.positions_km[present] - geometry.positions_km[present].mean(axis=0)
    variance = (np.sum(delays_s[present] ** 2) + _SITE_DELAY_WEIGHT * expected_s**2) / (
        present.sum() - 3 + _SITE_DELAY_WEIGHT
    )
    slope, _, _, (_, width_km) = np.linalg.lstsq(positions_km[:, :2], positions_km[:, 2])
    climb_s_km = _SPEED_ERROR * float(slowness_of(slope)) / geometry.speed_km_s(phase)
    return math.hypot(math.sqrt(variance) / max(width_km, 1e-9), climb_s_km)
