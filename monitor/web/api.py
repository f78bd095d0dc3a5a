"""Version 1 of our own JSON API."""

import logging
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, HTTPException, Path, Query, Request, Response

from monitor.base.errors import InputError
from monitor.base.times import iso
from monitor.catalog.plot.window_view import WindowView
from monitor.catalog.query.hours import daily_in
from monitor.catalog.query.map_data import time_extent
from monitor.catalog.query.reader import Catalogue, list_catalogues
from monitor.catalog.query.selection import Selection
from monitor.catalog.query.situation import Situation, situation
from monitor.earth.places import place_name
from monitor.web import queries, schemas
from monitor.web.access import Access, Row, attachment, export_layout
from monitor.web.parameters import MAX_ID, InCatalogue, Parameters, just_after, read_time

InspectWindow = Callable[[float, str], WindowView | None]

_SUFFIXES = {"csv": "csv", "json": "json", "geojson": "geojson", "quakeml": "xml"}
_FIGURE_DPI = 120

log = logging.getLogger(__name__)


def _next_page(request: Request, **changes: object) -> str:
    return "?" + urlencode({**request.query_params, **changes})


def _whole_windows(rows: Any, limit: int) -> tuple[list[Row], datetime | None]:
    """Rows until `limit` is reached and a window ends, and the start of the window that comes next."""
    page: list[Row] = []
    with closing(rows):
        for start, group in groupby(rows, itemgetter("window_start")):
            if len(page) >= limit:
                return page, start
            page += group
    return page, None


def _summary(catalogue: Catalogue) -> Row:
    summary = catalogue.summary()
    start, end = time_extent(catalogue) or (None, None)
    newest = list(catalogue.epicentres(Selection(order="-time", limit=1), ["window_start"]))
    return summary | {
        "start": start,
        "end": end,
        "newest_epicentre": newest[0]["window_start"] if newest else None,
    }


def _explanation(catalogue: Catalogue, id: int) -> Row:
    if (row := catalogue.epicentre(id)) is None:
        raise HTTPException(404, f"id: there is no epicentre {id} in this catalogue")
    start, used = row["window_start"], row["stations"] or []
    offered = (one for one in catalogue.window_stations(start) if one["subnetwork"] == row["subnetwork"])
    states = {one["station"]: one["state"] for one in offered}
    places = {one["station"]: one for one in catalogue.stations(recent_hours=0)}
    nowhere = {"latitude": None, "longitude": None}
    stations = [
        places.get(name, nowhere) | {"station": name, "used": name in used, "state": states.get(name)}
        for name in sorted({*used, *states})
    ]
    arrays = list(catalogue.array_results(start, start + timedelta(microseconds=1)))
    return {
        "epicentre": row,
        "stations": stations,
        "arrays": arrays,
        "place": place_name(row["latitude"], row["longitude"]),
    }


def _view(inspect_window: InspectWindow, start: datetime, catalogue: str) -> WindowView | None:
    try:
        return inspect_window(start.timestamp(), catalogue)
    except (InputError, OSError) as error:
        # The fault is in the server's files, whose names are not for the public.
        log.warning("web: no figure for the window of %s: %s", iso(start), error)
        return None


def _figure(view: WindowView, query: queries.FigureQuery) -> bytes:
    from monitor.base.figures import figure_bytes
    from monitor.catalog.plot.window import window_figure

    near = None if query.latitude is None or query.longitude is None else (query.latitude, query.longitude)
    return figure_bytes(window_figure(view, near), "png", _FIGURE_DPI)


