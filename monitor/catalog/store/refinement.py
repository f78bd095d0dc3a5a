"""Reading a day's measurements, and putting its refined rows in place of the window pass's.

The catalogue is not locked in between, so live windows never wait for the refining. A row that is replaced
meanwhile is left alone, and its day stays due.
"""

import json
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, text

from monitor.base.times import DAY_S, to_datetime
from monitor.catalog.analysis.rows import epicentre_row, first_id
from monitor.catalog.db import registry, tables
from monitor.catalog.db.bulk import copy_rows
from monitor.catalog.db.connection import Database
from monitor.catalog.results import Epicentre
from monitor.catalog.store import derived
from monitor.catalog.store.hearing import rate_again
from monitor.catalog.store.measurements import stored_epicentre
from monitor.envelope.results import Source
from monitor.refine.results import RefinedDay
from monitor.refine.spans import history_span_s, near_span_s, sample_history

_REWRITTEN = """latitude longitude depth_km radius90_km n_stations reason magnitude energy_j duration_s depth_error_km
semi_major_km semi_minor_km azimuth_deg at_grid_edge outside_network depth_fixed envelope_latitude
envelope_longitude envelope_depth_km height_above_plate_km stations refined""".split()  # noqa: SIM905

_SETTINGS = "(SELECT id FROM tremor_data.settings WHERE digest = :digest)"
_DUE = f"FROM tremor_data.days_to_refine WHERE catalogue_id = :catalogue AND settings_id = {_SETTINGS}"
_BETWEEN = "{0}.catalogue_id = :catalogue AND {0}.id >= :first AND {0}.id < :end"
# Of days that its statistics have not seen, the planner would join the rows pair by pair: hence LIMIT 1.
_MEASURED = f"""tremor_data.measurements m, LATERAL (
    SELECT * FROM tremor_data.epicentres WHERE (catalogue_id, id) = (m.catalogue_id, m.id) LIMIT 1
) AS e WHERE {_BETWEEN.format("m")}"""
# Those that the window pass accepted, found without parsing the JSON.
_HISTORY = f"""
SELECT m.id, date_part('epoch', window_start), subnetwork, window_radius90_km FROM {_MEASURED}
    AND settings_id = {_SETTINGS} AND strpos(window_row, '"reason"\\:null') > 0
"""
_SOURCES = f"""
SELECT e.id, window_start, window_length_s, subnetwork, window_latitude, window_longitude, revision, window_row, data
FROM tremor_data.epicentres e LEFT JOIN tremor_data.measurements m USING (catalogue_id, id)
WHERE ({_BETWEEN.format("e")} OR e.catalogue_id = :catalogue AND e.id = ANY(:ids))
    AND (settings_id = {_SETTINGS} OR data IS NULL AND reason IS NULL)
"""
_STORED = f"SELECT m.id, revision, status, {', '.join(_REWRITTEN)} FROM {_MEASURED}"
_REWRITE = f"""
UPDATE tremor_data.epicentres e SET {", ".join(f"{name} = new.{name}" for name in ("status", *_REWRITTEN))}
FROM json_populate_recordset(NULL::tremor_data.epicentres, CAST(:rows AS json)) new
WHERE {_BETWEEN.format("e")} AND e.id = new.id
"""
_OUTCOMES = """
UPDATE tremor_data.windows w SET status = CASE WHEN EXISTS (
    SELECT FROM tremor_data.epicentres e WHERE reason IS NULL
        AND (e.catalogue_id, e.window_start, e.subnetwork) = (w.catalogue_id, w.window_start, w.subnetwork)
) THEN 'located' ELSE 'rejected' END
FROM unnest(CAST(:starts AS timestamptz[]), CAST(:subnetworks AS text[])) AS changed (start, name)
WHERE catalogue_id = :catalogue AND window_start = start AND subnetwork = name
"""
_CLOCKS = """
SELECT DISTINCT ON (station) station, clock_offset_s FROM tremor_data.station_terms
WHERE catalogue_id = :catalogue AND day >= :day AND last_window >= :since ORDER BY station, day DESC
"""


class StoredSource(NamedTuple):
    """A row as the window pass made it, in a form that is cheap to send to a worker."""

    id: int
    start: datetime
    length_s: float
    subnetwork: str
    latitude: float
    longitude: float
    revision: int | None  # the catalogue's when its measurements were stored; None if it has none
    window_row: str
    data: bytes | None

    def epicentre(self) -> Epicentre:
        if self.data is None:  # only its place matters
            return Epicentre(Source(self.latitude, self.longitude, 0.0, 0.0, 0.0, ()))
        return stored_epicentre(self.window_row, self.data)

    def rewritten(self, epicentre: Epicentre) -> "RewrittenRow":
        row = epicentre_row(epicentre, self.start, self.length_s, self.subnetwork, self.id)
        columns = {name: row[name] for name in ("id", "status", *_REWRITTEN)}
        return RewrittenRow(self.start, self.subnetwork, self.revision, columns)


class RewrittenRow(NamedTuple):
    """What is to replace such a row."""

    start: datetime
    subnetwork: str
    revision: int | None
    columns: dict[str, Any]


