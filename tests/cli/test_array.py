import csv
import io
import json
import logging
from datetime import datetime

import numpy as np
import obspy
import pytest

from benchmarks import arrays_scenes as scenes
from benchmarks.arrays_scenes import CENTRE, MODEL, START_S
from monitor.arrays.results import ArrayResult
from monitor.base.times import iso, to_datetime
from monitor.catalog.store.reference_events import ReferenceEvent, store_reference_event
from monitor.catalog.store.writer import CatalogueWriter
from monitor.cli import main
from monitor.cli.app import run
from monitor.simulate.arrays import Basin, Wavefield, lay_out_array, record_earthquakes, record_tremor
from monitor.simulate.arrays_files import write_array
from tests.catalog.windows import window

LAYOUT = lay_out_array(*CENTRE)
QUAKES = scenes.earthquakes_around(20, np.random.default_rng(0))
HEADER = "event,array,latitude,longitude,phase,slowness_s_km,back_azimuth_deg"


@pytest.fixture
def array(capsys, monkeypatch):
    """Runs `tremor array` in this process, which spares each call the imports."""
    monkeypatch.setattr(logging.root, "handlers", [])

    def run(*arguments, format="csv", code=0):
        with pytest.raises(SystemExit) as stopped:
            main(["array", *map(str, arguments), "--format", format])
        out, err = capsys.readouterr()
        assert stopped.value.code == code, err
        return err if code else list(csv.DictReader(io.StringIO(out))) if format == "csv" else out

    return run


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("array")
    shaking = record_tremor(
        LAYOUT, MODEL, scenes.tremor_at(9, 60, 38), START_S, 600, wavefield=Wavefield(scattered=0.3)
    )
    write_array(shaking, folder / "tremor", folder / "stations.xml")
    quakes = record_earthquakes(LAYOUT, MODEL, QUAKES, START_S, 1260, basin=Basin(30, 10), rate_hz=50)
    write_array(quakes, folder / "quakes", folder / "quakes.xml")
    lines = [f"{iso(q.origin_s)},{q.latitude},{q.longitude},{q.depth_km}" for q in QUAKES]
    (folder / "events.csv").write_text("\n".join(["time,latitude,longitude,depth", *lines]))
    lines = [
        f"{event},{o.array.name},{o.array.latitude},{o.array.longitude},S,{o.slowness_s_km},"
        f"{(o.back_azimuth_deg + turn) % 360}"
        for event, turn in (("fits", 0), ("clashes", 180))
        for o in scenes.observe((48.2, -123.1, 35))
    ]
    (folder / "observations.csv").write_text("\n".join([HEADER, *lines]))
    return folder


@pytest.fixture(autouse=True)
def _in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


TREMOR = ("tremor", "--inventory", "stations.xml")
EARTHQUAKES = ("quakes", "--inventory", "quakes.xml")


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


@pytest.mark.parametrize("flags", [(), ("--band", 20, 100, "--window", 0.2)])
def test_rutford_icequakes_agree_with_obspy(array, shared_data, flags):
    data = shared_data / "array-rutford"
    span = ("--start", "2020-01-01T01:30:45", "--end", "2020-01-01T01:30:55")
    rows = array("slowness", *data.glob("*.mseed"), "--inventory", data / "AS_stations.txt", *flags, *span)
    for second, azimuth, slowness in ((47.6, 172, 0.151), (49.4, 249, 0.256), (50.7, 141, 0.220)):
        (row,) = (row for row in rows if row["window_start"] == f"2020-01-01T01:30:{second}Z")
        assert float(row["slowness_s_km"]) == pytest.approx(slowness, abs=0.03)
        assert float(row["back_azimuth_deg"]) == pytest.approx(azimuth, abs=8)


@pytest.mark.parametrize(
    ("name", "flags", "start", "azimuth", "slowness"),
    [
        (
            "array-agfa",
            ("--band", 1, 8, "--window", 1, "--max-slowness", 3),
            "2008-02-17T11:05:24Z",
            281,
            2.14,
        ),
        (
            "teleseism-yellowknife",
            ("--start", "2012-08-14T03:07", "--end", "2012-08-14T03:08:30"),
            "2012-08-14T03:07:48Z",
            305.8,
            0.062,
        ),
    ],
)
def test_real_arrays_of_odd_codes_and_sizes_agree_with_obspy(
    array, shared_data, name, flags, start, azimuth, slowness
):
    data = shared_data / name
    rows = array("slowness", *data.glob("waveforms*"), "--inventory", *data.glob("stations.*"), *flags)
    (row,) = (row for row in rows if row["window_start"] == start)
    assert float(row["slowness_s_km"]) == pytest.approx(slowness, rel=0.05)
    assert float(row["back_azimuth_deg"]) == pytest.approx(azimuth, abs=2)


