"""The routes of the PNSN's tremor API, for the scripts that were written against it."""

import json
from collections.abc import Iterable, Iterator
from datetime import UTC
from email.utils import format_datetime
from itertools import islice
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Path, Query, Response
from fastapi.responses import JSONResponse
from pydantic import model_validator

from monitor.base.output import MEDIA_TYPES, format_rows
from monitor.catalog.query.hours import daily_in
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.selection import Selection
from monitor.earth.region import Region
from monitor.web.access import Access, ExportFormat, Row, attachment, rows_of
from monitor.web.errors import PNSN_ROOT
from monitor.web.parameters import MAX_ID, InCatalogue, Latitude, Longitude, Time, box, just_after

# These routes have no field for a status, so they give only what is clustered.
_STATUSES = ("tremor",)
_CSV_NAMES = {
    "lat": "latitude",
    "lon": "longitude",
    "depth": "depth_km",
    "starttime": "window_start",
    "energy": "energy_j",
    "duration": "duration_s",
}
_COLUMNS = ("id", *_CSV_NAMES.values(), "n_stations", "magnitude")
_NOT_FOUND = "No tremor matches."


class PnsnBox(InCatalogue):
    lat_min: Latitude | None = None
    lat_max: Latitude | None = None
    lon_min: Longitude | None = None
    """Above `lon_max` for a box across 180°."""
    lon_max: Longitude | None = None

    @model_validator(mode="before")
    @classmethod
    def _blank_is_absent(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in given.items() if value != ""}

    def region(self) -> Region | None:
        self.require_order(("lat_min", "lat_max"))
        return box(self.lat_min, self.lat_max, self.lon_min, self.lon_max)


class PnsnEvents(PnsnBox):
    starttime: Time
    endtime: Time
    """Included. A date alone is its midnight."""
    format: Literal["json", "geojson", "csv"] = "json"


def _feature(row: Row) -> dict[str, Any]:
    return {
        "type": "Feature",
        "geometry": {"type": "Point", "coordinates": [row["longitude"], row["latitude"]]},
        "properties": {
            "id": row["id"],
            "time": format_datetime(row["window_start"].astimezone(UTC), usegmt=True),
            "depth": row["depth_km"],
            "energy": row["energy_j"],
            "duration": row["duration_s"],
            "num_stas": row["n_stations"],
            "magnitude": row["magnitude"],
        },
    }


def _geojson(rows: Iterable[Row]) -> Iterator[str]:
    """The count comes last, so that it is of exactly the features sent."""
    features, count = map(_feature, rows), 0
    lead = '{"type": "FeatureCollection", "features": ['
    while batch := list(islice(features, 500)):
        yield lead + json.dumps(batch)[1:-1]
        lead, count = ",\n", count + len(batch)
    yield f'], "count": {count}}}\n'


def _csv(rows: Iterable[Row]) -> Iterator[str]:
    renamed = (
        {name: row[column] for name, column in _CSV_NAMES.items()}
        | {"starttime": row["window_start"].astimezone(UTC).replace(tzinfo=None).isoformat(" ")}
        for row in rows
    )
    return format_rows(renamed, tuple(_CSV_NAMES), "csv")


def _one(catalogue: Catalogue, event_id: int) -> Row | None:
    if event_id:
        row = catalogue.epicentre(event_id)
        return row if row and row["status"] in _STATUSES else None
    newest = list(catalogue.epicentres(Selection(statuses=_STATUSES, order="-time", limit=1), _COLUMNS))
    return newest[0] if newest else None


def pnsn_routes(access: Access) -> APIRouter:
    router = APIRouter(prefix=PNSN_ROOT, tags=["PNSN-compatible"])

    @router.get("/events", summary="Tremor between two times")
    async def pnsn_events(query: Annotated[PnsnEvents, Query()]) -> Response:
        """GeoJSON with a `count`, or CSV. All that match, never a sample; 404 if none does."""
        query.require_order(("starttime", "endtime"))
        selection = Selection(
            start=query.starttime, end=just_after(query.endtime), region=query.region(), statuses=_STATUSES
        )
        if query.format == "csv":
            layout = ExportFormat(
                rows_of(_COLUMNS), _csv, MEDIA_TYPES["csv"], attachment("tremor_events.csv")
            )
        else:
            layout = ExportFormat(rows_of(_COLUMNS), _geojson, MEDIA_TYPES["json"])
        if (response := await access.epicentres(query.catalog, selection, layout)) is None:
            raise HTTPException(404, _NOT_FOUND)
        return response

    @router.get("/event/{id}", summary="One epicentre")
    async def pnsn_event(
        id: Annotated[int, Path(ge=0, le=MAX_ID, description="0 is the latest.")],
        query: Annotated[InCatalogue, Query()],
    ) -> Response:
        """A GeoJSON feature."""
        if (row := await access.read(query.catalog, lambda catalogue: _one(catalogue, id))) is None:
            raise HTTPException(404, _NOT_FOUND)
        return JSONResponse(_feature(row))

    @router.get("/day_counts", summary="Epicentres a day")
    async def pnsn_day_counts(query: Annotated[PnsnBox, Query()]) -> Response:
        """An object from each UTC day that had tremor to its number of epicentres."""
        region = query.region()
        days = await access.read(query.catalog, lambda catalogue: daily_in(catalogue, region))
        return JSONResponse({str(day["day"]): day["n_epicentres"] for day in days if day["n_epicentres"]})

    return router
