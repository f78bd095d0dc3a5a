"""Reading a catalogue. Nothing here writes, so a read-only role is enough."""

from collections.abc import Generator, Sequence
from contextlib import closing
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ARRAY, Connection, DateTime, Select, any_, func, literal, select, text

from monitor.base.times import TimeLike, as_time
from monitor.catalog.analysis.episodes import EPISODE_COLUMNS
from monitor.catalog.analysis.rows import COLUMNS, STATUSES, Row
from monitor.catalog.db import registry, tables
from monitor.catalog.db.connection import Database
from monitor.catalog.query.selection import Selection
from monitor.catalog.query.sql import ARRAY_COLUMNS, array_rows, selected, view
from monitor.catalog.query.stations import NOISE_SPAN, read_stations, with_troubles
from monitor.earth.places import place_name

SUMMARY_COLUMNS = ("name", "imported", "first_day", "last_day", "n_epicentres", "newest_window", "revision")
DAILY_COLUMNS = (
    "day",
    "tremor_hours",
    "data_hours",
    "n_epicentres",
    "deaf_hours",
    "detectable_magnitude",
    "noise_ratio",
)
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
    "detectable_magnitude",
    "noise_m_s",
    "noise_ratio",
    "deaf",
)

REVIEW_LIST_COLUMNS = (
    *("id", "verdict", "start", "end", "south", "north", "west", "east", "n_epicentres"),
    *("reviewer", "reviewed_at", "undone_by", "undone_at", "note"),
)

_BATCH_ROWS = 2000
_DEFAULT = Selection()

_SUMMARY = f"SELECT catalogue AS {', '.join(SUMMARY_COLUMNS)} FROM tremor.catalogues"


def list_catalogues(database: Database) -> list[Row]:
    """List the catalogues of a database.

    Parameters
    ----------
    database : Database
        An open database.

    Returns
    -------
    list of dict
        In order of name, each as `Catalogue.summary` gives it.
    """
    with database.transaction() as connection:
        return _rows(connection, text(f"{_SUMMARY} ORDER BY name"))


