"""A network and an array, from a socket to PostgreSQL."""

import csv

import pytest

from benchmarks.arrays_scenes import CENTRE, MODEL, START_S, layout_at, write_network_with_array
from benchmarks.arrays_sources import tremor_among_arrays, triangle
from monitor.base.times import iso
from monitor.cli.app import run
from monitor.cli.array_section import section
from monitor.config.loading import load_settings
from monitor.earth.geodesy import distance_km
from monitor.simulate.arrays import Wavefield, record_tremor
from monitor.simulate.arrays_files import write_array
from monitor.waveforms.replay.server import ReplayServer
from tests.corrections import write_table
from tests.daemons import run_through, running, write_config
from tests.support import rows_in_process, wait_for

ARRAYS = """
[[arrays]]
name = "near"
stations = ["XA.*"]

[[arrays]]
name = "broken"
stations = ["XA.*"]
slowness.bands_hz = [[30, 60]]
"""


def test_the_daemon_stores_depths_within_2_km_though_another_array_fails(tmp_path, database_url):
    (truth,) = write_network_with_array(tmp_path / "records", seed=1, hours=0.25).tremors
    with ReplayServer([tmp_path / "records" / "waveforms"]) as server:
        config = write_config(
            tmp_path, tmp_path / "records" / "stations.xml", server.port, database_url, ARRAYS
        )
        stored = [row for row in run_through(config, server) if row["status"] == "tremor"]

    assert len(stored) >= 4
    for row in stored:
        assert row["constrained_by"] == "envelope+s-p+slowness"
        assert float(row["depth_km"]) == pytest.approx(truth.depth_km, abs=2)
        assert float(row["near.depth_km"]) == pytest.approx(truth.depth_km, abs=2)
        assert row["envelope_depth_km"] != row["depth_km"]
        assert (row["near.persistent"], row["broken.depth_km"]) == ("true", "")
    section(config, tmp_path / "section.svg")
    assert "S–P at near" in (tmp_path / "section.svg").read_text(encoding="utf-8")


def test_a_site_with_arrays_and_no_network_is_catalogued_live_and_in_backfill(tmp_path, database_url):
    truth, inventory = tremor_among_arrays(2), tmp_path / "stations.xml"
    for seed, layout in enumerate(triangle(2, 2)):
        recording = record_tremor(
            layout, MODEL, truth, START_S - 30, 510, wavefield=Wavefield(0.2, 0.2), rate_hz=40, seed=seed
        )
        write_array(recording, tmp_path / "waveforms", inventory)
    assert run(["init", str(tmp_path / "new"), "--inventory", str(inventory)]) == 0
    arrays = load_settings(tmp_path / "new").arrays
    tables = "".join(f'[[arrays]]\nname = "{a.name}"\nstations = ["{a.stations[0]}"]\n' for a in arrays)
    with ReplayServer([tmp_path / "waveforms"]) as server:
        archive = {"source": str(tmp_path / "waveforms")}
        config = write_config(tmp_path, inventory, server.port, database_url, tables)
        live = [
            row
            for row in run_through(config, server)
            if iso(START_S) <= row["window_start"] <= iso(START_S + 150)
        ]
    write_config(tmp_path, inventory, None, database_url, tables, archive=archive, catalog="again")
    assert (
        run(
            [
                "backfill",
                "--config",
                str(config),
                "--start",
                iso(START_S),
                "--end",
                iso(START_S + 300),
                "--workers",
                "1",
            ]
        )
        == 0
    )
    again = rows_in_process("catalog", "--config", config, "--all")

    assert [(row["subnetwork"], row["constrained_by"], row["status"]) for row in again] == 2 * [
        ("arrays", "s-p+slowness", "tremor")
    ]
    printed = rows_in_process("catalog", "--config", config, "--arrays")
    with (tmp_path / "arrays.csv").open("w") as file:
        writer = csv.DictWriter(file, printed[0])
        writer.writeheader()
        writer.writerows(printed)
    retyped = rows_in_process("array", "locate", tmp_path / "arrays.csv", "--config", config)
    for one, other, third in zip(live, again, retyped, strict=True):
        assert (one["latitude"], one["depth_km"], one["envelope_latitude"]) == (
            other["latitude"],
            other["depth_km"],
            "",
        )
        assert third["event"] == one["window_start"]
        for row in (one, third):
            assert (
                distance_km(truth.latitude, truth.longitude, float(row["latitude"]), float(row["longitude"]))
                < 3
            )
            assert float(row["depth_km"]) == pytest.approx(truth.depth_km, abs=2)


def test_a_new_table_of_corrections_is_taken_up_without_a_restart(tmp_path, database_url):
    inventory, table = tmp_path / "stations.xml", write_table(tmp_path / "a.json")
    write_array(
        record_tremor(layout_at(*CENTRE), MODEL, None, START_S, 40), tmp_path / "waveforms", inventory
    )
    toml = '[[arrays]]\nname = "a"\nstations = ["XA.*"]\ncorrections = "a.json"\n'
    with ReplayServer([tmp_path / "waveforms"]) as server:
        config = write_config(
            tmp_path, inventory, server.port, database_url, toml, network={"refresh_s": 0.2}
        )
        with running(config) as daemon:
            first = daemon.service.live.processor
            write_table(tmp_path / "new.json", heights=True).replace(table)
            wait_for(lambda: daemon.service.live.processor is not first, "the new table")
            assert (first.arrays.is_stale(), daemon.service.live.processor.arrays.is_stale()) == (True, False)
