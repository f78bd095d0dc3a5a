"""The first run's compiling, shared among the cores and shown as it goes.

`kernels.txt` lists the kernels that locating in raw waveforms calls, with their types; `make kernels` writes it.
Any other kernel is compiled when it is first called.
"""

import gc
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

from monitor.cli.progress import progress

LIST = Path(__file__).with_name("kernels.txt")
_MOST_WORKERS = 6  # each takes 300 MB, and more would only wait for the longest kernel


def compile_kernels() -> None:
    """Does nothing if that has been done for this release, or if nothing can be cached."""
    from monitor.base.kernels import compiled_mark
    from monitor.pipeline.parallel import available_cores, run_tasks

    listed = [line.split(maxsplit=2) for line in LIST.read_text(encoding="utf-8").splitlines()]
    mark = compiled_mark({module for module, _, _ in listed})
    if mark is None or mark.exists():
        return
    for module, _, _ in listed:
        import_module(module)
    gc.freeze()
    with progress("compiling, on the first run only", len(listed), only_in_terminal=True) as advance:
        for _ in run_tasks(_compile, listed, min(available_cores(), _MOST_WORKERS)):
            advance(1)
    with suppress(OSError):
        mark.touch()


@cache
def _prepare_process() -> None:
    """Most of our loops run too few times to gain from unrolling, which takes a seventh of the compiling."""
    from llvmlite.binding import set_option

    set_option("", "-unroll-runtime=false")
    gc.set_threshold(max(gc.get_threshold()[0], 200_000))  # a worker that was not forked starts without it


def _compile(entry: list[str]) -> None:
    from numba.core.sigutils import normalize_signature

    _prepare_process()
    module, name, types = entry
    # The cache is keyed on the types as they are given, and a call gives them as a tuple.
    getattr(import_module(module), name).compile(normalize_signature(types)[0])
