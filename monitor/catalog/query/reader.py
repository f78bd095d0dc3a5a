"""Reading a catalogue. Nothing here writes, so a read-only role is enough."""

from collections.abc import Generator, Sequence
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from typing import Any

from sqlalchemy import ARRAY, Connection, DateTime, Select, any_, func, literal, select, text

from monitor.catalog.analysis.episodes import EPISODE_COLUMNS
from monitor.catalog.analysis.rows import COLUMNS, STATUSES, Row
from monitor.catalog.db import registry, tables
from monitor.catalog.db.connection import Database
from monitor.catalog.query.selection import Selection
from monitor.catalog.query.sql import ARRAY_COLUMNS, array_rows, selected, view

SUMMARY_COLUMNS = ("name", "imported", "first_day", "last_day", "n_epicentres", "newest_window", "revision")
DAILY_COLUMNS = ("day", "tremor_hours", "data_hours", "n_epicentres")
WINDOW_COLUMNS = (
    "window_start",
    "subnetwork",
    "window_length_s",
    "status",
    "origin",
    "n_stations",
    "n_stations_ok",
    "coverage",
    "settings_digest",
    "version",
    "stored_at",
)

_BATCH_ROWS = 2000
_DEFAULT = Selection()

_SUMMARY = f"SELECT catalogue AS {', '.join(SUMMARY_COLUMNS)} FROM tremor.catalogues"

_STATIONS = """
WITH offered AS (
    SELECT station, avg((state = 'ok')::int)::float8 AS ok_share,
        max(state) FILTER (WHERE window_start = :newest) AS state
    FROM (SELECT window_start, unnest(stations) AS station, unnest(states) AS state
          FROM tremor_data.window_stations WHERE catalogue_id = :catalogue AND window_start > :since) AS each
    GROUP BY station
), solutions AS (
    SELECT stations FROM tremor_data.epicentres
    WHERE catalogue_id = :catalogue AND window_start > :since AND status <> 'rejected'
), used AS (
    SELECT station, count(*)::float8 AS n FROM solutions, unnest(stations) AS station GROUP BY station
)
SELECT station, latitude, longitude, elevation_m, last_sample, latency_s, gaps, reported_at, state, ok_share,
    coalesce(n, 0) / nullif((SELECT count(*) FROM solutions), 0) AS solution_share
FROM tremor_data.stations LEFT JOIN offered USING (station) LEFT JOIN used USING (station)
WHERE catalogue_id = :catalogue ORDER BY station
"""


def list_catalogues(database: Database) -> list[Row]:
    """Every catalogue, with its days and its count of tremor epicentres."""
    with database.transaction() as connection:
        return _rows(connection, text(f"{_SUMMARY} ORDER BY name"))


