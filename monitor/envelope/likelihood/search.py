"""Coherent sources in a window: find the strongest, fit it, take it away, and look again."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from statistics import median

import numpy as np

from monitor.base.errors import InputError
from monitor.earth.geodesy import Site
from monitor.earth.models import VelocityModel
from monitor.earth.plate import PlateInterface
from monitor.earth.region import Region
from monitor.envelope.correlation import GUARD, usable_rows
from monitor.envelope.fourier import fft_size
from monitor.envelope.grid import depth_range_km, is_outside_network
from monitor.envelope.likelihood import rivals
from monitor.envelope.likelihood.alignment import Alignment, Arrivals
from monitor.envelope.likelihood.hypocentre import HypocentreFit, grown, locate_arrivals
from monitor.envelope.likelihood.rivals import Places
from monitor.envelope.likelihood.scan import Peak, Scan, scan_depths_km, time_factors
from monitor.envelope.likelihood.significance import PairScores
from monitor.envelope.likelihood.whitening import FrequencyBand, Whitened, band_of, whiten
from monitor.envelope.results import MisfitMap
from monitor.envelope.settings import LocatorSettings
from monitor.envelope.traveltimes import TravelTimes

ROUNDS = 2  # of measuring and relocating; a third changes nothing in the benchmarks
LEAST_PEAK = 4.5  # noise reaches about 4 somewhere on a grid
COHERENT_SCORE = 2.0  # standard deviations: one station of noise in forty passes
REMAINS = 0.2  # of a source's significance can survive its removal, since no two codas are alike
_PROMISING = 0.7  # of `min_significance`: fitting raises a node's significance by less than the rest
_DEPTHS = 11  # 4 km apart in the usual range, which is less than envelopes resolve
MIN_STATIONS = 5  # one more than the unknowns: epicentre, depth and origin time
_LEAST_SAMPLES = 16
_LAG_MARGIN = 1.2  # on the longest lag that the model allows, for its errors
_RIVAL_PERIODS = 3.6  # of the coherence corner, 45 s: a rival's lags, and S-P at 200 km
_NODE_ERROR_S_KM = 0.05  # the scatter of S times within a cell, for each km of its side
BOUNDS_SHARE = 0.1  # of the region's size: so far outside it a fit may go, to show on which side a source is


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fitted source that has yet to be judged."""

    rows: np.ndarray  # the sites that had data
    plane_wave: bool  # fits better than any point near the network
    alignment: Alignment
    arrivals: Arrivals
    hypocentre: HypocentreFit
    depth_fixed: bool
    significance: float
    # A row a place that also fits: latitude, longitude, log odds against this one.
    rivals: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))

    @cached_property
    def coherent(self) -> np.ndarray:
        """Which of `rows` see it."""
        return self.arrivals.scores > COHERENT_SCORE

    @cached_property
    def lags_s(self) -> np.ndarray:
        """Its measured times at `rows`, from the middle one of those that see it."""
        times_s = self.alignment.times_s
        return times_s - median(times_s[self.coherent].tolist())

    def best(self, count: int, among: np.ndarray | None = None) -> np.ndarray:
        """Which of `rows` see it best, best first."""
        order = (-self.arrivals.scores).argsort()
        return order[(self.coherent if among is None else self.coherent & among)[order]][:count]


