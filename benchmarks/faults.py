"""The fault harness: a replay under seeded faults must give the catalogue of an undisturbed one."""

import argparse
import os
import random
import signal
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import table
from monitor.catalog.analysis.rows import STATUSES
from monitor.catalog.db.connection import Database
from monitor.catalog.errors import DatabaseError
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.selection import Selection
from monitor.config import load_settings
from monitor.pipeline.batch.backfill import Backfill
from monitor.pipeline.project import Project
from monitor.simulate import make_scene, write_scene
from monitor.waveforms.mseed.record import parse_record
from monitor.waveforms.replay.playlist import pack_records, read_records
from monitor.waveforms.replay.server import ReplayServer
from monitor.waveforms.segments import Segment
from tests.daemons import DaemonProcess, finish, running, write_config
from tests.faulty_link import FaultyLink
from tests.ring_server import HELLO, RingServer
from tests.support import wait_for

KINDS = (
    "sigkill",
    "postgres restart",
    "cut",
    "hang",
    "garbage",
    "failing writes",
    "refused result",
    "wipe",
    "long outage",
)
FORGETTING = ("wipe", "long outage")  # which take two shares of the record
WRAP = "sequence wrap"
# Another network's record, to be the oldest in a ring: ringserver never sends that one.
OTHER = pack_records(Segment("ZZ.OTHER..HHZ", 10**18, 20.0, np.arange(9)))


def contents(database, name, until_s):
    """Everything that a user can read of the windows before a time, but for when and from where it was stored."""
    catalogue = Catalogue(database, name)
    try:
        windows = [
            w | {"stored_at": None, "origin": None}
            for w in catalogue.windows()
            if w["window_start"].timestamp() < until_s
        ]
        rows = list(catalogue.epicentres(Selection(statuses=STATUSES)))
        return windows, rows, catalogue.daily(), catalogue.episodes()
    except DatabaseError:
        return None


