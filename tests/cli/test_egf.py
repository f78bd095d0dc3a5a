import io
import logging
import shutil

import numpy as np
import obspy
import pytest
from obspy.io.sac import SACTrace

from monitor.arrays import read_corrections
from monitor.base import InputError
from monitor.base.times import parse_time
from monitor.catalog.store.reference_events import reference_events
from monitor.earth.geodesy import distance_km
from monitor.earth.models import load_model
from monitor.egf import LocationSettings
from monitor.pipeline.egf.event import locate_event_files
from monitor.pipeline.egf.sac import read_correlations, write_correlation
from monitor.simulate import Earthquake, write_surface_wave_example
from monitor.simulate.arrays import lay_out_array, record_earthquakes
from monitor.simulate.arrays_files import write_array
from monitor.simulate.egf_files import write_record, write_stations
from tests.support import refusal, rows, rows_in_process, tremor
from tests.surface_waves import ORIGIN_S, simulate

CASE = simulate(30, blast=True, rates_hz=(1.0, 5.0))


@pytest.fixture
def folder(tmp_path):
    for number, correlation in enumerate(CASE.correlations):
        write_correlation(tmp_path / "egfs" / str(number % 3) / f"{number}.sac", correlation)
    for record in CASE.records:
        trace = record.trace
        write_record(
            tmp_path / "event" / record.site.name, record.site, trace.start_s, trace.samples, 1 / trace.step_s
        )
    write_stations(tmp_path / "stations.csv", CASE.scene.remote)
    return tmp_path


def inputs(folder):
    return folder / "event", "--egfs", folder / "egfs", "--inventory", folder / "stations.csv"


def locate(folder, inventory="stations.csv"):
    source = inventory and str(folder / inventory)
    return locate_event_files([folder / "event"], folder / "egfs", source, LocationSettings())


def test_from_continuous_noise_to_a_located_event(tmp_path):
    truth, origin_s = write_surface_wave_example(tmp_path, seed=1, days=1)
    pairs = rows("egf", "build", tmp_path / "noise", *inputs(tmp_path)[1:], "--base", "XX.B*")
    assert len(pairs) == 108
    (row,) = rows("egf", "locate", *inputs(tmp_path))
    assert distance_km(truth.latitude, truth.longitude, float(row["latitude"]), float(row["longitude"])) < 1.5
    assert parse_time(row["origin_time"]).timestamp() == pytest.approx(origin_s, abs=0.5)
    assert 0 < float(row["semi_minor_km"]) <= float(row["semi_major_km"]) < 2
    assert 0 <= float(row["azimuth_deg"]) <= 180


def test_quakeml_plot_residuals_and_the_reference_event(folder, database, database_url):
    (folder / "tremor.toml").write_text(f'[database]\nurl = "{database_url}"\n')
    extras = ("--plot", folder / "event.svg", "--residuals", folder / "residuals.csv", "--name", "quarry")
    done = tremor(
        "egf", "locate", *inputs(folder), "--phase", "--config", folder, *extras, "--format", "quakeml"
    )
    (origin,) = obspy.read_events(io.BytesIO(done.stdout.encode()))[0].origins
    assert CASE.miss_km(origin) < 0.2
    assert 0 < origin.origin_uncertainty.max_horizontal_uncertainty < 300
    (stored,) = reference_events(database)
    assert (stored.name, stored.method, stored.latitude) == ("quarry", "egf phase", origin.latitude)
    assert stored.origin_time.timestamp() == pytest.approx(ORIGIN_S, abs=0.3)
    assert "90% ellipse" in (folder / "event.svg").read_text()
    assert len((folder / "residuals.csv").read_text().splitlines()) == 13


