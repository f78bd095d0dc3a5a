"""Arrays whose elements are the location codes of one station."""

import numpy as np
import obspy
import pytest

from monitor.earth.geodesy import LocalFrame
from tests.support import refusal, rows_in_process


@pytest.fixture
def folder(tmp_path):
    """A plane wave of 0.2 s/km from the east, on six elements."""
    rng, times_s = np.random.default_rng(0), np.arange(6000) / 100
    tones_hz, phases = rng.uniform(2, 8, (60, 1)), rng.uniform(0, 7, (60, 1))
    lines = ["station,latitude,longitude"]
    for number, (east_km, north_km) in enumerate(rng.uniform(-0.4, 0.4, (6, 2))):
        samples = np.sin(2 * np.pi * tones_hz * (times_s + 0.2 * east_km) + phases).sum(axis=0)
        trace = obspy.Trace(samples.astype(np.float32), {"sampling_rate": 100, "starttime": "2020-01-01"})
        trace.id = f"XX.ARR.0{number}.HHZ"
        trace.write(tmp_path / f"{number}.mseed")
        lines.append("{},{},{}".format(trace.id, *LocalFrame(48, -123).to_degrees(east_km, north_km)))
    (tmp_path / "elements.csv").write_text("\n".join(lines))
    (tmp_path / "station.csv").write_text("station,latitude,longitude\nXX.ARR,48,-123")
    return tmp_path


def test_each_location_code_with_a_position_is_an_element(folder):
    found = rows_in_process("array", "slowness", folder, "--inventory", folder / "elements.csv")
    assert np.median([float(row["slowness_s_km"]) for row in found]) == pytest.approx(0.2, abs=0.01)
    assert np.median([float(row["back_azimuth_deg"]) for row in found]) == pytest.approx(90, abs=2)


def test_without_their_positions_the_cause_is_named(folder):
    assert "location codes" in refusal("array", "slowness", folder, "--inventory", folder / "station.csv")
