"""Refining one UTC day. It is a pure function of the window pass's measurements, and reads no waveforms."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from monitor.base.times import DAY_S
from monitor.earth.geodesy import wrap_longitude
from monitor.earth.models import VelocityModel
from monitor.earth.plate import PlateInterface
from monitor.envelope.grid import is_outside_network
from monitor.envelope.likelihood.hypocentre import radius90_km
from monitor.envelope.likelihood.search import COHERENT_SCORE
from monitor.envelope.likelihood.size import energy_magnitude
from monitor.envelope.results import Source
from monitor.envelope.settings import LocatorSettings
from monitor.refine.gains import fit_gains, source_energies_j
from monitor.refine.relocation import DEPTH, Relocator, steps_km
from monitor.refine.results import ClockError, RefinedDay, StationTerms, WindowSource
from monitor.refine.rivals import Neighbours
from monitor.refine.spans import near_span_s
from monitor.refine.subnetwork import MIN_SOURCES, JointFit
from monitor.refine.tracks import pool

RESCUED = ("uncertain", "too_few_stations", "outside_region", "distant")
_ELLIPSE90 = math.sqrt(2 * math.log(10))
_CELL_KM = 8.9  # the window pass's grid step, within which a source is at the region's edge


@dataclass(frozen=True, eq=False)
class _Solution:
    """One source after its subnetwork's joint fit, and before it is pooled with its neighbours."""

    one: WindowSource
    joint: JointFit
    place: np.ndarray
    own_km2: np.ndarray  # the covariance that its window's noise gives
    shared_km2: np.ndarray  # and the delays' errors
    depth_error_km: float
    seen: np.ndarray  # by station
    energy_j: float


