"""The default locator: which of a window's coherent sources are tremor, and what to say of each."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from monitor.earth.geodesy import KM_PER_DEGREE, Site, wrap_longitude
from monitor.earth.models import VelocityModel
from monitor.earth.plate import PlateInterface
from monitor.earth.region import Region
from monitor.envelope.bootstrap import draw_dropped
from monitor.envelope.grid import is_outside_network, require_fit
from monitor.envelope.likelihood.blending import BLOCK_PERIODS, blend
from monitor.envelope.likelihood.earthquakes import Transient, lead_s, strongest_transient
from monitor.envelope.likelihood.hypocentre import radius90_km
from monitor.envelope.likelihood.measuring import measure
from monitor.envelope.likelihood.search import Candidate, Search
from monitor.envelope.likelihood.size import measure_size
from monitor.envelope.results import EnvelopeWindow, MisfitMap, Source
from monitor.envelope.series import shift
from monitor.envelope.settings import LocatorSettings

_BEAM_STATIONS = 8  # the best ones, from which the source's history is read
_MOST_EARTHQUAKES = 3  # that are cut out of one window in search of tremor
_LONGEST_LEAD_S = 30.0
_MOSTLY = 0.7  # a sudden burst with this share of the signal must prove that it is tremor


class LikelihoodLocator:
    """Locates by the likelihood of a source envelope that all stations share."""

    def __init__(
        self,
        sites: Sequence[Site],
        model: VelocityModel,
        region: Region,
        settings: LocatorSettings,
        rate_hz: float,
        delays_s: Mapping[str, float],
        plate: PlateInterface | None,
    ) -> None:
        self.sites, self.settings, self.rate_hz = tuple(sites), settings, rate_hz
        self._model, self._region = model, region
        self.search = Search(self.sites, model, region, settings, rate_hz, delays_s, plate)

    def locate(self, window: EnvelopeWindow) -> tuple[Source, ...]:
        """The window's sources, accepted and rejected; none if nothing is coherent."""
        return tuple(source for source, _ in self.fits(window))

    def misfit_map(self, window: EnvelopeWindow) -> MisfitMap | None:
        """Standard deviations of noise by which each epicentre scores below the best."""
        require_fit(window, len(self.sites), self.rate_hz)
        return self.search.misfit_map(self._blended(window))

    def travel_times_s(self, latitude: float, longitude: float, depth_km: float) -> np.ndarray:
        """The S time to each site, its delay included."""
        return self.search.times.from_source(latitude, longitude, depth_km)

    def fits(self, window: EnvelopeWindow, earthquakes: int = 0) -> list[tuple[Source, Candidate]]:
        """Each source with the fit behind it. So many `earthquakes` have been cut out of the window."""
        require_fit(window, len(self.sites), self.rate_hz)
        settings = self.settings
        found: list[tuple[Source, Candidate]] = []
        for candidate in self.search.candidates(self._blended(window)):
            if not self.search.is_sound(candidate):
                if earthquakes:
                    return []
                weak = self._source(window, candidate, "too_few_stations")
                # The refining pass may rescue it, so it gets measurements only if it is no earthquake.
                sudden = not candidate.coherent.any() or self._may_be_earthquake(window, candidate)
                return [(weak if sudden else self._measured(weak, window, candidate), candidate)]
            source = self._source(window, candidate, None)
            transient = self._transient(window, candidate) if settings.reject_earthquakes else None
            if transient and (instead := self._veto(window, source, candidate, transient, earthquakes)):
                return instead
            found.append((self._measured(source, window, candidate), candidate))
        return found

    def _measured(self, source: Source, window: EnvelopeWindow, candidate: Candidate) -> Source:
        return replace(source, measurements=measure(window, candidate, self.sites, self._region))

    def _may_be_earthquake(self, window: EnvelopeWindow, candidate: Candidate) -> bool:
        transient = self._transient(window, candidate) if self.settings.reject_earthquakes else None
        return bool(
            transient
            and (self._is_earthquake(transient) or transient.onset_ratio > self.settings.max_onset_ratio)
        )

    def _blended(self, window: EnvelopeWindow) -> np.ndarray:
        """What sources are sought in. Sizes and earthquakes are judged on the plain envelopes."""
        if window.sub_bands is None:
            return window.envelopes
        block = max(round(BLOCK_PERIODS * self.rate_hz / self.settings.coherence_corner_hz), 1)
        return blend(window.envelopes, window.sub_bands, block)

    def _veto(
        self,
        window: EnvelopeWindow,
        source: Source,
        candidate: Candidate,
        transient: Transient,
        earthquakes: int,
    ) -> list[tuple[Source, Candidate]] | None:
        """The window's sources if this burst is an earthquake; None if it is tremor.

        The burst is cut out and the rest located. Tremor endures, and is found in the same place again.
        """
        certain, may_cut = self._is_earthquake(transient), earthquakes < _MOST_EARTHQUAKES
        if not certain and not (may_cut and transient.onset_ratio > self.settings.max_onset_ratio):
            return None
        rest = self.fits(self._without(window, candidate, transient), earthquakes + 1) if may_cut else []
        rest = [(other, fit) for other, fit in rest if other.reason in (None, "earthquake")]
        dull = transient.high_band_ratio < self.settings.max_high_band_ratio / 2  # bursts of tremor recur
        if any((other.accepted or dull) and _overlap(source, other) for other, _ in rest):
            return rest if certain else None
        if not (certain or rest or transient.share > _MOSTLY):
            return None
        reason = "distant" if candidate.plane_wave else "earthquake"
        return [
            *rest,
            (replace(source, reason=reason, energy_j=None, duration_s=None, magnitude=None), candidate),
        ]

    def _is_earthquake(self, transient: Transient) -> bool:
        settings = self.settings
        alone = transient.share > settings.max_transient_share
        impulsive = alone and transient.onset_ratio > settings.max_onset_ratio * 2 / 3
        return impulsive or transient.high_band_ratio > settings.max_high_band_ratio

    def _transient(self, window: EnvelopeWindow, candidate: Candidate) -> Transient | None:
        best = candidate.best(_BEAM_STATIONS)
        rows, lags_s = candidate.rows[best], candidate.lags_s[best]
        return strongest_transient(
            shift(window.envelopes, rows, lags_s, self.rate_hz),
            None if window.high_band is None else shift(window.high_band, rows, lags_s, self.rate_hz),
            min(float(lead_s(candidate.hypocentre.travel_times_s[best]).max()), _LONGEST_LEAD_S),
            self.rate_hz,
        )

    def _without(self, window: EnvelopeWindow, candidate: Candidate, transient: Transient) -> EnvelopeWindow:
        """One gap for all stations: gaps that followed the wave would themselves locate at its source."""
        coherent = candidate.coherent
        lags_s, leads_s = candidate.lags_s[coherent], lead_s(candidate.hypocentre.travel_times_s[coherent])
        times_s = np.arange(window.envelopes.shape[1]) / self.rate_hz
        during = (times_s >= transient.peak_s + (lags_s - leads_s).min()) & (
            times_s <= transient.end_s + lags_s.max()
        )
        return replace(window, envelopes=np.where(during, np.float32(np.nan), window.envelopes))

    def _source(self, window: EnvelopeWindow, candidate: Candidate, reason: str | None) -> Source:
        settings, fit, coherent = self.settings, candidate.hypocentre, candidate.coherent
        sites = [self.sites[row] for row in candidate.rows[coherent]]
        major_km, minor_km, azimuth_deg = fit.ellipse()
        radius_km = radius90_km(major_km, minor_km)
        room_km = _room_km(self._region, fit.latitude, fit.longitude)
        if reason is None and candidate.plane_wave:
            reason = "distant"
        elif reason is None and room_km < 0:
            reason = "outside_region"
        elif reason is None and radius_km > settings.max_radius90_km:
            reason = "uncertain"
        count = len(sites)
        dropped = np.zeros((len(coherent), settings.bootstrap_runs), bool)
        n_dropped = math.ceil(settings.bootstrap_drop * count)
        dropped[coherent] = draw_dropped(window.start_s, count, settings.bootstrap_runs, n_dropped)
        source = Source(
            latitude=round(fit.latitude, 5),
            longitude=round(float(wrap_longitude(fit.longitude)), 5),
            depth_km=round(fit.depth_km, 3),
            error_km=round(fit.bootstrap_error_km(dropped, settings), 3),
            radius90_km=round(radius_km, 3),
            stations=tuple(site.name for site in sites),
            reason=reason,
            semi_major_km=round(major_km, 3),
            semi_minor_km=round(minor_km, 3),
            azimuth_deg=round(azimuth_deg, 1),
            depth_error_km=None if candidate.depth_fixed else round(fit.depth_error_km, 3),
            coherence=round(candidate.alignment.coherence(coherent), 3),
            at_grid_edge=room_km < self.search.cell_km,
            outside_network=is_outside_network(sites, fit.latitude, fit.longitude),
            depth_fixed=candidate.depth_fixed,
        )
        return self._with_size(source, window, candidate) if source.accepted else source

    def _with_size(self, source: Source, window: EnvelopeWindow, candidate: Candidate) -> Source:
        if window.counts_per_m_s is None:
            return source
        gains = np.abs(window.counts_per_m_s[candidate.rows])
        best = candidate.best(_BEAM_STATIONS, among=gains > 0)
        if not len(best):
            return source
        rows = candidate.rows[best]
        distances_km = np.hypot(*self.search.times.places_km(rows, source.latitude, source.longitude).T)
        heights_km = source.depth_km + np.array([self.sites[row].elevation_m / 1000 for row in rows])
        size = measure_size(
            shift(window.envelopes, rows, candidate.lags_s[best], self.rate_hz) / gains[best, None],
            np.ones(len(rows)) if window.n_components is None else window.n_components[rows],
            np.hypot(distances_km, heights_km),
            candidate.hypocentre.travel_times_s[best],
            float(self._model.speed_km_s("S", source.depth_km)),
            self.rate_hz,
            self.settings,
        )
        if size is None:
            return source
        energy_j = float(f"{size.energy_j:.4g}")
        return replace(
            source, energy_j=energy_j, duration_s=size.duration_s, magnitude=round(size.magnitude, 2)
        )


def _apart_km(one: Source, other: Source) -> float:
    east_deg = ((one.longitude - other.longitude + 180) % 360 - 180) * math.cos(math.radians(one.latitude))
    return KM_PER_DEGREE * math.hypot(one.latitude - other.latitude, east_deg)


def _overlap(one: Source, other: Source) -> bool:
    return _apart_km(one, other) < 1.5 * (one.radius90_km + other.radius90_km)


def _room_km(region: Region, latitude: float, longitude: float) -> float:
    """The distance to the nearest side of the region; negative outside it."""
    half_deg = region.width_deg / 2
    east_deg = half_deg - abs((longitude - region.west - half_deg + 180) % 360 - 180)
    sides_deg = (
        latitude - region.south,
        region.north - latitude,
        east_deg * math.cos(math.radians(latitude)),
    )
    return float(KM_PER_DEGREE * min(sides_deg))
