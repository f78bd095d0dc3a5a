import pytest

from monitor.catalog.exchange.read_files import read_epicentres
from tests.web.catalogues import NASTY

EVENTS = "/api/v3.0/events"
DAY = {"starttime": "2020-05-25", "endtime": "2020-05-25T00:55:00"}


def test_events_are_geojson_with_a_count(get):
    body = get(EVENTS, **DAY, lat_min="").json()
    first = body["features"][0]
    assert body["count"] == len(body["features"]) == 12
    assert first["geometry"] == {"type": "Point", "coordinates": [-123.0, 47.6]}
    assert first["properties"] | {"id": 0} == {
        "id": 0,
        "time": "Mon, 25 May 2020 00:00:00 GMT",
        "depth": 30.0,
        "energy": 1e5,
        "duration": 120.0,
        "num_stas": 3,
        "magnitude": 0.501,
    }
    assert get(f"/api/v3.0/event/{first['properties']['id']}").json() == first


@pytest.mark.parametrize("format", ["csv", "json"])
def test_answers_can_be_imported_as_the_pnsns_can(get, tmp_path, format):
    path = tmp_path / f"events.{format}"
    path.write_bytes(
        get(EVENTS, **DAY, format=format, lat_min=47.61, lat_max=48, lon_min=-124, lon_max=-122).content
    )
    assert [row["depth_km"] for row in read_epicentres(path)] == list(range(33, 42))


def test_csv_has_the_pnsns_columns(get):
    assert get(EVENTS, **DAY, format="csv").text.splitlines()[:2] == [
        "lat,lon,depth,starttime,energy,duration",
        "47.6,-123.0,30.0,2020-05-25 00:00:00,100000.0,120.0",
    ]


def test_more_than_twenty_thousand_are_not_sampled(get):
    body = get(EVENTS, catalog="bulk", starttime="2015-01-01", endtime="2015-02-06").json()
    assert body["count"] == len({feature["properties"]["id"] for feature in body["features"]}) == 36 * 576 + 1


def test_event_zero_is_the_latest_tremor(get):
    assert get("/api/v3.0/event/0").json()["properties"]["time"] == "Tue, 02 Jun 2020 00:55:00 GMT"


def test_day_counts(get):
    assert get("/api/v3.0/day_counts", lat_max=47.65).json() == {"2020-05-24": 12, "2020-05-25": 12}
    assert get("/api/v3.0/day_counts", catalog=NASTY).json() == {"2020-05-24": 12}


def test_no_match_is_404_and_missing_times_are_422(get):
    get(EVENTS, 404, starttime="2000-01-01", endtime="2000-01-02")
    get("/api/v3.0/event/7", 404)
    assert "endtime" in get(EVENTS, 422, starttime="2000-01-01").json()["message"]
    assert "lat_min" in get(EVENTS, 422, **DAY, lat_min="nan").json()["message"]
