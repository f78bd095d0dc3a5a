from dataclasses import dataclass
from pathlib import Path

import pytest

from monitor.simulate import make_scene, write_scene
from monitor.waveforms.replay.playlist import read_records
from tests.support import rows


@dataclass(frozen=True)
class Recorded:
    scene: object
    waveforms: Path
    inventory: Path
    records: list
    rows: list  # what `tremor locate --all` prints


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    """Forty minutes of clear tremor at 100 Hz on ten stations, across midnight."""
    scene = make_scene("steady", hours=2 / 3, stations=10, start_s=1630454400 - 1200)
    written = write_scene(tmp_path_factory.mktemp("recorded"), scene)
    located = rows("locate", written.waveforms, "--inventory", written.inventory, "--all")
    assert sum(row["status"] == "tremor" for row in located) >= 12
    return Recorded(scene, written.waveforms, written.inventory, read_records(written.waveforms), located)
