"""The daemon's recurring jobs, a thread each, whatever the wall clock does."""

import logging
from collections.abc import Callable, Iterable
from datetime import UTC, datetime

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.interval import IntervalTrigger

from monitor.base.errors import InputError
from monitor.catalog.errors import DatabaseError

log = logging.getLogger(__name__)


class _Interval(IntervalTrigger):
    """Counts from now, so that a step forward of the clock leaves no years of missed runs to list."""

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        next_time: datetime = now + self.interval
        return next_time


class Jobs:
    """Runs each job again and again. A failure is given to `on_error`, and logged unless the last run failed too."""

    def __init__(self, names: Iterable[str], on_error: Callable[[str], None]) -> None:
        self._on_error = on_error
        self._failing: set[str] = set()
        # APScheduler drops a job that is over a second late unless told otherwise, and warns of each overlap.
        logging.getLogger("apscheduler").setLevel(logging.ERROR)
        self._scheduler = BackgroundScheduler(
            executors={name: ThreadPoolExecutor(1) for name in names},
            job_defaults={"misfire_grace_time": None, "coalesce": True, "max_instances": 1},
            timezone=UTC,
        )

    def every(self, interval_s: float, name: str, job: Callable[[], None], *, at_once: bool = False) -> None:
        """Add a job under one of the names."""

        def guarded() -> None:
            try:
                job()
            except DatabaseError:
                pass  # the store has counted and logged it
            except Exception as error:
                self._on_error(name)
                if name not in self._failing:
                    log.error("%s: %s", name, error, exc_info=not isinstance(error, InputError | OSError))
                self._failing.add(name)
            else:
                self._failing.discard(name)

        first = {"next_run_time": datetime.now(UTC)} if at_once else {}
        trigger = _Interval(seconds=interval_s, timezone=UTC)
        self._scheduler.add_job(guarded, trigger, id=name, executor=name, **first)

    def run_now(self, name: str) -> None:
        """Bring a job's next run forward."""
        self._scheduler.modify_job(name, next_run_time=datetime.now(UTC))

    def follow_clock(self) -> None:
        """Call this often. APScheduler goes by the wall clock, and after a step back would wait for it."""
        for job in self._scheduler.get_jobs():
            if job.next_run_time - datetime.now(UTC) > job.trigger.interval:
                self.run_now(job.id)

    def start(self) -> None:
        self._scheduler.start()

    def stop(self) -> None:
        """Start no more runs. Those under way go on."""
        self._scheduler.shutdown(wait=False)
