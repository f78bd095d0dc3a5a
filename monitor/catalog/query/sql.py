"""The SQL behind a selection of epicentres."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any

from sqlalchemy import ColumnElement, Select, column, func, select, table, type_coerce
from sqlalchemy.types import NullType

from monitor.arrays.results import ArrayResult
from monitor.base.errors import InputError
from monitor.catalog.analysis.rows import COLUMNS, IDS_PER_START, first_id
from monitor.catalog.db.migrate import VIEWS
from monitor.catalog.db.tables import epicentres
from monitor.catalog.query.selection import Selection
from monitor.earth.geodesy import stored_longitude
from monitor.earth.region import Region

ARRAY_COLUMNS = (
    "window_start",
    *(field.name for field in fields(ArrayResult)),
    "persistent",
    "window_length_s",
)


def view(name: str, columns: Sequence[str]) -> Any:
    """One of the public views that have a `catalogue` column."""
    return table(name, *map(column, ("catalogue", *columns)), schema=VIEWS)


def array_rows(catalogue: str) -> tuple[Select[Any], Any]:
    """The query for a catalogue's array results, and the columns of their view."""
    # The view spares its users a column named `array`, which SQL would have them quote.
    c = view("array_results", ["array_name" if name == "array" else name for name in ARRAY_COLUMNS]).c
    wanted = (c.array_name.label(name) if name == "array" else c[name] for name in ARRAY_COLUMNS)
    return select(*wanted).where(c.catalogue == catalogue), c


def selected(catalogue_id: int, selection: Selection, columns: Sequence[str]) -> Select[Any]:
    """The query for these columns of the selected rows. `time_s` is the window's start in epoch seconds."""
    c = epicentres.c
    if unknown := set(columns) - {*COLUMNS, "time_s"}:
        raise InputError(f"column {min(unknown)!r} is not one of {', '.join(COLUMNS)}")
    special: dict[str, Any] = {
        "time_s": func.date_part("epoch", c.window_start),
        "stations": type_coerce(c.stations, NullType()),  # the driver's list, which SQLAlchemy would rebuild
    }
    wanted = [special[name] if name in special else c[name] for name in columns]
    orders: dict[str, list[Any]] = {
        "time": [c.id],
        "-time": [c.id.desc()],
        "magnitude": [c.magnitude.asc().nulls_last(), c.id],
        "-magnitude": [c.magnitude.desc().nulls_last(), c.id],
    }
    query = select(*wanted).where(c.catalogue_id == catalogue_id, *_conditions(selection))
    return query.order_by(*orders[selection.order]).limit(selection.limit).offset(selection.offset or None)


def _conditions(selection: Selection) -> Iterator[ColumnElement[bool]]:
    c = epicentres.c
    yield c.status.in_(selection.statuses)
    # Ids are in time order, so with bounds on them one index both finds the rows and sorts them.
    if selection.start:
        yield (c.id >= first_id(selection.start)) & (c.window_start >= selection.start)
    if selection.end:
        yield (c.id < first_id(selection.end) + IDS_PER_START) & (c.window_start < selection.end)
    if selection.after_id is not None:
        yield c.id > selection.after_id if selection.order == "time" else c.id < selection.after_id
    if selection.region:
        yield from inside(selection.region, c.latitude, c.longitude)
    if selection.ring:
        yield from _in_ring(*map(float, selection.ring))
    for value, low, high in (
        (c.depth_km, selection.min_depth_km, selection.max_depth_km),
        (c.magnitude, selection.min_magnitude, selection.max_magnitude),
        (c.error_km, None, selection.max_error_km),
        (c.radius90_km, None, selection.max_radius90_km),
        (c.n_stations, selection.min_stations, None),
    ):
        if low is not None:
            yield value >= float(low)
        if high is not None:
            yield value <= float(high)
    if selection.inside_only:
        yield c.at_grid_edge.is_not(True) & c.outside_network.is_not(True)


def inside(region: Region, latitude: Any, longitude: Any) -> Iterator[Any]:
    """What a place in the box fulfils. It may be columns or arrays."""
    yield (latitude >= float(region.south)) & (latitude <= float(region.north))
    if region.width_deg < 360:
        west, east = stored_longitude(float(region.west)), stored_longitude(float(region.east))
        yield (
            (longitude >= west) & (longitude <= east)
            if west < east
            else (longitude >= west) | (longitude <= east)
        )


def _in_ring(
    latitude: float, longitude: float, least_deg: float, most_deg: float
) -> Iterator[ColumnElement[bool]]:
    c = epicentres.c
    yield c.latitude.between(latitude - most_deg - 1e-6, latitude + most_deg + 1e-6)  # this one has an index
    across = func.cosd(latitude) * func.cosd(c.latitude) * func.cosd(c.longitude - longitude)
    cosine = func.sind(latitude) * func.sind(c.latitude) + across
    yield cosine.between(math.cos(math.radians(most_deg)) - 1e-15, math.cos(math.radians(least_deg)) + 1e-15)
