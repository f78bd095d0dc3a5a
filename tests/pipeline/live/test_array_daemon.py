"""A network and an array, from a socket to PostgreSQL."""

import pytest

from benchmarks.arrays_scenes import write_network_with_array
from monitor.cli.array_section import section
from monitor.waveforms.replay.server import ReplayServer
from tests.daemons import run_through, write_config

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
