"""Rows as a table, CSV, JSON, GeoJSON or QuakeML, in pieces, so that any number of them fit in memory."""

import json
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from datetime import date, datetime
from functools import lru_cache
from itertools import chain, compress, islice
from numbers import Real
from pathlib import PurePath
from typing import Any

from monitor.base.errors import InputError
from monitor.base.quakeml import quakeml_events
from monitor.base.text import printable
from monitor.base.times import iso

Rows = Iterable[Mapping[str, Any]]

MEDIA_TYPES = {
    "table": "text/plain; charset=utf-8",
    "csv": "text/csv; charset=utf-8",
    "json": "application/json",
    "geojson": "application/geo+json",
    "quakeml": "application/xml",
}
_BATCH_ROWS = 500
_NEVER_NAN = (str, bool, int, list, datetime)
_FORMULA = re.compile(r"\s*'*[-=+@]")
# The decimals that a reader wants to see, by the end of the column's name. The first match counts.
_DECIMALS = (("latitude", 4), ("longitude", 4), ("_s_km", 3), ("_km", 2), ("_deg", 1), ("hours", 2))


def _batches(items: Iterable[Any]) -> Iterator[list[Any]]:
    remaining = iter(items)
    while batch := list(islice(remaining, _BATCH_ROWS)):
        yield batch


def _plain(value: Any) -> Any:
    """The value in the types that JSON has. What is not a finite number becomes None."""
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, datetime):
        return iso(value)
    if isinstance(value, date | PurePath):
        return str(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return [_plain(item) for item in value] if isinstance(value, Iterable) else _plain(float(value))


def _text(value: Any) -> str:
    """Any value as one cell."""
    if type(value) is str:
        return value
    if type(value) is bool:
        return "true" if value else "false"
    if type(value) is list and set(map(type, value)) <= {str}:
        return " ".join(value)
    value = _plain(value)
    if isinstance(value, list) and not any(isinstance(item, dict) for item in value):
        return " ".join(map(_text, value))
    if isinstance(value, bool | list | dict):
        return json.dumps(value, ensure_ascii=False)
    return "" if value is None else str(value)


def _csv_cell(value: Any) -> str:
    text = printable(_text(value))
    # The apostrophe keeps a spreadsheet from running the text as a formula.
    if _FORMULA.match(text) and not isinstance(_plain(value), int | float):
        text = "'" + text
    # Other locales' spreadsheets split at semicolons, which could bare a formula further on.
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text or ";" in text else text


def _csv_line(values: Iterable[Any]) -> str:
    # `v - v == 0` lets finite floats, the bulk of an export, past the slow path.
    cells = [
        repr(v) if (type(v) is float and v - v == 0) or type(v) is int else "" if v is None else _csv_cell(v)
        for v in values
    ]
    return ",".join(cells) + "\n"


def _csv(rows: Rows, columns: Sequence[str]) -> Iterator[str]:
    lines = (_csv_line(map(row.get, columns)) for row in rows)
    return map("".join, _batches(chain([_csv_line(columns)], lines)))


def _json_array(items: Iterable[Any], opening: str = "[", closing: str = "]") -> Iterator[str]:
    encode = json.JSONEncoder(allow_nan=False, default=_plain, check_circular=False).encode
    lead = opening + "\n"
    for batch in _batches(items):
        try:
            lines = list(map(encode, batch))
        except ValueError:
            lines = list(map(encode, _plain(batch)))
        yield lead + ",\n".join(lines)
        lead, opening = ",\n", "\n"
    yield opening + closing + "\n"


def _feature(row: Mapping[str, Any], properties: Sequence[str]) -> dict[str, Any]:
    point = [_plain(row.get("longitude")), _plain(row.get("latitude"))]
    return {
        "type": "Feature",
        "geometry": None if None in point else {"type": "Point", "coordinates": point},
        "properties": {column: row.get(column) for column in properties},
    }


def _table_cell(value: Any, decimals: int | None) -> str:
    value = _plain(value)
    if not isinstance(value, float):
        return printable(_text(value))
    if decimals is not None:
        return f"{value:z.{decimals}f}"
    return f"{value:z.0f}" if 1e3 <= abs(value) < 1e6 else f"{value:z.4g}"


def _width(text: str) -> int:
    wide = 0 if text.isascii() else sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return len(text) + wide


def _table(rows: Rows, columns: Sequence[str]) -> Iterator[str]:
    """Columns are as wide as the first rows need, and widen if later ones need more."""
    decimals = [next((n for ending, n in _DECIMALS if column.endswith(ending)), None) for column in columns]
    batches = _batches(rows)
    first = next(batches, [])
    numeric = [
        any(isinstance(v := row.get(c), Real) and type(v) is not bool for row in first) for c in columns
    ]
    widths = [0] * len(columns)
    lines = [list(map(printable, columns))]
    for batch in chain([first], batches):
        lines += [list(map(_table_cell, map(row.get, columns), decimals)) for row in batch]
        widths = [max(old, *(_width(line[i]) for line in lines)) for i, old in enumerate(widths)]
        yield "".join(
            "  ".join(
                (cell.rjust if right else cell.ljust)(width + len(cell) - _width(cell))
                for cell, width, right in zip(line, widths, numeric, strict=True)
            ).rstrip()
            + "\n"
            for line in lines
        )
        lines = []


def _known(row: Mapping[str, Any]) -> dict[str, Any]:
    """The row without what is None or not finite."""
    return {
        column: value
        for column, value in row.items()
        if value is not None
        and (
            value - value == 0
            if type(value) is float
            else type(value) in _NEVER_NAN or _plain(value) is not None
        )
    }


def format_rows(
    rows: Rows,
    columns: Sequence[str],
    format: str,
    *,
    catalogue: str = "tremor",
    event_type: str = "other event",
) -> Iterator[str]:
    """The rows as pieces of text, a few hundred rows each. No piece comes before the first row is read.

    Only the table rounds numbers. `catalogue` and `event_type` go into QuakeML.
    """
    if format not in MEDIA_TYPES:
        raise InputError(f"format: {format!r} is not one of {', '.join(MEDIA_TYPES)}")
    if format == "table":
        return _table(rows, columns)
    if format == "csv":
        return _csv(rows, columns)
    if format == "json":
        return _json_array({column: row.get(column) for column in columns} for row in rows)
    if format == "geojson":
        properties = [column for column in columns if column not in ("latitude", "longitude")]
        features = (_feature(row, properties) for row in rows)
        return _json_array(features, '{"type": "FeatureCollection", "features": [', "]}")
    events = quakeml_events(map(_known, rows), columns, catalogue, event_type, _text)
    return map("".join, _batches(events))


def format_cells(
    rows: Iterable[Sequence[str]], columns: Sequence[str], format: str, verbatim: Set[str], catalogue: str
) -> Iterator[str]:
    """The same CSV or QuakeML, from values that are text already. `verbatim` columns need no escaping."""
    if format == "quakeml":
        known = (dict(compress(zip(columns, row, strict=True), row)) for row in rows)
        events = quakeml_events(known, columns, catalogue, "other event", str, verbatim)
        yield from map("".join, _batches(events))
        return
    header, escaped = _csv_line(columns), lru_cache(_BATCH_ROWS)(_csv_cell)  # names repeat
    for batch in _batches(rows):
        by_column = zip(columns, zip(*batch, strict=True), strict=True)
        safe = [cells if column in verbatim else map(escaped, cells) for column, cells in by_column]
        yield header + "\n".join(map(",".join, zip(*safe, strict=True))) + "\n"
        header = ""
    yield header
