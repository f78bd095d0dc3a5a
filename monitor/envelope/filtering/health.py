"""Signs that a channel is not recording the ground, read from each second's lowest and highest sample."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.base.kernels import kernel
from monitor.base.lanes import zeros
from monitor.envelope.filtering import gaps
from monitor.envelope.filtering.filters import Waveform

REACH_S = math.ceil(
    gaps.REACH_S
)  # how far a verdict on a sample looks to either side; that on a glitch less far
_GLITCH_RATIO = 12.0  # ground motion that strong rings on for longer than a second
_CLIPPED_SHARE = 0.03  # of a window's seconds touching its very extreme; noise does so two or three times
_LEAST_TOUCHES = 8
_FEW_COUNTS = 64  # whole counts in a narrower range than this tie for the extreme by chance
_PULSE_RATIO = 30.0  # tremor rises some ten times above its own lulls
_PULSE_LEAD = 8.0


@dataclass(frozen=True, eq=False)
class Seconds:
    """What each whole UTC second of a waveform holds. Extremes are NaN where it has a gap."""

    first_s: int
    lowest: np.ndarray
    highest: np.ndarray
    glitch: np.ndarray  # far larger than the seconds on both sides: a spike or a step

    def joined(self, other: "Seconds") -> "Seconds":
        """With the same seconds of the same channel at another sampling rate."""
        extremes = np.fmin(self.lowest, other.lowest), np.fmax(self.highest, other.highest)
        return Seconds(self.first_s, *extremes, self.glitch | other.glitch)


def survey(waveform: Waveform, first_s: int, count: int) -> Seconds:
    """Look at `count` seconds from `first_s`."""
    edges = (
        np.ceil(np.arange(first_s, first_s + count + 1) * waveform.rate_hz).astype(np.int64) - waveform.first
    )
    lowest, highest = _extremes(waveform.samples.view(np.int32), edges).view(np.float32)
    span = highest - lowest
    for second in np.flatnonzero(np.isnan(highest) & ~np.isnan(lowest)):  # a short gap must hide no glitch
        span[second] = np.fmax.reduce(waveform.samples[edges[second] : edges[second + 1]]) - lowest[second]
    gap = np.isnan(lowest) | np.isnan(highest)
    lowest[gap] = highest[gap] = np.nan
    beside = np.full(count + 4, np.nan, span.dtype)
    beside[2:-2] = span
    around = np.maximum(beside[:-4], beside[4:])
    return Seconds(first_s, lowest, highest, (span > _GLITCH_RATIO * around) & (around > 0))


def mask_glitches(waveform: Waveform, seconds: Seconds) -> None:
    """Mask each second that holds a glitch, in place."""
    for run in gaps.stretches(seconds.glitch) + seconds.first_s if seconds.glitch.any() else ():
        start, end = (max(math.ceil(second * waveform.rate_hz) - waveform.first, 0) for second in run)
        waveform.samples[start:end] = np.nan


def by_window(values: np.ndarray, start: int, length: int, step: int, count: int) -> np.ndarray:
    """A view that cuts the last axis into `count` windows, along a new first axis."""
    if count == 1:  # as the daemon asks, for each of thousands of channels
        return values[None, ..., start : start + length]
    return np.moveaxis(sliding_window_view(values[..., start:], length, axis=-1), -2, 0)[::step][:count]


def clipped(lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """For each row of seconds, whether the samples keep meeting one ceiling or one floor."""
    floor, ceiling = np.fmin.reduce(lowest, axis=1), np.fmax.reduce(highest, axis=1)
    touching = np.array([lowest == floor[:, None], highest == ceiling[:, None]])
    if np.count_nonzero(touching) < _LEAST_TOUCHES:
        return np.zeros(len(lowest), bool)
    # A channel that goes to its rail and stays is stuck; a clipped one keeps leaving it and coming back.
    touches = (touching.sum(axis=2) * ((touching & (highest > lowest)).sum(axis=2) > 2)).max(axis=0)
    coarse = (ceiling - floor < _FEW_COUNTS) & (ceiling == np.round(ceiling)) & (floor == np.round(floor))
    return (touches >= max(_CLIPPED_SHARE * lowest.shape[1], _LEAST_TOUCHES)) & ~coarse


@kernel()
def _extremes(bits: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Lowest and highest float32 between edges, as bits: integers compare in vectors, floats with NaN do not."""
    out = zeros(np.int32, 2, len(edges) - 1)
    for i in range(len(edges) - 1):
        out[0, i] = out[1, i] = 0x7FC00000
        if 0 <= edges[i] < edges[i + 1] <= len(bits):
            part = bits[edges[i] : edges[i + 1]]
            low, high = np.int32(0x7FFFFFFF), np.int32(-0x80000000)
            for k in range(len(part)):
                key = np.int32(part[k] ^ ((part[k] >> 31) & 0x7FFFFFFF))
                low, high = min(low, key), max(high, key)
            out[0, i], out[1, i] = low ^ ((low >> 31) & 0x7FFFFFFF), high ^ ((high >> 31) & 0x7FFFFFFF)
    return out


def peak_ratio(envelopes: np.ndarray) -> np.ndarray:
    """Each envelope's peak over its quiet level, along the last axis; NaN where it is masked."""
    sparse = envelopes[..., ::4]
    quiet = np.partition(sparse, sparse.shape[-1] // 5, axis=-1)[..., sparse.shape[-1] // 5]
    return np.fmax.reduce(envelopes, axis=-1) / np.where(quiet > 0, quiet, np.nan)


def lone_pulses(ratios: np.ndarray) -> np.ndarray:
    """By window and site: a huge pulse, such as a calibration, that at most one other site shares."""
    if ratios.shape[1] < 5:
        return np.zeros(ratios.shape, dtype=bool)
    third = -np.partition(-ratios, 2, axis=1)[:, 2:3]
    return (ratios > _PULSE_RATIO) & (ratios > _PULSE_LEAD * third)
