"""The locator of Wech and Creager (2008), Geophys. Res. Lett. 35, L20302, sections 2 and 3."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.base.kernels import kernel
from monitor.earth.geodesy import KM_PER_DEGREE, Site, wrap_longitude
from monitor.earth.models import VelocityModel
from monitor.earth.region import Region
from monitor.envelope.bootstrap import RADIUS90_PER_MEDIAN, centroid_and_error, draw_dropped, median
from monitor.envelope.correlation import (
    GUARD,
    TICKS,
    correlograms,
    pairs,
    read_at_lags,
    read_pairs,
    standardise,
    to_ticks,
    usable_rows,
)
from monitor.envelope.fourier import fft_size
from monitor.envelope.grid import (
    depth_range_km,
    is_outside_network,
    lattice,
    node_ranges,
    refuse_large_grid,
    require_fit,
    steps_within,
)
from monitor.envelope.results import EnvelopeWindow, MisfitMap, Source
from monitor.envelope.settings import LocatorSettings
from monitor.envelope.traveltimes import TravelTimes


@dataclass(frozen=True, eq=False)
class Observations:
    """The pairs of one window that correlate well enough to be used."""

    rows: np.ndarray  # the sites in any pair
    first: np.ndarray  # a pair: its two sites, as indices into `rows`
    second: np.ndarray
    correlograms: np.ndarray
    peaks: np.ndarray  # the paper's C max
    uncertainties: np.ndarray  # the paper's delta C


@dataclass(frozen=True)
class _Axis:
    """The nodes `first` to `last` of the fine lattice, of which the coarse grid has every `stride`-th."""

    first: int
    last: int
    stride: int

    def coarse(self) -> range:
        middle = (self.first + self.last) // 2
        return range(self.first + -self.first % self.stride, self.last + 1, self.stride) or range(
            middle, middle + 1
        )

    def around(self, node: int) -> range:
        return range(max(node - self.stride, self.first), min(node + self.stride, self.last) + 1)


def uncertainty(peaks: np.ndarray, settings: LocatorSettings) -> np.ndarray:
    """Equation 2: the half width of the residuals of correlograms that peak this high."""
    return np.maximum(
        np.polyval(settings.uncertainty_polynomial, peaks.astype(float)), settings.min_uncertainty
    )


def misfit(observed: Observations, ticks: np.ndarray, dropped: np.ndarray) -> np.ndarray:
    """Equation 1 by bootstrap run and node. `dropped` says by pair and run what is left out."""
    return _misfit(
        observed.correlograms,
        observed.peaks,
        observed.uncertainties,
        observed.first,
        observed.second,
        ticks,
        dropped,
    )


class Wech2008Locator:
    """A coarse and a fine grid search for each bootstrap run; the median of the runs is the location."""

    def __init__(
        self,
        sites: Sequence[Site],
        model: VelocityModel,
        region: Region,
        settings: LocatorSettings,
        rate_hz: float,
        delays_s: Mapping[str, float],
    ) -> None:
        self.sites, self.settings, self.rate_hz = tuple(sites), settings, rate_hz
        top_km, bottom_km = depth_range_km(region, settings)
        step_deg, step_km = settings.grid_step_deg or 0.1, settings.depth_step_km or 10.0
        fine_deg = settings.fine_step_deg or step_deg / 10
        fine_km = settings.fine_depth_step_km or step_km / 5
        # Nodes are counted on the fine lattice, from latitude 0, longitude 0 and the top of the grid.
        self._origin, self._steps = np.array([0, 0, top_km]), np.array([fine_deg, fine_deg, fine_km])
        self._fine_deg = fine_deg
        ranges = [*node_ranges(region, fine_deg, fine_deg), (0, steps_within(bottom_km - top_km, fine_km))]
        strides = (round(step_deg / fine_deg), round(step_deg / fine_deg), round(step_km / fine_km))
        self._axes = [_Axis(*ends, max(stride, 1)) for ends, stride in zip(ranges, strides, strict=True)]
        n_coarse = math.prod(len(axis.coarse()) for axis in self._axes)
        refuse_large_grid(n_coarse, len(sites), "grid_step_deg or depth_step_km")
        n_fine = math.prod(min(axis.last - axis.first, 2 * axis.stride) + 1 for axis in self._axes)
        refuse_large_grid(n_fine, len(sites), "fine_step_deg or fine_depth_step_km")

        depths_km = top_km + fine_km * np.arange(self._axes[2].last + 1)
        self._times = TravelTimes(sites, model, region, depths_km, delays_s)
        self._coarse = [axis.coarse() for axis in self._axes]
        self._coarse_ticks = self._ticks(np.arange(len(sites)), self._coarse)

    def locate(self, window: EnvelopeWindow) -> tuple[Source, ...]:
        """One source, accepted or not; none if too few stations correlate."""
        settings = self.settings
        observed = self.observe(window)
        if observed is None:
            return ()
        n_pairs = len(observed.peaks)
        n_dropped = min(math.floor(settings.bootstrap_drop * n_pairs + 0.5), n_pairs - 1)
        nodes = self._search(
            observed, draw_dropped(window.start_s, n_pairs, settings.bootstrap_runs, n_dropped)
        )
        cloud = self._origin + nodes * self._steps
        (latitude, longitude, depth_km), error_km = centroid_and_error(cloud)
        middle = median(nodes.T)[:2]
        return (
            Source(
                latitude=round(float(latitude), 7),
                longitude=round(float(wrap_longitude(longitude)), 7),
                depth_km=round(float(depth_km), 4),
                error_km=error_km,
                radius90_km=max(RADIUS90_PER_MEDIAN * error_km, self._fine_deg * KM_PER_DEGREE),
                stations=tuple(self.sites[row].name for row in observed.rows),
                reason=None if error_km < settings.max_error_km else "uncertain",
                depth_error_km=float(cloud[:, 2].std()),
                coherence=float(self.predicted(observed, latitude, longitude, depth_km).mean()),
                at_grid_edge=any(
                    not axis.first + 1 <= at <= axis.last - 1
                    for axis, at in zip(self._axes, middle, strict=False)
                ),
                outside_network=is_outside_network(
                    [self.sites[r] for r in observed.rows], latitude, longitude
                ),
            ),
        )

    def observe(self, window: EnvelopeWindow) -> Observations | None:
        """Correlate all pairs and keep those above the threshold; None if they join too few stations."""
        require_fit(window, len(self.sites), self.rate_hz)
        settings, needed = self.settings, self.settings.min_stations or 3
        rows = usable_rows(window.envelopes, settings.min_coverage)
        if len(rows) < needed:
            return None
        longest = min(math.ceil(self._times.longest_lag_s(rows) * self.rate_hz), window.envelopes.shape[1])
        sought = longest if settings.max_lag_s is None else round(settings.max_lag_s * self.rate_hz)
        max_lag = max(longest, sought) + GUARD
        size = fft_size(window.envelopes.shape[1] + max_lag)
        curves = correlograms(np.fft.rfft(standardise(window.envelopes[rows]), size), size, max_lag)
        peaks = curves[:, max_lag - sought : max_lag + sought + 1].max(axis=1)
        kept = np.flatnonzero(peaks > settings.min_correlation)
        first, second = (sites[kept] for sites in pairs(len(rows)))
        used = np.zeros(len(rows), bool)
        used[first] = used[second] = True
        if used.sum() < needed:
            return None
        place, peaks = used.cumsum() - 1, peaks[kept]
        return Observations(
            rows[used], place[first], place[second], curves[kept], peaks, uncertainty(peaks, settings)
        )

    def predicted(
        self, observed: Observations, latitude: float, longitude: float, depth_km: float
    ) -> np.ndarray:
        """Each pair's correlation at the lag that a source predicts."""
        ticks = to_ticks(self.travel_times_s(latitude, longitude, depth_km)[observed.rows], self.rate_hz)
        return read_pairs(observed.correlograms, observed.first, observed.second, ticks)

    def misfit_map(self, window: EnvelopeWindow) -> MisfitMap | None:
        """Equation 1 with all pairs, on the coarse grid; None if too few stations correlate."""
        observed = self.observe(window)
        if observed is None:
            return None
        values = misfit(observed, self._coarse_ticks[observed.rows], np.zeros((len(observed.peaks), 1), bool))
        shape = [len(axis) for axis in self._coarse]
        latitudes, longitudes = (np.array(axis) * self._fine_deg for axis in self._coarse[:2])
        return MisfitMap(latitudes, longitudes, values.reshape(shape).min(axis=2))

    def travel_times_s(self, latitude: float, longitude: float, depth_km: float) -> np.ndarray:
        """The S time to each site, its delay included."""
        return self._times.from_source(latitude, longitude, depth_km)

    def _search(self, observed: Observations, dropped: np.ndarray) -> np.ndarray:
        """Each run's best node of the fine lattice. Runs that agree on the coarse grid share the fine one."""
        coarse = misfit(observed, self._coarse_ticks[observed.rows], dropped).argmin(axis=1).tolist()
        nodes: dict[int, tuple[int, int, int]] = {}
        for best in set(coarse):
            runs = [run for run, node in enumerate(coarse) if node == best]
            box = [axis.around(at) for axis, at in zip(self._axes, _node(self._coarse, best), strict=True)]
            fine = misfit(observed, self._ticks(observed.rows, box), dropped.take(runs, axis=1))
            nodes |= {run: _node(box, at) for run, at in zip(runs, fine.argmin(axis=1).tolist(), strict=True)}
        return np.array([nodes[run] for run in range(len(coarse))])

    def _ticks(self, rows: np.ndarray, box: list[range]) -> np.ndarray:
        north, east, down = (np.arange(axis.start, axis.stop, axis.step) for axis in box)
        times_s = self._times.below(rows, *lattice(north * self._fine_deg, east * self._fine_deg), down)
        return to_ticks(times_s, self.rate_hz)


