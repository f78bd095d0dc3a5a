import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from monitor import __version__
from monitor.arrays.results import ArrayResult, persists
from monitor.base.errors import InputError
from monitor.catalog.analysis.rows import COLUMNS, STATUSES, catalogue_rows
from monitor.catalog.db.lock import CatalogueLock
from monitor.catalog.errors import DatabaseError
from monitor.catalog.query.reader import Catalogue, list_catalogues
from monitor.catalog.query.selection import Selection
from monitor.catalog.results import Epicentre, Hypocentre, StationWindow, SubnetworkResult, WindowResult
from monitor.catalog.settings import DetectionSettings, EpisodeSettings
from monitor.catalog.store.writer import CatalogueWriter, StationHealth
from monitor.earth.geodesy import Site
from tests.catalog.windows import STATIONS, at, random_windows, source, window
from tests.support import wait_for

SMALL_EPISODES = EpisodeSettings(min_hours=0.15, gap_hours=6, link_km=20)


def everything(database, name):
    catalogue = Catalogue(database, name)
    return list(catalogue.epicentres(Selection(statuses=STATUSES))), catalogue.daily(), catalogue.episodes()


@pytest.mark.parametrize(
    "detection",
    [DetectionSettings(), DetectionSettings(method="cells"), DetectionSettings(min_count=3, within_hours=30)],
)
def test_order_batches_and_replaced_windows_leave_no_trace(database, detection):
    results = random_windows(1, count=120)
    rules = {"detection": detection, "episodes": SMALL_EPISODES}
    CatalogueWriter(database, "at once", **rules).store(results)

    draw = random.Random(2)
    drafts = [replace(other, start=r.start) for r, other in zip(results, random_windows(3, 40), strict=False)]
    writer = CatalogueWriter(database, "piecemeal", **rules)
    for queue in (drafts, draw.sample(results, len(results))):
        while queue:
            size = draw.choice([1, 1, 3, 12])
            writer.store(queue[:size])
            queue = queue[size:]

    rows, _, episodes = everything(database, "at once")
    assert rows == catalogue_rows(results, detection)
    assert tuple(rows[0]) == COLUMNS
    assert {row["status"] for row in rows} == set(STATUSES)
    assert len(episodes) > 2
    assert everything(database, "piecemeal") == everything(database, "at once")


def test_writers_at_once_give_what_one_gives(database):
    results = random_windows(4, count=48, days=2)
    CatalogueWriter(database, "one", episodes=SMALL_EPISODES).store(results)

    def write(part):
        writer = CatalogueWriter(database, "many", episodes=SMALL_EPISODES)
        for first in range(0, len(part), 3):
            writer.store(part[first : first + 3])

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(write, [results[:30], results[::-1][:30], results[1::2]]))
    assert everything(database, "many") == everything(database, "one")


def test_a_lone_location_is_preliminary_then_tremor_or_isolated(database):
    writer = CatalogueWriter(database, "live")

    def after(result):
        writer.store([result])
        return [row["status"] for row in everything(database, "live")[0]]

    assert after(window(1, source(), source(46.0))) == ["preliminary", "preliminary"]
    assert after(window(2, source())) == ["tremor", "preliminary", "tremor"]
    assert after(window(13.5)) == ["tremor", "isolated", "tremor"]
    assert after(window(2)) == ["isolated", "isolated"]


def test_new_rules_apply_to_what_is_stored(database):
    results = random_windows(5)
    rules = {"detection": DetectionSettings(method="cells"), "episodes": SMALL_EPISODES}
    CatalogueWriter(database, "changed").store(results)
    CatalogueWriter(database, "changed", **rules).store(results[:1])
    CatalogueWriter(database, "fresh", **rules).store(results)
    assert everything(database, "changed") == everything(database, "fresh")


def test_daily_hours_count_overlaps_once_and_tell_quiet_from_no_data(database):
    tremor = [window(step / 24, source(), source(48.04)) for step in (0, 1, 2, 575)]
    others = [window(5), window(6, status="no_data"), window(73, status="no_data"), window(97)]
    CatalogueWriter(database, "live").store(tremor + others)
    catalogue = Catalogue(database, "live")
    days = [
        (
            row["day"].day,
            round(row["tremor_hours"] * 3600),
            round(row["data_hours"] * 3600),
            row["n_epicentres"],
        )
        for row in catalogue.daily()
    ]
    assert days == [(24, 750, 1050, 8), (25, 150, 150, 0), (26, 0, 0, 0), (27, 0, 0, 0), (28, 0, 300, 0)]
    assert catalogue.tremor_hours(at(0).date()) == 750 / 3600
    assert [row["day"].day for row in catalogue.daily(at(30), at(72))] == [25, 26]


