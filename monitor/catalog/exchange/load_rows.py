"""Loading a catalogue that was made elsewhere: epicentres with no windows behind them."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any, Literal

from sqlalchemy import Column, Connection, MetaData, Table, text

from monitor.base.errors import InputError
from monitor.base.text import excerpt
from monitor.base.times import iso
from monitor.catalog.analysis.rows import COLUMNS, IDS_PER_START, STATUSES, Row, first_id
from monitor.catalog.db import registry, tables
from monitor.catalog.db.bulk import copy_rows
from monitor.catalog.db.connection import Database
from monitor.catalog.errors import DatabaseError
from monitor.catalog.settings import DetectionSettings, EpisodeSettings
from monitor.catalog.store import derived
from monitor.earth.geodesy import stored_longitude

_BATCH_ROWS = 20_000
_YEARS = range(1900, 2200)
_GIVEN = [name for name in COLUMNS if name != "id"]

_INSERT = f"""
INSERT INTO tremor_data.epicentres (catalogue_id, id, {", ".join(_GIVEN)})
SELECT :catalogue,
    coalesce((SELECT max(old.id) FROM tremor_data.epicentres old WHERE old.catalogue_id = :catalogue
              AND :append AND old.id >= new.id AND old.id < new.id + {IDS_PER_START}), new.id - 1)
    + row_number() OVER (PARTITION BY new.id ORDER BY window_start, latitude, longitude, depth_km),
    {", ".join(_GIVEN)}
FROM incoming new
"""

_DROP_KNOWN = """
DELETE FROM incoming new USING tremor_data.epicentres old WHERE old.catalogue_id = :catalogue
AND (old.window_start, old.latitude, old.longitude) = (new.window_start, new.latitude, new.longitude)
"""

_CROWDED = f"""
SELECT min(window_start) FROM (
    SELECT window_start, id FROM incoming UNION ALL
    SELECT window_start, id - mod(mod(id, {IDS_PER_START}) + {IDS_PER_START}, {IDS_PER_START})
    FROM tremor_data.epicentres WHERE catalogue_id = :catalogue
) AS everything GROUP BY id HAVING count(*) > {IDS_PER_START} LIMIT 1
"""


def load_catalogue(
    database: Database,
    name: str,
    rows: Iterable[Mapping[str, Any]],
    *,
    mode: Literal["new", "replace", "append"] = "new",
    window_length_s: float = 300.0,
    episodes: EpisodeSettings | None = None,
) -> int:
    """Store rows, in any order, as an imported catalogue, all or nothing. Returns how many were added.

    A row needs `window_start`, `latitude` and `longitude`, and is tremor unless it has a `status`. `append`
    skips the rows whose time and position are there already.
    """
    episodes = episodes or EpisodeSettings()
    with database.transaction() as connection:
        connection.exec_driver_sql("SET LOCAL statement_timeout = 0")
        created = registry.create(connection, name, True, DetectionSettings(), episodes)
        entry = registry.lock_for_writing(connection, name)
        if not entry.imported:
            raise InputError(f"catalogue {excerpt(name)} holds computed windows: import under another name")
        if mode == "new" and not created:
            raise InputError(f"catalogue {excerpt(name)} exists: replace it, append to it or name another")
        if mode == "replace":
            for table in (tables.epicentres, tables.days):
                connection.execute(table.delete().where(table.c.catalogue_id == entry.id))

        _receive(connection, (_complete(row, window_length_s) for row in rows))
        parameters = {"catalogue": entry.id, "append": mode == "append"}
        if mode == "append":
            connection.execute(text(_DROP_KNOWN), parameters)
        if crowded := connection.scalar(text(_CROWDED), parameters):
            raise InputError(f"over {IDS_PER_START} epicentres at {iso(crowded)}: check the column of times")
        added = connection.execute(text(_INSERT), parameters).rowcount
        connection.exec_driver_sql("ANALYZE tremor_data.epicentres")

        extent = text(
            "SELECT max(window_start), coalesce(max(window_length_s), 0) FROM tremor_data.epicentres"
            " WHERE catalogue_id = :catalogue"
        )
        newest, longest_s = connection.execute(extent, parameters).one()
        entry = replace(entry, episodes=episodes, newest_window=newest, longest_window_s=longest_s)
        registry.save(connection, entry)
        derived.rebuild(connection, entry)
    vacuum_epicentres(database)
    return added


def vacuum_epicentres(database: Database) -> None:
    """Let queries trust the indexes alone. An embedded server stops before it would do so by itself."""
    with suppress(DatabaseError), database.translate_errors(), database.engine.connect() as connection:
        connection.execution_options(isolation_level="AUTOCOMMIT")
        connection.exec_driver_sql("VACUUM (SKIP_LOCKED) tremor_data.epicentres")


def _receive(connection: Connection, rows: Iterable[Row]) -> None:
    """Put the rows in the temporary table `incoming`, where the server can sort them."""
    columns = (Column(name, tables.epicentres.c[name].type) for name in COLUMNS)
    incoming = Table("incoming", MetaData(), *columns, prefixes=["TEMPORARY"], postgresql_on_commit="DROP")
    incoming.create(connection)
    rows = iter(rows)
    while batch := list(islice(rows, _BATCH_ROWS)):
        copy_rows(connection, incoming, batch)
    connection.exec_driver_sql("ANALYZE incoming")


def _complete(given: Mapping[str, Any], window_length_s: float) -> Row:
    # NaN, which is not equal to itself, becomes None.
    row: Row = {name: value if (value := given.get(name)) == value else None for name in COLUMNS}
    start, latitude, longitude = row["window_start"], row["latitude"], row["longitude"]
    if start is None or start.tzinfo is None or start.year not in _YEARS:
        raise InputError(f"an epicentre has the time {start}: give UTC times from 1900 to 2199")
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 360:
        raise InputError(f"the epicentre at {iso(start)} lies at {latitude}, {longitude}: give degrees")
    row["status"] = row["status"] or "tremor"
    if row["status"] not in STATUSES:
        raise InputError(f"the epicentre at {iso(start)}: its status is not one of {', '.join(STATUSES)}")
    row["window_length_s"] = row["window_length_s"] or window_length_s
    if not 0 < row["window_length_s"] <= 86400:
        raise InputError(f"the epicentre at {iso(start)}: its window must last from 0 to 86400 s")
    if row["n_stations"] is not None:
        row["n_stations"] = int(row["n_stations"])
    return row | {"longitude": stored_longitude(longitude), "id": first_id(start)}
