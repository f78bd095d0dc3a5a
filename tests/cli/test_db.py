"""Which commands may make a database, what backups say, psql, and the way to another PostgreSQL version."""

import warnings
from pathlib import Path

import pytest

from monitor.catalog import Database, DatabaseError, list_catalogues
from monitor.catalog.db import embedded, programs
from monitor.catalog.store.writer import CatalogueWriter
from monitor.cli.app import run
from monitor.config import Settings
from monitor.pipeline.project import Project
from tests.catalog.windows import random_windows, source, window
from tests.database import views


@pytest.fixture
def tremor(tmp_path, monkeypatch, capfd, caplog):
    """Runs a command line in a new project, and gives all that it said."""
    (tmp_path / "tremor.toml").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TREMOR_CONFIG", str(tmp_path / "tremor.toml"))

    def command(line, *more, code=0):
        caplog.clear()
        assert run([*line.split(), *more]) == code, capfd.readouterr()
        return "".join(capfd.readouterr()) + caplog.text

    return command


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("catalog", 0),
        ("episodes", 0),
        ("catalog --catalog other", 2),
        ("db list", 2),
        ("db references", 2),
        ("db sql VALUES(1)", 2),
        ("db psql", 2),
        ("db backup a.dump", 2),
        ("db regroup", 2),
        ("db drop tremor --yes", 2),
    ],
)
def test_a_command_that_only_reads_makes_no_database(tremor, tmp_path, line, code):
    assert f"no database in {tmp_path / 'data'}" in tremor(line, code=code)
    assert [path.name for path in tmp_path.iterdir()] == ["tremor.toml"]


def test_nor_does_it_make_tables_on_a_server(tremor, database_server, monkeypatch):
    url = database_server.url(database_server.create("template0"))
    monkeypatch.setenv("TREMOR_DATABASE__URL", url)
    for line, code in [("catalog", 0), ("db list", 2), ("db backup a.dump", 2), ("db list", 2)]:
        assert "has no tables of ours" in tremor(line, code=code)
    tremor("db migrate")
    assert "this backup is empty" in tremor("db backup a.dump")


def test_a_database_made_on_trial_leaves_nothing(database_server, tmp_path):
    def project(url=None):
        return Project(Settings(data_dir=tmp_path, database={"url": url}))

    assert "the first run will make" in project().try_database()
    assert not any(tmp_path.iterdir())
    name = database_server.create("template0")
    for _ in "ab":
        assert "no tables of ours yet" in project(database_server.url(name)).try_database()
    database_server.run("CREATE USER not_its_owner")
    with pytest.raises(DatabaseError, match="permission denied"):
        project(database_server.url(name, "not_its_owner")).try_database()


def test_a_restore_of_no_backup_makes_no_database(tremor, tmp_path):
    assert "not a whole backup" in tremor("db restore tremor.toml", code=2)
    assert not (tmp_path / "data").exists()


def test_python_makes_a_database_only_when_told_to_or_with_a_warning(tmp_path):
    with pytest.raises(DatabaseError, match="no database in"):
        Database.open(data_dir=tmp_path / "data", create=False)
    assert not any(tmp_path.iterdir())
    with pytest.warns(UserWarning, match="a new, empty one is made") as caught:
        made = Database.open(data_dir=tmp_path / "data")
    assert caught[0].filename == __file__
    with made, warnings.catch_warnings(action="error"), Database.open(data_dir=tmp_path / "data") as again:
        assert list_catalogues(again) == []
    with pytest.raises(DatabaseError, match=f"there is one in {tmp_path / 'data'}"):
        Database.open(data_dir=tmp_path, create=False)


def test_backup_and_restore_name_the_database_and_count_its_rows(tremor, database, monkeypatch):
    monkeypatch.setenv("TREMOR_DATABASE__URL", database.url)
    writer, there = CatalogueWriter(database, "live"), f"database {database.address}: 1 catalogue"
    tremor("db backup empty.dump")
    writer.store([window(1, source()), window(2)])
    assert f"{there}, 2 windows, 1 epicentre\n" in tremor("db backup a.dump")
    writer.store([window(3, source())])
    said = tremor("db restore a.dump --replace")
    assert f"{there}, 2 windows, 1 epicentre, in place of 1 catalogue, 3 windows, 2 epicentres" in said
    assert "--allow-empty" in tremor("db restore empty.dump --replace", code=2)
    tremor("db restore empty.dump --replace --allow-empty")
    assert list_catalogues(database) == []


def test_the_embedded_database_crosses_a_major_version_and_opens_in_psql(tremor, tmp_path, monkeypatch):
    older = Path(programs.program("postgres")).parents[2] / "pginstall" / "bin"  # PostgreSQL 16
    with monkeypatch.context() as then:
        then.setattr(embedded, "program", lambda name: str(older / name))
        then.setattr(embedded, "MAJOR_VERSION", "16")
        with Database.open(None, "data", create=True) as database:
            CatalogueWriter(database, "tremor").store(random_windows(1, 40, 2))
            before = views(database)

    assert "PostgreSQL 16, not 18: run `tremor db backup FILE`" in tremor("catalog", code=2)
    assert "40 windows" in tremor("db backup all.dump")
    Path("data/postgres").rename("data/postgres-16")
    assert "40 windows" in tremor("db restore all.dump")

    with Database.open(None, "data") as database:
        assert views(database) == before
        assert tremor("db psql -- -XAtc", "SHOW server_version_num").startswith("18")
        assert tremor("db psql -- -XAtc", "SELECT count(*) FROM windows") == "40\n"
        assert "read-only" in tremor("db psql -- -Xc", "CREATE TABLE public.mine ()", code=1)
        tremor("db psql --write -- -Xc", "CREATE TABLE public.mine ()")


def test_an_old_database_whose_server_is_missing_says_what_to_install(tremor, tmp_path):
    (data := tmp_path / "data/postgres/data").mkdir(parents=True)
    (data / "PG_VERSION").write_text("9\n")
    assert "PostgreSQL 9, whose server was not found" in tremor("db backup all.dump", code=2)
