"""Refining as `locate`, the backfill and the daemon do it."""

import re
import tomllib

import pytest

from monitor.base.times import DAY_S
from monitor.catalog.admin.backup import read_backup, restore
from monitor.config import load_settings
from monitor.earth import distance_km
from monitor.pipeline.batch.backfill import Backfill
from monitor.pipeline.project import Project
from monitor.pipeline.refining import RefiningPass
from monitor.waveforms.replay.playlist import read_records
from monitor.waveforms.replay.server import ReplayServer
from tests.catalog.admin.test_backup import RELEASED
from tests.daemons import finish, metric, running
from tests.database import run
from tests.refine.records import MIDNIGHT_S, OFFSET_S, SPANS_S, WRONG, backfill, project
from tests.support import rows_in_process, tremor, wait_for

TOLD = rf"the clock of {WRONG} is 1[12]\.\d s ahead"
SOLUTION = "latitude", "longitude", "depth_km", "radius90_km"


def located(config, *flags):
    return rows_in_process("locate", config.parent / "waveforms", "--config", config, "--all", *flags)


def stored(config):
    return rows_in_process("catalog", "--config", config, "--all")


def test_locate_names_the_clock_and_keeps_each_windows_own_solution(enveloc_examples, tmp_path):
    config = project(enveloc_examples, tmp_path, earlier=False)
    assert re.search(TOLD, tremor("locate", tmp_path / "waveforms", "--config", config).stderr)
    refined, alone = located(config), located(config, "--set", "locator.refine=false")
    assert sum(row["refined"] == "true" for row in refined) >= 28
    for after, before in zip(refined, alone, strict=True):
        assert [after[f"window_{name}"] for name in SOLUTION] == [before[name] for name in SOLUTION]
        assert (after["refined"] == "true") == (after["latitude"] != before["latitude"])


@pytest.mark.parametrize(("wrong", "offset_s"), [("UW.DOSE", 8), ("PB.B001", 8), ("PB.B013", 5)])
def test_a_wrong_clock_costs_few_epicentres_and_no_other_is_blamed(
    enveloc_examples, tmp_path, caplog, wrong, offset_s
):
    """The first two leave many sources uncertain. With the last, the P wave at PB.B014 looks like a clock."""

    def places(**fault):
        rows = located(project(enveloc_examples, tmp_path, earlier=False, **fault))
        return [
            (r["window_start"], float(r["latitude"]), float(r["longitude"])) for r in rows if not r["reason"]
        ]

    right, shifted = places(offset_s=0), places(wrong=wrong, offset_s=offset_s)
    kept = [any(a[0] == b[0] and distance_km(*a[1:], *b[1:]) < 10 for b in shifted) for a in right]
    assert sum(kept) > 0.8 * len(right)
    assert set(re.findall(r"the clock of (\S+)", caplog.text)) == {wrong}


def test_the_2008_method_is_not_refined(enveloc_examples, tmp_path):
    rows = located(project(enveloc_examples, tmp_path, earlier=False), "--preset", "wech2008")
    assert {(row["refined"], row["latitude"] == row["window_latitude"]) for row in rows} == {("false", True)}


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
def test_backfills_in_any_order_give_the_rows_of_locate(enveloc_examples, tmp_path, database, order):
    config = project(enveloc_examples, tmp_path, database.url)
    backfill(config, database, [SPANS_S[n] for n in order[:2]])
    without_the_last = stored(config)
    backfill(config, database, [SPANS_S[order[2]]])
    assert (whole := stored(config)) == located(config)
    assert any(row not in whole for row in without_the_last)
    assert run(
        database, "SELECT DISTINCT station, round(last_offset_s / 2) * 2 FROM tremor.clock_errors"
    ) == [(WRONG, OFFSET_S)]


def test_a_backfills_workers_refine_the_days_that_are_complete(
    enveloc_examples, tmp_path, database, monkeypatch, caplog
):
    config, here, rewrite = project(enveloc_examples, tmp_path, database.url), [], RefiningPass.rewrite
    monkeypatch.setattr(RefiningPass, "rewrite", lambda self, due: here.append(due.day) or rewrite(self, due))
    monkeypatch.setattr("monitor.pipeline.batch.backfill.windows_per_chunk", lambda _: 100)
    list(Backfill(Project(load_settings(config)), database, SPANS_S[0][0], SPANS_S[2][1]).run(2))
    assert here == [MIDNIGHT_S // DAY_S - 1, MIDNIGHT_S // DAY_S]  # the last two; the first went to a worker
    assert re.search(f"{TOLD} from 2020-05-21", caplog.text)
    assert stored(config) == located(config)


def test_the_daemon_refines_as_it_runs_and_names_the_clock(enveloc_examples, tmp_path, database, caplog):
    config = project(enveloc_examples, tmp_path, earlier=False)
    records = read_records(tmp_path / "waveforms")
    with ReplayServer(records=records) as server:
        config = project(enveloc_examples, tmp_path, database.url, server.port)
        expected, _ = located(config), caplog.clear()
        with running(config) as daemon:
            wait_for(lambda: daemon.service.live.ingest.received >= len(records), "every record")
            finish(daemon, records[-1])
            name = "tremor_station_clock_offset_seconds"
            offset_s = wait_for(lambda: metric(daemon.address, name, station=WRONG), "the clock's metric")
            assert offset_s == pytest.approx(OFFSET_S, abs=2)
            assert re.search(TOLD, caplog.text)
            backfill(config, database, SPANS_S[:1])
            wait_for(lambda: stored(config) == expected, "the rows of locate")


def test_calibrating_names_a_wrong_clock_and_keeps_it_out_of_the_delays(enveloc_examples, tmp_path):
    config = project(enveloc_examples, tmp_path, earlier=False)
    done = tremor("calibrate", tmp_path / "waveforms", "--config", config)
    assert re.search(TOLD, done.stderr)
    assert abs(tomllib.loads(done.stdout)["delays_s"][WRONG]) < 1


def test_rows_of_the_first_release_stay_unrefined_beside_new_ones(enveloc_examples, tmp_path, database):
    restore(database, read_backup(RELEASED), replace=True)
    query = "SELECT id, refined, latitude, window_latitude FROM tremor.epicentres"
    old = set(run(database, f"{query} WHERE window_start > to_timestamp({SPANS_S[2][1]})"))  # of the same day
    assert {(refined, latitude == own) for _, refined, latitude, own in old} == {(False, True)}
    backfill(project(enveloc_examples, tmp_path, database.url), database, SPANS_S[1:], catalog="live")
    now = set(run(database, query))
    assert old < now
    assert any(refined for _, refined, *_ in now)
