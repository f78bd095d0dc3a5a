"""What location starts from: noise correlations, and the records of an event."""

from dataclasses import dataclass

import numpy as np

from monitor.earth.geodesy import Site


@dataclass(frozen=True, eq=False)
class Trace:
    """Evenly spaced samples, NaN in gaps. Times are lags for a correlation, epoch seconds for a record."""

    start_s: float
    step_s: float
    samples: np.ndarray

    @property
    def times_s(self) -> np.ndarray:
        return self.start_s + self.step_s * np.arange(len(self.samples))

    @property
    def end_s(self) -> float:
        """The time of the last sample."""
        return self.start_s + self.step_s * (len(self.samples) - 1)

    def between(self, start_s: float, end_s: float) -> "Trace":
        """The samples within these times; there may be none."""
        first = max(0, int(np.ceil((start_s - self.start_s) / self.step_s - 1e-3)))
        stop = max(first, int(np.floor((end_s - self.start_s) / self.step_s + 1e-3)) + 1)
        return Trace(self.start_s + first * self.step_s, self.step_s, self.samples[first:stop])


@dataclass(frozen=True, eq=False)
class Correlation:
    """The vertical noise correlation of two stations, one-sided or two-sided."""

    first: Site
    second: Site
    trace: Trace


@dataclass(frozen=True, eq=False)
class EventRecord:
    """Vertical ground motion at a remote station, in any unit."""

    site: Site
    trace: Trace
