import random
from datetime import UTC, datetime

import pytest

from monitor.base.times import day_number
from monitor.catalog.db.registry import require
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.situation import situation
from monitor.catalog.results import StationWindow, SubnetworkResult, WindowResult
from monitor.catalog.store.feed import store_feed
from monitor.catalog.store.hearing import rate_again
from monitor.catalog.store.packing import packed, with_stations
from monitor.catalog.store.writer import CatalogueWriter
from tests.catalog.noise import SITES, noisy_hours, noisy_window
from tests.catalog.windows import MIDNIGHT, at, source, window
from tests.database import run


@pytest.fixture
def store(database):
    def store(results, name="main"):
        writer = CatalogueWriter(database, name)
        writer.store(results)
        writer.store_stations(SITES)
        return Catalogue(database, name)

    return store


def troubles(catalogue):
    return {row["station"]: row["explanation"] for row in catalogue.stations() if row["trouble"]}


@pytest.mark.parametrize("in_m_s", [True, False])
def test_an_hour_of_thirty_times_the_noise_is_deaf_and_says_so(store, in_m_s):
    catalogue = store(noisy_hours(0, 2, in_m_s=in_m_s) + noisy_hours(2, 3, times=2.5, in_m_s=in_m_s))
    assert (situation(catalogue).state, troubles(catalogue)) == ("quiet", {})
    store(noisy_hours(3, 4, times=30, in_m_s=in_m_s))

    (day,), newest = catalogue.daily(), list(catalogue.windows())[-1]
    assert (day["data_hours"], day["deaf_hours"]) == (4, 1)
    assert (newest["deaf"], newest["detectable_magnitude"]) == (True, 2.47 if in_m_s else None)
    assert newest["noise_ratio"] == pytest.approx(30, rel=0.03)
    assert troubles(catalogue) == {site.name: "30 times its usual noise" for site in SITES}
    now = situation(catalogue)
    assert now.state == "deaf"
    assert "the network is deaf: noise is 30 times its usual level" in now.headline
    assert ("under Me 2.5 would be missed" in now.headline) == in_m_s


def test_strong_tremor_is_neither_deafness_nor_noise_but_hides_no_bad_station(store):
    catalogue = store(noisy_hours(0, 2) + noisy_hours(2, 3, source(), times=30, first_times=100))
    assert catalogue.daily()[0]["deaf_hours"] == 0
    assert list(troubles(catalogue)) == ["UW.A"]


def test_a_station_that_was_always_noisy_stands_out_beside_the_others(store):
    assert troubles(store(noisy_hours(0, 1, first_times=100))) == {
        "UW.A": "over 20 times the noise of the median station"
    }


def test_losing_the_best_stations_deafens_too(store):
    assert "it has lost stations" in situation(store(noisy_hours(0, 2) + noisy_hours(2, 3, loss=1))).headline


def test_the_order_of_the_windows_leaves_no_trace(store):
    draw = random.Random(1)
    results = [noisy_window(5 * step, times=draw.choice([1, 1.5, 3, 8, 40])) for step in range(40)]
    whole = store(results, "whole")
    draw.shuffle(results)
    store([noisy_window(5 * step, times=0.1, in_m_s=False) for step in range(0, 40, 7)])
    for first in range(0, 40, 4):
        parts = store(results[first : first + 4])

    def ratings(catalogue):
        return [(row["noise_ratio"], row["deaf"]) for row in catalogue.windows()]

    assert (parts.daily(), ratings(parts)) == (whole.daily(), ratings(whole))
    assert 0 < sum(deaf for _, deaf in ratings(whole)) < 40


def test_packed_stations_are_stored_and_read_like_the_plain_ones(store):
    stations = (StationWindow("UW.A", "ok", 1.0, 0.25, True), StationWindow("UW.É", "gaps", 0.5))
    parts = tuple(
        SubnetworkResult(name, "quiet", own)
        for name, own in (("a", stations), ("b", stations[:1]), ("c", ()))
    )
    assert with_stations(packed(WindowResult(at(0), 300, parts))).subnetworks == parts
    results = noisy_hours(0, 2) + noisy_hours(2, 3, times=30)
    plain, sent = store(results, "plain"), store([packed(r) for r in results], "packed")
    assert sent.daily() == plain.daily()
    assert sent.window_stations(at(2)) == plain.window_stations(at(2))
    assert [row["noise_m_s"] for row in sent.windows()] == [3e-9] * 24 + [9e-8] * 12


def test_a_window_whose_only_source_is_later_rejected_becomes_deaf(store, database):
    catalogue = store([*noisy_hours(0, 2), noisy_window(2, source(), times=30)])
    assert not list(catalogue.windows())[-1]["deaf"]
    run(database, "UPDATE tremor_data.windows SET status = 'rejected' WHERE status = 'located'")
    with database.transaction() as connection:
        rate_again(connection, require(connection, "main").id, day_number(at(2).date()), starts=[at(2)])
    assert list(catalogue.windows())[-1]["deaf"]


def test_ratings_outlive_the_stations_detail(store, database):
    catalogue = store(noisy_hours(0, 3) + noisy_hours(3, 4, times=30))
    CatalogueWriter(database, "main").drop_detail(at(24))
    store(noisy_hours(24, 25, times=30))
    assert [day["deaf_hours"] for day in catalogue.daily()] == [1, 1]


def test_the_headline_says_where_since_when_and_how_much_or_none_since(store, database):
    now_hours = (datetime.now(UTC) - MIDNIGHT).total_seconds() // 300 / 12

    def clock(hours_ago):
        return f"{at(now_hours - hours_ago):%H:%M} UTC"

    catalogue = store([window(now_hours - 5)])
    assert situation(catalogue).headline.startswith(f"As of {at(now_hours - 5 + 1 / 12):%H:%M} UTC")
    store(
        [window(now_hours - 4 + step / 12, source(47.9, -123.1)) for step in range(24)] + [window(now_hours)]
    )
    headline = situation(catalogue).headline
    assert headline.startswith(f"No tremor since {clock(2)}")
    assert headline.endswith(", 20 km south of Sequim.")

    store([window(now_hours - step / 12, source(47.9, -123.1), source(44.7, -123.4)) for step in range(6)])
    headline = situation(catalogue).headline
    assert headline.startswith(f"Tremor now 20 km south of Sequim: 2.5 hours since {clock(4)}")
    assert headline.endswith("Also 19 km north-west of Corvallis.")

    store_feed(database, "main", "receiving", None, None, valid_s=-1)
    assert situation(catalogue).headline.startswith("No data is arriving: the daemon is not running. As of ")
