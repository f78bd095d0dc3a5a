"""Where an array's stations stand, and what that lets it resolve."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from monitor.earth.geodesy import LocalFrame, Site, as_sites, centre
from monitor.earth.models import Phase, VelocityModel


@dataclass(frozen=True, eq=False)
class ArrayGeometry:
    """An array's stations and the ground between them. Build one with `of`.

    Attributes
    ----------
    sites : tuple of Site
        The stations. Their elevations are those of the sensors, so below ground for a borehole.
    centre : Site
        Their mean position and elevation.
    offsets_km : ndarray, shape (stations, 2)
        East and north of the centre.
    vp_km_s, vs_km_s : float
        The speeds with which waves climb from the lower stations to the higher. By default those of hard rock,
        as at the top of the model `puget-sound`.
    """

    sites: tuple[Site, ...]
    centre: Site
    offsets_km: np.ndarray
    vp_km_s: float = 5.16
    vs_km_s: float = 2.98

    @classmethod
    def of(cls, sites: Any, name: str = "array") -> "ArrayGeometry":
        """The geometry of some sites, an ObsPy `Inventory` or a DataFrame, about a centre of that name."""
        sites = as_sites(sites)
        latitudes = np.array([site.latitude for site in sites])
        longitudes = np.array([site.longitude for site in sites])
        latitude, longitude = map(float, centre(latitudes, longitudes))
        offsets_km = np.column_stack(LocalFrame(latitude, longitude).to_km(latitudes, longitudes))
        elevation_m = round(float(np.mean([site.elevation_m for site in sites])), 3) + 0.0
        return cls(tuple(sites), Site(name, latitude, longitude, elevation_m), offsets_km)

    def on(self, model: VelocityModel) -> "ArrayGeometry":
        """The same stations, with the speeds that a model has at their height."""
        depth_km = -self.centre.elevation_m / 1000
        return replace(
            self,
            vp_km_s=float(model.speed_km_s("P", depth_km)),
            vs_km_s=float(model.speed_km_s("S", depth_km)),
        )

    def levelled(self) -> "ArrayGeometry":
        """The same stations, all at the height of the centre."""
        return replace(self, sites=tuple(replace(s, elevation_m=self.centre.elevation_m) for s in self.sites))

    @property
    def aperture_km(self) -> float:
        """The largest distance between two stations."""
        return float(np.linalg.norm(self.offsets_km[:, None] - self.offsets_km, axis=-1).max())

    @property
    def positions_km(self) -> np.ndarray:
        """East, north and up from the centre, shape (stations, 3)."""
        heights_m = np.array([site.elevation_m for site in self.sites]) - self.centre.elevation_m
        return np.column_stack([self.offsets_km, heights_m / 1000])

    def speed_km_s(self, phase: Phase) -> float:
        """The speed of a phase between the stations."""
        return self.vp_km_s if phase == "P" else self.vs_km_s

    def ray_s_km(self, vectors_s_km: np.ndarray, phase: Phase) -> np.ndarray:
        """Slowness vectors (..., 2) with their third, upward component: ``-sqrt(1 / v**2 - |s|**2)``.

        A wave reaches a station ``position . ray`` seconds before the centre. One slower than `v` runs along
        the ground, and has no such component.
        """
        squared = self.speed_km_s(phase) ** -2 - np.square(vectors_s_km).sum(axis=-1, keepdims=True)
        return np.concatenate([vectors_s_km, -np.sqrt(np.maximum(squared, 0))], axis=-1)


def array_response(geometry: ArrayGeometry, frequency_hz: float, axis_s_km: np.ndarray) -> np.ndarray:
    """The array's response to a wave from straight below: equation 5 of La Rocca and others (2008).

    ``B(s) = |sum_j exp(2 pi i f s . r_j)|**2 / N**2`` for N stations at offsets ``r_j``.

    Parameters
    ----------
    geometry : ArrayGeometry
        The stations.
    frequency_hz : float
        The wave's frequency.
    axis_s_km : ndarray, shape (n,)
        The slownesses along both sides of a square grid.

    Returns
    -------
    ndarray, shape (n, n)
        From 0 to 1, indexed [north, east].
    """
    east, north = np.exp(2j * np.pi * frequency_hz * geometry.offsets_km.T[:, :, None] * axis_s_km)
    return np.abs(north.T @ east / len(geometry.sites)) ** 2