def test_pressure_channels_are_measured_at_the_speed_of_sound(array, folder):
    noise, stream = np.random.default_rng(0).normal(size=4000), obspy.Stream()
    for site, (east_km, _) in zip(LAYOUT.sites, LAYOUT.offsets_km, strict=True):
        for channel, samples in (("EDF", np.roll(noise, -round(300 * east_km))), ("EDO", noise)):
            header = {"network": "XA", "station": site.name[3:], "channel": channel, "sampling_rate": 100}
            stream += obspy.Trace(samples, header)
    stream.write(folder / "sound.mseed")
    lines = (f"{site.name},{site.latitude},{site.longitude}" for site in LAYOUT.sites)
    (folder / "sites.csv").write_text("\n".join(["station,latitude,longitude", *lines]))
    command = ("slowness", "sound.mseed", "--inventory", "sites.csv")
    assert "the channels EDF" in array(*command, code=2)
    rows = array(*command, "--channels", "edf", "--stations", "XA_A*")
    assert np.median(column(rows, "slowness_s_km")) == pytest.approx(3, abs=0.03)


def test_all_gives_each_window_once_and_leaves_unresolved_directions_empty(array):
    rows = array("slowness", *TREMOR, "--all", "--plot", "slowness.svg")
    starts_s = [datetime.fromisoformat(row["window_start"]).timestamp() for row in rows]
    assert np.diff(starts_s).tolist() == [1.0] * (len(rows) - 1)
    assert len(rows) >= 595
    unresolved = column(rows, "slowness_s_km") < column(rows, "slowness_error_s_km")
    assert 0 < unresolved.sum() < len(rows)
    assert (np.isnan(column(rows, "back_azimuth_deg")) == unresolved).all()
    assert len(array("slowness", *TREMOR)) == sum(row["coherent"] == "true" for row in rows)


def test_the_summary_has_a_row_for_five_minutes(array):
    rows = array("slowness", *TREMOR, "--summary", "--component", "h")
    assert column(rows, "back_azimuth_deg") == pytest.approx([60, 60], abs=5)


def test_s_minus_p_gives_depth_persistence_and_a_figure(array, folder):
    rows = array("sp", *TREMOR, "--plot", "sp.png")
    assert column(rows, "depth_km") == pytest.approx([38] * 3, abs=1)
    assert [row["persistent"] for row in rows] == ["true", "false", "true"]
    assert (folder / "sp.png").read_bytes().startswith(b"\x89PNG")


def test_a_short_record_is_one_window_and_an_epicentre_replaces_the_slowness(array):
    (row,) = array(
        "sp", *TREMOR, "--start", iso(START_S + 17), "--end", iso(START_S + 217), "--epicentre", *CENTRE
    )
    assert (row["window_start"], row["depth_from"], float(row["ray_angle_deg"])) == (
        iso(START_S + 17),
        "epicentre",
        0,
    )


def test_locate_gives_a_row_an_event_and_says_where_there_is_no_solution(array, folder):
    fits, clashes = array("locate", "observations.csv", "--plot", "location.png")
    assert [float(fits[name]) for name in ("latitude", "longitude", "depth_km")] == pytest.approx(
        [48.2, -123.1, 35], abs=0.1
    )
    assert (clashes["latitude"], clashes["status"]) == ("", "no solution: arrays disagree")
    assert (folder / "location.png").exists()
    (sharper,) = array("locate", "observations.csv", "--event", "fits", "--s-error", 0.011)
    assert float(sharper["radius90_km"]) == pytest.approx(float(fits["radius90_km"]) / 3, rel=0.15)
    assert (
        json.loads(array("locate", "observations.csv", format="geojson"))["features"][1]["geometry"] is None
    )


def test_timed_events_are_written_as_quakeml(array, folder):
    lines = (folder / "observations.csv").read_text().splitlines()
    (folder / "timed.csv").write_text(
        "\n".join([f"time,{HEADER}", *(f"2021-09-01,{line}" for line in lines[1:])])
    )
    (event,) = obspy.read_events(io.BytesIO(array("locate", "timed.csv", format="quakeml").encode()))
    assert event.origins[0].depth == pytest.approx(35000, abs=200)


