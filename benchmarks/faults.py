"""The fault harness: a replay under seeded faults must give the catalogue of an undisturbed one.

A full disk is imitated by a limit on the size of the daemon's files. Given `--small-disk`, such as a tmpfs of 400 MB,
the daemon and PostgreSQL both work there, and it is really filled.
"""

import argparse
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import table
from monitor.base.times import DAY_S, iso, to_datetime
from monitor.catalog.analysis.rows import STATUSES
from monitor.catalog.db.connection import Database
from monitor.catalog.db.migrate import stored_revision
from monitor.catalog.db.programs import program
from monitor.catalog.errors import DatabaseError
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.selection import Selection
from monitor.catalog.store.reviews import ReviewWriter
from monitor.catalog.store.writer import CatalogueWriter
from monitor.config import load_settings
from monitor.pipeline.batch.backfill import Backfill
from monitor.pipeline.project import Project
from monitor.simulate import make_scene, write_scene
from monitor.waveforms.mseed.record import parse_record
from monitor.waveforms.replay.playlist import pack_records, read_records
from monitor.waveforms.replay.server import ReplayServer
from monitor.waveforms.segments import Segment
from tests.daemons import DaemonProcess, finish, running, write_config
from tests.database import run
from tests.faulty_link import FaultyLink
from tests.ring_server import HELLO, RingServer
from tests.stepped_clock import step
from tests.support import ROOT, TREMOR, wait_for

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
    "full disk",
    "clock step",
    "kill in refinement",
    "kill in review",
    "kill in migration",
)
FORGETTING = ("wipe", "long outage")  # which take two shares of the record
WRAP = "sequence wrap"
# Another network's record, to be the oldest in a ring: ringserver never sends that one.
OTHER = pack_records(Segment("ZZ.OTHER..HHZ", 10**18, 20.0, np.arange(9)))
RELEASED = ROOT / "tests" / "catalog" / "admin" / "release-0.1.0.dump"  # it holds the catalogue "live"
ALTERED = ("epicentres", "windows", "window_stations", "days", "episodes", "array_results")  # by migrations
STEPS_S = (0, 30, -30, 3600, -3600, 3650 * DAY_S, -10950 * DAY_S)  # by which the wall clock is off
SMALL_DISK_BYTES = 2**30
# A session of this name stops where a review has rewritten the epicentres, but not yet all that follows from them.
PAUSE = """
CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END';
CREATE TRIGGER pausing AFTER DELETE ON tremor_data.days
WHEN (current_setting('application_name') = 'doomed') EXECUTE FUNCTION pause()
"""


@contextmanager
def released_database(server):
    """A new database as release 0.1.0 left it."""
    with server.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        connection.exec_driver_sql("DROP DATABASE IF EXISTS round WITH (FORCE)")
        connection.exec_driver_sql("CREATE DATABASE round")
    url = server.engine.url.set(drivername="postgresql", database="round").render_as_string()
    subprocess.run([program("pg_restore"), "--dbname", url, RELEASED], check=True)
    with Database.open(url, migrate=False) as database:
        yield database


def migrate_and_review(database, start_s):
    """An analyst's decision, which each round must apply like the undisturbed run."""
    Database.open(database.url).close()
    CatalogueWriter(database, "tremor").create()
    span = to_datetime(start_s + 600), to_datetime(start_s + 900)
    ReviewWriter(database, "tremor", "analyst").review_span("rejected", *span, None, "a train")


def contents(database, name, until_s):
    """Everything that a user can read of the windows before a time, but for when and from where it was stored."""
    catalogue = Catalogue(database, name)
    try:
        windows = [
            w | {"stored_at": None, "origin": None}
            for w in catalogue.windows()
            if w["window_start"].timestamp() < until_s
        ]
        rows = [row | {"reviewed_at": None} for row in catalogue.epicentres(Selection(statuses=STATUSES))]
        terms = [
            sorted(run(database, f"SELECT * FROM tremor.{view} WHERE catalogue = '{name}'"))
            for view in ("station_terms", "clock_errors")
        ]
        return windows, rows, catalogue.daily(), catalogue.episodes(), terms
    except DatabaseError:
        return None


