"""Storing the results of windows, and what the daemon and the backfill need to know to carry on."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, partial
from itertools import chain, repeat
from typing import Any, Literal

from sqlalchemy import ARRAY, ColumnElement, Connection, DateTime, Table, any_, case, func, literal, select
from sqlalchemy.dialects.postgresql import insert

from monitor import __version__
from monitor.base.errors import InputError
from monitor.base.text import excerpt
from monitor.base.times import DAY_S
from monitor.catalog.analysis.rows import catalogue_rows
from monitor.catalog.db import registry, tables
from monitor.catalog.db.bulk import binary, copy_binary, copy_rows, copy_text, text_rows
from monitor.catalog.db.connection import Database
from monitor.catalog.db.tables import catalogues, epicentres, windows
from monitor.catalog.results import WindowResult
from monitor.catalog.settings import DetectionSettings, EpisodeSettings
from monitor.catalog.store import derived
from monitor.catalog.store.hearing import update_hearing
from monitor.catalog.store.measurements import replace_measurements
from monitor.catalog.store.packing import WINDOW_COLUMNS, PackedWindow, Parts, packed
from monitor.catalog.store.refinement import Refinements
from monitor.earth.geodesy import Site

Origin = Literal["live", "archive"]

_DETAIL_ROWS_A_DELETE = 20_000


@dataclass(frozen=True)
class StationHealth:
    """How a station's stream is doing now."""

    station: str
    last_sample: datetime | None
    latency_s: float | None
    gaps: int