def test_calibration_stores_a_table_that_the_other_commands_apply(array, folder):
    report = array(
        "calibrate", *EARTHQUAKES, "--events", "events.csv", "--out", "table.json", "--plot", "vectors.png"
    )
    assert column(report, "strike_deg") == pytest.approx([30, 30], abs=15)
    assert (column(report, "bias_after_s_km") < 0.3 * column(report, "bias_before_s_km")).all()

    quake = QUAKES[0]
    span = ("--start", iso(quake.origin_s), "--end", iso(quake.origin_s + 50))
    rows = array("slowness", *EARTHQUAKES, "--component", "H", "--corrections", "table.json", *span)
    row = max(rows, key=lambda row: float(row["correlation"]))
    raw = f"1,a,48,-123,S,{row['raw_slowness_s_km']},{row['raw_back_azimuth_deg']}"
    p, s = scenes.predict(MODEL, LAYOUT.centre, 0, quake.latitude, quake.longitude, quake.depth_km)
    corrected = scenes.Observation(
        LAYOUT.centre, "S", float(row["slowness_s_km"]), float(row["back_azimuth_deg"])
    )
    assert corrected.vector_s_km == pytest.approx(s.vector_s_km, abs=0.01)
    (folder / "raw.csv").write_text(f"{HEADER},s_minus_p_s\n{raw},{s.time_s - p.time_s}\n")
    (found,) = array("locate", "raw.csv", "--corrections", "table.json")
    assert (float(found["latitude"]), float(found["longitude"])) == pytest.approx(
        (quake.latitude, quake.longitude), abs=0.05
    )


def test_a_project_is_calibrated_with_the_reference_events_in_its_database(
    array, folder, database, database_url
):
    for quake in QUAKES[:10]:
        store_reference_event(
            database,
            ReferenceEvent(to_datetime(quake.origin_s), quake.latitude, quake.longitude, quake.depth_km),
        )
    (folder / "tremor.toml").write_text(
        f'[network]\ninventory = "quakes.xml"\n[archive]\nsource = "quakes"\n'
        f'[database]\nurl = "{database_url}"\n'
        '[[arrays]]\nname = "sequim"\nstations = ["XA.*"]\ncorrections = "sequim.json"\n'
    )
    assert column(array("calibrate", "--config", "tremor.toml"), "n_onsets").tolist() == [10, 10]
    assert json.loads((folder / "sequim.json").read_text())["array"] == "sequim"


def test_section_draws_the_stored_depths_of_each_array(folder, database, database_url, capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    (folder / "stored.toml").write_text(f'[database]\nurl = "{database_url}"\n')
    depth = {"depth_km": 38.0, "depth_error_km": 1.5, "source_latitude": 48.02, "source_longitude": -123.1}
    measured = ArrayResult("sequim", 48.0, -123.0, "ok", 6, s_minus_p_s=4.4, envelope_depth_km=45.0, **depth)
    quiet = ArrayResult("lopez", 48.5, -122.9, "quiet", 6)
    CatalogueWriter(database, "tremor").store([window(0, arrays=[measured, quiet])])

    section = ("array", "section", "--config", "stored.toml", "--plot", "section.svg")
    assert run([*section, "--start", "2021-01-01"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "no S-P depth" in line
    assert run(list(section)) == 0
    picture = (folder / "section.svg").read_text()
    assert [text in picture for text in ("S–P at sequim", "envelopes alone", "lopez")] == [True, True, False]


VERTICALS = (*(f"tremor/XA.A{n}..HHZ.mseed" for n in (1, 2, 3, 4)), *TREMOR[1:])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("slowness", *TREMOR, "--band", 8, 2), "--band"),
        (("slowness", *TREMOR, "--band", 30, 80), "below 50 Hz"),
        (("slowness", *TREMOR, "--window", "nan"), "--window"),
        (("slowness", *TREMOR, "--stations", "A1,A2"), "3 stations or more"),
        (("slowness", *TREMOR, "--plot", "figure.doc"), ".png"),
        (("slowness", "tremor"), "--inventory"),
        (("slowness", *VERTICALS, "--component", "H"), "give --component Z"),
        (("sp", *VERTICALS), "horizontals"),
        (("sp", *TREMOR, "--window", 10), "--window"),
        (("locate", "events.csv"), "events.csv"),
        (("locate", "observations.csv", "--depths", 50, 10), "--depths"),
        (("locate", "observations.csv", "--model-error", 2), "--model-error"),
        (("calibrate", *TREMOR), "--events"),
        (("calibrate", *EARTHQUAKES, "--events", "events.csv", "--max-distance", 5), "none of the"),
        (("calibrate", *EARTHQUAKES, "--events", "events.csv", "--out", "events.csv"), ".json"),
    ],
)
def test_a_mistake_gets_one_line(array, arguments, message):
    (line,) = array(*arguments, code=2).splitlines()
    assert message in line
