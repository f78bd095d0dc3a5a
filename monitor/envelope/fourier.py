"""Fourier transforms of columns, eight at a time. NumPy's takes two, and is five times slower at these sizes.

Spectra are a real and an imaginary plane, by bin and column. A series' even and odd samples are taken as the two
parts of a complex series of half its length, which Cooley and Tukey's method transforms.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from monitor.base.kernels import helper, kernel
from monitor.base.lanes import LANES, lanes, zeros


@lru_cache(maxsize=256)
def fft_size(n_samples: int) -> int:
    """The least of 2^k, 1.25 × 2^k and 1.5 × 2^k that holds them."""
    power = 1 << max(n_samples - 1, 8).bit_length()
    return next(size for size in (5 * power // 8, 3 * power // 4, power) if size >= n_samples)


def to_spectra(columns: np.ndarray, size: int, n_bins: int) -> np.ndarray:
    """The first bins of `numpy.fft.rfft` with `size` points."""
    return _forward(columns, *_plan(size, -1), n_bins)


def to_series(spectra: np.ndarray, size: int, first: int, count: int) -> np.ndarray:
    """`count` samples from `first` of `numpy.fft.irfft` with `size` points, times half of `size`."""
    return _inverse(spectra, *_plan(size, 1), first % size, count)


@lru_cache(maxsize=64)
def _plan(size: int, sign: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Where each value starts out, cosines and sines over four turns, and the power of two in the length."""
    reversed_bits = np.zeros(1, np.int64)
    while size % (4 * len(reversed_bits)) == 0:
        reversed_bits = np.concatenate((2 * reversed_bits, 2 * reversed_bits + 1))
    length, angles = len(reversed_bits), sign * 2 * np.pi / size * np.arange(4 * size + 1)
    order = reversed_bits[:, None] + np.arange(0, size // 2, length)
    return order.ravel(), np.column_stack((np.cos(angles), np.sin(angles))), length


@kernel()
def _forward(
    columns: np.ndarray, order: np.ndarray, turns: np.ndarray, length: int, n_bins: int
) -> np.ndarray:
    (count, width), half = columns.shape, len(order)
    spectra, work = zeros(np.float64, 2, n_bins, width), zeros(np.float64, half, 2, LANES)
    for column in range(0, width, LANES):
        for s in lanes(LANES):
            for k in range(2 * half):
                work[order[k >> 1], k & 1, s] = columns[k, s + column] if k < count else 0.0
            _combine(work, turns, length, s)
            for k in range(n_bins):
                (x, y), (a, b) = _value(work, turns, length, k, s), _value(work, turns, length, half - k, s)
                spectra[0, k, s + column], spectra[1, k, s + column] = _part(
                    x, y, a, b, -turns[k, 0], -turns[k, 1]
                )
    return spectra


@kernel()
def _inverse(
    spectra: np.ndarray, order: np.ndarray, turns: np.ndarray, length: int, first: int, count: int
) -> np.ndarray:
    (_, n_bins, width), half = spectra.shape, len(order)
    series, work = zeros(np.float64, count, width), zeros(np.float64, half, 2, LANES)
    for column in range(0, width, LANES):
        for s in lanes(LANES):
            for k in range(half):
                low, high = min(k, n_bins - 1), min(half - k, n_bins - 1)
                has_low, has_high = 1.0 if low == k else 0.0, 1.0 if high == half - k else 0.0
                x, y = has_low * spectra[0, low, s + column], has_low * spectra[1, low, s + column]
                a, b = has_high * spectra[0, high, s + column], has_high * spectra[1, high, s + column]
                work[order[k], 0, s], work[order[k], 1, s] = _part(x, y, a, b, turns[k, 0], turns[k, 1])
            _combine(work, turns, length, s)
            k = first >> 1
            for n in range(-(first & 1), count, 2):
                x, y = _value(work, turns, length, k, s)
                if n >= 0:
                    series[n, s + column] = x
                if n + 1 < count:
                    series[n + 1, s + column] = y
                k = k + 1 if k + 1 < half else 0
    return series


@helper
def _part(x: Any, y: Any, a: Any, b: Any, cos: float, sin: float) -> tuple[Any, Any]:
    """With u = x + iy and v = a - ib, (u + v + i (cos + i sin) (u - v)) / 2: from either spectrum to the other."""
    return 0.5 * (x + a - sin * (x - a) - cos * (y + b)), 0.5 * (y - b + cos * (x - a) - sin * (y + b))


@helper
def _combine(work: np.ndarray, turns: np.ndarray, length: int, s: np.ndarray) -> None:
    """Transform each stretch of `length` in place."""
    span, step = 1, len(work)
    while span < length:
        for n in range(span):
            cos, sin, k = turns[np.uint64(n * step), 0], turns[np.uint64(n * step), 1], n
            while k < len(work):
                x, y, a, b = work[k + span, 0, s], work[k + span, 1, s], work[k, 0, s], work[k, 1, s]
                x, y = x * cos - y * sin, x * sin + y * cos
                work[k, 0, s], work[k, 1, s], work[k + span, 0, s], work[k + span, 1, s] = (
                    a + x,
                    b + y,
                    a - x,
                    b - y,
                )
                k += 2 * span
        span, step = 2 * span, step >> 1


@helper
def _value(work: np.ndarray, turns: np.ndarray, length: int, k: int, s: np.ndarray) -> tuple[Any, Any]:
    """One value of the whole transform, from those of the one, three or five stretches."""
    at, turn = k & length - 1, np.uint64(0)
    real, imaginary = work[at, 0, s], work[at, 1, s]
    while at + length < len(work):
        at, turn = at + length, turn + np.uint64(2 * k)
        x, y, cos, sin = work[at, 0, s], work[at, 1, s], turns[turn, 0], turns[turn, 1]
        real, imaginary = real + x * cos - y * sin, imaginary + x * sin + y * cos
    return real, imaginary
