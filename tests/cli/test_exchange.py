"""`tremor import`, `compare` and `plot`, run in this process to spare their start-up time."""

import csv
import io
import logging
from dataclasses import replace

import pytest

from monitor.catalog.results import Hypocentre
from monitor.catalog.store.writer import CatalogueWriter
from monitor.cli import main
from tests.catalog.windows import source, window

NAME = "=1+1 <b>$x$'; DROP TABLE y; --"
PNSN = """lat,lon,depth,starttime,energy,duration
 48.0, -123.0, 30.0, 2020-05-24 02:00:00 , 50000.0, 300.0
 48.1, -123.0, 40.0, 2020-05-24 02:02:30 , 60000.0, 300.0
 45.0, -123.0, 35.0, 2020-05-26 02:00:00 , 70000.0, 300.0
"""


@pytest.fixture
def run(database_url, tmp_path, monkeypatch, capsys):
    """Runs a command in a project that has imported `PNSN`; gives its output, or its refusal."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TREMOR_CONFIG", "tremor.toml")
    monkeypatch.setattr(logging.root, "handlers", [])
    (tmp_path / "tremor.toml").write_text(f'[database]\nurl = "{database_url}"\n')
    (tmp_path / "pnsn.csv").write_text(PNSN)

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main(list(arguments))
        out, err = capsys.readouterr()
        assert stop.value.code == code, err
        return err if code else out

    run("import", "pnsn.csv", "--catalog", NAME)
    return run


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize("format", ["csv", "quakeml"])
def test_an_export_imports_to_the_same_catalogue(run, tmp_path, format):
    (tmp_path / "export").write_text(run("catalog", "--catalog", NAME, "--format", format))
    run("import", "export", "--catalog", "copy")
    original, copy = (run("catalog", "--catalog", name, "--format", "csv") for name in (NAME, "copy"))
    assert copy == original
    assert [row["energy_j"] for row in table(copy)] == ["50000.0", "60000.0", "70000.0"]


def test_import_keeps_out_of_the_live_catalogue(run):
    assert "live catalogue" in run("import", "pnsn.csv", "--catalog", "tremor", code=2)
    assert "--catalog" in run("import", "pnsn.csv", code=2)


def test_compare_takes_the_days_in_common(run, tmp_path):
    (tmp_path / "other.csv").write_text(
        "lat,lon,time\n48.05,-123,2020-05-24 02:00:00\n1,1,2020-05-01 01:00:00\n"
    )
    totals = {row["quantity"]: row for row in table(run("compare", NAME, "other.csv", "--format", "csv"))}
    assert list(totals["epicentres"].values()) == ["epicentres", "2", "1", "1"]
    assert totals["median_distance_km"]["both"] == "5.56"
    (day,) = table(run("compare", NAME, "other.csv", "--show", "days", "--format", "csv"))
    assert (day["day"], day["first_hours"], day["second_hours"]) == ("2020-05-24", "0.125", "0.0833")
    assert "no day in common" in run("compare", NAME, "other.csv", "--start", "2021-01-01", code=2)


@pytest.mark.parametrize("kind", ["map", "hours", "migration", "section"])
def test_each_figure_is_written_with_its_name_as_text(run, tmp_path, kind):
    assert (
        run("plot", kind, "--catalog", NAME, "--region", "47", "49", "-124", "-122", "-o", "a.svg")
        == "a.svg\n"
    )
    assert NAME.replace("<b>", "&lt;b&gt;") in (tmp_path / "a.svg").read_text()


def test_a_section_rings_the_depths_that_s_minus_p_times_gave(run, database, monkeypatch):
    def stored(hours, longitude, depth_km, constrained_by):
        result = window(hours, source(48.0, longitude, 45.0))
        (part,) = result.subnetworks
        best = Hypocentre(48.0, longitude, depth_km, 1.5, 3.0, constrained_by)
        epicentre = replace(part.epicentres[0], best=best)
        return replace(result, subnetworks=(replace(part, epicentres=(epicentre,)),))

    CatalogueWriter(database, "tremor").store(
        [
            window(0, source(48.0, -123.0, 45.0)),
            stored(1, -123.03, 36.0, "envelope+s-p"),
            stored(2, -123.06, 41.0, "envelope+slowness"),
            stored(3, -123.09, 33.0, "envelope+s-p+slowness"),
        ]
    )
    figures = []
    monkeypatch.setattr("monitor.cli.plot.save_figure", lambda figure, *_, **__: figures.append(figure))
    run("plot", "section", "--strike", "0")
    drawn = figures[0].axes[0].collections
    (rings,) = (one for one in drawn if one.get_label() == "Depth from S–P")
    dots = next(one for one in drawn if one.get_array() is not None)
    assert dots.get_offsets()[:, 1].tolist() == [45, 36, 41, 33]
    assert rings.get_offsets().tolist() == dots.get_offsets()[[1, 3]].tolist()


def test_plot_says_why_it_draws_nothing(run):
    assert "runs from 2020-05-24" in run("plot", "map", "--catalog", NAME, "--start", "2021-01-01", code=2)
    assert ".png, .svg or .pdf" in run("plot", "map", "--catalog", NAME, "-o", "a.doc", code=2)


def test_a_window_of_the_real_record_is_drawn_from_its_files(run, tmp_path, enveloc_examples):
    with (tmp_path / "tremor.toml").open("a") as settings:
        inventory = enveloc_examples / "cascadia_long_stations.xml"
        settings.write(f'[network]\ninventory = "{inventory}"\n[envelope]\nready_made = true\n')
    arguments = ("plot", "window", str(enveloc_examples / "cascadia_long_envelope.mseed"), "-o", "a.svg")
    run(*arguments, "--start", "2020-05-24T02:25:10")
    picture = (tmp_path / "a.svg").read_text()
    assert all(text in picture for text in ("from 2020-05-24T02:25:00Z", "PB.B001", "Misfit", "Accepted"))
    assert "no data for 2021-01-01" in run(*arguments, "--start", "2021-01-01", code=2)


def test_a_project_may_begin_with_only_a_catalogue_to_import(run, tmp_path, database_url):
    (tmp_path / "hours").write_text("".join(f"33.9 133.4 2020 5 24 {hour}\n" for hour in range(19)))
    run("init", "japan", "--database", database_url)
    project = "--config", "japan/tremor.toml", "--catalog", "nied"
    run("import", "hours", *project, "--columns", "lat,lon,year,month,day,hour", "--utc-offset", "9")
    (episode,) = table(run("episodes", *project, "--format", "csv"))
    assert (episode["start"], float(episode["hours"])) == ("2020-05-23T15:00:00Z", 19)
    run(
        "import",
        "hours",
        *project,
        "--columns",
        "lat lon year month day hour",
        "--window",
        "1800",
        "--replace",
    )
    assert {row["window_length_s"] for row in table(run("catalog", *project, "--format", "csv"))} == {
        "1800.0"
    }
