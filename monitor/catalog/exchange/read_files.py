"""Tremor catalogues in files: other people's, and our own exports."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from monitor.base.documents import DocumentRow, parse_rows
from monitor.base.errors import InputError
from monitor.base.headers import NoHeaderError
from monitor.base.tables import Row, Table
from monitor.base.text import MEGABYTE, excerpt, printable, read_bytes, text_stream
from monitor.base.times import AmbiguousDateError
from monitor.catalog.analysis.rows import STATUSES
from monitor.catalog.exchange.row_times import MAX_OFFSET_H, TIME_COLUMNS, row_time

log = logging.getLogger(__name__)

MAX_BYTES = 1000 * MEGABYTE
_REQUIRED = ("latitude", "longitude")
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
    **TIME_COLUMNS,
    "latitude": ("lat",),
    "longitude": ("lon", "long", "lng"),
    "depth_km": ("depth", "dep"),
    "n_stations": ("num_stas", "nsta"),
    "magnitude": ("mag", "mw", "me"),
    "energy_j": ("energy",),
    "duration_s": ("duration", "dur"),
}
# Spreadsheets translate true and false when they save.
_TRUE = frozenset(("true", "1", "yes", "wahr", "vrai", "verdadero", "vero"))
_FALSE = frozenset(("false", "0", "no", "falsch", "faux", "falso"))
_WITHOUT_SECONDS = re.compile(r"[ T]\d\d?:\d\d( ?[AP]M)?$", re.IGNORECASE)
_HOUR_S = 3600.0
_ON_THE_HOUR = 5  # so many different whole hours, and no other times, are no chance on a grid of 150 s
_JAPAN = (24, 46, 128, 146)
# Catalogues with no header: how a row begins, once its separators are blanks, and the columns.
_FORMS = {
    "the World Tremor Database's": (
        r"(?:\d{8}|\d+[-/.]\d+[-/.]\d+) \d+:\d\d\S*(?: [AP]M)?(?: \S+){6}(?: \d{4}.*| \S+[:/]\S+.*)?",
        "date,time,latitude,longitude,depth,magnitude,duration,residual,exact time",
    ),
    "NIED's hourly": (
        r"\d{4}(?: \d\d?){3} -?\d+\.\d+ -?\d+\.\d+ \S+ \d+",
        "year,month,day,hour,latitude,longitude,energy,count",
    ),
}
_COLUMNS_ADVICE = "name the columns in order, as in --columns date,time,lat,lon,depth"


@dataclass(frozen=True)
class FileConventions:
    """What a catalogue's file may not say of itself."""

    day_first: bool | None = None  # how to read 04/05/2020, where no other date in the file shows it
    utc_offset_h: float | None = None  # how far ahead of UTC the times are, where they state no zone
    window_s: float | None = None  # how long a row stands for
    columns: Sequence[str] = ()  # their names in order, in place of a header

    def __post_init__(self) -> None:
        if self.utc_offset_h is not None and not abs(self.utc_offset_h) <= MAX_OFFSET_H:
            raise InputError(
                f"--utc-offset {self.utc_offset_h:g} is not from -14 to 14 hours; for Japan give 9"
            )
        if self.window_s is not None and not 0.01 <= self.window_s <= 86_400:
            raise InputError(
                f"--window {self.window_s:g} is not from 0.01 to 86400 s; for hourly rows give 3600"
            )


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


def _epicentre(row: Row | DocumentRow, optional: list[str], utc_offset_h: float) -> dict[str, Any]:
    start, longitude = row_time(row, utc_offset_h), row.number("longitude", -360, 360)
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
        if not _WITHOUT_SECONDS.search(f"{row.raw('date')} {row.raw('time')}".strip()):
            return False
        minutes.add(row_time(row, 0).minute % 5)
    return 2 in minutes and minutes <= {0, 2}


def _is_hourly(table: Table) -> bool:
    if "hour" in table.columns and not {"minute", "time"} & set(table.columns):
        return True
    hours = set()
    for row in table:
        if (time_s := row_time(row, 0).timestamp()) % _HOUR_S:
            return False
        hours.add(time_s)
    return len(hours) >= _ON_THE_HOUR


