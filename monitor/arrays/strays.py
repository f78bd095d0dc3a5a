"""Stations that do not share what the others have in common: reversed, dead, turned, or off in time."""

from functools import cache
from itertools import combinations, product

import numpy as np

from monitor.arrays.geometry import ArrayGeometry
from monitor.arrays.records import Motion
from monitor.arrays.search import GridSearch
from monitor.arrays.settings import SlownessSettings
from monitor.arrays.slowness import SlownessScan
from monitor.arrays.vectors import slowness_of

_MIN_WINDOWS = 20
_TRIED_WINDOWS = 32  # the best correlated, whose mean correlations judge the stations
_MOST_TO_TRY = 10  # stations: a few strays cannot bend the wave that more than these agree on
_MOST_VALUES = 2**23
_COMMON_SIGNAL = 0.35  # the stations' usual correlation, above what the best windows of noise reach
_STRAY_SHARE = (
    0.5  # of the others' correlation; on the real Danz Ranch array the worst station has about this
)
_FAULT_COST = 0.92  # of the score, for each station said to be at fault: faults are rare
_CLOSE_SCORE = 0.9


def station_signs(motion: Motion, settings: SlownessSettings, scan: SlownessScan) -> np.ndarray | None:
    """For each station 1, or -1 if it is reversed, or 0 if it shares less than half of what the others do.

    None where some are at fault, and it cannot be told which.
    """
    signs = np.ones(len(motion.samples))
    if len(scan.starts_s) < _MIN_WINDOWS:
        return signs
    best = scan.station_correlations[scan.correlations >= np.quantile(scan.correlations, 0.75)]
    present = np.flatnonzero(np.isfinite(best).any(axis=0))
    search = GridSearch(motion, settings, scan.phase)
    if len(present) <= _MOST_TO_TRY and len(search.pairs) * len(search.nodes) <= _MOST_VALUES:
        tried, sure = _best_trial(search, scan)
        if tried is not None:
            return tried if sure else None
    levels = np.nanmedian(best[:, present], axis=0)
    if (usual := np.median(levels)) > _COMMON_SIGNAL:
        signs[present] = np.sign(levels) * (np.abs(levels) >= _STRAY_SHARE * usual)
    return signs


def describe_strays(geometry: ArrayGeometry, signs: np.ndarray) -> dict[str, str]:
    """By station, what its sign says of it and what is done. NaN signs are put down to the whole array."""
    if np.isnan(signs).any():
        return {
            geometry.centre.name: "has stations that disagree, and gives no slowness while they do; "
            "check their polarities and clocks"
        }
    what = {
        -1: "is reversed against its array, and is turned over while it is; check its polarity and azimuths",
        0: "disagrees with its array, and is left out while it does; check its clock, azimuths and position",
    }
    return {site.name: what[sign] for site, sign in zip(geometry.sites, signs, strict=True) if sign < 1}


@cache
def _trials(n: int) -> np.ndarray:
    """The signs that are tried: any two stations reversed or left out, or three reversed. Three must remain."""
    rows = [np.ones(n)]
    for count in range(1, min(3, n // 2) + 1):
        for faulty, signs in product(combinations(range(n), count), product((-1, 0), repeat=count)):
            mirror = (
                2 * count == n and 0 in faulty and 0 not in signs
            )  # of another trial: it is the same wave
            if (count < 3 or 0 not in signs) and n - signs.count(0) >= 3 and not mirror:
                rows.append(np.ones(n))
                rows[-1][list(faulty)] = signs
    return np.array(rows)


def _best_trial(search: GridSearch, scan: SlownessScan) -> tuple[np.ndarray | None, bool]:
    """The signs with which one plane wave fits best, and whether no other wave comes close. None if none fits.

    Two reversed stations of six pass for a wave from elsewhere, with which no station disagrees much. Only
    with both turned does the true wave appear. A pair scores by how far it correlates above half the usual.
    """
    table, present = search.mean_table(scan.best_starts_s(_TRIED_WINDOWS))
    if present.sum() < 4:
        return None, False
    trials = np.zeros((len(_trials(present.sum())), len(present)))
    trials[:, present] = _trials(present.sum())
    maps = np.array([search.sums(table, slice(n, n + 1))[:, 0] for n in range(len(search.pairs))])
    weights = trials[:, search.pairs].prod(axis=2).astype(np.float32)
    nodes = np.array([(row @ maps).argmax() for row in weights])
    totals, n_pairs = (weights * maps[:, nodes].T).sum(axis=1), np.abs(weights).sum(axis=1)
    # What sound pairs reach at their own best lags. With two of six stations dead, under half the pairs are sound.
    usual = np.quantile(np.abs(table[weights[0] > 0]).max(axis=1), 0.65)
    scores = (totals - _STRAY_SHARE * usual * n_pairs) * _FAULT_COST ** (trials[:, present] < 1).sum(axis=1)
    best = scores.argmax()
    if totals[best] < _COMMON_SIGNAL * n_pairs[best] or scores[best] <= 0:
        return None, False
    elsewhere = slowness_of(search.nodes[nodes] - search.nodes[nodes[best]]) > search.plan.resolution_s_km
    sure = best == 0 or scores[elsewhere].max(initial=0) < _CLOSE_SCORE * scores[best]
    return np.where(present, trials[best], 1), bool(sure)