class Round:
    """One replay of the record into a database of its own."""

    def __init__(self, folder, postgres, database, written, records, seed, small_disk):
        self.folder, self.postgres, self.database, self.small_disk = folder, postgres, database, small_disk
        self.written, self.records, self.start_s = written, records, parse_record(records[0]).start_s
        self.random, self.sent, self.clock = random.Random(seed), 0, folder / "clock"

    def run(self, server, kinds, until_s, expected):
        if WRAP in kinds:  # within the first share of the record, before any wipe
            server.first = 2**24 - self.random.randrange(2, 20)
        migrations = kinds.count("kill in migration")
        self.server, kinds = server, [kind for kind in kinds if kind not in (WRAP, "kill in migration")]
        self.share = len(self.records) // (len(kinds) + sum(map(kinds.count, FORGETTING)) + 3) // 5
        with server, FaultyLink(server.port, self.random.random()) as self.link:
            self.config = write_config(self.folder, self.written.inventory, self.link.port, self.database.url)
            step(self.clock, 0)
            for _ in range(migrations):
                self.kill_in_migration()
            migrate_and_review(self.database, self.start_s)
            self._sql(PAUSE)
            self.daemon = self._started()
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
            except AssertionError as error:
                error.add_note(f"Faults: {kinds}\n{self.daemon.log}")
                raise
            finally:
                self.daemon.kill()

    def _started(self, port=None):
        stepped = [sys.executable, "-m", "tests.stepped_clock", self.clock]
        return DaemonProcess(self.config, port, os.environ | {"PYTHONPATH": str(ROOT)}, stepped)

    def flow(self):
        """Give the server the next share of the record, over a random moment."""
        pause_s = self.random.uniform(0, 0.15)
        for _ in range(5):
            self.server.add(self.records[self.sent : self.sent + self.share])
            self.sent += self.share
            time.sleep(pause_s)

    def mended(self, until_s):
        """The catalogue, once a backfill has run the windows that were recorded as failed, and no others."""
        found = contents(self.database, "tremor", until_s)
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
        with self.database.transaction() as connection:
            connection.exec_driver_sql("LOCK tremor_data.windows")
            taken = f"status = 'failed' OR stored_at < to_timestamp({time.time()})"  # older ones may be rated
            connection.exec_driver_sql(
                f"ALTER TABLE tremor_data.windows ADD CONSTRAINT refusing CHECK ({taken}) NOT VALID"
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
        self._wait_for_all_sent()
        self.link.refuse()
        wait_for(lambda: not self.daemon.metric("tremor_seedlink_connected"), "the line to be cut")
        forget()
        self.server.add(OTHER)
        self.flow()
        self.link.refuse(False)

    def _wait_for_all_sent(self):
        recent = map(parse_record, self.records[self.sent - self.share : self.sent])
        newest = partial(self.daemon.metric, "tremor_station_last_sample_timestamp_seconds")
        for site, end_s in {record.site: record.end_s for record in recent}.items():
            wait_for(
                lambda site=site, end_s=end_s: newest(station=site) >= end_s - 0.001, "all that was sent"
            )

    def sigkill(self):
        self.flow()
        self.daemon.kill()
        self.daemon = self._started(self.daemon.port)

    @contextmanager
    def _holding(self, lock):
        """Take a lock, and give a function that returns once another session waits for it."""
        with self.database.transaction() as connection:
            pid = connection.exec_driver_sql("SELECT pg_backend_pid()").scalar()
            connection.exec_driver_sql(lock)
            waiting = f"SELECT 1 FROM pg_locks WHERE NOT granted AND {pid} = ANY(pg_blocking_pids(pid))"
            yield lambda: wait_for(lambda: run(self.database, waiting), f"someone to wait for {lock}", 400)

    def kill_in_migration(self):
        with (
            self._holding(f"LOCK tremor_data.{self.random.choice(ALTERED)}") as reached,
            DaemonProcess(self.config),
        ):
            reached()
        with self.database.transaction() as connection:
            assert stored_revision(connection) == "0001"

    def kill_in_refinement(self):
        """After the day's rows are rewritten. The day is marked as due, in case this share has no tremor."""
        table = self.random.choice(["station_terms", "clock_errors"])
        with self._holding(f"LOCK tremor_data.{table} IN SHARE MODE") as reached:
            self._sql(
                f"INSERT INTO tremor_data.days_to_refine SELECT id, settings_id, {self.start_s // DAY_S}, revision"
                " FROM tremor_data.catalogues JOIN tremor_data.catalogue_settings ON id = catalogue_id"
                " WHERE name = 'tremor' ON CONFLICT DO NOTHING"
            )
            self.flow()
            reached()
            self.daemon.kill()
        self.daemon = self._started(self.daemon.port)

    def kill_in_review(self):
        """One that would reject everything."""
        url = f"{self.database.url}&application_name=doomed"
        config = write_config(self.folder / "review", self.written.inventory, None, url)
        span = "--start", iso(self.start_s), "--end", iso(self.start_s + DAY_S)
        with self._holding("SELECT pg_advisory_xact_lock(1)") as reached:
            review = subprocess.Popen(
                [*TREMOR, "review", "reject", "--config", config, *span, "--note", "all"]
            )
            try:
                self.flow()
                reached()
            finally:
                review.kill()
                review.wait()

    def clock_step(self):
        """The clock stays off until the next step."""
        step(self.clock, self.random.choice([s for s in STEPS_S if str(s) != self.clock.read_text()]))
        self.flow()
        self._wait_for_all_sent()

    def full_disk(self):
        errors = partial(self.daemon.metric, "tremor_job_errors_total", task="tick")
        before, ballast = errors(), self.folder / "ballast"
        limit = partial(resource.prlimit, self.daemon.process.pid, resource.RLIMIT_FSIZE)
        if self.small_disk:
            with suppress(OSError), ballast.open("wb", buffering=0) as file:
                for _ in range(SMALL_DISK_BYTES >> 20):
                    file.write(bytes(2**20))
        else:
            limit((self.random.randrange(2000), resource.RLIM_INFINITY))
        self.flow()
        wait_for(lambda: errors() > before, "the disk to refuse a write")
        ballast.unlink(missing_ok=True)
        limit((resource.RLIM_INFINITY, resource.RLIM_INFINITY))
        wait_for(self._database_is_back, "PostgreSQL")

    def postgres_restart(self):
        pid = int(Path(self.postgres.address, "data", "postmaster.pid").read_text().split()[0])
        os.kill(pid, self.random.choice([signal.SIGINT, signal.SIGQUIT]))  # a clean stop, or a crash
        self.flow()
        wait_for(self._database_is_back, "PostgreSQL")

    def _database_is_back(self):
        try:
            self.postgres.ping()  # the harness owns the embedded server, and this starts it again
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
        run(self.database, statement)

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


def survive(folder, rounds, faults, seed=0, small_disk=False):
    """Run rounds of so many faults each; raises unless each ends like the undisturbed run. Returns the counts."""
    scene = make_scene("episode", hours=(1.1 * faults + 3) / 8, stations=10, seed=seed)
    written = write_scene(folder, scene, rate_hz=50)
    records, until_s = read_records(written.waveforms), scene.end_s - 300
    counts, generator = Counter(), random.Random(seed)
    with Database.open(None, folder, migrate=False, create=True) as postgres:
        with released_database(postgres) as database, ReplayServer(records=records) as server:
            migrate_and_review(database, parse_record(records[0]).start_s)
            with running(
                write_config(folder / "calm", written.inventory, server.port, database.url)
            ) as daemon:
                finish(daemon, records[-1])
            expected, migrated = (contents(database, name, until_s) for name in ("tremor", "live"))
        assert migrated[1]
        for number in range(rounds):
            name = list(HELLO)[number % len(HELLO)]
            kinds = [WRAP] * (name != "ringserver 4")
            more = faults - len(kinds)
            kinds += generator.sample(KINDS * -(-more // len(KINDS)), more)
            server = RingServer(name, [site.name for site in scene.sites])
            with released_database(postgres) as database:
                Round(
                    folder / "round", postgres, database, written, records, seed * 1000 + number, small_disk
                ).run(server, kinds, until_s, expected)
                assert contents(database, "live", until_s) == migrated
            shutil.rmtree(folder / "round")
            counts.update(kinds)
            print(f"seed {seed}, round {number}: equal after {kinds}", file=sys.stderr)
    return counts, len(expected[0]), len(expected[1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="each imitates another server")
    parser.add_argument("--faults", type=int, default=25, help="in each round")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--small-disk", metavar="FOLDER", help="on a file system of at most 1 GB, which is filled"
    )
    options = parser.parse_args()
    if options.small_disk and shutil.disk_usage(options.small_disk).total > SMALL_DISK_BYTES:
        parser.error("--small-disk: this file system holds over 1 GB, and will not be filled")
    with tempfile.TemporaryDirectory(dir=options.small_disk) as scratch:
        counts, windows, rows = survive(Path(scratch), **vars(options))
    table(["Fault", "Times"], *sorted(counts.items()))
    print(
        f"After {counts.total()} faults, every round's {windows} windows and {rows} rows equal the undisturbed run's."
    )
