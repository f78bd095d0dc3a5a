"""Distances and directions on the WGS84 ellipsoid. Arguments broadcast; scalars give scalars."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Geod

from monitor.base.errors import InputError

EARTH_RADIUS_KM = 6371.0
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180
_WGS84 = Geod(ellps="WGS84")
_EQUATOR_RADIUS_KM, _ECCENTRICITY_SQUARED = _WGS84.a / 1000, _WGS84.es


@dataclass(frozen=True)
class Site:
    """Where a station stands. Two sensors at one site are one site.

    Attributes
    ----------
    name : str
        `NET.STA`, or any name.
    latitude, longitude : float
        Degrees on WGS84.
    elevation_m : float
        Of the sensor, in metres above sea level; negative on the sea floor.
    """

    name: str
    latitude: float
    longitude: float
    elevation_m: float = 0.0


def as_sites(stations: Any, name: str = "sites") -> tuple[Site, ...]:
    """Sites from an ObsPy `Inventory`, a DataFrame, or any sequence of sites or of tuples of their fields."""
    try:
        if hasattr(stations, "networks"):
            listed = (
                (f"{network.code}.{one.code}", one.latitude, one.longitude, one.elevation)
                for network in stations
                for one in network
            )
            stations = {fields[0]: fields for fields in listed}.values()  # the last epoch of each
        elif hasattr(stations, "columns"):
            stations = [
                (
                    f"{row['network']}.{row['station']}"
                    if "network" in row
                    else row.get("station") or row["name"],
                    row["latitude"],
                    row["longitude"],
                    row.get("elevation_m", row.get("elevation", 0.0)),
                )
                for row in stations.reset_index().rename(columns=lambda c: str(c).lower()).to_dict("records")
            ]
        return tuple(s if isinstance(s, Site) else Site(str(s[0]), *map(float, s[1:])) for s in stations)
    except (TypeError, ValueError, LookupError):
        raise InputError(
            f"{name}: give an ObsPy Inventory, a DataFrame with the columns station, latitude and longitude, "
            "or a list of Site"
        ) from None


def _geodesic(solve: Any, *arguments: ArrayLike) -> list[Any]:
    arrays = np.broadcast_arrays(*(np.asarray(argument, dtype=float) for argument in arguments))
    flat = [array.item() if array.size == 1 else array.ravel() for array in arrays]
    return [np.reshape(result, arrays[0].shape)[()] for result in solve(*flat)]


def distance_km(lat1: ArrayLike, lon1: ArrayLike, lat2: ArrayLike, lon2: ArrayLike) -> Any:
    """The length of the geodesic between two points.

    Parameters
    ----------
    lat1, lon1, lat2, lon2 : array_like
        The two points, in degrees. They broadcast against each other.

    Returns
    -------
    float or ndarray
        Kilometres, in the broadcast shape.

    Examples
    --------
    >>> round(float(distance_km(47.0, -123.0, 48.0, -122.0)), 1)
    134.3
    """
    return _geodesic(_WGS84.inv, lon1, lat1, lon2, lat2)[2] / 1000


def azimuth_deg(lat1: ArrayLike, lon1: ArrayLike, lat2: ArrayLike, lon2: ArrayLike) -> Any:
    """The direction in which the geodesic leaves the first point for the second.

    Parameters
    ----------
    lat1, lon1, lat2, lon2 : array_like
        The two points, in degrees. They broadcast against each other.

    Returns
    -------
    float or ndarray
        Degrees clockwise from north, 0 to 360, in the broadcast shape.

    Examples
    --------
    >>> round(float(azimuth_deg(47.0, -123.0, 48.0, -122.0)), 1)
    33.8
    """
    return _geodesic(_WGS84.inv, lon1, lat1, lon2, lat2)[0] % 360


def destination(
    latitude: ArrayLike, longitude: ArrayLike, azimuth_deg: ArrayLike, distance_km: ArrayLike
) -> tuple[Any, Any]:
    """The point reached by travelling along a geodesic.

    Parameters
    ----------
    latitude, longitude : array_like
        The start, in degrees.
    azimuth_deg : array_like
        The first direction, clockwise from north.
    distance_km : array_like
        How far. All four arguments broadcast.

    Returns
    -------
    latitude, longitude : float or ndarray
        Degrees, the longitude between -180 and 180.
    """
    lon, lat, _ = _geodesic(_WGS84.fwd, longitude, latitude, azimuth_deg, np.multiply(distance_km, 1000.0))
    return lat, lon


def wrap_longitude(longitude: ArrayLike) -> Any:
    """The same meridian between -180 and 180. A value already there comes back unchanged."""
    value = np.asarray(longitude, dtype=float)
    return (value - 360 * np.floor((value + 180) / 360))[()]


def stored_longitude(longitude: float) -> float:
    """The same for a longitude that is stored or printed: it gains no stray digits."""
    return longitude if -180 <= longitude < 180 else round(float(wrap_longitude(longitude)), 10)


def earth_centred_km(latitudes: np.ndarray, longitudes: np.ndarray, sphere: bool = False) -> np.ndarray:
    """Earth-centred coordinates on the ellipsoid, a row a point: their distances know no 180° meridian."""
    axes_km = earth_centred_axes_km(np.radians(latitudes), np.radians(longitudes), sphere)
    return np.array(axes_km, float).T.copy()


def earth_centred_axes_km(lat: Any, lon: Any, sphere: bool) -> tuple[Any, Any, Any]:
    """The same as x, y and z, from numbers or arrays in radians, in a form that a kernel can share."""
    radius_km, e2 = (EARTH_RADIUS_KM, 0.0) if sphere else (_EQUATOR_RADIUS_KM, _ECCENTRICITY_SQUARED)
    normal_km = radius_km / np.sqrt(1 - e2 * np.sin(lat) ** 2)
    across_km = normal_km * np.cos(lat)
    return across_km * np.cos(lon), across_km * np.sin(lon), normal_km * np.sin(lat) * (1 - e2)


def centre(latitudes: ArrayLike, longitudes: ArrayLike) -> tuple[float, float]:
    """The mean position of points, wherever the 180° meridian lies among them."""
    x, y, z = earth_centred_km(np.ravel(latitudes), np.ravel(longitudes), sphere=True).mean(axis=0)
    return float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))


def azimuthal_gap_deg(azimuths_deg: ArrayLike) -> float:
    """The widest sector with no station in it."""
    ordered = np.sort(np.asarray(azimuths_deg, dtype=float).ravel() % 360)
    return float(np.diff(ordered, append=ordered[0] + 360).max()) if ordered.size else 360.0


@dataclass(frozen=True)
class LocalFrame:
    """Kilometres east and north of a point, with true distances and directions from that point.

    Attributes
    ----------
    latitude, longitude : float
        The origin of this azimuthal equidistant projection, in degrees.

    Examples
    --------
    >>> east_km, north_km = LocalFrame(48.0, -123.0).to_km(48.1, -123.0)
    >>> round(float(north_km), 1)
    11.1
    """

    latitude: float
    longitude: float

    def to_km(self, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Any, Any]:
        """Kilometres east and north of points given in degrees, in their broadcast shape."""
        azimuth, _, metres = _geodesic(_WGS84.inv, self.longitude, self.latitude, longitude, latitude)
        return metres / 1000 * np.sin(np.radians(azimuth)), metres / 1000 * np.cos(np.radians(azimuth))

    def to_degrees(self, east_km: ArrayLike, north_km: ArrayLike) -> tuple[Any, Any]:
        """The latitudes and longitudes, in degrees, of points given in kilometres."""
        azimuth = np.degrees(np.arctan2(east_km, north_km))
        return destination(self.latitude, self.longitude, azimuth, np.hypot(east_km, north_km))
