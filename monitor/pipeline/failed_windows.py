"""A window that cannot be made, or cannot be stored, is recorded as failed, and the others go on.

Only an outage is tried again. Any other fault would come back each time, and hold up every later window.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from monitor.base.times import iso, to_datetime
from monitor.catalog.errors import DatabaseUnavailable
from monitor.catalog.results import SubnetworkResult, WindowResult
from monitor.pipeline.window.subnetworks import WHOLE

log = logging.getLogger(__name__)
_UNRECORDED = 3  # so many windows of which not even the failure can be stored: the fault is the database's

Store = Callable[[Sequence[WindowResult]], int]


def process_or_fail(
    process: Callable[[range], list[WindowResult]],
    starts: range,
    length_s: float,
    passed_on: tuple[type[Exception], ...],
) -> list[WindowResult]:
    """A result for each start, `failed` where `process` raises anything but one of `passed_on`."""
    try:
        return process(starts)
    except passed_on:
        raise
    except Exception:
        if len(starts) == 1:
            log.exception("the window at %s is recorded as failed", iso(starts[0]))
            return [WindowResult(to_datetime(starts[0]), length_s, (SubnetworkResult(WHOLE, "failed", ()),))]
    halves = starts[: len(starts) // 2], starts[len(starts) // 2 :]
    return [result for half in halves for result in process_or_fail(process, half, length_s, passed_on)]


def as_failed(result: WindowResult) -> WindowResult:
    """The window with its stations' states, and no number that the database could refuse."""
    parts = (
        SubnetworkResult(
            part.subnetwork,
            "failed",
            tuple(s if 0 <= s.coverage <= 1 else replace(s, coverage=0.0) for s in part.stations),
        )
        for part in result.subnetworks
    )
    return WindowResult(result.start, result.length_s, tuple(parts))


def store_or_fail(
    store: Store, results: Sequence[WindowResult], fail: Callable[[Any], WindowResult] = as_failed
) -> tuple[int, set[datetime]]:
    """Store results, as failed where the database refuses them. Returns how many were written, and the starts
    of the refused.

    It raises in an outage, and if the database takes nothing at all, so that the results can wait for it.
    """
    if not isinstance(outcome := _attempt(store, results), Exception):
        return outcome, set()
    written = 0
    taken: list[WindowResult] = []  # the last that the database took
    refused: list[WindowResult] = []
    unrecorded: list[WindowResult] = []
    for result in results:
        if isinstance(outcome := _attempt(store, [result]), Exception):
            if isinstance(outcome := _attempt(store, [fail(result)]), Exception):
                unrecorded.append(result)
                if len(unrecorded) == min(_UNRECORDED, len(results)):
                    raise outcome
                continue
            refused.append(result)
            result = fail(result)
        written, taken = written + outcome, [result]
    # Once more, now that the database is known to work: it may have been mended in between.
    failed = set()
    for number, result in enumerate([*refused, *unrecorded]):
        if not isinstance(outcome := _attempt(store, [result]), Exception):
            taken = [result]
        else:
            store(taken)  # raises if it has begun to refuse everything, which is no fault of this window
            fate = "is recorded as failed" if number < len(refused) else "leaves no record"
            log.error("the window at %s %s, as its result was refused: %s", iso(result.start), fate, outcome)
            failed.add(result.start)
    return written, failed


def _attempt(store: Store, results: Sequence[WindowResult]) -> int | Exception:
    try:
        return store(results)
    except DatabaseUnavailable:
        raise
    except Exception as error:
        return error
