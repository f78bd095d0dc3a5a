"""The grid of trial sources: its nodes, its depths and its limits."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from monitor.base.errors import InputError
from monitor.earth.geodesy import KM_PER_DEGREE, Site, wrap_longitude
from monitor.earth.region import Region
from monitor.envelope.results import EnvelopeWindow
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


def require_fit(window: EnvelopeWindow, n_sites: int, rate_hz: float) -> None:
    """The kernels check no bounds, and a wrong rate would move every source without a sign."""
    shape = window.envelopes.shape
    alike = window.high_band is None or window.high_band.shape == shape
    alike &= window.sub_bands is None or (window.sub_bands.ndim == 3 and window.sub_bands.shape[::2] == shape)
    if len(shape) != 2 or shape[0] != n_sites or not alike or not math.isclose(window.rate_hz, rate_hz):
        raise InputError(
            f"the window has envelopes of shape {shape} at {window.rate_hz:g} Hz; give this locator "
            f"a row for each of its {n_sites} sites at {rate_hz:g} Hz, and as many sites and samples in any other band"
        )


def is_outside_network(sites: Sequence[Site], latitude: float, longitude: float) -> bool:
    """Whether the stations, seen from the epicentre, leave a gap of more than 180°."""
    squeeze = math.cos(math.radians(latitude))
    angles = sorted(
        math.atan2(((site.longitude - longitude + 180) % 360 - 180) * squeeze, site.latitude - latitude)
        for site in sites
    )
    return not angles or max(b - a for a, b in pairwise([*angles, angles[0] + math.tau])) > math.pi


def lattice(latitudes: np.ndarray, longitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The latitude and longitude of every node, row by row."""
    return latitudes.repeat(len(longitudes)), longitudes[None].repeat(len(latitudes), axis=0).ravel()
