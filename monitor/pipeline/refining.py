"""The refining pass, on results in memory and on a stored catalogue. Both give the same rows."""

import logging
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from monitor.base.times import DAY_S, iso
from monitor.catalog.analysis.rows import numbered
from monitor.catalog.results import Epicentre, Hypocentre, WindowResult
from monitor.earth.geodesy import wrap_longitude
from monitor.earth.plate import height_above_km
from monitor.envelope.results import Source
from monitor.pipeline.project import Project
from monitor.pipeline.window.processor import WindowProcessor
from monitor.refine.day import Refiner
from monitor.refine.results import ClockError, RefinedDay, WindowSource
from monitor.refine.spans import history_span_s, near_span_s, sample_history

if TYPE_CHECKING:
    from monitor.catalog.store.refinement import Refinements, RewrittenRow, StoredSource

log = logging.getLogger(__name__)
_NEWS_S = 2.0  # by which an offset must have changed to be told again


@dataclass(frozen=True, eq=False)
class DueDay:
    """A day of a stored catalogue with all that its refinement rests on, so that any process can do it."""

    day: int
    revision: int
    rows: list["StoredSource"]


@dataclass(frozen=True, eq=False)
class RewrittenDay:
    """What comes of it."""

    day: int
    revision: int
    rows: list["RewrittenRow"]
    found: RefinedDay  # without its sources


class RefiningPass:
    """One project's. It names each wrong clock in the log, once until its offset changes."""

    def __init__(self, project: Project, processor: WindowProcessor) -> None:
        settings = project.settings
        self.refiner = Refiner(
            project.model,
            settings.locator,
            settings.window.length_s,
            settings.window.step_s,
            processor.delays_s,
            project.plate,
        )
        self._told: dict[str, list[float]] = {}

    def in_memory(self, results: Iterable[WindowResult]) -> list[WindowResult]:
        """The window pass's results, refined and in time order."""
        results = sorted(results, key=lambda result: result.start)
        found = [(result, *item) for result in results for item in numbered(result)]
        own = {number: epicentre for _, number, _, epicentre in found}
        sources = [WindowSource(n, result.start.timestamp(), name, e.source) for result, n, name, e in found]
        starts_s, refined = [one.start_s for one in sources], dict[int, Epicentre]()

        def between(start_s: float, end_s: float) -> list[WindowSource]:
            return sources[bisect_left(starts_s, start_s) : bisect_left(starts_s, end_s)]

        for day in sorted({int(one.start_s // DAY_S) for one in sources if one.source.measurements}):
            earlier = {
                o.id: o for o in between(*history_span_s(day)) if o.source.accepted and o.source.measurements
            }
            sample = sample_history(
                (n, one.start_s, one.subnetwork, round((own[n].best or one.source).radius90_km, 3))
                for n, one in earlier.items()
            )
            used = [*map(earlier.__getitem__, sample), *between(*near_span_s(day))]
            better, found_day = self._day(day, used, own)
            refined |= better
            self._tell(found_day)
        return [_with_refined(result, refined) for result in results]

    def stored(self, store: "Refinements", *, newest_first: bool = False) -> Iterator[int]:
        """Refine each day that is due, yielding it when it is done."""
        for day, revision in sorted(store.due().items(), reverse=newest_first):
            self.keep(store, self.rewrite(DueDay(day, revision, store.sources(day))))
            yield day

    def rewrite(self, due: DueDay) -> RewrittenDay:
        """Rows that are not refined become their windows' again."""
        own = {row.id: row.epicentre() for row in due.rows}
        sources = [WindowSource(r.id, r.start.timestamp(), r.subnetwork, own[r.id].source) for r in due.rows]
        refined, found = self._day(due.day, sources, own)
        rows = [
            r.rewritten(refined.get(r.id, own[r.id]))
            for r in due.rows
            if r.start.timestamp() // DAY_S == due.day
        ]
        return RewrittenDay(due.day, due.revision, rows, replace(found, sources={}))

    def keep(self, store: "Refinements", done: RewrittenDay) -> None:
        """Store a day, and name its wrong clocks."""
        self._tell(done.found)
        store.store(done.day, done.revision, done.rows, done.found)

    def _tell(self, found: RefinedDay) -> None:
        for error in found.clock_errors:
            self.tell(error)

    def _day(
        self, day: int, sources: Sequence[WindowSource], own: Mapping[int, Epicentre]
    ) -> tuple[dict[int, Epicentre], RefinedDay]:
        try:
            with np.errstate(over="raise", invalid="raise"):
                found = self.refiner.refine_day(day, sources)
        except (ArithmeticError, ValueError):  # it would recur each time, and hold up every other day
            log.exception(
                "the sources of %s could not be refined, and stay as they are", iso(day * DAY_S)[:10]
            )
            found = RefinedDay({}, (), ())
        return {
            number: self._epicentre(own[number], source) for number, source in found.sources.items()
        }, found

    def _epicentre(self, own: Epicentre, source: Source) -> Epicentre:
        best = own.best and _with_arrays(own.best, own.source, source)
        at = best or source
        height_km = height_above_km(self.refiner.plate, at.latitude, at.longitude, at.depth_km)
        return Epicentre(source, best, height_km, own)

    def tell(self, error: ClockError) -> None:
        """Name a wrong clock, unless it has been named with about this offset."""
        told = self._told.setdefault(error.station, [])
        if all(abs(error.last_offset_s - offset_s) > _NEWS_S for offset_s in told):
            told.append(error.last_offset_s)
            offsets = dict.fromkeys(
                f"{abs(offset_s):.1f} s {'ahead' if offset_s > 0 else 'behind'}"
                for offset_s in (error.first_offset_s, error.last_offset_s)
            )
            log.warning(
                "the clock of %s %s from %s to %s, as %d sources show; its times are corrected",
                error.station,
                ("is " if len(offsets) == 1 else "drifts from ") + " to ".join(offsets),
                iso(error.first_s),
                iso(error.last_s + self.refiner.length_s),
                error.n_sources,
            )


def _with_arrays(best: Hypocentre, before: Source, after: Source) -> Hypocentre:
    """The arrays keep their say: the joint epicentre moves by the envelopes' share of it, and keeps its depth."""
    share = min(best.radius90_km / max(before.radius90_km, 1e-3), 1) ** 2
    return replace(
        best,
        latitude=best.latitude + share * (after.latitude - before.latitude),
        longitude=float(
            wrap_longitude(best.longitude + share * wrap_longitude(after.longitude - before.longitude))
        ),
    )


def _with_refined(result: WindowResult, refined: Mapping[int, Epicentre]) -> WindowResult:
    better = {
        id(epicentre): refined[number] for number, _, epicentre in numbered(result) if number in refined
    }
    if not better:
        return result
    parts = []
    for part in result.subnetworks:
        epicentres = tuple(better.get(id(epicentre), epicentre) for epicentre in part.epicentres)
        accepted, status = [epicentre.source.accepted for epicentre in epicentres], part.status
        if accepted != [epicentre.source.accepted for epicentre in part.epicentres]:
            status = "located" if any(accepted) else "rejected"
        parts.append(replace(part, status=status, epicentres=epicentres))
    return replace(result, subnetworks=tuple(parts))
