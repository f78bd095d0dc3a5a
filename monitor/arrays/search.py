"""The search of one array's slowness grid, for a block of windows at a time."""

import numpy as np

from monitor.arrays import kernels
from monitor.arrays.plan import plan_scan
from monitor.arrays.records import EAST, NORTH, UP, Motion
from monitor.arrays.settings import Component, SlownessSettings
from monitor.arrays.vectors import back_azimuth_of
from monitor.earth.models import Phase

AXES: dict[Component, tuple[int, ...]] = {
    "Z": (UP,),
    "N": (NORTH,),
    "E": (EAST,),
    "H": (NORTH, EAST),
    "R": (NORTH, EAST),
    "T": (NORTH, EAST),
}
_BLOCK = 128  # windows at a time
_BLOCK_VALUES = 2**24  # or fewer, to stay within this many samples, correlations and nodes
_NEWTON_STEPS = 2
_GRAZING = 0.2  # cosine of the incidence below which a ray's climb changes too fast to steer a Newton step


class GridSearch:
    """The grid and the pairs of one array. Without a phase, the vertical has P and the horizontals S."""

    def __init__(self, motion: Motion, settings: SlownessSettings, phase: Phase | None = None) -> None:
        self.motion, self.settings = motion, settings
        self.phase: Phase = phase or ("P" if settings.component == "Z" else "S")
        geometry = motion.geometry
        self.plan = plan = plan_scan(geometry, motion.band_hz, settings)
        positions_km = geometry.positions_km
        self.pairs = np.column_stack(np.triu_indices(len(positions_km), 1))
        self.baselines = (positions_km[self.pairs[:, 0]] - positions_km[self.pairs[:, 1]]) * motion.rate_hz
        longest = (plan.max_slowness_s_km, plan.max_slowness_s_km, 1 / geometry.speed_km_s(self.phase))
        self.reaches = (np.abs(self.baselines) @ longest).astype(np.int64) + 3
        self.pad = int(self.reaches.max() + 1) // 2
        nodes = np.stack(np.meshgrid(plan.axis_s_km, plan.axis_s_km), axis=-1).reshape(-1, 2)
        self.nodes = geometry.ray_s_km(nodes, self.phase)
        self.length = round(plan.window_s * motion.rate_hz)
        n_values = 4 * self.pad * len(self.pairs) + 2 * len(positions_km) * (self.length + 2 * self.pad)
        self.block = min(_BLOCK_VALUES // (n_values + len(nodes)) + 1, _BLOCK)

    def cut(self, starts_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Snippets [station, component, sample, window], and which stations are whole in each window."""
        motion, axes = self.motion, AXES[self.settings.component]
        firsts = np.rint((starts_s - motion.start_s) * motion.rate_hz).astype(np.intp) - self.pad
        snippets = np.empty((len(motion.samples), len(axes), self.length + 2 * self.pad, len(firsts)), "f4")
        return snippets, kernels.cut_snippets(np.asarray(motion.samples, "f4"), axes[0], firsts, snippets)

    def pair_table(self, snippets: np.ndarray) -> np.ndarray:
        """The correlations [pair, lag, window]."""
        table = np.zeros((len(self.pairs), 4 * self.pad + 1, snippets.shape[-1]), np.float32)
        kernels.pair_correlations(np.ascontiguousarray(snippets), self.pairs, self.reaches, self.pad, table)
        return table

    def mean_table(self, starts_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some windows' mean correlations [pair, lag, 1], and the stations that are whole in all of them."""
        snippets, whole = self.cut(starts_s)
        return self.pair_table(snippets).mean(axis=2, keepdims=True), np.asarray(whole.all(axis=1))

    def sums(self, table: np.ndarray, pairs: slice = slice(None)) -> np.ndarray:
        """Some pairs' correlations added up, [node, window]."""
        sums = np.zeros((len(self.nodes), table.shape[-1]), np.float32)
        kernels.correlation_sums(table[pairs], self.baselines[pairs], self.nodes, sums)
        return sums

    def peaks(self, snippets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each window's best vector; the pairs there, as `interpolate_pairs` gives them; the squared half width."""
        table, geometry = self.pair_table(snippets), self.motion.geometry
        vectors = self.nodes[kernels.highest_nodes(self.sums(table)), :2]
        step, reach = self.plan.step_s_km, self.plan.max_slowness_s_km
        least_climb = _GRAZING / geometry.speed_km_s(self.phase)
        for remaining in range(_NEWTON_STEPS, -1, -1):
            rays = geometry.ray_s_km(vectors, self.phase)
            at_peak = kernels.interpolate_pairs(table, self.baselines, rays)
            _, slopes, bends = at_peak
            # How each pair's lag changes with the vector: directly, and through the ray's climb.
            tangents = vectors.T * (rays[:, 2] < 0) / np.maximum(-rays[:, 2], least_climb)
            east, north = self.baselines.T[:2, :, None] + self.baselines[:, 2:] * tangents[:, None]
            ee, en, nn = (-(bends * term).sum(axis=0) for term in (east**2, east * north, north**2))
            determinant = ee * nn - en**2
            determinant[(determinant <= 0) | (ee <= 0)] = np.nan
            if remaining:
                ge, gn = (slopes * east).sum(axis=0), (slopes * north).sum(axis=0)
                move = np.array([nn * ge - en * gn, ee * gn - en * ge]) / determinant
                move[np.isnan(move)] = 0
                vectors = (vectors + move.T.clip(-step, step)).clip(-reach, reach)
        return vectors, at_peak, (ee + nn) / determinant

    def measure(self, starts_s: np.ndarray, back_azimuth_deg: float | None) -> tuple[np.ndarray, ...]:
        """Starts, vectors, errors, correlations, and the stations' correlations and delays, where there is data."""
        component = self.settings.component
        snippets, present = self.cut(starts_s)
        enough = present.sum(axis=0) >= self.settings.min_stations
        if not enough.all():
            starts_s, snippets, present = starts_s[enough], snippets[..., enough], present[:, enough]
        if component in "RT":
            towards = (
                back_azimuth_of(self.peaks(snippets)[0]) if back_azimuth_deg is None else back_azimuth_deg
            )
            angle = np.radians(towards + (180 if component == "R" else 270))
            snippets = (snippets[:, :1] * np.cos(angle) + snippets[:, 1:] * np.sin(angle)).astype(np.float32)
        vectors, (values, slopes, bends), widths = self.peaks(snippets)
        n_stations = present.sum(axis=0)
        n_pairs = n_stations * (n_stations - 1) / 2
        widest_s_km = 2 * self.plan.max_slowness_s_km
        errors = np.fmin(np.sqrt(self.settings.correlation_drop * n_pairs * widths), widest_s_km)
        first, second = np.eye(len(present))[:, self.pairs.T].transpose(1, 0, 2)
        shares = np.where(present, (first + second) @ values / (n_stations - 1), np.nan)
        # Near its peak a correlation is cos(w (lag - delay)), so its slope over its value gives the delay.
        radians_a_sample = np.sqrt(np.abs(bends.sum(axis=0)) / np.maximum(values.sum(axis=0), 1e-9) + 1e-12)
        phases = np.arctan2((second - first) @ slopes / (n_stations - 1) / radians_a_sample, shares)
        delays_s = phases * (n_stations - 1) / n_stations / radians_a_sample / self.motion.rate_hz
        return starts_s, vectors, errors, np.minimum(values.sum(axis=0) / n_pairs, 1.0), shares.T, delays_s.T
