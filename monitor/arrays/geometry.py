"""Where an array's stations stand, and what that lets it resolve."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.earth.geodesy import LocalFrame, Site, centre


@dataclass(frozen=True, eq=False)
class ArrayGeometry:
    """Stations, and their offsets (east, north) from the centre."""

    sites: tuple[Site, ...]
    centre: Site
    offsets_km: np.ndarray

    @classmethod
    def of(cls, sites: Sequence[Site], name: str = "array") -> "ArrayGeometry":
        """The geometry of these stations, about a centre of that name."""
        latitudes = np.array([site.latitude for site in sites])
        longitudes = np.array([site.longitude for site in sites])
        latitude, longitude = map(float, centre(latitudes, longitudes))
        offsets_km = np.column_stack(LocalFrame(latitude, longitude).to_km(latitudes, longitudes))
        elevation_m = float(np.mean([site.elevation_m for site in sites]))
        return cls(tuple(sites), Site(name, latitude, longitude, elevation_m), offsets_km)

    @property
    def aperture_km(self) -> float:
        """The largest distance between two stations."""
        return float(np.linalg.norm(self.offsets_km[:, None] - self.offsets_km, axis=-1).max())


def array_response(geometry: ArrayGeometry, frequency_hz: float, axis_s_km: np.ndarray) -> np.ndarray:
    """Equation 5 of La Rocca and others (2008) on a square grid, indexed [north, east]."""
    east, north = np.exp(2j * np.pi * frequency_hz * geometry.offsets_km.T[:, :, None] * axis_s_km)
    return np.abs(north.T @ east / len(geometry.sites)) ** 2
