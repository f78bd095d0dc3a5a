"""What thousands of channels at 100 Hz cost the daemon on one core: in real time, and then an hour behind."""

import argparse
import math
import os
import tempfile
import time
from collections import namedtuple
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import obspy
import psutil

from benchmarks.measure import peak_mb, table
from monitor.catalog.db.connection import Database
from monitor.simulate import make_scene, write_scene
from monitor.waveforms.replay.playlist import read_records
from monitor.waveforms.replay.server import ReplayServer
from monitor.waveforms.replay.session import ReplayClock
from tests.daemons import DaemonProcess, get, samples, write_config
from tests.database import run

MARGIN_CHANNELS = 500
STEP_S, FIRST_DUE_S = 150, 340  # the default preset's, and a little beyond a window and its margin


TOTALS = ("store_delay_seconds_sum", "store_delay_seconds_count", "reruns_total")
Mark = namedtuple("Mark", "count wall_s cpu_s delay_s n_delays reruns")


class Copies(Sequence):
    """Each record once for each of some networks."""

    def __init__(self, records, codes):
        self._records, self._codes = records, [code.encode() for code in codes]

    def __len__(self):
        return len(self._records) * len(self._codes)

    def __getitem__(self, at):
        if isinstance(at, slice):
            return [self[number] for number in range(len(self))[at]]
        record = self._records[at // len(self._codes)]
        return record[:18] + self._codes[at % len(self._codes)] + record[20:]


class LeapingClock(ReplayClock):
    """Real time, but for the leaps that are added to `ahead_s`."""

    ahead_s = 0.0

    def played_s(self):
        return super().played_s() + self.ahead_s


def margins(folder, channels, components, hours):
    """The records and inventory of one simulated margin, repeated at other longitudes."""
    scene = make_scene(
        "benchmark", hours=hours, stations=math.ceil(MARGIN_CHANNELS / len(components)), seed=1000
    )
    if not (folder / "stations.xml").exists():
        write_scene(folder, scene, components=components)
    codes = [f"{number:02}" for number in range(math.ceil(channels / MARGIN_CHANNELS))]
    inventory = obspy.read_inventory(folder / "stations.xml")
    inventory.networks = [inventory[0].copy() for _ in codes]
    for number, network in enumerate(inventory):
        network.code = codes[number]
        for place in (place for station in network for place in (station, *station)):
            place.longitude = (place.longitude + 180 + 15 * number) % 360 - 180
    inventory.write(folder / "margins.xml", "STATIONXML")
    return Copies(read_records(folder / "waveforms"), codes), folder / "margins.xml"


class Watch:
    """Follows the daemon in the database, and scrapes it as often as Prometheus does."""

    def __init__(self, daemon, database):
        self._daemon, self._database, self._scraped_s = daemon, database, 0.0

    def stored(self):
        assert self._daemon.process.poll() is None, self._daemon.log
        if time.monotonic() - self._scraped_s > 15:
            self._scraped_s = time.monotonic()
            get(f"{self._daemon.address}/metrics")
        return run(self._database, "SELECT count(DISTINCT window_start) FROM tremor_data.windows")[0][0]

    def until_stored(self, windows):
        """Wall time, processor time and metrics, once as many windows are stored as that function asks for."""
        while (count := self.stored()) < windows():
            time.sleep(1)
        wall_s, cpu_s = time.monotonic(), sum(psutil.Process(self._daemon.process.pid).cpu_times()[:2])
        value = {s.name: s.value for s in samples(self._daemon.address, "tremor_window_")}
        return Mark(count, wall_s, cpu_s, *(value[f"tremor_window_{name}"] for name in TOTALS))


def main(folder, channels, components, windows, backlog_s):
    records, inventory = margins(folder, channels, components, (windows * STEP_S + backlog_s + 1200) / 3600)
    server, clock = ReplayServer(records=records), LeapingClock(1)
    server._clock, clock.ahead_s = clock, FIRST_DUE_S
    with (
        server,
        tempfile.TemporaryDirectory() as scratch,
        Database.open(None, scratch, create=True) as database,
    ):
        settings = {
            "live": {"tick_s": 0.5, "max_wait_s": 30},
            "envelope": {"components": "vertical" if components == "Z" else "three"},
        }
        config = write_config(Path(scratch), inventory, server.port, database.url, **settings)
        config.write_text(config.read_text().replace("timeout_s = 3", "timeout_s = 30"))
        with DaemonProcess(config) as daemon:
            for thread in psutil.Process(daemon.process.pid).threads():
                os.sched_setaffinity(thread.id, {max(os.sched_getaffinity(0))})
            watch = Watch(daemon, database)
            marks = [watch.until_stored(lambda: 1)]
            while len(marks) <= windows:
                marks.append(watch.until_stored(lambda: marks[-1].count + 1))
            first, last, live_mb = marks[0], marks[-1], peak_mb(daemon.process.pid)
            clock.ahead_s += backlog_s
            level = watch.until_stored(
                lambda: last.count + (backlog_s + time.monotonic() - last.wall_s) // STEP_S
            )
            backlog_mb = peak_mb(daemon.process.pid)
    delays_s = [(b.delay_s - a.delay_s) / (b.n_delays - a.n_delays) for a, b in pairwise(marks)]
    share = (last.cpu_s - first.cpu_s) / (last.wall_s - first.wall_s)
    table(
        [f"{len(server.channel_ids):,} channels at 100 Hz, components {components}", "Measured"],
        ["share of a core", f"{share:.2f}"],
        ["peak memory", f"{live_mb:.0f} MB"],
        ["from due to stored, each window", ", ".join(f"{delay_s:.1f} s" for delay_s in delays_s)],
        [
            f"making up {backlog_s / 60:g} minutes",
            f"{level.wall_s - last.wall_s:.0f} s, with {level.cpu_s - last.cpu_s:.0f} s of processor",
        ],
        [
            "windows run again, in real time and then",
            f"{last.reruns - first.reruns:g}, {level.reruns - last.reruns:g}",
        ],
        ["peak memory by then", f"{backlog_mb:.0f} MB"],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=5000)
    parser.add_argument(
        "--components", choices=["ZNE", "Z"], default="ZNE", help="of each station; all are used"
    )
    parser.add_argument("--windows", type=int, default=2, help="in real time")
    parser.add_argument("--backlog-s", type=int, default=3600)
    parser.add_argument("--folder", type=Path, help="keeps the simulation for a run with the same options")
    with tempfile.TemporaryDirectory() as simulation:
        options = parser.parse_args()
        main(**vars(options) | {"folder": options.folder or Path(simulation)})