class Catalogue:
    """One named catalogue, for reading.

    Rows are dicts, with the columns of the database's views. Long answers are generators, which hold a connection
    until they are exhausted or closed. A time is a datetime, a date, text, a `UTCDateTime` or a `Timestamp`, in UTC
    unless it has a zone; `start` is included and `end` is not, and either may be left out.

    Parameters
    ----------
    database : Database
        An open database.
    name : str
        The catalogue's name. Every method raises `InputError` if there is none of that name.

    Examples
    --------
    >>> from monitor.catalog import Catalogue, Database, Selection
    >>> with Database.open(data_dir="data") as database:  # doctest: +SKIP
    ...     catalogue = Catalogue(database, "tremor")
    ...     rows = list(catalogue.epicentres(Selection("2020-05-24", "2020-05-25")))
    ...     days = catalogue.daily("2020-05-01")
    """

    def __init__(self, database: Database, name: str) -> None:
        self.database = database
        self.name = name

    def summary(self) -> Row:
        """What the catalogue holds.

        Returns
        -------
        dict
            `name`, `imported`, `first_day`, `last_day`, `n_epicentres` of tremor, `newest_window`, and a
            `revision` that rises with every write.
        """
        return self._all(text(f"{_SUMMARY} WHERE catalogue = :name").bindparams(name=self.name))[0]

    def epicentres(
        self, selection: Selection = _DEFAULT, columns: Sequence[str] = COLUMNS
    ) -> Generator[Row, None, None]:
        """The selected epicentres.

        Parameters
        ----------
        selection : Selection, optional
            By default, all tremor and preliminary epicentres in time order.
        columns : sequence of str, optional
            By default all. The extra column `arrays` lists what the arrays measured in a row's window.

        Yields
        ------
        dict
            A row.
        """
        return _as_dicts(self.batches(selection, columns), columns)

    def batches(
        self, selection: Selection = _DEFAULT, columns: Sequence[str] = COLUMNS
    ) -> Generator[Sequence[Any], None, None]:
        """The selected epicentres as tuples, which is faster than as dicts.

        Parameters
        ----------
        selection : Selection, optional
            By default, all tremor and preliminary epicentres in time order.
        columns : sequence of str, optional
            As for `epicentres`. The extra column `time_s` is the window's start in epoch seconds.

        Yields
        ------
        list of tuple
            Up to 2000 rows.
        """
        names = ["window_start" if name == "arrays" else name for name in columns]
        query = selected(self._id(), selection, names)
        return self._stream(query, columns.index("arrays") if "arrays" in columns else None)

    def count(self, selection: Selection = _DEFAULT) -> int:
        """How many rows `epicentres` would give.

        Parameters
        ----------
        selection : Selection, optional
            By default, all tremor and preliminary epicentres in time order.

        Returns
        -------
        int
            The count.
        """
        query = selected(self._id(), selection, ["id"]).order_by(None)
        with self.database.transaction() as connection:
            return connection.execute(select(func.count()).select_from(query.subquery())).scalar_one()

    def epicentre(self, id: int) -> Row | None:
        """The row with this id, whatever its status.

        Parameters
        ----------
        id : int
            The row's `id`.

        Returns
        -------
        dict or None
            None if there is no such row.
        """
        query = selected(self._id(), Selection(statuses=STATUSES), COLUMNS)
        rows = self._all(query.where(tables.epicentres.c.id == id)) if abs(id) < 2**63 else []
        return rows[0] if rows else None

    def daily(self, start: TimeLike = None, end: TimeLike = None) -> list[Row]:
        """The hours of each UTC day that lies at least partly in a span.

        Parameters
        ----------
        start, end : time, optional
            The span; open where one is left out.

        Returns
        -------
        list of dict
            `day`, `tremor_hours`, `data_hours`, `n_epicentres`, `deaf_hours`, and the day's median
            `detectable_magnitude` and `noise_ratio`.
        """
        query, c = self._view("daily_hours", DAILY_COLUMNS)
        first_day = None if start is None else as_time(start, "start").date()
        return self._all(_between(query, c.day, first_day, end).order_by(c.day))

    def tremor_hours(self, day: TimeLike) -> float:
        """The hours of tremor on a UTC day.

        Parameters
        ----------
        day : time
            Any time in that day.

        Returns
        -------
        float
            Hours, with overlapping windows counted once.
        """
        c = tables.days.c
        rows = self._all(
            select(c.tremor_s).where(c.catalogue_id == self._id(), c.day == as_time(day, "day").date())
        )
        return rows[0]["tremor_s"] / 3600 if rows else 0.0

    def episodes(self, start: TimeLike = None, end: TimeLike = None) -> list[Row]:
        """The episodes that lie at least partly from `start` up to `end`, oldest first.

        Parameters
        ----------
        start, end : time, optional
            The span; open where one is left out.

        Returns
        -------
        list of dict
            The columns of `tremor episodes`, with the `place` in words.
        """
        c = tables.episodes.c
        return self._named(_overlapping(self._episodes(), c, start, end).order_by(c.id))

    def newest_episode(self) -> Row | None:
        """The episode that began last.

        Returns
        -------
        dict or None
            A row of `episodes`; None if there is none.
        """
        return next(iter(self._named(self._episodes().order_by(tables.episodes.c.id.desc()).limit(1))), None)

    def windows(
        self,
        start: TimeLike = None,
        end: TimeLike = None,
        limit: int | None = None,
        newest_first: bool = False,
    ) -> Generator[Row, None, None]:
        """What came of each window, a row a subnetwork.

        Parameters
        ----------
        start, end : time, optional
            The span; open where one is left out.
        limit : int, optional
            The most rows.
        newest_first : bool, optional
            Reverse the order in time.

        Yields
        ------
        dict
            A row of the view `tremor.windows`.
        """
        c = tables.windows.c
        digest = select(tables.settings.c.digest).where(tables.settings.c.id == c.settings_id)
        wanted = [c[name] if name in c else digest.scalar_subquery() for name in WINDOW_COLUMNS]
        query = _between(select(*wanted).where(c.catalogue_id == self._id()), c.window_start, start, end)
        query = query.order_by(c.window_start.desc() if newest_first else c.window_start, c.subnetwork)
        return _as_dicts(self._stream(query.limit(limit)), WINDOW_COLUMNS)

    def window_stations(self, window_start: TimeLike) -> list[Row]:
        """What each station gave to a window; empty once that detail has been dropped.

        Parameters
        ----------
        window_start : time
            The window's start.

        Returns
        -------
        list of dict
            `subnetwork`, `station`, `state` and `coverage`.
        """
        query, c = self._view(
            "window_stations", ("subnetwork", "station", "state", "coverage"), "window_start"
        )
        return self._all(
            query.where(c.window_start == as_time(window_start, "window_start")).order_by(
                c.subnetwork, c.station
            )
        )

    def stations(self, recent_hours: float = 24) -> list[Row]:
        """Each station's position, health and noise, and its shares of recent windows and solutions.

        Parameters
        ----------
        recent_hours : float, optional
            The shares are of this many hours before the newest window.

        Returns
        -------
        list of dict
            The fields of `/api/v1/stations`. `trouble` is None for a station that is in order.
        """
        with self.database.transaction() as connection:
            entry = registry.require(connection, self.name)
            newest = entry.newest_window or entry.created_at
            since = newest - timedelta(hours=recent_hours)
            rows = read_stations(
                connection, entry.id, self.name, since, max(since, newest - NOISE_SPAN), newest
            )
        return with_troubles(rows)

    def reviews(self, start: TimeLike = None, end: TimeLike = None) -> list[Row]:
        """The analysts' reviews of any time in a span, undone ones too.

        Parameters
        ----------
        start, end : time, optional
            The span; open where one is left out.

        Returns
        -------
        list of dict
            The columns of `tremor review list`, oldest first.
        """
        c, rows = tables.reviews.c, tables.epicentres.c
        decided = select(func.count()).where(
            rows.catalogue_id == c.catalogue_id,
            rows.window_start.between(c.start, c.end),
            rows.review_id == c.id,
        )
        count = decided.scalar_subquery().label("n_epicentres")
        query = select(*(c.get(name, count) for name in REVIEW_LIST_COLUMNS)).where(
            c.catalogue_id == self._id()
        )
        return self._all(_overlapping(query, c, start, end).order_by(c.id))

    def array_results(
        self,
        start: TimeLike = None,
        end: TimeLike = None,
        array: str | None = None,
        limit: int | None = None,
    ) -> Generator[Row, None, None]:
        """What each array made of each window.

        Parameters
        ----------
        start, end : time, optional
            The span; open where one is left out.
        array : str, optional
            Only the array of this name.
        limit : int, optional
            The most rows.

        Yields
        ------
        dict
            `window_start` and the fields of an `ArrayResult`.
        """
        self._id()
        query, c = array_rows(self.name)
        if array is not None:
            query = query.where(c.array_name == array.replace("\0", "?"))
        query = _between(query, c.window_start, start, end).order_by(c.window_start, c.array_name)
        return _as_dicts(self._stream(query.limit(limit)), ARRAY_COLUMNS)

    def array_names(self, start: TimeLike = None, end: TimeLike = None) -> list[str]:
        """The arrays that have results.

        Parameters
        ----------
        start, end : time, optional
            The span; open where one is left out.

        Returns
        -------
        list of str
            Their names, in order.
        """
        c = tables.array_results.c
        query = _between(select(c.array).where(c.catalogue_id == self._id()), c.window_start, start, end)
        return sorted(row["array"] for row in self._all(query.distinct()))

    def digests(self) -> list[Row]:
        """The settings under which windows have been stored, oldest first.

        Returns
        -------
        list of dict
            `settings`, their `digest`, and when they were `first_used`.
        """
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

    def _named(self, query: Select[Any]) -> list[Row]:
        return [row | {"place": place_name(row["latitude"], row["longitude"])} for row in self._all(query)]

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


def _between(query: Select[Any], time: Any, start: TimeLike, end: TimeLike) -> Select[Any]:
    query = query if start is None else query.where(time >= as_time(start, "start"))
    return query if end is None else query.where(time < as_time(end, "end"))


def _overlapping(query: Select[Any], c: Any, start: TimeLike, end: TimeLike) -> Select[Any]:
    query = query if start is None else query.where(c.end > as_time(start, "start"))
    return _between(query, c.start, None, end)
