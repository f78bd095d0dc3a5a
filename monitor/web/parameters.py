"""The kinds of query parameter that the APIs share, with their limits."""

from collections import Counter
from datetime import datetime, timedelta
from typing import Annotated, Any

from fastapi import Request
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from monitor.base.errors import InputError
from monitor.base.text import excerpt
from monitor.base.times import parse_time
from monitor.earth.region import Region

MAX_VALUE_LENGTH = 200
MAX_ID = 2**53
FIRST_YEAR, LAST_YEAR = 1800, 2999
_HAIR_DEG = 1e-9


def read_time(text: str, name: str) -> datetime:
    time = parse_time(text, name)
    if not FIRST_YEAR <= time.year <= LAST_YEAR:
        raise InputError(f"{name}: {excerpt(text)} is not in the years {FIRST_YEAR} to {LAST_YEAR}")
    return time


def _time(text: Any, info: ValidationInfo) -> datetime:
    return read_time(str(text), info.field_name or "time")


Time = Annotated[datetime, BeforeValidator(_time)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-360, le=360)]
Depth = Annotated[float, Field(ge=-1000, le=10000)]
Magnitude = Annotated[float, Field(ge=-100, le=100)]
Distance = Annotated[float, Field(ge=0, le=50000)]


class Parameters(BaseModel):
    """A route's query. Each field's docstring is its description in the OpenAPI document."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    def require_order(self, *pairs: tuple[str, str]) -> None:
        """Refuse a pair of parameters whose first is past its second."""
        for lower, upper in pairs:
            low, high = getattr(self, lower), getattr(self, upper)
            if low is not None and high is not None and low > high:
                raise InputError(f"{lower}: it is past {upper}; swap the two")


class InCatalogue(Parameters):
    catalog: str | None = None
    """A named catalogue, instead of the one in the server's settings."""


async def check_query(request: Request) -> None:
    """Refuse what no route takes: a parameter given twice, overlong, or with a control character."""
    items = request.query_params.multi_items()
    times_given = Counter(name for name, _ in items)
    for name, value in items:
        if times_given[name] > 1:
            raise InputError(f"{excerpt(name)} is given more than once; give it once")
        if len(value) > MAX_VALUE_LENGTH or any(letter < " " for letter in value):
            raise InputError(f"{excerpt(name)} takes at most {MAX_VALUE_LENGTH} printable characters")


def box(south: float | None, north: float | None, west: float | None, east: float | None) -> Region | None:
    """The box with the given sides, borders included; a side that is not given does not limit it."""
    if south is None and north is None and west is None and east is None:
        return None
    south, north = -90 if south is None else south, 90 if north is None else north
    if south == north:
        south, north = max(south - _HAIR_DEG, -90), min(north + _HAIR_DEG, 90)
    west, east = -180 if west is None else west, 180 if east is None else east
    if east - west >= 360:
        west, east = -180, 180
    elif (east - west) % 360 == 0:
        west = east = (west + 180) % 360 - 180
        west, east = west - _HAIR_DEG, east + _HAIR_DEG
    return Region(south, north, west, east)


def just_after(time: datetime | None) -> datetime | None:
    """The end that the catalogue takes, for an API whose end time is itself included."""
    return time and time + timedelta(microseconds=1)
