"""The fault harness: a replay under seeded faults must give the catalogue of an undisturbed one."""

import argparse
import os
import random
import signal
import tempfile
import time
from collections import Counter
from pathlib import Path

from benchmarks.measure import table
from monitor.catalog.analysis.rows import STATUSES
from monitor.catalog.db.connection import Database
from monitor.catalog.errors import DatabaseError
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.selection import Selection
from monitor.simulate import make_scene, write_scene
from monitor.waveforms.replay.playlist import read_records
from monitor.waveforms.replay.server import ReplayServer
from tests.daemons import DaemonProcess, finish, running, write_config
from tests.faulty_link import FaultyLink
from tests.support import wait_for

KINDS = ("sigkill", "postgres restart", "cut", "hang", "garbage", "failing writes")
WRAP = "sequence wrap"


class Gate:
    """A replay's clock that the harness moves by hand, so that each fault strikes while data flows."""

    open_s = 0.0

    def played_s(self):
        return self.open_s

    def wait_s(self, due_s):
        return 0.0 if due_s <= self.open_s else 0.01


def contents(database, name, until_s):
    """Everything that a user can read of the windows before a time, but for when it was stored."""
    catalogue = Catalogue(database, name)
    try:
        windows = [
            w | {"stored_at": None} for w in catalogue.windows() if w["window_start"].timestamp() < until_s
        ]
        rows = list(catalogue.epicentres(Selection(statuses=STATUSES)))
        return windows, rows, catalogue.daily(), catalogue.episodes()
    except DatabaseError:
        return None


class Round:
    """One replay of the record into a catalogue of its own."""

    def __init__(self, folder, database, inventory, records, seed):
        self.folder, self.database, self.inventory, self.records = folder, database, inventory, records
        self.random, self.name, self.gate = random.Random(seed), f"round {seed}", Gate()

    def run(self, kinds, stations, until_s, expected):
        # Version 3 numbers wrap in each station's stream, at a moment that the seed decides.
        first = (
            2**24 - self.random.randrange(1, len(self.records) // stations // 2) if WRAP in kinds else None
        )
        server = ReplayServer(records=self.records, first_sequence=first, versions=(3,) if first else (4,))
        server._clock, kinds = self.gate, [kind for kind in kinds if kind != WRAP]
        self.step_s = (server.span_s[1] - server.span_s[0]) / (len(kinds) + 2)
        with server, FaultyLink(server.port, self.random.random()) as self.link:
            self.config = write_config(
                self.folder, self.inventory, self.link.port, self.database.url, catalog=self.name
            )
            self.daemon = DaemonProcess(self.config)
            try:
                for kind in kinds:
                    wait_for(lambda: self.daemon.metric("tremor_seedlink_connected"), "a connection", 400)
                    getattr(self, kind.replace(" ", "_"))()
                self.gate.open_s = float("inf")
                wait_for(
                    lambda: contents(self.database, self.name, until_s) == expected, "the same catalogue", 240
                )
            finally:
                self.daemon.kill()

    def flow(self):
        """Let the next share of the record through, over a random moment."""
        pause_s = self.random.uniform(0, 0.15)
        for _ in range(5):
            self.gate.open_s += self.step_s / 5
            time.sleep(pause_s)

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
    scene = make_scene("episode", hours=(faults + 2) / 8, stations=10, seed=seed)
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
            kinds = [WRAP] * (number % 2 == 0)
            kinds += (
                generator.sample(KINDS * faults, faults - len(kinds))
                if faults > 7
                else generator.sample(KINDS, 6)
            )
            Round(folder / str(number), database, written.inventory, records, seed * 1000 + number).run(
                kinds, len(scene.sites), until_s, expected
            )
            counts.update(kinds)
    return counts, len(expected[0]), len(expected[1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--faults", type=int, default=20, help="in each round")
    parser.add_argument("--seed", type=int, default=0)
    with tempfile.TemporaryDirectory() as scratch:
        counts, windows, rows = survive(Path(scratch), **vars(parser.parse_args()))
    table(["Fault", "Times"], *sorted(counts.items()))
    print(
        f"After {counts.total()} faults, every round's {windows} windows and {rows} rows equal the undisturbed run's."
    )
