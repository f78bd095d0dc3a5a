"""The first search: how far the coherence at each trial source stands above that of noise."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.base.kernels import kernel
from monitor.base.lanes import WIDE, lanes, lowest, maximum, minimum, sqrt, zeros
from monitor.earth.geodesy import KM_PER_DEGREE, Site, wrap_longitude
from monitor.earth.region import Region
from monitor.envelope.correlation import TICKS, to_ticks
from monitor.envelope.grid import halvings, lattice, node_ranges, refuse_large_grid
from monitor.envelope.likelihood.significance import PairScores, cubic_at
from monitor.envelope.results import MisfitMap
from monitor.envelope.settings import LocatorSettings
from monitor.envelope.traveltimes import TravelTimes

_STEP_DEG = 0.08  # about 2 s of S time, a sixth of the period at which envelopes lose coherence
_DEPTH_STEP_KM = 20.0  # depth changes lags several times less than the epicentre does
_MOST_POINTS, _MOST_PLANES = 300, 30  # that get a closer look; more change no result of the benchmarks
CONTENDER_SHARE = 0.65  # of the best score; rivals in the real Cascadia record have 0.7 and more
_SCANNED_SPEED_ERROR = 0.1  # a smaller error in the speeds moves lags by less than a node does
_OUTER_NODES = 32  # along a side, at most
# Teleseismic and regional P, Sn and Lg.
_PLANE_SLOWNESSES_S_KM = (0.02, 0.05, 0.08, 0.125, 0.165, 0.22, 0.28)
_PLANE_STEP_S_KM = 0.025
_PARTS = np.arange(TICKS, dtype=np.float32) / TICKS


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
    refuse_large_grid(n_nodes * len(time_factors(settings)), n_sites, "grid_step_deg or depth_step_km")
    return top_km + (bottom_km - top_km) * (np.arange(count) + 0.5) / count


def time_factors(settings: LocatorSettings) -> np.ndarray:
    """On all travel times: 1, and exp(±`speed_error`) too where the speeds are little known."""
    spread = settings.speed_error if settings.speed_error > _SCANNED_SPEED_ERROR else 0.0
    return np.exp(np.unique([-spread, 0, spread])).astype(np.float32)


def distance_weights(distances_km: np.ndarray, reach_km: float) -> np.ndarray:
    """w = 1 / (1 + (distance / reach)²): a station's expected signal-to-noise ratio, levelling off nearby."""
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
        self._rate_hz = rate_hz
        steps_deg, ranges = scan_axes(region, settings)
        self.cell_km = steps_deg[0] * KM_PER_DEGREE
        self._axes = [np.arange(a, b + 1) * step for (a, b), step in zip(ranges, steps_deg, strict=True)]
        inner, outer = lattice(*self._axes), _around(sites, region, steps_deg)
        rows, levels = np.arange(len(sites)), np.abs(times.depths_km - depths_km[:, None]).argmin(axis=1)
        middle = np.array([len(times.depths_km) // 2])
        planes_s = (_plane_waves_s(sites, region) + times.table[:, 0, -1:])[:, :, None].astype(np.float32)
        factors = time_factors(settings)
        near_s, far_s = (
            (times.below(rows, *at, depths)[..., None] * factors).reshape(len(rows), len(at[0]), -1)
            for at, depths in ((inner, levels), (outer, middle))
        )
        ticks = np.hstack([to_ticks(part, rate_hz) for part in (near_s, far_s, planes_s)])
        self.ticks, self._n_nodes = with_padding(ticks), ticks.shape[1]
        self._n_depths, self._n_inner = near_s.shape[2], near_s[0].size
        self.latitudes, self.longitudes = (
            np.concatenate((near.repeat(self._n_depths), far.repeat(len(factors))))
            for near, far in zip(inner, outer, strict=True)
        )
        near, far = (distance_weights(times.distances_km(*at), settings.reach_km) for at in (inner, outer))
        planes = np.ones(planes_s.shape[:2], np.float32)
        self._weights = with_padding(
            np.hstack((near.repeat(self._n_depths, 1), far.repeat(len(factors), 1), planes))
        )

    def peak(self, scored: PairScores) -> Peak:
        """The node with the highest score, which has unit variance in noise:

        score = sum of w_i w_j z_ij(t_i - t_j) / sqrt(sum of w_i² w_j²),  over pairs i < j,

        where z is `PairScores`, t the node's S times and w its `distance_weights`.
        """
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
        scores = score_nodes(scored.curves, scored.rows, self.ticks, weights)[: self._n_nodes]
        return self.at(int(scores.argmax()), scored.rows, scores, weights)

    def at(self, node: int, rows: np.ndarray, scores: np.ndarray, weights: np.ndarray | None = None) -> Peak:
        """Any node as the peak."""
        plane_wave = node >= len(self.latitudes)
        place = int(scores[: self._n_inner].argmax()) if plane_wave else node
        return Peak(
            float(scores[node]),
            self.ticks[:, node][rows] / (TICKS * self._rate_hz),
            (self._weights if weights is None else weights)[:, node][rows],
            plane_wave,
            float(self.latitudes[place]),
            float(self.longitudes[place]),
            scores,
        )

    def contenders(self, peak: Peak) -> tuple[np.ndarray, np.ndarray]:
        """The points and the plane waves that score best, for a closer look."""
        n_points = len(self.latitudes)
        return _best(peak.scores[:n_points], _MOST_POINTS), n_points + _best(
            peak.scores[n_points:], _MOST_PLANES
        )

    def misfit_map(self, scored: PairScores) -> MisfitMap:
        """How far each epicentre of the region scores below the best."""
        inner = self.peak(scored).scores[: self._n_inner]
        scores = inner.reshape(len(self._axes[0]), -1, self._n_depths).max(axis=2)
        return MisfitMap(self._axes[0], self._axes[1], scores.max() - scores)


def _best(scores: np.ndarray, most: int) -> np.ndarray:
    top = scores[scores.argmax()]
    (near,) = (scores >= min(CONTENDER_SHARE * top, top)).nonzero()
    return near if len(near) <= most else near[np.argsort(-scores[near], kind="stable")[:most]]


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


def with_padding(by_node: np.ndarray) -> np.ndarray:
    """With the last node repeated, as `score_nodes` needs them."""
    return np.pad(by_node, ((0, 0), (0, -by_node.shape[1] % WIDE)), "edge")


@kernel()
def score_nodes(curves: np.ndarray, rows: np.ndarray, ticks: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The score of `Scan.peak` at each node. `ticks` and `weights` are by site and node.

    A pair's span of lags is interpolated once into a table, after which a node costs one load. Lags beyond the
    correlograms read their ends.
    """
    n_nodes, n_lags = ticks.shape[1], len(curves)
    scores, sums = zeros(np.float32, n_nodes), zeros(np.float32, 3, n_nodes)
    index, table = zeros(np.int32, n_nodes), zeros(np.float32, n_lags * TICKS)
    middle, last, pair = n_lags // 2 * TICKS, (n_lags - 2) * TICKS - 1, 0
    for j in range(len(rows)):
        second = rows[j]
        for i in range(j):
            first, low, high = rows[i], last, TICKS
            for n in lanes(n_nodes, WIDE):
                tick = index[n] = minimum(maximum(ticks[first, n] - ticks[second, n] + middle, TICKS), last)
                low, high = minimum(tick, low), maximum(tick, high)
            for sample in range(lowest(low) // TICKS, 1 + -lowest(0 - high) // TICKS):
                start, slope, square, cube = cubic_at(curves, sample, pair)
                for n in lanes(TICKS, WIDE):
                    x = _PARTS[n]
                    table[n + sample * TICKS] = start + x * (slope + x * (square + x * cube))
            for n in lanes(n_nodes, WIDE):
                sums[0, n] += weights[first, n] * table[index[n]]
            pair += 1
        for n in lanes(n_nodes, WIDE):  # the sums: of this site's pairs, of w² so far, and the variance
            weight = weights[second, n]
            scores[n] += weight * sums[0, n]
            sums[2, n] += weight * weight * sums[1, n]
            sums[0, n], sums[1, n] = 0, sums[1, n] + weight * weight
    for n in lanes(n_nodes, WIDE):
        scores[n] /= sqrt(sums[2, n] + 1e-30)
    return scores
