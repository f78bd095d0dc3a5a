"""What the daemon says of its feed. It goes through the database, so that `tremor serve` shows it too."""

from datetime import timedelta
from typing import Literal

from sqlalchemy import func
from sqlalchemy.dialects.postgresql import insert

from monitor.base.times import to_datetime
from monitor.catalog.db import registry
from monitor.catalog.db.connection import Database
from monitor.catalog.db.tables import feeds

FeedState = Literal["starting", "receiving", "stopped", "ended"]
"""`ended` is for a recording that has been replayed to its end."""


def store_feed(
    database: Database,
    name: str,
    state: FeedState,
    cause: str | None,
    last_packet_s: float | None,
    valid_s: float,
) -> None:
    """Record the feed's state. With no other report within `valid_s`, readers take the daemon to be gone."""
    values = {
        "state": state,
        "cause": cause,
        "reported_at": func.now(),
        "valid_until": func.now() + timedelta(seconds=valid_s),
        **({} if last_packet_s is None else {"last_packet": to_datetime(round(last_packet_s))}),
    }
    with database.transaction() as connection:
        new = insert(feeds).values(catalogue_id=registry.require(connection, name).id, **values)
        connection.execute(new.on_conflict_do_update(constraint=feeds.primary_key, set_=values))
