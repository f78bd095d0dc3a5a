"""What a map needs of a catalogue: when and where it lies, and its epicentres packed by PostgreSQL."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import ColumnElement, func, literal_column, select

from monitor.catalog.analysis.rows import STATUSES
from monitor.catalog.db import registry, tables
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.selection import Selection
from monitor.catalog.query.sql import selected
from monitor.earth.geodesy import centre, wrap_longitude
from monitor.earth.region import Region

POINT = np.dtype(
    [
        ("after_s", ">u4"),  # from the selection's start, rounded down to a whole second
        ("latitude", ">f4"),
        ("longitude", ">f4"),
        ("depth", ">i2"),  # tenths of a kilometre; -32768 if unknown
        ("magnitude", "i1"),  # tenths; -128 if unknown
        ("status", "u1"),  # the index in STATUSES
    ]
)
"""The record that the map reads for each epicentre."""

_POINT_COLUMNS = ("id", "window_start", "latitude", "longitude", "depth_km", "magnitude", "status")
_BLOCK_ROWS = 20000
_RECENT_ROWS = 20000
_STRAY_SHARE = 0.002
_MARGIN_DEG = 0.1
_STATUS_CODE = " ".join(f"WHEN '{status}' THEN {code}" for code, status in enumerate(STATUSES))


def _tenths(column: str, most: int) -> str:
    within = f"least(greatest({column} * 10, -{most}), {most})::int"
    return f"CASE WHEN {column} IS NULL THEN -{most + 1} ELSE {within} END"


def packed_points(catalogue: Catalogue, selection: Selection) -> Iterator[bytes]:
    """The selection as blocks of `POINT` records, in time order. No connection is held between them."""
    origin_s = int(selection.start.timestamp()) if selection.start else 0
    record = (
        f"substr(int8send(floor(date_part('epoch', window_start) - ({origin_s}))::int8), 5)"
        " || float4send(latitude::float4) || float4send(longitude::float4)"
        f" || int2send(({_tenths('depth_km', 32767)})::int2)"
        f" || int2send(({_tenths('magnitude', 127)} * 256 + CASE status {_STATUS_CODE} END)::int2)"
    )
    packed: ColumnElement[bytes] = literal_column(f"string_agg({record}, '' ORDER BY id)")
    page = replace(selection, order="time", limit=_BLOCK_ROWS)
    while True:
        with catalogue.database.transaction() as connection:
            rows = selected(registry.require(connection, catalogue.name).id, page, _POINT_COLUMNS).subquery()
            block, last_id, count = connection.execute(
                select(packed, func.max(rows.c.id), func.count())
            ).one()
        if count:
            yield bytes(block)
        if count < _BLOCK_ROWS:
            return
        page = replace(page, after_id=last_id)


def time_extent(catalogue: Catalogue) -> tuple[datetime, datetime] | None:
    """The start of the first window and the end of the last, if there is any."""
    with catalogue.database.transaction() as connection:
        entry = registry.require(connection, catalogue.name)
        # In the order of the primary key, so that no other catalogue's rows are walked through.
        table = tables.epicentres if entry.imported else tables.windows
        ours = select(table.c.window_start).where(table.c.catalogue_id == entry.id)
        first = connection.scalar(ours.order_by(*table.primary_key).limit(1))
    if first is None or entry.newest_window is None:
        return None
    return first, entry.newest_window + timedelta(seconds=entry.longest_window_s)


def home_region(catalogue: Catalogue) -> Region | None:
    """A box around the stations and the recent epicentres, but for a few strays."""
    placed = (row for row in catalogue.stations(recent_hours=0) if row["latitude"] is not None)
    stations = np.array([(row["latitude"], row["longitude"]) for row in placed]).reshape(-1, 2)
    recent = catalogue.batches(Selection(order="-time", limit=_RECENT_ROWS), ("latitude", "longitude"))
    epicentres = np.array([tuple(row) for batch in recent for row in batch]).reshape(-1, 2)
    places = np.vstack([stations, epicentres])
    if not len(places):
        return None
    meridian = centre(*places.T)[1]
    places[:, 1] = meridian + wrap_longitude(places[:, 1] - meridian)
    if len(epicentres):
        bulk = np.quantile(places[len(stations) :], [_STRAY_SHARE, 1 - _STRAY_SHARE], axis=0)
        places = np.vstack([places[: len(stations)], bulk])
    (south, west), (north, east) = places.min(axis=0) - _MARGIN_DEG, places.max(axis=0) + _MARGIN_DEG
    return Region(max(south, -90), min(north, 90), *map(float, wrap_longitude([west, east])))
