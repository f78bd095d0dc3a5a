"""Small kernels on series of samples, where NumPy's cost for each call would be most of the time.

Each series is a column, so that neighbouring stations share a vector register. Columns are `padded`.
"""

import math

import numpy as np

from monitor.base.kernels import helper, kernel
from monitor.base.lanes import lanes, maximum, minimum, padded, where, zeros


@kernel()
def as_columns(envelopes: np.ndarray, rows: np.ndarray, times_s: np.ndarray, rate_hz: float) -> np.ndarray:
    """These rows, each moved earlier by its time, to the nearest sample. Whatever has no value is NaN."""
    count = envelopes.shape[1]
    columns = zeros(np.float64, count, padded(len(rows)))
    for s in lanes(len(rows)):
        for k in range(count):
            columns[k, s] = math.nan
    for i in range(len(rows)):
        row, by = rows[i], round(held_between(times_s[i] * rate_hz, -1.0 * count, 1.0 * count))
        for k in range(max(-by, 0), min(count - by, count)):
            columns[np.uint64(k), i] = envelopes[row, np.uint64(k + by)]
    return columns


@helper
def held_between(place: float, low: float, high: float) -> float:
    """`low` for NaN, so that what is made an index of always lies inside the array."""
    return high if place > high else place if place > low else low


@helper
def is_known(values: np.ndarray) -> np.ndarray:
    """Which lanes are finite."""
    return abs(values) < math.inf


@kernel()
def running_means(columns: np.ndarray, half: int) -> np.ndarray:
    """Two running means of `2 half + 1` values, shortened at the ends."""
    count, width = columns.shape
    means, sums = zeros(np.float64, count, width), zeros(np.float64, count + 1, width)
    for _ in range(2):
        for k in range(count):
            for s in lanes(width):
                sums[k + 1, s] = sums[k, s] + columns[k, s]
        for k in range(count):
            low, high = max(k - half, 0), min(k + half + 1, count)
            share = 1 / (high - low)
            for s in lanes(width):
                means[k, s] = (sums[high, s] - sums[low, s]) * share
        columns = means
    return means


@kernel()
def smooth_power(spectra: np.ndarray, half: int) -> np.ndarray:
    """The smoothed squared modulus, of a real and an imaginary plane."""
    _, n_bins, width = spectra.shape
    power = zeros(np.float64, n_bins, width)
    for k in range(n_bins):
        for s in lanes(width):
            power[k, s] = spectra[0, k, s] * spectra[0, k, s] + spectra[1, k, s] * spectra[1, k, s]
    power = running_means(power, half)
    for k in range(n_bins):
        for s in lanes(width):
            power[k, s] = maximum(power[k, s], 1e-60)
    return power


@kernel()
def quantiles(columns: np.ndarray, share: float, least: float) -> np.ndarray:
    """Of each column's finite values, the one that this share lie below; NaN if it has under `least` of them."""
    count, width = columns.shape
    ordered, found = zeros(np.float64, count, width), zeros(np.float64, width)
    for k in range(count):
        for s in lanes(width):
            known = is_known(columns[k, s])
            ordered[k, s] = where(known, columns[k, s], math.inf)
            found[s] += where(known, 1, 0)
    top = 1
    while 2 * top < count:
        top *= 2
    bit = top
    while bit:  # Batcher's merge exchange, whose steps do not depend on the values
        reach, first, apart = top, 0, bit
        while reach >= bit:
            k = first
            while k + apart < count:
                for s in lanes(width):
                    one, other = ordered[k, s], ordered[k + apart, s]
                    ordered[k, s], ordered[k + apart, s] = minimum(one, other), maximum(one, other)
                k += 1 + ((k + 1 ^ first) & bit)
            reach, first, apart = reach >> 1, bit, reach - bit
        bit >>= 1
    for i in range(width):
        found[i] = ordered[int(min(share * found[i], found[i] - 1)), i] if found[i] >= least else math.nan
    return found