@dataclass(frozen=True)
class Refiner:
    """The settings under which the sources were located, and are refined."""

    model: VelocityModel
    settings: LocatorSettings
    length_s: float
    step_s: float
    delays_s: Mapping[str, float] = field(default_factory=dict)
    plate: PlateInterface | None = None

    def refine_day(self, day: int, sources: Iterable[WindowSource]) -> RefinedDay:
        """Refine the sources of a day, counted from the epoch. `sources` are all that `spans` names for it."""
        sources = sorted(sources, key=lambda one: one.id)
        accepted = defaultdict(list)
        for one in sources:
            if one.source.accepted:
                accepted[one.start_s].append(one)
        solutions: list[_Solution] = []
        stations: list[StationTerms] = []
        clock_errors: list[ClockError] = []
        for joint in self.joint_fits(sources, day):
            gains = fit_gains(joint.energies_j(joint.fits, self.model), joint.counts)
            solutions += self._solutions(joint, gains, near_span_s(day)[0], accepted)
            stations += self._stations(joint, gains, day)
            clock_errors += joint.clock_errors(day)
        refined = self._pooled(sorted(solutions, key=lambda each: each.one.id), accepted)
        of_day = {
            one.id: refined[one.id] for one in sources if one.id in refined and one.start_s // DAY_S == day
        }
        return RefinedDay(of_day, *_once_a_station(stations, clock_errors))

    def joint_fits(self, sources: Iterable[WindowSource], day: int | None = None) -> Iterator[JointFit]:
        """The fit of each subnetwork that has sources enough, and some on that day. They come in time order."""
        groups = defaultdict(list)
        for one in sources:
            if one.source.measurements and one.source.reason in (None, *RESCUED):
                groups[one.subnetwork].append(one)
        for _, group in sorted(groups.items()):
            wanted = day is None or any(one.start_s // DAY_S == day for one in group)
            if wanted and sum(one.source.accepted for one in group) >= MIN_SOURCES:
                measured = [one.source.measurements for one in group if one.source.measurements]
                relocator = Relocator(measured, self.model, self.settings, self.delays_s, self.plate)
                yield JointFit(relocator, group, self.length_s)

    def _solutions(
        self, joint: JointFit, gains: np.ndarray, first_s: float, accepted: Mapping[float, list[WindowSource]]
    ) -> Iterator[_Solution]:
        """Each source at the likeliest of its places; of those that were rejected, the ones that have support."""
        fits, sources = joint.fits, joint.sources
        rows = np.flatnonzero(joint.starts_s >= first_s).tolist()
        rivals = {row: one.rivals for row in rows if (one := sources[row].source.measurements)}
        wrong_clock = np.count_nonzero(joint.clocks_s, axis=1)
        doubtful = {
            r: others
            for r, others in rivals.items()
            if len(others) or wrong_clock[r] or not joint.accepted[r]
        }
        neighbours = Neighbours(joint.relocator, fits, joint.starts_s, joint.accepted, self.length_s)
        choices = neighbours.choose(
            doubtful, lambda row, place: self._taken(sources[row], place, accepted), joint.prior
        )
        rows = [row for row in rows if joint.accepted[row] or choices[row].supported]
        rows = [
            r for r in rows if sources[r].source.reason != "distant" or neighbours.is_local(choices[r].fit)
        ]
        chosen = fits.replaced({row: choice.fit for row, choice in choices.items()})[np.array(rows, int)]
        shared_km2, depths_km2 = joint.field.shared_covariances(chosen)
        energies_j = source_energies_j(joint.energies_j(chosen, self.model), gains)
        for n, row in enumerate(rows):
            choice = choices.get(row)
            yield _Solution(
                sources[row],
                joint,
                choice.place if choice else chosen.places[n],
                choice.covariance_km2 if choice else chosen.covariances[n, :2, :2],
                shared_km2[n],
                math.sqrt(chosen.covariances[n, DEPTH, DEPTH] + depths_km2[n]),
                chosen.scores[n] > COHERENT_SCORE,
                float(energies_j[n]),
            )

    def _taken(
        self, one: WindowSource, place: np.ndarray, accepted: Mapping[float, list[WindowSource]]
    ) -> bool:
        """Whether a source at this place would be another of its window again."""
        return any(
            math.hypot(*steps_km(place, np.array([other.source.latitude, other.source.longitude])))
            < self.settings.min_separation_km
            for other in accepted.get(one.start_s, ())
            if other.id != one.id
        )

    def _pooled(
        self, solutions: Sequence[_Solution], accepted: dict[float, list[WindowSource]]
    ) -> dict[int, Source]:
        """The refined sources by id. One that was rejected is among them only if it is now accepted."""
        places, covariances_km2 = pool(
            np.array([each.one.start_s for each in solutions]),
            np.array([each.place for each in solutions]).reshape(-1, 3),
            np.array([each.own_km2 for each in solutions]).reshape(-1, 2, 2),
            np.array([each.joint.relocator.scale for each in solutions]),
            self.length_s,
            self.step_s,
        )
        refined = {}
        for each, place, covariance_km2 in zip(solutions, places, covariances_km2, strict=True):
            one, source = each.one, self._source(each, place, covariance_km2 + each.shared_km2)
            if one.source.accepted:
                refined[one.id] = source
            elif source.accepted and not self._taken(one, place, accepted):
                refined[one.id] = source
                accepted[one.start_s].append(replace(one, source=source))
        return refined

    def _source(self, each: _Solution, place: np.ndarray, covariance_km2: np.ndarray) -> Source:
        relocator, before = each.joint.relocator, each.one.source
        latitude, longitude, depth_km = place.tolist()
        (east, both), (_, north) = covariance_km2.tolist()
        mean, swing = (east + north) / 2, math.hypot((north - east) / 2, both)
        major_km, minor_km = (_ELLIPSE90 * math.sqrt(max(mean + sign * swing, 0)) for sign in (1, -1))
        radius_km, room_km = radius90_km(major_km, minor_km), relocator.room_km(latitude, longitude)
        plate_km = float(relocator.plate_km(place[None])[0])
        fixed = math.isfinite(plate_km)
        sites = [site for site, seen in zip(relocator.table.sites, each.seen.tolist(), strict=True) if seen]
        sized = before.measurements if math.isfinite(each.energy_j) else None
        return replace(
            before,
            latitude=round(latitude, 5),
            longitude=round(float(wrap_longitude(longitude)), 5),
            depth_km=round(plate_km if fixed else depth_km, 3),
            radius90_km=round(radius_km, 3),
            stations=tuple(site.name for site in sites),
            reason="outside_region"
            if room_km < 0
            else "uncertain"
            if radius_km > self.settings.max_radius90_km
            else None,
            semi_major_km=round(major_km, 3),
            semi_minor_km=round(minor_km, 3),
            azimuth_deg=round(math.degrees(math.atan2(2 * both, north - east) / 2) % 180, 1),
            depth_error_km=None if fixed else round(each.depth_error_km, 3),
            at_grid_edge=room_km < _CELL_KM * relocator.scale,
            outside_network=is_outside_network(sites, latitude, longitude),
            depth_fixed=fixed,
            energy_j=float(f"{each.energy_j:.4g}") if sized else None,
            duration_s=sized.duration_s if sized else None,
            magnitude=round(float(energy_magnitude(each.energy_j)), 2) if sized else None,
        )

    def _stations(self, joint: JointFit, gains: np.ndarray, day: int) -> Iterator[StationTerms]:
        seen, delays_s, clocks_s = joint.seen(day), joint.field.delays_s, joint.clocks_s
        errors_s = np.sqrt(np.diag(joint.field.delay_covariance_s2))
        for column, site in enumerate(joint.relocator.table.sites):
            if len(rows := np.flatnonzero(seen[:, column])):
                yield StationTerms(
                    site.name,
                    round(float(delays_s[column]) + self.delays_s.get(site.name, 0.0), 2),
                    round(float(errors_s[column]), 2),
                    round(float(gains[column]), 2) if np.isfinite(gains[column]) else None,
                    round(float(clocks_s[rows[-1], column]), 1) or None,
                    len(rows),
                    float(joint.starts_s[rows[-1]]),
                )


def _once_a_station(
    stations: Sequence[StationTerms], errors: Sequence[ClockError]
) -> tuple[tuple[StationTerms, ...], tuple[ClockError, ...]]:
    """Of the subnetworks that share a station, the one with most sources speaks for it."""
    best = {terms.station: terms for terms in sorted(stations, key=lambda terms: terms.n_sources)}
    for terms in sorted(stations, key=lambda terms: terms.last_s):  # but of its clock, the latest
        best[terms.station] = replace(
            best[terms.station], clock_offset_s=terms.clock_offset_s, last_s=terms.last_s
        )
    kept: list[ClockError] = []
    for error in sorted(errors, key=lambda error: -error.n_sources):
        if not any(
            e.station == error.station and e.first_s <= error.last_s and error.first_s <= e.last_s
            for e in kept
        ):
            kept.append(error)
    return tuple(best[name] for name in sorted(best)), tuple(
        sorted(kept, key=lambda e: (e.station, e.first_s))
    )