class Round:
    """One replay of the record into a catalogue of its own."""

    def __init__(self, folder, database, written, records, seed):
        self.folder, self.database, self.written, self.records = folder, database, written, records
        self.random, self.name, self.sent = random.Random(seed), f"round {seed}", 0

    def run(self, server, kinds, until_s, expected):
        if WRAP in kinds:  # within the first share of the record, before any wipe
            server.first = 2**24 - self.random.randrange(2, 20)
        self.server, kinds = server, [kind for kind in kinds if kind != WRAP]
        self.share = len(self.records) // (len(kinds) + sum(map(kinds.count, FORGETTING)) + 3) // 5
        with server, FaultyLink(server.port, self.random.random()) as self.link:
            self.config = write_config(
                self.folder, self.written.inventory, self.link.port, self.database.url, catalog=self.name
            )
            self.daemon = DaemonProcess(self.config)
            try:
                wait_for(lambda: server.streams, "a connection", 400)
                server.add(OTHER)
                self.flow()
                wait_for(lambda: self.daemon.metric("tremor_last_success_timestamp_seconds"), "a window", 400)
                for kind in kinds:
                    wait_for(lambda: self.daemon.metric("tremor_seedlink_connected"), "a connection", 400)
                    getattr(self, kind.replace(" ", "_"))()
                server.add(self.records[self.sent :])
                wait_for(lambda: self.mended(until_s) == expected, "the same catalogue", 240)
            finally:
                self.daemon.kill()

    def flow(self):
        """Give the server the next share of the record, over a random moment."""
        pause_s = self.random.uniform(0, 0.15)
        for _ in range(5):
            self.server.add(self.records[self.sent : self.sent + self.share])
            self.sent += self.share
            time.sleep(pause_s)

    def mended(self, until_s):
        """The catalogue, once a backfill has run the windows that were recorded as failed, and no others."""
        found = contents(self.database, self.name, until_s)
        for window in found[0] if found else ():
            if window["status"] == "failed":
                settings = load_settings(
                    self.config, overrides={"archive.source": str(self.written.waveforms)}
                )
                start_s = window["window_start"].timestamp()
                list(Backfill(Project(settings), self.database, start_s, start_s + 1).run(1))
        return found

    def refused_result(self):
        refused = self._refused()
        self._sql(
            "ALTER TABLE tremor_data.windows ADD CONSTRAINT refusing CHECK (status = 'failed') NOT VALID"
        )
        self.flow()
        wait_for(lambda: self._refused() > refused, "a result to be refused")
        self._sql("ALTER TABLE tremor_data.windows DROP CONSTRAINT refusing")

    def _refused(self):
        return self.daemon.metric("tremor_failed_windows_total", cause="refused")

    def wipe(self):
        self._while_cut_off(self.server.wipe)

    def long_outage(self):
        self._while_cut_off(lambda: self.server.keep_last(0))

    def _while_cut_off(self, forget):
        """The ring forgets all that the daemon has had, and so its place. Nothing else is gone."""
        self.flow()
        recent = map(parse_record, self.records[self.sent - self.share : self.sent])
        newest = partial(self.daemon.metric, "tremor_station_last_sample_timestamp_seconds")
        for site, end_s in {record.site: record.end_s for record in recent}.items():
            wait_for(
                lambda site=site, end_s=end_s: newest(station=site) >= end_s - 0.001, "all that was sent"
            )
        self.link.refuse()
        wait_for(lambda: not self.daemon.metric("tremor_seedlink_connected"), "the line to be cut")
        forget()
        self.server.add(OTHER)
        self.flow()
        self.link.refuse(False)

    def sigkill(self):
        self.flow()
        self.daemon.kill()
        self.daemon = DaemonProcess(self.config, self.daemon.port)

    def postgres_restart(self):
        pid = int(Path(self.database.address, "data", "postmaster.pid").read_text().split()[0])
        os.kill(pid, self.random.choice([signal.SIGINT, signal.SIGQUIT]))  # a clean stop, or a crash
        self.flow()
        wait_for(self._database_is_back, "PostgreSQL")

    def _database_is_back(self):
        try:
            self.database.ping()  # the harness owns the embedded server, and this starts it again
        except DatabaseError:
            return False
        return True

    def failing_writes(self):
        target = f"ALTER TABLE tremor_data.{self.random.choice(['windows', 'window_stations'])}"
        errors = self.daemon.metric("tremor_database_errors_total")
        self._sql(f"{target} ADD CONSTRAINT failing CHECK (false) NOT VALID")
        self.flow()
        wait_for(lambda: self.daemon.metric("tremor_database_errors_total") > errors, "a write to fail")
        self._sql(f"{target} DROP CONSTRAINT failing")

    def _sql(self, statement):
        with self.database.transaction() as connection:
            connection.exec_driver_sql(statement)

    def _on_the_link(self, fault):
        struck = self.link.struck
        fault()
        self.flow()
        wait_for(lambda: self.link.struck > struck, "the fault to strike")

    def cut(self):
        self._on_the_link(self.link.cut)

    def hang(self):
        self._on_the_link(self.link.hang)

    def garbage(self):
        self._on_the_link(self.link.garble)


def survive(folder, rounds, faults, seed=0):
    """Run rounds of so many faults each; raises unless each ends like the undisturbed run. Returns the counts."""
    scene = make_scene("episode", hours=(1.25 * faults + 3) / 8, stations=10, seed=seed)
    written = write_scene(folder, scene, rate_hz=50)
    records, until_s = read_records(written.waveforms), scene.end_s - 300
    counts, generator = Counter(), random.Random(seed)
    with Database.open(None, folder, create=True) as database:
        with (
            ReplayServer(records=records) as server,
            running(write_config(folder / "calm", written.inventory, server.port, database.url)) as daemon,
        ):
            finish(daemon, records[-1])
        expected = contents(database, "tremor", until_s)
        for number in range(rounds):
            name = list(HELLO)[number % len(HELLO)]
            kinds = [WRAP] * (name != "ringserver 4")
            more = faults - len(kinds)
            kinds += generator.sample(KINDS * -(-more // len(KINDS)), more)
            server = RingServer(name, [site.name for site in scene.sites])
            Round(folder / str(number), database, written, records, seed * 1000 + number).run(
                server, kinds, until_s, expected
            )
            counts.update(kinds)
    return counts, len(expected[0]), len(expected[1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="each imitates another server")
    parser.add_argument("--faults", type=int, default=20, help="in each round")
    parser.add_argument("--seed", type=int, default=0)
    with tempfile.TemporaryDirectory() as scratch:
        counts, windows, rows = survive(Path(scratch), **vars(parser.parse_args()))
    table(["Fault", "Times"], *sorted(counts.items()))
    print(
        f"After {counts.total()} faults, every round's {windows} windows and {rows} rows equal the undisturbed run's."
    )
