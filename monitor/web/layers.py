"""What the map page alone reads. These routes change with the page, so the OpenAPI document omits them."""

import json
import math
from contextlib import nullcontext
from datetime import datetime, timedelta
from functools import cache, lru_cache
from typing import Annotated, Any

import numpy as np
from anyio import to_thread
from fastapi import APIRouter, Query, Response
from pydantic import Field

from monitor.base.errors import InputError
from monitor.catalog.plot.coastlines import Resolution, read_coast
from monitor.catalog.query.hearing_map import hearing_map
from monitor.catalog.query.hours import binned
from monitor.catalog.query.map_data import home_region, packed_points
from monitor.catalog.query.reader import Catalogue
from monitor.earth.places import Town, towns_in
from monitor.earth.plate import PlateInterface
from monitor.earth.region import Region
from monitor.web.access import Access
from monitor.web.limits import Streamed
from monitor.web.parameters import InCatalogue, Latitude, Longitude, Parameters, Time
from monitor.web.queries import Filters, PeriodAndBox

MAX_BINS = 200
MAX_FINE_DEG = 90
_URGENT_BYTES = 1_000_000  # a selection this small never waits for the daemon
_HEARING_SPAN = timedelta(hours=1)
_CONTOUR_DEPTHS_KM = (*range(10, 70, 10), 80, 100)


class PointQuery(Filters):
    start: Time


class BinQuery(PeriodAndBox):
    start: Time
    end: Time
    bin_s: int = Field(ge=60, le=3600)


class CoastQuery(Parameters):
    """Whole degrees of the map's plane, on which longitudes carry on past 180."""

    south: int = Field(ge=-90, le=90)
    north: int = Field(ge=-90, le=90)
    west: int = Field(ge=-720, le=720)
    east: int = Field(ge=-720, le=720)
    resolution: Resolution


class HearingQuery(InCatalogue):
    end: Time


class TownQuery(Parameters):
    south: Latitude
    north: Latitude
    west: Longitude
    east: Longitude


def _coasts(south: int, north: int, west: int, east: int, resolution: Resolution) -> str:
    """Each layer as lines of longitude, latitude, longitude and so on."""
    layers: dict[str, list[list[float]]] = {}
    for left in range(west, east, 360):
        width = min(360, east - left)
        edge = left % 360 - 360
        for name, lines in vars(read_coast(Region(south, north, edge, edge + width), resolution)).items():
            moved = ((line + np.array([left - edge, 0])).round(3).ravel().tolist() for line in lines)
            layers.setdefault(name, []).extend(moved)
    return json.dumps(layers, separators=(",", ":"))


def _contours(plate: PlateInterface) -> list[dict[str, Any]]:
    from contourpy import contour_generator

    generator = contour_generator(plate.longitudes, plate.latitudes, plate.depths_km, line_type="Separate")
    return [
        {"depth_km": depth_km, "line": np.asarray(line).round(3).ravel().tolist()}
        for depth_km in _CONTOUR_DEPTHS_KM
        for line in generator.lines(depth_km)
    ]


def _hearing(catalogue: Catalogue, end: datetime) -> list[dict[str, Any]]:
    """For each round magnitude, its contours, and the outlines of where the network does better."""
    from contourpy import contour_generator

    if (grid := hearing_map(catalogue, end - _HEARING_SPAN, end)) is None:
        return []
    generator: Any = contour_generator(
        grid.longitudes, grid.latitudes, grid.magnitudes, line_type="Separate", fill_type="OuterOffset"
    )
    return [
        {
            "magnitude": level,
            "lines": [line.round(3).tolist() for line in generator.lines(level)],
            "rings": [
                ring.round(3).tolist()
                for points, offsets in zip(*generator.filled(-100, level), strict=True)
                for ring in np.split(points, offsets[1:-1])
            ],
        }
        for level in grid.levels
    ]


def layer_routes(access: Access, plate: PlateInterface | None) -> APIRouter:
    router = APIRouter(prefix="/map", include_in_schema=False)
    coasts_of = lru_cache(16)(_coasts)
    contours = cache(lambda: json.dumps(_contours(plate) if plate else []))

    @router.get("/points")
    async def points(query: Annotated[PointQuery, Query()]) -> Response:
        blocks = packed_points(access.catalogue(query.catalog), query.selection())
        given = 0

        async def step() -> bytes | None:
            """Each block queues anew, so that a long selection shares the connections with everyone."""
            nonlocal given
            if given > _URGENT_BYTES:
                await to_thread.run_sync(access.give_way)
            block = await access.queries.run(lambda: next(blocks, None))
            given += len(block or b"")
            return block

        packed = {"Content-Encoding": "identity"}  # compressing would cost much and save little
        return Streamed(
            nullcontext(step), "application/octet-stream", packed, access.settings.stalled_client_s
        )

    @router.get("/bins")
    async def bins(query: Annotated[BinQuery, Query()]) -> list[Any]:
        region, n_bins = query.region(), math.ceil((query.end - query.start).total_seconds() / query.bin_s)
        if not 0 < n_bins <= MAX_BINS:
            raise InputError(f"bin_s: it must cut the time from start to end into 1 to {MAX_BINS} bins")
        return await access.read(
            query.catalog, lambda one: binned(one, region, query.start, n_bins, query.bin_s)
        )

    @router.get("/region")
    async def region(query: Annotated[InCatalogue, Query()]) -> Region | None:
        return await access.read(query.catalog, home_region)

    @router.get("/hearing")
    async def hearing(query: Annotated[HearingQuery, Query()]) -> list[Any]:
        return await access.read(query.catalog, lambda one: _hearing(one, query.end))

    @router.get("/towns")
    async def towns(query: Annotated[TownQuery, Query()]) -> list[Town]:
        return await access.queries.run(lambda: towns_in(Region(**query.model_dump())))

    @router.get("/coasts")
    async def coasts(query: Annotated[CoastQuery, Query()]) -> Response:
        query.require_order(("south", "north"), ("west", "east"))
        if query.resolution == "i" and max(query.east - query.west, query.north - query.south) > MAX_FINE_DEG:
            raise InputError(f"resolution: the finest is for at most {MAX_FINE_DEG} degrees")
        text = await access.queries.run(lambda: coasts_of(**query.model_dump()))
        return Response(text, headers={"Cache-Control": "max-age=86400"}, media_type="application/json")

    @router.get("/plate")
    async def plate_contours(_: Annotated[Parameters, Query()]) -> Response:
        return Response(await access.queries.run(contours), media_type="application/json")

    return router
