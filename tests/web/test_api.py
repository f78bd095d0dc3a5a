import csv
import io
from urllib.parse import urljoin

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.base.output import format_rows
from monitor.catalog.analysis.rows import COLUMNS, STATUSES
from monitor.catalog.query.map_data import POINT
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.selection import Selection
from monitor.catalog.store.writer import CatalogueWriter
from monitor.web.schemas import EpicentreResponse
from tests.catalog.windows import random_windows, source, window
from tests.web.catalogues import BULK_ROWS, NASTY, OUTAGE_DAY, QUIET_DAY, bulk_rows


@pytest.fixture(scope="module")
def paths(get):
    return get("/openapi.json").json()["paths"]


def pages(get, path, key):
    rows = []
    while path:
        page = get(path).json()
        rows += page[key]
        path = page["next"] and urljoin(path, page["next"])
    return rows


def test_the_documented_epicentre_has_the_catalogues_columns():
    assert tuple(sorted(EpicentreResponse.model_fields)) == tuple(sorted(COLUMNS))


@pytest.mark.parametrize("order", ["time", "-time"])
def test_pages_hold_every_row_once(get, order):
    ids = [row["id"] for row in pages(get, f"/api/v1/tremor?limit=40&order={order}", "epicentres")]
    assert len(ids) == 97
    assert ids == sorted(set(ids), reverse=order == "-time")


@pytest.mark.parametrize(
    ("filters", "count"),
    [
        ({"start": "2020-05-25", "end": "2020-05-26"}, 12),
        ({"end": "2020-05-24T02:05:00+02:00"}, 1),
        ({"south": 47.6, "north": 47.75, "west": -123.1, "east": -122.9}, 24),
        ({"north": 47.55}, 12),
        ({"south": 47.5, "north": 47.5, "west": -123, "east": -123}, 1),
        ({"min_depth_km": 40, "max_depth_km": 40.5}, 8),
        ({"min_magnitude": 1.6}, 8),
        ({"max_radius90_km": 3}, 0),
        ({"status": "all"}, 99),
        ({"status": "rejected,isolated"}, 2),
        ({"catalog": NASTY, "west": 179.985, "east": -179.975}, 4),
        ({"catalog": NASTY, "west": 179.985, "east": 180.025}, 4),
        ({"catalog": "empty"}, 0),
    ],
)
def test_pages_exports_and_the_map_select_alike(get, filters, count):
    assert len(get("/api/v1/tremor", **filters).json()["epicentres"]) == count
    assert len(get("/api/v1/export", format="geojson", **filters).json()["features"]) == count
    assert len(get("/map/points", **{"start": "2020-01-01"} | filters).content) == count * POINT.itemsize


def test_an_epicentre_comes_with_its_stations_and_arrays(get):
    first = get("/api/v1/tremor", limit=1).json()["epicentres"][0]
    detail = get(f"/api/v1/tremor/{first['id']}").json()
    assert detail["epicentre"] == first
    assert first["window_start"] == "2020-05-24T00:00:00Z"
    assert [(one["station"], one["used"], one["state"]) for one in detail["stations"][2:]] == [
        ("UW.C", True, "ok"),
        ("UW.D", False, "no_data"),
    ]
    assert [(one["array"], one["s_minus_p_s"]) for one in detail["arrays"]] == [("sequim", 4.5)]
    assert "no epicentre 5" in get("/api/v1/tremor/5", 404).json()["message"]


def test_a_day_without_data_differs_from_a_quiet_one(get):
    days = [(day["tremor_hours"], day["data_hours"]) for day in get("/api/v1/hours").json()]
    assert (days[0], days[OUTAGE_DAY], days[QUIET_DAY]) == ((1, 24), (0, 0), (0, 24))


def test_hours_in_a_box_count_only_its_tremor(get):
    days = get("/api/v1/hours", south=47.6, north=47.622).json()
    assert [day["tremor_hours"] for day in days] == [0, 0.5] + [0] * 8
    # Overlapping windows, midnights and several blocks: a box around everything must change nothing.
    assert get("/api/v1/hours", catalog="bulk", south=0).json() == get("/api/v1/hours", catalog="bulk").json()


def test_bins_split_the_hours_of_a_day(get):
    bins = get("/map/bins", start="2020-05-28T23:30", end="2020-05-29T01:30", bin_s=1800).json()
    assert [row[1:3] for row in bins] == [[0, 0], [0.5, 0.5], [0.5, 0.5], [0, 0.5]]


def test_windows_and_array_results_are_paged(get):
    starts = [
        row["window_start"] for row in pages(get, "/api/v1/windows?start=2020-06-02&limit=100", "windows")
    ]
    assert len(starts) == 288
    assert starts == sorted(set(starts), reverse=True)
    assert len(pages(get, "/api/v1/arrays?limit=40&array=sequim", "results")) == 96
    assert pages(get, "/api/v1/arrays?array=other", "results") == []


