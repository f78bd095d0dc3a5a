"""An analyst's decisions. Each is a row of its own, tied to a time span and a place, and is never deleted."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta
from typing import Any, Literal

from sqlalchemy import Connection, func, select

from monitor.base.errors import InputError
from monitor.base.text import printable
from monitor.base.times import DAY_S, iso
from monitor.catalog.db import registry
from monitor.catalog.db.connection import Database
from monitor.catalog.db.tables import epicentres, reviews
from monitor.catalog.store import derived
from monitor.earth.geodesy import KM_PER_DEGREE, distance_km, stored_longitude
from monitor.earth.region import Region

Verdict = Literal["accepted", "rejected"]

MAX_NOTE_LENGTH = 1000
MAX_REVIEWER_LENGTH = 64

# How far from one epicentre its review reaches: as far as a re-run with other settings or stations may move it,
# but only a third of the way to another source of its window.
_DOT_REACH_KM = 25.0
_LEAST_REACH_KM = 0.01


@dataclass(frozen=True)
class ReviewOutcome:
    """A review's id, and how many epicentres it now decides or, once undone, no longer does."""

    id: int
    n_epicentres: int


def _checked(text: str, name: str, longest: int) -> str:
    if not 0 < len(text := printable(text).strip()) <= longest:
        raise InputError(f"{name}: give 1 to {longest} characters of text")
    return text


class ReviewWriter:
    """Makes and undoes one person's reviews of one catalogue. Hours, clusters and episodes follow at once."""

    def __init__(self, database: Database, catalogue: str, reviewer: str) -> None:
        self._database, self._catalogue = database, catalogue
        self._reviewer = _checked(reviewer, "reviewer", MAX_REVIEWER_LENGTH)

    def review_span(
        self, verdict: Verdict, start: datetime, end: datetime, region: Region | None, note: str
    ) -> ReviewOutcome:
        """Decide on every source of the windows that start from `start` up to `end`, in the box if there is one."""
        if end <= start:
            raise InputError(f"the end, {iso(end)}, is not after the start, {iso(start)}")
        with self._writing() as (connection, entry):
            return self._add(connection, entry, verdict, start, end, region, note)

    def review_epicentre(self, verdict: Verdict, id: int, note: str) -> ReviewOutcome:
        """Decide on one epicentre: on its window, and a small box around it."""
        c = epicentres.c
        with self._writing() as (connection, entry):
            rows = select(c.window_start, c.latitude, c.longitude).where(c.catalogue_id == entry.id)
            if abs(id) >= 2**63 or (found := connection.execute(rows.where(c.id == id)).first()) is None:
                raise InputError(f"id: there is no epicentre {id} in this catalogue")
            start, latitude, longitude = found
            others = connection.execute(rows.where(c.window_start == start, c.id != id))
            apart_km = [float(distance_km(latitude, longitude, *other[1:])) for other in others]
            reach_km = max(min([_DOT_REACH_KM, *(km / 3 for km in apart_km)]), _LEAST_REACH_KM)
            box = _box_around(latitude, longitude, reach_km)
            return self._add(connection, entry, verdict, start, start + timedelta(seconds=1), box, note)

    def undo(self, id: int) -> ReviewOutcome:
        """Take a review out of force. Its epicentres fall to an earlier review, or to the program."""
        with self._writing() as (connection, entry):
            this = (reviews.c.catalogue_id == entry.id) & (reviews.c.id == id)
            if abs(id) >= 2**31 or (row := connection.execute(select(reviews).where(this)).first()) is None:
                raise InputError(f"id: there is no review {id} of this catalogue")
            if row.undone_at:
                raise InputError(f"id: review {id} was undone at {iso(row.undone_at.replace(microsecond=0))}")
            outcome = _outcome(connection, entry, id, row.start, row.end)
            connection.execute(
                reviews.update().where(this).values(undone_by=self._reviewer, undone_at=func.now())
            )
            _follow(connection, entry, row.start, row.end)
            return outcome

    @contextmanager
    def _writing(self) -> Iterator[tuple[Connection, registry.CatalogueState]]:
        with self._database.transaction() as connection:
            registry.require(connection, self._catalogue)
            yield connection, registry.lock_for_writing(connection, self._catalogue)

    def _add(
        self,
        connection: Connection,
        entry: registry.CatalogueState,
        verdict: Verdict,
        start: datetime,
        end: datetime,
        region: Region | None,
        note: str,
    ) -> ReviewOutcome:
        newest = select(func.max(reviews.c.id)).where(reviews.c.catalogue_id == entry.id)
        number = (connection.scalar(newest) or 0) + 1
        unrefined = select(func.min(epicentres.c.window_start)).where(*_during(entry, start, end))
        connection.execute(
            reviews.insert().values(
                catalogue_id=entry.id,
                id=number,
                start=start,
                end=end,
                **_sides(region),
                unrefined_from=connection.scalar(unrefined.where(~epicentres.c.refined)),
                verdict=verdict,
                note=_checked(note, "note", MAX_NOTE_LENGTH),
                reviewer=self._reviewer,
                reviewed_at=func.date_trunc("second", func.now()),
            )
        )
        _follow(connection, entry, start, end)
        return _outcome(connection, entry, number, start, end)


def _box_around(latitude: float, longitude: float, reach_km: float) -> Region:
    north_deg = reach_km / KM_PER_DEGREE
    east_deg = north_deg / max(math.cos(math.radians(latitude)), 0.01)
    south, north = max(latitude - north_deg, -90), min(latitude + north_deg, 90)
    return Region(*(round(side, 5) for side in (south, north, longitude - east_deg, longitude + east_deg)))


def _sides(region: Region | None) -> dict[str, float]:
    if region is None:
        return {}
    ends = (-180, 180) if region.width_deg >= 360 else map(stored_longitude, (region.west, region.east))
    sides = asdict(region) | dict(zip(("west", "east"), ends, strict=True))
    return {name: float(degrees) for name, degrees in sides.items()}


def _during(entry: registry.CatalogueState, start: datetime, end: datetime) -> tuple[Any, ...]:
    c = epicentres.c
    return c.catalogue_id == entry.id, c.window_start >= start, c.window_start < end


def _outcome(
    connection: Connection, entry: registry.CatalogueState, id: int, start: datetime, end: datetime
) -> ReviewOutcome:
    decided = select(func.count()).where(*_during(entry, start, end), epicentres.c.review_id == id)
    return ReviewOutcome(id, connection.execute(decided).scalar_one())


def _follow(connection: Connection, entry: registry.CatalogueState, start: datetime, end: datetime) -> None:
    changed_s = derived.apply_reviews(connection, entry, (start, end))
    days = {int(time_s // DAY_S) for time_s in changed_s}
    if not entry.imported:
        days |= derived.update_statuses(connection, entry, changed_s)
    derived.update_days(connection, entry, days)
    derived.update_episodes(connection, entry, days)
