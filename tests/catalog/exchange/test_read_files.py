import json
from datetime import UTC, datetime

import pytest

from monitor.base import InputError
from monitor.base.output import format_rows
from monitor.catalog.analysis.rows import COLUMNS, REVIEW_COLUMNS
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
    row = dict.fromkeys(set(COLUMNS) - {"id", *REVIEW_COLUMNS}, 0.5) | EXPECTED[0]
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


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("date,time,lat,lon,dep\n2020-05-04,02:02:30,47.984,-123.5,34\n2020-05-24,14:05,48,-123.5,34\n", {}),
        ("Date Time lat lon dep\n5/4/20 2:02:30 AM 47.984 -123.5 34\n5/24/20 2:05 PM 48 -123.5 34\n", {}),
        ("date;time;lat;lon;dep\n20200504;020230;47,984;-123,5;34\n20200524;14:04:60;48;-123,5;34\n", {}),
        ("#YR MO DY HR MN SC lat lon dep\n20 5 4 2 2 30 47.984 -123.5 34\n20 5 24 14 5 0 48 -123.5 34\n", {}),
        (
            "year,doy,hour,min,sec,lat,lon,dep\n2020,125,2,2,30,47.984,-123.5,34\n2020,145,14,5,,48,-123.5,34\n",
            {},
        ),
        (
            "year,month,day,hour,min,sec,timezone,lat,lon,dep\n"
            "2020,5,4,11,2,30.0,9,47.984,-123.5,34\n2020,5,24,6,35,0,-07:30,48,-123.5,34\n",
            {"utc_offset_h": 3},
        ),
        (
            "time (JST),lat,lon,dep\n2020-05-04 11:02:30,47.984,-123.5,34\n2020-05-24T14:05Z,48,-123.5,34\n",
            {"utc_offset_h": 9},
        ),
        (
            "a b c d e\n-123.5 47.984 x 2020-05-04 02:02:30 34000\n-123.5 48 y 2020-05-24 14:05 34000\n",
            {"columns": ["lon", "lat", "", "time", "depth_m"]},
        ),
    ],
    ids=["two", "blanks", "digits", "six", "day of year", "zone", "offset", "named"],
)
def test_a_time_may_be_split_over_columns_and_in_any_zone(read, text, options):
    assert read(text, **options) == EXPECTED


@pytest.mark.parametrize("ninth", ["", ",2020-05-04 11:02:30.250"])
def test_the_world_tremor_database_needs_no_header(read, caplog, ninth):
    text = f"2020-05-04,11:02:30,33.9,133.4,31.5,1.4,22.0,0.8{ninth}\n"
    size = {"depth_km": 31.5, "magnitude": 1.4, "duration_s": 22}
    assert read(text, utc_offset_h=9) == [
        {"window_start": TIMES[0], "latitude": 33.9, "longitude": 133.4} | size
    ]
    assert "not used: residual" in caplog.text
    assert "JST" not in caplog.text
    read(text)
    assert "--utc-offset 9" in caplog.text


def test_hourly_rows_last_an_hour_unless_told_otherwise(read):
    nied = "2020  5 24 14  33.912 133.401 1.2e+04  7\n"
    (row,) = read(nied)
    assert (row["window_start"], row["latitude"], row["window_length_s"]) == (
        TIMES[1].replace(minute=0),
        33.912,
        3600,
    )
    assert read(nied, window_s=60)[0]["window_length_s"] == 60
    whole_hours = "time,lat,lon\n" + "".join(f"2020-05-24 0{hour}:00,1,2\n" for hour in range(5))
    assert {row["window_length_s"] for row in read(whole_hours)} == {3600}
    assert "window_length_s" not in read(whole_hours + "2020-05-24 06:05,1,2\n")[0]


@pytest.mark.parametrize(
    "text",
    [
        "time,lat,lon,tiefe\n2020-05-24 02:00,1,2,30\n",
        '[{"time":"2020-05-24 02:00","lat":1,"lon":2,"tiefe":3}]',
    ],
)
def test_the_columns_that_were_not_used_are_named(read, caplog, text):
    read(text)
    assert caplog.messages[0].endswith("columns that were not used: tiefe")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("2020 5 24 14 5 0 33.9 133.4\n", {}, "has no header; .*--columns"),
        ("when,lat,lon\n2020-05-24 02:00,1,2\n", {}, "no column time.*--columns"),
        ("time (JST),lat,lon\n2020-05-24 02:00,1,2\n", {}, "--utc-offset"),
        ("year,month,day,hour,lat,lon\n2021,2,29,1,1,2\n", {}, "line 2: month 2 of 2021 has no day 29"),
        ("date,time,lat,lon\n2020-05-24,25:00,1,2\n", {}, "line 2: time '25:00'"),
        ("1,2,3\n", {"columns": ["time", "lat", "lattitude"]}, "must name longitude"),
        ("1,2,3\n", {"utc_offset_h": 900}, "--utc-offset 900"),
        ("1,2,3\n", {"window_s": 0}, "--window 0"),
    ],
)
def test_what_cannot_be_told_is_refused_with_the_flag_that_tells_it(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)
