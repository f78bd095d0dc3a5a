"""The daemon's settings do what the manual says, and its jobs keep to the lock and outlive a step of the clock."""

import json
import logging
import time
from contextlib import contextmanager
from datetime import datetime, timedelta

import pytest
from apscheduler.schedulers import base

from monitor.base.times import DAY_S, to_datetime
from monitor.catalog.db.lock import CatalogueLock
from monitor.catalog.errors import DatabaseError
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.results import StationWindow, SubnetworkResult, WindowResult
from monitor.config import load_settings
from monitor.pipeline.live import daemon as daemon_module
from monitor.pipeline.live import jobs
from monitor.pipeline.live.metrics import Metrics
from monitor.pipeline.live.service import LiveService
from monitor.pipeline.live.store import MonitoredWriter
from monitor.pipeline.project import Project
from monitor.pipeline.window.processor import WindowProcessor
from monitor.waveforms.mseed.record import parse_record
from tests.daemons import DaemonProcess, get, running, write_config
from tests.support import free_port, wait_for

NOW_S = 1630454400


def window(age_s, usable=4):
    states = tuple(StationWindow(f"XX.S{n}", "ok" if n < usable else "gaps", 1.0) for n in range(4))
    part = SubnetworkResult("all", "quiet" if usable else "no_data", states)
    return WindowResult(to_datetime(NOW_S - age_s), 300, (part,))


@pytest.fixture
def idle(recorded, tmp_path, database):
    """The daemon's parts with some windows stored and no job started, so that a test takes each step itself."""

    @contextmanager
    def make(stored=(), **tables):
        project = Project(load_settings(write_config(tmp_path, recorded.inventory, **tables)))
        project.buffer_dir.mkdir(parents=True)
        project.writer(database).store(stored)
        metrics = Metrics([], [], [], [])
        store = MonitoredWriter(project, database, metrics)
        assert store.take_over()
        service = LiveService(project, project.processor(), store, metrics)
        try:
            yield service, store
        finally:
            service._write_queue.close(10)
            store.lock.release()

    return make


@pytest.fixture
def processed(monkeypatch):
    """The starts of the windows that are run, at no cost."""
    starts = []

    def process(_, archive, own, *rest, **named):
        starts.extend(own)
        return [window(NOW_S - start) for start in own]

    monkeypatch.setattr(WindowProcessor, "process", process)
    monkeypatch.setattr(WindowProcessor, "warm_up", lambda *_: None)
    return starts


def give(service, raws):
    for record in map(parse_record, raws):
        service.live.ingest.add("server", record, {})


@pytest.mark.setting("database.keep_detail_days")
@pytest.mark.parametrize(("days", "kept"), [(0, [0, 1, 3, 400]), (2, [0, 1]), (0.5, [0])])
def test_detail_is_kept_for_so_many_days_and_for_ever_at_zero(idle, database, days, kept):
    stored = {age: window(age * DAY_S) for age in (0, 1, 3, 400)}
    with idle(list(stored.values()), database={"keep_detail_days": days}) as (_, store):
        store.drop_old_detail()
    catalogue = Catalogue(database, "tremor")
    assert [age for age, result in stored.items() if catalogue.window_stations(result.start)] == kept
    assert len(list(catalogue.windows())) == 4


@pytest.mark.setting("archive.fill_days", "archive.fill_below", "archive.delay_s")
@pytest.mark.parametrize(
    ("keys", "filled_hours"),
    [
        ({}, [48, 20, 10]),
        ({"fill_days": 1}, [20, 10]),
        ({"fill_days": 0}, []),
        ({"delay_s": 0}, [48, 20, 10, 0.5]),
        ({"delay_s": 12 * 3600}, [48, 20]),
        ({"fill_below": 0}, [48, 20]),
        ({"fill_below": 1}, [48, 20, 10, 5]),
    ],
)
def test_which_windows_are_filled_from_the_archive(idle, recorded, processed, keys, filled_hours):
    usable = {48: 0, 20: 0, 10: 2, 5: 3, 0.5: 0, 0: 4}
    stored = [window(hours * 3600, count) for hours, count in usable.items()]
    with idle(stored, archive={"source": str(recorded.waveforms), **keys}) as (service, _):
        service._fill()
    assert [hours for hours in usable if NOW_S - hours * 3600 in processed] == filled_hours


def test_nothing_is_written_once_another_daemon_has_the_lock(idle, database):
    with idle([window(0, 0), window(200 * DAY_S)]) as (_, store):
        store.lock.release()
        other = CatalogueLock(database, "tremor")
        wait_for(other.acquire, "the lock")
        for write in (
            lambda: store.fill([window(0)]),
            lambda: store.store([window(0)]),
            lambda: store.store_stations([]),
            store.drop_old_detail,
        ):
            with pytest.raises(DatabaseError, match="another daemon"):
                write()
        other.release()
    assert [w["status"] for w in Catalogue(database, "tremor").windows()] == ["quiet", "no_data"]


