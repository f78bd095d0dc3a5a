"""Bringing a database up to this release's tables."""

from pathlib import Path

from sqlalchemy import Connection, text

from monitor.catalog.errors import DatabaseError

REVISION = "0005"
"""The newest migration. Knowing it here spares every command the import of Alembic."""

VIEWS = "tremor"
TABLES = "tremor_data"

VIEW_NAMES = (
    "catalogues",
    "epicentres",
    "daily_hours",
    "episodes",
    "episode_epicentres",
    "windows",
    "window_stations",
    "settings",
    "stations",
    "array_results",
    "reference_events",
    "reviews",
    "notices",
    "station_noise",
    "station_terms",
    "clock_errors",
)

LOCK_SPACE = 0x7472656D
"""The first key of our advisory locks. The second is 0 for the schema, or a hash of a catalogue's name."""


def stored_revision(connection: Connection) -> str | None:
    """The migration that the database is at; None if it has no tables of ours."""
    there = text("SELECT FROM pg_tables WHERE schemaname = :schema AND tablename = 'alembic_version'")
    if not connection.execute(there, {"schema": TABLES}).rowcount:
        return None
    return connection.scalar(text(f"SELECT version_num FROM {TABLES}.alembic_version"))


def refuse_newer(revision: str | None, what: str) -> None:
    """Tables that a later release wrote may mean what this one cannot know."""
    if revision is not None and revision > REVISION:
        raise DatabaseError(
            f"{what} has schema {revision}, newer than this release's {REVISION}: upgrade tremor-monitor"
        )


def upgrade(connection: Connection, address: str) -> None:
    """Run the migrations that are due, in the caller's transaction. With none due, it only reads."""
    if stored_revision(connection) == REVISION:
        return
    connection.exec_driver_sql("SET LOCAL statement_timeout = 0")
    connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({LOCK_SPACE}, 0)")
    revision = stored_revision(connection)
    refuse_newer(revision, f"database {address}")
    if revision == REVISION:
        return

    from alembic import command
    from alembic.config import Config

    connection.exec_driver_sql(f"CREATE SCHEMA IF NOT EXISTS {TABLES}")
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(migrations_folder()).replace("%", "%%"))
    command.upgrade(config, "head")


def migrations_folder() -> Path:
    """Inside the package in a wheel, and at the top of a checkout."""
    here = Path(__file__).parent.parent
    return here / "migrations" if (here / "migrations").is_dir() else here.parent.parent / "migrations"
