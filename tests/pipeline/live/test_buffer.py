"""The rolling buffer when a server lags, the disk fills or the database is restored."""

import resource
import signal
from contextlib import contextmanager

import pytest

from monitor.config import load_settings
from monitor.pipeline.live.metrics import Metrics
from monitor.pipeline.live.windows import WindowScheduler
from monitor.pipeline.live.write_queue import WriteQueue
from monitor.pipeline.project import Project
from monitor.waveforms.archives.rolling_buffer import RollingBuffer
from monitor.waveforms.faults import Fault
from monitor.waveforms.mseed.record import parse_record
from tests.pipeline.test_failed_windows import quiet
from tests.support import wait_for


@contextmanager
def live_windows(recorded, folder, stored_s=None):
    """Yields the windows of a six-minute buffer, what they have stored by start, and the faults reported."""
    settings = load_settings(
        overrides={"network.inventory": str(recorded.inventory), "live.buffer_hours": 0.1}
    )
    stored, faults = {}, []
    write_queue = WriteQueue(
        lambda results: stored.update({r.start.timestamp(): r for r in results}), lambda _: None
    )
    parts = RollingBuffer(folder), stored_s, write_queue, Metrics([], [], Fault, [])
    live = WindowScheduler(
        settings, Project(settings).processor(), *parts, lambda kind, *_: faults.append(kind)
    )
    yield live, stored, faults
    write_queue.close(10)
    live.close()


def feed(live, records, at_once=300):
    for count, record in enumerate(records, 1):
        live.ingest.add("server", record, {"number": count})
        if count % at_once == 0:
            live.tick()
    live.ended.set()
    wait_for(lambda: live.tick() or live.settled, "every window")


def test_stations_that_catch_up_at_a_third_of_the_pace_lose_nothing(recorded, tmp_path):
    def arrival(record):
        return (record.end_s - recorded.scene.start_s) * (3 if record.site < "XX.S04" else 1)

    with live_windows(recorded, tmp_path) as (live, stored, faults):
        feed(live, sorted(map(parse_record, recorded.records), key=arrival))
    assert Fault.TOO_LATE not in faults
    assert [{station.state for station in r.subnetworks[0].stations} for r in stored.values()] == [
        {"ok"}
    ] * 15


def test_records_that_come_on_time_run_no_window_twice(recorded, tmp_path):
    run = []
    with live_windows(recorded, tmp_path) as (live, *_):
        live.clock.max_wait_s = 3600  # however long the kernels take to compile
        live._results = lambda starts: run.extend(starts) or [quiet(start_s) for start_s in starts]
        feed(live, map(parse_record, recorded.records), at_once=1)
    assert [start_s for start_s in run if start_s >= recorded.scene.start_s] == [
        recorded.scene.start_s + 150 * number for number in range(15)
    ]


def test_a_machine_clock_that_falls_back_years_loses_nothing(recorded, tmp_path, monkeypatch):
    def records():
        for count, raw in enumerate(recorded.records, 1):
            yield parse_record(raw)
            if count == 300:
                monkeypatch.setattr("time.time", lambda: 1000.0)

    with live_windows(recorded, tmp_path) as (live, stored, faults):
        feed(live, records())
    assert Fault.CLOCK_AHEAD not in faults
    assert len(stored) == 15


def test_a_database_restored_to_before_the_buffer_asks_the_server_again(recorded, tmp_path):
    with live_windows(recorded, tmp_path) as (live, stored, _):
        feed(live, map(parse_record, recorded.records))
    with live_windows(recorded, tmp_path, round(max(stored))) as (live, *_):
        assert len(live.ingest.peek()[1]["server"]) == 10
    with live_windows(recorded, tmp_path, round(min(stored))) as (live, *_):
        assert live.ingest.peek()[1] == {}
        assert live.resume_from_s < min(stored) + 150


def test_writes_that_fail_leave_the_buffer_as_it_was(tmp_path):
    buffer, limits = RollingBuffer(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    buffer.append([(0, 1, b"a" * 512)])
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1500, limits[1]))
    try:
        for _ in range(3):
            with pytest.raises(OSError, match="too large"):
                buffer.append([(1, 2, b"b" * 512), (200, 201, b"c" * 2000)])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"a" * 512]
    assert buffer.size_bytes == 512
