"""Prints `monitor/cli/kernels.txt`: the kernels that Python calls as it locates in raw waveforms, and their types."""

import os
import sys
import tempfile

from numba.core.dispatcher import Dispatcher

import monitor
from monitor.simulate import make_scene, write_scene


def main():
    called, original = {}, Dispatcher._compile_for_args

    def noting(kernel, *arguments):  # numba comes here once for each kernel and types that Python calls
        types = ", ".join(repr(kernel.typeof_pyval(argument)) for argument in arguments)
        called[f"{kernel.py_func.__module__} {kernel.py_func.__name__} ({types},)"] = None
        return original(kernel, *arguments)

    with tempfile.TemporaryDirectory() as folder:
        written = write_scene(folder, make_scene("benchmark", hours=2, stations=12, seed=1), rate_hz=50)
        # Compile them all and forget them, or one that another kernel has compiled would go unnoticed.
        monitor.locate(written.waveforms, written.inventory)
        for name, module in list(sys.modules.items()):
            for kernel in vars(module).values() if name.startswith("monitor.") else ():
                if isinstance(kernel, Dispatcher):
                    kernel._reset_overloads()
        os.environ["TREMOR_CACHE_DIR"] = folder  # so that travel times are made, as on a first run
        Dispatcher._compile_for_args = noting
        monitor.locate(written.waveforms, written.inventory)
    print(*sorted(called), sep="\n")


if __name__ == "__main__":
    main()
