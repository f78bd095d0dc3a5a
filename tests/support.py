"""Running the `tremor` command as a user does."""

import contextlib
import csv
import io
import socket
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parent.parent
TREMOR = [sys.executable, "-m", "monitor"]


def tremor(*arguments, code=0, **options):
    """Run the command in a process of its own, and check its exit code."""
    done = subprocess.run(
        [*TREMOR, *map(str, arguments)], capture_output=True, text=True, timeout=400, check=False, **options
    )
    assert done.returncode == code, done.stderr
    return done


def rows(*arguments, **options):
    """The command's CSV output, a dict a row."""
    return list(csv.DictReader(io.StringIO(tremor(*arguments, "--format", "csv", **options).stdout)))


def rows_in_process(*arguments):
    """The same without the second that a new process takes."""
    from monitor.cli.app import run

    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), write_through=True)) as output:
        assert run([*map(str, arguments), "--format", "csv"]) == 0
    return list(csv.DictReader(io.StringIO(output.buffer.getvalue().decode())))


def refusal(*arguments, **options):
    """The one line with which the command refuses a mistake."""
    lines = tremor(*arguments, code=2, **options).stderr.strip().splitlines()
    assert len(lines) == 1, lines
    return lines[0]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, what, timeout_s=90):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return value
