"""Compiling numerical kernels, with a cache on disk that can never hold old code.

numba's own cache looks only at the file that defines a kernel. The machine code also holds the kernels and
constants that come from other files, so here it is keyed on every source that the file imports.
"""

import fcntl
import hashlib
import logging
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from monitor.base.cache import cache_dir

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent.parent
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
}  # none is called from C
_IMPORT = re.compile(rb"^from monitor\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)


def kernel(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` with a cache that is safe across upgrades and read-only installs. Dividing by 0 raises nothing."""

    def compiled(function: Function) -> Function:
        dispatcher = numba.njit(**_OPTIONS | options)(function)
        if dispatcher is not function and _cache_folder():  # NUMBA_DISABLE_JIT hands the function back
            dispatcher._cache = _KernelCache(function)
        return dispatcher

    return compiled


def helper(function: Function) -> Function:
    """For a function that only kernels call: it is compiled as a part of them, and is otherwise plain Python."""
    return register_jitable(error_model="numpy", forceinline=True)(function)


def compiled_mark(modules: Iterable[str]) -> Path | None:
    """A file whose presence can say that these modules' kernels are cached. None if nothing can be cached."""
    folder = _cache_folder()
    if folder is None or numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return None
    sources = (_PACKAGE.parent.joinpath(*name.split(".")).with_suffix(".py") for name in sorted(modules))
    processor = (
        cpu_target.target_context.codegen().magic_tuple()
    )  # a cache that moves to another is of no use
    key = b"".join(map(_sources_digest, sources)) + f"{numba.__version__} {sys.version} {processor}".encode()
    return folder / f"compiled-{hashlib.sha256(key).hexdigest()[:16]}"


@cache
def _cache_folder() -> Path | None:
    """The first that can be written: `NUMBA_CACHE_DIR`, the package's own, the user's cache folder."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    for parent in (*([Path(chosen)] if chosen else []), _PACKAGE / "__pycache__", cache_dir()):
        with suppress(OSError):
            (parent / "kernels").mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=parent / "kernels").close()
            return parent / "kernels"
    logging.getLogger(__name__).warning(
        "%s cannot be written, so every start compiles the kernels again; set TREMOR_CACHE_DIR", cache_dir()
    )
    return None


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A source's digest, and the package's sources that it imports at its top level."""
    source, imported = path.read_bytes(), []
    for module, names in _IMPORT.findall(source):
        place = _PACKAGE.joinpath(*module.decode().split("."))
        imported += [place] if not place.is_dir() else [place / n for n in re.findall(r"\w+", names.decode())]
    files = (place.with_suffix(".py") for place in imported)
    return hashlib.sha256(source).digest(), [file for file in files if file.is_file()]


@cache
def _sources_digest(path: Path) -> bytes:
    """One digest of a source and of all that it imports from the package, directly or not."""
    digests, waiting = {}, [path]
    while waiting:
        if (source := waiting.pop()) not in digests:
            digests[source], imported = _read(source)
            waiting += imported
    return hashlib.sha256(b"".join(sorted(digests.values()))).digest()


class _CacheLocator:
    """Tells numba where a kernel is kept, and from which sources it must have been compiled."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file, self._digest = file, _sources_digest(Path(file))
        self._folder = Path(str(_cache_folder()), function.__module__)

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_CacheLocator":
        return cls(function, file)

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> bytes:
        return self._digest

    def get_disambiguator(self) -> str:
        """Part of the file names, so that two releases that share a folder never share a file."""
        return self._digest.hex()[:16]


class _KernelCacheImpl(CompileResultCacheImpl):
    _locator_classes = [_CacheLocator]  # noqa: RUF012


class _KernelCache(FunctionCache):
    _impl_class = _KernelCacheImpl

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import all that it can compile, which takes as long as loading every kernel does.
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        # A full disk costs only the compiling, next time. Unlocked, two processes that save one kernel for
        # different types could each take the same file for it.
        with suppress(OSError), Path(str(_cache_folder()), "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            super().save_overload(sig, data)
