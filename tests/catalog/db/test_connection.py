import re
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import inspect

from monitor.base.errors import InputError
from monitor.catalog.admin.backup import back_up, read_backup
from monitor.catalog.admin.maintenance import drop_catalogue, grant_reading
from monitor.catalog.analysis.rows import COLUMNS
from monitor.catalog.db import migrate
from monitor.catalog.db.connection import Database, parse_url
from monitor.catalog.db.lock import CatalogueLock
from monitor.catalog.db.tables import metadata
from monitor.catalog.errors import DatabaseError, DatabaseUnavailable
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.settings import EpisodeSettings
from monitor.catalog.store.writer import CatalogueWriter
from tests.catalog.windows import random_windows, source, window
from tests.database import run, views
from tests.support import ROOT, free_port


@pytest.fixture
def filled(database):
    CatalogueWriter(database, "live", episodes=EpisodeSettings(min_hours=0.2)).store(random_windows(9))
    return database


def test_the_migrations_make_the_tables_that_the_code_uses(database):
    assert ScriptDirectory(migrate.migrations_folder()).get_heads() == [migrate.REVISION]
    options = {
        "include_schemas": True,
        "version_table_schema": migrate.TABLES,
        "compare_server_default": True,
    }
    with database.transaction() as connection:
        assert compare_metadata(MigrationContext.configure(connection, opts=options), metadata) == []
        keys = inspect(connection).get_multi_pk_constraint(migrate.TABLES)
    for table in metadata.tables.values():
        assert keys[migrate.TABLES, table.name]["constrained_columns"] == table.primary_key.columns.keys()


def test_the_views_are_the_ones_documented_and_the_documented_queries_run(filled):
    page = (ROOT / "docs" / "database.md").read_text(encoding="utf-8")
    with filled.transaction() as connection:
        found = inspect(connection)
        assert set(found.get_view_names(migrate.VIEWS)) == set(migrate.VIEW_NAMES)
        columns = {
            name: {c["name"] for c in found.get_columns(name, migrate.VIEWS)} for name in migrate.VIEW_NAMES
        }
    assert columns["epicentres"] == {"catalogue", *COLUMNS}
    for name, names in columns.items():
        section = page.partition(f"### `tremor.{name}`")[2].partition("\n#")[0]
        assert names - {"catalogue"} - set(re.findall(r"`(\w+)`", section)) == set(), name
    queries = re.findall(r"```sql\n(.*?)```", page, re.DOTALL)
    assert queries
    for query in queries:
        assert run(filled, query.replace("'tremor'", "'live'", 1))


def test_the_view_gives_each_episode_its_own_epicentres(filled):
    counted = run(filled, "SELECT episode_id, count(*), min(id) FROM tremor.episode_epicentres GROUP BY 1")
    stored = run(filled, "SELECT id, n_epicentres, id FROM tremor.episodes")
    assert len(stored) > 1
    assert sorted(counted) == sorted(stored)


def test_migrating_at_once_and_again_is_harmless(database_server):
    url = database_server.url(database_server.create("template0"))
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: Database.open(url).close(), range(4)))
    with Database.open(url) as database:
        assert run(database, "TABLE tremor_data.alembic_version") == [(migrate.REVISION,)]


def test_stations_states_and_noise_outlive_the_change_to_lists(database_server):
    with Database.open(database_server.url(database_server.create("template0")), migrate=False) as database:
        with database.transaction() as connection:
            connection.exec_driver_sql(f"CREATE SCHEMA {migrate.TABLES}")
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", str(migrate.migrations_folder()))
            command.upgrade(config, "0004")
        run(
            database,
            """INSERT INTO tremor_data.catalogues (name, imported, detection_settings, episode_settings)
            VALUES ('old', false, '{}', '{}');
            INSERT INTO tremor_data.window_stations VALUES
            (1, '2020-01-01', 'a', '{B,A,C}', '{ok,ok,clipped}', '{1,0.5,1}', '{2e-9,7,0}', '{t,f,t}'),
            (1, '2020-01-01', 'b', '{}', '{}', '{}', '{}', '{}'),
            (1, '2020-01-02', 'a', '{B,A,C}', '{flat,gaps,spiking}', '{1,0.25,0}', NULL, NULL),
            (1, '2020-01-02', 'b', '{D}', '{no_data}', '{0}', NULL, NULL)""",
        )
        queries = [f"TABLE tremor.{view} ORDER BY 2, 3, 4" for view in ("window_stations", "station_noise")]
        before = [run(database, query) for query in queries]
        with database.transaction() as connection:
            migrate.upgrade(connection, database.address)
        assert [run(database, query) for query in queries] == before
        assert list(map(len, before)) == [7, 2]


