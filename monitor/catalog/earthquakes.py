"""Earthquake catalogues: QuakeML, FDSN event text or CSV files, and FDSN event services."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import parse_qsl, urlencode, urlsplit
from urllib.request import Request, urlopen

from monitor import __version__
from monitor.base.documents import parse_rows
from monitor.base.errors import InputError
from monitor.base.text import MEGABYTE, excerpt, read_bytes
from monitor.base.times import iso
from monitor.earth.geodesy import wrap_longitude
from monitor.earth.region import Region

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


@dataclass(frozen=True)
class Earthquake:
    """An origin and a size from somebody else's catalogue."""

    time_s: float
    latitude: float
    longitude: float
    depth_km: float | None = None
    magnitude: float | None = None


class EventServiceError(InputError):
    """The event service gave no usable answer. Asking again later may help."""


def _parse(data: bytes, source: object) -> list[Earthquake]:
    return [
        Earthquake(
            row.time("time").timestamp(),
            row.number("latitude", -90, 90),
            float(wrap_longitude(row.number("longitude", -360, 360))),
            row.optional_number("depth_km", -10, 800),
            row.optional_number("magnitude", -10, 10),
        )
        for row in parse_rows(data, source, _COLUMNS, required=("time", "latitude", "longitude"))
        if row.raw("event_type").lower() != _WITHDRAWN
    ]


def _download(url: str, service: str, timeout_s: float) -> bytes:
    deadline = time.monotonic() + timeout_s
    request = Request(url, headers={"User-Agent": f"tremor-monitor/{__version__}"})
    data = bytearray()
    try:
        with urlopen(request, timeout=timeout_s) as answer:
            while piece := answer.read1(1 << 16):
                data += piece
                if time.monotonic() > deadline:
                    raise TimeoutError("timed out")
                if len(data) > MAX_BYTES:
                    raise EventServiceError(f"{service} has too many events; ask for a shorter time")
            if answer.length:
                raise ConnectionError("the answer was cut short")
    except HTTPError as error:
        error.close()
        advice = (
            "ask for a shorter time or larger magnitudes" if error.code in (400, 413) else "check the address"
        )
        raise EventServiceError(f"{service} answered {error.code} {error.reason}; {advice}") from None
    except (OSError, HTTPException, UnicodeError) as error:
        cause = getattr(error, "reason", error)
        raise EventServiceError(f"{service} gave no answer ({cause}); check the address") from None
    return bytes(data)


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


def _from_service(
    url: str, limits: dict[str, object], region: Region | None, timeout_s: float
) -> Iterator[Earthquake]:
    try:
        parts = urlsplit(url)
    except ValueError:
        raise InputError(f"{excerpt(url)} is not an address; write it like https://host") from None
    if "@" in parts.netloc:
        raise InputError("the address of an event service takes no user name or password; leave them out")
    path = parts.path.rstrip("/").removesuffix("/query")
    service = f"{parts.scheme}://{parts.netloc}{path if '/event/' in path else path + '/fdsnws/event/1'}"
    for box in _boxes(region):
        query = {**dict(parse_qsl(parts.query)), **limits, **box}
        query.pop("nodata", None)
        if data := _download(f"{service}/query?{urlencode(query)}", service, timeout_s):
            try:
                yield from _parse(data, service)
            except InputError as error:
                raise EventServiceError(str(error)) from None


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
) -> list[Earthquake]:
    """The earthquakes of a file or an FDSN event service, in time order, from `start_s` up to `end_s`.

    A service needs both times; its address may carry further parameters, such as `?catalog=UW`. An event
    with no magnitude passes `min_magnitude`. Withdrawn events and events with no epicentre are left out.
    """
    if not is_service(source):
        found = _parse(read_bytes(source, MAX_BYTES), source)
    elif start_s is None or end_s is None:
        raise InputError("an event service needs a start and an end; give both times")
    else:
        limits: dict[str, object] = {"starttime": iso(start_s)[:-1], "endtime": iso(end_s)[:-1]}
        if min_magnitude is not None:
            limits["minmagnitude"] = min_magnitude
        found = list(_from_service(str(source), limits, region, timeout_s))
    wanted = (
        quake
        for quake in dict.fromkeys(found)
        if (start_s is None or quake.time_s >= start_s)
        and (end_s is None or quake.time_s < end_s)
        and (region is None or region.contains(quake.latitude, quake.longitude))
        and (min_magnitude is None or quake.magnitude is None or quake.magnitude >= min_magnitude)
    )
    return sorted(wanted, key=lambda quake: quake.time_s)
