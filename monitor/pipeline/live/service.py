"""The daemon at work: everything that runs while it holds the catalogue, and stops when it does not."""

import logging
import math
import threading
import time
from contextlib import suppress
from functools import partial
from typing import Self

from monitor.base.errors import InputError
from monitor.base.times import DAY_S, iso, to_datetime
from monitor.catalog.errors import DatabaseError
from monitor.pipeline.chunks import runs, windows_per_chunk
from monitor.pipeline.failed_windows import process_or_fail
from monitor.pipeline.fault_log import FaultLog
from monitor.pipeline.live.duty import DutyReports
from monitor.pipeline.live.feeds import Feeds, stream_patterns
from monitor.pipeline.live.jobs import Jobs
from monitor.pipeline.live.metrics import Metrics
from monitor.pipeline.live.refining import LiveRefining
from monitor.pipeline.live.store import MonitoredWriter
from monitor.pipeline.live.windows import WindowScheduler
from monitor.pipeline.live.write_queue import WriteQueue
from monitor.pipeline.project import Project
from monitor.pipeline.refining import RefiningPass
from monitor.pipeline.window.account import ChannelAccount
from monitor.pipeline.window.earthquake_veto import shaking_anywhere_s
from monitor.pipeline.window.network import NetworkEpoch
from monitor.pipeline.window.processor import WindowProcessor, require_network
from monitor.waveforms.archives.rolling_buffer import RollingBuffer

log = logging.getLogger(__name__)
JOBS = ("tick", "report", "feed", "survey", "metadata", "earthquakes", "fill", "retention", "refine")
_STALLED_S = 600.0  # a tick this long is stuck, even if it has to compile the kernels first
_FILL_S = 3600  # of archive at a time, so that a live window never waits long for the processor
_DRAIN_S = 10.0


