"""The daemon: it serves HTTP throughout, and works the catalogue whenever it holds the lock."""

import fcntl
import logging
import math
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Self

from monitor.base.errors import InputError
from monitor.base.text import listing
from monitor.base.times import iso
from monitor.catalog.errors import DatabaseError
from monitor.pipeline.inspection import inspector
from monitor.pipeline.live.metrics import Metrics
from monitor.pipeline.live.service import JOBS, LiveService
from monitor.pipeline.live.store import MonitoredWriter
from monitor.pipeline.project import Project
from monitor.pipeline.window.processor import require_network
from monitor.waveforms.faults import Fault
from monitor.waveforms.seedlink.connection import parse_server, tls_context
from monitor.web.app import create_app
from monitor.web.health import Health
from monitor.web.server import serving

log = logging.getLogger(__name__)
_SILENT_S = 120.0


class Daemon:
    """Entering the context checks the settings, opens the database and starts HTTP; `run` does the work."""

    def __init__(self, project: Project) -> None:
        self._project, self._settings = project, project.settings
        self.address = ""
        self.service: LiveService | None = None
        self._stop, self._refresh = threading.Event(), threading.Event()
        self._standby = False
        servers = [server.server for server in self._settings.seedlink]
        self._metrics = Metrics(servers, [array.name for array in self._settings.arrays], Fault, JOBS)

    def __enter__(self) -> Self:
        settings, project = self._settings, self._project
        if not settings.seedlink:
            raise InputError('the settings name no server; add [[seedlink]] with server = "HOST:PORT"')
        for server in settings.seedlink:
            parse_server(server.server)
            tls_context(server.server, server.tls, server.ca_file)
        self._metrics.disk_free.set_function(self._free_bytes)
        self._processor = project.processor()
        require_network(self._processor)
        with ExitStack() as stack:
            self.database = stack.enter_context(project.open_database())
            self.store = MonitoredWriter(project, self.database, self._metrics)
            self.store.writer.create()
            stack.callback(self.store.lock.release)
            app = create_app(
                self.database,
                settings.catalog,
                settings.web,
                plate=project.plate,
                inspect_window=lambda start_s, name: inspector(self.project)(start_s, name),
                health=self.health,
                metrics=self._exposition,
                busy=lambda: (service := self.service) is not None and service.live.busy.is_set(),
            )
            self.address = stack.enter_context(serving(app, settings.web.host, settings.web.port))
            self._metrics.duty.map_url = settings.web.public_url or f"{self.address}/"
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def project(self) -> Project:
        """With the metadata that the windows are now made from."""
        return service.project if (service := self.service) else self._project

    def stop(self) -> None:
        """Make `run` return, after storing what it has. Safe in a signal handler."""
        self._stop.set()

    def refresh_metadata(self) -> None:
        """Read the inventory again soon. Safe in a signal handler."""
        self._refresh.set()

    def run(self) -> None:
        """Work until `stop`, standing by for as long as another daemon has the catalogue."""
        while not self._stop.is_set():
            with self._buffer_lock() as ours:
                try:
                    ours = ours and self.store.take_over()
                except DatabaseError:
                    ours = False
                else:
                    self._set_standby(not ours)
                if ours:
                    self._work()
            self._pause(2 * self._settings.live.tick_s)

    def _exposition(self) -> bytes:
        if service := self.service:
            service.live.ingest.show()
        return self._metrics.exposition()

    def _free_bytes(self) -> float:
        try:
            return shutil.disk_usage(self._project.buffer_dir).free
        except OSError:  # not made yet, or lost, which the tick reports
            return math.nan

    def health(self) -> Health:
        """For `/healthz` and `/readyz`. It asks nothing of the database."""
        service = self.service
        if service is None:
            return Health(True, False, ("standing by" if self._standby else "starting",))
        heard_s = service.live.ingest.last_heard_s
        fatal = service.problems
        problems = [
            *fatal,
            *["the database is failing"] * (self.store.writes_fail or not self.store.up),
            *["no SeedLink server is connected"] * (not service.feeds.connected),
            *["no data is arriving"] * (heard_s is None or time.monotonic() - heard_s > _SILENT_S),
        ]
        return Health(not fatal, not problems, tuple(problems))

    def _work(self) -> None:
        stored_s = self.store.stored_s
        log.info(
            "catalogue %r %s",
            self._settings.catalog,
            f"continues after {iso(stored_s)}" if stored_s else "begins",
        )
        if changes := self.store.changed_settings:
            log.warning(
                "catalogue %r was made with other settings (%s), so its windows will not all be alike; "
                "restore them, or set `catalog` to a new name",
                self._settings.catalog,
                listing(changes),
            )
        with LiveService(self._project, self._processor, self.store, self._metrics) as service:
            self.service = service
            try:
                while not self._stop.is_set() and not self.store.lock_lost.is_set():
                    self._pause(0.2)
                    service.jobs.follow_clock()
                    if self._refresh.is_set():
                        self._refresh.clear()
                        service.jobs.run_now("metadata")
            finally:
                self._project, self._processor = service.project, service.live.processor
                self.service = None

    def _pause(self, seconds: float) -> None:
        # Not Event.wait: a signal handler that sets the event would deadlock on the lock that wait holds.
        deadline_s = time.monotonic() + seconds
        while not self._stop.is_set() and time.monotonic() < deadline_s:
            time.sleep(min(0.1, seconds))

    def _set_standby(self, standby: bool) -> None:
        if standby and not self._standby:
            log.info("another daemon has catalogue %r; standing by", self._settings.catalog)
        self._standby = standby
        self._metrics.standby.set(standby)

    @contextmanager
    def _buffer_lock(self) -> Iterator[bool]:
        """Two daemons that share a data folder must not share its buffer, even while the database is down."""
        self._project.buffer_dir.mkdir(parents=True, exist_ok=True)
        with (self._project.buffer_dir / "lock").open("a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                ours = False
            else:
                ours = True
            yield ours
