"""No flaw of real input stops the daemon, stalls a window or moves an epicentre."""

from dataclasses import replace

import pytest

from monitor.catalog.query.reader import Catalogue
from monitor.earth import distance_km
from monitor.waveforms.files.reader import read_segments
from monitor.waveforms.metadata.readers import read_inventory
from monitor.waveforms.replay.server import ReplayServer
from tests.daemons import finish, metric, running, write_config
from tests.pipeline.flaws import FLAWS, Case
from tests.support import rows_in_process, wait_for

SLOW_LAYER = "top,vp,vs\n0,5.3,3.05\n10,6.4,3.7\n20,7.3,4.2\n25,6.9,4.0\n28,7.6,4.4\n47,7.9,4.55\n"


def clean_case(recorded):
    segments = {
        s.channel: replace(s, samples=s.samples[:90_000])
        for s in read_segments(recorded.waveforms, end_s=recorded.scene.start_s + 900)
    }
    return Case(segments, list(read_inventory(recorded.inventory).channels))


def prepare(case, folder):
    records = case.records()
    (folder / "record.mseed").write_bytes(b"".join(records))
    (folder / "stations.txt").write_text(case.inventory_text())
    (folder / "slow-layer.csv").write_text(SLOW_LAYER)
    return records


@pytest.fixture(scope="module")
def clean_rows(recorded, tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    prepare(clean_case(recorded), folder)
    rows = rows_in_process("locate", folder / "record.mseed", "--inventory", folder / "stations.txt")
    assert len(rows) == 5
    return rows


@pytest.mark.parametrize("name", FLAWS)
def test_through_the_daemon_and_locate(name, recorded, clean_rows, tmp_path, database, caplog):
    change, kind, exact, states, names = FLAWS[name]
    change(case := clean_case(recorded))
    records = prepare(case, tmp_path)
    with ReplayServer(records=records) as server:
        config = write_config(tmp_path, "stations.txt", server.port, database.url, **case.settings)
        with running(config) as daemon:
            finish(daemon, records[-1])
            if kind:
                wait_for(lambda: metric(daemon.address, "tremor_input_faults_total", kind=kind), kind, 10)
                assert any(names in line for line in caplog.messages)
            assert not metric(daemon.address, "tremor_job_errors_total")
            assert len(set(caplog.messages)) == len(caplog.messages)

    located = rows_in_process("locate", tmp_path / "record.mseed", "--config", config)
    assert rows_in_process("catalog", "--config", config) == located
    assert located == clean_rows or not exact
    assert [row["window_start"] for row in located] == [row["window_start"] for row in clean_rows]
    for row, clean in zip(located, clean_rows, strict=True):
        expected = (case.moved or (lambda *place: place))(float(clean["latitude"]), float(clean["longitude"]))
        assert distance_km(float(row["latitude"]), float(row["longitude"]), *expected) < 2.5
    if states:
        catalogue = Catalogue(database, "tremor")
        starts = [window["window_start"] for window in catalogue.windows()][:5]
        assert {
            s["state"] for t in starts for s in catalogue.window_stations(t) if s["station"] == "XX.S03"
        } == states