def test_located_blasts_calibrate_an_array(folder, database, database_url, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    (folder / "tremor.toml").write_text(
        f'[database]\nurl = "{database_url}"\n[network]\ninventory = "array.xml"\n'
        '[archive]\nsource = "array"\n[[arrays]]\nname = "near"\nstations = ["XA.*"]\ncorrections = "near.json"\n'
    )
    quarry, blasts = CASE.source.site, []
    for later_s in (0, 100, 200):
        for record in CASE.records:
            trace, path = record.trace, folder / "event" / record.site.name
            write_record(path, record.site, trace.start_s + later_s, trace.samples, 1 / trace.step_s)
        rows_in_process("egf", "locate", *inputs(folder), "--config", folder)
        blasts.append(Earthquake(ORIGIN_S + later_s, quarry.latitude, quarry.longitude, 0.0, 1.0))
    assert [event.depth_km for event in reference_events(database)] == [None] * 3

    layout = lay_out_array(quarry.latitude + 0.4, quarry.longitude)
    recording = record_earthquakes(layout, load_model("puget-sound"), blasts, int(ORIGIN_S) - 60, 400)
    write_array(recording, folder / "array", folder / "array.xml")
    report = rows_in_process("array", "calibrate", "--config", folder)
    assert [(row["phase"], row["n_onsets"]) for row in report] == [("P", "3"), ("S", "3")]
    for table in read_corrections(folder / "near.json").phases.values():
        (only,) = table.bins
        assert only.mislocation_s_km == pytest.approx([0, 0], abs=0.01)


def test_validate_locates_the_named_station_and_draws_it(folder):
    found = rows("egf", "validate", "--egfs", folder / "egfs", "--base", "B05", "--plot", folder / "v.svg")
    assert [row["station"] for row in found] == ["XX.B05"]
    assert all(float(row["miss_km"]) < 1.5 for row in found)
    assert "Open azimuth" in (folder / "v.svg").read_text()


def test_stations_without_coordinates_are_named_in_one_line(folder):
    write_stations(folder / "stations.csv", CASE.scene.remote[1:])
    assert locate(folder).dropped == (("XX.R01", "the inventory has no coordinates for it"),)
    with pytest.raises(InputError, match="give them with --inventory"):
        locate(folder, None)
    write_stations(folder / "stations.csv", CASE.scene.remote[:2])
    assert "2 usable, 4 needed (XX.R03: the inventory has no coord" in refusal(
        "egf", "locate", *inputs(folder)
    )


@pytest.mark.parametrize(("inventory", "name"), [(None, None), ("stations.csv", "R01")])
def test_sac_records_are_placed_by_their_headers_whatever_they_are_called(folder, inventory, name):
    shutil.rmtree(folder / "event")
    (folder / "event").mkdir()
    for record in CASE.records:
        sac = SACTrace(data=record.trace.samples.astype(np.float32), b=record.trace.start_s - ORIGIN_S)
        sac.delta, sac.stla, sac.stlo = record.trace.step_s, record.site.latitude, record.site.longitude
        sac.kstnm = name
        sac.write(str(folder / "event" / record.site.name), byteorder="big")
    found = locate(folder, inventory)
    assert {station.site.name.removeprefix("XX.") for station in found.stations} == {
        f"R{n:02d}" for n in range(1, 13)
    }
    assert CASE.miss_km(found) < 0.6


def test_unusable_correlations_are_skipped_and_named(folder, caplog):
    egfs = folder / "egfs"
    (egfs / "notes.txt").write_text("not a correlation\n" * 99)
    (egfs / "cut.sac").write_bytes((egfs / "0" / "0.sac").read_bytes()[:900])
    for name, header, value in (("nowhere", "evla", None), ("radial", "kcmpnm", "ZR")):
        sac = SACTrace.read(egfs / "0" / "0.sac")
        sac.lcalda = False
        setattr(sac, header, value)
        sac.write(str(egfs / f"{name}.sac"))
    assert len(read_correlations(egfs)) == 108
    assert "cut.sac is cut short" in caplog.text
    assert "nowhere.sac lacks a station's coordinates" in caplog.text
    with pytest.raises(InputError, match="no vertical SAC correlations"):
        read_correlations(folder / "event")
