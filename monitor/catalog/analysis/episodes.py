"""Episodes: tremor chained through space and time.

The tremor of one day in one cell is a patch, and an episode is a chain of linked patches. Weeks of tremor
are a thousand patches, so an episode that is still growing can be worked out afresh after every window.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from monitor.base.times import DAY_S, to_datetime
from monitor.catalog.analysis.clustering import cell_numbers
from monitor.catalog.analysis.intervals import merged
from monitor.catalog.settings import EpisodeSettings
from monitor.earth.geodesy import (
    KM_PER_DEGREE,
    LocalFrame,
    centre,
    earth_centred_km,
    stored_longitude,
    wrap_longitude,
)

EPISODE_COLUMNS = (
    "start",
    "end",
    "hours",
    "n_epicentres",
    "latitude",
    "longitude",
    "area_km2",
    "length_km",
    "migration_km_day",
    "migration_azimuth_deg",
    "south",
    "north",
    "west",
    "east",
    "id",
)

_BLOCK = 128
# Within hours tremor streaks back and forth, ten to fifty times as fast as its front moves.
_LEAST_MIGRATION_S = DAY_S


@dataclass(frozen=True, eq=False, slots=True)
class Patch:
    """The tremor of one UTC day in one cell."""

    id: int  # of its first epicentre
    n_epicentres: int
    time_s: float  # this and the position are means
    latitude: float
    longitude: float
    spans: np.ndarray  # the time that its windows cover

    @property
    def day(self) -> int:
        """Its UTC day, counted from 1970."""
        return int(self.spans[0, 0] // DAY_S)


def covered_hours(patches: Sequence[Patch]) -> float:
    """The hours of tremor in some patches, with overlaps counted once."""
    return float(np.diff(merged(np.concatenate([patch.spans for patch in patches]))).sum()) / 3600


def middle(patches: Sequence[Patch]) -> Patch:
    """The patch that lies nearest to the mean epicentre: unlike that mean, a place that had tremor."""
    points_km = earth_centred_km(*np.array([(patch.latitude, patch.longitude) for patch in patches]).T)
    mean_km = np.average(points_km, axis=0, weights=[patch.n_epicentres for patch in patches])
    return patches[int(np.argmin(np.linalg.norm(points_km - mean_km, axis=1)))]


def make_patches(tremor: np.ndarray, cell_deg: float) -> list[Patch]:
    """Patches in the order of their ids, from rows of id, start_s, end_s, latitude and longitude."""
    if not len(tremor):
        return []
    days, cells = tremor[:, 1] // DAY_S, cell_numbers(tremor[:, 3], tremor[:, 4], cell_deg)
    order = np.lexsort((tremor[:, 0], cells, days))
    breaks = np.flatnonzero((np.diff(days[order]) != 0) | (np.diff(cells[order]) != 0)) + 1
    patches = []
    for part in np.split(tremor[order], breaks):
        _, start_s, end_s, latitude, longitude = (part.sum(axis=0) / len(part)).tolist()
        spans = merged(part[:, 1:3]) if len(part) > 1 else part[:, 1:3]
        patches.append(Patch(int(part[0, 0]), len(part), (start_s + end_s) / 2, latitude, longitude, spans))
    return sorted(patches, key=lambda patch: patch.id)


def chains(patches: Sequence[Patch], settings: EpisodeSettings) -> list[list[Patch]]:
    """Patches that are in the order of their ids, grouped by their links."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if not patches:
        return []
    facts = np.array([(p.spans[0, 0], p.spans[-1, 1], p.latitude, p.longitude) for p in patches])
    starts_s, reaches_s = facts[:, 0], facts[:, 1] + settings.gap_hours * 3600
    points_km = earth_centred_km(facts[:, 2], facts[:, 3])
    links = []
    for first in range(0, len(patches), _BLOCK):
        block = slice(first, first + _BLOCK)
        later = slice(first, np.searchsorted(starts_s, reaches_s[block].max(), side="right"))
        apart_km2 = sum((axis[block, None] - axis[later]) ** 2 for axis in points_km.T)
        in_time = (starts_s[later] <= reaches_s[block, None]) & (starts_s[block, None] <= reaches_s[later])
        links.append(np.argwhere(in_time & (apart_km2 <= settings.link_km**2)) + first)
    pairs = np.concatenate(links)
    graph = coo_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape=(len(patches),) * 2)
    groups: dict[int, list[Patch]] = {}
    for patch, label in zip(patches, connected_components(graph, directed=False)[1].tolist(), strict=True):
        groups.setdefault(label, []).append(patch)
    return list(groups.values())


