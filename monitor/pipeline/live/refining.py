"""The daemon's job of refining the days whose windows have changed."""

import threading
import time

from monitor.base.times import DAY_S, to_datetime
from monitor.pipeline.live.metrics import Metrics
from monitor.pipeline.live.store import MonitoredWriter
from monitor.pipeline.refining import RefiningPass

_REST = 10.0  # times as long as it worked, so that it takes a tenth of a core at most
_TURN_S = 10.0  # after which it begins no further day in one run
_CLOCKS_SHOWN_S = DAY_S  # only tremor shows a clock, so without any the metric would outlast the repair


class LiveRefining:
    """Its failures are `DatabaseError`s."""

    def __init__(self, refining: RefiningPass, store: MonitoredWriter, metrics: Metrics) -> None:
        self._refining, self._store, self._metrics = refining, store, metrics
        self._refinements = store.writer.refinements
        self._running = threading.Lock()
        self._rested_s = 0.0

    def when_rested(self) -> None:
        if time.monotonic() >= self._rested_s:
            self.run()

    def run(self) -> None:
        """Refine what is due, the newest day first, and show the clocks that are wrong."""
        with self._running, self._store.count_errors():
            began_s = time.monotonic()
            for _ in self._refining.stored(self._refinements, newest_first=True):
                self._store.note_change()
                if time.monotonic() - began_s > _TURN_S:
                    break
            if (stored_s := self._store.stored_s) is not None:
                offsets_s = self._refinements.clock_offsets_s(to_datetime(stored_s - _CLOCKS_SHOWN_S))
                self._metrics.show_clocks(offsets_s)
            self._rested_s = time.monotonic() + _REST * (time.monotonic() - began_s)
