"""Which sources a day's refinement rests on. It is fixed by the UTC grid, so order and chunking change nothing."""

from collections.abc import Iterable, Iterator

import numpy as np

from monitor.base.times import DAY_S

HISTORY_DAYS = 14  # in which an episode's front crosses a subnetwork, at 10 km a day
MARGIN_S = 7200  # on each side of the day, in which every source counts
_SAMPLE_S = 3600  # earlier than that, one source a subnetwork stands for each such stretch


def near_span_s(day: int) -> tuple[int, int]:
    """The times between which every source is used. Days are counted from the epoch."""
    return day * DAY_S - MARGIN_S, (day + 1) * DAY_S + MARGIN_S


def history_span_s(day: int) -> tuple[int, int]:
    """The times between which a sample of the sources is used."""
    return (day - HISTORY_DAYS) * DAY_S, near_span_s(day)[0]


def sample_history(accepted: Iterable[tuple[int, float, str, float]]) -> list[int]:
    """Of rows of id, window start, subnetwork and the window's own radius: the ids of each hour's best."""
    best: dict[tuple[float, str], tuple[float, int]] = {}
    for number, start_s, subnetwork, radius_km in accepted:
        key = start_s // _SAMPLE_S, subnetwork
        best[key] = min(best.get(key, (radius_km, number)), (radius_km, number))
    return sorted(number for _, number in best.values())


def days_reached(start_s: float) -> Iterator[int]:
    """The days whose refinement a window can change."""
    yield from range(int((start_s - MARGIN_S) // DAY_S), int(start_s // DAY_S) + HISTORY_DAYS + 1)


def independent_shares(starts_s: np.ndarray, length_s: float) -> np.ndarray:
    """How much each of some windows in time order counts: w = 1 / Σ max(1 − |Δt| / length, 0) over them all."""
    overlaps = np.ones(len(starts_s))
    for apart in range(1, len(starts_s)):
        shared = np.maximum(1 - (starts_s[apart:] - starts_s[:-apart]) / length_s, 0)
        if not shared.any():
            break
        overlaps[apart:] += shared
        overlaps[:-apart] += shared
    return 1 / overlaps
