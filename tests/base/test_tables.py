from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.base import InputError
from monitor.base.tables import Table

COLUMNS = {"station": ("name",), "latitude": ("lat",), "elevation_m": ("elev",)}
EXPECTED = [("AB", 47.125, 1250.0), ("CD", -8.5, 30.0)]


def stations(text):
    table = Table(text.encode(), "f", COLUMNS, required=("station", "latitude"), headerless=tuple(COLUMNS))
    return [
        (row.text("station"), row.number("latitude", -90, 90), row.optional_number("elevation_m"))
        for row in table
    ]


def times(*cells, **options):
    text = "\n".join(("time;x", *(f"{cell};1" for cell in cells)))
    return [row.time("time") for row in Table(text.encode(), "f", {"time": ()}, **options)]


@pytest.mark.parametrize(
    "text",
    [
        "station,latitude,elevation\nAB,47.125,1250\nCD,-8.5,30",
        "AB,47.125,1250\nCD,-8.5,30\n",
        "My stations\n# a comment\nAB   47.125  1250  # roof\n\nCD\t-8.5 30\n",
        "AB 47,125 1250\nCD -8,5 30\n",
        "AB;47,125;1250\nCD;-8,5;30\n",
        "AB\t47.125\t1250\nCD\t\t-8.5\t30\n",
        "AB\t47.125\t1250\nCD  -8.5 30\n",
        "name\t\tlat\telev\nAB\t47.125\t1250\nCD\t\t-8.5\t30\n",
        "#Station | Latitude | Elevation\nAB|47.125|1250\nCD|-8.5|30\n",
        "# station lat elev\nAB 47.125 1250\nCD -8.5 30\n",
        "# The station and its latitude as surveyed in the spring\nAB 47.125 1250\nCD -8.5 30\n",
        "Name Lat (°N) Elev (km)\nAB 47.125 1.25\nCD -8.5 0.03\n",
        "name,lat,elevation_km\nAB,47.125,1.25\nCD,-8.5,0.03\n",
        "name,lat,elev\n,deg,km\nAB,47.125,1.25\nCD,-8.5,0.03\n",
        "sep=;\nStations, 2020;;\n\nELEV;Lat;Name;\n1.250;47,125;AB;\n30;−8,5;CD;\n;;;\nTotal;;;\n",
        'name, lat, elev\n"AB", 47.125, "1,250"\n# 6" of snow\nCD, (8.5), 3e1\n',
        "| name | lat | elev |\n|---|---|---|\n| AB | 47.125 | 1 250 |\n| CD | -8.5 | 30 |\n",
        "name,lat,elev\nAB,47.125,1250\n\ufeffname,lat,elev\nCD,-8.5,30\n",
    ],
)
def test_a_table_reads_alike_however_it_was_saved(text):
    assert stations(text) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("name,elev\nAB,1\n", "line 1.*no column latitude"),
        ("name,lat (°S)\nAB,8\n", r"convert the column 'lat \(°S\)'"),
        ("name,lat,lat\nAB,1,2\n", "two columns hold latitude"),
        ("name,lat\nAB,47,125\n", "line 2: 3 values under 2"),
        ("name,lat\nAB,95\n", "line 2: latitude '95' is not between -90 and 90"),
        ("lat,name\n1,AB\n#N/A,CD\n", "line 3: latitude '#N/A' is not a number"),
        ("lat,name\n1,AB\n#####,CD\n", "line 3: latitude '#####' is not a number"),
        ("name,lat\nAB,1_0\n", "not a number"),
        ("name,lat\nAB,inf\n", "not a finite number"),
        ("name;lat;elev\nAB;47;1,250\n", r"line 2: elevation_m '1,250' could be 1\.25 or 1250"),
        ('lat,name\n1,"AB\n2,CD\n', "close its quotes"),
        ("AB,4x.1,\nCD,-8.5,30\n", "line 1"),
        ("code,y,z\nAB,47.125,1250\n", "line 1"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        stations(text)


def test_a_later_date_settles_the_order_of_day_and_month():
    assert times("04/05/2020 1:00", "24/05/2020 1:00")[0].month == 5
    assert times("04/05/2020 1:00", "04/24/2020 1:00")[0].month == 4
    assert times("04/05/2020 1:00", day_first=True)[0].month == 5
    with pytest.raises(InputError, match="line 2: time: '04/05/2020 1:00' could have"):
        times("04/05/2020 1:00")


def test_serial_numbers_and_epoch_seconds_are_times():
    expected = datetime(2020, 5, 24, 2, 2, 30, tzinfo=UTC)
    assert times("43975.08507", "43975,0850694444", "1590285750") == [expected] * 3


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=5), st.sampled_from(";\t|"), st.sampled_from(".,"))
def test_numbers_survive_any_separator_and_decimal_mark(values, separator, mark):
    rows = [f"S{separator}1.5{separator}{value!r}".replace(".", mark) for value in values]
    found = stations("\n".join([separator.join(COLUMNS), *rows]))
    assert [elevation for _, _, elevation in found] == values


@given(st.text('name,lat;\t"#1.-\n\r\x00 ', max_size=60))
def test_any_text_gives_rows_or_an_input_error(text):
    for whole in (text, "name,lat\n" + text):
        try:
            found = stations(whole)
        except InputError:
            continue
        assert all(name and abs(latitude) <= 90 for name, latitude, _ in found)
