"""Running independent tasks here, on this machine's cores, or on a Dask cluster."""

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

Task = TypeVar("Task")
Result = TypeVar("Result")
_AHEAD = 2  # tasks in flight for each worker: enough to keep it busy, few enough for flat memory
_MAX_CRASHES = 3
_CONNECT_TIMEOUT_S = 10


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
    if scheduler:
        yield from _on_cluster(pickle.dumps(function), iter(tasks), scheduler)
        return
    pending = iter(tasks)
    first = list(islice(pending, workers or available_cores()))
    if len(first) > 1:
        yield from _on_cores(pickle.dumps(function), chain(first, pending), len(first))
    else:
        yield from map(function, chain(first, pending))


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
    for _ in range(_MAX_CRASHES):
        # Forking saves each worker its imports, but is safe only while this process has one thread.
        method = "fork" if sys.platform == "linux" and threading.active_count() == 1 else "spawn"
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context(method), initializer=_follow_parent)
        running: dict[Future[Any], Any] = {}
        fresh: list[Any] = []
        try:
            while (fresh := list(islice(tasks, _AHEAD * workers - len(running)))) or running:
                while fresh:
                    future = pool.submit(_call, function, fresh[0])
                    running[future] = fresh.pop(0)
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    result = future.result()
                    del running[future]
                    yield result
            return
        except BrokenProcessPool:
            tasks = chain(list(running.values()), fresh, tasks)
        finally:
            pool.shutdown(cancel_futures=True)
    raise InputError("worker processes keep being killed, perhaps for want of memory; try fewer --workers")


def _on_cluster(function: bytes, tasks: Iterator[Any], scheduler: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install this package with its `dask` extra") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"--scheduler {scheduler}: no Dask scheduler answers there") from None
    with client:
        running = distributed.as_completed(loop=client.loop)
        while True:
            room = _AHEAD * max(sum(client.nthreads().values()), 1) - running.count()
            running.update(
                [client.submit(_call, function, task, pure=False) for task in islice(tasks, max(room, 0))]
            )
            if running.is_empty():
                return
            try:
                yield next(running).result()
            except (distributed.KilledWorker, distributed.CancelledError) as error:
                raise InputError(
                    f"--scheduler {scheduler}: the cluster lost a task ({error}); run again to resume"
                ) from None
