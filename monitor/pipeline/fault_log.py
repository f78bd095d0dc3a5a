"""One log line for each flaw of each channel, however often it recurs."""

import logging
import threading
from collections.abc import Callable

from monitor.base.text import printable
from monitor.waveforms.faults import Fault

log = logging.getLogger(__name__)
_REMEMBERED = 20_000

Report = tuple[Fault, str, str]


class FaultLog:
    """An `OnFault` that counts every report and logs the first of each kind and subject. Thread-safe."""

    def __init__(self, count: Callable[[Fault], None] = lambda kind: None) -> None:
        self._count = count
        self._seen: set[tuple[Fault, str]] = set()
        self._lock = threading.Lock()

    def __call__(self, kind: Fault, subject: str, detail: str) -> None:
        self._count(kind)
        with self._lock:
            if (kind, subject) in self._seen or len(self._seen) >= _REMEMBERED:
                return
            self._seen.add((kind, subject))
        log.warning("%s: %s", printable(subject), printable(detail))

    def forget(self, subject: str | None = None) -> None:
        """Let the flaws of one subject, or of all, be logged anew."""
        with self._lock:
            self._seen = {seen for seen in self._seen if subject not in (None, seen[1])}
