"""The grid of trial sources, and S travel times from it to the stations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numba
import numpy as np

from monitor.base.errors import InputError
from monitor.earth.geodesy import EARTH_RADIUS_KM, KM_PER_DEGREE, Site, wrap_longitude
from monitor.earth.models import VelocityModel
from monitor.earth.rays import travel_time_table
from monitor.earth.region import Region
from monitor.envelope.settings import LocatorSettings

MAX_NODES = 500_000
MAX_SITES = 200
MAX_TRAVEL_TIMES = 30_000_000
_LOCAL_REGION_KM = 60.0


def region_size_km(region: Region) -> float:
    """The longer side of the box."""
    squeeze = math.cos(math.radians((region.south + region.north) / 2))
    return KM_PER_DEGREE * max(region.north - region.south, region.width_deg * squeeze)


def halvings(region: Region) -> int:
    """How often spacings fit for a regional network are halved for this region.

    They change in jumps, so that a region that grows a little keeps its nodes and its results.
    """
    return min(max(math.ceil(math.log2(2 * _LOCAL_REGION_KM / region_size_km(region))), 0), 10)


def node_ranges(region: Region, latitude_step: float, longitude_step: float) -> list[tuple[int, int]]:
    """The first and last multiple of each step inside the region; the nearest, if none is."""
    west = float(wrap_longitude(region.west))
    sides = ((region.south, region.north, latitude_step), (west, west + region.width_deg, longitude_step))
    ranges = []
    for low, high, step in sides:
        first, last = -steps_within(-low, step), steps_within(high, step)
        ranges.append((first, last) if first <= last else (round((low + high) / 2 / step),) * 2)
    return ranges


def depth_range_km(region: Region, settings: LocatorSettings) -> tuple[float, float]:
    """The depths to search: a plate interface's under a regional network, the shallow crust under a local."""
    size_km = region_size_km(region)
    usual_top, usual_bottom = (0.0, size_km / 2) if size_km < _LOCAL_REGION_KM else (20.0, 60.0)
    top, bottom = settings.min_depth_km, settings.max_depth_km
    if top is None:
        top = usual_top if bottom is None or bottom > usual_top else min(0.0, bottom)
    if bottom is None:
        bottom = usual_bottom if top < usual_bottom else top + usual_bottom - usual_top
    return top, bottom


def steps_within(length: float, step: float) -> int:
    """How many whole steps fit, forgiving rounding."""
    return math.floor(length / step + 1e-6)


