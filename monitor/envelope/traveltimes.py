"""S travel times from trial sources to the stations."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from monitor.base.errors import InputError
from monitor.base.kernels import helper, kernel
from monitor.base.lanes import zeros
from monitor.earth.geodesy import EARTH_RADIUS_KM, Site, earth_centred_axes_km, earth_centred_km
from monitor.earth.models import VelocityModel
from monitor.earth.rays import travel_time_table
from monitor.earth.region import Region
from monitor.envelope.grid import MAX_TRAVEL_TIMES, halvings


class TravelTimes:
    """S times by site, distance and depth, with each site's elevation and delay included."""

    def __init__(
        self,
        sites: Sequence[Site],
        model: VelocityModel,
        region: Region,
        depths_km: np.ndarray,
        delays_s: Mapping[str, float],
    ) -> None:
        self.depths_km, self._levels = depths_km, np.arange(len(depths_km), dtype=float)
        self.step_km = 2.0 / 2 ** halvings(region)
        self.positions_km = earth_centred_km(
            np.array([site.latitude for site in sites], dtype=float),
            np.array([site.longitude for site in sites], dtype=float),
        )
        latitudes, longitudes = np.meshgrid(
            np.linspace(region.south, region.north, 5), region.west + np.linspace(0, region.width_deg, 5)
        )
        reach_km = self.distances_km(latitudes.ravel(), longitudes.ravel()).max(initial=0)
        # Rounded up, so that networks that differ by a station share their cached tables.
        n_steps = 64 * math.ceil((1.02 * reach_km / self.step_km + 2) / 64)
        if len(sites) * n_steps * len(depths_km) > MAX_TRAVEL_TIMES:
            raise InputError(
                f"{len(depths_km):,} depths, for stations up to {reach_km:.0f} km from the region, need more "
                f"than {MAX_TRAVEL_TIMES:,} travel times; leave out far stations or raise fine_depth_step_km"
            )
        self.table = np.empty((len(sites), n_steps, len(depths_km)), np.float32)
        for row, site in zip(self.table, sites, strict=True):
            times_s = travel_time_table(model, "S", depths_km, self.step_km, n_steps, site.elevation_m / 1000)
            row[:] = times_s.T + delays_s.get(site.name, 0.0)
        # No ray crosses the network more slowly than the rock at its source allows.
        slowest_km_s = model.speed_km_s("S", depths_km).min()
        overhead_s = self.table[:, 0, -1]
        self._longest_lags_s = _distances_km(self.positions_km, self.positions_km) / slowest_km_s + np.abs(
            overhead_s - overhead_s[:, None]
        )

    def longest_lag_s(self, rows: np.ndarray) -> float:
        """A bound on the lag between any two of these sites, wherever the source."""
        return float(self._longest_lags_s.take(rows, 0).take(rows, 1).max())

    def levels(self, depths_km: np.ndarray) -> np.ndarray:
        """The places of some depths among the table's, with fractions."""
        return (
            self._levels
            if depths_km is self.depths_km
            else np.interp(depths_km, self.depths_km, self._levels)
        )

    def distances_km(self, latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
        """By site and epicentre."""
        return _distances_km(self.positions_km, earth_centred_km(latitudes, longitudes))

    def places_km(self, rows: np.ndarray, latitude: float, longitude: float) -> np.ndarray:
        """East and north of an epicentre, a row a site, with true distances from it."""
        return _places_km(self.positions_km, rows, latitude, longitude)

    def below(
        self, rows: np.ndarray, latitudes: np.ndarray, longitudes: np.ndarray, levels: np.ndarray
    ) -> np.ndarray:
        """Seconds by site (`rows`), epicentre and depth (`levels`, which index `depths_km`)."""
        distances_km = _distances_km(self.positions_km[rows], earth_centred_km(latitudes, longitudes))
        return _look_up(self.table, self.step_km, rows, distances_km, levels)

    def at(
        self, rows: np.ndarray, latitudes: np.ndarray, longitudes: np.ndarray, depths_km: np.ndarray
    ) -> np.ndarray:
        """Seconds by site (`rows`) and hypocentre, at any depths within the table's."""
        levels = np.arange(len(self.depths_km))
        return _between(self.below(rows, latitudes, longitudes, levels), self.levels(depths_km))

    def from_source(self, latitude: float, longitude: float, depth_km: float) -> np.ndarray:
        """Seconds to every site."""
        point = np.array([[latitude], [longitude], [depth_km]], dtype=float)
        return self.at(np.arange(len(self.table)), *point)[:, 0].astype(float)


_position_km = helper(earth_centred_axes_km)


@helper
def _arc_km(chord_km2: Any) -> Any:
    """From the squared chord: within 2 m of the geodesic at 500 km, at a hundredth of its cost."""
    return chord_km2**0.5 * (1 + chord_km2 * (1 / (24 * EARTH_RADIUS_KM**2)))


def _distances_km(sites: np.ndarray, points: np.ndarray) -> np.ndarray:
    return _arc_km(sum((sites[:, axis, None] - points[:, axis]) ** 2 for axis in range(3))).astype(np.float32)


@kernel()
def _look_up(
    table: np.ndarray, step_km: float, rows: np.ndarray, distances_km: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    times = zeros(np.float32, len(rows), distances_km.shape[1], len(levels))
    per_km = np.float32(1 / step_km)
    for i in range(len(rows)):
        site = table[rows[i]]
        for n in range(distances_km.shape[1]):
            place = distances_km[i, n] * per_km
            step = max(min(int(place), len(site) - 2), 0)
            share = place - np.float32(step)
            near, far = np.uint64(step), np.uint64(step + 1)
            for k in range(len(levels)):
                level = np.uint64(levels[k])
                times[i, n, k] = site[near, level] + share * (site[far, level] - site[near, level])
    return times


@kernel()
def _between(times_s: np.ndarray, levels: np.ndarray) -> np.ndarray:
    out = np.empty(times_s.shape[:2], np.float32)
    for n in range(len(levels)):
        upper = int(levels[n])
        lower = min(upper + 1, times_s.shape[2] - 1)
        for i in range(len(out)):
            out[i, n] = times_s[i, n, upper] + (levels[n] - upper) * (
                times_s[i, n, lower] - times_s[i, n, upper]
            )
    return out


@kernel()
def _places_km(positions_km: np.ndarray, rows: np.ndarray, latitude: float, longitude: float) -> np.ndarray:
    lat, lon, places = math.radians(latitude), math.radians(longitude), zeros(np.float64, len(rows), 2)
    origin = _position_km(lat, lon, False)
    for i in range(len(rows)):
        row = rows[i]
        x, y, z = (
            positions_km[row, 0] - origin[0],
            positions_km[row, 1] - origin[1],
            positions_km[row, 2] - origin[2],
        )
        east = y * math.cos(lon) - x * math.sin(lon)
        north = z * math.cos(lat) - (x * math.cos(lon) + y * math.sin(lon)) * math.sin(lat)
        stretch = _arc_km(x * x + y * y + z * z) / (math.sqrt(east * east + north * north) + 1e-12)
        places[i, 0], places[i, 1] = east * stretch, north * stretch
    return places
