"""Small kernels on rows of samples, where NumPy's cost for each call would be most of the time."""

import numpy as np

from monitor.base.kernels import kernel


@kernel(error_model="numpy")
def running_mean(row: np.ndarray, half: int) -> np.ndarray:
    """Two running means of `2 half + 1` values, shortened at the ends."""
    count = len(row)
    out, sums = row.copy(), np.zeros(count + 1)
    for _ in range(2):
        for k in range(count):
            sums[k + 1] = sums[k] + out[k]
        for k in range(count):
            low, high = max(k - half, 0), min(k + half + 1, count)
            out[k] = (sums[np.uint64(high)] - sums[np.uint64(low)]) / (high - low)
    return out


@kernel(error_model="numpy")
def smooth_power(spectra: np.ndarray, half: int) -> np.ndarray:
    """The smoothed squared modulus of each row."""
    power = np.empty(spectra.shape)
    for i in range(len(spectra)):
        for k in range(spectra.shape[1]):
            power[i, k] = spectra[i, k].real ** 2 + spectra[i, k].imag ** 2
        smoothed = running_mean(power[i], half)
        for k in range(spectra.shape[1]):
            power[i, k] = max(smoothed[k], 1e-60)
    return power


@kernel()
def take_quantile(values: np.ndarray, share: float) -> float:
    """The finite value that this share of them lie below; NaN if there is none. Overwrites `values`."""
    count = 0
    for value in values:
        values[count] = value
        count += np.isfinite(value)
    if count == 0:
        return np.nan
    rank, low, high = min(int(share * count), count - 1), 0, count
    while True:  # quickselect, partitioning with no branch on the data
        pivot, below = values[(low + high) // 2], low
        for k in range(low, high):
            value = values[k]
            values[k], values[below] = values[below], value
            below += value < pivot
        if rank < below:
            high = below
            continue
        low = below
        for k in range(below, high):
            value = values[k]
            values[k], values[low] = values[low], value
            low += value == pivot
        if rank < low:
            return pivot


@kernel()
def shift(envelopes: np.ndarray, rows: np.ndarray, times_s: np.ndarray, rate_hz: float) -> np.ndarray:
    """These rows, each moved earlier by its time, to the nearest sample; NaN where it has run out."""
    count = envelopes.shape[1]
    moved = np.empty((len(rows), count))
    for i in range(len(rows)):
        by = round(times_s[i] * rate_hz)
        for k in range(count):
            moved[i, k] = envelopes[rows[i], k + by] if 0 <= k + by < count else np.nan
    return moved