def test_stations_episodes_and_the_summary(get):
    first = get("/api/v1/stations").json()[0]
    assert (first["latency_s"], first["gaps"], first["solution_share"]) == (2.5, 7, 1)
    assert [episode["n_epicentres"] for episode in get("/api/v1/episodes", end="2020-05-26").json()] == [48]
    summary = get("/api/v1/summary").json()
    assert (summary["start"], summary["end"]) == ("2020-05-24T00:00:00Z", "2020-06-03T00:00:00Z")


def test_large_answers_are_whole(get):
    given = list(bulk_rows())
    rows = list(csv.DictReader(io.StringIO(get("/api/v1/export", catalog="bulk").text)))
    assert [float(row["latitude"]) for row in rows] == [row["latitude"] for row in given]
    points = np.frombuffer(get("/map/points", catalog="bulk", start="2015-01-01").content, POINT)
    assert points["after_s"].tolist() == list(range(0, 150 * BULK_ROWS, 150))
    assert np.allclose(points["longitude"], [row["longitude"] for row in given])
    assert (set(points["depth"]), set(points["magnitude"])) == ({-32768}, {-128})


def test_the_maps_records_carry_depth_magnitude_and_status(get):
    points = np.frombuffer(get("/map/points", start="2020-06-02", status="all").content, POINT)
    assert points[["depth", "magnitude", "status"]][-3:].tolist() == [
        (410, 16, 0),
        (350, -128, 3),
        (350, -128, 1),
    ]


@pytest.mark.parametrize("format", ["csv", "quakeml"])
def test_an_export_is_what_the_command_line_writes(serve, database, format):
    odd = source(-0.00001, 0.0, stations=("@A", 'B,"C"', "D\nE;<&>"), energy_j=1.5e22, at_grid_edge=True)
    ellipse = {"semi_major_km": 7.125, "semi_minor_km": 3.0, "azimuth_deg": 12.5, "depth_error_km": 4.321}
    whole = window(-2, source(**ellipse, magnitude=-0.25, coherence=0.3), source(47, depth_fixed=True))
    CatalogueWriter(database, "main").store([*random_windows(1), window(-1.0001, odd), whole])
    rows = Catalogue(database, "main").epicentres(Selection(statuses=STATUSES, order="-magnitude"))
    client = serve(database)
    for query, wanted in (("status=all&order=-magnitude", rows), ("min_magnitude=9", [])):
        written = "".join(format_rows(wanted, COLUMNS, format, catalogue="main"))
        assert client.get(f"/api/v1/export?format={format}&{query}").text == written


def test_a_name_stays_text_in_a_spreadsheet(get):
    rows = list(csv.DictReader(io.StringIO(get("/api/v1/export", catalog=NASTY).text)))
    assert {row["stations"] for row in rows} == {"'" + NASTY}
    assert NASTY in [row["name"] for row in get("/api/v1/catalogues").json()]


@pytest.mark.parametrize(
    "query",
    [
        "south=nan",
        "west=inf",
        "north=91",
        "south=50&north=40",
        "min_depth_km=1e400",
        "min_magnitude=2&max_magnitude=1",
        "start=yesterday",
        "start=0001-01-01",
        "end=9999-12-31T23:59:59-12:00",
        "start=2021-01-01&end=2020-01-01",
        "limit=0",
        "limit=5001",
        "limit=1&limit=2",
        f"after={10**30}",
        "status=maybe",
        "order=random",
        "catalog=a%00b",
        "catalog=" + "x" * 300,
        "lattitude=3",
    ],
    ids=lambda query: query[:40],
)
def test_a_bad_parameter_is_named(get, query):
    assert query.partition("=")[0] in get(f"/api/v1/tremor?{query}", 400).json()["message"]


def test_an_unknown_catalogue_is_404_on_every_route(get, paths):
    needs = {"/api/v3.0/events": {"starttime": "2020-01-01", "endtime": "2021-01-01"}}
    for path, route in paths.items():
        if "catalog" in [parameter["name"] for parameter in route["get"].get("parameters", ())]:
            filled = path.format(id=1, start="2020-05-24")
            assert "catalog: " in get(filled, 404, catalog="none", **needs.get(path, {})).text
    assert "catalog: " in get("/map/points", 404, catalog="none", start="2020-01-01").text


_ODD = [
    "",
    "0",
    "-0",
    "360",
    "-360",
    "90",
    "-90",
    "1e-320",
    "9" * 15,
    "1800-01-01",
    "2999-12-31",
    "\x7f",
    "%",
    "İ",
]


@given(data=st.data())
def test_no_query_makes_the_server_fail(get, paths, data):
    path = data.draw(st.sampled_from([path for path in paths if "parameters" in paths[path]["get"]]))
    names = st.sampled_from([parameter["name"] for parameter in paths[path]["get"]["parameters"]])
    parameters = data.draw(st.dictionaries(names, st.sampled_from(_ODD) | st.text(max_size=8), max_size=3))
    assert get(path.format(id=0, start="2020-05-24"), None, **parameters).status_code < 500


def test_nothing_can_be_written(paths):
    assert {method for route in paths.values() for method in route} == {"get"}
