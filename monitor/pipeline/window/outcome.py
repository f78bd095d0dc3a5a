"""Counting windows by outcome."""

from collections import Counter
from collections.abc import Iterable
from typing import get_args

from monitor.catalog.results import WindowResult, WindowStatus


def outcome(result: WindowResult) -> WindowStatus:
    """One word for a window: a failure anywhere, else the best that any subnetwork made of it."""
    statuses = {part.status for part in result.subnetworks}
    return next(status for status in ("failed", *get_args(WindowStatus)) if status in statuses)


class OutcomeCounts:
    """Prints as `48 windows: 30 located, 18 quiet`."""

    def __init__(self) -> None:
        self.counts: Counter[WindowStatus] = Counter()

    def add(self, results: Iterable[WindowResult]) -> None:
        self.counts.update(map(outcome, results))

    def __str__(self) -> str:
        parts = ", ".join(
            f"{self.counts[status]} {status}" for status in get_args(WindowStatus) if self.counts[status]
        )
        total = self.counts.total()
        return f"{total} window{'s' * (total != 1)}" + (f": {parts}" if parts else "")
