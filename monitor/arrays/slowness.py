"""Slowness in sliding windows by zero-lag cross-correlation (La Rocca and others, 2008)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.arrays.geometry import ArrayGeometry
from monitor.arrays.plan import ScanPlan
from monitor.arrays.records import Motion
from monitor.arrays.search import GridSearch
from monitor.arrays.settings import Component, SlownessSettings
from monitor.base.times import TimeLike, to_seconds
from monitor.earth.models import Phase


@dataclass(frozen=True, eq=False)
class SlownessScan:
    """The slowness in each sliding window that had enough stations.

    Attributes
    ----------
    component : str
        What was correlated: Z, N, E, H, R or T.
    band_hz : tuple of float
        The pass band.
    plan : ScanPlan
        The windows' length, `window_s`, and the grid's side, `axis_s_km`.
    starts_s : ndarray, shape (windows,)
        Epoch seconds.
    vectors_s_km : ndarray, shape (windows, 2)
        East and north, towards the source.
    errors_s_km : ndarray, shape (windows,)
        The paper's delta S: the radius within which the correlation stays near its peak.
    correlations : ndarray, shape (windows,)
        The mean over pairs of stations, at the peak.
    n_stations : ndarray, shape (windows,)
        Those with whole records.
    coherent : ndarray of bool, shape (windows,)
        Well correlated, with the peak inside the grid.
    station_correlations : ndarray, shape (windows, stations)
        Each station's with the others, at the peak; NaN where it is absent.
    station_delays_s : ndarray, shape (windows, stations)
        How much later than the plane wave each station is.
    geometry : ArrayGeometry
        The stations.
    phase : str
        P or S: the wave whose speed allowed for the stations' heights.
    """

    component: Component
    band_hz: tuple[float, float]
    plan: ScanPlan
    starts_s: np.ndarray
    vectors_s_km: np.ndarray
    errors_s_km: np.ndarray
    correlations: np.ndarray
    n_stations: np.ndarray
    coherent: np.ndarray
    station_correlations: np.ndarray
    station_delays_s: np.ndarray | None = None
    geometry: ArrayGeometry | None = None
    phase: Phase = "S"

    def best_starts_s(self, count: int) -> np.ndarray:
        """The starts of the best correlated windows among those with the most stations."""
        return self.starts_s[np.lexsort((-self.correlations, -self.n_stations))[:count]]


def window_starts(start_s: float, end_s: float, window_s: float) -> np.ndarray:
    """The half-overlapping windows of the UTC grid that start in a stretch of time."""
    step_s = window_s / 2
    return np.arange(math.ceil(start_s / step_s - 1e-4), math.ceil(end_s / step_s - 1e-4)) * step_s


def coherence_threshold(plan: ScanPlan, settings: SlownessSettings, n_stations: np.ndarray) -> np.ndarray:
    """The correlation from which a window of that many stations counts as coherent."""
    if settings.min_correlation is not None:
        return np.full(n_stations.shape, settings.min_correlation)
    counts = np.arange(n_stations.max(initial=0) + 1)
    return plan.noise_correlation(counts, 2 if settings.component == "H" else 1)[n_stations]


def scan_slowness(
    motion: Motion,
    settings: SlownessSettings | None = None,
    starts_s: np.ndarray | Sequence[TimeLike] | None = None,
    back_azimuth_deg: float | None = None,
    *,
    phase: Phase | None = None,
) -> SlownessScan:
    """Find the plane wave that best aligns the stations, in sliding windows.

    Equation 1 of La Rocca and others (2008): the slowness is where the mean over pairs of
    ``c_ij = sum(A_i A_j) / sqrt(sum(A_i**2) sum(A_j**2))`` is highest, once each record ``A`` is shifted by its
    delay ``-s . r + z sqrt(1 / v**2 - |s|**2)``, for an offset ``r`` and a height ``z``.

    Parameters
    ----------
    motion : Motion
        From `band_pass`.
    settings : SlownessSettings, optional
        By default both horizontals, with a window and a grid that suit the array.
    starts_s : sequence of float, str, datetime or UTCDateTime, optional
        The windows' starts; numbers are epoch seconds. By default all that the motion holds.
    back_azimuth_deg : float, optional
        Where radial and transverse are turned. By default to each window's own direction.
    phase : {"P", "S"}, optional
        Whose speed is ``v``. By default P on the vertical and S on the horizontals.

    Returns
    -------
    SlownessScan
        The windows in which enough stations have whole records.

    Raises
    ------
    InputError
        If the stations coincide, the window holds no cycle, or the grid has over 501 nodes a side.

    Examples
    --------
    A wave from the east at 0.2 s/km:

    >>> import numpy as np
    >>> from monitor.arrays import ArrayRecord, SlownessSettings, band_pass, scan_slowness, summarise
    >>> from monitor.earth import Site
    >>> corners = [(0, 0), (0.003, 0), (0, 0.0045), (0.004, 0.0045)]
    >>> sites = [Site(f"A{n}", *corner) for n, corner in enumerate(corners)]
    >>> wave = np.random.default_rng(0).normal(size=3010)
    >>> samples = np.array([wave[:-10], wave[:-10], wave[10:], wave[10:]])  # 0.1 s sooner, 500 m east
    >>> motion = band_pass(ArrayRecord.from_samples(sites, 0.0, 100.0, samples), (2, 8))
    >>> summary = summarise(scan_slowness(motion, SlownessSettings(component="Z")))
    >>> (summary.vector_s_km.round(2) + 0).tolist()
    [0.2, 0.0]
    """
    settings = settings or SlownessSettings()
    search = GridSearch(motion, settings, phase)
    plan = search.plan
    if starts_s is None:
        starts_s = window_starts(motion.start_s, motion.end_s - plan.window_s, plan.window_s)
    elif getattr(starts_s, "dtype", None) != np.float64:
        starts_s = np.array([to_seconds(start, "starts_s") for start in starts_s])
    starts_s = np.asarray(starts_s)
    blocks = [
        search.measure(starts_s[first : first + search.block], back_azimuth_deg)
        for first in range(0, max(len(starts_s), 1), search.block)
    ]
    starts_s, vectors, errors, correlations, shares, delays_s = map(np.concatenate, zip(*blocks, strict=True))
    n_stations = np.isfinite(shares).sum(axis=1)
    inside = np.abs(vectors).max(axis=1) < plan.max_slowness_s_km
    return SlownessScan(
        settings.component,
        motion.band_hz,
        plan,
        starts_s,
        vectors,
        errors,
        correlations,
        n_stations,
        inside & (correlations >= coherence_threshold(plan, settings, n_stations)),
        shares,
        delays_s,
        motion.geometry,
        search.phase,
    )


def slowness_spectrum(
    motion: Motion, settings: SlownessSettings, starts_s: np.ndarray, phase: Phase | None = None
) -> np.ndarray:
    """The correlation on the grid, [north, east], averaged over windows. R and T count as H."""
    search = GridSearch(motion, settings, phase)
    total, n_pairs = np.zeros(len(search.nodes)), 0
    for first in range(0, len(starts_s), search.block):
        snippets, present = search.cut(starts_s[first : first + search.block])
        total += search.sums(search.pair_table(snippets)).sum(axis=1)
        n_pairs += sum(math.comb(n, 2) for n in present.sum(axis=0))
    return total.reshape(len(search.plan.axis_s_km), -1) / max(n_pairs, 1)
