"""A box of latitude and longitude."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from monitor.base.errors import InputError
from monitor.earth.geodesy import KM_PER_DEGREE, Site, as_sites, centre, wrap_longitude


@dataclass(frozen=True)
class Region:
    """A box that runs east from `west` to `east`, so that `west > east` across the 180° meridian.

    Wherever a region is asked for, a tuple of these four numbers will do.

    Attributes
    ----------
    south, north, west, east : float
        Its sides, in degrees.

    Raises
    ------
    InputError
        If the sides make no box.

    Examples
    --------
    >>> bool(Region(-41, -37, 176, -178).contains(-39.0, 179.5))
    True
    """

    south: float
    north: float
    west: float
    east: float

    def __post_init__(self) -> None:
        given = f"region {self.south:g} {self.north:g} {self.west:g} {self.east:g}"
        if not -90 <= self.south < self.north <= 90:
            raise InputError(f"{given}: give south, north, west, east, with -90 <= south < north <= 90")
        if not (abs(self.west) <= 360 and abs(self.east) <= 360 and self.west != self.east):
            raise InputError(f"{given}: west and east must differ, and lie between -360 and 360")

    @property
    def width_deg(self) -> float:
        return (self.east - self.west) % 360 or 360.0

    def contains(self, latitude: ArrayLike, longitude: ArrayLike) -> Any:
        """Whether each point lies inside or on the border."""
        between = np.greater_equal(latitude, self.south) & np.less_equal(latitude, self.north)
        return between & (np.subtract(longitude, self.west) % 360 <= self.width_deg)

    def overlap(self, other: "Region") -> "Region | None":
        """The box that both cover, if there is one."""
        other = as_region(other)
        south, north = max(self.south, other.south), min(self.north, other.north)
        for first, second in ((self, other), (other, self)):
            room_deg = first.width_deg - (second.west - first.west) % 360
            if room_deg > 0 and south < north:
                return Region(
                    south, north, second.west, second.east if second.width_deg <= room_deg else first.east
                )
        return None

    @classmethod
    def around(cls, sites: Sequence[Site], margin_km: float) -> Self:
        """The box that holds the sites with a margin, widened to whole hundredths of a degree."""
        sites = as_sites(sites)
        latitudes = np.array([site.latitude for site in sites])
        longitudes = np.array([site.longitude for site in sites])
        middle_lat, middle_lon = centre(latitudes, longitudes)
        unwrapped = middle_lon + wrap_longitude(longitudes - middle_lon)
        margin_lat = max(margin_km / KM_PER_DEGREE, 1e-6)
        margin_lon = min(margin_lat / max(math.cos(math.radians(middle_lat)), 0.01), 45)
        return cls(
            max(math.floor((latitudes.min() - margin_lat) * 100) / 100, -90),
            min(math.ceil((latitudes.max() + margin_lat) * 100) / 100, 90),
            round(float(wrap_longitude(math.floor((unwrapped.min() - margin_lon) * 100) / 100)), 2),
            round(float(wrap_longitude(math.ceil((unwrapped.max() + margin_lon) * 100) / 100)), 2),
        )


def as_region(value: Any, name: str = "region") -> Region:
    """A `Region` from one, or from its four sides in any sequence."""
    if isinstance(value, Region):
        return value
    try:
        south, north, west, east = map(float, () if isinstance(value, str) else value)
    except (TypeError, ValueError):
        raise InputError(f"{name}: give four numbers, as (south, north, west, east)") from None
    return Region(south, north, west, east)
