"""What location starts from: noise correlations, and the records of an event."""

from dataclasses import dataclass

import numpy as np

from monitor.base.times import TimeLike, to_seconds
from monitor.earth.geodesy import Site


@dataclass(frozen=True, eq=False)
class Trace:
    """Evenly spaced samples.

    Attributes
    ----------
    start_s : float
        The first lag of a correlation, or the epoch seconds of a record's first sample. A datetime, a UTCDateTime
        or text is turned into those.
    step_s : float
        The time between samples.
    samples : ndarray, shape (samples,)
        NaN in gaps.
    """

    start_s: float
    step_s: float
    samples: np.ndarray

    def __post_init__(self) -> None:
        if not isinstance(self.start_s, float):
            object.__setattr__(self, "start_s", to_seconds(self.start_s, "start_s"))

    @property
    def times_s(self) -> np.ndarray:
        return self.start_s + self.step_s * np.arange(len(self.samples))

    @property
    def end_s(self) -> float:
        """The time of the last sample."""
        return self.start_s + self.step_s * (len(self.samples) - 1)

    def between(self, start_s: TimeLike, end_s: TimeLike) -> "Trace":
        """The samples within these times; there may be none."""
        start_s, end_s = to_seconds(start_s, "start_s"), to_seconds(end_s, "end_s")
        first = max(0, int(np.ceil((start_s - self.start_s) / self.step_s - 1e-3)))
        stop = max(first, int(np.floor((end_s - self.start_s) / self.step_s + 1e-3)) + 1)
        return Trace(self.start_s + first * self.step_s, self.step_s, self.samples[first:stop])


@dataclass(frozen=True, eq=False)
class Correlation:
    """The vertical noise correlation of two stations, one-sided or two-sided.

    Attributes
    ----------
    first, second : Site
        The stations, which are told apart by their coordinates.
    trace : Trace
        Its times are lags. A wave that passes the first station and then the second has a positive one.
    """

    first: Site
    second: Site
    trace: Trace


@dataclass(frozen=True, eq=False)
class EventRecord:
    """Vertical ground motion at a remote station.

    Attributes
    ----------
    site : Site
        It belongs to the station of the correlations that stands within 1 km.
    trace : Trace
        In any unit, with up positive, and with the same instrument response as the noise had.
    """

    site: Site
    trace: Trace
