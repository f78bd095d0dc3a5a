import csv

import numpy as np
import obspy
import pytest
from obspy.clients.filesystem.sds import Client

from monitor.base import InputError
from monitor.simulate import make_scene, render_envelopes, render_waveforms, write_scene

NEW_YEAR_S = 1609459200.0


@pytest.fixture(scope="module")
def scene():
    return make_scene("steady", hours=0.1, stations=3, start_s=NEW_YEAR_S - 120, centre=(-39, 180))


def test_obspy_reads_back_the_samples_and_the_responses(scene, tmp_path):
    written = write_scene(tmp_path, scene, rate_hz=50, components="ZNE")
    stream = obspy.read(written.waveforms / "*").merge()
    inventory = obspy.read_inventory(written.inventory)
    chunks = list(render_waveforms(scene, 50, "ZNE"))
    assert len(stream) == 9
    for trace in stream:
        assert (trace.stats.mseed.record_length, trace.stats.mseed.encoding) == (512, "STEIM2")
        assert trace.stats.starttime.timestamp == scene.start_s
        assert np.array_equal(trace.data, np.concatenate([c.counts for c in chunks if c.channel == trace.id]))
    station = scene.stations[0]
    assert inventory.get_coordinates("XX.S01..BHZ")["longitude"] == station.site.longitude
    assert inventory.get_orientation("XX.S01..BHE") == {"azimuth": 90, "dip": 0}
    response = inventory.get_response("XX.S01..BHZ", obspy.UTCDateTime(scene.start_s))
    assert abs(response.get_evalresp_response_for_frequencies([3.0])) == pytest.approx(
        [station.counts_per_m_s]
    )
    (row,) = csv.DictReader(written.truth.read_text().splitlines())
    assert (row["kind"], row["start"]) == ("tremor", "2020-12-31T23:58:00Z")
    assert float(row["latitude"]) == scene.tremors[0].latitude


def test_an_sds_archive_crosses_the_year(scene, tmp_path):
    root = write_scene(tmp_path, scene, sds=True).waveforms
    assert (root / "2020/XX/S01/HHZ.D/XX.S01..HHZ.D.2020.366").is_file()
    span = obspy.UTCDateTime(scene.start_s), obspy.UTCDateTime(scene.end_s)
    assert [len(trace) for trace in Client(str(root)).get_waveforms("XX", "*", "", "HHZ", *span)] == [
        36000
    ] * 3


def test_written_envelopes_are_ground_velocity_by_their_response(scene, tmp_path):
    written = write_scene(tmp_path, scene, envelopes=True)
    stream = obspy.read(written.waveforms / "*").merge().sort()
    stream.remove_sensitivity(obspy.read_inventory(written.inventory))
    np.testing.assert_allclose([t.data for t in stream], render_envelopes(scene).tremor_band, atol=1e-11)


@pytest.mark.parametrize("name", ["waveforms", "stations.xml", "truth.csv"])
def test_nothing_is_overwritten(scene, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        write_scene(tmp_path, scene)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


def test_an_interrupted_run_leaves_only_what_was_there(scene, tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(KeyboardInterrupt):
        write_scene(tmp_path, scene, advance=interrupt)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
