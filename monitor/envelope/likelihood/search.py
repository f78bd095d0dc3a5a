"""Coherent sources in a window: find the strongest, fit it, take it away, and look again."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from monitor.base.errors import InputError
from monitor.earth.geodesy import Site
from monitor.earth.models import VelocityModel
from monitor.earth.plate import PlateInterface
from monitor.earth.region import Region
from monitor.envelope.bootstrap import median
from monitor.envelope.correlation import GUARD, fft_size, usable_rows
from monitor.envelope.grid import depth_range_km
from monitor.envelope.likelihood.alignment import Alignment, Arrivals
from monitor.envelope.likelihood.hypocentre import HypocentreFit, locate_arrivals
from monitor.envelope.likelihood.scan import Peak, Scan, scan_depths_km
from monitor.envelope.likelihood.significance import PairScores
from monitor.envelope.likelihood.whitening import Whitened, band_of, whiten
from monitor.envelope.results import MisfitMap
from monitor.envelope.settings import LocatorSettings
from monitor.envelope.traveltimes import TravelTimes

_ROUNDS = 2
_DEPTHS = 11
_LEAST_PEAK = 4.5  # noise reaches about 4 somewhere on a grid
_COHERENT_SCORE = 2.0
_REMAINS = 0.2  # of a source's significance can survive its removal, since no two codas are alike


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
    rivals: np.ndarray  # a row a place that also fits: latitude, longitude, log odds against this one

    @cached_property
    def coherent(self) -> np.ndarray:
        """Which of `rows` see it."""
        return self.arrivals.scores > _COHERENT_SCORE

    @cached_property
    def lags_s(self) -> np.ndarray:
        """Its measured times at `rows`, from the middle one of those that see it."""
        times_s = self.alignment.times_s
        return times_s - median(times_s[self.coherent])

    def best(self, count: int, among: np.ndarray | bool = True) -> np.ndarray:
        """Which of `rows` see it best, best first."""
        order = np.argsort(-self.arrivals.scores)
        return order[(self.coherent & among)[order]][:count]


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
        self._settings, self._rate_hz = settings, rate_hz
        self._plate = plate if settings.fix_depth_to_plate else None
        self._min_stations = settings.min_stations or 5
        top_km, bottom_km = depth_range_km(region, settings)
        scanned_km = scan_depths_km(region, settings, top_km, bottom_km, len(sites))
        n_depths = _DEPTHS if bottom_km > top_km else 1
        if settings.fine_depth_step_km:
            n_depths = math.ceil((bottom_km - top_km) / settings.fine_depth_step_km - 1e-6) + 1
        self.times = TravelTimes(sites, model, region, np.linspace(top_km, bottom_km, n_depths), delays_s)
        self._rough_depths_km = np.linspace(top_km, bottom_km, min(n_depths, 5))
        self._scan = Scan(sites, region, self.times, scanned_km, settings, rate_hz)
        self.cell_km = self._scan.cell_km

    def candidates(self, envelopes: np.ndarray) -> list[Candidate]:
        """Sources, strongest first, each sought in what those before it leave. All but a lone one are sound."""
        prepared = self._prepare(envelopes)
        if prepared is None:
            return []
        rows, whitened, max_lag = prepared
        found: list[Candidate] = []
        parts: list[np.ndarray] = []  # of the spectra, that each explains

        def strongest(removed: list[np.ndarray]) -> Candidate | None:
            left = replace(whitened, spectra=whitened.spectra - sum(removed)) if removed else whitened
            scored = PairScores.of(rows, left, max_lag)
            peak = self._scan.peak(scored)
            if peak.score < _LEAST_PEAK or (removed and not self._is_promising(scored, peak)):
                return None
            return self._fit(
                left, scored, peak if removed else self._scan.rescore_with_peak_weights(scored, peak)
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
        enough = candidate.coherent.sum() >= self._min_stations
        return bool(enough and candidate.significance >= self._settings.min_significance)

    def _is_promising(self, scored: PairScores, peak: Peak) -> bool:
        """What a source leaves behind is mostly slow and fits a plane wave best; it is not worth a fit."""
        least = 0.7 * self._settings.min_significance
        return not peak.plane_wave and scored.significance(peak.times_s, peak.weights) >= least

    def _is_further_source(self, candidate: Candidate, found: list[Candidate]) -> bool:
        apart = all(self._apart(candidate, other) for other in found)
        return (
            apart and self.is_sound(candidate) and candidate.significance > _REMAINS * found[0].significance
        )

    def _apart(self, one: Candidate, other: Candidate) -> bool:
        distance_km = one.hypocentre.distance_km(other.hypocentre)
        return one.plane_wave or other.plane_wave or distance_km >= self._settings.min_separation_km

    def misfit_map(self, envelopes: np.ndarray) -> MisfitMap | None:
        """The first search for the first source."""
        prepared = self._prepare(envelopes)
        return None if prepared is None else self._scan.misfit_map(PairScores.of(*prepared))

    def _prepare(self, envelopes: np.ndarray) -> tuple[np.ndarray, Whitened, int] | None:
        rows = usable_rows(envelopes, self._settings.min_coverage)
        n_samples = envelopes.shape[1]
        if len(rows) < self._min_stations or n_samples < 16:
            return None
        max_lag = min(math.ceil(1.2 * self.times.longest_lag_s(rows) * self._rate_hz), n_samples) + GUARD
        band = band_of(fft_size(n_samples + max_lag), self._rate_hz, self._settings.coherence_corner_hz)
        return rows, whiten(envelopes[rows], band), max_lag

    def _fit(self, whitened: Whitened, scored: PairScores, peak: Peak) -> Candidate:
        """Measure arrivals around the predicted times and relocate, in turns."""
        rows, times_s, epicentre = scored.rows, peak.times_s, (peak.latitude, peak.longitude)
        alignment = Alignment(whitened, times_s, peak.weights)
        for rounds_left in range(_ROUNDS - 1, -1, -1):
            arrivals = alignment.measure(times_s)
            plate_km = self._plate_km(*epicentre)
            free_km = self._rough_depths_km if rounds_left else self.times.depths_km
            depths_km = free_km if plate_km is None else np.array([plate_km])
            hypocentre = locate_arrivals(arrivals, self.times, rows, epicentre, depths_km, self._settings)
            if not peak.plane_wave:
                times_s, epicentre = hypocentre.times_s, (hypocentre.latitude, hypocentre.longitude)
        doubt_km2 = self._scan.rival_covariance_km2(peak, hypocentre.latitude, hypocentre.longitude)
        hypocentre = replace(hypocentre, covariance_km2=hypocentre.covariance_km2 + doubt_km2)
        fixed = plate_km is not None
        if fixed:
            hypocentre = replace(
                hypocentre,
                depth_km=self._plate_km(hypocentre.latitude, hypocentre.longitude) or hypocentre.depth_km,
            )
        significance = scored.significance(times_s, peak.weights)
        rivals = self._scan.rivals(peak, hypocentre.latitude, hypocentre.longitude)
        return Candidate(rows, peak.plane_wave, alignment, arrivals, hypocentre, fixed, significance, rivals)

    def _plate_km(self, latitude: float, longitude: float) -> float | None:
        """The depth to hold a source at, if there is one."""
        depth_km = math.nan if self._plate is None else float(self._plate.depth_km(latitude, longitude))
        return depth_km if self.times.depths_km[0] <= depth_km <= self.times.depths_km[-1] else None
