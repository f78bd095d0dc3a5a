import json
import subprocess
import sys

import numpy as np
import obspy
import pytest

from monitor.earth import distance_km
from monitor.simulate import make_scene, write_scene
from tests.support import refusal, rows_in_process, tremor

HALEMAUMAU = 19.407, -155.281


def misses_km(rows, latitude, longitude):
    return np.array(
        [distance_km(float(r["latitude"]), float(r["longitude"]), latitude, longitude) for r in rows]
    )


@pytest.fixture(scope="module")
def cascadia(enveloc_examples):
    inventory = enveloc_examples / "cascadia_long_stations.xml"
    return (
        "locate",
        enveloc_examples / "cascadia_long_envelope.mseed",
        "--inventory",
        inventory,
        "--envelopes",
    )


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    return write_scene(
        tmp_path_factory.mktemp("three"), make_scene("steady", hours=0.25, stations=10), components="ZNE"
    )


def test_the_real_cascadia_tremor_is_found_and_little_else(cascadia):
    rows = rows_in_process(*cascadia)
    misses = misses_km(rows, 47.98, -123.04)
    assert (misses < 15).sum() >= 22
    # One burst lies to the north, where enveloc also puts it, and two overlapping windows see it.
    far = {row["window_start"][11:19] for row, miss_km in zip(rows, misses, strict=True) if miss_km > 30}
    assert far <= {"02:27:30", "02:30:00"}


def test_wech2008_finds_it_too_and_keeps_why_it_rejects(cascadia):
    rows = rows_in_process(*cascadia, "--preset", "wech2008", "--all")
    assert np.median(misses_km([row for row in rows if row["status"] == "tremor"], 47.98, -123.04)) < 10
    assert all((float(row["error_km"]) >= 5) == (row["reason"] == "uncertain") for row in rows)
    assert {row["status"] for row in rows} == {"tremor", "preliminary", "rejected"}


def test_kilauea_locates_at_the_summit_through_settings_alone(enveloc_examples):
    files = (
        enveloc_examples / "kilauea_short_filtered.mseed",
        "--inventory",
        enveloc_examples / "kilauea_short_stations.xml",
    )
    (row,) = rows_in_process("locate", *files, "--preset", "volcano")
    assert misses_km([row], *HALEMAUMAU) < 2
    assert float(row["depth_km"]) < 5


@pytest.mark.parametrize("components", ["vertical", "horizontal", "three"])
def test_any_components_count_a_site_once_and_give_the_same_size(simulated, components):
    flags = simulated.waveforms, "--inventory", simulated.inventory
    rows = rows_in_process("locate", *flags, "--set", f"envelope.components={components}")
    (truth,) = simulated.scene.tremors
    assert len(rows) == 5
    assert misses_km(rows, truth.latitude, truth.longitude).max() < 5
    assert {row["n_stations"] for row in rows} <= {"9", "10"}
    assert float(rows[0]["magnitude"]) == pytest.approx(
        float(rows_in_process("locate", *flags)[0]["magnitude"]), abs=0.25
    )


def test_sac_headers_stand_in_for_an_inventory_and_give_no_magnitude(simulated, tmp_path):
    for site in simulated.scene.sites:
        (trace,) = obspy.read(next(simulated.waveforms.glob(f"{site.name}..HHZ*")))
        trace.stats.sac = {"stla": site.latitude, "stlo": site.longitude, "stel": site.elevation_m}
        trace.write(str(tmp_path / f"{site.name}.sac"), "SAC")
    rows, (truth,) = rows_in_process("locate", tmp_path), simulated.scene.tremors
    assert misses_km(rows, truth.latitude, truth.longitude).max() < 5
    assert {row["magnitude"] for row in rows} == {""}


def test_region_depths_and_the_plate_bound_the_search(simulated, tmp_path):
    flags = "locate", simulated.waveforms, "--inventory", simulated.inventory
    printed = tremor(
        *flags, "--region", 47, 49, -124.5, -122, "--depths", 22, 26, "--format", "geojson"
    ).stdout
    assert all(22 <= feature["properties"]["depth_km"] <= 26 for feature in json.loads(printed)["features"])
    (tmp_path / "slab.xyz").write_text("230,45,-37\n240,45,-37\n230,50,-37\n240,50,-37\n")
    rows = rows_in_process(
        *flags, "--set", f"network.plate={tmp_path}/slab.xyz", "--set", "locator.fix_depth_to_plate=true"
    )
    assert {(float(row["depth_km"]), float(row["height_above_plate_km"])) for row in rows} == {(37, 0)}


def test_each_mistake_gets_one_line(simulated, cascadia, tmp_path):
    files, stations = sorted(simulated.waveforms.glob("*HHZ*")), ("--inventory", simulated.inventory)
    assert "nowhere.mseed" in refusal("locate", "nowhere.mseed", *stations)
    assert "nowhere.xml" in refusal("locate", *files, "--inventory", "nowhere.xml")
    assert "--inventory" in refusal("locate", *files)
    assert "too few stations: 2" in refusal("locate", *files[:2], *stations)
    assert "no metadata for XX.S01..HHZ" in refusal("locate", *files, *cascadia[2:4])
    assert "--envelopes" in refusal(*cascadia[:-1])
    assert "no whole window" in refusal("locate", *files, *stations, "--set", "window.length_s=3600")
    assert "--format" in refusal("locate", *files, *stations, "--format", "xlsx")


def test_a_grid_past_the_limit_is_refused_under_a_cap_on_memory(simulated):
    import resource

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))

    flags = simulated.waveforms, "--inventory", simulated.inventory, "--set", "locator.grid_step_deg=0.00001"
    assert "nodes" in refusal("locate", *flags, preexec_fn=cap)


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from monitor.cli.app import run; run(['--help']); print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "backfill" in done.stdout
    assert not {"numpy", "numba", "obspy", "pydantic", "sqlalchemy", "matplotlib", "rich"} & set(
        done.stderr.split()
    )
