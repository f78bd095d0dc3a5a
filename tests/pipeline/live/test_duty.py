import json

import pytest

from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.situation import situation
from monitor.catalog.store.writer import CatalogueWriter
from monitor.config import load_settings
from monitor.pipeline.live import duty
from monitor.waveforms.replay.server import ReplayServer
from tests.catalog.noise import SITES, noisy_hours
from tests.catalog.windows import source, window
from tests.daemons import get, running, samples, write_config
from tests.faulty_link import FaultyLink
from tests.support import free_port, wait_for


def reports(database):
    metrics = duty.DutyMetrics()
    return duty.DutyReports(load_settings(catalogue="main", environment={}), database, metrics), metrics


def series(metrics, name):
    return [one for family in metrics.collect() for one in family.samples if one.name == name and one.value]


def burst(first_hours, hours, *latitudes):
    sources = [source(latitude, -123.1) for latitude in latitudes]
    return [window(first_hours + step / 12, *sources) for step in range(12 * hours)]


def test_each_episode_is_announced_once_through_catching_up_late_data_and_a_restart(database):
    writer, (daemon, metrics) = CatalogueWriter(database, "main"), reports(database)
    writer.store([*burst(-200, 4, 45), window(0)])  # long over
    daemon.report_catalogue()
    writer.store([*burst(30, 4, 47.9), window(200)])
    daemon.report_catalogue()
    writer.store(burst(201, 4, 44.7, 41))
    daemon.report_catalogue()
    told = [one.labels for one in series(metrics, "tremor_notice")]
    assert [(one["kind"], one["size"]) for one in told] == [("begun", "4.0 hours")] * 3
    assert (told[0]["place"], told[0]["since"]) == ("20 km south of Sequim", "2020-05-25 06:00 UTC")

    writer.store(burst(190, 2, 44.7))
    daemon, metrics = reports(database)
    daemon.report_catalogue()
    assert [one.labels for one in series(metrics, "tremor_notice")] == told


def test_an_hour_where_there_has_been_none_for_months_is_news(database):
    writer, (daemon, metrics) = CatalogueWriter(database, "main"), reports(database)
    writer.store(
        [*(window(24 * day) for day in range(70)), *burst(1, 2, 44.7), *burst(24 * 70, 1, 44.7, 47.9)]
    )
    daemon.report_catalogue()
    assert [(one.labels["kind"], one.labels["place"]) for one in series(metrics, "tremor_notice")] == [
        ("unusual", "20 km south of Sequim")
    ]


def test_deafness_and_noisy_stations_reach_the_metrics(database):
    writer, (daemon, metrics) = CatalogueWriter(database, "main"), reports(database)
    writer.store_stations(SITES)
    writer.store(noisy_hours(0, 2) + noisy_hours(2, 3, times=5, first_times=20))
    daemon.report_catalogue()
    assert [one.labels for one in series(metrics, "tremor_station_noisy")] == [{"station": "UW.A"}]
    assert [one.value for one in series(metrics, "tremor_subnetworks_deaf")] == [1]
    assert [one.value for one in series(metrics, "tremor_detectable_magnitude")] == [1.43]


@pytest.mark.parametrize(("pause_s", "noticed_s"), [(0.5, 10), (25, 75)])
def test_a_silent_feed_is_noticed_as_soon_as_its_rhythm_allows(database, monkeypatch, pause_s, noticed_s):
    CatalogueWriter(database, "main").create()
    now_s = 1000.0
    monkeypatch.setattr(duty, "time", type("Clock", (), {"monotonic": lambda: now_s, "time": lambda: now_s}))
    daemon, _ = reports(database)
    for _ in range(5):
        daemon.report_feed(None, heard_s := (now_s := now_s + pause_s))
    for silent_s, state in ((noticed_s - 1, "receiving"), (noticed_s + 1, "stopped")):
        now_s = heard_s + silent_s
        daemon.report_feed(None, heard_s)
        assert situation(Catalogue(database, "main")).feed.state == state


@pytest.mark.setting("web.public_url", "web.port")
def test_the_daemon_links_its_notices_and_says_when_and_why_its_feed_stops(tmp_path, database, database_url):
    from monitor.simulate import make_scene, write_scene

    record = write_scene(tmp_path / "record", make_scene("noise", hours=0.02, stations=5))
    CatalogueWriter(database, "tremor").store(burst(0, 4, 47.9), "archive")
    with ReplayServer([record.waveforms]) as server, FaultyLink(server.port) as link:
        web = {"public_url": "https://example.org/tremor", "port": (port := free_port())}
        with running(write_config(tmp_path, record.inventory, link.port, database_url, web=web)) as daemon:

            def now():
                return json.loads(get(f"http://127.0.0.1:{port}/api/v1/now")[1])

            wait_for(lambda: (now()["feed"] or {}).get("last_packet"), "data")
            links = wait_for(
                lambda: [s.labels["link"] for s in samples(daemon.address) if s.labels.get("link")],
                "a notice",
            )
            assert links == [
                "https://example.org/tremor/?catalog=tremor#start=2020-05-24&view=47.90,-123.10,7.5"
            ]
            link.refuse()
            wait_for(lambda: "connected" not in (now()["feed"]["cause"] or "connected"), "the cause")
            assert now()["headline"].startswith("No data is arriving: the SeedLink server ")
    assert "the daemon is not running" in situation(Catalogue(database, "tremor")).headline