def test_a_failed_store_leaves_nothing_not_even_progress(database):
    writer = CatalogueWriter(database, "live")
    writer.store([window(1, source())])
    before = everything(database, "live")
    with pytest.raises(DatabaseError, match="latitude"):
        writer.store([window(1), window(2, source(float("nan"), reason="astray"))])
    assert everything(database, "live") == before
    assert writer.live_progress() == at(1)


def test_progress_and_resuming(database):
    writer = CatalogueWriter(database, "live", settings={"band": [1, 8], "a": 1})
    assert writer.live_progress() is None
    writer.store(
        [window(2), window(3, n_ok=2), window(4, status="no_data", n_ok=0), window(5, status="failed")]
    )
    writer.store([window(1)])
    writer.store([window(9, status="no_data", n_ok=0)], "archive")
    assert writer.live_progress() == at(5)

    def seconds(*hours):
        return [at(h).timestamp() for h in hours]

    assert writer.lacking_starts(at(0), at(24)) == seconds(4, 5)
    assert writer.lacking_starts(at(0), at(5), min_share=0.6) == seconds(3, 4)
    same = CatalogueWriter(database, "live", settings={"a": 1, "band": [1, 8]})
    other = CatalogueWriter(database, "live", settings={"a": 2})
    assert other.stored_starts(at(0), at(24)) == set()
    other.store([window(3)], "archive")
    writer.store([window(6), window(7, status="failed"), window(10)], "archive")
    assert same.stored_starts(at(0), at(10)) == set(seconds(6))
    catalogue = Catalogue(database, "live")
    assert [(row["digest"], row["settings"]["a"]) for row in catalogue.digests()] == [
        (writer.digest, 1),
        (other.digest, 2),
    ]
    newest = next(catalogue.windows(end=at(10), limit=1, newest_first=True))
    assert (newest["window_start"], newest["origin"], newest["status"]) == (at(9), "archive", "no_data")
    assert (newest["settings_digest"], newest["version"]) == (writer.digest, __version__)


def test_an_archive_with_less_data_does_not_replace_a_live_window(database):
    writer = CatalogueWriter(database, "live")
    writer.store([window(hour, source(), n_ok=3) for hour in (1, 2, 3, 4)])
    offered = [window(1, n_ok=2), window(2, n_ok=3), window(3), window(4, status="failed"), window(5, n_ok=0)]
    assert writer.store(offered, "archive", keep_better=True) == 3
    windows = list(Catalogue(database, "live").windows())
    assert [row["status"] for row in windows] == ["located", "quiet", "quiet", "located", "quiet"]
    assert {row["origin"] for row in windows} == {"archive"}


def test_a_live_rerun_replaces_a_live_window_but_not_a_fuller_backfilled_one(database):
    writer = CatalogueWriter(database, "live")
    writer.store([window(1, source())], "live")
    writer.store([window(2, source())], "archive")
    assert writer.store([window(1, n_ok=3), window(2, n_ok=3)], "live", keep_better=True) == 1
    windows = Catalogue(database, "live").windows()
    assert [(row["status"], row["origin"]) for row in windows] == [("quiet", "live"), ("located", "archive")]


def test_retention_drops_station_detail_alone(database):
    writer, catalogue = CatalogueWriter(database, "live"), Catalogue(database, "live")
    results = [window(1, source()), window(2, source(), n_ok=3)]
    writer.store(results)
    CatalogueWriter(database, "other").store(results)
    assert writer.drop_detail(at(2)) == 1
    assert catalogue.window_stations(at(1)) == []
    assert [row["state"] for row in catalogue.window_stations(at(2))] == ["ok", "ok", "ok", "no_data"]
    assert len(Catalogue(database, "other").window_stations(at(1))) == 4
    assert everything(database, "live") == everything(database, "other")
    assert len(list(catalogue.windows())) == 2


def test_stations_keep_their_position_health_and_shares(database):
    writer = CatalogueWriter(database, "live")
    writer.store_stations([Site(name, 40.0, -123.0) for name in STATIONS])
    writer.store_health([StationHealth("UW.D", at(2), 3.5, 2)])
    writer.store_stations([Site("UW.D", np.float64(47.0), -123.0, 120.0)])
    writer.store([window(1, source(stations=STATIONS)), window(2, source(), n_ok=3)])
    first, *_, last = Catalogue(database, "live").stations()
    assert (first["latency_s"], first["state"], first["solution_share"]) == (None, "ok", 1)
    assert (last["latitude"], last["last_sample"], last["latency_s"], last["gaps"]) == (47, at(2), 3.5, 2)
    assert (last["state"], last["ok_share"], last["solution_share"]) == ("no_data", 0.5, 0.5)


