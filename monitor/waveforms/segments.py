"""Samples as they are recorded, and as the numerics take them."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Segment:
    """Evenly spaced samples of one channel, with the start and rate that their header gives."""

    channel: str  # NET.STA.LOC.CHA, a blank location code spelt as nothing
    start_ns: int
    rate_hz: float
    samples: np.ndarray

    @property
    def start_s(self) -> float:
        return self.start_ns / 1e9

    @property
    def end_s(self) -> float:
        """When the sample after the last one would be taken."""
        return self.start_s + len(self.samples) / self.rate_hz


@dataclass(frozen=True, eq=False)
class Series:
    """One channel on the UTC sample grid: sample `i` was taken at `(first + i) / rate_hz + offset_s`."""

    channel: str
    rate_hz: float
    first: int
    samples: np.ndarray  # float32, NaN where there is no trustworthy sample
    offset_s: float = 0.0  # about half a sample at most

    @property
    def start_s(self) -> float:
        return self.first / self.rate_hz + self.offset_s
