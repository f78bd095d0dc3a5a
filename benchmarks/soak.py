"""Thirty days through the daemon as fast as it reads: memory, threads, files and series must stay flat."""

import argparse
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.measure import table
from benchmarks.records import repeated_as_sds
from monitor.base.times import DAY_S
from monitor.catalog.db.connection import Database
from monitor.simulate import make_scene, write_scene
from monitor.waveforms.replay.playlist import read_records
from monitor.waveforms.replay.server import ReplayServer
from tests.daemons import DaemonProcess, get, samples, write_config
from tests.support import wait_for


class Gate:
    """A replay's clock that is moved by hand."""

    open_s = 0.0

    def played_s(self):
        return self.open_s

    def wait_s(self, due_s):
        return 0.0 if due_s <= self.open_s else 0.01


def main(folder, days):
    written = write_scene(folder, make_scene("benchmark", hours=6, stations=8, seed=1000), rate_hz=20)
    repeated_as_sds(written.waveforms, folder / "sds", 6 * 3600, days)
    server, gate, lines = ReplayServer(records=read_records(folder / "sds")), Gate(), []
    server._clock = gate
    with server, Database.open(None, folder, create=True) as database:
        with DaemonProcess(write_config(folder, written.inventory, server.port, database.url)) as daemon:
            process, began_s = psutil.Process(daemon.process.pid), time.monotonic()
            for day in range(1, days + 1):
                gate.open_s, windows = day * DAY_S, day * 576 - 3
                wait_for(lambda n=windows: daemon.metric("tremor_windows_total") >= n, f"day {day}", 600)
                wait_for(lambda: not daemon.metric("tremor_windows_waiting"), "the database")
                time.sleep(2.5)  # the buffer rolls on when the tick that ran the last windows ends
                assert [get(daemon.address + path)[0] for path in ("/", "/status", "/api/v1/tremor")] == [
                    200
                ] * 3
                figures = process.memory_info().rss >> 20, process.num_threads(), process.num_fds()
                lines.append(
                    [
                        day,
                        *figures,
                        len(samples(daemon.address)),
                        round(daemon.metric("tremor_buffer_bytes") / 1e6),
                    ]
                )
    shown = [line for line in lines if line[0] in (1, 2, days) or line[0] % 5 == 0]
    highest = ["highest after day 1", *map(max, list(zip(*lines[1:], strict=True))[1:])]
    table(["Day", "Memory, MB", "Threads", "Open files", "Metric series", "Buffer, MB"], *shown, highest)
    print(f"{days} days in {time.monotonic() - began_s:.0f} s.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), **vars(parser.parse_args()))
