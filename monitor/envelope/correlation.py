"""Correlograms of all station pairs, and their values at the lags that a grid predicts."""

from functools import lru_cache
from typing import Any

import numpy as np

from monitor.base.kernels import helper, kernel
from monitor.base.lanes import zeros

TICKS = 32
"""Travel times are rounded to this many parts of a sample, so that a lag is an index into a table."""
GUARD = 3
"""Samples that a correlogram holds beyond the longest lag, for interpolation."""


@kernel()
def usable_rows(envelopes: np.ndarray, min_coverage: float) -> np.ndarray:
    """The sites that have enough samples, not all alike."""
    rows, n_rows = zeros(np.int64, len(envelopes)), 0
    for i in range(len(envelopes)):
        count, lowest, highest = 0, np.inf, -np.inf
        for value in envelopes[i]:
            if np.isfinite(value):
                count, lowest, highest = count + 1, min(lowest, value), max(highest, value)
        if count >= min_coverage * envelopes.shape[1] and highest > lowest:
            rows[n_rows] = i
            n_rows += 1
    return rows[:n_rows]


def standardise(envelopes: np.ndarray) -> np.ndarray:
    """Rows of zero mean and unit norm, to whose products masked samples add nothing. A flat row stays zero."""
    known = np.isfinite(envelopes)
    rows = np.where(known, envelopes, np.float64(0))
    rows -= known * (rows.sum(axis=1) / np.maximum(known.sum(axis=1), 1))[:, None]
    return rows / (np.sqrt(np.einsum("ik,ik->i", rows, rows)) + 1e-300)[:, None]


def correlograms(spectra: np.ndarray, size: int, max_lag: int) -> np.ndarray:
    """For each pair i < j, the sum of x_i(t + lag) x_j(t), from -max_lag to max_lag samples.

    A wave that reaches i later than j peaks at a positive lag.
    """
    circular = np.fft.irfft(_cross_spectra(spectra.astype(np.complex64, copy=False), size // 2 + 1), size)
    return np.concatenate((circular[:, size - max_lag :], circular[:, : max_lag + 1]), axis=1)


@lru_cache(maxsize=64)
def pairs(n_sites: int) -> tuple[np.ndarray, np.ndarray]:
    """The two sites of each row of `correlograms`."""
    first, second = np.triu_indices(n_sites, 1)
    return first.copy(), second.copy()


def to_ticks(times_s: np.ndarray, rate_hz: float) -> np.ndarray:
    """Travel times, by site and then any axes of nodes, as whole ticks by site and node."""
    return np.rint(times_s * np.float32(rate_hz * TICKS)).astype(np.int32).reshape(len(times_s), -1)


@helper
def cubic_between(before: Any, start: Any, end: Any, after: Any) -> tuple[Any, Any, Any, Any]:
    """The Catmull-Rom polynomial from `start` to `end`, lowest power first."""
    half = np.float32(0.5)
    slope, end_slope, rise = half * (end - before), half * (after - start), end - start
    cube = slope + end_slope - rise - rise
    return start, slope, rise - slope - cube, cube


@kernel()
def _cross_spectra(spectra: np.ndarray, n_bins: int) -> np.ndarray:
    n_sites = len(spectra)
    cross = np.zeros((n_sites * (n_sites - 1) // 2, n_bins), np.complex64)
    pair = 0
    for i in range(n_sites):
        for j in range(i + 1, n_sites):
            for k in range(spectra.shape[1]):
                cross[pair, k] = spectra[i, k] * spectra[j, k].conjugate()
            pair += 1
    return cross


@kernel(fastmath=True)
def read_at_lags(
    correlogram: np.ndarray,
    later: np.ndarray,
    earlier: np.ndarray,
    index: np.ndarray,
    table: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill `values` with the correlogram at `later - earlier` ticks, by cubic (Catmull-Rom) interpolation.

    The span of lags is interpolated once into `table`, after which a node costs one load. `index` (int32, a
    node) and `table` (float32, a tick) are scratch space. Lags beyond the correlogram read its ends.
    """
    zero = np.int32(len(correlogram) // 2 * TICKS)
    first, last = np.int32(TICKS), np.int32((len(correlogram) - 2) * TICKS - 1)
    low, high = last, first
    for n in range(len(index)):
        tick = min(max(np.int32(later[n] - earlier[n] + zero), first), last)
        index[n] = tick
        low, high = min(low, tick), max(high, tick)
    for sample in range(low // TICKS, high // TICKS + 1):
        start, slope, square, cube = cubic_between(
            correlogram[sample - 1], correlogram[sample], correlogram[sample + 1], correlogram[sample + 2]
        )
        for part in range(TICKS):
            x = np.float32(part) * np.float32(1 / TICKS)
            table[np.uint64(sample * TICKS + part)] = start + x * (slope + x * (square + x * cube))
    for n in range(len(index)):
        values[n] = table[np.uint32(index[n])]


@kernel()
def read_pairs(curves: np.ndarray, first: np.ndarray, second: np.ndarray, ticks: np.ndarray) -> np.ndarray:
    """Each correlogram at the lag between its two sites, for one node."""
    values = np.empty((len(curves), 1), np.float32)
    index, table = np.empty(1, np.int32), np.empty(curves.shape[1] * TICKS, np.float32)
    for pair in range(len(curves)):
        read_at_lags(curves[pair], ticks[first[pair]], ticks[second[pair]], index, table, values[pair])
    return values[:, 0]
