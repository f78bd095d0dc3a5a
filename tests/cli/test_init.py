"""What `tremor init` writes."""

from pathlib import Path

import pytest

from monitor.cli.app import run
from monitor.config import load_settings
from monitor.pipeline.project import Project

NETWORK = "".join(f"UW.N{n},{48 + n % 3 / 5},{-123 + n // 3 / 4}\n" for n in range(6))
ARRAY = "".join(f"XX.SEQ{n},{48.1 + n % 2 / 300},{-123.1 + n // 2 / 300}\n" for n in range(6))
HEADER = "station,latitude,longitude\n"


@pytest.mark.parametrize("named", ["site", "link"])
def test_a_folder_with_its_own_files_can_be_moved(tmp_path, monkeypatch, named):
    monkeypatch.chdir(tmp_path)
    Path("site/sds").mkdir(parents=True)
    Path("link").symlink_to("site")
    Path("site/stations.csv").write_text(HEADER + NETWORK)
    Path("site/iasp91").write_text("top,vp,vs\n0,6.1,3.3\n")
    Path("outside.toml").write_text("[window]\nstep_s = 100\n")
    flags = f"--inventory {named}/stations.csv --model site/iasp91 --archive site/sds --preset outside.toml"
    assert run(["init", "link", *flags.split()]) == 0

    Path("deep").mkdir()
    moved = Path("site").rename(tmp_path / "deep/mounted")
    project = Project(load_settings(moved))
    assert len(project.inventory.channels) == 6
    assert list(project.model.vs_km_s) == [3.3]
    assert (project.settings.archive.source, project.settings.window.step_s) == (str(moved / "sds"), 100)


@pytest.mark.parametrize(
    ("stations", "flags", "said", "arrays", "has_region"),
    [
        (NETWORK + ARRAY, [], "7 sites, with the array seq.", [("XX.SEQ*",)], True),
        (NETWORK + ARRAY, ["--envelopes"], "12 sites.", [], True),
        (ARRAY, [], "with the array seq.", [("XX.SEQ*",)], False),
    ],
    ids=["both", "envelopes", "array alone"],
)
def test_arrays_are_found_among_the_stations(tmp_path, capsys, stations, flags, said, arrays, has_region):
    (tmp_path / "stations.csv").write_text(HEADER + stations)
    assert run(["init", str(tmp_path), "--inventory", str(tmp_path / "stations.csv"), *flags]) == 0
    assert said in capsys.readouterr().out
    settings = load_settings(tmp_path)
    assert [array.stations for array in settings.arrays] == arrays
    assert bool(settings.network.region) == has_region
