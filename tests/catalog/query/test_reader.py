import random
from dataclasses import replace
from datetime import date, datetime, timedelta

import pytest
from obspy import UTCDateTime
from pandas import Timestamp

from monitor.base.errors import InputError
from monitor.catalog.analysis.rows import STATUSES, catalogue_rows
from monitor.catalog.errors import UnknownCatalogue
from monitor.catalog.exchange.load_rows import load_catalogue
from monitor.catalog.query.reader import Catalogue, list_catalogues
from monitor.catalog.query.selection import Selection
from monitor.catalog.settings import DetectionSettings, EpisodeSettings
from monitor.catalog.store.reference_events import ReferenceEvent, reference_events, store_reference_event
from monitor.catalog.store.writer import CatalogueWriter
from monitor.earth.region import Region
from tests.catalog.windows import at, random_windows, source, window

RESULTS = random_windows(7)
ROWS = catalogue_rows(RESULTS, DetectionSettings())
ALL = Selection(statuses=STATUSES)


@pytest.fixture
def catalogue(database):
    CatalogueWriter(database, "live").store(RESULTS)
    CatalogueWriter(database, "another").store(random_windows(8, count=20))
    return Catalogue(database, "live")


def test_each_filter_selects_what_it_says(catalogue):
    first, last = ROWS[20]["window_start"], ROWS[90]["window_start"]
    for changes, keeps in [
        ({"statuses": Selection().statuses}, lambda r: r["status"] in ("tremor", "preliminary")),
        ({"start": first, "end": last}, lambda r: first <= r["window_start"] < last),
        ({"start": first + timedelta(microseconds=1)}, lambda r: r["window_start"] > first),
        ({"end": last.replace(tzinfo=None)}, lambda r: r["window_start"] < last),
        ({"region": Region(48, 49, 236, 237)}, lambda r: r["latitude"] >= 48 and r["longitude"] <= -123),
        ({"region": Region(-40, 0, 179.9, -179.9)}, lambda r: abs(r["longitude"]) >= 179.9),
        ({"region": Region(-40, 0, 170, 180)}, lambda r: r["longitude"] > 170),
        ({"region": Region(-90, 0, -180, 180)}, lambda r: r["latitude"] < 0),
        ({"ring": (90, 0, 41.8, 42)}, lambda r: 48 <= r["latitude"] <= 48.2),
        ({"ring": (-38.5, -179.9, 0, 1)}, lambda r: r["latitude"] < 0),
        ({"min_depth_km": 30, "max_depth_km": 40}, lambda r: 30 <= r["depth_km"] <= 40),
        (
            {"min_magnitude": 0, "max_magnitude": 1},
            lambda r: r["magnitude"] is not None and r["magnitude"] <= 1,
        ),
    ]:
        expected = list(filter(keeps, ROWS))
        assert 0 < len(expected) < len(ROWS)
        assert list(catalogue.epicentres(replace(ALL, **changes))) == expected, changes
        assert catalogue.count(replace(ALL, **changes)) == len(expected)


def test_quality_filters(database):
    poor = [{"error_km": 4.0}, {"radius90_km": 9.0}, {"stations": ("UW.A",)}, {"at_grid_edge": True}]
    CatalogueWriter(database, "live").store([window(i, source(**how)) for i, how in enumerate(poor)])
    filters = [{"max_error_km": 2}, {"max_radius90_km": 4}, {"min_stations": 3}, {"inside_only": True}]
    for i, limit in enumerate(filters):
        rows = Catalogue(database, "live").epicentres(Selection(**limit))
        assert [row["window_start"].hour for row in rows] == [hour for hour in range(4) if hour != i]


def test_pages_orders_and_ids(catalogue):
    for order, expected in (("time", ROWS), ("-time", ROWS[::-1])):
        pages, after_id = [], None
        while page := list(catalogue.epicentres(replace(ALL, order=order, limit=37, after_id=after_id))):
            pages, after_id = pages + page, page[-1]["id"]
        assert pages == expected
    largest = sorted((row["magnitude"] for row in ROWS if row["magnitude"] is not None), reverse=True)
    rows = catalogue.epicentres(replace(ALL, order="-magnitude", offset=2, limit=3), ["magnitude"])
    assert [row["magnitude"] for row in rows] == largest[2:5]
    assert catalogue.epicentre(ROWS[5]["id"]) == ROWS[5]
    assert catalogue.epicentre(10**30) is None


def test_a_stream_that_is_closed_early_gives_its_connection_back(catalogue, database):
    rows = catalogue.epicentres(ALL, ["time_s"])
    assert next(rows) == {"time_s": ROWS[0]["window_start"].timestamp()}
    assert database.engine.pool.checkedout() == 1
    rows.close()
    assert database.engine.pool.checkedout() == 0


