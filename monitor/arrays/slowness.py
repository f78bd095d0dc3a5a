"""Slowness in sliding windows by zero-lag cross-correlation (La Rocca and others, 2008)."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.arrays import kernels
from monitor.arrays.plan import ScanPlan, plan_scan
from monitor.arrays.records import EAST, NORTH, UP, Motion
from monitor.arrays.settings import Component, SlownessSettings
from monitor.arrays.vectors import back_azimuth_of

AXES: dict[Component, tuple[int, ...]] = {
    "Z": (UP,),
    "N": (NORTH,),
    "E": (EAST,),
    "H": (NORTH, EAST),
    "R": (NORTH, EAST),
    "T": (NORTH, EAST),
}
_BLOCK = 64  # windows at a time
_BLOCK_VALUES = 2**24  # or fewer, to stay within this many samples and correlations
_NEWTON_STEPS = 2


@dataclass(frozen=True, eq=False)
class SlownessScan:
    """The windows that had enough stations; each array has an entry for each."""

    component: Component
    band_hz: tuple[float, float]
    plan: ScanPlan
    starts_s: np.ndarray
    vectors_s_km: np.ndarray  # (east, north), towards the source
    errors_s_km: np.ndarray  # the paper's delta S
    correlations: np.ndarray
    n_stations: np.ndarray
    coherent: np.ndarray  # well correlated, with the peak inside the grid
    station_correlations: np.ndarray  # [window, station]: with the others, at the peak; NaN if absent


class _Search:
    """The grid and the pairs of one array."""

    def __init__(self, motion: Motion, plan: ScanPlan, settings: SlownessSettings) -> None:
        self.motion, self.plan, self.settings = motion, plan, settings
        offsets_km = motion.geometry.offsets_km
        self.pairs = np.column_stack(np.triu_indices(len(offsets_km), 1))
        self.baselines = (offsets_km[self.pairs[:, 0]] - offsets_km[self.pairs[:, 1]]) * motion.rate_hz
        self.reaches = (np.abs(self.baselines).sum(axis=1) * plan.max_slowness_s_km).astype(np.int64) + 3
        self.pad = int(self.reaches.max() + 1) // 2
        self.nodes = np.stack(np.meshgrid(plan.axis_s_km, plan.axis_s_km), axis=-1).reshape(-1, 2)
        self.length = round(plan.window_s * motion.rate_hz)
        n_values = 4 * self.pad * len(self.pairs) + 2 * len(offsets_km) * (self.length + 2 * self.pad)
        self.block = min(_BLOCK_VALUES // n_values + 1, _BLOCK)

    def cut(self, starts_s: np.ndarray, axes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Snippets [station, component, sample, window], and which stations are whole in each window."""
        motion = self.motion
        firsts = np.rint((starts_s - motion.start_s) * motion.rate_hz).astype(np.intp)
        # Both ends of a motion are masked, so a window that runs over them comes out as absent.
        snippets = motion.samples[:, axes[0] : axes[-1] + 1].take(
            np.arange(-self.pad, self.length + self.pad)[:, None] + firsts, axis=2, mode="clip"
        )
        peaks = np.abs(snippets).max(axis=(1, 2))
        present = peaks > 0
        snippets /= np.where(present, peaks, 1)[:, None, None]
        if not present.all():
            np.copyto(snippets, 0, where=~present[:, None, None])
        return snippets, present

    def correlate(self, snippets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The correlations [pair, lag, window], and their sums [node, window]."""
        n_windows = snippets.shape[-1]
        table = np.zeros((len(self.pairs), 4 * self.pad + 1, n_windows), np.float32)
        kernels.pair_correlations(np.ascontiguousarray(snippets), self.pairs, self.reaches, self.pad, table)
        sums = np.zeros((len(self.nodes), n_windows), np.float32)
        kernels.correlation_sums(table, self.baselines, self.nodes, sums)
        return table, sums

    def peaks(self, snippets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each window's best vector, its pairs' correlations, and the peak's mean squared half width."""
        table, sums = self.correlate(snippets)
        vectors = self.nodes[kernels.highest_nodes(sums)]
        east, north = self.baselines.T[:, :, None]
        step, reach = self.plan.step_s_km, self.plan.max_slowness_s_km
        for remaining in range(_NEWTON_STEPS, -1, -1):
            values, slopes, bends = kernels.interpolate_pairs(table, self.baselines, vectors)
            ee, en, nn = (-(bends * term).sum(axis=0) for term in (east**2, east * north, north**2))
            determinant = ee * nn - en**2
            determinant[(determinant <= 0) | (ee <= 0)] = np.nan
            if remaining:
                ge, gn = (slopes * east).sum(axis=0), (slopes * north).sum(axis=0)
                move = np.nan_to_num(np.array([nn * ge - en * gn, ee * gn - en * ge]) / determinant).T
                vectors = np.clip(vectors + np.clip(move, -step, step), -reach, reach)
        return vectors, values, (ee + nn) / determinant

    def measure(self, starts_s: np.ndarray, back_azimuth_deg: float | None) -> tuple[np.ndarray, ...]:
        """Starts, vectors, errors, correlations and stations' correlations, of the windows that have data."""
        component = self.settings.component
        snippets, present = self.cut(starts_s, AXES[component])
        enough = present.sum(axis=0) >= self.settings.min_stations
        if not enough.all():
            starts_s, snippets, present = starts_s[enough], snippets[..., enough], present[:, enough]
        if component in "RT":
            towards = (
                back_azimuth_of(self.peaks(snippets)[0]) if back_azimuth_deg is None else back_azimuth_deg
            )
            angle = np.radians(towards + (180 if component == "R" else 270))
            snippets = (snippets[:, :1] * np.cos(angle) + snippets[:, 1:] * np.sin(angle)).astype(np.float32)
        vectors, values, widths = self.peaks(snippets)
        n_stations = present.sum(axis=0)
        n_pairs = n_stations * (n_stations - 1) / 2
        widest_s_km = 2 * self.plan.max_slowness_s_km
        errors = np.fmin(np.sqrt(self.settings.correlation_drop * n_pairs * widths), widest_s_km)
        shares = np.zeros(present.shape)
        for side in self.pairs.T:
            np.add.at(shares, side, values)
        shares = np.where(present, shares / (n_stations - 1), np.nan)
        return starts_s, vectors, errors, np.minimum(values.sum(axis=0) / n_pairs, 1.0), shares.T


def window_starts(start_s: float, end_s: float, window_s: float) -> np.ndarray:
    """The half-overlapping windows of the UTC grid that start in a stretch of time."""
    step_s = window_s / 2
    return np.arange(math.ceil(start_s / step_s - 1e-4), math.ceil(end_s / step_s - 1e-4)) * step_s


def scan_slowness(
    motion: Motion,
    settings: SlownessSettings | None = None,
    starts_s: np.ndarray | None = None,
    back_azimuth_deg: float | None = None,
) -> SlownessScan:
    """The slowness in the windows that start at `starts_s`; by default in all that the motion holds.

    Radial and transverse are turned to `back_azimuth_deg`, or else to the direction that both horizontals
    together give in each window.
    """
    settings = settings or SlownessSettings()
    plan = plan_scan(motion.geometry, motion.band_hz, settings)
    if starts_s is None:
        starts_s = window_starts(motion.start_s, motion.end_s - plan.window_s, plan.window_s)
    search = _Search(motion, plan, settings)
    blocks = [
        search.measure(starts_s[first : first + search.block], back_azimuth_deg)
        for first in range(0, max(len(starts_s), 1), search.block)
    ]
    starts_s, vectors, errors, correlations, shares = map(np.concatenate, zip(*blocks, strict=True))
    n_stations = np.isfinite(shares).sum(axis=1)
    threshold: float | np.ndarray | None = settings.min_correlation
    if threshold is None:
        counts = np.arange(shares.shape[1] + 1)
        threshold = plan.noise_correlation(counts, 2 if settings.component == "H" else 1)[n_stations]
    coherent = (correlations >= threshold) & (np.abs(vectors).max(axis=1) < plan.max_slowness_s_km)
    return SlownessScan(
        settings.component,
        motion.band_hz,
        plan,
        starts_s,
        vectors,
        errors,
        correlations,
        n_stations,
        coherent,
        shares,
    )


def slowness_spectrum(motion: Motion, settings: SlownessSettings, starts_s: np.ndarray) -> np.ndarray:
    """The correlation on the grid, [north, east], averaged over windows. R and T count as H."""
    search = _Search(motion, plan_scan(motion.geometry, motion.band_hz, settings), settings)
    total, n_pairs = np.zeros(len(search.nodes)), 0
    for first in range(0, len(starts_s), search.block):
        snippets, present = search.cut(starts_s[first : first + search.block], AXES[settings.component])
        total += search.correlate(snippets)[1].sum(axis=1)
        n_pairs += sum(math.comb(n, 2) for n in present.sum(axis=0))
    return total.reshape(len(search.plan.axis_s_km), -1) / max(n_pairs, 1)