class CatalogueWriter:
    """Writes to one catalogue under one set of settings. Any number may do so at once.

    A catalogue has one rule for detection and one for episodes. A writer's first store puts its own rules
    in force, for all that is stored already as well.
    """

    def __init__(
        self,
        database: Database,
        name: str,
        *,
        settings: Mapping[str, Any] | None = None,
        detection: DetectionSettings | None = None,
        episodes: EpisodeSettings | None = None,
    ) -> None:
        self._database = database
        self.name = registry.checked_name(name)
        self._settings = dict(settings or {})
        self.digest = hashlib.sha256(json.dumps(self._settings, sort_keys=True).encode()).hexdigest()[:16]
        self._detection = detection or DetectionSettings()
        self._episodes = episodes or EpisodeSettings()
        self._rules_in_force = False
        self.refinements = Refinements(database, self.name, self.digest)

    def create(self) -> None:
        """Make the catalogue, empty, unless it is there."""
        with self._database.transaction() as connection:
            self._create(connection)

    def store(
        self, results: Sequence[WindowResult], origin: Origin = "live", *, keep_better: bool = False
    ) -> int:
        """Replace these windows in one transaction, and return how many were written.

        With `keep_better`, a stored window that had more data stays, and counts as tried from the archive.
        A live window always replaces a live one: it has seen every record that the older one had.
        """
        by_start = {result.start: packed(result) for result in results}
        if not by_start:
            return 0
        with self._database.transaction() as connection:
            self._create(connection)
            entry = self._with_rules(connection, registry.lock_for_writing(connection, self.name))
            if origin == "live":
                progress = func.greatest(catalogues.c.newest_live_window, max(by_start))
                connection.execute(
                    catalogues.update().where(catalogues.c.id == entry.id).values(newest_live_window=progress)
                )
            if keep_better and (better := _better_stored(connection, entry.id, by_start, origin)):
                connection.execute(
                    windows.update().where(_at(windows, entry.id, better)).values(origin="archive")
                )
                by_start = {start: result for start, result in by_start.items() if start not in better}
            if by_start:
                self._replace(connection, entry, list(by_start.values()), origin)
        self._rules_in_force = True
        return len(by_start)

    def live_progress(self) -> datetime | None:
        """The start of the newest window that was stored live."""
        with self._database.transaction() as connection:
            row = registry.find(connection, self.name)
        return row.newest_live_window if row else None

    def stored_starts(self, start: datetime, end: datetime) -> set[float]:
        """The epoch seconds of the windows that a backfill with these settings need not do again.

        Left out are those stored live, those that failed, and those with no data: it may have come since.
        """
        ours = select(tables.settings.c.id).where(tables.settings.c.digest == self.digest).scalar_subquery()
        done = windows.c.settings_id.is_not_distinct_from(ours) & (windows.c.origin == "archive")
        finished = func.bool_and(done & (windows.c.status != "failed"))
        return set(self._starts(start, end, finished & func.bool_or(windows.c.status != "no_data")))

    def lacking_starts(self, start: datetime, end: datetime, min_share: float = 0.0) -> list[float]:
        """The live windows in which a subnetwork had no result, or under `min_share` of its stations ok."""
        few = windows.c.n_stations_ok < windows.c.n_stations * float(min_share)
        lacking = (windows.c.origin == "live") & (windows.c.status.in_(["no_data", "failed"]) | few)
        return self._starts(start, end, func.bool_or(lacking))

    def store_stations(self, sites: Iterable[Site]) -> None:
        """Record where the stations are. Those that are not named stay, as old windows name them."""
        self._update_stations(
            {
                "station": site.name,
                "latitude": float(site.latitude),
                "longitude": float(site.longitude),
                "elevation_m": float(site.elevation_m),
            }
            for site in sites
        )

    def store_health(self, reports: Iterable[StationHealth]) -> None:
        """Record the stations' latest latencies and gap counts."""
        self._update_stations((vars(report) for report in reports), reported_at=func.now())

    def drop_detail(self, before: datetime) -> int:
        """Forget each station's state in the windows before a time. Returns the rows that went."""
        detail, total = tables.window_stations, 0
        old = (detail.c.catalogue_id == self._id()) & (detail.c.window_start < before)
        some = select(detail.c.window_start).where(old).order_by(detail.c.window_start)
        edge = some.offset(_DETAIL_ROWS_A_DELETE).limit(1).correlate(None).scalar_subquery()
        # In short transactions, so that the first run over years of windows holds up no writer.
        while True:
            with self._database.transaction() as connection:
                statement = detail.delete().where(old, detail.c.window_start <= func.coalesce(edge, before))
                dropped = connection.execute(statement).rowcount
            if not dropped:
                return total
            total += dropped

    def _id(self) -> ColumnElement[int]:
        return select(catalogues.c.id).where(catalogues.c.name == self.name).scalar_subquery()

    def _create(self, connection: Connection) -> None:
        row = registry.find(connection, self.name)
        if row is None:
            registry.create(connection, self.name, False, self._detection, self._episodes)
        elif row.imported:
            raise InputError(f"catalogue {excerpt(self.name)} was imported: store under another name")

    def _with_rules(self, connection: Connection, entry: registry.CatalogueState) -> registry.CatalogueState:
        ours = replace(entry, detection=self._detection, episodes=self._episodes)
        if self._rules_in_force or ours == entry:
            return entry
        registry.save(connection, ours)
        derived.rebuild(connection, ours)
        return ours

    def _settings_id(self, connection: Connection, catalogue_id: int) -> int:
        known = select(tables.settings.c.id).where(tables.settings.c.digest == self.digest)
        if (number := connection.scalar(known)) is None:
            new = insert(tables.settings).values(digest=self.digest, settings=self._settings)
            connection.execute(new.on_conflict_do_nothing())
            number = connection.execute(known).scalar_one()
        used = insert(tables.catalogue_settings).values(catalogue_id=catalogue_id, settings_id=number)
        connection.execute(used.on_conflict_do_nothing())
        return number

    def _replace(
        self,
        connection: Connection,
        before: registry.CatalogueState,
        results: list[PackedWindow],
        origin: Origin,
    ) -> None:
        starts = [result.start for result in results]
        entry = replace(
            before,
            newest_window=max(*starts, before.newest_window or starts[0]),
            longest_window_s=float(max(before.longest_window_s, *(result.length_s for result in results))),
        )
        registry.save(connection, entry)

        for table in (windows, tables.window_stations, tables.array_results):
            connection.execute(table.delete().where(_at(table, entry.id, starts)))
        gone = epicentres.delete().where(_at(epicentres, entry.id, starts))
        old = connection.execute(
            gone.returning(epicentres.c.id, epicentres.c.window_start, epicentres.c.status)
        ).all()

        # The statuses within the batch are a first guess, which spares most rows an update.
        rows = catalogue_rows(results, entry.detection)
        settings_id = self._settings_id(connection, entry.id)
        made = {"origin": origin, "settings_id": settings_id, "version": __version__}
        days = _insert_windows(connection, entry.id, results, made)
        copy_rows(connection, epicentres, rows, catalogue_id=entry.id)
        replace_measurements(connection, entry.id, settings_id, [(n, start) for n, start, _ in old], results)
        arrays = (
            vars(array) | {"window_start": result.start, "window_length_s": result.length_s}
            for result in results
            for array in result.arrays
        )
        copy_rows(connection, tables.array_results, arrays, catalogue_id=entry.id)

        changes = [*(row[1:] for row in old), *((row["window_start"], row["status"]) for row in rows)]
        located_s = {start.timestamp() for start, status in changes if status != "rejected"}
        reviewed_s = derived.apply_reviews(connection, entry, starts)
        derived.mark_isolated(connection, before, entry)
        tremor_days = derived.update_statuses(connection, entry, located_s | reviewed_s)
        tremor_days |= {int(time_s // DAY_S) for time_s in reviewed_s}
        tremor_days |= {int(start.timestamp() // DAY_S) for start, status in changes if status == "tremor"}
        derived.update_days(connection, entry, tremor_days | days)
        derived.update_episodes(connection, entry, tremor_days)

    def _starts(self, start: datetime, end: datetime, condition: ColumnElement[bool]) -> list[float]:
        time = windows.c.window_start
        query = select(func.date_part("epoch", time)).where(windows.c.catalogue_id == self._id())
        query = query.where(time >= start, time < end).group_by(time).having(condition).order_by(time)
        with self._database.transaction() as connection:
            return list(connection.scalars(query))

    def _update_stations(self, rows: Iterable[Mapping[str, Any]], **shared: Any) -> None:
        # In the order of their keys, so that two writers cannot deadlock.
        ordered = [row for _, row in sorted({row["station"]: row for row in rows}.items())]
        if not ordered:
            return
        with self._database.transaction() as connection:
            self._create(connection)
            shared["catalogue_id"] = registry.require(connection, self.name).id
            new = insert(tables.stations).values(shared)
            columns = {name: new.excluded[name] for name in (*ordered[0], *shared)}
            # With RETURNING, SQLAlchemy compiles one row and sends a thousand at a time.
            connection.execute(
                new.on_conflict_do_update(constraint=tables.stations.primary_key, set_=columns).returning(
                    tables.stations.c.station
                ),
                ordered,
            )


def _at(table: Table, catalogue_id: int, starts: Iterable[datetime]) -> ColumnElement[bool]:
    listed = literal(sorted(starts), ARRAY(DateTime(timezone=True)))
    return (table.c.catalogue_id == catalogue_id) & (table.c.window_start == any_(listed))


def _better_stored(
    connection: Connection, catalogue_id: int, results: Mapping[datetime, PackedWindow], origin: Origin
) -> set[datetime]:
    """The windows whose stored result rests on more data. A subnetwork that failed counts as none."""
    data = case((windows.c.status == "failed", 0.0), else_=windows.c.coverage * windows.c.n_stations)
    query = select(windows.c.window_start, func.sum(data)).where(_at(windows, catalogue_id, results))
    if origin == "live":
        query = query.where(windows.c.origin == "archive")
    stored = connection.execute(query.group_by(windows.c.window_start))
    return {start for start, amount in stored if amount > results[start].data + 1e-6}


def _store_lists(connection: Connection, catalogue_id: int, lists: Mapping[int, Sequence[str]]) -> None:
    table = tables.station_lists
    query = select(table.c.id).where(table.c.catalogue_id == catalogue_id, table.c.id.in_(lists))
    new = lists.keys() - set(connection.scalars(query))
    copy_rows(
        connection, table, ({"id": key, "stations": lists[key]} for key in new), catalogue_id=catalogue_id
    )


def _insert_windows(
    connection: Connection, catalogue_id: int, results: list[PackedWindow], shared: Mapping[str, Any]
) -> set[int]:
    """A row for each subnetwork, and one of its stations. Returns the days whose windows are new or rated anew."""
    starts = [result.start for result in results for _ in result.parts.subnetworks]
    parts = Parts._make(
        list(chain.from_iterable(each)) for each in zip(*(result.parts for result in results), strict=True)
    )
    lists, field = dict(zip(parts.list_ids, parts.names, strict=True)), cache(binary)
    _store_lists(connection, catalogue_id, lists)
    detail = {
        "catalogue_id": repeat(binary(catalogue_id)),
        "window_start": map(field, starts),
        "subnetwork": map(field, parts.subnetworks),
        "list_id": map(cache(partial(binary, size=8)), parts.list_ids),
        "letters": map(field, parts.letters),
        "coverages": parts.coverages,
        "noises": parts.noises,
    }
    copy_binary(connection, tables.window_stations, detail)
    ratings, days = update_hearing(connection, catalogue_id, starts, parts, lists)
    lines = map("\t".join, zip(parts.lines, text_rows(windows, ratings), strict=True))
    copy_text(connection, windows, (*WINDOW_COLUMNS, *ratings), lines, catalogue_id=catalogue_id, **shared)
    return days
