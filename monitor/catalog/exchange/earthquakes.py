"""Earthquake catalogues: QuakeML, FDSN event text or CSV files, and FDSN event services."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from monitor.base.documents import parse_rows
from monitor.base.errors import InputError
from monitor.base.text import MEGABYTE, read_bytes
from monitor.base.times import iso
from monitor.earth.geodesy import wrap_longitude
from monitor.earth.region import Region
from monitor.waveforms.fdsn_client import FdsnClient, RequestTooLargeError, RetryPolicy, ServiceError

MAX_BYTES = 256 * MEGABYTE
_COLUMNS = {
    "time": ("origin_time", "date_time", "event_time", "timestamp", "origin"),
    "latitude": ("lat",),
    "longitude": ("lon", "long", "lng"),
    "depth_km": ("depth", "dep"),
    "magnitude": ("mag", "mw", "ml", "mb", "md"),
    "event_type": ("type",),
}
_WITHDRAWN = "not existing"
_SHORTEST_REQUEST_S = 3600
_PLACE_KEYS = frozenset(
    f"{bound}{name}" for bound in ("", "min", "max") for name in ("lat", "latitude", "lon", "longitude")
)


@dataclass(frozen=True)
class ListedEarthquake:
    """An origin and a size from somebody else's catalogue."""

    time_s: float
    latitude: float
    longitude: float
    depth_km: float | None = None
    magnitude: float | None = None


def _parse(data: bytes, source: object) -> list[ListedEarthquake]:
    return [
        ListedEarthquake(
            row.time("time").timestamp(),
            row.number("latitude", -90, 90),
            float(wrap_longitude(row.number("longitude", -360, 360))),
            row.optional_number("depth_km", -10, 800),
            row.optional_number("magnitude", -10, 10),
        )
        for row in parse_rows(data, source, _COLUMNS, required=("time", "latitude", "longitude"))
        if row.raw("event_type").lower() != _WITHDRAWN
    ]


def _boxes(region: Region | None) -> list[dict[str, float]]:
    """Not every service takes a box across the 180° meridian, so such a box is asked for in two."""
    if region is None:
        return [{}]
    west = float(wrap_longitude(region.west))
    east = round(west + region.width_deg, 9)
    spans = [(west, east)] if east <= 180 else [(west, 180.0), (-180.0, east - 360)]
    return [
        {"minlatitude": region.south, "maxlatitude": region.north, "minlongitude": low, "maxlongitude": high}
        for low, high in spans
    ]


def _magnitude(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError("minmagnitude in the address of the event service must be a number") from None


def _from_service(
    service: FdsnClient, start_s: float, end_s: float, region: Region | None, min_magnitude: float | None
) -> Iterator[ListedEarthquake]:
    """Limits that the address carries itself stay in force. A span that is refused as too much is halved."""
    query: dict[str, Any] = dict(parse_qsl(service.url_query))
    for ours in ("nodata", "start", "end"):
        query.pop(ours, None)
    if min_magnitude is not None:
        own = [_magnitude(query.pop(key)) for key in ("minmagnitude", "minmag") if key in query]
        query["minmagnitude"] = max([min_magnitude, *own])
    for box in _boxes(None if query.keys() & _PLACE_KEYS else region):
        spans = [(start_s, end_s)]
        while spans:
            first_s, last_s = spans.pop()
            times = {"starttime": iso(first_s)[:-1], "endtime": iso(last_s)[:-1]}
            try:
                data = service.query(MAX_BYTES, query=urlencode(query | times | box))
            except RequestTooLargeError as error:
                if last_s - first_s <= _SHORTEST_REQUEST_S:
                    raise ServiceError(f"{error}: a shorter time or larger magnitudes") from None
                middle_s = (first_s + last_s) // 2
                spans += [(middle_s, last_s), (first_s, middle_s)]
                continue
            try:
                yield from _parse(data, service.address) if data else ()
            except InputError as error:
                raise ServiceError(str(error)) from None


def is_service(source: Path | str) -> bool:
    """Whether the source is an address rather than a file."""
    return str(source).lower().startswith(("http://", "https://"))


def read_earthquakes(
    source: Path | str,
    start_s: float | None = None,
    end_s: float | None = None,
    region: Region | None = None,
    min_magnitude: float | None = None,
    *,
    timeout_s: float = 30.0,
    attempts: int = 1,
) -> list[ListedEarthquake]:
    """The earthquakes of a file or an FDSN event service, in time order, from `start_s` up to `end_s`.

    A service needs both times; its address may carry further parameters, such as `?catalog=UW`. An event
    with no magnitude passes `min_magnitude`. Withdrawn events and events with no epicentre are left out.
    """
    if not is_service(source):
        found = _parse(read_bytes(source, MAX_BYTES), source)
    elif start_s is None or end_s is None:
        raise InputError("an event service needs a start and an end; give both times")
    else:
        service = FdsnClient(str(source), "event", RetryPolicy(timeout_s, attempts, answer_timeouts=1))
        if "@" in urlsplit(str(source)).netloc:
            raise InputError("the address of an event service takes no user name or password; leave them out")
        found = list(_from_service(service, start_s, end_s, region, min_magnitude))
    wanted = (
        quake
        for quake in dict.fromkeys(found)
        if (start_s is None or quake.time_s >= start_s)
        and (end_s is None or quake.time_s < end_s)
        and (region is None or region.contains(quake.latitude, quake.longitude))
        and (min_magnitude is None or quake.magnitude is None or quake.magnitude >= min_magnitude)
    )
    return sorted(wanted, key=lambda quake: quake.time_s)