class LiveService:
    """Feeds, windows and the scheduled jobs, from entering the context to leaving it."""

    def __init__(
        self, project: Project, processor: WindowProcessor, store: MonitoredWriter, metrics: Metrics
    ) -> None:
        self.project, self._store, self._metrics = project, store, metrics
        self._settings = settings = project.settings
        self._faults = FaultLog(lambda kind: metrics.faults.labels(kind).inc())
        self._write_queue = WriteQueue(store.store, metrics.store_delay.observe)
        buffer = RollingBuffer(project.buffer_dir)
        self.live = WindowScheduler(
            settings, processor, buffer, store.stored_s, self._write_queue, metrics, self._faults
        )
        self._duty = DutyReports(settings, store.database, metrics.duty)
        self.refining = LiveRefining(RefiningPass(project, processor), store, metrics)
        self._stopping = threading.Event()
        self._switching = threading.Lock()  # held while the feeds are replaced or stopped
        self._ticking = threading.Lock()
        self._ticked_s = self._started_s = time.monotonic()
        self._layout: NetworkEpoch | None = None
        self._earthquakes_s = (-math.inf, -math.inf)  # when they were read, and up to what data time
        self.jobs = Jobs(JOBS, lambda name: metrics.job_errors.labels(name).inc())

    def __enter__(self) -> Self:
        settings, tick_s = self._settings, self._settings.live.tick_s
        self._metrics.set_stations(_stations(self.live.processor))
        # A file is read before the first window; a service can be asked only once the data has a time.
        self.live.earthquakes = self.project.listed_earthquakes or []
        self.feeds = self._connect()
        self.jobs.every(tick_s, "tick", self._tick, at_once=True)
        self.jobs.every(10 * tick_s, "report", self._report, at_once=True)
        self.jobs.every(tick_s, "feed", self._report_feed, at_once=True)
        self.jobs.every(10 * tick_s, "survey", lambda: self.feeds.report_unknown_stations())
        self.jobs.every(settings.network.refresh_s, "metadata", self._read_metadata, at_once=True)
        self.jobs.every(10 * tick_s, "refine", self.refining.when_rested, at_once=True)
        self.jobs.every(DAY_S, "retention", self._daily, at_once=True)
        if settings.earthquakes.catalog:
            self.jobs.every(2 * tick_s, "earthquakes", self._read_earthquakes)
        if settings.archive.source and settings.archive.fill_days:
            self.jobs.every(min(max(settings.archive.delay_s / 10, 10 * tick_s), 60), "fill", self._fill)
        self.jobs.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self.jobs.stop()
        with self._switching:
            self.feeds.stop()
        try:
            with self._ticking:
                self._write_queue.close(_DRAIN_S)
                self.live.close()
        except OSError as error:
            log.error("the buffer could not be saved, so its last records will be asked for again: %s", error)
        if self._store.up and not self._store.lock_lost.is_set():
            self._duty.report_stop()
            with suppress(DatabaseError):  # the days stay due, for the next daemon
                self.refining.run()

    @property
    def problems(self) -> list[str]:
        """What is wrong in a way that only a restart mends."""
        stalled = time.monotonic() - self._ticked_s > _STALLED_S
        return ["windows have stalled"] * stalled + ["a feed has stopped"] * (
            not self._switching.locked() and not self.feeds.alive
        )

    def _daily(self) -> None:
        if time.monotonic() - self._started_s > DAY_S / 2:
            self._faults.forget()
        self._store.drop_old_detail()

    def _connect(self) -> Feeds:
        live = self.live
        return Feeds(
            self._settings, live.processor, live.ingest, live.resume_from_s, self._metrics, self._faults
        )

    def _tick(self) -> None:
        with self._ticking:
            if self._stopping.is_set():
                return
            self.feeds.report(self.live.resume_from_s, self.live.clock.time_s)
            self._metrics.waiting.set(len(self._write_queue.waiting()))
            clock_s, stored_s = self.live.clock.time_s, self._store.stored_s
            if clock_s is not None and (
                newest_s := self.live.first_window_s if stored_s is None else stored_s
            ):
                self._metrics.lag.set(max(clock_s - newest_s - self._settings.window.length_s, 0))
            self.live.tick()
            self._ticked_s = time.monotonic()

    def _report(self) -> None:
        clock_s, network = self.live.clock.time_s, self.live.processor.network
        layout = network.layout(time.time() if clock_s is None else clock_s)
        self._metrics.expected.set(len(layout.sites))
        self._metrics.set_stations(layout.site_names.keys() | self.live.ingest.stations())
        if layout is not self._layout:
            self._store.store_stations(layout.sites.values())
            self._layout = layout
            account = ChannelAccount(network)
            account.add_time(layout.time_s)
            account.log()
        self._store.report(clock_s, self.live.ingest.health())
        with self._store.count_errors():
            self._duty.report_catalogue()

    def _report_feed(self) -> None:
        self._duty.report_feed(self.feeds.trouble, self.live.ingest.last_heard_s, self.live.ended.is_set())

    def _read_metadata(self) -> None:
        """A failure leaves the metadata that the daemon has."""
        project, old = Project(self._settings), self.live.processor
        if project.inventory == old.inventory and not (old.arrays and old.arrays.is_stale()):
            return
        new = project.processor()
        require_network(new)
        with self._switching:
            if self._stopping.is_set():
                return
            self._store.writer = project.writer(self._store.database)  # which records the new tables
            self.live.processor, self.project = new, project
            self.live.ingest.forget_channels()
            if any(
                stream_patterns(new, server) != stream_patterns(old, server)
                for server in self._settings.seedlink
            ):
                self.feeds.stop()
                self.feeds = self._connect()
        log.info("the metadata has changed; it now selects %d stations", len(_stations(new)))

    def _read_earthquakes(self) -> None:
        clock_s, settings = self.live.clock.time_s, self._settings
        read_s, until_s = self._earthquakes_s
        if clock_s is None or (
            time.monotonic() - read_s < settings.earthquakes.refresh_s and clock_s < until_s
        ):
            return
        start_s, end_s = clock_s - 3600 * settings.live.buffer_hours, clock_s + DAY_S
        self._earthquakes_s = time.monotonic(), end_s - 3600
        project = Project(settings, self.live.processor.inventory)
        listed = project.listed_earthquakes or project.earthquakes(start_s, end_s)
        if listed == self.live.earthquakes:
            return
        sites = self.live.processor.network.layout(clock_s).sites.values()
        changed = [q for q in set(self.live.earthquakes) ^ set(listed) if start_s < q.time_s < end_s]
        shaken = [shaking_anywhere_s(quake, sites, settings.earthquakes.reach_km) for quake in changed]
        # Between ticks: a window in the making has the old list, and cannot be marked until it is done.
        with self._ticking:
            self.live.earthquakes = listed
            for span in filter(None, shaken):
                self.live.run_again(*span)

    def _fill(self) -> None:
        """Run the windows that lacked data again from the archive, giving way to live ones."""
        settings, stored_s, window = self._settings, self._store.stored_s, self._settings.window
        if stored_s is None:
            return
        start_s, end_s = stored_s - settings.archive.fill_days * DAY_S, stored_s - settings.archive.delay_s
        with self._store.count_errors():
            lacking = self._store.writer.lacking_starts(
                to_datetime(start_s), to_datetime(end_s), settings.archive.fill_below
            )
        if not lacking:
            return
        # The windows beside a hole had most of their data, but not all.
        beside_s = window.length_s + self.live.processor.margin_s
        starts = {s for t in lacking for s in window.starting_in(t - beside_s, min(t + beside_s, end_s))}
        first_s = self.live.first_window_s or -math.inf
        project = Project(settings, self.live.processor.inventory)
        processor = project.processor()
        longest = min(windows_per_chunk(processor), max(_FILL_S // window.step_s, 1))
        log.info("filling %d windows from the archive, from %s", len(starts), iso(min(starts)))
        for chunk in runs(sorted(s for s in starts if s >= min(first_s, lacking[0])), window.step_s, longest):
            while self.live.busy.is_set() and not self._stopping.wait(0.05):
                pass
            if self._stopping.is_set():
                return
            earthquakes = project.earthquakes(chunk[0], chunk[-1] + window.length_s)
            process = partial(
                processor.process, project.archive, earthquakes=earthquakes, on_fault=self._faults
            )
            self._store.fill(process_or_fail(process, chunk, window.length_s, (InputError, OSError)))


def _stations(processor: WindowProcessor) -> set[str]:
    return set(processor.network.layout(time.time()).site_names)