def describe(chain: Sequence[Patch], settings: EpisodeSettings) -> dict[str, Any] | None:
    """The row of an episode, or None for a chain with too little tremor."""
    spans = merged(np.concatenate([patch.spans for patch in chain]))
    hours = float(np.diff(spans).sum()) / 3600
    if hours < settings.min_hours:
        return None
    counts, times_s, latitudes, longitudes = np.array(
        [(p.n_epicentres, p.time_s, p.latitude, p.longitude) for p in chain]
    ).T
    _, middle_longitude = centre(latitudes, longitudes)
    unwrapped = middle_longitude + wrap_longitude(longitudes - middle_longitude)
    latitude, longitude = (float(np.average(degrees, weights=counts)) for degrees in (latitudes, unwrapped))
    offsets_km = np.column_stack(LocalFrame(latitude, longitude).to_km(latitudes, longitudes))
    speed, azimuth = None, None
    if spans[-1, 1] - spans[0, 0] >= _LEAST_MIGRATION_S:
        speed, azimuth = _migration(times_s / DAY_S, offsets_km, counts, settings.min_migration_fit)

    cell_deg = settings.cell_deg
    _, one_a_cell = np.unique(cell_numbers(latitudes, longitudes, cell_deg), return_index=True)
    area_km2 = (cell_deg * KM_PER_DEGREE) ** 2 * np.cos(np.radians(latitudes[one_a_cell])).sum()

    def border(degrees: float, side: int) -> float:
        return round((math.floor(degrees / cell_deg + 1e-9) + side) * cell_deg, 6)

    return {
        "start": to_datetime(spans[0, 0]),
        "end": to_datetime(spans[-1, 1]),
        "hours": round(hours, 3),
        "n_epicentres": int(counts.sum()),
        "latitude": round(latitude, 4),
        "longitude": stored_longitude(round(longitude, 4)),
        "area_km2": float(f"{area_km2:.4g}"),
        "length_km": round(_length_km(offsets_km, counts), 1),
        "migration_km_day": speed,
        "migration_azimuth_deg": azimuth,
        "south": border(latitudes.min(), 0),
        "north": min(border(latitudes.max(), 1), 90.0),
        "west": stored_longitude(border(unwrapped.min(), 0)),
        "east": stored_longitude(border(unwrapped.max(), 1)),
        "id": chain[0].id,
    }


def _length_km(offsets_km: np.ndarray, counts: np.ndarray) -> float:
    """The stretch of the long axis that holds the middle 90% of the epicentres."""
    long_axis = np.linalg.eigh((offsets_km.T * counts) @ offsets_km)[1][:, -1]
    low, high = np.percentile(np.repeat(offsets_km @ long_axis, counts.astype(int)), [5, 95])
    return float(high - low)


def _migration(
    times_day: np.ndarray, offsets_km: np.ndarray, counts: np.ndarray, min_fit: float
) -> tuple[float, float] | tuple[None, None]:
    """Speed in km a day and azimuth of the least-squares steady motion, if the tremor follows it."""
    times_day = times_day - np.average(times_day, weights=counts)
    offsets_km = offsets_km - np.average(offsets_km, axis=0, weights=counts)
    spread = counts @ times_day**2
    # A line fits a few patches whatever the tremor does, so count them by their weight.
    if counts.sum() ** 2 / (counts @ counts) < 4 or spread == 0:
        return None, None
    velocity = (counts * times_day) @ offsets_km / spread
    speed = math.hypot(*velocity)
    if speed == 0 or speed**2 * spread < min_fit * (counts @ (offsets_km @ velocity / speed) ** 2):
        return None, None
    return round(speed, 2), round(math.degrees(math.atan2(*velocity)), 1) % 360
