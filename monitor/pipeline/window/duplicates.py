"""One row for a source that several subnetworks see."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from monitor.earth.geodesy import Site, distance_km
from monitor.earth.models import VelocityModel
from monitor.earth.rays import first_arrival
from monitor.envelope.results import Source

# Unrelated stacks of bursty tremor reach 0.5 now and then, so a source inside its network is given the doubt.
_SAME_SIGNAL, _SAME_SIGNAL_INSIDE = 0.5, 0.8
_TREND_SHARE = 8  # swings longer than an eighth of the window are too few to tell sources apart by
_OWN_STATIONS = 3  # the fewest whose stack is not one site's noise
_HEARD_WITHIN_KM = 400.0  # tremor has sunk into the noise by then
_EARTHQUAKES = ("earthquake", "catalogued_earthquake", "distant")
_SLOWEST_KM_S = 3.0  # Lg, the last strong wave at these frequencies
_PEAK_SCATTER_S = 15.0  # one station may peak at P and its neighbour at S
_BURST_RATIO = 2.0  # a row that is no earthquake by itself must at least show the burst
_SAME_EARTHQUAKE_KM = 50.0  # one subnetwork, too, gives one row for the earthquakes of a sequence

Likeness = Callable[[Source, Collection[str]], float]


def merge(
    found: Mapping[str, Sequence[Source]], merge_km: float, correlation: Likeness
) -> dict[str, list[Source]]:
    """Each subnetwork's sources, less the accepted ones that another subnetwork located better."""
    accepted = [(name, source) for name, sources in found.items() for source in sources if source.accepted]
    accepted.sort(
        key=lambda item: (_peripheral(item[1]), item[1].radius90_km, -len(item[1].stations), item[0])
    )
    kept: list[tuple[str, Source]] = []
    for name, source in accepted:
        if not any(name != other and _same(better, source, merge_km, correlation) for other, better in kept):
            kept.append((name, source))
    return {
        name: [source for source in sources if not source.accepted or (name, source) in kept]
        for name, sources in found.items()
    }


def merge_earthquakes(
    found: Mapping[str, Sequence[Source]],
    sites: Mapping[str, Site],
    envelope_of: Callable[[str], np.ndarray],
    rate_hz: float,
) -> dict[str, list[Source]]:
    """Each subnetwork's sources, less the rejected ones that are an earthquake which another located better.

    Seen from outside, an earthquake has no position to compare, so time decides: the two sets of stations must
    peak no further apart than a wave takes between them.
    """

    def passage(source: Source) -> tuple[float, float, Site]:
        """When its stations peak, by what factor, and the station in the middle of that order."""
        rows = np.array([envelope_of(name) for name in source.stations])
        peaks = np.nanargmax(rows, axis=1)
        middle = np.argsort(peaks, kind="stable")[len(peaks) // 2]
        ratio = np.median(np.nanmax(rows, axis=1) / (np.abs(np.nanmedian(rows, axis=1)) + 1e-30))
        return peaks[middle] / rate_hz, float(ratio), sites[source.stations[middle]]

    def is_echo(better: Source, worse: Source) -> bool:
        (first_s, _, one), (second_s, ratio, other) = passages[better], passages[worse]
        between_km = distance_km(one.latitude, one.longitude, other.latitude, other.longitude)
        together = abs(first_s - second_s) <= between_km / _SLOWEST_KM_S + _PEAK_SCATTER_S
        if worse.reason not in _EARTHQUAKES:
            return together and ratio > _BURST_RATIO
        apart_km = distance_km(better.latitude, better.longitude, worse.latitude, worse.longitude)
        unplaced = worse.reason == "distant" or _peripheral(worse)
        return (together and unplaced) or apart_km <= _SAME_EARTHQUAKE_KM

    rejected = [
        (name, s) for name, sources in found.items() for s in sources if not s.accepted and s.stations
    ]
    if not any(source.reason in _EARTHQUAKES for _, source in rejected):
        return {name: list(sources) for name, sources in found.items()}
    passages = {source: passage(source) for _, source in rejected}
    rejected.sort(key=lambda i: (i[1].reason not in _EARTHQUAKES, _peripheral(i[1]), i[1].radius90_km, i[0]))
    kept: list[tuple[str, Source]] = []
    echoes = []
    for name, source in rejected:
        if any(name != other and is_echo(better, source) for other, better in kept):
            echoes.append((name, source))
        elif source.reason in _EARTHQUAKES:
            kept.append((name, source))
    return {name: [s for s in sources if (name, s) not in echoes] for name, sources in found.items()}


def _peripheral(source: Source) -> bool:
    return source.at_grid_edge or source.outside_network


def _same(better: Source, worse: Source, merge_km: float, correlation: Likeness) -> bool:
    """Close together; or far apart because the worse is the better's echo in a subnetwork it lies outside."""
    apart_km = distance_km(better.latitude, better.longitude, worse.latitude, worse.longitude)
    if apart_km <= max(merge_km, min(better.radius90_km + worse.radius90_km, 2 * merge_km)):
        return True
    if apart_km > _HEARD_WITHIN_KM:
        return False
    own = [station for station in worse.stations if station not in better.stations]
    if _peripheral(worse):
        mostly_own = len(own) >= max(_OWN_STATIONS, len(worse.stations) / 2)
        return correlation(better, own if mostly_own else worse.stations) > _SAME_SIGNAL
    return len(own) >= _OWN_STATIONS and correlation(better, own) > _SAME_SIGNAL_INSIDE


def stack_correlation(
    sites: Mapping[str, Site], envelope_of: Callable[[str], np.ndarray], rate_hz: float, model: VelocityModel
) -> Likeness:
    """How well some stations record a source: their stack, aligned on it, correlated with its own stations'."""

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

    def correlation(source: Source, stations: Collection[str]) -> float:
        pair = np.array([stack(source, source.stations), stack(source, stations)])
        both = np.isfinite(pair).all(axis=0)
        if 2 * both.sum() <= len(both):
            return 0.0
        box = np.ones(max(len(both) // _TREND_SHARE, 2))
        weight = np.convolve(np.ones(both.sum()), box, "same")
        return float(
            np.corrcoef([row - np.convolve(row, box, "same") / weight for row in pair[:, both]])[0, 1]
        )

    return correlation