def refuse_large_grid(n_nodes: int, n_sites: int, keys: str) -> None:
    """Stop before the memory is asked for."""
    if n_sites > MAX_SITES:
        raise InputError(f"{n_sites} stations are more than the {MAX_SITES} of one locator; use subnetworks")
    limit = min(MAX_NODES, MAX_TRAVEL_TIMES // max(n_sites, 1))
    if n_nodes > limit:
        raise InputError(
            f"the search grid would have {n_nodes:,} nodes, and the limit is {limit:,}; "
            f"narrow the region or the depths, or raise {keys}"
        )


def is_outside_network(sites: Sequence[Site], latitude: float, longitude: float) -> bool:
    """Whether the stations, seen from the epicentre, leave a gap of more than 180°."""
    squeeze = math.cos(math.radians(latitude))
    angles = sorted(
        math.atan2(((site.longitude - longitude + 180) % 360 - 180) * squeeze, site.latitude - latitude)
        for site in sites
    )
    return not angles or max(b - a for a, b in pairwise([*angles, angles[0] + math.tau])) > math.pi


@dataclass(frozen=True, eq=False)
class MisfitMap:
    """The least misfit at any depth, by latitude and longitude. Longitudes run on past 180°."""

    latitudes: np.ndarray
    longitudes: np.ndarray
    misfit: np.ndarray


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
        self.depths_km = depths_km
        self.step_km = 2.0 / 2 ** halvings(region)
        self.positions_km = _positions_km(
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
        return float(self._longest_lags_s[rows][:, rows].max())

    def distances_km(self, latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
        """By site and epicentre."""
        return _distances_km(self.positions_km, _positions_km(latitudes, longitudes))

    def places_km(self, rows: np.ndarray, latitude: float, longitude: float) -> np.ndarray:
        """East and north of an epicentre, a row a site, with true distances from it."""
        origin = _positions_km(np.array([latitude]), np.array([longitude]))
        lat, lon = math.radians(latitude), math.radians(longitude)
        east = (-math.sin(lon), math.cos(lon), 0)
        north = (-math.sin(lat) * math.cos(lon), -math.sin(lat) * math.sin(lon), math.cos(lat))
        positions_km = self.positions_km[rows]
        flat_km = np.einsum("ik,ak->ia", positions_km - origin, np.array([east, north]))
        return flat_km * (_distances_km(positions_km, origin) / (np.hypot(*flat_km.T)[:, None] + 1e-12))

    def below(
        self, rows: np.ndarray, latitudes: np.ndarray, longitudes: np.ndarray, levels: np.ndarray
    ) -> np.ndarray:
        """Seconds by site (`rows`), epicentre and depth (`levels`, which index `depths_km`)."""
        distances_km = _distances_km(self.positions_km[rows], _positions_km(latitudes, longitudes))
        return _look_up(self.table, self.step_km, rows, distances_km, levels)

    def at(
        self, rows: np.ndarray, latitudes: np.ndarray, longitudes: np.ndarray, depths_km: np.ndarray
    ) -> np.ndarray:
        """Seconds by site (`rows`) and hypocentre, at any depths within the table's."""
        levels = np.arange(len(self.depths_km))
        place = np.interp(depths_km, self.depths_km, levels)
        upper, points = place.astype(int), np.arange(len(place))
        times_s = self.below(rows, latitudes, longitudes, levels)
        above, beneath = times_s[:, points, upper], times_s[:, points, np.minimum(upper + 1, levels[-1])]
        return (above + (place - upper) * (beneath - above)).astype(np.float32, order="C")

    def from_source(self, latitude: float, longitude: float, depth_km: float) -> np.ndarray:
        """Seconds to every site."""
        point = np.array([[latitude], [longitude], [depth_km]], dtype=float)
        return self.at(np.arange(len(self.table)), *point)[:, 0].astype(float)


def lattice(latitudes: np.ndarray, longitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The latitude and longitude of every node, row by row."""
    return latitudes.repeat(len(longitudes)), longitudes[None].repeat(len(latitudes), axis=0).ravel()


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _positions_km(latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """Earth-centred coordinates of points on the WGS84 ellipsoid."""
    eccentricity2 = 6.69437999e-3
    positions = np.empty((len(latitudes), 3))
    for i in range(len(latitudes)):
        lat, lon = math.radians(latitudes[i]), math.radians(longitudes[i])
        normal_km = 6378.137 / math.sqrt(1 - eccentricity2 * math.sin(lat) ** 2)
        positions[i, 0] = normal_km * math.cos(lat) * math.cos(lon)
        positions[i, 1] = normal_km * math.cos(lat) * math.sin(lon)
        positions[i, 2] = normal_km * math.sin(lat) * (1 - eccentricity2)
    return positions


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _distances_km(sites: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The arc over each chord: within 2 m of the geodesic at 500 km, at a hundredth of its cost."""
    distances = np.empty((len(sites), len(points)), np.float32)
    for i in range(len(sites)):
        x, y, z = sites[i, 0], sites[i, 1], sites[i, 2]
        for n in range(len(points)):
            chord2 = (points[n, 0] - x) ** 2 + (points[n, 1] - y) ** 2 + (points[n, 2] - z) ** 2
            distances[i, n] = math.sqrt(chord2) * (1 + chord2 * (1 / (24 * EARTH_RADIUS_KM**2)))
    return distances


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _look_up(
    table: np.ndarray, step_km: float, rows: np.ndarray, distances_km: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    times = np.empty((len(rows), distances_km.shape[1], len(levels)), np.float32)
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
