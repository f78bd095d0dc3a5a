"""The daemon's use of the database: every call counted, every outage logged once."""

import json
import logging
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from monitor.base.times import DAY_S, to_datetime
from monitor.catalog.db.connection import Database
from monitor.catalog.db.lock import CatalogueLock
from monitor.catalog.errors import DatabaseError
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.results import WindowResult
from monitor.catalog.store.writer import Origin, StationHealth
from monitor.earth.geodesy import Site
from monitor.pipeline.failed_windows import store_or_fail
from monitor.pipeline.live.metrics import Metrics
from monitor.pipeline.project import Project
from monitor.pipeline.window.outcome import outcome

log = logging.getLogger(__name__)


class MonitoredWriter:
    """One catalogue, written only while this daemon holds its lock."""

    def __init__(self, project: Project, database: Database, metrics: Metrics) -> None:
        self.database, self.writer = database, project.writer(database)
        self.lock = CatalogueLock(database, project.settings.catalog)
        self.lock_lost = threading.Event()  # another daemon took the lock while the database was away
        self.up = True
        self.writes_fail = False
        self.stored_s: int | None = None
        self.changed_settings: list[str] = []  # since the newest window, as of the last takeover
        self._catalogue = Catalogue(database, project.settings.catalog)
        self._keep_s = project.settings.database.keep_detail_days * DAY_S
        self._metrics = metrics
        self._changed = True

    @contextmanager
    def count_errors(self) -> Iterator[None]:
        """Count and log a failure, and pass it on."""
        try:
            yield
        except DatabaseError as error:
            self._metrics.database_errors.inc()
            if self.up and not self.writes_fail:
                log.error("%s; results wait until it works again", error)
            self.up = False
            raise
        else:
            if not self.up and not self.writes_fail:
                log.info("the database works again")
            self.up = True
        finally:
            self._metrics.database_up.set(self.up and not self.writes_fail)

    def take_over(self) -> bool:
        """Try for the lock, and if it is ours, learn where the catalogue stands."""
        with self.count_errors():
            if not self.lock.acquire():
                return False
            self.writer.create()
            progress = self.writer.live_progress()
            self.changed_settings = self._changes_since(progress) if progress else []
        self.stored_s = None if progress is None else round(progress.timestamp())
        self.lock_lost.clear()
        self._changed, self.writes_fail = True, False
        return True

    def store(self, results: Sequence[WindowResult]) -> None:
        """Store live results, but never over a window that a backfill made from more data."""
        try:
            with self.count_errors():
                self._write(results, "live")
                self.writes_fail = False
        except Exception as error:
            if not isinstance(error, DatabaseError) and not self.writes_fail:
                log.exception("results cannot be stored")
            self.writes_fail = True
            raise
        newest_s = round(max(result.start for result in results).timestamp())
        self.stored_s = max(newest_s, self.stored_s or newest_s)
        self._metrics.last_success.set(time.time())
        self._changed = True

    def fill(self, results: Sequence[WindowResult]) -> None:
        """Store results from the archive."""
        with self.count_errors():
            self._metrics.filled.inc(self._write(results, "archive"))
        self._changed = True

    def note_change(self) -> None:
        """Have the next report read the episodes again."""
        self._changed = True

    def store_stations(self, sites: Iterable[Site]) -> None:
        """Record where the stations are."""
        with self.count_errors():
            self._hold_lock()
            self.writer.store_stations(sites)

    def report(self, clock_s: float | None, stations: Sequence[StationHealth]) -> None:
        """Store the stations' health, and read back what the tremor alerts go by."""
        with self.count_errors():
            self._hold_lock()
            self.writer.store_health(stations)
            if clock_s is not None:
                self._metrics.today.set(3600 * self._catalogue.tremor_hours(to_datetime(clock_s).date()))
            if self._changed:
                episode = self._catalogue.newest_episode()
                self._changed = False
                self._metrics.episode_start.set(episode["start"].timestamp() if episode else 0)
                self._metrics.episode_end.set(episode["end"].timestamp() if episode else 0)

    def drop_old_detail(self) -> None:
        """Apply the retention of per-window detail, counted back from the newest window. 0 keeps all."""
        if self._keep_s and self.stored_s is not None:
            with self.count_errors():
                self._hold_lock()
                self.writer.drop_detail(to_datetime(max(self.stored_s - self._keep_s, 0)))

    def _write(self, results: Sequence[WindowResult], origin: Origin) -> int:
        self._hold_lock()
        written, refused = store_or_fail(partial(self.writer.store, origin=origin, keep_better=True), results)
        self._metrics.failed.labels("error").inc(sum(outcome(result) == "failed" for result in results))
        self._metrics.failed.labels("refused").inc(len(refused))
        return written

    def _changes_since(self, start: datetime) -> list[str]:
        """How the settings differ from those of a stored window, as `key: old, now new`."""
        used = {
            row["settings_digest"] for row in self._catalogue.windows(start, start + timedelta(seconds=1))
        }
        made = {row["digest"]: row["settings"] for row in self._catalogue.digests()}
        old: dict[str, Any] = next((made[digest] for digest in used if digest in made), {})
        ours = json.loads(json.dumps(self.writer._settings))  # as the database returns them
        return sorted(_changes(old, ours), key=lambda change: not change.startswith("window."))

    def _hold_lock(self) -> None:
        if not self.lock.acquire():
            self.lock_lost.set()
            raise DatabaseError("another daemon has taken over the catalogue")


def _changes(old: Mapping[str, Any], new: Mapping[str, Any], table: str = "") -> Iterator[str]:
    """Keys that only one side has are no change: a release has added or dropped them."""
    for key in sorted(old.keys() & new.keys()):
        if isinstance(old[key], dict) and isinstance(new[key], dict):
            yield from _changes(old[key], new[key], f"{table}{key}.")
        elif old[key] != new[key]:
            plain = not isinstance(old[key], list | dict) and not isinstance(new[key], list | dict)
            yield f"{table}{key} was {old[key]} and is {new[key]}" if plain else table + key
