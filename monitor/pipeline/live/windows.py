"""Cutting windows from the streams: what the daemon does at each tick."""

import errno
import logging
import math
import threading
import time
from collections.abc import Iterable

from monitor.base.times import DAY_S, iso
from monitor.catalog.exchange.earthquakes import ListedEarthquake
from monitor.catalog.results import WindowResult
from monitor.config.settings import Settings
from monitor.pipeline.chunks import runs, windows_per_chunk
from monitor.pipeline.failed_windows import process_or_fail
from monitor.pipeline.live.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from monitor.pipeline.live.clock import DataClock
from monitor.pipeline.live.ingest import Ingest, Positions
from monitor.pipeline.live.metrics import Metrics
from monitor.pipeline.live.write_queue import WriteQueue
from monitor.pipeline.window.earthquake_veto import LONGEST_S
from monitor.pipeline.window.outcome import outcome
from monitor.pipeline.window.processor import WindowProcessor
from monitor.waveforms.archives.rolling_buffer import BLOCK_S, RollingBuffer
from monitor.waveforms.faults import Fault, OnFault

log = logging.getLogger(__name__)
_RUN_CHANNEL_S = 100_000  # of records held at once while catching up: 10 MB at 100 Hz
# Neighbouring windows share half of their samples, so a large network that is behind gathers some before it runs.
_GATHERED, _SLOW_RUN_S, _LONGEST_GATHERING_S = 4, 1.0, 20.0
_HOLE_S = 1  # a record also closes the tiny holes beside it, so it bears on this much more
_CHECKPOINT_EVERY_S = 10.0
_LONGEST_OUTAGE_S = 31 * DAY_S  # recorded window by window; what lies before is left to a backfill
_MAX_BLOCKS_AHEAD = 2000
_REST = 10  # times as long as a round of re-runs took
_LONGEST_REST_S = 30.0