def tremor_routes(access: Access) -> APIRouter:
    router = APIRouter(prefix="/api/v1", tags=["Tremor"])

    @router.get("/now", summary="Is there tremor now?")
    async def now(query: Annotated[InCatalogue, Query()]) -> Situation:
        """The line at the top of the pages, and its parts: tremor, how well the network hears, and the feed."""
        return await access.read(query.catalog, situation)

    @router.get("/tremor", summary="Epicentres, a page at a time", response_model=schemas.TremorPage)
    async def tremor(request: Request, query: Annotated[queries.TremorPageQuery, Query()]) -> Row:
        """Follow `next` until it is null. Rows stored meanwhile make no other repeat or go missing."""
        selection = replace(query.selection(), order=query.order, after_id=query.after, limit=query.limit + 1)
        rows = await access.read(query.catalog, lambda catalogue: list(catalogue.epicentres(selection)))
        page = rows[: query.limit]
        more = len(rows) > len(page)
        return {"epicentres": page, "next": _next_page(request, after=page[-1]["id"]) if more else None}

    @router.get(
        "/tremor/{id}", summary="One epicentre, and why it is there", response_model=schemas.Explanation
    )
    async def epicentre(
        id: Annotated[int, Path(ge=-MAX_ID, le=MAX_ID)], query: Annotated[InCatalogue, Query()]
    ) -> Row:
        """The row, whatever its status, with its window's stations and array results."""
        return await access.read(query.catalog, partial(_explanation, id=id))

    @router.get("/export", summary="A whole selection as a file", response_class=Response)
    async def export(query: Annotated[queries.ExportQuery, Query()]) -> Any:
        """Streamed from one snapshot of the catalogue, with no limit on its size."""
        layout = export_layout(query.format, query.catalog or access.default_name)
        layout = replace(layout, headers=attachment(f"tremor.{_SUFFIXES[query.format]}"))
        selection = replace(query.selection(), order=query.order)
        return await access.epicentres(query.catalog, selection, layout, even_if_none=True)

    @router.get("/hours", summary="Hours of tremor and of data, by day", response_model=list[schemas.Day])
    async def hours(query: Annotated[queries.PeriodAndBox, Query()]) -> list[Any]:
        """Every UTC day from the catalogue's first to its last. A box limits the tremor, not the data."""
        region = query.region()
        return await access.read(query.catalog, lambda one: daily_in(one, region, query.start, query.end))

    @router.get("/episodes", summary="Episodes", response_model=list[schemas.Episode])
    async def episodes(query: Annotated[queries.Period, Query()]) -> list[Any]:
        """Those that lie at least partly between the two times, oldest first."""
        return await access.read(query.catalog, lambda one: one.episodes(query.start, query.end))

    @router.get("/arrays", summary="What the arrays measured", response_model=schemas.ArrayPage)
    async def arrays(request: Request, query: Annotated[queries.ArrayPageQuery, Query()]) -> Row:
        """A row for each array and window, oldest first."""
        page, start = await access.read(
            query.catalog,
            lambda one: _whole_windows(one.array_results(query.start, query.end, query.array), query.limit),
        )
        return {"results": page, "next": start and _next_page(request, start=iso(start))}

    return router


def operation_routes(access: Access, inspect_window: InspectWindow | None) -> APIRouter:
    router = APIRouter(prefix="/api/v1", tags=["Catalogues, stations and windows"])

    @router.get("/catalogues", summary="The catalogues", response_model=list[schemas.CatalogueEntry])
    async def catalogues(_: Annotated[Parameters, Query()]) -> list[Any]:
        """Every other route takes one of these names as `catalog`."""
        return await access.queries.run(lambda: list_catalogues(access.database))

    @router.get("/summary", summary="One catalogue's extent", response_model=schemas.Summary)
    async def summary(query: Annotated[InCatalogue, Query()]) -> Row:
        """Cheap enough to poll: `revision` says whether anything has changed."""
        return await access.read(query.catalog, _summary)

    @router.get(
        "/stations", summary="Stations and their health", response_model=list[schemas.StationResponse]
    )
    async def stations(query: Annotated[queries.StationQuery, Query()]) -> list[Any]:
        """Position, latency, gaps, noise, and share in recent windows and solutions."""
        return await access.read(query.catalog, lambda one: one.stations(query.recent_hours))

    @router.get("/windows", summary="What came of each window", response_model=schemas.WindowPage)
    async def windows(request: Request, query: Annotated[queries.WindowPageQuery, Query()]) -> Row:
        """A row for each subnetwork and window, newest first."""
        page, start = await access.read(
            query.catalog,
            lambda one: _whole_windows(one.windows(query.start, query.end, newest_first=True), query.limit),
        )
        end = just_after(start)
        return {"windows": page, "next": end and _next_page(request, end=iso(end))}

    @router.get(
        "/windows/{start}/figure.png", summary="A window's envelopes and misfit", response_class=Response
    )
    async def figure(
        start: Annotated[str, Path(description="The window's start.")],
        query: Annotated[queries.FigureQuery, Query()],
    ) -> Response:
        """Drawn anew from the waveforms, with the present settings; 204 if they are not at hand."""
        time = read_time(start, "start")
        stored = await access.read(query.catalog, lambda one: list(one.windows(time, just_after(time), 1)))

        def draw() -> bytes | None:
            access.give_way()
            view = inspect_window and _view(inspect_window, time, query.catalog or access.default_name)
            return _figure(view, query) if view else None

        png = await access.drawing.run(draw) if stored else None
        return Response(png, media_type="image/png") if png else Response(status_code=204)

    return router
