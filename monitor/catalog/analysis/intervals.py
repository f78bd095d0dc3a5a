"""Time covered by windows, with overlaps counted once. A span is a row of start and end in epoch seconds."""

from collections.abc import Iterable

import numpy as np

from monitor.base.times import DAY_S


def merged(spans: np.ndarray) -> np.ndarray:
    """The same time as spans that are in order and do not touch."""
    if not len(spans):
        return spans
    starts, ends = spans[np.argsort(spans[:, 0], kind="stable")].T
    reached = np.maximum.accumulate(ends)
    breaks = starts[1:] > reached[:-1]
    return np.column_stack([starts[np.append(True, breaks)], reached[np.append(breaks, True)]])


def seconds_by_day(spans: np.ndarray, first_day: int, last_day: int) -> np.ndarray:
    """The seconds covered in each UTC day, counted from the epoch. A span is split at midnight."""
    starts, ends = merged(spans).T
    midnights = np.arange(first_day, last_day + 2) * float(DAY_S)
    begun = np.searchsorted(starts, midnights)
    overhang = np.maximum(np.append(-np.inf, ends)[begun] - midnights, 0)
    return np.diff(np.append(0, np.cumsum(ends - starts))[begun] - overhang).round(3)


def day_runs(days: Iterable[int], longest: int = 32) -> list[tuple[int, int]]:
    """The first and last of each run of consecutive days. Long runs are cut, which bounds memory."""
    runs: list[tuple[int, int]] = []
    for day in sorted(set(days)):
        if runs and day == runs[-1][1] + 1 and day - runs[-1][0] < longest:
            runs[-1] = (runs[-1][0], day)
        else:
            runs.append((day, day))
    return runs