def test_a_newer_database_or_backup_is_refused(database, tmp_path):
    run(database, "UPDATE tremor_data.alembic_version SET version_num = '9000'")
    with pytest.raises(DatabaseError, match=r"schema 9000, newer .* upgrade tremor-monitor"):
        Database.open(database.url)
    back_up(database, tmp_path / "newer")
    with pytest.raises(DatabaseError, match="newer has schema 9000"):
        read_backup(tmp_path / "newer")


@pytest.mark.parametrize("scheme", ["postgres", "postgresql", "postgresql+psycopg"])
def test_every_spelling_of_the_url_means_our_driver(scheme):
    assert parse_url(f" {scheme}://u:p%40ss@db/x\n").render_as_string(False) == (
        "postgresql+psycopg2://u:p%40ss@db/x"
    )


@pytest.mark.parametrize(
    "url",
    [
        "u:secret@db",
        "mysql://u:secret@db/x",
        "postgresql://u:a@secret@db/x",
        "postgresql://u:secret/x",
        "postgresql://u:secret@db/x?port=y",
    ],
)
def test_a_bad_url_is_refused_without_being_repeated(url):
    with pytest.raises(InputError, match=r"database\.url") as refusal:
        parse_url(url)
    assert "secret" not in str(refusal.value)


def test_a_server_that_is_absent_or_silent_gives_one_line_with_no_password():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        for port, cause in ((free_port(), "refused"), (silent.getsockname()[1], "timeout")):
            with pytest.raises(
                DatabaseUnavailable, match=f"^database 127.0.0.1:{port}/x: .*{cause}"
            ) as error:
                Database.open(f"postgresql://u:secret@127.0.0.1:{port}/x", connect_timeout_s=1)
            assert not re.search("secret|\n", str(error.value))


def test_a_slow_statement_is_cut_off_and_a_lost_connection_replaced(database):
    with Database.open(database.url, statement_timeout_s=0.2, migrate=False) as hasty:
        with pytest.raises(DatabaseUnavailable, match="statement timeout"):
            run(hasty, "SELECT pg_sleep(30)")
        ((pid,),) = run(hasty, "SELECT pg_backend_pid()")
        run(database, f"SELECT pg_terminate_backend({pid}, 30000)")
        assert run(hasty, "SELECT pg_backend_pid()") != [(pid,)]


def test_a_granted_role_or_a_read_only_pool_reads_and_cannot_write(filled, database_server):
    role = 'grafana "100%s" :x'
    url = database_server.url(filled.engine.url.database, role)
    with pytest.raises(InputError, match="no role"):
        grant_reading(filled, role)
    grant_reading(filled, role, "it's secret")
    for opened in (Database.open(url), filled.reading_pool(2, 60)):
        with opened as reader:
            assert views(reader) == views(filled)
            assert list(Catalogue(reader, "live").epicentres()) == list(
                Catalogue(filled, "live").epicentres()
            )
            with pytest.raises(DatabaseError, match=r"permission denied|read-only"):
                CatalogueWriter(reader, "live").store([window(1)])


def test_dropping_takes_one_catalogue_and_not_from_under_a_daemon(filled):
    before = views(filled)
    CatalogueWriter(filled, "trial").store([window(1, source())])
    with CatalogueLock(filled, "trial") as daemon:
        assert daemon.acquire()
        with pytest.raises(InputError, match="daemon"):
            drop_catalogue(filled, "trial")
    drop_catalogue(filled, "trial")
    assert views(filled) == before
    for table in ("windows", "window_stations"):
        orphans = f"SELECT 1 FROM tremor_data.{table} WHERE catalogue_id NOT IN (SELECT id FROM tremor_data.catalogues)"
        assert run(filled, orphans) == []