class Catalogue:
    """One named catalogue. Rows are dicts; long answers are streamed, and hold a connection until closed."""

    def __init__(self, database: Database, name: str) -> None:
        self.database = database
        self.name = name

    def summary(self) -> Row:
        """Its days, its count of tremor epicentres, and a `revision` that rises with every write."""
        return self._all(text(f"{_SUMMARY} WHERE catalogue = :name").bindparams(name=self.name))[0]

    def epicentres(
        self, selection: Selection = _DEFAULT, columns: Sequence[str] = COLUMNS
    ) -> Generator[Row, None, None]:
        """The selected rows. The extra column `arrays` lists what the arrays measured in a row's window."""
        return _as_dicts(self.batches(selection, columns), columns)

    def batches(
        self, selection: Selection = _DEFAULT, columns: Sequence[str] = COLUMNS
    ) -> Generator[Sequence[Any], None, None]:
        """The same as lists of tuples, which is faster. The extra column `time_s` is in epoch seconds."""
        names = ["window_start" if name == "arrays" else name for name in columns]
        query = selected(self._id(), selection, names)
        return self._stream(query, columns.index("arrays") if "arrays" in columns else None)

    def count(self, selection: Selection = _DEFAULT) -> int:
        """How many rows `epicentres` would give."""
        query = selected(self._id(), selection, ["id"]).order_by(None)
        with self.database.transaction() as connection:
            return connection.execute(select(func.count()).select_from(query.subquery())).scalar_one()

    def epicentre(self, id: int) -> Row | None:
        """The row with this id, whatever its status."""
        query = selected(self._id(), Selection(statuses=STATUSES), COLUMNS)
        rows = self._all(query.where(tables.epicentres.c.id == id)) if abs(id) < 2**63 else []
        return rows[0] if rows else None

    def daily(self, start: date | None = None, end: date | None = None) -> list[Row]:
        """Hours of tremor and of data on each UTC day that lies at least partly from `start` up to `end`."""
        query, c = self._view("daily_hours", DAILY_COLUMNS)
        if start:
            query = query.where(c.day >= _utc(start).date())
        if end:
            query = query.where(c.day < _utc(end))
        return self._all(query.order_by(c.day))

    def tremor_hours(self, day: date) -> float:
        """The hours of tremor on a UTC day."""
        c = tables.days.c
        rows = self._all(select(c.tremor_s).where(c.catalogue_id == self._id(), c.day == _utc(day).date()))
        return rows[0]["tremor_s"] / 3600 if rows else 0.0

    def episodes(self, start: datetime | None = None, end: datetime | None = None) -> list[Row]:
        """The episodes that lie at least partly from `start` up to `end`, oldest first."""
        query, c = self._episodes(), tables.episodes.c
        if start:
            query = query.where(c.end > start)
        if end:
            query = query.where(c.start < end)
        return self._all(query.order_by(c.id))

    def newest_episode(self) -> Row | None:
        """The episode that began last."""
        return next(iter(self._all(self._episodes().order_by(tables.episodes.c.id.desc()).limit(1))), None)

    def windows(
        self,
        start: datetime | None = None,
        end: datetime | None = None,
        limit: int | None = None,
        newest_first: bool = False,
    ) -> Generator[Row, None, None]:
        """What came of each window, a row a subnetwork."""
        c = tables.windows.c
        digest = select(tables.settings.c.digest).where(tables.settings.c.id == c.settings_id)
        wanted = [c[name] if name in c else digest.scalar_subquery() for name in WINDOW_COLUMNS]
        query = _between(select(*wanted).where(c.catalogue_id == self._id()), c.window_start, start, end)
        query = query.order_by(c.window_start.desc() if newest_first else c.window_start, c.subnetwork)
        return _as_dicts(self._stream(query.limit(limit)), WINDOW_COLUMNS)

    def window_stations(self, window_start: datetime) -> list[Row]:
        """What each station gave to a window; empty once that detail has been dropped."""
        query, c = self._view(
            "window_stations", ("subnetwork", "station", "state", "coverage"), "window_start"
        )
        return self._all(query.where(c.window_start == window_start).order_by(c.subnetwork, c.station))

    def stations(self, recent_hours: float = 24) -> list[Row]:
        """Each station's position and health, and its shares of the windows and solutions of late."""
        with self.database.transaction() as connection:
            entry = registry.require(connection, self.name)
            newest = entry.newest_window or entry.created_at
            since = newest - timedelta(hours=recent_hours)
            return _rows(
                connection, text(_STATIONS).bindparams(catalogue=entry.id, newest=newest, since=since)
            )

    def array_results(
        self,
        start: datetime | None = None,
        end: datetime | None = None,
        array: str | None = None,
        limit: int | None = None,
    ) -> Generator[Row, None, None]:
        """What each array made of each window."""
        self._id()
        query, c = array_rows(self.name)
        if array is not None:
            query = query.where(c.array_name == array.replace("\0", "?"))
        query = _between(query, c.window_start, start, end).order_by(c.window_start, c.array_name)
        return _as_dicts(self._stream(query.limit(limit)), ARRAY_COLUMNS)

    def array_names(self, start: datetime | None = None, end: datetime | None = None) -> list[str]:
        """The arrays that have results."""
        c = tables.array_results.c
        query = _between(select(c.array).where(c.catalogue_id == self._id()), c.window_start, start, end)
        return sorted(row["array"] for row in self._all(query.distinct()))

    def digests(self) -> list[Row]:
        """The settings under which windows have been stored, oldest first."""
        query, c = self._view("settings", ("settings", "first_used"), "settings_digest")
        return self._all(query.add_columns(c.settings_digest.label("digest")).order_by(c.first_used))

    def _id(self) -> int:
        with self.database.transaction() as connection:
            return registry.require(connection, self.name).id

    def _view(self, name: str, columns: Sequence[str], *others: str) -> tuple[Select[Any], Any]:
        c = view(name, (*columns, *others)).c
        return select(*(c[column] for column in columns)).where(c.catalogue == self.name), c

    def _episodes(self) -> Select[Any]:
        c = tables.episodes.c
        return select(*(c[name] for name in EPISODE_COLUMNS)).where(c.catalogue_id == self._id())

    def _all(self, query: Any) -> list[Row]:
        with self.database.transaction() as connection:
            registry.require(connection, self.name)
            return _rows(connection, query)

    def _stream(
        self, query: Select[Any], arrays_at: int | None = None
    ) -> Generator[Sequence[Any], None, None]:
        with (
            self.database.transaction() as connection,
            connection.execute(query.execution_options(yield_per=_BATCH_ROWS)) as result,
        ):
            for batch in result.partitions(_BATCH_ROWS):
                yield batch if arrays_at is None else self._with_arrays(connection, batch, arrays_at)

    def _with_arrays(self, connection: Connection, batch: Sequence[Any], at: int) -> list[tuple[Any, ...]]:
        """The rows with the window's start, in column `at`, replaced by the array results of that window."""
        query, c = array_rows(self.name)
        found: dict[datetime, list[Row]] = {row[at]: [] for row in batch}
        listed = literal(list(found), ARRAY(DateTime(timezone=True)))
        for result in _rows(connection, query.where(c.window_start == any_(listed)).order_by(c.array_name)):
            found[result["window_start"]].append(result)
        return [(*row[:at], found[row[at]], *row[at + 1 :]) for row in batch]


def _rows(connection: Connection, query: Any) -> list[Row]:
    result = connection.execute(query)
    names = [str(name) for name in result.keys()]  # noqa: SIM118
    return [dict(zip(names, row, strict=True)) for row in result.all()]


def _as_dicts(
    batches: Generator[Sequence[Any], None, None], columns: Sequence[str]
) -> Generator[Row, None, None]:
    with closing(batches):
        for batch in batches:
            yield from [dict(zip(columns, row, strict=True)) for row in batch]


def _between(query: Select[Any], time: Any, start: datetime | None, end: datetime | None) -> Select[Any]:
    return query.where(*([time >= start] if start else []), *([time < end] if end else []))


def _utc(moment: date) -> datetime:
    if not isinstance(moment, datetime):
        return datetime(moment.year, moment.month, moment.day, tzinfo=UTC)
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
