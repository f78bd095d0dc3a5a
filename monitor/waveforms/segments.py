"""Samples as they are recorded, and as the numerics take them."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Segment:
    """Evenly spaced samples of one channel, with the start and rate that their header gives.

    Attributes
    ----------
    channel : str
        ``NET.STA.LOC.CHA`` in capitals, a blank location code spelt as nothing.
    start_ns : int
        The time of the first sample, in nanoseconds since 1970.
    rate_hz : float
        Samples a second.
    samples : numpy.ndarray, shape (n,)
        As they were stored: usually whole counts.
    units : str
        ``counts``, unless the header shows that the response was removed: then ``m/s`` or ``unknown``.
    """

    channel: str
    start_ns: int
    rate_hz: float
    samples: np.ndarray
    units: str = "counts"

    @property
    def start_s(self) -> float:
        """The time of the first sample, in seconds since 1970."""
        return self.start_ns / 1e9

    @property
    def end_s(self) -> float:
        """When the sample after the last one would be taken."""
        return self.start_s + len(self.samples) / self.rate_hz


@dataclass(frozen=True, eq=False)
class Series:
    """One channel on the UTC sample grid: sample ``i`` was taken at ``(first + i) / rate_hz + offset_s``.

    Attributes
    ----------
    channel : str
        ``NET.STA.LOC.CHA``.
    rate_hz : float
        The nominal rate.
    first : int
        The number of the first sample, counted from 1970.
    samples : numpy.ndarray of float32, shape (n,)
        NaN where there is no trustworthy sample.
    offset_s : float
        How much later than its grid point a sample was taken: about half a sample at most.
    """

    channel: str
    rate_hz: float
    first: int
    samples: np.ndarray
    offset_s: float = 0.0

    @property
    def start_s(self) -> float:
        """The time of the first sample, in seconds since 1970."""
        return self.first / self.rate_hz + self.offset_s
