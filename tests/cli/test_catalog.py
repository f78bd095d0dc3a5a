"""`tremor catalog`, `tremor episodes` and `tremor db`, run in this process to spare each the start-up."""

import csv
import io
import json
import logging
import re

import pytest

from monitor.arrays.results import ArrayResult
from monitor.catalog.store.reference_events import ReferenceEvent, store_reference_event
from monitor.catalog.store.writer import CatalogueWriter
from monitor.cli import main
from tests.catalog.noise import SITES, noisy_hours, noisy_window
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


def test_review_lists_undoes_and_reaches_the_catalogue(run, rows, stored):
    span = ("--start", "2020-05-24", "--end", "2020-05-24T01:00")
    before = rows("catalog")
    assert (
        run("review", "reject", *span, "--note", "=a pump", "--by", "Ana")
        == "Review 1 rejected 24 epicentres.\n"
    )
    assert "0 epicentres" in run("review", "reject", *span, "--region", -40, -30, 170, -170, "--note", "x")
    assert "1 epicentre." in run("review", "accept", "--id", before[0]["id"], "--note", "but this")
    assert rows("catalog", "--all")[1]["review_note"] == "'=a pump"
    assert len(rows("catalog")) == len(before) - 23
    run("review", "undo", 1, "--by", "Ben")
    run("review", "undo", 3)
    assert rows("catalog") == before
    first = rows("review", "list")[0]
    assert (first["reviewer"], first["undone_by"], first["end"]) == ("Ana", "Ben", "2020-05-24T01:00:00Z")
    assert rows("review", "list", "--start", "2020-05-25") == []

    assert "--start and --end" in run("review", "reject", "--start", "2020-05-24", "--note", "x", code=2)
    assert "--start and --end" in run("review", "reject", *span, "--id", 1, "--note", "x", code=2)
    assert "note: " in run("review", "reject", *span, "--note", " ", code=2)
    assert "no review 9" in run("review", "undo", 9, code=2)


def test_windows_say_what_could_have_been_seen(run, rows, database):
    CatalogueWriter(database, "live").store([*noisy_hours(0, 1), *noisy_hours(1, 1.5, times=30)])
    last = rows("catalog", "--windows", "--start", "2020-05-24T01:00")[-1]
    assert list(last.values())[:5] == ["2020-05-24T01:25:00Z", "all", "quiet", "6", "2.47"]
    assert (list(last)[2], last["deaf"], rows("catalog", "--daily")[0]["deaf_hours"]) == (
        "outcome",
        "true",
        "0.5",
    )
    assert "--windows" in run("catalog", "--windows", "--all", code=2)


def test_the_report_is_one_page_with_every_part_and_notes_as_text(run, database, tmp_path):
    writer = CatalogueWriter(database, "live")
    front = [noisy_window(step / 12, source(47.5 + step / 1200, -123.1)) for step in range(0, 576, 4)]
    writer.store([*front, *noisy_hours(48, 56, first_times=100), *noisy_hours(56, 58, times=30)])
    writer.store_stations(SITES)
    run("review", "reject", "--start", "2020-05-24", "--end", "2020-05-24T01:00", "--note", "<script>$title")
    run("report", "--start", "2020-05-24", "--end", "2020-05-27", "--output", tmp_path / "week.html")
    page = (tmp_path / "week.html").read_text()
    assert "12 hours of tremor, in 141 epicentres." in page
    assert "deaf for 2.0 hours" in page
    assert re.search(r"26\.\d km a day north", page)
    assert re.findall(r"UW\.\w", re.sub('"data:[^"]*"', "", page)) == ["UW.A"]
    assert "&lt;script&gt;$title" in page
    assert re.findall(r'(?:src|href)="(\w+):', page) == ["data"] * 5
    assert "No tremor was located. There was data for 0%" in run("report", "--start", "2021-01-01")
    assert "--output" in run("report", "--output", tmp_path, code=2)
