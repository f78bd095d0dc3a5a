import json
from datetime import UTC, datetime

import pytest

from monitor.base import InputError
from monitor.base.output import format_rows
from monitor.catalog.analysis.rows import COLUMNS
from monitor.catalog.exchange.read_files import read_epicentres

TIMES = [datetime(2020, 5, 4, 2, 2, 30, tzinfo=UTC), datetime(2020, 5, 24, 14, 5, tzinfo=UTC)]
EXPECTED = [
    {"window_start": time, "latitude": latitude, "longitude": -123.5, "depth_km": 34.0}
    for time, latitude in zip(TIMES, (47.984, 48.0), strict=True)
]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (path := tmp_path / "catalogue").write_bytes(text.encode(encoding))
        return list(read_epicentres(path, **options))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon,depth,time \n 47.984, -123.5, 34.0, 2020-05-04 02:02:30 \n48,-123.5,34,2020-05-24 14:05 \n",
        "lat,lon,depth,starttime\r\n47.984,-123.5,34,5/4/20 2:02\r\n48,236.5,34,5/24/20 14:05\r\n",
        "lat;lon;depth;starttime\n47,984;-123,5;34;04.05.2020 02:02\n48;-123,5;34;24.05.2020 14:05\n",
        "lat\tlon\tdepth\ttime\n47.984\t-123.5\t34\t43955.08507\n48\t-123.5\t34\t43975.58681\n",
        ",lat,lon,depth,time\n0,47.984,-123.5,34,2020-05-04 02:02:30Z\n1,48,-123.5,34,2020-05-24 14:05Z\n",
    ],
    ids=["older form", "American spreadsheet", "German spreadsheet", "serial numbers", "pandas"],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_pnsn_file_reads_alike_however_it_was_saved_again(read, text, encoding):
    assert read(text, encoding) == EXPECTED


def test_todays_pnsn_csv_and_geojson_keep_their_sizes(read):
    (row,) = read(
        "lat,lon,depth,starttime,energy,duration\n 47.984, -123.5, 34, 2020-05-04 02:02:30 , 5e4, 150\n"
    )
    assert row == EXPECTED[0] | {"energy_j": 5e4, "duration_s": 150}
    properties = {
        "id": 9,
        "time": "Mon, 04 May 2020 02:02:30 GMT",
        "depth": 34,
        "energy": 5e4,
        "duration": 150,
    }
    feature = {
        "geometry": {"type": "Point", "coordinates": [-123.5, 47.984]},
        "properties": properties | {"num_stas": 8, "magnitude": None},
    }
    assert read(json.dumps({"count": 1, "features": [feature]}, indent=1)) == [row | {"n_stations": 8}]


def test_whole_minutes_off_the_grid_stay_as_they_are(read):
    rows = read("lat,lon,time\n1,2,2020-05-24 02:02\n1,2,2020-05-24 02:03\n")
    assert [row["window_start"].second for row in rows] == [0, 0]


@pytest.mark.parametrize("format", ["csv", "json", "geojson", "quakeml"])
def test_every_column_of_an_export_reads_back(read, format):
    row = dict.fromkeys(set(COLUMNS) - {"id"}, 0.5) | EXPECTED[0]
    row |= {"n_stations": 2, "status": "rejected", "reason": "earthquake", "constrained_by": "envelope+s-p"}
    row |= {"at_grid_edge": True, "outside_network": False, "depth_fixed": True, "refined": True}
    row |= {"subnetwork": "=<b>'é\"", "stations": ["UW.A", "UW.B"]}
    assert read("".join(format_rows([row, EXPECTED[1]], COLUMNS, format))) == [row, EXPECTED[1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon,time\n", "holds no epicentres"),
        ("lat,lon,time\n-123.5,48,2020-05-24 02:00\n", "line 2: latitude '-123.5' is not between"),
        ("lat,lon,time\n48,-123,04/05/2020 02:00\n", "line 2.*'04/05/2020 02:00'.*--day-first"),
        ("lat,lon,time\n48,-123,2020-05-24\n", "no time of day"),
        ("lat,lon,time\n48,-123,02:30.0\n", "line 2: time: '02:30.0' is not a time"),
        ('{"features": [{"geometry": null}]}', "item 1 is not a point"),
        ('{"features": [', "not whole JSON"),
        ("[" + '{"a":' * 100_000, "not whole JSON"),
        ('{"message": "not found"}', "item 1: time is missing"),
        ("<html>Bad gateway</html>", "not QuakeML"),
    ],
    ids=range(10),
)
def test_a_doubtful_file_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_order_of_day_and_month_can_be_given(read):
    assert read("lat,lon,time\n48,-123,04/05/2020 02:02:30\n", day_first=True)[0]["window_start"] == TIMES[0]


def test_a_real_year_reads_whole(shared_data):
    rows = list(read_epicentres(shared_data / "pnsn-catalogue" / "tremor_events2018.csv"))
    assert len(rows) == 44_838
    assert {(row["window_start"].year, row["window_start"].timestamp() % 150) for row in rows} == {(2018, 0)}
