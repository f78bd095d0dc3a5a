"""The notices that have been sent. They are stored, so that no restart or takeover sends one again."""

from collections.abc import Sequence
from datetime import timedelta
from functools import partial
from typing import Any

from sqlalchemy import Connection, func, select

from monitor.base.times import DAY_S, iso, to_datetime
from monitor.catalog.analysis.episodes import Patch, covered_hours, middle
from monitor.catalog.analysis.notices import HISTORY_DAYS, Notice, due_notices
from monitor.catalog.analysis.rows import Row
from monitor.catalog.db import registry
from monitor.catalog.db.connection import Database
from monitor.catalog.db.tables import days, notices, patches
from monitor.catalog.settings import EpisodeSettings, NoticeSettings
from monitor.catalog.store.patches import chains_on, read_patch
from monitor.earth.places import place_name

SHOWN_FOR = timedelta(hours=24)
"""How long a notice stays in the metrics, and so how long Prometheus may be away without missing it."""

_VIEW_ZOOM = 7.5  # some 300 km across a screen


def announce(database: Database, name: str, settings: NoticeSettings, since_s: float) -> list[Row]:
    """Store the notices that are due for tremor since a time, and return all of the last 24 hours.

    Only the daemon that holds the catalogue may call this.
    """
    with database.transaction() as connection:
        entry, c = registry.require(connection, name), notices.c
        ours = c.catalogue_id == entry.id
        if under_way := chains_on(connection, entry.id, int(since_s // DAY_S)):
            earliest = to_datetime(min(chain[0].day for chain in under_way) * DAY_S)
            rows = connection.execute(select(notices).where(ours, c.anchor_time >= earliest))
            sent = [
                Notice(row.kind, row.anchor_time.timestamp(), row.latitude, row.longitude) for row in rows
            ]
            rules = EpisodeSettings.model_validate(entry.episode_settings)
            for due in due_notices(under_way, sent, partial(_history, connection, entry.id), rules, settings):
                number = (connection.scalar(select(func.max(c.id)).where(ours)) or 0) + 1
                connection.execute(notices.insert().values(catalogue_id=entry.id, id=number, **_row(*due)))
        recent = select(notices).where(ours, c.sent_at > func.now() - SHOWN_FOR).order_by(c.id)
        return [dict(row) for row in connection.execute(recent).mappings()]


def _history(
    connection: Connection, catalogue_id: int, day: int, south: float, north: float
) -> tuple[int, list[Patch]]:
    first, last = day - HISTORY_DAYS, day - 1
    dates = to_datetime(first * DAY_S).date(), to_datetime(last * DAY_S).date()
    had_data = select(func.count()).where(
        days.c.catalogue_id == catalogue_id, days.c.day.between(*dates), days.c.data_s > 0
    )
    c = patches.c
    found = select(patches).where(
        c.catalogue_id == catalogue_id, c.day_number.between(first, last), c.latitude.between(south, north)
    )
    return connection.execute(had_data).scalar_one(), list(map(read_patch, connection.execute(found)))


def _row(notice: Notice, chain: Sequence[Patch]) -> dict[str, Any]:
    place, start_s = middle(chain), chain[0].spans[0, 0]
    return {
        "kind": notice.kind,
        "place": place_name(place.latitude, place.longitude),
        "view": f"start={iso(start_s)[:10]}&view={place.latitude:.2f},{place.longitude:.2f},{_VIEW_ZOOM}",
        "start": to_datetime(start_s),
        "anchor_time": to_datetime(notice.time_s),
        "latitude": round(notice.latitude, 4),
        "longitude": round(notice.longitude, 4),
        "hours": round(covered_hours(chain), 1),
    }
