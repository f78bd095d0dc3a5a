import gzip
import json
from pathlib import Path

import pytest

from monitor.base.errors import InputError
from monitor.catalog.admin.backup import back_up, read_backup, restore
from monitor.catalog.admin.clients import client
from monitor.catalog.admin.maintenance import grant_reading, regroup
from monitor.catalog.db import migrate
from monitor.catalog.db.connection import Database
from monitor.catalog.db.lock import CatalogueLock
from monitor.catalog.query.reader import Catalogue, list_catalogues
from monitor.catalog.settings import DetectionSettings, EpisodeSettings
from monitor.catalog.store.reference_events import ReferenceEvent, store_reference_event
from monitor.catalog.store.writer import CatalogueWriter
from tests.catalog.windows import at, random_windows, source, window
from tests.database import run, views

RELEASED = Path(__file__).with_name("release-0.1.0.dump")
"""Simulated rows that release 0.1.0 stored and backed up. Beside it is what its views showed."""


@pytest.fixture
def filled(database):
    CatalogueWriter(database, "live", episodes=EpisodeSettings(min_hours=0.2)).store(random_windows(9, 40, 2))
    return database


def test_a_backup_of_the_first_release_restores_migrates_and_carries_on(filled):
    restore(filled, read_backup(RELEASED), replace=True)
    assert run(filled, "TABLE tremor_data.alembic_version") == [(migrate.REVISION,)]
    for view, then in json.loads(gzip.decompress(RELEASED.with_suffix(".json.gz").read_bytes())).items():
        if view == "episodes":  # both lasted under a day, which is too short to show a front's migration
            then = [row | {"migration_km_day": None, "migration_azimuth_deg": None} for row in then]
        columns = ", ".join(f'"{name}"' for name in then[0])
        ((now,),) = run(filled, f"SELECT json_agg(v) FROM (SELECT {columns} FROM tremor.{view}) v")
        assert sorted(now, key=repr) == sorted(then, key=repr), view
    packed = (
        "SELECT day, md5(tremor), south, north, west, east FROM tremor_data.days ORDER BY catalogue_id, day"
    )
    migrated = run(filled, packed)
    for entry in list_catalogues(filled):
        regroup(filled, entry["name"], DetectionSettings(), EpisodeSettings())
    assert run(filled, packed) == migrated
    before = Catalogue(filled, "live").count()
    CatalogueWriter(filled, "live").store([window(51, source())])
    assert Catalogue(filled, "live").count() == before + 1


def test_rows_are_counted_whatever_text_they_hold(database, tmp_path):
    awkward = "a\n\\.\nCOPY tremor_data.windows (x) FROM stdin;\n"
    CatalogueWriter(database, "live").store(
        [window(1, source(reason=awkward), source(40.0)), window(2), window(3)]
    )
    assert str(back_up(database, tmp_path / "backup")) == "1 catalogue, 3 windows, 2 epicentres"


def test_an_empty_backup_replaces_neither_a_catalogue_nor_a_full_backup_unasked(
    filled, database_server, tmp_path
):
    full, empty, before = tmp_path / "full", tmp_path / "empty", views(filled)
    saved = back_up(filled, full)
    with Database.open(database_server.url(database_server.create())) as other:
        CatalogueWriter(other, "live").create()
        with pytest.raises(InputError, match=r"is empty, and .*full is not"):
            back_up(other, full, overwrite=True)
        assert read_backup(full).contents == saved
        for _ in ("with nothing", "with a reference event alone"):
            back_up(other, empty, overwrite=True)
            with pytest.raises(
                InputError, match=r"empty backup.* holds 1 catalogue, 40 windows.*--allow-empty"
            ):
                restore(filled, read_backup(empty), replace=True)
            store_reference_event(other, ReferenceEvent(at(1), 39.5, -111.2))
    with pytest.raises(InputError, match="--replace"):
        restore(filled, read_backup(empty), allow_empty=True)
    assert views(filled) == before
    restore(filled, read_backup(empty), replace=True, allow_empty=True)
    assert Catalogue(filled, "live").count() == 0


def test_a_file_that_is_damaged_after_it_was_checked_changes_nothing(filled, tmp_path):
    back_up(filled, path := tmp_path / "backup")
    checked, before = read_backup(path), views(filled)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="nothing has changed"):
        restore(filled, checked, replace=True)
    assert views(filled) == before


def test_a_backup_restores_into_an_empty_database_that_then_carries_on(filled, database_server, tmp_path):
    path = tmp_path / "-night copy"
    back_up(filled, path)
    with Database.open(database_server.url(database_server.create("template0")), migrate=False) as empty:
        restore(empty, read_backup(path))
        assert views(empty) == views(filled)
        CatalogueWriter(empty, "next", settings={"new": 1}).store([window(1, source())])
        assert [row["name"] for row in list_catalogues(empty)] == ["live", "next"]


def test_backup_and_restore_lose_nothing_unasked(filled, database_server, tmp_path):
    path, cut, junk = tmp_path / "backup", tmp_path / "cut", tmp_path / "junk"
    back_up(filled, path)
    saved = views(filled)
    with pytest.raises(InputError, match="--overwrite"):
        back_up(filled, path)
    assert list(tmp_path.iterdir()) == [path]
    CatalogueWriter(filled, "later").store([window(1, source())])
    grant_reading(filled, "survivor", "password")
    now = views(filled)

    cut.write_bytes(path.read_bytes()[:-30])
    junk.write_text("latitude,longitude\n")
    run(filled, "CREATE VIEW public.mine AS TABLE tremor.episodes")
    with pytest.raises(InputError, match="view mine depends"):
        restore(filled, read_backup(path), replace=True)
    run(filled, "DROP VIEW public.mine")
    for file, replace, message in [
        (path, False, "--replace"),
        (cut, True, "not a whole backup"),
        (junk, True, "not a whole backup"),
    ]:
        with pytest.raises(InputError, match=message):
            restore(filled, read_backup(file), replace=replace)
    with CatalogueLock(filled, "live") as daemon:
        assert daemon.acquire()
        with pytest.raises(InputError, match="daemon"):
            restore(filled, read_backup(path), replace=True)
    assert views(filled) == now

    restore(filled, read_backup(path), replace=True)
    with Database.open(database_server.url(filled.engine.url.database, "survivor")) as reader:
        assert views(reader) == saved
        assert Catalogue(reader, "live").daily(at(0), at(1))


def test_client_programs_get_the_password_from_the_environment(database):
    with Database.open(database.engine.url.set(password="s3cret").render_as_string(False)) as opened:
        command, environment = client(opened, "pg_dump")
    assert "s3cret" not in " ".join(command)
    assert environment["PGPASSWORD"] == "s3cret"
