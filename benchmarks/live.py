"""What 500 channels at 100 Hz cost the daemon, fed over a socket at a multiple of real time."""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.measure import table
from monitor.catalog.db.connection import Database
from monitor.simulate import make_scene, write_scene
from tests.daemons import DaemonProcess, samples, write_config
from tests.support import TREMOR, free_port, wait_for


def main(folder, speed, windows):
    written = write_scene(folder, make_scene("benchmark", hours=(windows + 4) / 24, stations=500, seed=1000))
    port = free_port()
    replay = subprocess.Popen(
        [*TREMOR, "replay", written.waveforms, "--port", str(port), "--speed", str(speed)]
    )
    with Database.open(None, folder, create=True) as database:
        config = write_config(
            folder, written.inventory, port, database.url, live={"tick_s": 0.5, "max_wait_s": 30}
        )
        config.write_text(config.read_text().replace("timeout_s = 3", "timeout_s = 30"))
        try:
            with DaemonProcess(config) as daemon:
                process, marks, peak_mb = psutil.Process(daemon.process.pid), [], 0
                while len(marks) <= windows:
                    time.sleep(5 / speed)  # as often as Prometheus scrapes, and three times more
                    peak_mb = max(peak_mb, process.memory_info().rss / 2**20)
                    if daemon.metric("tremor_window_store_delay_seconds_count") > len(marks):
                        marks.append((time.monotonic(), sum(process.cpu_times()[:2])))
                wait_for(lambda: not daemon.metric("tremor_windows_waiting"), "the last window")
                series = samples(daemon.address)
        finally:
            replay.terminate()
    value = {s.name: s.value for s in series}
    buckets = (s for s in series if s.name == "tremor_window_store_delay_seconds_bucket")
    count = value["tremor_window_store_delay_seconds_count"]
    bound = next(s.labels["le"] for s in buckets if s.value == count)
    share = (marks[-1][1] - marks[0][1]) / (windows * 150)
    mean_s = value["tremor_window_store_delay_seconds_sum"] / count
    table(
        [f"500 channels at 100 Hz, {speed:g} times real time", "Measured", "Target"],
        ["share of a core, for each second of data", f"{share:.3f}", "under 0.5"],
        ["peak memory", f"{peak_mb:.0f} MB", "under 1 GB"],
        [
            "from due to stored, after the tick that sees it",
            f"{mean_s:.2f} s, all under {bound} s",
            "within 5 s",
        ],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", type=float, default=1)
    parser.add_argument("--windows", type=int, default=3)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), **vars(parser.parse_args()))
