"""A limit on the connections to one service, shared by threads, processes and the workers of a Dask cluster."""

import fcntl
import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from monitor.base.cache import cache_dir

_POLL_S = 0.05


def connection_slot(address: str, limit: int) -> AbstractContextManager[object]:
    """Waits until fewer than `limit` others hold a slot for the address. A holder that dies frees its own."""
    name = f"tremor-{hashlib.sha256(address.encode()).hexdigest()[:16]}"
    if get_worker := getattr(sys.modules.get("distributed"), "get_worker", None):
        with suppress(ValueError):  # Dask is loaded, but this is no worker
            return _cluster_semaphore(f"{name}-{limit}", limit, get_worker().id)
    return _locked_file(name, limit)


@lru_cache(maxsize=64)
def _cluster_semaphore(name: str, limit: int, worker_id: str) -> Any:
    """One for each worker, as each keeps a timer that renews its leases."""
    return sys.modules["distributed"].Semaphore(limit, name)


@contextmanager
def _locked_file(name: str, limit: int) -> Iterator[None]:
    """A slot is a lock on one of `limit` files, which all of this user's commands share."""
    folder = cache_dir() / "connections"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        folder, name = Path(tempfile.gettempdir()), f"{name}-user{os.getuid()}"
    while True:
        for number in range(limit):
            lock = os.open(folder / f"{name}-{number}.lock", os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
            try:
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    continue
                yield
                return
            finally:
                fcntl.flock(lock, fcntl.LOCK_UN)  # closing is not enough if another thread has forked
                os.close(lock)
        time.sleep(_POLL_S)
