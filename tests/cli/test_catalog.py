"""`tremor catalog`, `tremor episodes` and `tremor db`, run in this process to spare each the start-up."""

import csv
import io
import json
import logging

import pytest

from monitor.arrays.results import ArrayResult
from monitor.catalog.store.reference_events import ReferenceEvent, store_reference_event
from monitor.catalog.store.writer import CatalogueWriter
from monitor.cli import main
from tests.catalog.windows import at, source, window
from tests.support import free_port, refusal


@pytest.fixture
def run(database_url, tmp_path, capsys, monkeypatch):
    """Runs a command on the test's database, and gives its output or, with code 2, its refusal."""
    config = tmp_path / "tremor.toml"
    config.write_text(f'catalog = "live"\n[database]\nurl = "{database_url}"\n')
    monkeypatch.setattr(logging.root, "handlers", [])

    def command(*arguments, code=0):
        with pytest.raises(SystemExit) as end:
            main([*map(str, arguments), "--config", str(config)])
        out, err = capsys.readouterr()
        assert end.value.code == code, err
        assert code == 0 or (out, err.count("\n")) == ("", 1)
        return err if code else out

    return command


@pytest.fixture
def rows(run):
    return lambda *arguments: list(csv.DictReader(io.StringIO(run(*arguments, "--format", "csv"))))


@pytest.fixture
def stored(database):
    sequim = ArrayResult("sequim", 48.0, -123.0, "ok", 6, s_minus_p_s=4.5)
    burst = [window(step / 24, source(), arrays=[sequim] * (step < 3)) for step in range(95)]
    others = [
        window(5, source(46.0), source(45.0, reason="earthquake")),
        window(30, source(47.0, depth_km=20)),
    ]
    CatalogueWriter(database, "live").store(burst + others)
    CatalogueWriter(database, "=trial").store([window(1, source(44.0))])


def test_before_anything_is_stored_the_catalogue_is_empty_but_a_wrong_name_is_refused(run, rows):
    assert rows("catalog") == rows("catalog", "--daily") == rows("episodes") == []
    assert "no catalogue is named 'lve'" in run("catalog", "--catalog", "lve", code=2)


@pytest.mark.usefixtures("stored")
def test_catalog_selects_rows(run, rows):
    def statuses(*flags):
        return [row["status"] for row in rows("catalog", *flags)]

    assert statuses() == ["tremor"] * 95 + ["preliminary"]
    assert statuses("--all", "--start", "2020-05-24T04:00", "--end", "2020-05-25") == ["isolated", "rejected"]
    assert statuses("--region", 46.5, 47.5, -124, -123) == statuses("--depths", 0, 30) == ["preliminary"]
    assert statuses("--max-error", 1) == statuses("--min-stations", 4) == []
    assert [row["latitude"] for row in rows("catalog", "--catalog", "=trial")] == ["44.0"]
    assert run("catalog").splitlines()[1].split()[:3] == ["2020-05-24T00:00:00Z", "48.0300", "-123.0400"]
    assert run("catalog", "--format", "quakeml").count("<event ") == 96


@pytest.mark.usefixtures("stored")
def test_exports_carry_the_array_results(run, rows):
    flat = [(row["sequim.s_minus_p_s"], row["sequim.persistent"]) for row in rows("catalog")]
    assert flat[:4] == [("4.5", "true"), ("4.5", "false"), ("4.5", "true"), ("", "")]
    feature = json.loads(run("catalog", "--format", "geojson"))["features"][0]
    assert feature["properties"]["arrays"][0]["s_minus_p_s"] == 4.5
    assert len(rows("catalog", "--arrays")) == 3


@pytest.mark.usefixtures("stored")
def test_daily_hours_and_episodes(rows):
    days = [(row["day"], row["tremor_hours"], row["data_hours"]) for row in rows("catalog", "--daily")]
    assert days == [("2020-05-24", "4.0", "4.0833"), ("2020-05-25", "0.0", "0.0833")]
    (episode,) = rows("episodes", "--start", "2020-05-24T03:00")
    assert (episode["start"], episode["end"]) == ("2020-05-24T00:00:00Z", "2020-05-24T04:00:00Z")
    assert rows("episodes", "--start", "2020-05-24T04:00") == rows("episodes", "--min-hours", 5) == []


@pytest.mark.usefixtures("stored")
def test_regrouping_applies_new_rules(run, rows, monkeypatch):
    monkeypatch.setenv("TREMOR_DETECTION__MIN_COUNT", "1")
    monkeypatch.setenv("TREMOR_EPISODES__MIN_HOURS", "0")
    run("db", "regroup")
    assert [row["status"] for row in rows("catalog")] == ["tremor"] * 97
    assert [row["n_epicentres"] for row in rows("episodes")] == ["95", "1", "1"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["catalog", "--start", "soon"], "--start"),
        (["catalog", "--start", "2020-05-24", "--end", "2020-05-24"], "--end"),
        (["catalog", "--daily", "--region", 1, 2, 3, 4], "--daily"),
        (["catalog", "--daily", "--format", "geojson"], "--format"),
        (["db", "sql", "SELECT 1; DELETE FROM tremor_data.catalogues"], "syntax error"),
        (["db", "restore", "absent.dump"], "no such file"),
    ],
)
def test_mistakes_get_one_line(run, arguments, message):
    assert message in run(*arguments, code=2)


@pytest.mark.usefixtures("stored")
def test_looking_after_the_database(run, rows, database, tmp_path):
    store_reference_event(database, ReferenceEvent(at(1), 39.5, -111.2))
    assert rows("db", "references")[0]["origin_time"] == "2020-05-24T01:00:00Z"
    query = "SELECT count(*), count(reason) FROM epicentres WHERE catalogue LIKE 'l%';"
    assert rows("db", "sql", query) == [{"count": "98", "count_2": "1"}]
    assert rows("db", "sql", "SELECT end_time - start_time AS d FROM episodes") == [{"d": "4:00:00"}]
    (tmp_path / "password").write_text("open sesame\n")
    run("db", "grant", "public map", "--password-file", tmp_path / "password")
    run("db", "migrate")
    run("db", "backup", tmp_path / "all.dump")
    assert "--yes" in run("db", "drop", "live", code=2)
    run("db", "drop", "live", "--yes")
    assert [row["name"] for row in rows("db", "list")] == ["'=trial"]
    run("db", "restore", tmp_path / "all.dump", "--replace")
    assert [row["n_epicentres"] for row in rows("db", "list")] == ["0", "95"]


def test_an_unreachable_database_gets_one_line(tmp_path):
    config, port = tmp_path / "tremor.toml", free_port()
    config.write_text(f'[database]\nurl = "postgresql://tremor:secret@127.0.0.1:{port}/tremor"\n')
    line = refusal("catalog", "--config", config)
    assert f"127.0.0.1:{port}/tremor: Connection refused" in line
    assert "secret" not in line