@pytest.mark.setting("live.max_wait_s")
@pytest.mark.parametrize(("max_wait_s", "runs"), [(0, True), (20, True), (120, False)])
def test_a_window_waits_so_long_for_a_late_station(idle, recorded, processed, max_wait_s, runs):
    start_s = recorded.scene.start_s
    until_s = {True: start_s + 200, False: start_s + 380}
    records = [(raw, parse_record(raw)) for raw in recorded.records[: len(recorded.records) // 5]]
    with idle(live={"max_wait_s": max_wait_s}) as (service, _):
        give(service, [raw for raw, record in records if record.end_s < until_s[record.site == "XX.S03"]])
        service.live.tick()
    assert (start_s in processed) == runs


@pytest.mark.setting("live.max_buffer_gb")
@pytest.mark.parametrize(("gb", "pauses"), [(1e-5, True), (20, False)])
def test_with_the_database_away_reading_stops_at_the_buffers_limit(
    idle, recorded, processed, monkeypatch, gb, pauses
):
    def away(*_):
        raise DatabaseError("away")

    monkeypatch.setattr(MonitoredWriter, "store", away)
    count = len(recorded.records) // 4
    with idle(live={"max_buffer_gb": gb}) as (service, _):
        for part in (recorded.records[:count], recorded.records[count : count + 100]):
            give(service, part)
            service.live.tick(600)
        assert len(service.live.ingest.peek()[0]) == (100 if pauses else 0)


@pytest.mark.setting("earthquakes.refresh_s")
@pytest.mark.parametrize(("refresh_s", "count"), [(0.1, 2), (300, 1)])
def test_earthquakes_are_read_again_no_sooner_than_set(idle, tmp_path, refresh_s, count):
    quakes, row = tmp_path / "quakes.csv", "2001-01-01T00:00:0{},0,0,10,5\n".format
    quakes.write_text("time,latitude,longitude,depth,magnitude\n" + row(0))
    with idle(earthquakes={"catalog": str(quakes), "refresh_s": refresh_s}) as (service, _):
        service.live.clock.time_s = NOW_S
        service._read_earthquakes()
        quakes.write_text(quakes.read_text() + row(1))
        time.sleep(0.11)
        service._read_earthquakes()
        assert len(service.live.earthquakes) == count


@pytest.mark.setting("live.tick_s", "network.refresh_s")
def test_jobs_keep_their_pace_and_the_figure_gets_the_new_inventory(
    recorded, tmp_path, database_url, monkeypatch
):
    inventory, figured = tmp_path / "stations.csv", []
    lines = [f"{site.name},{site.latitude},{site.longitude}\n" for site in recorded.scene.sites]
    inventory.write_text("station,latitude,longitude\n" + "".join(lines[:-1]))
    monkeypatch.setattr(daemon_module, "inspector", lambda project: lambda *_: figured.append(project))
    apps, create_app = [], daemon_module.create_app
    monkeypatch.setattr(daemon_module, "create_app", lambda *a, **k: apps.append(k) or create_app(*a, **k))
    tables = {"live": {"tick_s": 0.07}, "network": {"refresh_s": 0.2}}
    with running(write_config(tmp_path, inventory, free_port(), database_url, **tables)) as daemon:
        intervals = {job.id: job.trigger.interval for job in daemon.service.jobs._scheduler.get_jobs()}
        assert (intervals["tick"].total_seconds(), intervals["metadata"].total_seconds()) == (0.07, 0.2)
        inventory.write_text("station,latitude,longitude\n" + "".join(lines))
        wait_for(lambda: 'station="XX.S10"' in get(daemon.address + "/metrics")[1], "the new station")
        apps[0]["inspect_window"](NOW_S, "tremor")
    assert "XX.S10" in {epoch.site for epoch in figured[0].inventory.channels}


@pytest.mark.parametrize("days", [-1, 20 * 365])
def test_a_step_of_the_wall_clock_does_not_pause_the_tick(
    recorded, tmp_path, database_url, monkeypatch, days
):
    class Stepped(datetime):
        @classmethod
        def now(cls, zone=None):
            return datetime.now(zone) + timedelta(days=days)

    ticks = []
    monkeypatch.setattr(LiveService, "_tick", lambda _: ticks.append(1))
    with running(write_config(tmp_path, recorded.inventory, free_port(), database_url)):
        wait_for(lambda: ticks, "a tick")
        for module in (base, jobs):
            monkeypatch.setattr(module, "datetime", Stepped)
        ticks.clear()
        wait_for(lambda: len(ticks) > 5, "ticks after the step", 30)


@pytest.mark.parametrize(
    ("tables", "named"),
    [
        ({"window": {"step_s": 100}}, "window.step_s was 150 and is 100"),
        ({"preset": "wech2008"}, "other settings"),
        ({"live": {"max_wait_s": 9}}, None),
    ],
)
def test_a_restart_with_another_method_is_warned_of(
    idle, recorded, tmp_path, database, caplog, tables, named
):
    with idle([window(0)]):
        pass
    with running(write_config(tmp_path, recorded.inventory, free_port(), database.url, **tables)):
        warnings = [r.message for r in caplog.records if r.levelno == logging.WARNING]
    assert [named in line for line in warnings if "other settings" in line] == ([True] if named else [])


@pytest.mark.setting("log.format", "log.level")
def test_the_log_has_the_format_and_no_event_below_the_level(recorded, tmp_path, database_url):
    port, table = free_port(), {"format": "json", "level": "warning"}
    with DaemonProcess(write_config(tmp_path, recorded.inventory, port, database_url, log=table)) as daemon:
        wait_for(lambda: f"127.0.0.1:{port}" in daemon.log, "the warning of a server that is away", 400)
        assert daemon.stop() == 0
    assert {json.loads(line)["level"] for line in daemon.log.splitlines()} == {"warning"}
