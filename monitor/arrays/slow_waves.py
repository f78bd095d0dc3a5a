"""Waves that are slower than the grid reaches, as traffic on soft ground is.

Within the grid such a wave shows as a side lobe, or as a wave from depth at stations of which some are reversed.
"""

from dataclasses import replace

import numpy as np

from monitor.arrays.plan import MAX_NODES_A_SIDE, ScanPlan
from monitor.arrays.records import Motion
from monitor.arrays.search import GridSearch
from monitor.arrays.settings import SlownessSettings
from monitor.arrays.slowness import SlownessScan, scan_slowness
from monitor.earth.models import Phase

_SIDE_LOBE = 0.75  # of a slow wave's correlation; the side lobes of six stations reach about half
_AS_GOOD = 0.9  # of the correlation of mended stations: faults are rarer than slow waves
_FURTHER = 8  # times the grid's reach: 4 s/km for most arrays
_TRIED_WINDOWS = 16


def rule_out_slow_wave(
    motion: Motion, settings: SlownessSettings, scan: SlownessScan, signs: np.ndarray | None
) -> tuple[SlownessScan, np.ndarray | None]:
    """A scan and its `station_signs`, without the side lobes and the strays that a slow wave explains."""
    at_fault = signs is None or (signs < 1).any()
    if not at_fault and not (
        scan.coherent.any() and np.median(scan.correlations[scan.coherent]) < _SIDE_LOBE
    ):
        return scan, signs
    search = GridSearch(motion, _widened(settings, scan.plan), scan.phase)
    table, _ = search.mean_table(scan.best_starts_s(_TRIED_WINDOWS))
    beyond = np.abs(search.nodes[:, :2]).max(axis=1) >= scan.plan.max_slowness_s_km
    measured = table.any(axis=(1, 2))
    slow = search.sums(table)[beyond].max(initial=0) / max(measured.sum(), 1)
    if at_fault:
        if signs is None:  # each pair at its own best lag
            weights, total = measured, np.abs(table).max(axis=1).sum()
        else:
            weights = (measured * signs[search.pairs].prod(axis=1)).astype(np.float32)
            total = search.sums(table * weights[:, None, None])[~beyond].max()
        if slow <= _AS_GOOD * total / max(np.count_nonzero(weights), 1):
            return scan, signs
    coherent = scan.coherent & (scan.correlations >= _SIDE_LOBE * slow)
    return replace(scan, coherent=coherent), np.ones(len(motion.samples))


def scan_one_window(motion: Motion, settings: SlownessSettings, start_s: float, phase: Phase) -> SlownessScan:
    """The window's wave within the grid, or the slow wave of which that is a side lobe."""
    scan = scan_slowness(motion, settings, np.array([start_s]), phase=phase)
    if not scan.coherent.any() or scan.correlations[0] >= _SIDE_LOBE:
        return scan
    wide = scan_slowness(motion, _widened(settings, scan.plan), scan.starts_s, phase=phase)
    return wide if scan.correlations[0] < _SIDE_LOBE * wide.correlations.max(initial=0) else scan


def _widened(settings: SlownessSettings, plan: ScanPlan) -> SlownessSettings:
    reach_s_km = min(_FURTHER * plan.max_slowness_s_km, plan.step_s_km * (MAX_NODES_A_SIDE // 2))
    wider = {"max_slowness_s_km": reach_s_km, "step_s_km": plan.step_s_km, "window_s": plan.window_s}
    return settings.model_copy(update=wider)
