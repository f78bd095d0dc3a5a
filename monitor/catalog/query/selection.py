"""Which rows of a catalogue are wanted, and in what order."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from monitor.base.errors import InputError
from monitor.base.times import TimeLike, as_time, iso
from monitor.catalog.analysis.rows import STATUSES
from monitor.earth.region import Region, as_region

Order = Literal["time", "-time", "magnitude", "-magnitude"]

_MAX_INTEGER = 2**53


@dataclass(frozen=True)
class Selection:
    """Which epicentres are wanted. All filters must hold, and a row that lacks a filtered value is left out.

    Attributes
    ----------
    start, end : time, optional
        Windows that start from one up to the other: a datetime, a date, text, a `UTCDateTime` or a `Timestamp`.
    region : Region or tuple, optional
        South, north, west and east, in degrees.
    ring : tuple of float, optional
        A centre's latitude and longitude, and the least and the most degrees away from it.
    min_depth_km, max_depth_km : float, optional
        Below sea level.
    min_magnitude, max_magnitude : float, optional
        Energy magnitude.
    max_error_km, max_radius90_km : float, optional
        The largest bootstrap error and 90% radius.
    min_stations : int, optional
        The fewest stations in the solution.
    inside_only : bool
        Leave out solutions at the grid's edge or outside the network.
    statuses : tuple of str
        Any of `tremor`, `preliminary`, `isolated` and `rejected`.
    order : str
        `time` or `magnitude`, after a minus sign for descending.
    after_id : int, optional
        The last id of the page before, for the orders by time.
    limit, offset : int
        The most rows, and how many to skip first.

    Raises
    ------
    InputError
        For a time that cannot be read, or limits that are out of range or in the wrong order.

    Examples
    --------
    >>> from monitor.catalog import Selection
    >>> Selection("2020-05-24", region=(47, 49, -124, -122), max_radius90_km=10).start.isoformat()
    '2020-05-24T00:00:00+00:00'
    """

    start: TimeLike = None
    end: TimeLike = None
    region: Region | None = None
    ring: tuple[float, float, float, float] | None = None
    min_depth_km: float | None = None
    max_depth_km: float | None = None
    min_magnitude: float | None = None
    max_magnitude: float | None = None
    max_error_km: float | None = None
    max_radius90_km: float | None = None
    min_stations: int | None = None
    inside_only: bool = False
    statuses: tuple[str, ...] = ("tremor", "preliminary")
    order: Order = "time"
    after_id: int | None = None
    limit: int | None = None
    offset: int = 0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and name in ("start", "end", "region"):
                object.__setattr__(self, name, as_region(value) if name == "region" else as_time(value, name))
            elif isinstance(value, int | float) and not (abs(value) <= _MAX_INTEGER and math.isfinite(value)):
                raise InputError(f"{name}: {value} is out of range; give an ordinary number")
        if self.start and self.end and self.end < self.start:
            raise InputError(f"the end, {iso(self.end)}, is before the start, {iso(self.start)}: swap them")
        for name, low, high in (
            ("depth", self.min_depth_km, self.max_depth_km),
            ("magnitude", self.min_magnitude, self.max_magnitude),
        ):
            if low is not None and high is not None and high < low:
                raise InputError(f"the least {name}, {low:g}, is above the greatest, {high:g}: swap them")
        if self.ring and not (abs(self.ring[0]) <= 90 and abs(self.ring[1]) <= 360):
            raise InputError("ring: give its centre as a latitude and a longitude in degrees")
        if self.ring and not 0 <= self.ring[2] <= self.ring[3] <= 180:
            raise InputError("ring: give its least and greatest radius, in order, from 0 to 180 degrees")
        if unknown := set(self.statuses) - set(STATUSES):
            raise InputError(f"status: {min(unknown)!r} is not one of {', '.join(STATUSES)}")
        if self.order not in get_args(Order):
            raise InputError(f"order: {self.order!r} is not one of {', '.join(get_args(Order))}")
        if self.after_id is not None and not self.order.endswith("time"):
            raise InputError("after_id: pages by id need an order by time; use offset instead")
        if min(self.limit or 0, self.offset) < 0:
            raise InputError("limit and offset: give 0 or more")
