import pytest

from monitor.config import load_settings
from monitor.earth import Region
from monitor.simulate import make_scene, write_scene
from monitor.waveforms.replay.server import ReplayServer
from tests.support import free_port, refusal, tremor


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    return write_scene(
        tmp_path_factory.mktemp('a "quoted" földer'), make_scene("steady", hours=0.1, stations=8)
    )


def test_init_writes_settings_that_check_accepts(simulated, tmp_path):
    with ReplayServer(simulated.waveforms) as server:
        flags = "--seedlink", f"127.0.0.1:{server.port}", "--archive", simulated.waveforms
        tremor(
            "init",
            tmp_path / "new",
            "--inventory",
            simulated.inventory.name,
            *flags,
            cwd=simulated.inventory.parent,
        )
        report = tremor("check", "--config", tmp_path / "new/tremor.toml").stdout
    assert "8 sites in 1 subnetwork" in report
    assert "8 of our 8 stations" in report
    assert "ok  database" in report
    region = Region(*load_settings(tmp_path / "new").network.region)
    assert all(region.contains(site.latitude, site.longitude) for site in simulated.scene.sites)
    assert "exists already" in refusal("init", tmp_path / "new", "--inventory", simulated.inventory)


def test_check_names_every_part_that_fails_and_no_password(simulated, tmp_path):
    server, database = (f"127.0.0.1:{free_port()}" for _ in "ab")
    flags = "--seedlink", server, "--database", f"postgresql://me:s3cret@{database}/tremor"
    tremor("init", tmp_path, "--inventory", simulated.inventory, *flags)
    config = tmp_path / "tremor.toml"
    assert config.stat().st_mode & 0o077 == 0
    config.write_text(config.read_text().replace('stations = ["*"]', 'stations = ["XX.*", "UW.GMW"]'))
    done = tremor("check", "--config", config, code=2)
    for line, named in zip(
        done.stderr.splitlines(), ("no metadata for UW.GMW", server, database), strict=True
    ):
        assert named in line
    assert "s3cret" not in done.stdout + done.stderr


def test_mistakes_get_one_line_and_leave_no_file(simulated, tmp_path):
    (tmp_path / "two.csv").write_text("station,latitude,longitude\nA,48,-123\nB,48.2,-123\n")
    assert "too few stations" in refusal("init", tmp_path, "--inventory", tmp_path / "two.csv")
    assert "puget-sound" in refusal("init", tmp_path, "--inventory", simulated.inventory, "--model", "P2")
    assert "tremor init" in refusal("check", "--config", tmp_path / "tremor.toml")
    tremor("init", tmp_path, "--inventory", simulated.inventory)
    assert "[[seedlink]]" in refusal("run", "--config", tmp_path / "tremor.toml")
