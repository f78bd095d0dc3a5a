"""From a heap of correlations to one Green's function a pair of stations."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from monitor.earth.geodesy import Site, distance_km
from monitor.egf.records import Correlation, Trace

# Coordinates this close are one station: within a set of correlations, and between it and an inventory.
_SAME_HEADER_KM = 0.1
_SAME_STATION_KM = 1.0


@dataclass(frozen=True, eq=False)
class GreensNetwork:
    """Stations, told apart by their coordinates, and the symmetric Green's functions between them."""

    sites: tuple[Site, ...]
    pairs: np.ndarray  # [path, 2], indices of sites
    traces: tuple[Trace, ...]

    @classmethod
    def from_correlations(
        cls, correlations: Sequence[Correlation], known: Sequence[Site] = ()
    ) -> "GreensNetwork":
        """Average both sides of each pair, however it is stored. `known` stations lend their names."""
        sites, index = _identify([site for one in correlations for site in (one.first, one.second)])
        sign = _parity(correlations)
        sides: dict[tuple[int, int], list[Trace]] = defaultdict(list)
        for one, (a, b) in zip(correlations, index.reshape(-1, 2), strict=True):
            if a != b:
                sides[min(a, b), max(a, b)] += _sides(one.trace, sign)
        pairs = sorted(pair for pair in sides if sides[pair])
        network = cls(sites, np.array(pairs, int).reshape(-1, 2), tuple(_mean(sides[pair]) for pair in pairs))
        names = {network.find(site): site.name for site in known}
        return replace(
            network, sites=tuple(replace(s, name=names.get(i, s.name)) for i, s in enumerate(sites))
        )

    def distances_km(self, latitude: float, longitude: float) -> np.ndarray:
        """From a place to each station."""
        return distance_km(latitude, longitude, *coordinates(self.sites))

    @property
    def lengths_km(self) -> np.ndarray:
        """The length of each path."""
        latitudes, longitudes = coordinates(self.sites)
        a, b = self.pairs.T
        return distance_km(latitudes[a], longitudes[a], latitudes[b], longitudes[b])

    def find(self, site: Site) -> int | None:
        """The index of the station that stands at this place, whatever it is called."""
        distances = self.distances_km(site.latitude, site.longitude)
        return int(distances.argmin()) if len(distances) and distances.min() < _SAME_STATION_KM else None

    def select(self, paths: np.ndarray) -> "GreensNetwork":
        """The same stations with only the paths of these indices."""
        return GreensNetwork(self.sites, self.pairs[paths], tuple(self.traces[path] for path in paths))


def coordinates(sites: Sequence[Site]) -> tuple[np.ndarray, np.ndarray]:
    """Latitudes and longitudes."""
    return np.array([site.latitude for site in sites]), np.array([site.longitude for site in sites])


def _identify(mentions: list[Site]) -> tuple[tuple[Site, ...], np.ndarray]:
    """The distinct stations, each under the name that most headers give it, and which one each mention is."""
    places, place_of = np.unique(np.column_stack(coordinates(mentions)), axis=0, return_inverse=True)
    leader = np.full(len(places), -1)
    for place in range(len(places)):
        if leader[place] < 0:
            leader[(leader < 0) & (distance_km(*places[place], *places.T) < _SAME_HEADER_KM)] = place
    leaders, index = np.unique(leader[place_of.ravel()], return_inverse=True)
    votes: list[Counter[str]] = [Counter() for _ in leaders]
    for station, mention in zip(index, mentions, strict=True):
        if mention.name:
            votes[station][mention.name] += 1
    names = [count.most_common(1)[0][0] if count else "" for count in votes]
    sites = tuple(
        Site(name if name and names.count(name) == 1 else f"{lat:.3f}/{lon:.3f}", float(lat), float(lon))
        for name, (lat, lon) in zip(names, places[leaders], strict=True)
    )
    return sites, index


def _sides(trace: Trace, sign: int) -> list[Trace]:
    mirrored = Trace(-trace.end_s, trace.step_s, trace.samples[::-1] * sign)
    sides = (side.between(0, side.end_s) for side in (trace, mirrored))
    return [side for side in sides if len(side.samples) > 3 and side.samples[1:].any()]


def _parity(correlations: Sequence[Correlation]) -> int:
    """−1 for a set stored as time derivatives, whose two sides would cancel if they were added."""
    likeness = []
    for one in correlations[:: len(correlations) // 200 + 1]:
        sides = _sides(one.trace, 1)
        if len(sides) == 2:
            n = min(len(side.samples) for side in sides)
            a, b = (side.samples[n // 20 : n].astype(float) for side in sides)
            likeness.append(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-300))
    return -1 if likeness and np.median(likeness) < -0.2 else 1


def _mean(sides: list[Trace]) -> Trace:
    longest = max(sides, key=lambda side: side.end_s)
    total, count = np.zeros(len(longest.samples)), np.zeros(len(longest.samples))
    for side in sides:
        samples = side.samples
        if not (abs(side.step_s / longest.step_s - 1) < 1e-6 and abs(side.start_s - longest.start_s) < 1e-3):
            from scipy.interpolate import CubicSpline

            samples = CubicSpline(side.times_s, samples)(longest.between(0, side.end_s).times_s)
        total[: len(samples)] += samples
        count[: len(samples)] += 1
    return Trace(longest.start_s, longest.step_s, total / count)
