"""Long spans cut into chunks of windows, and the chunks run on workers."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

from monitor.base.errors import InputError
from monitor.base.times import DAY_S
from monitor.catalog.exchange.earthquakes import ListedEarthquake
from monitor.catalog.results import WindowResult
from monitor.pipeline.failed_windows import process_or_fail
from monitor.pipeline.fault_log import Report
from monitor.pipeline.parallel import run_batches
from monitor.pipeline.project import Project
from monitor.pipeline.refining import DueDay, RefiningPass, RewrittenDay
from monitor.pipeline.window.account import ChannelAccount, count_states
from monitor.pipeline.window.processor import WindowProcessor
from monitor.waveforms.archives.base import Archive
from monitor.waveforms.faults import Fault
from monitor.waveforms.fdsn_client import RetryPolicy

_ENVELOPE_SAMPLES = 42_000_000  # of all sites, bands and windows in a chunk: 170 MB
_RAW_SAMPLES = 10_000_000  # of one channel


def runs(starts: Iterable[int], step_s: int, longest: int) -> Iterator[range]:
    """Ascending window starts as ranges of neighbours, each of at most `longest` windows."""
    for _, group in groupby(enumerate(starts), lambda item: item[1] - item[0] * step_s):
        run = [start for _, start in group]
        for first in range(0, len(run), longest):
            yield range(run[first], run[min(first + longest, len(run)) - 1] + 1, step_s)


def windows_per_chunk(processor: WindowProcessor) -> int:
    """A day, or less where so many sites or so high a rate would make a worker's memory grow."""
    method, epochs = processor.method, processor.network.epochs
    rows = max(len({epoch.site for epoch in epochs}), 1) * (method.envelope.sub_bands + 2)
    per_window = rows * method.window.length_s * method.envelope.rate_hz
    fastest_hz = max((epoch.rate_hz or 100 for epoch in epochs), default=100)
    seconds = min(DAY_S, _RAW_SAMPLES / fastest_hz)
    return max(int(min(seconds / method.window.step_s, _ENVELOPE_SAMPLES / per_window)), 1)


def even_chunks(starts: Sequence[int], step_s: int, longest: int, workers: int) -> list[range]:
    """Chunks of about one size, as many as a multiple of the workers, so that they all finish together."""
    count = math.ceil(len(starts) / longest / workers) * workers
    return list(runs(starts, step_s, math.ceil(len(starts) / count))) if starts else []


@dataclass(frozen=True, eq=False)
class ChunkResults:
    """What a worker returns."""

    results: list[WindowResult]
    faults: list[Report]
    states: Counter[tuple[str, str]]  # the windows of each site and state

    def add_to(self, account: ChannelAccount) -> None:
        for fault in self.faults:
            account(*fault)
        account.add(self.results, self.states)


@dataclass(frozen=True, eq=False)
class _Job:
    processor: WindowProcessor
    archive: Archive
    pack: bool
    refining: RefiningPass

    def __call__(self, task: tuple[range, list[ListedEarthquake]] | DueDay) -> ChunkResults | RewrittenDay:
        if isinstance(task, DueDay):
            return self.refining.rewrite(task)
        faults: dict[tuple[Fault, str], str] = {}

        def note(kind: Fault, subject: str, detail: str) -> None:
            faults.setdefault((kind, subject), detail)

        process = partial(self.processor.process, self.archive, earthquakes=task[1], on_fault=note)
        length_s = self.processor.method.window.length_s
        results = process_or_fail(process, task[0], length_s, (InputError, OSError))
        states = count_states(results)
        if self.pack:
            # Imported here, so that `tremor locate` need not load the database's libraries.
            from monitor.catalog.store.packing import packed

            results = list(map(packed, results))
        return ChunkResults(results, [(*key, detail) for key, detail in faults.items()], states)


def process_batches(
    project: Project,
    processor: WindowProcessor,
    archive: Archive,
    chunks: Iterable[range | DueDay],
    workers: int | None,
    scheduler: str | None,
    *,
    pack: bool,
) -> Iterator[list[Any]]:
    """All that has finished since the caller last asked: `ChunkResults`, or a `RewrittenDay` for a `DueDay`.

    Workers read the archive and refine; only the caller stores. With `pack`, results come ready for that.
    """
    length_s = processor.method.window.length_s
    tasks = (
        one
        if isinstance(one, DueDay)
        else (one, project.earthquakes(one[0], one[-1] + length_s, RetryPolicy.attempts))
        for one in chunks
    )
    return run_batches(
        _Job(processor, archive, pack, RefiningPass(project, processor)), tasks, workers, scheduler
    )
