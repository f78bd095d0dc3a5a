"""The results of a window, as they are stored."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from monitor.arrays.results import ArrayResult
    from monitor.envelope.results import Source

WindowStatus = Literal["located", "rejected", "quiet", "no_data", "failed"]
"""An accepted source; only rejected ones; nothing coherent; too few usable stations; an internal error."""

StationState = Literal["ok", "no_data", "gaps", "flat", "clipped", "spiking"]


@dataclass(frozen=True)
class StationWindow:
    """What one site gave to one window. Only an `ok` site is offered to the locator."""

    station: str  # NET.STA
    state: StationState
    coverage: float  # the share of the window that has samples
    noise: float | None = None  # RMS velocity of its quiet level in the tremor band; None unless it is ok
    in_m_s: bool = False  # otherwise the noise is in counts, for want of a response


@dataclass(frozen=True)
class Hypocentre:
    """The best position of a source once arrays have had their say."""

    latitude: float
    longitude: float
    depth_km: float
    depth_error_km: float | None
    radius90_km: float
    constrained_by: str  # "envelope", "s-p" and "slowness", joined by "+"
    s_minus_p_depth_km: float | None = None


@dataclass(frozen=True)
class Epicentre:
    """A row of the catalogue: the envelope solution, and what refines it."""

    source: Source
    best: Hypocentre | None = None  # None where no array adds anything
    height_above_plate_km: float | None = None


@dataclass(frozen=True)
class SubnetworkResult:
    """What one subnetwork made of one window."""

    subnetwork: str
    status: WindowStatus
    stations: tuple[StationWindow, ...]
    epicentres: tuple[Epicentre, ...] = ()  # accepted and rejected
    detectable_magnitude: float | None = None  # the least that would be located nine times in ten


@dataclass(frozen=True)
class WindowResult:
    """Everything about one window. It is stored, and replaced, as a whole."""

    start: datetime
    length_s: float
    subnetworks: tuple[SubnetworkResult, ...]
    arrays: tuple[ArrayResult, ...] = ()
