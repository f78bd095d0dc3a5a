"""The first search: how far the coherence at each trial source stands above that of noise."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.base.kernels import kernel
from monitor.earth.geodesy import KM_PER_DEGREE, Site, wrap_longitude
from monitor.earth.region import Region
from monitor.envelope.correlation import TICKS, read_at_lags, to_ticks
from monitor.envelope.grid import halvings, lattice, node_ranges, refuse_large_grid
from monitor.envelope.likelihood.significance import PairScores
from monitor.envelope.results import MisfitMap
from monitor.envelope.settings import LocatorSettings
from monitor.envelope.traveltimes import TravelTimes

_STEP_DEG = 0.08
_DEPTH_STEP_KM = 20.0
_TEMPERATURE = 2.5  # pairs share stations, so a difference in score means less than if they were independent
# The rival places that are kept for the refining pass: how many, how far apart, and how unlikely at most.
_MOST_RIVALS, _RIVAL_CELLS, _LEAST_LOG_ODDS = 3, 2.5, -8.0
_OUTER_NODES = 32  # along a side, at most
# Teleseismic and regional P, Sn and Lg.
_PLANE_SLOWNESSES_S_KM = (0.02, 0.05, 0.08, 0.125, 0.165, 0.22, 0.28)
_PLANE_STEP_S_KM = 0.025


@dataclass(frozen=True, eq=False)
class Peak:
    """The best node."""

    score: float
    times_s: np.ndarray  # a site
    weights: np.ndarray
    plane_wave: bool
    latitude: float  # for a plane wave, of the best node in the region
    longitude: float
    scores: np.ndarray  # of all nodes


def scan_axes(region: Region, settings: LocatorSettings) -> tuple[tuple[float, float], list[tuple[int, int]]]:
    """Steps in latitude and longitude that make cells about square, and the nodes' ranges in those steps."""
    step_deg = settings.grid_step_deg or _STEP_DEG / 2 ** halvings(region)
    squeeze = max(math.cos(math.radians((region.south + region.north) / 2)), 0.05)
    steps = step_deg, step_deg * round(2 / squeeze) / 2
    return steps, node_ranges(region, *steps)


def scan_depths_km(
    region: Region, settings: LocatorSettings, top_km: float, bottom_km: float, n_sites: int
) -> np.ndarray:
    """The middles of equal layers. A grid past the limit is refused here, before anything is built."""
    step_km = settings.depth_step_km or max(_DEPTH_STEP_KM / 2 ** halvings(region), (bottom_km - top_km) / 4)
    count = max(math.ceil((bottom_km - top_km) / step_km - 1e-6), 1)
    n_nodes = count * math.prod(last - first + 1 for first, last in scan_axes(region, settings)[1])
    refuse_large_grid(n_nodes, n_sites, "grid_step_deg or depth_step_km")
    return top_km + (bottom_km - top_km) * (np.arange(count) + 0.5) / count


def distance_weights(distances_km: np.ndarray, reach_km: float) -> np.ndarray:
    """What a station is expected to be worth: its signal-to-noise ratio in power, levelling off nearby."""
    return (1 / (1 + (distances_km / reach_km) ** 2)).astype(np.float32)


