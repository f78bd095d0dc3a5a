"""The results of a window, as they are stored."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from monitor.arrays.results import ArrayResult
    from monitor.envelope.results import Source

WindowStatus = Literal["located", "rejected", "quiet", "no_data", "failed"]
StationState = Literal["ok", "no_data", "gaps", "flat", "clipped", "spiking"]


@dataclass(frozen=True)
class StationWindow:
    """What one site gave to one window.

    Attributes
    ----------
    station : str
        `NET.STA`.
    state : str
        `ok`, `no_data`, `gaps`, `flat`, `clipped` or `spiking`. Only an `ok` site is offered to the locator.
    coverage : float
        The share of the window that has samples.
    noise : float or None
        The RMS amplitude of its quiet level in the tremor band. None unless it is `ok`.
    in_m_s : bool
        Whether that is in m/s. Without a response it is in counts.
    """

    station: str
    state: StationState
    coverage: float
    noise: float | None = None
    in_m_s: bool = False


@dataclass(frozen=True)
class Hypocentre:
    """The best position of a source once arrays have had their say.

    Attributes
    ----------
    latitude, longitude : float
        Degrees.
    depth_km : float
        Below sea level.
    depth_error_km : float or None
        One standard deviation. None where the depth was fixed.
    radius90_km : float
        Holds the true epicentre nine times in ten.
    constrained_by : str
        Those of `envelope`, `s-p` and `slowness` that gave it, joined by `+`.
    s_minus_p_depth_km : float or None
        The depth from an S–P time alone.
    """

    latitude: float
    longitude: float
    depth_km: float
    depth_error_km: float | None
    radius90_km: float
    constrained_by: str
    s_minus_p_depth_km: float | None = None


@dataclass(frozen=True)
class Epicentre:
    """A row of the catalogue.

    Attributes
    ----------
    source : Source
        The solution from envelopes, accepted or rejected.
    best : Hypocentre or None
        The position with what arrays add. None where they add nothing.
    height_above_plate_km : float or None
        Of the best position. None where no plate interface is known.
    window : Epicentre or None
        The solution from its own window alone, if this one has been refined.
    """

    source: Source
    best: Hypocentre | None = None
    height_above_plate_km: float | None = None
    window: Epicentre | None = None


@dataclass(frozen=True)
class SubnetworkResult:
    """What one subnetwork made of one window.

    Attributes
    ----------
    subnetwork : str
        Its name; `all` for a network that is not split.
    status : str
        `located`, `rejected` (only rejected sources), `quiet` (nothing coherent), `no_data` (too few usable
        stations) or `failed` (an internal error).
    stations : tuple of StationWindow
        Each of its sites.
    epicentres : tuple of Epicentre
        Accepted and rejected.
    detectable_magnitude : float or None
        The least energy magnitude that it would have located nine times in ten. None without responses or data.
    """

    subnetwork: str
    status: WindowStatus
    stations: Sequence[StationWindow]
    epicentres: tuple[Epicentre, ...] = ()
    detectable_magnitude: float | None = None


@dataclass(frozen=True)
class WindowResult:
    """Everything about one window. It is stored, and replaced, as a whole.

    Attributes
    ----------
    start : datetime
        In UTC, a multiple of the window step since 1970.
    length_s : float
        The window's length.
    subnetworks : tuple of SubnetworkResult
        At least one.
    arrays : tuple of ArrayResult
        What each array measured, with the fields of the view `tremor.array_results`.
    """

    start: datetime
    length_s: float
    subnetworks: tuple[SubnetworkResult, ...]
    arrays: tuple[ArrayResult, ...] = ()
