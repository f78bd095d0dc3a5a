"""From a socket to PostgreSQL."""

import json
import os
import random
import shutil
import signal
import threading
import time
from contextlib import ExitStack

import pytest
from obspy.clients.fdsn import Client

from monitor.base.times import iso
from monitor.catalog.query.reader import Catalogue
from monitor.earth import distance_km
from monitor.pipeline.live import service
from monitor.pipeline.window.processor import WindowProcessor
from monitor.waveforms.mseed.record import parse_record
from monitor.waveforms.replay.server import ReplayServer
from tests.daemons import DaemonProcess, finish, get, metric, run_through, running, write_config
from tests.support import free_port, refusal, rows, wait_for


def catalogue(config):
    return rows("catalog", "--config", config, "--all")


def vetoed(config):
    return [row["window_start"] for row in catalogue(config) if row["reason"] == "catalogued_earthquake"]


def split_at(recorded, offset_s):
    """The records that end before and after a time in the scene."""
    count = sum(parse_record(raw).end_s < recorded.scene.start_s + offset_s for raw in recorded.records)
    return recorded.records[:count], recorded.records[count:]


def windows(database):
    return list(Catalogue(database, "tremor").windows())


@pytest.mark.parametrize("version", [3, 4])
def test_the_daemon_stores_the_rows_that_locate_prints(recorded, tmp_path, database_url, version):
    with ReplayServer(records=recorded.records, versions=(version,), first_sequence=2**24 - 100) as server:
        stored = run_through(write_config(tmp_path, recorded.inventory, server.port, database_url), server)
    assert stored == recorded.rows
    (truth,) = recorded.scene.tremors
    assert (
        distance_km(
            float(stored[3]["latitude"]), float(stored[3]["longitude"]), truth.latitude, truth.longitude
        )
        < 4
    )


def test_shuffled_and_repeated_packets_and_a_sigkill_change_no_row(recorded, tmp_path):
    generator = random.Random(1)
    records = recorded.records + generator.sample(recorded.records, 1000)
    records.sort(key=lambda raw: parse_record(raw).end_s + generator.uniform(0, 500))
    with ReplayServer(records=records, speed=300) as server:
        config = write_config(tmp_path, recorded.inventory, server.port)  # with the embedded database
        with DaemonProcess(config) as daemon:
            wait_for(lambda: daemon.metric("tremor_last_success_timestamp_seconds"), "a stored window", 400)
        with DaemonProcess(config) as daemon:
            wait_for(lambda: daemon.metric("tremor_database_up"), "the restart")
            wait_for(lambda: catalogue(config) == recorded.rows, "the same rows")
            assert "continues after" in daemon.log
            assert daemon.stop() == 0
    assert not (tmp_path / "data/postgres/data/postmaster.pid").exists()


def test_two_servers_share_the_stations(recorded, tmp_path, database_url):
    odd = [raw for raw in recorded.records if int(parse_record(raw).site[-1]) % 2]
    even = [raw for raw in recorded.records if not int(parse_record(raw).site[-1]) % 2]
    with ReplayServer(records=odd, versions=(3,)) as first, ReplayServer(records=even) as second:
        table = f'[[seedlink]]\nserver = "127.0.0.1:{second.port}"\nstations = ["XX.S?[02468]"]'
        config = write_config(tmp_path, recorded.inventory, first.port, database_url, table)
        with running(config) as daemon:
            finish(daemon, odd[-1])
            finish(daemon, even[-1])
            assert metric(daemon.address, "tremor_seedlink_connected") == 2
    assert catalogue(config) == recorded.rows


def test_a_dead_station_delays_no_window_and_its_late_data_reruns_them(recorded, tmp_path, database):
    late = [raw for raw in split_at(recorded, 600)[1] if parse_record(raw).site == "XX.S03"]
    held, port = set(late), free_port()
    others = [raw for raw in recorded.records if raw not in held]
    config = write_config(tmp_path, recorded.inventory, port, database.url, live={"max_wait_s": 60})
    with running(config) as daemon, ReplayServer(records=others, port=port):
        wait_for(lambda: len(windows(database)) == 14, "all but the last window, without the station")
        assert [w["n_stations_ok"] for w in windows(database)][-5:] == [9] * 5
        assert metric(daemon.address, "tremor_station_state", station="XX.S03", state="no_data") == 1
    with ReplayServer(records=others + late, port=port), running(config) as daemon:  # even after a restart
        finish(daemon, late[-1])
        assert metric(daemon.address, "tremor_window_reruns_total") >= 10
    assert catalogue(config) == recorded.rows


