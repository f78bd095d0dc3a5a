"""Tremor catalogues in files: the PNSN's CSV and GeoJSON, and our own exports."""

import logging
import re
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any

from monitor.base.documents import DocumentRow, parse_rows
from monitor.base.errors import InputError
from monitor.base.tables import Row, Table
from monitor.base.text import MEGABYTE, excerpt, read_bytes
from monitor.base.times import AmbiguousDateError
from monitor.catalog.analysis.rows import STATUSES

log = logging.getLogger(__name__)

MAX_BYTES = 1000 * MEGABYTE
_REQUIRED = ("time", "latitude", "longitude")
_BOUNDS = {
    "depth_km": (-10, 800),
    "error_km": (0, 1e5),
    "radius90_km": (0, 1e5),
    "n_stations": (0, 10_000),
    "magnitude": (-10, 10),
    "energy_j": (0, 1e20),
    "duration_s": (0, 86_400),
    "depth_error_km": (0, 1e5),
    "semi_major_km": (0, 1e5),
    "semi_minor_km": (0, 1e5),
    "azimuth_deg": (-360, 360),
    "coherence": (-1, 1),
    "envelope_latitude": (-90, 90),
    "envelope_longitude": (-360, 360),
    "envelope_depth_km": (-10, 800),
    "s_minus_p_depth_km": (-10, 800),
    "height_above_plate_km": (-800, 800),
    "window_length_s": (0.01, 86_400),
    "window_latitude": (-90, 90),
    "window_longitude": (-360, 360),
    "window_depth_km": (-10, 800),
    "window_radius90_km": (0, 1e5),
}
_FLAGS = ("at_grid_edge", "outside_network", "depth_fixed", "refined")
_TEXTS = ("status", "reason", "constrained_by", "subnetwork", "stations")
_COLUMNS = {
    **dict.fromkeys((*_BOUNDS, *_FLAGS, *_TEXTS), ()),
    "time": ("window_start", "starttime", "origin_time", "datetime", "timestamp", "date"),
    "latitude": ("lat",),
    "longitude": ("lon", "long", "lng"),
    "depth_km": ("depth",),
    "n_stations": ("num_stas",),
    "magnitude": ("mag",),
    "energy_j": ("energy",),
    "duration_s": ("duration",),
}
# Spreadsheets translate true and false when they save.
_TRUE = frozenset(("true", "1", "yes", "wahr", "vrai", "verdadero", "vero"))
_FALSE = frozenset(("false", "0", "no", "falsch", "faux", "falso"))
_WITHOUT_SECONDS = re.compile(r"[ T]\d\d?:\d\d( ?[AP]M)?$", re.IGNORECASE)


def _flag(row: Row | DocumentRow, column: str) -> bool:
    word = row.raw(column).lower()
    if word not in _TRUE and word not in _FALSE:
        raise row.error(f"{column} {excerpt(word)} is neither true nor false; correct it")
    return word in _TRUE


def _field(row: Row | DocumentRow, column: str) -> Any:
    if column in _BOUNDS:
        value = row.number(column, *_BOUNDS[column])
        return round(value) if column == "n_stations" else value
    if column in _FLAGS:
        return _flag(row, column)
    text = row.text(column, "")
    if column == "status" and (text := text.lower()) not in STATUSES:
        raise row.error(f"status {excerpt(text)} is not one of {', '.join(STATUSES)}; correct it")
    return text.split() if column == "stations" else text


def _epicentre(row: Row | DocumentRow, optional: list[str]) -> dict[str, Any]:
    start, longitude = row.time("time"), row.number("longitude", -360, 360)
    if not 1900 <= start.year < 2200:
        raise row.error(f"the time {excerpt(row.raw('time'))} is in the year {start.year}; correct it")
    return {
        "window_start": start,
        "latitude": row.number("latitude", -90, 90),
        "longitude": longitude if abs(longitude) <= 180 else (longitude + 180) % 360 - 180,
        **{column: _field(row, column) for column in optional if row.has(column)},
    }


def _lost_half_minutes(table: Table) -> bool:
    """Whether a spreadsheet has cut the seconds off times on the 150 s grid, making 17:57:30 into 17:57."""
    minutes = set()
    for row in table:
        if not _WITHOUT_SECONDS.search(row.raw("time")):
            return False
        minutes.add(row.time("time").minute % 5)
    return 2 in minutes and minutes <= {0, 2}


def _rows(path: Path, day_first: bool | None) -> Iterator[dict[str, Any]]:
    rows = parse_rows(read_bytes(path, MAX_BYTES), path, _COLUMNS, required=_REQUIRED, day_first=day_first)
    present, restore = tuple(_COLUMNS), False
    if isinstance(rows, Table):
        present, restore = rows.columns, _lost_half_minutes(rows)
        texts = (row.raw("time") for row in rows)
        if any(rows) and not any(re.search(r":|T\d|^\d{5}[.,]\d|^\d{9}", text) for text in texts):
            raise next(iter(rows)).error("the dates have no time of day; save date and time in one column")
    if restore:
        log.warning("%s: the times have lost their seconds; they were put back on the 150 s grid", path)
    optional = [column for column in present if column not in _REQUIRED]
    for row in rows:
        epicentre = _epicentre(row, optional)
        if restore and epicentre["window_start"].minute % 5:
            epicentre["window_start"] += timedelta(seconds=30)
        yield epicentre


def read_epicentres(path: Path | str, *, day_first: bool | None = None) -> Iterator[dict[str, Any]]:
    """The rows of a CSV, JSON, GeoJSON or QuakeML catalogue, under our own column names.

    `day_first` says how to read a date such as 04/05/2020, where no other date in the file shows it.
    """
    empty = True
    try:
        for row in _rows(Path(path), day_first):
            empty = False
            yield row
    except AmbiguousDateError as error:
        raise InputError(f"{error}, or give --day-first or --month-first") from None
    if empty:
        raise InputError(f"{path} holds no epicentres; check that it is the file you meant")
