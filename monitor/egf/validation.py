"""The virtual-source test: a station's own Green's functions play the records of an event at that station."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.earth.geodesy import LocalFrame, Site, azimuth_deg, azimuthal_gap_deg
from monitor.egf.composite import GreenFunctions
from monitor.egf.fit import MIN_STATIONS, RecordDelays, fit_epicentre
from monitor.egf.locate import locate_in
from monitor.egf.network import coordinates
from monitor.egf.records import EventRecord
from monitor.egf.results import EgfLocation

_STATION_COUNTS = (4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 60, 80, 100, 150, 200)
_N_DRAWS = 10
_SECTOR_DEG = 30
_MIN_NEIGHBOURS = 2
_MAX_OPEN_AZIMUTH_DEG = 270


@dataclass(frozen=True, eq=False)
class VirtualSource:
    """How well a station was located, with all its remote stations and with some of them."""

    site: Site
    location: EgfLocation
    miss_km: float
    inside_ellipse: bool
    by_count: np.ndarray  # [trial, number of remote stations and miss in km]
    by_open_azimuth: np.ndarray  # [trial, open azimuth to the nearest 30° and miss in km]


@dataclass(frozen=True)
class CurvePoint:
    """The misses of all trials that share a number of stations, or an open azimuth."""

    value: int
    n_trials: int
    median_km: float
    mean_km: float
    deviation_km: float


def likely_base_stations(green: GreenFunctions) -> list[int]:
    """The stations that have neighbours to stand in for them, and remote stations on more than one side."""
    network, found = green.network, []
    for station in np.unique(network.pairs).tolist():
        site, remote = network.sites[station], list(_remote_paths(green, station, None))
        near = network.distances_km(site.latitude, site.longitude) <= green.band.settings.base_radius_km
        if len(remote) >= MIN_STATIONS and near.sum() > _MIN_NEIGHBOURS:
            places = coordinates([network.sites[other] for other in remote])
            if (
                azimuthal_gap_deg(azimuth_deg(site.latitude, site.longitude, *places))
                <= _MAX_OPEN_AZIMUTH_DEG
            ):
                found.append(station)
    return found


def locate_virtual_source(
    green: GreenFunctions, station: int, remote: Collection[int] | None = None, *, phase: bool = False
) -> VirtualSource:
    """Locate a station, none of its correlations being among the Green's functions.

    Unless they are given, the remote stations are those beyond the base radius.
    """
    network, site = green.network, green.network.sites[station]
    paths = _remote_paths(green, station, remote)
    records = [EventRecord(network.sites[other], network.traces[path]) for other, path in paths.items()]
    others = green.select(np.flatnonzero((network.pairs != station).all(axis=1)))
    location = locate_in(others, records, phase=phase)
    truth_km = np.array(
        LocalFrame(location.latitude, location.longitude).to_km(site.latitude, site.longitude)
    )
    delays = location.delays.select(np.array([one.used for one in location.stations]))

    def miss_km(subset: RecordDelays) -> float:
        return float(np.linalg.norm(fit_epicentre(subset).step[:2] - truth_km))

    by_count = [(len(subset.delays_s), miss_km(subset)) for subset in _thinned(delays)]
    by_azimuth = [
        (_SECTOR_DEG * round(s.open_azimuth_deg / _SECTOR_DEG), miss_km(s)) for s in _opened(delays)
    ]
    return VirtualSource(
        site,
        location,
        float(np.linalg.norm(truth_km)),
        bool(location.ellipse.radii(*truth_km) <= 1),
        np.reshape(by_count, (-1, 2)),
        np.reshape(by_azimuth, (-1, 2)),
    )


def error_curve(trials: Sequence[np.ndarray]) -> list[CurvePoint]:
    """Pool the `by_count` or the `by_open_azimuth` of several virtual sources."""
    values, misses_km = np.vstack(trials).T
    groups = ((int(value), misses_km[values == value]) for value in np.unique(values))
    return [CurvePoint(value, len(km), float(np.median(km)), km.mean(), km.std()) for value, km in groups]


def _remote_paths(green: GreenFunctions, station: int, remote: Collection[int] | None) -> dict[int, int]:
    """The path to each remote station of a virtual source."""
    network, site = green.network, green.network.sites[station]
    if remote is None:
        far = network.distances_km(site.latitude, site.longitude) > green.band.settings.base_radius_km
        remote = np.flatnonzero(far).tolist()
    paths, ends = np.nonzero(network.pairs == station)
    others = network.pairs[paths, 1 - ends].tolist()
    return {other: path for other, path in zip(others, paths.tolist(), strict=True) if other in remote}


def _thinned(delays: RecordDelays) -> Iterator[RecordDelays]:
    """Ever fewer stations, drawn so that they stay spread around the source."""
    rng, around = np.random.default_rng(0), delays.azimuths_deg.argsort()
    for count in (count for count in _STATION_COUNTS if count <= len(around)):
        for _ in range(_N_DRAWS):
            groups = np.array_split(np.roll(around, rng.integers(len(around))), count)
            yield delays.select(np.array([rng.choice(group) for group in groups]))


def _opened(delays: RecordDelays) -> Iterator[RecordDelays]:
    """The stations outside a sector of 30° to 270°, which is turned in steps of 30°."""
    for width_deg in range(_SECTOR_DEG, _MAX_OPEN_AZIMUTH_DEG + 1, _SECTOR_DEG):
        for start_deg in range(0, 360, _SECTOR_DEG):
            outside = (delays.azimuths_deg - start_deg) % 360 > width_deg
            subset = delays.select(outside)
            if (
                outside.sum() >= MIN_STATIONS
                and subset.open_azimuth_deg < _MAX_OPEN_AZIMUTH_DEG + 1.5 * _SECTOR_DEG
            ):
                yield subset