class WindowScheduler:
    """The rolling buffer, the clock, and which window comes next. Only the tick's thread changes them."""

    def __init__(
        self,
        settings: Settings,
        processor: WindowProcessor,
        buffer: RollingBuffer,
        stored_s: int | None,
        write_queue: WriteQueue,
        metrics: Metrics,
        on_fault: OnFault,
    ) -> None:
        self.processor = processor
        self.earthquakes: list[ListedEarthquake] = []
        self.busy = threading.Event()
        self.ended = threading.Event()  # set when no more data will come, so that nothing is waited for
        self._window, self._live = settings.window, settings.live
        self._buffer, self._write_queue, self._metrics, self._on_fault = (
            buffer,
            write_queue,
            metrics,
            on_fault,
        )
        self._horizon_s = max(settings.live.buffer_hours * 3600, processor.margin_s)
        self._checkpoint = self._resume(stored_s)
        self.next_s: int | None = None
        self._stale: set[int] = set()
        self._positions: Positions = {}
        self.clock = DataClock(settings.live.max_wait_s)
        if checkpoint := self._checkpoint:
            earliest_s = (
                max(checkpoint.first_window_s, checkpoint.whole_from_s) if stored_s is None else stored_s + 1
            )
            self.next_s = self._window.starting_in(earliest_s, earliest_s).start
            self._stale = {
                start
                for start in checkpoint.stale_s
                if start < self.next_s and not start % self._window.step_s
            }
            self._positions = checkpoint.positions
            self.clock.time_s, self.clock.ends_s = checkpoint.clock_s, dict(checkpoint.ends_s)
        positions = {server: dict(held) for server, held in self._positions.items()}
        self.ingest = Ingest(
            lambda: self.processor, self.clock, positions, self._horizon_s, metrics, on_fault
        )
        self._saved_s = self._rest_until_s = self._gather_until_s = time.monotonic()
        self._round: list[range] = []
        self._warm: WindowProcessor | None = None

    def _resume(self, stored_s: int | None) -> Checkpoint | None:
        checkpoint = load_checkpoint(self._buffer)
        if stored_s is None:
            return checkpoint
        next_s = self._window.starting_in(stored_s + 1, stored_s + 1).start
        if (
            checkpoint
            and checkpoint.whole_from_s + self.processor.margin_s <= next_s
            and stored_s < (checkpoint.clock_s or 0)
        ):
            return checkpoint
        # This buffer does not go with the database: it was lost, another daemon went on, or a backup was restored.
        return Checkpoint(first_window_s=next_s, whole_from_s=next_s - self.processor.margin_s)

    @property
    def first_window_s(self) -> int | None:
        """The window with which this buffer took up the catalogue."""
        return self._checkpoint.first_window_s if self._checkpoint else None

    @property
    def resume_from_s(self) -> float | None:
        """The oldest time whose records are still of use: where a station with no good position starts."""
        return self._checkpoint.whole_from_s - 5 if self._checkpoint else None

    @property
    def settled(self) -> bool:
        """Whether everything received has been processed and stored, as far as it is due."""
        with self.ingest.lock:
            waiting = self.ingest.peek()[0] or self._stale or self._due(1) or self.busy.is_set()
        return not waiting and not self._write_queue.waiting()

    def run_again(self, start_s: float, end_s: float) -> None:
        """Mark the windows already run that a span of time bears on, if the buffer can still make them."""
        reach_s = self.processor.margin_s
        with self.ingest.lock:
            if self._checkpoint and self.next_s is not None:
                first_s = max(
                    start_s - self._window.length_s - reach_s, self._checkpoint.whole_from_s + reach_s
                )
                self._stale.update(self._window.starting_in(first_s, min(end_s + reach_s, self.next_s)))

    def tick(self, budget_s: float = 2.0) -> None:
        """Put what has arrived into the buffer and run the windows that are due, new ones before late ones."""
        deadline_s = time.monotonic() + budget_s
        try:
            while self._step() and time.monotonic() < deadline_s:
                pass
        except OSError as error:
            self._prune_buffer(full=error.errno in (errno.ENOSPC, errno.EDQUOT))
            raise
        self._prune_buffer(full=self._buffer.size_bytes > self._live.max_buffer_gb * 1e9)
        if time.monotonic() - self._saved_s > _CHECKPOINT_EVERY_S:
            self._save()

    def close(self) -> None:
        """Keep what has arrived, for the next start."""
        self._flush(0)
        self._save()

    def _step(self) -> bool:
        longest = max(int(_RUN_CHANNEL_S / max(len(self.clock.ends_s), 1) / self._window.step_s), 1)
        fresh = self._flush(max(longest, _GATHERED, self._empty_windows()))
        if self.clock.time_s is not None and self._warm is not self.processor:
            self._warm = self.processor
            self.processor.warm_up(self.clock.time_s)
        if self._write_queue.full:
            return False
        now_s = time.monotonic()
        if fresh:
            if len(fresh) < _GATHERED and now_s < self._gather_until_s and not self.ended.is_set():
                return False
            self._run(fresh, first_time=True)
            if (took_s := time.monotonic() - now_s) > _SLOW_RUN_S:
                self._gather_until_s = time.monotonic() + min(_GATHERED * took_s, _LONGEST_GATHERING_S)
            return True
        # A station that is always late keeps making windows stale, so they are run in rounds with rests between.
        if not self._round and (now_s >= self._rest_until_s or self.ended.is_set()):
            with self.ingest.lock:
                self._round, self._rest_until_s = (
                    list(runs(sorted(self._stale), self._window.step_s, longest)),
                    now_s,
                )
        if not self._round:
            return False
        self._run(self._round.pop(0), first_time=False)
        self._rest_until_s = min(
            self._rest_until_s + _REST * (time.monotonic() - now_s), now_s + _LONGEST_REST_S
        )
        return True

    def _held_from_s(self, next_s: int) -> float:
        """The first time at or after the next window for which the buffer has anything."""
        return next((b for b in self._buffer.blocks_s if b + BLOCK_S > next_s), self.clock.time_s or next_s)

    def _empty_windows(self) -> int:
        """The windows of an outage cost almost nothing, so many are run at once."""
        if self.next_s is None:
            return 0
        count = (self._held_from_s(self.next_s) - self.next_s) // self._window.step_s
        return min(int(count), windows_per_chunk(self.processor)) if count > 1 else 0

    def _flush(self, longest: int) -> range:
        """Move pending records into the buffer. Returns the new windows that were due with them."""
        if self._buffer.size_bytes > self._live.max_buffer_gb * 1e9:
            self._on_fault(
                Fault.FLOOD, str(self._buffer.folder), "is at live.max_buffer_gb, so reading pauses"
            )
            if self._write_queue.waiting():
                return range(0)
        with self.ingest.lock:
            self.clock.advance(time.monotonic())
            records, positions = self.ingest.peek()
            self._begin()
            due = self._due(longest)
        self._buffer.append(records)
        if self.next_s is not None:
            done_until_s = self.next_s + self._window.length_s + self.processor.margin_s
            for start_s, end_s, _ in records:
                if start_s < done_until_s:
                    self.run_again(start_s - _HOLE_S, end_s + _HOLE_S)
        self.ingest.release(records)
        self._positions = positions
        return due

    def _begin(self) -> None:
        """Choose the first window of a new catalogue, or the first after an outage too long to record."""
        clock_s, window = self.clock.time_s, self._window
        if clock_s is None:
            return
        if self.next_s is None and (first_s := self.ingest.first_sample_s()) is not None:
            first_s = max(first_s, clock_s - _LONGEST_OUTAGE_S) - (1 - window.min_coverage) * window.length_s
            self.next_s = window.starting_in(first_s, first_s).start
            self._checkpoint = Checkpoint(
                first_window_s=self.next_s, whole_from_s=self.next_s - self._horizon_s
            )
        elif self.next_s is not None and clock_s - self.next_s > _LONGEST_OUTAGE_S + DAY_S:
            held_s = self._held_from_s(self.next_s)
            resume_s = window.starting_in(
                min(held_s - window.length_s, clock_s - _LONGEST_OUTAGE_S), clock_s
            ).start
            if resume_s > self.next_s:
                log.warning(
                    "no windows from %s to %s; `tremor backfill` can make them",
                    iso(self.next_s),
                    iso(resume_s),
                )
                self.next_s = resume_s

    def _due(self, longest: int) -> range:
        if self.next_s is None:
            return range(0)
        now_s, step_s, end_s = time.monotonic(), self._window.step_s, self.next_s
        while end_s < self.next_s + longest * step_s and self._is_due(end_s, now_s):
            end_s += step_s
        return range(self.next_s, end_s, step_s)

    def _is_due(self, start_s: int, now_s: float) -> bool:
        window = self._window
        if self.ended.is_set():
            return start_s + window.min_coverage * window.length_s <= (self.clock.time_s or -math.inf)
        # Well past the hole, or the next record of one channel among many would have every window run again.
        needed_s = start_s + window.length_s + self.processor.margin_s + 2 * _HOLE_S
        return self.clock.is_due(start_s, needed_s, now_s)

    def _run(self, starts: range, *, first_time: bool) -> None:
        self.busy.set()
        try:
            self._process(starts, first_time=first_time)
        finally:
            self.busy.clear()

    def _process(self, starts: range, *, first_time: bool) -> None:
        due_s = time.monotonic()
        self._save()  # from here on the database may learn of these windows, so the checkpoint must not be behind
        with self.ingest.lock:
            self._stale.difference_update(starts)
        try:
            results = process_or_fail(self._results, starts, self._window.length_s, (OSError,))
        except BaseException:
            with self.ingest.lock:
                self._stale.update(() if first_time else starts)
            raise
        self._write_queue.put(self._worth_storing(results), due_s)
        for result in results:
            self._metrics.processing.observe((time.monotonic() - due_s) / len(results))
            if first_time:
                self._metrics.count_window(result)
                log.debug("window %s: %s", iso(result.start), outcome(result))
            else:
                self._metrics.reruns.inc()
        if first_time:
            self.next_s = starts[-1] + starts.step
        if starts[-1] + starts.step == self.next_s:
            self._metrics.show_stations(results[-1])

    def _results(self, starts: range) -> list[WindowResult]:
        processor = self.processor
        start_s, end_s = (
            starts[0] - processor.margin_s,
            starts[-1] + self._window.length_s + processor.margin_s,
        )
        earthquakes = [quake for quake in self.earthquakes if start_s - LONGEST_S < quake.time_s < end_s]
        snapshot = self._buffer.snapshot(start_s, end_s, self._on_fault)
        return processor.process(snapshot, starts, earthquakes, self._on_fault)

    def _worth_storing(self, results: Iterable[WindowResult]) -> list[WindowResult]:
        first_s = self._checkpoint.first_window_s if self._checkpoint else -math.inf
        return [
            result
            for result in results
            if result.start.timestamp() >= first_s or outcome(result) != "no_data"
        ]

    def _prune_buffer(self, *, full: bool) -> None:
        """Drop blocks that are old and stored, and the furthest of too many from clocks that run ahead."""
        blocks_s, clock_s, checkpoint = self._buffer.blocks_s, self.clock.time_s, self._checkpoint
        ahead = [block_s for block_s in blocks_s if clock_s is None or block_s > clock_s + self._horizon_s]
        doomed = ahead[0 if full else _MAX_BLOCKS_AHEAD :]
        if checkpoint and clock_s is not None and self.next_s is not None:
            with self.ingest.lock:
                needed_s = (
                    min([self.next_s, *self._stale, *self._write_queue.waiting()])
                    - self.processor.margin_s
                    - 5
                )
                # After an outage one server's backlog may come far more slowly than another's.
                behind_s = (
                    self.clock.slowest_s(time.monotonic())
                    - self._window.length_s
                    - 3 * self.processor.margin_s
                )
                floor_s = needed_s if full else min(needed_s, behind_s, clock_s - self._horizon_s)
                checkpoint.whole_from_s = max(checkpoint.whole_from_s, floor_s)
            doomed += [block_s for block_s in blocks_s if block_s + 2 * BLOCK_S < checkpoint.whole_from_s]
        if doomed:
            try:
                self._save()
            finally:  # on a full disk, only dropping them makes room for the checkpoint
                self._buffer.drop(doomed)
        if doomed or not self.ingest.received:
            self.ingest.keep_only(
                self._buffer.blocks_s, checkpoint.whole_from_s - 5 if checkpoint else -math.inf
            )
        self._metrics.buffer.set(self._buffer.size_bytes)
        self._metrics.clock.set(clock_s or 0)

    def _save(self) -> None:
        self._saved_s = time.monotonic()
        if checkpoint := self._checkpoint:
            with self.ingest.lock:
                checkpoint.clock_s, checkpoint.ends_s = self.clock.time_s, dict(self.clock.ends_s)
                checkpoint.stale_s = sorted(self._stale | self._write_queue.waiting())
            checkpoint.positions = self._positions
            save_checkpoint(self._buffer, checkpoint)
