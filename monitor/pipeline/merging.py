"""One row for a source that several subnetworks see."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from monitor.earth.geodesy import Site, distance_km
from monitor.earth.models import VelocityModel
from monitor.earth.rays import first_arrival
from monitor.envelope.results import Source

# Two unrelated five-minute envelope stacks correlate this well a few times in ten thousand.
_SAME_SIGNAL = 0.6
_OWN_STATIONS = 3
_HEARD_WITHIN_KM = 400.0

Hears = Callable[[Source, Collection[str]], bool]


def merge(found: Mapping[str, Sequence[Source]], merge_km: float, hears: Hears) -> dict[str, list[Source]]:
    """Each subnetwork's sources, less the accepted ones that another subnetwork located better."""
    accepted = [(name, source) for name, sources in found.items() for source in sources if source.accepted]
    accepted.sort(
        key=lambda item: (_peripheral(item[1]), item[1].radius90_km, -len(item[1].stations), item[0])
    )
    kept: list[tuple[str, Source]] = []
    for name, source in accepted:
        if not any(name != other and _same(better, source, merge_km, hears) for other, better in kept):
            kept.append((name, source))
    return {
        name: [source for source in sources if not source.accepted or (name, source) in kept]
        for name, sources in found.items()
    }


def _peripheral(source: Source) -> bool:
    return source.at_grid_edge or source.outside_network


def _same(better: Source, worse: Source, merge_km: float, hears: Hears) -> bool:
    """Close together; or far apart because the worse is the better's echo in a subnetwork it lies outside."""
    apart_km = distance_km(better.latitude, better.longitude, worse.latitude, worse.longitude)
    if apart_km <= max(merge_km, min(better.radius90_km + worse.radius90_km, 2 * merge_km)):
        return True
    if apart_km > _HEARD_WITHIN_KM:
        return False
    own = [station for station in worse.stations if station not in better.stations]
    if len(own) >= _OWN_STATIONS:
        return hears(better, own)
    return _peripheral(worse) and hears(better, worse.stations)


def listener(
    sites: Mapping[str, Site], envelope_of: Callable[[str], np.ndarray], rate_hz: float, model: VelocityModel
) -> Hears:
    """A test of whether some stations record a source: their stack, aligned on it, is like its own stations'."""

    def stack(source: Source, stations: Collection[str]) -> np.ndarray:
        latitudes, longitudes = np.array(
            [(sites[name].latitude, sites[name].longitude) for name in stations]
        ).T
        distances_km = distance_km(source.latitude, source.longitude, latitudes, longitudes)
        rows = np.array([envelope_of(name) for name in stations])
        rows = (rows - np.nanmean(rows, axis=1, keepdims=True)) / np.nanstd(rows, axis=1, keepdims=True)
        index = np.arange(rows.shape[1])
        shifts = first_arrival(model, "S", source.depth_km, distances_km).time_s * rate_hz
        aligned = [
            np.interp(index + shift, index, row, right=np.nan)
            for shift, row in zip(shifts, rows, strict=True)
        ]
        known = np.isfinite(aligned).sum(axis=0)
        return np.nansum(aligned, axis=0) / np.where(2 * known > len(rows), known, np.nan)

    def hears(source: Source, stations: Collection[str]) -> bool:
        pair = np.array([stack(source, source.stations), stack(source, stations)])
        both = np.isfinite(pair).all(axis=0)
        return bool(2 * both.sum() > len(both) and np.corrcoef(pair[:, both])[0, 1] > _SAME_SIGNAL)

    return hears
