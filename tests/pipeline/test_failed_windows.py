"""A window that cannot be made or stored holds up no other, in the daemon or in a backfill."""

import math
from dataclasses import replace

import pytest

from monitor.base.times import to_datetime
from monitor.catalog.errors import DatabaseError, DatabaseUnavailable
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.results import StationWindow, SubnetworkResult, WindowResult
from monitor.config import load_settings
from monitor.pipeline.batch.backfill import Backfill
from monitor.pipeline.failed_windows import process_or_fail, store_or_fail
from monitor.pipeline.project import Project
from monitor.pipeline.window.outcome import outcome
from monitor.pipeline.window.processor import WindowProcessor
from monitor.waveforms.replay.server import ReplayServer
from tests.daemons import finish, metric, running, write_config


def quiet(start_s):
    part = SubnetworkResult("all", "quiet", (StationWindow("XX.A", "ok", 1.0),))
    return WindowResult(to_datetime(start_s), 300, (part,))


@pytest.fixture
def spoilt(recorded, monkeypatch):
    """One window raises outside `locate`, and another gets a latitude of NaN. Returns their starts."""
    raising_s, refused_s = recorded.scene.start_s + 300, recorded.scene.start_s + 750
    process = WindowProcessor.process

    def with_nan(part):
        found = (replace(e, source=replace(e.source, latitude=math.nan)) for e in part.epicentres)
        return replace(part, epicentres=tuple(found))

    def spoil(processor, archive, starts, *rest, **named):
        if raising_s in starts:
            raise IndexError("a bug")
        return [
            replace(r, subnetworks=tuple(map(with_nan, r.subnetworks))) if start == refused_s else r
            for start, r in zip(starts, process(processor, archive, starts, *rest, **named), strict=True)
        ]

    monkeypatch.setattr(WindowProcessor, "process", spoil)
    return [raising_s, refused_s]


def failed_and_others(database):
    windows = list(Catalogue(database, "tremor").windows())
    failed = [w["window_start"].timestamp() for w in windows if w["status"] == "failed"]
    return failed, len(windows) - len(failed)


def test_the_daemon_records_and_counts_such_windows_and_goes_on(recorded, spoilt, tmp_path, database, caplog):
    with ReplayServer(records=recorded.records) as server:
        config = write_config(
            tmp_path, recorded.inventory, server.port, database.url, live={"max_wait_s": 60}
        )
        with running(config) as daemon:
            finish(daemon, recorded.records[-1])
            for cause in ("error", "refused"):
                assert metric(daemon.address, "tremor_failed_windows_total", cause=cause) >= 1
            assert metric(daemon.address, "tremor_database_up") == 1
    assert failed_and_others(database) == (spoilt, 13)
    assert "a bug" in caplog.text
    assert "its result was refused" in caplog.text


def test_a_backfill_records_them_and_tries_them_again_next_time(recorded, spoilt, tmp_path, database):
    config = write_config(tmp_path, recorded.inventory, archive={"source": str(recorded.waveforms)})
    span = Project(load_settings(config)), database, recorded.scene.start_s, recorded.scene.start_s + 1200
    shown = [outcome(result) for chunk in Backfill(*span).run(1) for result in chunk.results]
    assert failed_and_others(database) == (spoilt, 6)
    assert shown.count("failed") == Backfill(*span).to_do == 2


def test_an_outage_is_passed_on_and_fails_no_window():
    def away(_):
        raise DatabaseUnavailable("away")

    with pytest.raises(DatabaseUnavailable):
        store_or_fail(away, [quiet(0)])
    with pytest.raises(DatabaseUnavailable):
        process_or_fail(away, range(0, 600, 150), 300, (DatabaseUnavailable,))


@pytest.mark.parametrize("refusals", range(1, 8))
def test_a_database_that_refuses_everything_for_a_while_fails_no_window(refusals):
    results, stored, calls = [quiet(150 * n) for n in range(4)], {}, iter(range(99))

    def store(batch):
        if next(calls) < refusals:
            raise DatabaseError("read-only")
        stored.update({result.start: result for result in batch})
        return len(batch)

    try:
        assert store_or_fail(store, results)[1] == set()
    except DatabaseError:
        store_or_fail(store, results)
    assert sorted(stored.values(), key=lambda result: result.start) == results


@pytest.mark.parametrize("taken", range(1, 4))
def test_a_database_that_begins_to_refuse_everything_midway_loses_no_window(taken):
    calls = iter(range(99))

    def store(batch):
        if not 0 < next(calls) <= taken:
            raise DatabaseError("read-only")
        return len(batch)

    with pytest.raises(DatabaseError):
        store_or_fail(store, [quiet(150 * n) for n in range(4)])


def test_a_window_of_which_not_even_the_failure_can_be_stored_holds_up_no_other():
    results = [quiet(0), quiet(150)]

    def store(batch):
        if batch[0].start == results[0].start:
            raise DatabaseError("refused")
        return len(batch)

    assert store_or_fail(store, results) == (1, {results[0].start})