class Refinements:
    """One catalogue's rows that were made with one set of settings, as the refining pass sees them."""

    def __init__(self, database: Database, name: str, digest: str) -> None:
        self._database, self._name, self._digest = database, name, digest

    def due(self) -> dict[int, int]:
        """The days to refine, counted from the epoch, each with the revision at which it last changed."""
        with self._database.transaction() as connection:
            query = text(f"SELECT day_number, revision {_DUE} ORDER BY day_number")
            return {day: revision for day, revision in connection.execute(query, self._where(connection))}  # noqa: C416

    def sources(self, day: int) -> list[StoredSource]:
        """All that a day's refinement rests on."""
        with self._database.transaction() as connection:
            where = self._where(connection)
            history = connection.execute(text(_HISTORY), where | _ids(*history_span_s(day)))
            where |= _ids(*near_span_s(day)) | {"ids": sample_history(map(tuple, history))}
            rows = map(StoredSource._make, connection.execute(text(_SOURCES), where))
            return [row._replace(data=row.data and bytes(row.data)) for row in rows]

    def store(self, day: int, revision: int, rows: Sequence[RewrittenRow], found: RefinedDay) -> None:
        """Rewrite the day's rows, and all that follows from them and from the stations' terms that were found."""
        with self._database.transaction() as connection:
            entry = registry.lock_for_writing(connection, self._name)
            where = {"catalogue": entry.id, "digest": self._digest, "day": day, "revision": revision}
            if connection.scalar(text(f"SELECT revision {_DUE} AND day_number = :day"), where) is None:
                return  # someone else has done it since, from measurements at least as new
            _rewrite(connection, entry, day, rows)
            _replace_terms(connection, entry.id, day, found)
            connection.execute(text(f"DELETE {_DUE} AND day_number = :day AND revision = :revision"), where)

    def clock_offsets_s(self, since: datetime) -> dict[str, float]:
        """The stations whose clocks were wrong when tremor last showed them, if that was since this time."""
        with self._database.transaction() as connection:
            rows = connection.execute(
                text(_CLOCKS), self._where(connection) | {"day": since.date(), "since": since}
            )
            return {station: offset_s for station, offset_s in rows if offset_s}

    def _where(self, connection: Connection) -> dict[str, Any]:
        return {"catalogue": registry.require(connection, self._name).id, "digest": self._digest}


def _ids(start_s: float, end_s: float) -> dict[str, int]:
    return {"first": first_id(to_datetime(start_s)), "end": first_id(to_datetime(end_s))}


def _rewrite(
    connection: Connection, entry: registry.CatalogueState, day: int, given: Sequence[RewrittenRow]
) -> None:
    where = {"catalogue": entry.id, **_ids(day * DAY_S, (day + 1) * DAY_S)}
    stored = {row["id"]: row for row in connection.execute(text(_STORED), where).mappings()}
    rows, changed, turned = [], [], []
    for one in given:
        if (old := stored.get(one.columns["id"])) and old["revision"] == one.revision:
            new = one.columns
            if any(new[name] != old[name] for name in _REWRITTEN):
                same = (new["reason"] is None) == (old["reason"] is None)
                rows.append(new | {"status": (old if same else new)["status"]})
                changed.append(one.start)
                turned += [] if same else [one]
    if not rows:
        return
    connection.execute(text(_REWRITE), where | {"rows": json.dumps(rows)})
    days = {day}
    if turned:
        windows = {"starts": [one.start for one in turned], "subnetworks": [one.subnetwork for one in turned]}
        connection.execute(text(_OUTCOMES), where | windows)
        rate_again(connection, entry.id, day, starts=[one.start for one in turned])
    reviewed_s = derived.apply_reviews(connection, entry, changed)
    tremor_days = derived.update_statuses(
        connection, entry, reviewed_s | {start.timestamp() for start in changed}
    )
    derived.update_days(connection, entry, days | tremor_days)
    derived.update_episodes(connection, entry, {day} | tremor_days)


def _replace_terms(connection: Connection, catalogue_id: int, day: int, found: RefinedDay) -> None:
    terms, errors, start = tables.station_terms, tables.clock_errors, to_datetime(day * DAY_S)
    during = (errors.c.first_window >= start) & (errors.c.first_window < to_datetime((day + 1) * DAY_S))
    connection.execute(
        terms.delete().where(terms.c.catalogue_id == catalogue_id, terms.c.day == start.date())
    )
    connection.execute(errors.delete().where(errors.c.catalogue_id == catalogue_id, during))
    copy_rows(
        connection, terms, map(_with_times, found.stations), catalogue_id=catalogue_id, day=start.date()
    )
    copy_rows(connection, errors, map(_with_times, found.clock_errors), catalogue_id=catalogue_id)


def _with_times(record: object) -> dict[str, Any]:
    row = dict(vars(record))
    for end in ("first", "last"):
        if f"{end}_s" in row:
            row[f"{end}_window"] = to_datetime(row.pop(f"{end}_s"))
    return row
