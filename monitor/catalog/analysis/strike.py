"""Distance along and across the strike of a tremor zone."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from monitor.earth.geodesy import LocalFrame, centre
from monitor.earth.plate import PlateInterface

_MOST_POINTS = 20_000
_STEP_KM = 5.0


@dataclass(frozen=True)
class Strike:
    """A straight line through a point, at an azimuth clockwise from north."""

    latitude: float
    longitude: float
    azimuth_deg: float

    def to_km(self, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Any, Any]:
        """The distance along the line from its point, and the distance to the right of the line."""
        east, north = LocalFrame(self.latitude, self.longitude).to_km(latitude, longitude)
        sine, cosine = np.sin(np.radians(self.azimuth_deg)), np.cos(np.radians(self.azimuth_deg))
        return east * sine + north * cosine, east * cosine - north * sine

    def to_degrees(self, along_km: Any, right_km: Any) -> tuple[Any, Any]:
        """The latitude and longitude at distances along the line and to its right."""
        sine, cosine = np.sin(np.radians(self.azimuth_deg)), np.cos(np.radians(self.azimuth_deg))
        frame = LocalFrame(self.latitude, self.longitude)
        return frame.to_degrees(along_km * sine + right_km * cosine, along_km * cosine - right_km * sine)

    def describe(self, turn_deg: float = 0) -> str:
        """In words for an axis, for the line itself or one turned clockwise from it."""
        latitude = f"{abs(self.latitude):.2f}°{'N' if self.latitude >= 0 else 'S'}"
        longitude = f"{abs(self.longitude):.2f}°{'E' if self.longitude >= 0 else 'W'}"
        return f"towards {round(self.azimuth_deg + turn_deg) % 360:03}° from {latitude}, {longitude}"


def _plate_azimuth_deg(
    plate: PlateInterface, frame: LocalFrame, east: np.ndarray, north: np.ndarray
) -> float | None:
    def rise(step_east: float, step_north: float) -> np.ndarray:
        ahead = plate.depth_km(*frame.to_degrees(east + step_east, north + step_north))
        return ahead - plate.depth_km(*frame.to_degrees(east - step_east, north - step_north))

    gradients = np.column_stack([rise(_STEP_KM, 0), rise(0, _STEP_KM)])
    down_dip = gradients[np.isfinite(gradients).all(axis=1)].sum(axis=0)
    return float(np.degrees(np.arctan2(*down_dip))) - 90 if down_dip.any() else None


def fit_strike(latitudes: ArrayLike, longitudes: ArrayLike, plate: PlateInterface | None = None) -> Strike:
    """The line through the middle of some epicentres, pointing to the northern half of the compass.

    It follows the mean strike of the plate beneath them where that is known, and else their long axis.
    """
    every = max(1, np.size(latitudes) // _MOST_POINTS)
    lat, lon = np.ravel(latitudes)[::every], np.ravel(longitudes)[::every]
    frame = LocalFrame(*centre(lat, lon))
    east, north = frame.to_km(lat, lon)
    azimuth = None if plate is None else _plate_azimuth_deg(plate, frame, east, north)
    if azimuth is None:
        east, north = east - east.mean(), north - north.mean()
        azimuth = float(np.degrees(np.arctan2(2 * east @ north, north @ north - east @ east))) / 2
    return Strike(frame.latitude, frame.longitude, ((azimuth + 90) % 180 - 90) % 360)
