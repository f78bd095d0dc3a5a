"""Timing commands, and printing Markdown tables."""

import os
import re
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from tests.support import TREMOR


@dataclass(frozen=True)
class Cost:
    wall_s: float
    peak_mb: float  # of the largest single process
    output: str


def peak_mb(pid):
    """The kernel's own high-water mark; that which `wait4` gives includes this process's, through the fork."""
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) / 1024 if found else 0


def _watch_memory(process, peaks_mb):
    while process.returncode is None:
        with suppress(OSError, psutil.Error):
            parent = psutil.Process(process.pid)
            peaks_mb += (peak_mb(each.pid) for each in (parent, *parent.children()))
        time.sleep(1)


def run(command, *, one_core=False):
    """Run a command to its end; with `one_core`, pinned to a single core."""
    pin = (lambda: os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})) if one_core else None
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began_s = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=errors, preexec_fn=pin)
        peaks_mb = [0]
        threading.Thread(target=_watch_memory, args=(process, peaks_mb), daemon=True).start()
        process.wait()
        wall_s = time.perf_counter() - began_s
        output.seek(0), errors.seek(0)
        if process.returncode:
            raise SystemExit(f"{command} failed:\n{errors.read()}")
        return Cost(wall_s, max(peaks_mb), output.read())


def tremor(*arguments, one_core=False, repeats=1):
    """The quickest of some runs of the `tremor` command."""
    return min(
        (run([*TREMOR, *arguments], one_core=one_core) for _ in range(repeats)), key=lambda c: c.wall_s
    )


def best_s(function, repeats=3):
    """The quickest of some calls."""
    times_s = []
    for _ in range(repeats):
        began_s = time.perf_counter()
        function()
        times_s.append(time.perf_counter() - began_s)
    return min(times_s)


def in_turns(*functions, rounds):
    """The quickest call of each, when they take turns: a machine's speed wanders, and should do so for all alike."""
    return list(
        map(min, zip(*([best_s(function, 1) for function in functions] for _ in range(rounds)), strict=True))
    )


def table(*lines):
    """Print rows of cells, the first being the heading."""
    for cells in (lines[0], ["---"] * len(lines[0]), *lines[1:]):
        print("|", " | ".join(map(str, cells)), "|")
    print(flush=True)
