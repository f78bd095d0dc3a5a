"""The default locator: which of a window's coherent sources are tremor, and what to say of each."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import Any

import numpy as np

from monitor.earth.geodesy import KM_PER_DEGREE, Site, wrap_longitude
from monitor.earth.models import VelocityModel
from monitor.earth.plate import PlateInterface
from monitor.earth.region import Region
from monitor.envelope.bootstrap import draw_dropped
from monitor.envelope.grid import is_outside_network, require_fit
from monitor.envelope.likelihood.blending import BLOCK_PERIODS, blend
from monitor.envelope.likelihood.earthquake_location import EarthquakeLocator
from monitor.envelope.likelihood.earthquakes import Burst
from monitor.envelope.likelihood.hypocentre import radius90_km
from monitor.envelope.likelihood.measuring import measure
from monitor.envelope.likelihood.search import Candidate, Search
from monitor.envelope.likelihood.size import Energies, energy_magnitude, radiated_power_w, station_energies
from monitor.envelope.likelihood.spectra import is_steady
from monitor.envelope.likelihood.verdict import Verdict, judge
from monitor.envelope.results import EnvelopeWindow, MisfitMap, Source
from monitor.envelope.series import as_columns
from monitor.envelope.settings import LocatorSettings

BEAM_STATIONS = 8  # the best ones, from which the source's history is read: further ones add mostly noise
MOST_CUTS = 4  # rounds of cutting earthquakes out; by then too little of a window is left
LEAST_REST = 2 / 3  # of `min_coverage`, once earthquakes are cut out: 100 s of a five-minute window
# Times `min_significance`, once they are: in simulation a coda's remains reach 4. Refining may rescue a weaker one.
AFTER_CUT = 1.6
SAME_PLACE_RADII = 1.5  # times the sum of two radii, since an earthquake's P waves pull a fit aside
_LONGEST_TRAVEL_S = 55.0  # 200 km; a fit from further away says little about S-P

Fit = tuple[Source, Candidate]


@dataclass(frozen=True)
class _Cut:
    """Earthquakes that have been cut out of a window."""

    found: Source  # where the search put them
    located: Source  # where the largest is
    verdict: Verdict

    def is_near(self, source: Source) -> bool:
        """If the search put them elsewhere, what it found was tremor that they interrupted."""
        same = _overlap(self.found, self.located)
        return _overlap(source, self.located) or (same and _overlap(source, self.found))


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
        self._elevations_km = np.array([site.elevation_m / 1000 for site in self.sites])
        self.search = Search(self.sites, model, region, settings, rate_hz, delays_s, plate)
        self._earthquakes = EarthquakeLocator(self.search, self.sites, model, region, settings, delays_s)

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

    def fits(self, window: EnvelopeWindow) -> list[Fit]:
        """Each source with the fit behind it."""
        require_fit(window, len(self.sites), self.rate_hz)
        return self._fits(window, ())

    def _fits(self, window: EnvelopeWindow, cut: tuple[_Cut, ...]) -> list[Fit]:
        """The same for a window from which these earthquakes have been cut."""
        found: list[Fit] = []
        for candidate in self.search.candidates(self._blended(window), LEAST_REST if cut else 1.0):
            sound = self.search.is_sound(candidate)
            if cut and not sound:
                return []
            clear = sound and not (
                cut and candidate.significance < AFTER_CUT * self.settings.min_significance
            )
            source = self._source(window, candidate, None if clear else "too_few_stations")
            verdict = self._judge(window, candidate, [one.verdict for one in cut if one.is_near(source)])
            if verdict and sound and (instead := self._veto(window, source, candidate, verdict, cut)):
                return instead
            if self._is_steady(window, candidate):
                source = replace(source, reason=source.reason or "steady")
            else:  # the refining pass may rescue one that is not sound
                refined = self.settings.refine and (sound or (not verdict and candidate.coherent.any()))
                source = self._measured(source, window, candidate, bool(refined))
            found.append((source, candidate))
        return found

    def _blended(self, window: EnvelopeWindow) -> np.ndarray:
        """What sources are sought in. Sizes and earthquakes are judged on the plain envelopes."""
        if window.sub_bands is None:
            return window.envelopes
        block = max(round(BLOCK_PERIODS * self.rate_hz / self.settings.coherence_corner_hz), 1)
        return blend(window.envelopes, window.sub_bands, block)

    def _is_steady(self, window: EnvelopeWindow, candidate: Candidate) -> bool:
        best = candidate.best(BEAM_STATIONS)
        if window.sub_bands is None or len(best) < 2:
            return False
        n_bands, rows = window.sub_bands.shape[1], candidate.rows[best]
        bands = (window.sub_bands[rows] + 0 * window.envelopes[rows, None]).reshape(len(best) * n_bands, -1)
        aligned = as_columns(
            bands, np.arange(len(bands)), candidate.lags_s[best].repeat(n_bands), self.rate_hz
        )
        return is_steady(aligned, len(best), n_bands, self.rate_hz)

    def _judge(self, window: EnvelopeWindow, candidate: Candidate, earlier: list[Verdict]) -> Verdict | None:
        """What of a source may be an earthquake. The `earlier` ones were cut out at its place."""
        best = candidate.best(BEAM_STATIONS)
        if not (self.settings.reject_earthquakes and len(best)):
            return None
        travel_s = min(median(candidate.hypocentre.travel_times_s[best].tolist()), _LONGEST_TRAVEL_S)
        return judge(window, candidate.rows[best], candidate.lags_s[best], travel_s, self.settings, earlier)

    def _veto(
        self,
        window: EnvelopeWindow,
        source: Source,
        candidate: Candidate,
        verdict: Verdict,
        cut: tuple[_Cut, ...],
    ) -> list[Fit] | None:
        """The window's sources if the bursts are earthquakes; None if they are tremor's.

        They are cut out and the rest is located. Bursts that are not certain to be earthquakes are tremor's if
        the rest, with no sign of an earthquake of its own, is accepted at the same place.
        """
        quake = self._earthquakes.locate(window, candidate, verdict.bursts) or candidate
        row = self._source(window, quake, "distant" if quake.plane_wave else "earthquake")
        rest: list[Fit] = []
        if len(cut) < MOST_CUTS:
            rest = self._fits(_without(window, candidate, verdict.bursts), (*cut, _Cut(source, row, verdict)))
        tremor = [(other, fit) for other, fit in rest if other.reason in (None, "too_few_stations")]
        further = any(
            other.reason in ("earthquake", "distant") and other.measurements is None for other, _ in rest
        )
        if not (verdict.certain or further) and any(o.accepted and _overlap(source, o) for o, _ in tremor):
            return None
        return [*tremor, (row, quake)]

    def _source(self, window: EnvelopeWindow, candidate: Candidate, reason: str | None) -> Source:
        settings, fit, coherent = self.settings, candidate.hypocentre, candidate.coherent
        sites = [self.sites[row] for row in candidate.rows[coherent].tolist()]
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
        return Source(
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

    def _measured(
        self, source: Source, window: EnvelopeWindow, candidate: Candidate, refined: bool
    ) -> Source:
        """With its size if it is accepted, and with what the refining pass needs if it is to be `refined`."""
        added: dict[str, Any] = {}
        energies = None
        if window.counts_per_m_s is not None and (refined or source.accepted):
            known = np.abs(window.counts_per_m_s[candidate.rows]) > 0
            if known.any():
                best = candidate.best(BEAM_STATIONS, among=known)
                energies = station_energies(window, candidate.rows, candidate.lags_s, best)
                added = self._size(source, candidate, energies, best) if source.accepted else {}
        if refined:
            added["measurements"] = measure(window, candidate, self.sites, self._region, energies)
        return Source(**vars(source) | added)

    def _size(
        self, source: Source, candidate: Candidate, energies: Energies, best: np.ndarray
    ) -> dict[str, Any]:
        """The median over the best stations keeps any one site's gain out of it."""
        best = best[energies.integrals[best] > 0]
        if not len(best):
            return {}
        rows = candidate.rows[best]
        distances_km = np.hypot(*self.search.times.places_km(rows, source.latitude, source.longitude).T)
        ranges_km = np.hypot(distances_km, source.depth_km + self._elevations_km[rows])
        speed_km_s = float(self._model.speed_km_s("S", source.depth_km))
        power_w = radiated_power_w(
            ranges_km, candidate.hypocentre.travel_times_s[best], speed_km_s, self.settings
        )
        energy_j = median((energies.integrals[best] * power_w).tolist())
        return {
            "energy_j": float(f"{energy_j:.4g}"),
            "duration_s": energies.duration_s,
            "magnitude": round(float(energy_magnitude(energy_j)), 2),
        }


def _without(window: EnvelopeWindow, candidate: Candidate, bursts: Sequence[Burst]) -> EnvelopeWindow:
    """One gap for all stations at each burst: gaps that followed the wave would themselves locate at its source."""
    lags_s, envelopes = candidate.lags_s[candidate.coherent], window.envelopes.copy()
    times_s = np.arange(envelopes.shape[1]) / window.rate_hz
    for burst in bursts:
        envelopes[:, (times_s >= burst.start_s + lags_s.min()) & (times_s <= burst.end_s + lags_s.max())] = (
            np.nan
        )
    return replace(window, envelopes=envelopes)


def _apart_km(one: Source, other: Source) -> float:
    east_deg = ((one.longitude - other.longitude + 180) % 360 - 180) * math.cos(math.radians(one.latitude))
    return KM_PER_DEGREE * math.hypot(one.latitude - other.latitude, east_deg)


def _overlap(one: Source, other: Source) -> bool:
    return _apart_km(one, other) < SAME_PLACE_RADII * (one.radius90_km + other.radius90_km)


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