class Search:
    """The grids and tables of one network, and the steps that use them."""

    def __init__(
        self,
        sites: tuple[Site, ...],
        model: VelocityModel,
        region: Region,
        settings: LocatorSettings,
        rate_hz: float,
        delays_s: Mapping[str, float],
        plate: PlateInterface | None,
    ) -> None:
        if settings.fix_depth_to_plate and plate is None:
            raise InputError(
                "fix_depth_to_plate is on, but no plate interface is given; name a Slab2 xyz file"
            )
        self._sites, self._settings, self._rate_hz = sites, settings, rate_hz
        self._plate = plate if settings.fix_depth_to_plate else None
        self.min_stations = settings.min_stations or MIN_STATIONS
        top_km, bottom_km = depth_range_km(region, settings)
        scanned_km = scan_depths_km(region, settings, top_km, bottom_km, len(sites))
        n_depths = _DEPTHS if bottom_km > top_km else 1
        if settings.fine_depth_step_km:
            n_depths = math.ceil((bottom_km - top_km) / settings.fine_depth_step_km - 1e-6) + 1
        self.times = TravelTimes(sites, model, region, np.linspace(top_km, bottom_km, n_depths), delays_s)
        self._rough_depths_km = np.linspace(top_km, bottom_km, min(n_depths, 5))
        self.scan = Scan(sites, region, self.times, scanned_km, settings, rate_hz)
        self.cell_km, self._slowest = self.scan.cell_km, float(time_factors(settings).max())
        self.bounds = grown(region, BOUNDS_SHARE)

    def candidates(self, envelopes: np.ndarray, coverage: float = 1.0) -> list[Candidate]:
        """Sources, strongest first, each sought in what those before it leave. All but a lone one are sound.

        A station needs `coverage` times the usual share of the samples.
        """
        prepared = self._prepare(envelopes, coverage)
        if prepared is None:
            return []
        rows, whitened, max_lag = prepared
        found: list[Candidate] = []
        parts: list[np.ndarray] = []  # of the spectra, that each explains

        def strongest(removed: list[np.ndarray]) -> Candidate | None:
            left = Whitened(whitened.band, reduce(np.subtract, removed, whitened.spectra), whitened.filled)
            scored = PairScores.of(rows, left, max_lag)
            peak = self.scan.peak(scored)
            if peak.score < LEAST_PEAK or (removed and not self._is_promising(scored, peak)):
                return None
            return self._fit(
                left, scored, peak if removed else self.scan.rescore_with_peak_weights(scored, peak)
            )

        while len(found) < self._settings.max_sources and (candidate := strongest(parts)):
            if found and not self._is_further_source(candidate, found):
                break
            if not self.is_sound(candidate):
                return [candidate]
            found.append(candidate)
            parts.append(candidate.alignment.explained())
        if len(found) > 1:  # the earlier ones were fitted with the later ones as noise, and as rivals
            for n, rough in enumerate(found):
                again = strongest(parts[:n] + parts[n + 1 :])
                if again and self.is_sound(again) and not self._apart(again, rough):
                    found[n], parts[n] = again, again.alignment.explained()
        return found

    def is_sound(self, candidate: Candidate) -> bool:
        """Whether enough stations see it, more clearly than noise could make them."""
        enough = np.count_nonzero(candidate.coherent) >= self.min_stations
        return bool(enough and candidate.significance >= self._settings.min_significance)

    def _is_promising(self, scored: PairScores, peak: Peak) -> bool:
        """What a source leaves behind is mostly slow and fits a plane wave best; it is not worth a fit."""
        least = _PROMISING * self._settings.min_significance
        return not peak.plane_wave and scored.significance(peak.times_s, peak.weights) >= least

    def _is_further_source(self, candidate: Candidate, found: list[Candidate]) -> bool:
        apart = all(self._apart(candidate, other) for other in found)
        return apart and self.is_sound(candidate) and candidate.significance > REMAINS * found[0].significance

    def _apart(self, one: Candidate, other: Candidate) -> bool:
        distance_km = one.hypocentre.distance_km(other.hypocentre)
        return one.plane_wave or other.plane_wave or distance_km >= self._settings.min_separation_km

    def misfit_map(self, envelopes: np.ndarray) -> MisfitMap | None:
        """The first search for the first source."""
        prepared = self._prepare(envelopes)
        return None if prepared is None else self.scan.misfit_map(PairScores.of(*prepared))

    def _prepare(
        self, envelopes: np.ndarray, coverage: float = 1.0
    ) -> tuple[np.ndarray, Whitened, int] | None:
        rows = usable_rows(envelopes, coverage * self._settings.min_coverage)
        n_samples = envelopes.shape[1]
        if len(rows) < self.min_stations or n_samples < _LEAST_SAMPLES:
            return None
        longest_s = _LAG_MARGIN * self._slowest * self.times.longest_lag_s(rows)
        max_lag = min(math.ceil(longest_s * self._rate_hz), n_samples) + GUARD
        band = band_of(fft_size(n_samples + max_lag), self._rate_hz, self._settings.coherence_corner_hz)
        return rows, whiten(envelopes, rows, band), max_lag

    def _fit(self, whitened: Whitened, scored: PairScores, peak: Peak) -> Candidate:
        """Fit the scan's peak, weigh its rivals against the beam that this gives, and refit if one is likelier."""
        first = self._fit_near(whitened, scored, peak)
        places, plane, plane_odds = self._weigh_places(first, whitened.band, peak)

        def fit_at(node: int) -> Candidate:
            return self._fit_near(whitened, scored, self.scan.at(node, scored.rows, peak.scores))

        best, candidate = places.likeliest(), first
        if plane_odds < rivals.PLANE_WAVE_MARGIN and (
            peak.plane_wave
            or places.is_elsewhere(best, first.hypocentre.latitude, first.hypocentre.longitude)
        ):
            candidate = fit_at(int(places.nodes[best]))
        if plane_odds >= rivals.PLANE_WAVE_MARGIN or (plane_odds > 0 and not self.is_surrounded(candidate)):
            candidate = first if peak.plane_wave else fit_at(plane)
        fit = candidate.hypocentre
        doubt_km2, others = places.doubts(fit.latitude, fit.longitude)
        significance = max(first.significance, candidate.significance)  # P is as much proof of a source
        fit = fit.widened(doubt_km2).within(self.bounds)
        return replace(candidate, hypocentre=fit, significance=significance, rivals=others)

    def _weigh_places(self, first: Candidate, band: FrequencyBand, peak: Peak) -> tuple[Places, int, float]:
        """The odds of the best points, and the best plane wave with its log odds against the best of them."""
        scan, rate_hz = self.scan, self._rate_hz
        points, planes = scan.contenders(peak)
        nodes = np.concatenate((points, planes))
        scores, _ = first.alignment.correlograms(min(band.samples(_RIVAL_PERIODS), band.size // 2))
        spread = max(
            math.hypot(self._settings.timing_error_s, _NODE_ERROR_S_KM * self.cell_km) * rate_hz, 0.5
        )
        weights = np.maximum(scores[len(scores) // 2, : len(first.rows)], 1e-3) ** 2
        odds = rivals.SCAN_WEIGHT * peak.scores[nodes] + rivals.log_likelihoods(
            rivals.smoothed_likelihoods(scores, spread),
            weights / weights.sum(),
            first.alignment.times_s * rate_hz,
            scan.ticks,
            first.rows,
            nodes,
            spread,
            rivals.P_CHANCE,
            rivals.P_RULES_S * rate_hz,
        )
        of_points, of_planes = odds[: len(points)], odds[len(points) :]
        places = Places.of(points, of_points, scan.latitudes, scan.longitudes, self.cell_km)
        return places, int(planes[of_planes.argmax()]), float(of_planes.max() - of_points.max())

    def is_surrounded(self, candidate: Candidate) -> bool:
        """Whether it lies among its stations, and shallower than they are far: its waves then arrive together."""
        fit, rows = candidate.hypocentre, candidate.rows
        if is_outside_network([self._sites[row] for row in rows], fit.latitude, fit.longitude):
            return False
        return bool(
            fit.depth_km < median(np.hypot(*self.times.places_km(rows, fit.latitude, fit.longitude).T))
        )

    def _fit_near(self, whitened: Whitened, scored: PairScores, peak: Peak) -> Candidate:
        """Measure arrivals around the predicted times and relocate, in turns."""
        rows, times_s, epicentre = scored.rows, peak.times_s, (peak.latitude, peak.longitude)
        alignment = Alignment(whitened, times_s, peak.weights)
        for rounds_left in range(ROUNDS - 1, -1, -1):
            arrivals = alignment.measure(times_s)
            plate_km = self._plate_km(*epicentre)
            free_km = self._rough_depths_km if rounds_left else self.times.depths_km
            depths_km = free_km if plate_km is None else np.array([plate_km])
            hypocentre = locate_arrivals(arrivals, self.times, rows, epicentre, depths_km, self._settings)
            if not peak.plane_wave:
                times_s, epicentre = hypocentre.times_s, (hypocentre.latitude, hypocentre.longitude)
        fixed = plate_km is not None
        if fixed:
            hypocentre = replace(
                hypocentre,
                depth_km=self._plate_km(hypocentre.latitude, hypocentre.longitude) or hypocentre.depth_km,
            )
        significance = scored.significance(times_s, peak.weights)
        return Candidate(rows, peak.plane_wave, alignment, arrivals, hypocentre, fixed, significance)

    def _plate_km(self, latitude: float, longitude: float) -> float | None:
        """The depth to hold a source at, if there is one."""
        depth_km = math.nan if self._plate is None else float(self._plate.depth_km(latitude, longitude))
        return depth_km if self.times.depths_km[0] <= depth_km <= self.times.depths_km[-1] else None
