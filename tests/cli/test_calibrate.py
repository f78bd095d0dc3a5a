import tomllib

import pytest

from tests.support import refusal, rows, tremor


@pytest.fixture
def record(enveloc_examples):
    return enveloc_examples / "cascadia_long_envelope.mseed", enveloc_examples / "cascadia_long_stations.xml"


def test_the_output_is_settings_and_the_archive_gives_the_same(record, tmp_path):
    waveforms, stations = record
    printed = tremor("calibrate", waveforms, "--inventory", stations, "--envelopes").stdout
    found = tomllib.loads(printed)
    assert len(found["locator"]["uncertainty_polynomial"]) == 5
    assert len(found["delays_s"]) >= 10

    config = tmp_path / "tremor.toml"
    config.write_text(
        f"[network]\ninventory = '{stations}'\n[archive]\nsource = '{waveforms}'\n[envelope]\nready_made = true\n"
    )
    span = "--start", "2020-05-24T01:00", "--end", "2020-05-24T05:00"
    assert tremor("calibrate", "--config", config, *span).stdout == printed

    config.write_text(config.read_text() + printed)
    assert len(rows("locate", waveforms, "--config", config)) >= 22


def test_mistakes_get_one_line(record):
    assert "--config with --start and --end" in refusal("calibrate")
    quiet = "--start", "2020-05-24T03:35", "--end", "2020-05-24T03:45"
    done = tremor("calibrate", record[0], "--inventory", record[1], "--envelopes", *quiet, code=2)
    assert "too little tremor" in done.stderr.splitlines()[-1]
    assert not done.stdout
