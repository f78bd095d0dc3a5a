"""A folder for arrays that are slow to compute and safe to lose."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import platformdirs

from monitor import __version__
from monitor.base.atomic import atomic_write


def cache_dir() -> Path:
    """`TREMOR_CACHE_DIR`, or the user's cache folder."""
    return Path(os.environ.get("TREMOR_CACHE_DIR") or platformdirs.user_cache_dir("tremor-monitor"))


def cached_array(name: str, key: object, compute: Callable[[], np.ndarray]) -> np.ndarray:
    """The array stored under `repr(key)`. A missing, damaged or read-only cache costs only the computing."""
    digest = hashlib.sha256(repr((__version__, key)).encode()).hexdigest()[:32]
    path = cache_dir() / f"{name}-{digest}.npy"
    with suppress(OSError, ValueError, EOFError):
        return np.load(path)
    array = compute()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as draft, draft.open("wb") as file:
            np.save(file, array)
    return array
