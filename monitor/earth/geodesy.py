"""Distances and directions on the WGS84 ellipsoid. Arguments broadcast; scalars give scalars."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Geod

EARTH_RADIUS_KM = 6371.0
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180
_WGS84 = Geod(ellps="WGS84")
_EQUATOR_RADIUS_KM, _ECCENTRICITY_SQUARED = _WGS84.a / 1000, _WGS84.es


@dataclass(frozen=True)
class Site:
    """Where a station stands. Two sensors at one site are one site."""

    name: str
    latitude: float
    longitude: float
    elevation_m: float = 0.0


def _geodesic(solve: Any, *arguments: ArrayLike) -> list[Any]:
    arrays = np.broadcast_arrays(*(np.asarray(argument, dtype=float) for argument in arguments))
    flat = [array.item() if array.size == 1 else array.ravel() for array in arrays]
    return [np.reshape(result, arrays[0].shape)[()] for result in solve(*flat)]


def distance_km(lat1: ArrayLike, lon1: ArrayLike, lat2: ArrayLike, lon2: ArrayLike) -> Any:
    """The length of the geodesic between two points."""
    return _geodesic(_WGS84.inv, lon1, lat1, lon2, lat2)[2] / 1000


def azimuth_deg(lat1: ArrayLike, lon1: ArrayLike, lat2: ArrayLike, lon2: ArrayLike) -> Any:
    """The direction of the second point from the first, clockwise from north, 0 to 360."""
    return _geodesic(_WGS84.inv, lon1, lat1, lon2, lat2)[0] % 360


def destination(
    latitude: ArrayLike, longitude: ArrayLike, azimuth_deg: ArrayLike, distance_km: ArrayLike
) -> tuple[Any, Any]:
    """The latitude and longitude reached by travelling from a point."""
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
    radius_km, e2 = (EARTH_RADIUS_KM, 0.0) if sphere else (_EQUATOR_RADIUS_KM, _ECCENTRICITY_SQUARED)
    lat, lon = np.radians(latitudes), np.radians(longitudes)
    normal_km = radius_km / np.sqrt(1 - e2 * np.sin(lat) ** 2)
    positions_km = np.empty((len(lat), 3))
    positions_km[:, 0] = normal_km * np.cos(lat) * np.cos(lon)
    positions_km[:, 1] = normal_km * np.cos(lat) * np.sin(lon)
    positions_km[:, 2] = normal_km * np.sin(lat) * (1 - e2)
    return positions_km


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
    """Kilometres east and north of a point, with true distances and directions from that point."""

    latitude: float
    longitude: float

    def to_km(self, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Any, Any]:
        """East and north."""
        azimuth, _, metres = _geodesic(_WGS84.inv, self.longitude, self.latitude, longitude, latitude)
        return metres / 1000 * np.sin(np.radians(azimuth)), metres / 1000 * np.cos(np.radians(azimuth))

    def to_degrees(self, east_km: ArrayLike, north_km: ArrayLike) -> tuple[Any, Any]:
        """Latitude and longitude."""
        azimuth = np.degrees(np.arctan2(east_km, north_km))
        return destination(self.latitude, self.longitude, azimuth, np.hypot(east_km, north_km))
