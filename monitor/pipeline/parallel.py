"""Running independent tasks here, on this machine's cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import lru_cache
from itertools import chain, islice
from typing import Any, TypeVar

from monitor.base.errors import InputError

log = logging.getLogger(__name__)
Task = TypeVar("Task")
Result = TypeVar("Result")
_AHEAD = 2  # tasks in flight for each worker: enough to keep it busy, few enough for flat memory
_MAX_CRASHES = 3  # in a row, with no task finished between them


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[Result]:
    """The result of each task, in the order they finish. A task whose worker dies is run again.

    `function` is pickled, and unpickled once in each worker, so it may hold caches.
    """
    for batch in run_batches(function, tasks, workers, scheduler):
        yield from batch


def run_batches(
    function: Callable[[Task], Result], tasks: Iterable[Task], workers: int | None, scheduler: str | None
) -> Iterator[list[Result]]:
    """The same, with all the results together that have finished since the caller last asked."""
    if scheduler:
        from monitor.pipeline.cluster import on_cluster

        yield from on_cluster(pickle.dumps(function), iter(tasks), scheduler, _AHEAD)
        return
    pending = iter(tasks)
    first = list(islice(pending, workers or available_cores()))
    if len(first) > 1:
        yield from _on_cores(pickle.dumps(function), chain(first, pending), len(first))
    else:
        yield from ([function(task)] for task in chain(first, pending))


@lru_cache(maxsize=1)
def _unpickled(function: bytes) -> Callable[[Any], Any]:
    return pickle.loads(function)


def _call(function: bytes, task: Any) -> Any:
    return _unpickled(function)(task)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _on_cores(function: bytes, tasks: Iterator[Any], workers: int) -> Iterator[Any]:
    crashes = 0
    while crashes < _MAX_CRASHES:
        if crashes:
            log.warning("a worker process was killed; the tasks that were under way are run again")
        # Forking saves each worker its imports, but is safe only while this process has one thread.
        method = "fork" if sys.platform == "linux" and threading.active_count() == 1 else "spawn"
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context(method), initializer=_follow_parent)
        running: dict[Future[Any], Any] = {}
        fresh: list[Any] = []
        results: list[Any] = []
        try:
            while (fresh := list(islice(tasks, _AHEAD * workers - len(running)))) or running or results:
                while fresh:
                    future = pool.submit(_call, function, fresh[0])
                    running[future] = fresh.pop(0)
                if results:  # only now, so that the workers go on while the caller is busy
                    yield results
                results = []
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    results.append(future.result())
                    del running[future]
                    crashes = 0
            return
        except BrokenProcessPool:
            crashes += 1
            tasks = chain(list(running.values()), fresh, tasks)
            if results:
                yield results
        finally:
            pool.shutdown(cancel_futures=True)
    raise InputError("worker processes keep being killed, perhaps for want of memory; try fewer --workers")