def _headerless_form(data: bytes, path: Path) -> tuple[str, list[str]] | None:
    rows = []
    for line in islice(text_stream(data, path), 100):
        line = line[:400].replace(",", ".") if ";" in line or "\t" in line else line[:400]
        if (words := re.findall(r'[^\s,;|"]+', line)) and words[0][0].isdigit():
            rows.append(" ".join(words))
    for name, (pattern, columns) in _FORMS.items():
        if 2 * sum(bool(re.fullmatch(pattern, row)) for row in rows) > len(rows):
            return name, columns.split(",")
    return None


def _open(path: Path, given: FileConventions) -> tuple[Iterable[Row | DocumentRow], bool]:
    """The rows, and whether their columns were told from their look."""
    data = read_bytes(path, MAX_BYTES)
    options = {
        "required": _REQUIRED,
        "day_first": given.day_first,
        "local_times": given.utc_offset_h is not None,
    }
    try:
        return parse_rows(data, path, _COLUMNS, names=given.columns, **options), False
    except NoHeaderError as error:
        if not (form := _headerless_form(data, path)):
            raise InputError(f"{str(error).rpartition('; ')[0]}; {_COLUMNS_ADVICE}") from None
    except InputError as error:
        raise InputError(
            str(error).replace("its name to UTC,", "its name to UTC (or give --utc-offset),")
        ) from None
    log.warning("%s has no header, and is read as %s list: %s", path, form[0], ", ".join(form[1]))
    return parse_rows(data, path, _COLUMNS, names=form[1], **options), True


def _check_times(table: Table) -> None:
    if not {"time", "date", "year"} & set(table.columns):
        raise InputError(f"{table.source} has no column time, date or year; rename one, or {_COLUMNS_ADVICE}")
    texts = (text for row in table for text in (row.raw("time"), row.raw("date")))
    timed = "hour" in table.columns or {"time", "date"} <= set(table.columns)
    if any(table) and not timed and not any(re.search(r":|T\d|^\d{5}[.,]\d|^\d{9}", text) for text in texts):
        raise next(iter(table)).error("the dates have no time of day; add a column time, or one for the hour")


def _rows(path: Path, given: FileConventions) -> Iterator[dict[str, Any]]:
    rows, guessed = _open(path, given)
    present, restore, window_s, unused = tuple(_COLUMNS), False, given.window_s, {}
    if isinstance(rows, Table):
        _check_times(rows)
        present, restore, unused = rows.columns, _lost_half_minutes(rows), dict.fromkeys(rows.unused_columns)
        if not window_s and "window_length_s" not in present and _is_hourly(rows):
            log.warning("%s: each row is taken to stand for an hour; if it does not, give --window", path)
            window_s = _HOUR_S
    if restore:
        log.warning("%s: the times have lost their seconds; they were put back on the 150 s grid", path)
    optional = [column for column in present if column not in (*_REQUIRED, *TIME_COLUMNS)]
    in_japan = False
    for row in rows:
        epicentre = _epicentre(row, optional, given.utc_offset_h or 0.0)
        if restore and epicentre["window_start"].minute % 5:
            epicentre["window_start"] += timedelta(seconds=30)
        if isinstance(row, DocumentRow) and len(unused) < 100:
            unused |= dict.fromkeys(row.unused_columns)
        in_japan |= (
            _JAPAN[0] < epicentre["latitude"] < _JAPAN[1] and _JAPAN[2] < epicentre["longitude"] < _JAPAN[3]
        )
        yield epicentre | {"window_length_s": window_s} if window_s else epicentre
    if unused:
        log.warning("%s: columns that were not used: %s", path, printable(", ".join(unused))[:1000])
    if guessed and in_japan and given.utc_offset_h is None:
        log.warning(
            "%s: times were taken as UTC; if they are JST, import with --replace --utc-offset 9", path
        )


def read_epicentres(path: Path | str, **conventions: Any) -> Iterator[dict[str, Any]]:
    """The rows of a table, JSON, GeoJSON or QuakeML, under our own column names. Keywords are `FileConventions`."""
    empty = True
    try:
        for row in _rows(Path(path), FileConventions(**conventions)):
            empty = False
            yield row
    except AmbiguousDateError as error:
        raise InputError(f"{error}, or give --day-first or --month-first") from None
    if empty:
        raise InputError(f"{path} holds no epicentres; check that it is the file you meant")