def test_an_unknown_catalogue_is_refused_with_the_names_there_are(catalogue, database):
    with pytest.raises(UnknownCatalogue, match="'liv'; there are 'another', 'live'"):
        Catalogue(database, "liv").epicentres()


@pytest.mark.parametrize(
    "wrong",
    [
        {"start": at(2), "end": at(1)},
        {"min_depth_km": 5, "max_depth_km": 4},
        {"max_error_km": float("nan")},
        {"limit": 10**400},
        {"offset": -1},
        {"ring": (48, -123, 2, 1)},
        {"statuses": ("good",)},
        {"order": "depth"},
        {"order": "magnitude", "after_id": 1},
    ],
)
def test_a_selection_that_makes_no_sense_is_refused(wrong):
    with pytest.raises(InputError):
        Selection(**wrong)


def test_an_import_in_any_order_gives_the_days_and_episodes_of_the_original(database):
    rules = EpisodeSettings(min_hours=0.15)
    CatalogueWriter(database, "live", episodes=rules).store(RESULTS)
    shuffled = random.Random(0).sample(ROWS, len(ROWS))
    assert load_catalogue(database, "copy", shuffled[:100], episodes=rules) == 100
    assert load_catalogue(database, "copy", shuffled, mode="append", episodes=rules) == len(ROWS) - 100

    def without_ids(rows):
        return sorted(repr(row | {"id": None}) for row in rows)

    live, copy = Catalogue(database, "live"), Catalogue(database, "copy")
    assert without_ids(copy.epicentres(ALL)) == without_ids(ROWS)
    assert without_ids(copy.episodes()) == without_ids(live.episodes()) != []
    assert copy.daily() == [row | {"data_hours": None} for row in live.daily()]
    assert copy.newest_episode() == copy.episodes()[-1]
    assert load_catalogue(database, "copy", [], mode="replace") == 0
    assert (copy.count(ALL), copy.daily(), copy.episodes()) == (0, [], [])


def test_an_import_overwrites_nothing_unasked_and_is_all_or_nothing(catalogue, database):
    row = {"window_start": at(1), "latitude": 48.0, "longitude": 237.0, "depth_km": float("nan")}
    load_catalogue(database, "pnsn", [row])
    before = list_catalogues(database)
    for name, mode, rows, message in [
        ("live", "replace", [row], "holds computed windows"),
        ("pnsn", "new", [row], "exists"),
        ("pnsn", "replace", [row, row | {"latitude": 123.0}], "give degrees"),
        ("new", "new", [row | {"window_start": datetime.fromisoformat("0020-01-01T00Z")}], "1900"),
        ("pnsn", "append", [row | {"latitude": 47.0}] * 1000, "check the column of times"),
    ]:
        with pytest.raises(InputError, match=message):
            load_catalogue(database, name, rows, mode=mode)
    with pytest.raises(InputError, match="was imported"):
        CatalogueWriter(database, "pnsn").store(RESULTS)
    assert list_catalogues(database) == before
    (stored,) = Catalogue(database, "pnsn").epicentres()
    assert (stored["longitude"], stored["depth_km"], stored["status"]) == (-123, None, "tremor")


def test_a_reference_event_located_again_replaces_itself(database):
    blast = ReferenceEvent(at(1), 39.5, -111.2, semi_major_km=0.6, n_stations=12, name="mine")
    again = replace(blast, origin_time=at(1) + timedelta(seconds=1), latitude=39.51)
    elsewhere, later = replace(blast, latitude=41.0), replace(blast, origin_time=at(2))
    for event in (later, blast, elsewhere, again):
        store_reference_event(database, event)
    assert reference_events(database) == [elsewhere, again, later]
    assert reference_events(database, at(0), at(2)) == [elsewhere, again]
    assert list_catalogues(database) == []


def test_times_and_regions_are_taken_as_obspy_and_pandas_users_hold_them(database):
    CatalogueWriter(database, "live").store([window(hours, source()) for hours in (1, 25, 26)])
    catalogue = Catalogue(database, "live")
    for start in (
        "2020-05-25",
        date(2020, 5, 25),
        UTCDateTime(2020, 5, 25),
        Timestamp("2020-05-25T02:00+02:00"),
    ):
        assert catalogue.count(Selection(start, region=(48, 49, -124, -123))) == 2
        assert (len(catalogue.daily(start)), len(list(catalogue.windows(end=start)))) == (1, 1)
        assert catalogue.tremor_hours(start) == pytest.approx(1 / 6)
