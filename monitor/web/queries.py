"""The parameters of our own API. A field's docstring is what the reference shows for it."""

from typing import Annotated, Literal

from pydantic import Field

from monitor.catalog.analysis.rows import STATUSES
from monitor.catalog.query.selection import Order, Selection
from monitor.earth.region import Region
from monitor.web.parameters import (
    MAX_ID,
    Depth,
    Distance,
    InCatalogue,
    Latitude,
    Longitude,
    Magnitude,
    Time,
    box,
)

MAX_PAGE = 5000

PageSize = Annotated[int, Field(ge=1, le=MAX_PAGE)]


class Period(InCatalogue):
    start: Time | None = None
    """From this time, in UTC unless it has an offset."""
    end: Time | None = None
    """Up to this time, which is itself left out."""

    def model_post_init(self, _context: object) -> None:
        self.require_order(("start", "end"))


class PeriodAndBox(Period):
    south: Latitude | None = None
    """The box's southern edge. Edges are included, and each may be left out."""
    north: Latitude | None = None
    """Its northern edge."""
    west: Longitude | None = None
    """Its western edge: above `east` for a box across 180°."""
    east: Longitude | None = None
    """Its eastern edge."""

    def region(self) -> Region | None:
        self.require_order(("south", "north"))
        return box(self.south, self.north, self.west, self.east)


class Filters(PeriodAndBox):
    min_depth_km: Depth | None = None
    """At least this deep. A filter leaves out the rows that lack its value."""
    max_depth_km: Depth | None = None
    """At most this deep."""
    min_magnitude: Magnitude | None = None
    """At least this energy magnitude."""
    max_magnitude: Magnitude | None = None
    """At most this energy magnitude."""
    max_error_km: Distance | None = None
    """At most this bootstrap error."""
    max_radius90_km: Distance | None = None
    """At most this 90% radius."""
    min_stations: Annotated[int, Field(ge=0, le=100000)] | None = None
    """Located with at least this many stations."""
    inside_only: bool = False
    """Leave out solutions at the grid's edge or outside the network."""
    status: str = "tremor,preliminary"
    """Any of `tremor`, `preliminary`, `isolated` and `rejected`, joined by commas; or `all`."""

    def selection(self) -> Selection:
        self.require_order(("min_depth_km", "max_depth_km"), ("min_magnitude", "max_magnitude"))
        return Selection(
            start=self.start,
            end=self.end,
            region=self.region(),
            min_depth_km=self.min_depth_km,
            max_depth_km=self.max_depth_km,
            min_magnitude=self.min_magnitude,
            max_magnitude=self.max_magnitude,
            max_error_km=self.max_error_km,
            max_radius90_km=self.max_radius90_km,
            min_stations=self.min_stations,
            inside_only=self.inside_only,
            statuses=STATUSES if self.status == "all" else tuple(self.status.split(",")),
        )


class TremorPageQuery(Filters):
    order: Literal["time", "-time"] = "time"
    """Oldest first, or with the minus newest first."""
    after: Annotated[int, Field(ge=-MAX_ID, le=MAX_ID)] | None = None
    """Carry on after the row with this id, as `next` does."""
    limit: PageSize = 1000
    """Rows a page."""


class ExportQuery(Filters):
    format: Literal["csv", "json", "geojson", "quakeml"] = "csv"
    """The kind of file."""
    order: Order = "time"
    """A minus makes it descending."""


class WindowPageQuery(Period):
    limit: PageSize = 100
    """Rows a page. A window's rows stay on one page."""


class ArrayPageQuery(WindowPageQuery):
    array: str | None = None
    """Only this array."""


class StationQuery(InCatalogue):
    recent_hours: float = Field(24, gt=0, le=744)
    """The shares are of this many hours before the newest window."""


class FigureQuery(InCatalogue):
    latitude: Latitude | None = None
    """With `longitude`: of a window's sources, draw the one nearest to here."""
    longitude: Longitude | None = None
    """See `latitude`."""