def test_results_wait_while_writes_fail(recorded, tmp_path, database):
    def run(statement):
        with database.transaction() as connection:
            connection.exec_driver_sql(statement)

    run("ALTER TABLE tremor_data.windows ADD CONSTRAINT broken CHECK (false)")
    with ReplayServer(records=recorded.records) as server:
        config = write_config(tmp_path, recorded.inventory, server.port, database.url)
        with running(config) as daemon:
            wait_for(lambda: metric(daemon.address, "tremor_windows_waiting") >= 14, "windows to queue")
            # They can all be queued before the first write has had time to fail.
            wait_for(lambda: metric(daemon.address, "tremor_database_up") == 0, "the first write to fail")
            assert metric(daemon.address, "tremor_database_errors_total") > 0
            assert metric(daemon.address, "tremor_database_up") == 0
            assert [get(daemon.address + path)[0] for path in ("/healthz", "/readyz")] == [200, 503]
            run("ALTER TABLE tremor_data.windows DROP CONSTRAINT broken")
            finish(daemon, recorded.records[-1])
            assert get(daemon.address + "/readyz")[0] == 200
            assert len(Client(daemon.address).get_events()) == len(recorded.rows)
            wait_for(
                lambda: metric(daemon.address, "tremor_today_duration_seconds") == 1200,
                "the time since midnight",
                20,
            )
    assert catalogue(config) == recorded.rows


def test_a_standby_with_its_own_folder_takes_over(recorded, tmp_path, database):
    early, _ = split_at(recorded, 1000)
    port = free_port()
    first, second = (write_config(tmp_path / name, recorded.inventory, port, database.url) for name in "ab")
    with ExitStack() as stack:
        with ReplayServer(records=early, port=port), DaemonProcess(first) as active:
            wait_for(lambda: active.metric("tremor_last_success_timestamp_seconds"), "the first daemon", 400)
            standby = stack.enter_context(DaemonProcess(second))
            wait_for(lambda: standby.metric("tremor_standby"), "the second to stand by")
            assert standby.metric("tremor_station_packets_total") == 0
            assert [get(standby.address + path)[0] for path in ("/healthz", "/readyz")] == [200, 503]
        with ReplayServer(records=recorded.records, port=port):
            wait_for(lambda: catalogue(second) == recorded.rows, "the standby to finish the record")
            assert standby.metric("tremor_standby") == 0


@pytest.mark.setting("archive.source")
def test_an_outage_is_recorded_and_then_filled_from_the_archive(recorded, tmp_path, database):
    records, archive = split_at(recorded, 500)[0] + split_at(recorded, 1400)[1], tmp_path / "archive"
    with ReplayServer(records=records) as server:
        tables = {"archive": {"source": str(archive), "delay_s": 0}}
        config = write_config(tmp_path, recorded.inventory, server.port, database.url, **tables)
        with running(config) as daemon:
            finish(daemon, records[-1])
            assert [w["status"] for w in windows(database)][2:9] == ["no_data"] * 7
            wait_for(
                lambda: metric(daemon.address, "tremor_job_errors_total", task="fill"), "the missing archive"
            )
            shutil.copytree(recorded.waveforms, tmp_path / "arriving").rename(archive)
            wait_for(lambda: catalogue(config) == recorded.rows, "the hole to be filled")
    assert windows(database)[5]["origin"] == "archive"


def test_an_earthquake_listed_later_rejects_its_windows(recorded, tmp_path, database_url):
    (truth,), quakes = recorded.scene.tremors, tmp_path / "quakes.csv"
    quakes.write_text("time,latitude,longitude,depth,magnitude\n2001-01-01T00:00:00,0,0,10,5\n")
    with ReplayServer(records=recorded.records) as server:
        tables = {"earthquakes": {"catalog": str(quakes), "refresh_s": 0.2}}
        config = write_config(tmp_path, recorded.inventory, server.port, database_url, **tables)
        with running(config) as daemon:
            finish(daemon, recorded.records[-1])
            with quakes.open("a") as file:
                file.write(
                    f"{iso(recorded.scene.start_s + 920)},{truth.latitude + 0.5},{truth.longitude},10,2\n"
                )
                file.write(
                    f"{iso(recorded.scene.start_s + 1500)},{truth.latitude + 5},{truth.longitude},10,1\n"
                )
            wait_for(lambda: vetoed(config), "a window to be rejected")
            finish(daemon, recorded.records[-1])
    assert vetoed(config) == [iso(recorded.scene.start_s + offset_s) for offset_s in (750, 900)]
    assert catalogue(config) == rows("locate", recorded.waveforms, "--config", config, "--all")