class Scan:
    """Nodes in the region, sparser ones around it, and plane waves.

    The last two give a source from elsewhere a better fit than any of its side lobes in the region.
    """

    def __init__(
        self,
        sites: tuple[Site, ...],
        region: Region,
        times: TravelTimes,
        depths_km: np.ndarray,
        settings: LocatorSettings,
        rate_hz: float,
    ) -> None:
        self._rate_hz, self._n_depths = rate_hz, len(depths_km)
        steps_deg, ranges = scan_axes(region, settings)
        self.cell_km = steps_deg[0] * KM_PER_DEGREE
        self._axes = [np.arange(a, b + 1) * step for (a, b), step in zip(ranges, steps_deg, strict=True)]
        inner, outer = lattice(*self._axes), _around(sites, region, steps_deg)
        rows, levels = np.arange(len(sites)), np.abs(times.depths_km - depths_km[:, None]).argmin(axis=1)
        middle = np.array([len(times.depths_km) // 2])
        planes_s = (_plane_waves_s(sites, region) + times.table[:, 0, -1:])[:, :, None].astype(np.float32)
        parts = (times.below(rows, *inner, levels), times.below(rows, *outer, middle), planes_s)
        self._ticks = np.hstack([to_ticks(part, rate_hz) for part in parts])
        self._latitudes, self._longitudes = (
            np.concatenate((near.repeat(len(levels)), far)) for near, far in zip(inner, outer, strict=True)
        )
        self._n_inner = len(inner[0]) * len(levels)
        near, far = (distance_weights(times.distances_km(*at), settings.reach_km) for at in (inner, outer))
        self._weights = np.hstack(
            (near.repeat(len(levels), axis=1), far, np.ones(planes_s.shape[:2], np.float32))
        )

    def peak(self, scored: PairScores) -> Peak:
        """Where the score is highest: the weighted sum of all pairs, scaled to unit variance in noise."""
        return self._peak(scored, self._weights)

    def rescore_with_peak_weights(self, scored: PairScores, peak: Peak) -> Peak:
        """The peak again, with all nodes given the weights of this one if it lies outside the region.

        From afar all stations weigh about alike. A source that all of them see then scores higher there for that
        reason alone, if its envelope is too slow for the lags to count.
        """
        if peak.scores.argmax() < self._n_inner:
            return peak
        weights = np.zeros_like(self._weights)
        weights[scored.rows] = peak.weights[:, None]
        return self._peak(scored, weights)

    def _peak(self, scored: PairScores, weights: np.ndarray) -> Peak:
        scores = _scan(scored.curves, scored.rows, self._ticks, weights)
        best = int(scores.argmax())
        plane_wave = best >= len(self._latitudes)
        place = int(scores[: self._n_inner].argmax()) if plane_wave else best
        return Peak(
            float(scores[best]),
            self._ticks[scored.rows, best] / (TICKS * self._rate_hz),
            weights[scored.rows, best],
            plane_wave,
            float(self._latitudes[place]),
            float(self._longitudes[place]),
            scores,
        )

    def rival_covariance_km2(self, peak: Peak, latitude: float, longitude: float) -> np.ndarray:
        """The covariance, east and north, that rival nodes add to a fit that knows only its neighbourhood."""
        return _doubt_km2(peak.scores, self._latitudes, self._longitudes, latitude, longitude, self.cell_km)

    def rivals(self, peak: Peak, latitude: float, longitude: float) -> np.ndarray:
        """Rows of latitude, longitude and log odds: the best nodes that lie apart from this place and each other."""
        log_odds = (np.maximum(peak.scores[: len(self._latitudes)], 0) ** 2 - peak.score**2) / (
            2 * _TEMPERATURE
        )
        nodes = np.flatnonzero(log_odds > _LEAST_LOG_ODDS)
        left = np.column_stack((self._latitudes[nodes], self._longitudes[nodes], log_odds[nodes]))
        found = [np.array([latitude, longitude, 0.0])]
        squeeze = math.cos(math.radians(latitude))
        while len(found) <= _MOST_RIVALS:
            apart_km = KM_PER_DEGREE * np.hypot(*((left[:, :2] - found[-1][:2]) * (1, squeeze)).T)
            left = left[apart_km > _RIVAL_CELLS * self.cell_km]
            if not len(left):
                break
            found.append(left[left[:, 2].argmax()])
        return np.round(found, 4)[1:]

    def misfit_map(self, scored: PairScores) -> MisfitMap:
        """How far each epicentre of the region scores below the best."""
        inner = self.peak(scored).scores[: self._n_inner]
        scores = inner.reshape(len(self._axes[0]), -1, self._n_depths).max(axis=2)
        return MisfitMap(self._axes[0], self._axes[1], scores.max() - scores)


def _middle(region: Region) -> tuple[float, float]:
    return (region.south + region.north) / 2, float(wrap_longitude(region.west)) + region.width_deg / 2


def _offsets_deg(sites: tuple[Site, ...], region: Region) -> np.ndarray:
    """North and east of the region's middle, a row a site."""
    offsets = np.array([(site.latitude, site.longitude) for site in sites]).reshape(-1, 2) - _middle(region)
    offsets[:, 1] = wrap_longitude(offsets[:, 1])
    return offsets


def _around(
    sites: tuple[Site, ...], region: Region, steps_deg: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Epicentres outside the region, to half as far again as it or the network reaches."""
    steps = np.array(steps_deg)
    half = (np.array([region.north - region.south, region.width_deg]) / 2 / steps).max()
    furthest = np.abs(_offsets_deg(sites, region) / steps).max(initial=half)
    reach = 1.5 * half * 1.5 ** math.ceil(math.log(furthest / half, 1.5))
    count = min(math.ceil(reach) + 1, _OUTER_NODES)
    latitudes, longitudes = lattice(
        *(
            at + step * np.linspace(-reach, reach, count)
            for at, step in zip(_middle(region), steps, strict=True)
        )
    )
    kept = ~region.contains(latitudes, longitudes) & (np.abs(latitudes) < 89)
    return latitudes[kept], longitudes[kept]


def _plane_waves_s(sites: tuple[Site, ...], region: Region) -> np.ndarray:
    """By site and wave."""
    north_km, east_km = KM_PER_DEGREE * _offsets_deg(sites, region).T[:, :, None]
    east_km = east_km * np.cos(np.radians([site.latitude for site in sites]))[:, None]
    waves = []
    for slowness in _PLANE_SLOWNESSES_S_KM:
        angles = np.linspace(0, math.tau, round(math.tau * slowness / _PLANE_STEP_S_KM), endpoint=False)
        waves.append(slowness * (east_km * np.sin(angles) + north_km * np.cos(angles)))
    return np.hstack(waves)


@kernel(fastmath=True, error_model="numpy")
def _scan(curves: np.ndarray, rows: np.ndarray, ticks: np.ndarray, weights: np.ndarray) -> np.ndarray:
    n_nodes = ticks.shape[1]
    total, part = np.zeros(n_nodes, np.float32), np.empty(n_nodes, np.float32)
    variance, earlier = np.zeros(n_nodes, np.float32), np.zeros(n_nodes, np.float32)
    index, values = np.empty(n_nodes, np.int32), np.empty(n_nodes, np.float32)
    table = np.empty(curves.shape[1] * TICKS, np.float32)
    pair = 0
    for i in range(len(rows)):
        part[:] = 0
        for j in range(i + 1, len(rows)):
            read_at_lags(curves[pair], ticks[rows[i]], ticks[rows[j]], index, table, values)
            second = weights[rows[j]]
            for n in range(n_nodes):
                part[n] += second[n] * values[n]
            pair += 1
        first = weights[rows[i]]
        for n in range(n_nodes):
            total[n] += first[n] * part[n]
            variance[n] += first[n] * first[n] * earlier[n]
            earlier[n] += first[n] * first[n]
    for n in range(n_nodes):
        total[n] /= math.sqrt(variance[n] + np.float32(1e-30))
    return total


@kernel(error_model="numpy")
def _doubt_km2(
    scores: np.ndarray,
    latitudes: np.ndarray,
    longitudes: np.ndarray,
    latitude: float,
    longitude: float,
    cell_km: float,
) -> np.ndarray:
    """A rival counts by its probability; beyond three cells it is no worse for being further."""
    best, total, doubt = 0.0, 0.0, np.zeros((2, 2))
    for n in range(len(latitudes)):
        best = max(best, scores[n])
    east_km_deg = KM_PER_DEGREE * math.cos(math.radians(latitude))
    for n in range(len(latitudes)):
        log_odds = (max(scores[n], 0) ** 2 - best**2) / (2 * _TEMPERATURE)
        if log_odds > -8:
            east, north = (longitudes[n] - longitude) * east_km_deg, (latitudes[n] - latitude) * KM_PER_DEGREE
            cells, odds = math.sqrt(east * east + north * north) / cell_km + 1e-9, math.exp(log_odds)
            weight = odds * min(max(cells - 1.2, 0), 1) * min(3 / cells, 1) ** 2
            total += odds
            doubt[0, 0] += weight * east * east
            doubt[0, 1] += weight * east * north
            doubt[1, 1] += weight * north * north
    doubt[0, 0], doubt[1, 1] = doubt[0, 0] / total, doubt[1, 1] / total
    doubt[0, 1] = doubt[1, 0] = doubt[0, 1] / total
    return doubt