def _node(box: list[range], flat: int) -> tuple[int, int, int]:
    epicentre, level = divmod(flat, len(box[2]))
    row, column = divmod(epicentre, len(box[1]))
    return box[0][row], box[1][column], box[2][level]


@kernel(fastmath=True)
def _misfit(
    curves: np.ndarray,
    peaks: np.ndarray,
    uncertainties: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    ticks: np.ndarray,
    dropped: np.ndarray,
) -> np.ndarray:
    """A pair's terms are computed once: each run is the sum of all pairs less the few that it drops."""
    n_runs, n_nodes = dropped.shape[1], ticks.shape[1]
    total, runs = np.zeros(n_nodes, np.float32), np.zeros((n_runs, n_nodes), np.float32)
    index, terms = np.empty(n_nodes, np.int32), np.empty(n_nodes, np.float32)
    table = np.empty(curves.shape[1] * TICKS, np.float32)
    for pair in range(len(curves)):
        read_at_lags(curves[pair], ticks[first[pair]], ticks[second[pair]], index, table, terms)
        peak, weight = peaks[pair], np.float32(1 / uncertainties[pair])
        for n in range(n_nodes):
            terms[n] = (peak - terms[n]) * weight
            total[n] += terms[n]
        for run in range(n_runs):
            if dropped[pair, run]:
                for n in range(n_nodes):
                    runs[run, n] -= terms[n]
    for run in range(n_runs):
        for n in range(n_nodes):
            runs[run, n] += total[n]
    return runs
