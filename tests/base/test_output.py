import csv
import io
import json
import subprocess
import sys
from datetime import UTC, datetime
from itertools import count, islice
from pathlib import Path

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from monitor.base.output import MEDIA_TYPES, format_rows
from monitor.base.tables import Table

NAME = "=1+1 <b>&'; DROP TABLE x; -- é\x00"
ROW = {
    "id": 7,
    "window_start": datetime(2020, 5, 24, 2, 2, 30, tzinfo=UTC),
    "latitude": 47.98123456,
    "longitude": np.float64(-123.04),
    "depth_km": 31.5,
    "depth_error_km": 4.0,
    "radius90_km": 3.0,
    "semi_major_km": 3.5,
    "semi_minor_km": 2.0,
    "azimuth_deg": 40.0,
    "n_stations": np.int64(9),
    "magnitude": -0.4,
    "energy_j": float("nan"),
    "status": "tremor",
    "depth_fixed": True,
    "subnetwork": NAME,
    "stations": ["UW.A", "UW.B"],
}
BARE = {"window_start": ROW["window_start"], "latitude": 1.0, "longitude": 2.0}


def written(rows, format, columns=tuple(ROW), **options):
    return "".join(format_rows(rows, columns, format, **options))


@pytest.fixture(scope="module")
def schema():
    return etree.RelaxNG(file=str(Path(obspy.__file__).parent / "io/quakeml/data/QuakeML-1.2.rng"))


def test_csv_guards_text_and_leaves_numbers_alone():
    (row,) = csv.DictReader(io.StringIO(written([ROW], "csv")))
    assert row["subnetwork"].startswith("'=1+1 <b>")
    assert (row["latitude"], row["longitude"], row["magnitude"]) == ("47.98123456", "-123.04", "-0.4")
    assert (row["window_start"], row["energy_j"], row["stations"]) == (
        "2020-05-24T02:02:30Z",
        "",
        "UW.A UW.B",
    )


@given(st.text("=+-@'\",;a1", min_size=1))
def test_guarded_text_is_no_formula_and_reads_back(name):
    text = written([{"x": 1, "name": name}], "csv", ("x", "name"))
    assert next(csv.DictReader(io.StringIO(text)))["name"][0] not in "=+-@"
    assert [row.text("name") for row in Table(text.encode(), "f", {"x": (), "name": ()})] == [name]


def test_a_line_break_in_text_starts_no_new_csv_row():
    text = written([{"x": 1, "name": "a\r=1+1"}], "csv", ("x", "name"))
    assert len(list(csv.reader(io.StringIO(text, newline="")))) == 2


@pytest.mark.parametrize("n_rows", [0, 1, 1001])
def test_json_and_geojson_are_strict_json(n_rows):
    rows = json.loads(written([ROW] * n_rows, "json"), parse_constant=pytest.fail)
    features = json.loads(written([ROW] * n_rows, "geojson"), parse_constant=pytest.fail)["features"]
    assert [(row["subnetwork"], row["energy_j"], row["n_stations"]) for row in rows] == [
        (NAME, None, 9)
    ] * n_rows
    assert [feature["geometry"]["coordinates"] for feature in features] == [[-123.04, 47.98123456]] * n_rows


def test_the_table_lines_up_and_holds_no_control_codes():
    rows = [{"name": "東京\x1b", "depth_km": 5.0}, {"name": "a", "depth_km": 123.456}, {"name": "b"}]
    assert written(rows, "table", ("name", "depth_km")).splitlines() == [
        "name   depth_km",
        "東京       5.00",
        "a        123.46",
        "b",
    ]


@pytest.mark.parametrize("rows", [[], [ROW, BARE, {"latitude": None}]])
def test_quakeml_is_valid_whatever_the_name_and_whatever_is_missing(schema, rows):
    schema.assertValid(etree.fromstring(written(rows, "quakeml", catalogue=NAME * 20).encode()))


def test_obspy_reads_the_quakeml():
    (event,) = obspy.read_events(io.BytesIO(written([ROW], "quakeml").encode()))
    origin, magnitude = event.preferred_origin(), event.preferred_magnitude()
    ellipse = origin.origin_uncertainty
    assert (event.event_type, event.resource_id.id) == ("other event", "smi:local/tremor/event/7")
    assert (origin.time, origin.longitude) == (obspy.UTCDateTime(ROW["window_start"]), -123.04)
    assert (origin.depth, origin.depth_errors.uncertainty) == (31500, 4000)
    assert (ellipse.max_horizontal_uncertainty, ellipse.min_horizontal_uncertainty) == (3500, 2000)
    assert (magnitude.mag, magnitude.magnitude_type) == (-0.4, "Me")
    assert event.extra.subnetwork.value.startswith(NAME[:-1])


@pytest.mark.parametrize("format", MEDIA_TYPES)
def test_output_begins_long_before_the_rows_end(format):
    taken = count()
    pieces = format_rows((BARE for _ in islice(taken, 100_000)), tuple(BARE), format)
    assert next(pieces)
    assert next(taken) <= 1000


def test_printing_imports_nothing_heavy():
    code = "import sys, monitor.cli.output; print({'numpy', 'obspy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
