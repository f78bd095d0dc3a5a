"""The FDSN event service, version 1.2."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from html import escape
from itertools import islice
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import PlainTextResponse
from pydantic import Field, model_validator

from monitor.base.errors import InputError
from monitor.base.text import printable
from monitor.base.times import iso
from monitor.catalog.analysis.rows import BRIEF_COLUMNS
from monitor.catalog.query.reader import list_catalogues
from monitor.catalog.query.selection import Order, Selection
from monitor.web.access import Access, ExportFormat, Row, export_layout, rows_of
from monitor.web.errors import FDSN_ROOT, FDSN_VERSION
from monitor.web.parameters import (
    MAX_ID,
    Depth,
    InCatalogue,
    Latitude,
    Longitude,
    Magnitude,
    Time,
    box,
    just_after,
)

EVENT_TYPE = "other event"  # QuakeML has none for tremor
MAGNITUDE_TYPE = "Me"

_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_ORDERS: dict[str, Order] = {
    "time": "-time",
    "time-asc": "time",
    "magnitude": "-magnitude",
    "magnitude-asc": "magnitude",
}
_ALIASES = {
    "start": "starttime",
    "end": "endtime",
    "minlat": "minlatitude",
    "maxlat": "maxlatitude",
    "minlon": "minlongitude",
    "maxlon": "maxlongitude",
    "lat": "latitude",
    "lon": "longitude",
    "minmag": "minmagnitude",
    "maxmag": "maxmagnitude",
    "magtype": "magnitudetype",
}
_TEXT_HEADER = (
    "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID"
    "|MagType|Magnitude|MagAuthor|EventLocationName|EventType\n"
)
_WADL_TYPES = {"date-time": "dateTime", "number": "double", "integer": "int", "boolean": "boolean"}

Radius = Annotated[float, Field(ge=0, le=180)]


class EventQuery(InCatalogue):
    starttime: Time | None = None
    endtime: Time | None = None
    """Included."""
    minlatitude: Latitude | None = None
    maxlatitude: Latitude | None = None
    minlongitude: Longitude | None = None
    """Above `maxlongitude` for a box across 180°."""
    maxlongitude: Longitude | None = None
    latitude: Latitude = 0
    """The centre of a search by radius."""
    longitude: Longitude = 0
    minradius: Radius = 0
    """In degrees."""
    maxradius: Radius = 180
    mindepth: Depth | None = None
    """In kilometres."""
    maxdepth: Depth | None = None
    minmagnitude: Magnitude | None = None
    maxmagnitude: Magnitude | None = None
    magnitudetype: str = "all"
    """Every magnitude here is `Me`."""
    eventtype: str = "*"
    """Every event here is an `other event`."""
    includeallorigins: bool = False
    """An event has one origin, one magnitude and no arrivals, so these three change nothing."""
    includeallmagnitudes: bool = False
    includearrivals: bool = False
    eventid: Annotated[str, Field(pattern=r"^(smi:local/[^/]+/event/)?-?[0-9]{1,15}$")] | None = None
    """The number, or the whole identifier."""
    limit: Annotated[int, Field(ge=1, le=MAX_ID)] | None = None
    offset: int = Field(1, ge=1, le=MAX_ID)
    """Counts from 1."""
    orderby: Literal["time", "time-asc", "magnitude", "magnitude-asc"] = "time"
    contributor: str | None = None
    format: Literal["xml", "text"] = "xml"
    nodata: Literal["204", "404"] = "204"

    @model_validator(mode="before")
    @classmethod
    def _long_names(cls, given: dict[str, Any]) -> dict[str, Any]:
        # The long names come with their defaults filled in, so the short ones must go over them.
        long = {name: value for name, value in given.items() if name not in _ALIASES}
        return long | {_ALIASES[name]: value for name, value in given.items() if name in _ALIASES}

    def can_match(self, contributor: str) -> bool:
        """Whether the filters on what all events here have in common let them through."""
        return (
            self.contributor in (None, contributor)
            and self.magnitudetype.lower() in ("all", "preferred", MAGNITUDE_TYPE.lower())
            and any(fnmatchcase(EVENT_TYPE, kind.strip()) for kind in self.eventtype.lower().split(","))
        )

    def selection(self) -> Selection:
        quantities = ("latitude", "radius", "depth", "magnitude")
        self.require_order(("starttime", "endtime"), *((f"min{name}", f"max{name}") for name in quantities))
        ring = (self.latitude, self.longitude, self.minradius, self.maxradius)
        return Selection(
            start=self.starttime,
            end=just_after(self.endtime),
            region=box(self.minlatitude, self.maxlatitude, self.minlongitude, self.maxlongitude),
            ring=None if ring[2:] == (0, 180) else ring,
            min_depth_km=self.mindepth,
            max_depth_km=self.maxdepth,
            min_magnitude=self.minmagnitude,
            max_magnitude=self.maxmagnitude,
            order=_ORDERS[self.orderby],
            limit=self.limit,
            offset=self.offset - 1,
        )


def _cell(name: str) -> str:
    """A name that can neither split a line of the text format nor run in a spreadsheet."""
    text = printable(name).replace("|", "/")
    return "'" + text if text.lstrip().startswith(tuple('=+-@"')) else text


def _text(rows: Iterable[Row], catalogue: str, contributor: str) -> Iterator[str]:
    agency, catalogue = _cell(contributor), _cell(catalogue)

    def line(row: Row) -> str:
        depth = "" if row["depth_km"] is None else row["depth_km"]
        size = "||" if row["magnitude"] is None else f"{MAGNITUDE_TYPE}|{row['magnitude']}|{agency}"
        origin = f"{iso(row['window_start']).removesuffix('Z')}|{row['latitude']}|{row['longitude']}|{depth}"
        return f"{row['id']}|{origin}|{agency}|{catalogue}|{agency}|{row['id']}|{size}||{EVENT_TYPE}\n"

    lines, lead = map(line, rows), _TEXT_HEADER
    while batch := "".join(islice(lines, 500)):
        yield lead + batch
        lead = ""


def _wadl_parameter(name: str, schema: dict[str, Any]) -> str:
    kind = schema.get("anyOf", [schema])[0]
    default = "" if schema["default"] is None else f' default="{str(schema["default"]).lower()}"'
    options = "".join(f'<option value="{value}"/>' for value in kind.get("enum", ()))
    xs_type = _WADL_TYPES.get(kind.get("format", kind["type"]), "string")
    return f'<param name="{name}" style="query" type="xs:{xs_type}"{default}>{options}</param>\n'


def _wadl() -> str:
    fields = EventQuery.model_json_schema()["properties"]
    others = ("version", "catalogs", "contributors", "application.wadl")
    # The base names no host: ObsPy would take one like `workstation` for a station service.
    return (
        f'{_XML}<application xmlns="http://wadl.dev.java.net/2009/02" xmlns:xs="http://www.w3.org/2001/XMLSchema">\n'
        f'<resources base="{FDSN_ROOT}/">\n<resource path="query"><method id="query" name="GET"><request>\n'
        + "".join(_wadl_parameter(name, schema) for name, schema in fields.items())
        + '</request><response status="200"><representation mediaType="application/xml"/>'
        '<representation mediaType="text/plain"/></response></method></resource>\n'
        + "".join(f'<resource path="{path}"><method name="GET"/></resource>\n' for path in others)
        + "</resources>\n</application>\n"
    )


def _names(tag: str, names: Iterable[str]) -> Response:
    items = "".join(f"<{tag}>{escape(printable(name))}</{tag}>" for name in names)
    return Response(f"{_XML}<{tag}s>{items}</{tag}s>\n", media_type="application/xml")


def fdsn_routes(access: Access) -> APIRouter:
    router = APIRouter(prefix=FDSN_ROOT, tags=["FDSN event service"], default_response_class=Response)
    contributor = access.settings.contributor

    async def answer(query: EventQuery) -> Response | None:
        name, selection = query.catalog or access.default_name, query.selection()
        if query.format == "text":
            write = partial(_text, catalogue=name, contributor=contributor)
            layout = ExportFormat(rows_of((*BRIEF_COLUMNS, "id")), write, "text/plain")
        else:
            layout = export_layout("quakeml", name)
        if query.eventid:
            number = int(query.eventid.rpartition("/")[2])
            selection = replace(selection, order="time", after_id=number - 1, limit=1, offset=0)
            if await access.read(name, lambda one: list(one.epicentres(selection, ["id"]))) != [
                {"id": number}
            ]:
                return None
        return await access.epicentres(name, selection, layout)

    @router.get("/query", summary="Events as QuakeML or text")
    async def events(request: Request, query: Annotated[EventQuery, Query()]) -> Response:
        """Tremor and preliminary epicentres, with no limit on their number. The short names work too."""
        for short, long in _ALIASES.items():
            if short in request.query_params and long in request.query_params:
                raise InputError(f"{short}: it is short for {long}; give one of the two")
        response = await answer(query) if query.can_match(contributor) else None
        if response is None and query.nodata == "404":
            raise HTTPException(404, "No event matches.")
        return response or Response(status_code=204)

    @router.get("/version", summary="The version of the service")
    async def version() -> Response:
        return PlainTextResponse(FDSN_VERSION)

    @router.get("/catalogs", summary="The catalogues")
    async def catalogs() -> Response:
        rows = await access.queries.run(lambda: list_catalogues(access.database))
        return _names("Catalog", (row["name"] for row in rows))

    @router.get("/contributors", summary="The one contributor")
    async def contributors() -> Response:
        return _names("Contributor", [contributor])

    @router.get("/application.wadl", summary="The description by which clients find the service")
    async def wadl() -> Response:
        return Response(_wadl(), media_type="application/xml")

    return router
