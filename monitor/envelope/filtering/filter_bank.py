"""The tremor band's envelope together with those of its parts, which are split off its analytic signal."""

import math
from functools import lru_cache

import numpy as np

from monitor.base.kernels import kernel
from monitor.base.lanes import WIDE, lanes, zeros
from monitor.envelope.filtering import filters
from monitor.envelope.filtering.filters import BLOCK, deinterleave
from monitor.envelope.settings import EnvelopeSettings


@lru_cache(maxsize=64)
def splitting_taps(settings: EnvelopeSettings) -> np.ndarray:
    """A complex row for each sub-band, from the lowest, at the rate of the analytic signal."""
    low, high = settings.band_hz
    width_hz, fine_hz = (high - low) / settings.sub_bands, filters.fine_factor(settings) * settings.rate_hz
    half = round(filters.splitting_reach_s(settings) * fine_hz)
    time_s = np.arange(-half, half + 1) / fine_hz
    low_pass = np.sinc(width_hz * time_s) * np.hanning(2 * half + 3)[1:-1]
    centres_hz = low + width_hz * (np.arange(settings.sub_bands) + 0.5)
    return (low_pass / low_pass.sum() * np.exp(2j * np.pi * centres_hz[:, None] * time_s)).astype(
        np.complex64
    )


def split_envelopes(
    waveform: filters.Waveform, settings: EnvelopeSettings, first: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The `smoothed_envelope` of the tremor band, and a row of smoothed RMS amplitudes for each sub-band.

    A row is NaN throughout if the channel is too slow for that sub-band.
    """
    low, high = settings.band_hz
    width_hz, factor = (high - low) / settings.sub_bands, filters.fine_factor(settings)
    least = filters.OVERSAMPLING * width_hz / settings.rate_hz
    coarse = next(n for n in range(1, factor + 1) if factor % n == 0 and n >= least)
    stride, splitting = factor // coarse, splitting_taps(settings)
    fine_taps = filters.smoothing_taps(settings, factor * settings.rate_hz)
    coarse_taps = filters.smoothing_taps(settings, coarse * settings.rate_hz)
    fine_half, coarse_half = len(fine_taps) // 2, len(coarse_taps) // 2 * stride + splitting.shape[1] // 2
    half = max(fine_half, coarse_half)
    analytic = filters.analytic_signal(
        waveform, settings.band_hz, settings, first * factor - half, (count - 1) * factor + 2 * half + 1
    )
    envelope = filters.low_pass_decimate(
        filters.modulus(*analytic)[half - fine_half :], fine_taps, factor, count
    )

    _, top_hz = filters.band_at(settings.band_hz, waveform.rate_hz) or settings.band_hz
    recorded = min(math.floor((top_hz - low) / width_hz + 0.5), settings.sub_bands)
    n_powers = (count - 1) * coarse + len(coarse_taps)
    powers = _powers(*analytic, half - coarse_half, splitting[:recorded], stride, n_powers)
    sub_bands = np.full((settings.sub_bands, count), np.nan, np.float32)
    for row, power in zip(sub_bands, powers, strict=False):
        np.sqrt(np.maximum(filters.low_pass_decimate(power, coarse_taps, coarse, count), 0), out=row)
    return envelope, sub_bands


@kernel()
def _powers(
    real: np.ndarray, imaginary: np.ndarray, start: int, taps: np.ndarray, stride: int, count: int
) -> np.ndarray:
    """The squared modulus of every `stride`th output of each filter, whose taps mirror as conjugates.

    Lanes run along time and no sum is reordered, so an output does not depend on its place in the chunk.
    """
    n_bands, half = len(taps), taps.shape[1] // 2
    out, sums = zeros(np.float32, n_bands, count + WIDE), zeros(np.float32, 2, n_bands, WIDE + BLOCK)
    xs, ys = zeros(np.float32, stride, BLOCK + 2 * half + 1), zeros(np.float32, stride, BLOCK + 2 * half + 1)
    for begin in range(0, count, BLOCK):
        size = min(BLOCK, count - begin)
        deinterleave(real, start + begin * stride, (size - 1) * stride + 2 * half + 1, xs)
        deinterleave(imaginary, start + begin * stride, (size - 1) * stride + 2 * half + 1, ys)
        for k in range(half + 1):
            (late, late_row), (early, early_row) = divmod(half + k, stride), divmod(half - k, stride)
            for m in lanes(size, WIDE):
                x, y, a, b = (
                    xs[late_row, m + late],
                    ys[late_row, m + late],
                    xs[early_row, m + early],
                    ys[early_row, m + early],
                )
                for band in range(n_bands):
                    cos, sin = (
                        taps[band, half + k].real * np.float32(1 if k else 0.5),
                        taps[band, half + k].imag,
                    )
                    sums[0, band, m] += cos * (x + a) - sin * (y - b)
                    sums[1, band, m] += cos * (y + b) + sin * (x - a)
        for band in range(n_bands):
            for m in lanes(size, WIDE):
                out[band, m + begin] = (
                    sums[0, band, m] * sums[0, band, m] + sums[1, band, m] * sums[1, band, m]
                )
                sums[0, band, m] = sums[1, band, m] = 0
    return out
