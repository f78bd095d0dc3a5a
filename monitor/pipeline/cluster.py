"""Running tasks on a Dask cluster whose workers have exactly our code."""

import hashlib
import logging
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

import monitor
from monitor.base.errors import InputError

log = logging.getLogger(__name__)
_CONNECT_TIMEOUT_S = 10
_FIRST_WORKER_WAIT_S = 30  # for a cluster that starts workers once it has tasks
_POLL_S = 1.0
_unpickled = threading.local()


def release() -> str:
    """The version, and a digest of the sources: two checkouts can differ and bear one version."""
    return f"{monitor.__version__} ({_sources_digest()})"


@cache  # as first seen, so that a worker which outlives an upgrade still answers for the code that it loaded
def _sources_digest() -> str:
    package = Path(monitor.__file__).parent
    sources = (path for path in package.rglob("*.py") if "migrations" not in path.relative_to(package).parts)
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(sources)))).hexdigest()[:8]


def call_in_thread(function: bytes, task: bytes) -> Any:
    """Each of a worker's threads has its own copy of the function, whose caches are not made for sharing."""
    if getattr(_unpickled, "source", None) != function:
        _unpickled.function, _unpickled.source = pickle.loads(function), function
    return _unpickled.function(pickle.loads(task))


def on_cluster(function: bytes, tasks: Iterator[Any], scheduler: str, ahead: int) -> Iterator[Any]:
    """Lists of the results that are ready, with `ahead` tasks in flight for each thread of the cluster."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install this package with its `dask` extra") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"--scheduler {scheduler}: no Dask scheduler answers there") from None
    run, watch = _worker_entry(release()), _WorkerWatch(scheduler)
    with client:
        executor = client.get_executor(pure=False)
        running: set[Future[Any]] = set()

        def ask(question: Callable[..., Any], *arguments: Any) -> Any:
            try:
                return question(*arguments)
            except (OSError, RuntimeError) as error:
                raise InputError(f"--scheduler {scheduler} was lost ({error}); run again to resume") from None

        for worker, (theirs, _) in ask(client.run, run).items():
            _require_release(theirs, f"--scheduler {scheduler}: worker {worker}")
        results: list[Any] = []
        while True:
            threads = sum(ask(client.nthreads).values())
            for task in islice(tasks, max(ahead * max(threads, 1) - len(running), 0)):
                running.add(executor.submit(run, function, pickle.dumps(task)))
            if results:
                yield results
            results = []
            if not running:
                return
            watch.note(threads)
            done, running = wait(running, _POLL_S, FIRST_COMPLETED)
            for future in done:
                try:
                    theirs, result = future.result()
                except (distributed.KilledWorker, distributed.CancelledError, CancelledError) as error:
                    raise InputError(
                        f"--scheduler {scheduler}: the cluster lost a task ({error}); run again to resume"
                    ) from None
                _require_release(theirs, f"--scheduler {scheduler}: a worker that has joined")
                results.append(result)


def _worker_entry(ours: str) -> Callable[..., tuple[str | None, Any]]:
    """What a worker runs. Dask sends a nested function whole, so it works whatever is installed there."""

    def tremor_task(*work: bytes) -> tuple[str | None, Any]:
        try:
            from monitor.pipeline import cluster
        except ImportError:
            import sys

            version = getattr(sys.modules.get("monitor"), "__version__", None)
            return version and f"{version} (other sources)", None
        theirs = cluster.release()
        return theirs, cluster.call_in_thread(*work) if work and theirs == ours else None

    return tremor_task


def _require_release(theirs: str | None, worker: str) -> None:
    if theirs != release():
        has = f"has tremor-monitor version {theirs}" if theirs else "has no tremor-monitor"
        raise InputError(f"{worker} {has}, and this is {release()}; install the same there and restart it")


class _WorkerWatch:
    """Says when a cluster has no workers. One that never had any is given up; one that lost them is waited for."""

    def __init__(self, scheduler: str) -> None:
        self._scheduler, self._had_workers = scheduler, True
        self._deadline: float | None = time.monotonic() + _FIRST_WORKER_WAIT_S

    def note(self, threads: int) -> None:
        if threads:
            self._deadline = None
        elif self._had_workers:
            log.warning("the Dask scheduler at %s has no workers; waiting for one", self._scheduler)
        elif self._deadline and time.monotonic() > self._deadline:
            raise InputError(
                f"--scheduler {self._scheduler} has no workers; start some with `dask worker {self._scheduler}`"
            )
        self._had_workers = bool(threads)
