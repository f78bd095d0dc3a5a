"""Keeping what the window pass measured, and noting which days it leaves to be refined."""

import json
from collections.abc import Collection, Sequence
from datetime import datetime
from itertools import repeat

from sqlalchemy import Connection, text

from monitor.base.times import DAY_S, to_datetime
from monitor.catalog.analysis.rows import first_id
from monitor.catalog.db import tables
from monitor.catalog.db.bulk import binary, copy_binary
from monitor.catalog.results import Epicentre, Hypocentre
from monitor.catalog.store.packing import PackedWindow
from monitor.envelope.measurements import Measurements
from monitor.envelope.results import Source
from monitor.refine.spans import days_reached

_FORGET = (
    "DELETE FROM tremor_data.measurements WHERE catalogue_id = :catalogue AND id = ANY(:ids) RETURNING id"
)
_REVISION = "SELECT revision FROM tremor_data.catalogues WHERE id = :catalogue"
# A day that lost a source is due even if it has none left, so that its station terms go too.
_MARK = """
INSERT INTO tremor_data.days_to_refine (catalogue_id, settings_id, day_number, revision)
SELECT :catalogue, :settings, day, :revision
FROM unnest(CAST(:days AS int[]), CAST(:first_ids AS bigint[]), CAST(:end_ids AS bigint[])) AS d (day, first_id, end_id)
WHERE day = ANY(:own) OR EXISTS (
    SELECT FROM tremor_data.measurements
    WHERE catalogue_id = :catalogue AND id >= first_id AND id < end_id AND settings_id = :settings)
ON CONFLICT (catalogue_id, settings_id, day_number) DO UPDATE SET revision = excluded.revision
"""


def replace_measurements(
    connection: Connection,
    catalogue_id: int,
    settings_id: int,
    old: Collection[tuple[int, datetime]],
    results: Sequence[PackedWindow],
) -> None:
    """Forget those of the `old` rows, given by id and window start, and store those of the new windows."""
    where = {"catalogue": catalogue_id, "settings": settings_id}
    gone = set(connection.scalars(text(_FORGET), where | {"ids": [n for n, _ in old]})) if old else set()
    starts = {start for number, start in old if number in gone}
    starts |= {result.start for result in results if result.measured}
    if not starts:
        return
    revision = connection.execute(text(_REVISION), where).scalar_one()
    rows = [row for result in results for row in result.measured]
    columns = {
        "catalogue_id": repeat(binary(catalogue_id)),
        "settings_id": repeat(binary(settings_id)),
        "revision": repeat(binary(revision, 8)),
        "id": (binary(number, 8) for number, _, _ in rows),
        "window_row": (binary(row) for _, row, _ in rows),
        "data": (binary(data) for _, _, data in rows),
    }
    copy_binary(connection, tables.measurements, columns)
    days = sorted({day for start in starts for day in days_reached(start.timestamp())})
    connection.execute(
        text(_MARK),
        where
        | {
            "revision": revision,
            "days": days,
            "first_ids": [first_id(to_datetime(day * DAY_S)) for day in days],
            "end_ids": [first_id(to_datetime((day + 1) * DAY_S)) for day in days],
            "own": sorted({int(start.timestamp() // DAY_S) for start in starts}),
        },
    )


def stored_epicentre(window_row: str, data: bytes) -> Epicentre:
    """The window pass's own epicentre again, with its measurements."""
    stored = json.loads(window_row)
    given = stored["source"] | {"stations": tuple(stored["source"]["stations"])}
    source = Source(**given, measurements=Measurements.from_bytes(data))
    return Epicentre(source, stored["best"] and Hypocentre(**stored["best"]), stored["height_above_plate_km"])
