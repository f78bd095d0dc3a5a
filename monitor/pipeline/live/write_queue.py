"""Results on their way to the database. They wait here for as long as it is down."""

import threading
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from monitor.catalog.results import WindowResult

_BATCH = 500
_MAX_WAITING = 2000  # past this the raw records wait on disk instead
_MAX_PAUSE_S = 5.0


@dataclass(frozen=True, eq=False)
class _QueuedResult:
    result: WindowResult
    due_s: float  # monotonic


class WriteQueue:
    """Hands results to `store` from a thread of its own, oldest first, until it takes them without raising."""

    def __init__(
        self, store: Callable[[Sequence[WindowResult]], None], on_stored: Callable[[float], None]
    ) -> None:
        self._store = store
        self._on_stored = on_stored  # takes the seconds from due to stored
        self._queued: dict[int, _QueuedResult] = {}
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._deliver, name="write_queue", daemon=True)
        self._thread.start()

    def put(self, results: Iterable[WindowResult], due_s: float) -> None:
        """Queue results. A newer one for the same window replaces one that still waits."""
        with self._changed:
            self._queued |= {
                round(result.start.timestamp()): _QueuedResult(result, due_s) for result in results
            }
            self._changed.notify()

    def waiting(self) -> set[int]:
        """The starts of the windows that are not stored yet."""
        with self._changed:
            return set(self._queued)

    @property
    def full(self) -> bool:
        return len(self._queued) >= _MAX_WAITING

    def close(self, timeout_s: float) -> None:
        """Store what can be stored in that time, giving up at the first failure."""
        with self._changed:
            self._closing.set()
            self._changed.notify()
        self._thread.join(timeout_s)

    def _deliver(self) -> None:
        pause_s = 0.1
        while batch := self._next_batch():
            try:
                self._store([queued.result for queued in batch.values()])
            except Exception:  # `store` has reported it; nothing may end this thread while results wait
                if self._closing.wait(pause_s):
                    return
                pause_s = min(2 * pause_s, _MAX_PAUSE_S)
                continue
            pause_s = 0.1
            for queued in batch.values():
                self._on_stored(time.monotonic() - queued.due_s)
            with self._changed:
                self._queued = {start: p for start, p in self._queued.items() if batch.get(start) is not p}

    def _next_batch(self) -> dict[int, _QueuedResult]:
        with self._changed:
            self._changed.wait_for(lambda: self._queued or self._closing.is_set())
            return {start: self._queued[start] for start in sorted(self._queued)[:_BATCH]}
