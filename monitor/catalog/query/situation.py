"""Is there tremor now, and could we have seen it? The answer, and one line that gives it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

from sqlalchemy import Connection, Select, case, func, select

from monitor.base.times import DAY_S, to_datetime
from monitor.catalog.analysis.episodes import Patch, covered_hours, middle
from monitor.catalog.db import registry
from monitor.catalog.db.tables import feeds, patches, windows
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.stations import NOISE_SPAN
from monitor.catalog.store.feed import FeedState
from monitor.catalog.store.hearing import DEAF_SHARE
from monitor.catalog.store.patches import chains_on
from monitor.earth.places import place_name

NOW_S = 3600.0
"""Tremor pauses for minutes at a time, so it is going on if it was seen this long before the data ends."""

_STALE = timedelta(minutes=30)  # several windows and their wait
_DAEMON_GONE = "the daemon is not running"


@dataclass(frozen=True)
class Feed:
    """Whether data is arriving and, if not, why."""

    state: FeedState
    cause: str | None
    last_packet: datetime | None
    reported_at: datetime


@dataclass(frozen=True)
class Activity:
    """A chain of tremor: where it was last, from when to when, and its hours."""

    place: str
    latitude: float
    longitude: float
    start: datetime
    end: datetime
    hours: float


@dataclass(frozen=True)
class Hearing:
    """A subnetwork in the newest quarter of an hour: the medians, and whether most windows were deaf."""

    subnetwork: str
    detectable_magnitude: float | None
    noise_ratio: float | None
    deaf: bool


@dataclass(frozen=True)
class Situation:
    """How things stand where the data ends. `current` says whether that is the present."""

    headline: str
    state: Literal["tremor", "quiet", "deaf", "no_data", "stopped"]
    data_end: datetime | None
    current: bool
    tremor: tuple[Activity, ...]
    last_tremor: Activity | None
    hearing: tuple[Hearing, ...]
    feed: Feed | None


def situation(catalogue: Catalogue) -> Situation:
    """The state of a catalogue at the end of its data, with the largest tremor first."""
    with catalogue.database.transaction() as connection:
        entry = registry.require(connection, catalogue.name)
        feed, newest = _feed(connection, entry.id), entry.newest_window
        end = newest and newest + timedelta(seconds=entry.longest_window_s)
        hearing = read_hearing(connection, entry.id, newest) if newest else ()
        activities = _latest_tremor(connection, entry.id)
    going_on = [one for one in activities if (end - one.end).total_seconds() <= NOW_S]
    tremor = tuple(sorted(going_on, key=lambda one: -one.hours))
    last = max(activities, key=lambda one: one.end, default=None)
    stopped = feed is not None and feed.state == "stopped"
    current = not stopped and end is not None and datetime.now(UTC) - end < _STALE
    state: Any = "tremor" if tremor else "quiet"
    if not hearing and not entry.imported:
        state = "no_data"
    elif not tremor and hearing and sum(one.deaf for one in hearing) >= DEAF_SHARE * len(hearing):
        state = "deaf"
    headline = _headline(state, end, current, tremor, last, hearing) if end else "No data yet."
    if feed and stopped:
        state, headline = "stopped", f"No data is arriving: {feed.cause}. {headline if end else ''}".strip()
    return Situation(headline, state, end, current, tremor, last, hearing, feed)


def read_hearing(connection: Connection, catalogue_id: int, newest: datetime) -> tuple[Hearing, ...]:
    """The subnetworks that had data in the quarter of an hour up to the newest window."""
    c = windows.c
    medians = (func.percentile_disc(0.5).within_group(one) for one in (c.detectable_magnitude, c.noise_ratio))
    query: Select[Any] = select(c.subnetwork, *medians, func.avg(case((c.deaf, 1), else_=0)) > 0.5).where(
        c.catalogue_id == catalogue_id,
        c.window_start > newest - NOISE_SPAN,
        c.status.not_in(("no_data", "failed")),
    )
    rows: Sequence[Any] = connection.execute(query.group_by(c.subnetwork).order_by(c.subnetwork)).all()
    return tuple(Hearing(*row) for row in rows)


def _feed(connection: Connection, catalogue_id: int) -> Feed | None:
    query = select(feeds, (feeds.c.valid_until < func.now()).label("gone"))
    if (row := connection.execute(query.where(feeds.c.catalogue_id == catalogue_id)).first()) is None:
        return None
    if row.gone:
        return Feed("stopped", _DAEMON_GONE, row.last_packet, row.reported_at)
    return Feed(row.state, row.cause, row.last_packet, row.reported_at)


def _latest_tremor(connection: Connection, catalogue_id: int) -> list[Activity]:
    day = connection.scalar(
        select(func.max(patches.c.day_number)).where(patches.c.catalogue_id == catalogue_id)
    )
    return [] if day is None else list(map(_activity, chains_on(connection, catalogue_id, day - 1)))


def _activity(chain: Sequence[Patch]) -> Activity:
    end_s = max(patch.spans[-1, 1] for patch in chain)
    place = middle([patch for patch in chain if patch.spans[-1, 1] >= end_s - NOW_S])
    position = round(place.latitude, 4), round(place.longitude, 4)
    times = to_datetime(chain[0].spans[0, 0]), to_datetime(end_s)
    return Activity(place_name(*position), *position, *times, round(covered_hours(chain), 2))


def amount(hours: float) -> str:
    """Hours of tremor in words, with no more digits than they deserve."""
    if hours < 1.5:
        return f"{round(60 * hours)} minutes"
    return f"{hours:.1f} hours" if hours < 10 else f"{hours:,.0f} hours"


def _moment(time: datetime, seen_from: datetime) -> str:
    """A time, with only as much of its date as differs."""
    if time.timestamp() // DAY_S == seen_from.timestamp() // DAY_S:
        return f"{time:%H:%M} UTC"
    return f"{time:%H:%M} UTC on {time.day} {time:%B}" + (
        f" {time.year}" if time.year != seen_from.year else ""
    )


def _deafness(hearing: Sequence[Hearing]) -> str:
    worst = max((one for one in hearing if one.deaf), key=lambda one: one.noise_ratio or 0)
    ratio, magnitude = worst.noise_ratio or 0, worst.detectable_magnitude
    cause = (
        f"noise is {float(f'{ratio:.2g}'):g} times its usual level" if ratio >= 2 else "it has lost stations"
    )
    return cause + ("" if magnitude is None else f", so tremor under Me {magnitude:.1f} would be missed")


def _headline(
    state: str,
    end: datetime,
    current: bool,
    tremor: Sequence[Activity],
    last: Activity | None,
    hearing: Sequence[Hearing],
) -> str:
    none = f"tremor since {_moment(last.end, end)}, {last.place}" if last else "tremor so far"
    if state == "tremor":
        first, others = tremor[0], [one.place for one in tremor[1:]]
        text = f"tremor {'now ' * current}{first.place}: {amount(first.hours)} since {_moment(first.start, end)}."
        if others:
            text += f" Also {others[0]}{f' and in {len(others) - 1} more' * (len(others) > 1)}."
    elif state == "deaf":
        text = f"the network is deaf: {_deafness(hearing)}. It has seen no {none}."
    elif state == "no_data":
        text = f"too few stations to tell. They have seen no {none}."
    else:
        text = f"no {none}."
    if state != "deaf" and (n_deaf := sum(one.deaf for one in hearing)):
        text += (
            f" {'The' if n_deaf == len(hearing) else 'Part of the'} network is deaf: {_deafness(hearing)}."
        )
    return text[0].upper() + text[1:] if current else f"As of {_moment(end, datetime.now(UTC))}, {text}"
