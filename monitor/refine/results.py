"""What goes into the refining pass and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass

from monitor.envelope.results import Source


@dataclass(frozen=True)
class WindowSource:
    """A source as the window pass left it. One without measurements only keeps others from doubling it."""

    id: int
    start_s: float
    subnetwork: str
    source: Source


@dataclass(frozen=True)
class StationTerms:
    """What one day's fit says of a station."""

    station: str
    delay_s: float  # added to its S times, `delays_s` included and a wrong clock not
    delay_error_s: float
    gain: float | None  # in amplitude, against the network's median; None without a response
    clock_offset_s: float | None  # at `last_s`; None if the clock was right
    n_sources: int  # of the day, that it saw
    last_s: float  # the start of the last one's window


@dataclass(frozen=True)
class ClockError:
    """A stretch of windows in which a station's clock was wrong. An offset is positive if it was ahead."""

    station: str
    first_s: float
    last_s: float
    first_offset_s: float
    last_offset_s: float
    n_sources: int


@dataclass(frozen=True)
class RefinedDay:
    """The sources by id, and only those that were refined."""

    sources: Mapping[int, Source]
    stations: tuple[StationTerms, ...]
    clock_errors: tuple[ClockError, ...]