def test_an_earthquake_listed_while_its_window_is_being_located_rejects_it(
    recorded, tmp_path, database_url, monkeypatch
):
    (truth,), quakes = recorded.scene.tremors, tmp_path / "quakes.csv"
    quakes.write_text("time,latitude,longitude,depth,magnitude\n2001-01-01T00:00:00,0,0,10,5\n")
    process, shaking, noticed = WindowProcessor.process, service.shaking_anywhere_s, threading.Event()

    def listed_midway(processor, archive, starts, *rest):
        if recorded.scene.start_s + 900 in starts and not noticed.is_set():
            with quakes.open("a") as file:
                file.write(f"{iso(recorded.scene.start_s + 920)},{truth.latitude},{truth.longitude},10,2\n")
            noticed.wait(60)
            time.sleep(0.2)  # in which a list that did not wait for the tick would be put in place
        return process(processor, archive, starts, *rest)

    monkeypatch.setattr(WindowProcessor, "process", listed_midway)
    monkeypatch.setattr(service, "shaking_anywhere_s", lambda *args: noticed.set() or shaking(*args))
    with ReplayServer(records=recorded.records) as server:
        tables = {"earthquakes": {"catalog": str(quakes), "refresh_s": 0.2}}
        config = write_config(tmp_path, recorded.inventory, server.port, database_url, **tables)
        with running(config) as daemon:
            finish(daemon, recorded.records[-1])
            wait_for(lambda: len(vetoed(config)) == 2, "both windows to be rejected")
    assert vetoed(config) == [iso(recorded.scene.start_s + offset_s) for offset_s in (750, 900)]


@pytest.mark.setting("log.format", "log.level")
def test_sighup_takes_up_a_new_station_and_logs_are_json_without_secrets(recorded, tmp_path, database_url):
    inventory = tmp_path / "stations.csv"
    lines = [f"{site.name},{site.latitude},{site.longitude}\n" for site in recorded.scene.sites]
    inventory.write_text("station,latitude,longitude\n" + "".join(lines[:-1]))
    environment = os.environ | {
        "TREMOR_LOG__FORMAT": "json",
        "TREMOR_LOG__LEVEL": "debug",
        "TREMOR_DATABASE__URL": database_url + "&user=tremor&password=s3cret",
    }
    with (
        ReplayServer(records=recorded.records) as server,
        DaemonProcess(write_config(tmp_path, inventory, server.port), env=environment) as daemon,
    ):
        wait_for(lambda: "XX.S10: is on" in daemon.log, "the station without metadata to be named", 400)
        inventory.write_text("not an inventory")
        daemon.process.send_signal(signal.SIGHUP)
        wait_for(
            lambda: daemon.metric("tremor_job_errors_total", task="metadata"), "the bad file to be refused"
        )
        inventory.write_text("station,latitude,longitude\n" + "".join(lines))
        daemon.process.send_signal(signal.SIGHUP)
        wait_for(lambda: daemon.metric("tremor_station_packets_total", station="XX.S10"), "the new station")
        shown = "".join(get(daemon.address + path)[1] for path in ("/metrics", "/readyz", "/status", "/"))
        assert daemon.stop() == 0
    assert all(json.loads(line)["message"] for line in daemon.log.splitlines())
    assert "s3cret" not in daemon.log + shown


@pytest.mark.setting("live.buffer_hours")
def test_the_buffer_rolls_on_and_data_older_than_it_changes_nothing(recorded, tmp_path, database_url):
    port = free_port()
    config = write_config(tmp_path, recorded.inventory, port, database_url, live={"buffer_hours": 0.1})
    with running(config) as daemon:
        with ReplayServer(records=recorded.records, port=port):
            finish(daemon, recorded.records[-1])
            limit = 0.4 * sum(map(len, recorded.records))
            wait_for(lambda: metric(daemon.address, "tremor_buffer_bytes") < limit, "old blocks to go")
            free = metric(daemon.address, "tremor_disk_free_bytes")
            assert 0 < free < shutil.disk_usage(tmp_path).total
        with ReplayServer(records=[*recorded.records, recorded.records[0]], port=port):
            wait_for(
                lambda: metric(daemon.address, "tremor_input_faults_total", kind="too_late"), "the old record"
            )
    assert catalogue(config) == recorded.rows


def test_an_unreachable_server_gets_one_line_and_the_daemon_stays_up(recorded, tmp_path, database_url):
    port = free_port()
    with DaemonProcess(write_config(tmp_path, recorded.inventory, port, database_url)) as daemon:
        wait_for(lambda: daemon.metric("tremor_seedlink_reconnects_total") >= 3, "several attempts", 400)
        assert "no SeedLink server is connected" in get(daemon.address + "/readyz")[1]
        assert daemon.stop() == 0
    assert daemon.log.count(f"127.0.0.1:{port}") == 1


def test_an_unreachable_database_is_one_line(recorded, tmp_path):
    port = free_port()
    config = write_config(
        tmp_path, recorded.inventory, port, f"postgresql://me:s3cret@127.0.0.1:{port}/tremor"
    )
    line = refusal("run", "--config", config)
    assert f"127.0.0.1:{port}" in line
    assert "s3cret" not in line
