"""The same windows as the daemon's, over an archive."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby

from monitor.base.errors import InputError
from monitor.base.times import DAY_S, iso, to_datetime
from monitor.catalog.db.connection import Database
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.results import WindowResult
from monitor.catalog.store.packing import with_stations
from monitor.pipeline.chunks import ChunkResults, even_chunks, process_batches, windows_per_chunk
from monitor.pipeline.failed_windows import as_failed, store_or_fail
from monitor.pipeline.parallel import available_cores
from monitor.pipeline.project import Project
from monitor.pipeline.refining import DueDay, RefiningPass, RewrittenDay
from monitor.pipeline.window.account import archive_account
from monitor.pipeline.window.processor import require_network
from monitor.refine.spans import near_span_s

log = logging.getLogger(__name__)
MAX_YEARS = 100
_PLANNED_AT_ONCE_S = 366 * DAY_S


@dataclass(frozen=True)
class StoredChunk:
    """Windows that are done, with no more of them than their outcomes and rows need."""

    results: list[WindowResult]
    written: int  # the others were stored already, from more data


class Backfill:
    """The windows that start between two times and that these settings have not yet made from the archive."""

    def __init__(
        self, project: Project, database: Database, start_s: float, end_s: float, *, redo: bool = False
    ) -> None:
        if not 0 < end_s - start_s <= MAX_YEARS * 366 * DAY_S:
            raise InputError(
                f"from {iso(start_s)} to {iso(end_s)}: --end must follow --start, by {MAX_YEARS} years at most"
            )
        self._project, self._redo = project, redo
        self._processor, self._archive = project.processor(), project.archive
        self._starts = starts = project.settings.window.starting_in(start_s, end_s)
        if not starts:
            raise InputError(
                f"no window starts from {iso(start_s)} to {iso(end_s)}; the next starts at {iso(starts.start)}"
            )
        require_network(self._processor)
        self._writer = project.writer(database)
        self._writer.create()
        catalogue = Catalogue(database, self._writer.name)
        others = [row["settings"] for row in catalogue.digests() if row["digest"] != self._writer.digest]
        if any(other.get("window", {}).get("step_s") != starts.step for other in others):
            stored = catalogue.windows(to_datetime(start_s), to_datetime(end_s))
            if any(window["window_start"].timestamp() % starts.step for window in stored):
                raise InputError(
                    f"catalogue {catalogue.name!r} has windows at another step in this span, and the new ones would "
                    "double them; give --catalog with a new name"
                )
        if others:
            log.warning(
                "catalogue %r holds windows made with other settings, and those in this span will be replaced; "
                "--catalog NAME keeps two runs apart",
                self._writer.name,
            )
        last_s = starts[-1] + project.settings.window.length_s
        self.account = archive_account(self._processor.network, self._archive, starts[0], last_s)
        self._layouts: set[int] = set()
        self.total = len(starts)
        self.to_do = sum(map(len, self._remaining()))

    def run(self, workers: int | None = None, scheduler: str | None = None) -> Iterator[StoredChunk]:
        """Store each chunk as it finishes, so that an interruption loses only those under way.

        A day is refined by a worker once its windows are in, and so is any that an interruption left.
        """
        processor, workers = self._processor, workers or available_cores()
        refining, refinements = RefiningPass(self._project, processor), self._writer.refinements
        under_way, ready, handed_out = set[float](), dict[int, int](), set[int]()

        def tasks() -> Iterator[range | DueDay]:
            for chunk in self._chunks(workers, under_way):
                yield chunk
                while ready:
                    handed_out.add(day := min(ready))
                    yield DueDay(day, ready.pop(day), refinements.sources(day))

        for batch in process_batches(
            self._project, processor, self._archive, tasks(), workers, scheduler, pack=True
        ):
            for done in (one for one in batch if isinstance(one, RewrittenDay)):
                refining.keep(refinements, done)
                handed_out.remove(done.day)
            if chunks := [one for one in batch if isinstance(one, ChunkResults)]:
                yield from self.store(chunks)
                under_way -= {chunk.results[0].start.timestamp() for chunk in chunks}
                before_s = min(
                    under_way, default=max(chunk.results[-1].start.timestamp() for chunk in chunks)
                )
                due = refinements.due().items()
                ready |= {
                    day: at for day, at in due if day not in handed_out and near_span_s(day)[1] <= before_s
                }
        list(refining.stored(refinements))

    def store(self, batch: list[ChunkResults]) -> Iterator[StoredChunk]:
        """A transaction for each day, whose totals are so worked out once however many chunks have piled up."""
        for chunk in batch:
            chunk.add_to(self.account)
        ordered = sorted((result for chunk in batch for result in chunk.results), key=lambda r: r.start)
        store = partial(self._writer.store, origin="archive", keep_better=not self._redo)
        for _, day in groupby(ordered, lambda result: result.start.date()):
            results = list(day)
            sites = tuple(self._processor.network.layout(results[-1].start.timestamp()).sites.values())
            if hash(sites) not in self._layouts:
                self._layouts.add(hash(sites))
                self._writer.store_stations(sites)
            written, failed = store_or_fail(store, results, lambda window: as_failed(with_stations(window)))
            yield StoredChunk([as_failed(r) if r.start in failed else r for r in results], written)

    def _chunks(self, workers: int, under_way: set[float]) -> Iterator[range]:
        """In time order. Each one's start is added to `under_way` as it is handed out."""
        longest = windows_per_chunk(self._processor)
        for starts in self._remaining():
            for chunk in even_chunks(starts, self._starts.step, longest, workers):
                under_way.add(chunk[0])
                yield chunk

    def _remaining(self) -> Iterator[list[int]]:
        """A year at a time, so that memory does not grow with the span."""
        count = _PLANNED_AT_ONCE_S // self._starts.step
        for first in range(0, len(self._starts), count):
            starts = self._starts[first : first + count]
            done = (
                ()
                if self._redo
                else self._writer.stored_starts(to_datetime(starts[0]), to_datetime(starts[-1] + 1))
            )
            yield [start for start in starts if start not in done]
