"""Fixtures for tests that need PostgreSQL: one embedded server a session, and a fresh database a test."""

import itertools

import pytest


def run(database, statement):
    with database.transaction() as connection:
        result = connection.exec_driver_sql(statement)
        return result.all() if result.returns_rows else None


def views(database):
    """The rows of every view."""
    from monitor.catalog.db.migrate import VIEW_NAMES

    return {name: sorted(map(repr, run(database, f"TABLE tremor.{name}"))) for name in VIEW_NAMES}


class Server:
    """Makes databases on the session's server. Copying a migrated one is quicker than migrating."""

    def __init__(self, admin):
        from monitor.catalog.db.connection import Database

        self.admin = admin
        self._numbers = itertools.count()
        # What a test stores need not outlive a power cut.
        self.run("ALTER SYSTEM SET fsync = off")
        self.run("SELECT pg_reload_conf()")
        self.run("CREATE DATABASE migrated")
        Database.open(self.url("migrated")).close()

    def run(self, statement):
        with self.admin.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            connection.exec_driver_sql(statement)

    def url(self, name, user=None):
        url = self.admin.engine.url.set(drivername="postgresql", database=name, username=user)
        return url.render_as_string()

    def create(self, template="migrated"):
        """The name of a new database; from `template0` for one with no tables."""
        name = f"test_{next(self._numbers)}"
        self.run(f"CREATE DATABASE {name} TEMPLATE {template} STRATEGY FILE_COPY")
        return name


@pytest.fixture(scope="session")
def database_server(tmp_path_factory):
    from monitor.catalog.db.connection import Database

    with Database.open(None, tmp_path_factory.mktemp("server"), migrate=False, create=True) as admin:
        yield Server(admin)


@pytest.fixture
def database_url(database_server):
    """The URL of a fresh, migrated database."""
    name = database_server.create()
    yield database_server.url(name)
    database_server.run(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def database(database_url):
    """That database, open."""
    from monitor.catalog.db.connection import Database

    with Database.open(database_url) as opened:
        yield opened
