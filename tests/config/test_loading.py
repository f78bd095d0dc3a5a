import pytest

from monitor.base import InputError
from monitor.config import load_settings
from monitor.config.reference import settings_reference
from monitor.config.schema import meanings, section_of, tables
from monitor.config.settings import Settings
from tests.support import ROOT


def load(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "tremor.toml").write_text(text, encoding=encoding)
    return load_settings(tmp_path / "tremor.toml", **{"environment": {}} | options)


def test_wech2008_has_the_numbers_of_the_paper():
    settings = load_settings(overrides={"preset": "wech2008"})
    envelope, locator = settings.envelope, settings.locator
    assert (settings.window.length_s, settings.window.step_s) == (300, 150)
    assert (envelope.components, envelope.band_hz, envelope.smoothing_hz, envelope.rate_hz) == (
        "vertical",
        (1, 8),
        0.1,
        1,
    )
    assert (
        locator.min_correlation,
        locator.bootstrap_runs,
        locator.bootstrap_drop,
        locator.max_error_km,
    ) == (0.5, 10, 0.1, 5)
    assert (settings.detection.method, settings.detection.cell_deg, settings.detection.min_count) == (
        "cells",
        0.1,
        2,
    )


def test_file_overrides_preset_environment_overrides_file_and_flags_override_all(tmp_path):
    text = 'preset = "wech2008"\n[window]\nlength_s = 600\nstep_s = 300\nmin_coverage = 0.5\n'
    text += '[[seedlink]]\nserver = "a:1"'
    environment = {
        "TREMOR_WINDOW__STEP_S": "200",
        "TREMOR_WINDOW_MIN_COVERAGE": "0.6",
        "TREMOR_SEEDLINK__0__PASSWORD": "12345",
        "TREMOR_SEEDLINK__1__SERVER": "b:2",
        "TREMOR_NETWORK__STATIONS": '["UW.*", "PB.B0??"]',
        "TREMOR_SERVICE_HOST": "set by something else",
    }
    settings = load(tmp_path, text, environment=environment, overrides={"window.min_coverage": 0.7})
    assert tuple(settings.window.model_dump().values()) == (600, 200, 0.7)
    assert settings.envelope.smoothing_hz == 0.1
    assert [server.server for server in settings.seedlink] == ["a:1", "b:2"]
    assert settings.seedlink[0].password.get_secret_value() == "12345"
    assert settings.network.stations == ("UW.*", "PB.B0??")


def test_paths_count_from_the_file(tmp_path):
    settings = load(
        tmp_path, '[network]\ninventory = "s.xml"\nmodel = "iasp91"\n[archive]\nsource = "http://a/b"'
    )
    assert (settings.data_dir, settings.network.inventory) == (tmp_path / "data", str(tmp_path / "s.xml"))
    assert (settings.network.model, settings.archive.source) == ("iasp91", "http://a/b")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_in_another_letter_case_reads_like_a_clean_one(tmp_path, encoding):
    saved = load(tmp_path, '[Network]\r\nStations = "UW.*"\r\n[Delays_s]\r\n"UW.GMW" = 0.2\r\n', encoding)
    assert saved == load(tmp_path, '[network]\nstations = ["UW.*"]\n[delays_s]\n"UW.GMW" = 0.2')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[window]\nlenght_s = 1", "window.lenght_s is not a setting; did you mean window.length_s"),
        ("inventory = 'x'", "did you mean network.inventory"),
        ("[window]\nstep_s = 'often'", "window.step_s: should be a valid integer"),
        ("[window]\nstep_s = 400", "step_s must not exceed length_s"),
        ("[window]\nstep_s = 15\n[envelope]\nrate_hz = 0.9", "whole number of samples"),
        ("[network]\nregion = [49, 47, -124, -122]", "network.region"),
        ("window = 3", "window: should be a table"),
        ("[window", "line 1|end of document"),
        ("preset = 'wech'", "shipped presets are default, volcano, wech2008"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


def test_a_mistake_in_the_environment_names_the_variable_and_not_its_value(tmp_path):
    with pytest.raises(InputError, match="TREMOR_DATABASE__ULR") as refused:
        load(tmp_path, "", environment={"TREMOR_DATABASE__ULR": "postgresql://me:s3cret@db/x"})
    assert "s3cret" not in str(refused.value)


def test_every_key_is_explained_and_the_reference_is_current():
    for path, section, _ in tables(Settings):
        for name, field in section.model_fields.items():
            assert meanings(section).get(name) or section_of(field), f"{path}.{name}"
    assert (ROOT / "docs/settings.md").read_text() == settings_reference(), "run `make docs`"
