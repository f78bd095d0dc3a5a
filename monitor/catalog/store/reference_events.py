"""Reference events: well-located earthquakes and blasts, kept apart from the tremor."""

from dataclasses import dataclass, fields
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import func, select

from monitor import __version__
from monitor.catalog.db.connection import Database
from monitor.catalog.db.tables import reference_events as events
from monitor.earth.geodesy import distance_km, stored_longitude

_SAME_EVENT_TIME = timedelta(seconds=5)
_SAME_EVENT_KM = 25.0


@dataclass(frozen=True)
class ReferenceEvent:
    """An event and its 90% ellipse."""

    origin_time: datetime
    latitude: float
    longitude: float
    depth_km: float | None = None
    semi_major_km: float | None = None
    semi_minor_km: float | None = None
    azimuth_deg: float | None = None
    n_stations: int | None = None
    open_azimuth_deg: float | None = None
    method: str = "egf"
    name: str | None = None


def store_reference_event(database: Database, event: ReferenceEvent) -> None:
    """Add an event. One within 5 s and 25 km is the same event located before, and is replaced."""
    values = {key: v.item() if isinstance(v, np.generic) else v for key, v in vars(event).items()}
    values |= {
        "longitude": stored_longitude(values["longitude"]),
        "version": __version__,
        "stored_at": func.now(),
    }
    then = events.c.origin_time.between(
        event.origin_time - _SAME_EVENT_TIME, event.origin_time + _SAME_EVENT_TIME
    )
    with database.transaction() as connection:
        connection.exec_driver_sql(f"LOCK {events.fullname} IN SHARE ROW EXCLUSIVE MODE")
        nearby = [
            (float(distance_km(row.latitude, row.longitude, event.latitude, event.longitude)), row.id)
            for row in connection.execute(select(events).where(then))
        ]
        if nearby and min(nearby)[0] <= _SAME_EVENT_KM:
            connection.execute(events.update().where(events.c.id == min(nearby)[1]).values(values))
        else:
            connection.execute(events.insert().values(values))


def reference_events(
    database: Database, start: datetime | None = None, end: datetime | None = None
) -> list[ReferenceEvent]:
    """The events from `start` up to `end`, oldest first."""
    query = select(*(events.c[field.name] for field in fields(ReferenceEvent)))
    if start:
        query = query.where(events.c.origin_time >= start)
    if end:
        query = query.where(events.c.origin_time < end)
    with database.transaction() as connection:
        return [ReferenceEvent(*row) for row in connection.execute(query.order_by(events.c.origin_time))]