def test_the_row_is_the_best_hypocentre_and_keeps_the_envelope_one(database):
    best = Hypocentre(48.1, 236.9, np.float32(39.5), 1.0, 3.0, "envelope+s-p", 39.4)
    part = SubnetworkResult("all", "located", (), (Epicentre(source(error_km=np.inf), best, 2.5),))
    CatalogueWriter(database, "live").store([WindowResult(at(1), 300, (part,))])
    (row,) = Catalogue(database, "live").epicentres()
    assert (row["latitude"], row["longitude"], row["depth_km"], row["error_km"]) == (48.1, -123.1, 39.5, None)
    assert (row["envelope_latitude"], row["envelope_depth_km"], row["s_minus_p_depth_km"]) == (
        48.03,
        35,
        39.4,
    )


def test_array_results_come_back_with_their_persistence(database):
    draw = random.Random(6)
    picks = {step: draw.choice([None, 4.5, 4.6, 5.2, 6.0]) for step in draw.sample(range(70), 40)}
    results = {step: ArrayResult("sequim", 48.0, -123.0, "ok", 6, s_minus_p_s=s) for step, s in picks.items()}
    other = ArrayResult("other", None, None, "ok", s_minus_p_s=6.0)
    writer = CatalogueWriter(database, "live")
    writer.store([window(step / 24, source(), arrays=[result, other]) for step, result in results.items()])

    catalogue, others = Catalogue(database, "live"), [(step * 150, pick) for step, pick in picks.items()]
    stored = list(catalogue.array_results(array="sequim"))
    assert stored == [
        vars(results[step])
        | {
            "window_start": at(step / 24),
            "window_length_s": 300,
            "persistent": persists(step * 150, 300, picks[step], others),
        }
        for step in sorted(picks)
    ]
    assert {row["persistent"] for row in stored} == {None, True, False}
    assert [row["arrays"][1] for row in catalogue.epicentres(columns=["id", "arrays"])] == stored


@pytest.mark.parametrize(
    "text", ["'; DROP TABLE x; --", '=a"b\\N,{c}\t\r\n%s :x', "<b>Kīlauea</b> 微動", "NULL"]
)
def test_names_stay_text(database, text):
    part = SubnetworkResult(
        text, "located", (StationWindow(text, "ok", 1.0),), (Epicentre(source(stations=(text, ""))),)
    )
    CatalogueWriter(database, text, settings={"name": text}).store([WindowResult(at(1), 300, (part,))])
    catalogue = Catalogue(database, text)
    (row,) = catalogue.epicentres()
    assert (row["subnetwork"], row["stations"]) == (text, [text, ""])
    assert catalogue.window_stations(at(1))[0]["station"] == text
    assert list_catalogues(database) == [catalogue.summary()]
    assert catalogue.summary()["name"] == text


@pytest.mark.parametrize("name", ["", "a\0b", "x" * 201, "\udcff"])
def test_a_name_that_cannot_be_stored_is_refused(database, name):
    with pytest.raises(InputError, match="1 to 200 characters"):
        CatalogueWriter(database, name)
    with pytest.raises(InputError, match="no catalogue is named"):
        Catalogue(database, name).daily()


def test_a_standby_gets_the_lock_when_it_is_released_or_lost(database):
    with CatalogueLock(database, "live") as first, CatalogueLock(database, "live") as standby:
        assert first.acquire()
        assert first.acquire()
        assert not standby.acquire()
        with CatalogueLock(database, "other") as elsewhere:
            assert elsewhere.acquire()

        with database.transaction() as connection:
            connection.exec_driver_sql(
                "SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_database d ON d.oid = database"
                " WHERE locktype = 'advisory' AND datname = current_database()"
            )
        wait_for(standby.acquire, "the standby to take over")
        assert not first.held()
        assert not first.acquire()
        standby.release()
        assert first.acquire()


def test_a_row_that_cannot_be_written_out_is_no_outage_and_stores_nothing(database):
    results = [window(n, source()) for n in range(600)] + [window(600, source(stations=("UW.A", 7)))]
    with pytest.raises(TypeError):
        CatalogueWriter(database, "main").store(results)
    assert list_catalogues(database) == []
