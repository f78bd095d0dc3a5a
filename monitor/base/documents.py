"""JSON, GeoJSON and QuakeML files read as rows, so that one piece of code serves them and tables alike."""

import json
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any
from xml.etree import ElementTree

from monitor.base.errors import InputError
from monitor.base.headers import Columns
from monitor.base.quakeml import NAMESPACE
from monitor.base.tables import Row, Table
from monitor.base.text import UNDECODED, decode_text, excerpt, printable, text_stream
from monitor.base.times import parse_time

_BLANKS = re.compile(r"\s*")
_ORIGIN_PATHS = {
    "time": "time/value",
    "latitude": "latitude/value",
    "longitude": "longitude/value",
    "depth_km": "depth/value",
    "depth_error_km": "depth/uncertainty",
    "n_stations": "quality/usedStationCount",
}
_ERROR_PATHS = {
    "radius90_km": "originUncertainty/horizontalUncertainty",
    "semi_major_km": "originUncertainty/maxHorizontalUncertainty",
    "semi_minor_km": "originUncertainty/minHorizontalUncertainty",
    "azimuth_deg": "originUncertainty/azimuthMaxHorizontalUncertainty",
}


class DocumentRow:
    """An object of JSON or an event of QuakeML, read with the same methods as a table's `Row`."""

    def __init__(self, values: Mapping[str, Any], place: str, unused: Collection[str] = ()) -> None:
        self.unused_columns = list(unused)
        self._values = values
        self._place = place

    def error(self, message: str) -> InputError:
        return InputError(f"{self._place}: {message}")

    def raw(self, column: str) -> str:
        value = self._values.get(column)
        return "" if value is None else " ".join(map(str, value)) if isinstance(value, list) else str(value)

    def has(self, column: str) -> bool:
        return self.raw(column).strip().lower() not in ("", "nan", "n/a")

    def text(self, column: str, default: str | None = None) -> str:
        text = printable(self.raw(column)).strip() or default
        if text is None:
            raise self.error(f"{column} is missing; add it")
        if UNDECODED in text:
            raise self.error(f"{column} {excerpt(text)} is in a legacy encoding; save the file as UTF-8")
        return text

    def number(self, column: str, low: float = -math.inf, high: float = math.inf) -> float:
        text = self.text(column)
        try:
            value = float(text)
        except ValueError:
            raise self.error(f"{column} {excerpt(text)} is not a number; write it like -12.5") from None
        if not (low <= value <= high and math.isfinite(value)):
            raise self.error(f"{column} {excerpt(text)} is not between {low:g} and {high:g}; correct it")
        return value

    def optional_number(self, column: str, low: float = -math.inf, high: float = math.inf) -> float | None:
        return self.number(column, low, high) if self.has(column) else None

    def time(self, column: str) -> datetime:
        return parse_time(self.text(column), f"{self._place}: {column}")


def _json_items(text: str) -> Iterator[Any]:
    """The items of a top-level array or of `features`, decoded one at a time to spare memory."""
    decode = json.JSONDecoder().raw_decode
    at = 0

    def take(*marks: str) -> str:
        nonlocal at
        at = _BLANKS.match(text, at).end()  # type: ignore[union-attr]
        mark = text[at : at + 1]
        if mark in marks:
            at += 1
            return mark
        return ""

    def expect(*marks: str) -> str:
        if mark := take(*marks):
            return mark
        raise json.JSONDecodeError(f"Expecting {' or '.join(marks)}", text, at)

    def value() -> Any:
        nonlocal at
        take()
        found, at = decode(text, at)
        return found

    def items() -> Iterator[Any]:
        expect("[")
        if not take("]"):
            yield value()
            while expect(",", "]") == ",":
                yield value()

    if take("{"):
        others, listed = {}, False
        while not take("}"):
            key = str(value())
            expect(":")
            if key == "features":
                listed = True
                yield from items()
            else:
                others[key] = value()
            take(",")
        if not listed:
            yield others
    else:
        yield from items()
    take()
    if at < len(text):
        raise json.JSONDecodeError("Extra data", text, at)


def _json_objects(text: str, source: object) -> Iterator[tuple[str, dict[str, Any]]]:
    try:
        for number, item in enumerate(_json_items(text), 1):
            if not isinstance(item, dict):
                raise InputError(f"{source}, item {number} is not an object; give GeoJSON points or rows")
            if "geometry" in item:
                match item["geometry"], item.get("properties") or {}:
                    case {"coordinates": [longitude, latitude, *_]}, dict(properties):
                        item = properties | {"latitude": latitude, "longitude": longitude}
                    case _:
                        raise InputError(f"{source}, item {number} is not a point; remove it")
            yield f"item {number}", item
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not whole JSON ({error}); mend it or fetch it again") from None


def _find(element: ElementTree.Element | None, path: str) -> str:
    return "" if element is None else element.findtext("{*}" + path.replace("/", "/{*}"), "").strip()


def _preferred(event: ElementTree.Element, kind: str) -> ElementTree.Element | None:
    wanted, choices = _find(event, f"preferred{kind.title()}ID"), event.findall(f"{{*}}{kind}")
    return next((one for one in choices if one.get("publicID") == wanted), choices[0] if choices else None)


def _kilometres(metres: str) -> float | str:
    try:
        return round(float(metres) / 1000, 9)
    except ValueError:
        return metres


def _event_values(event: ElementTree.Element) -> dict[str, Any]:
    origin = _preferred(event, "origin")
    at_90 = _find(origin, "originUncertainty/confidenceLevel") in ("90", "90.0")
    texts = {
        name: _find(origin, path)
        for name, path in (_ORIGIN_PATHS | _ERROR_PATHS if at_90 else _ORIGIN_PATHS).items()
    }
    return {
        **{name: _kilometres(text) if name.endswith("_km") else text for name, text in texts.items()},
        **{extra.tag.rpartition("}")[2]: extra.text for extra in event.iterfind(f"{{{NAMESPACE}}}*")},
        "magnitude": _find(_preferred(event, "magnitude"), "mag/value"),
        "event_type": _find(event, "type"),
    }


def _quakeml_objects(text: str, source: object) -> Iterator[tuple[str, dict[str, Any]]]:
    """Events with no epicentre are left out: QuakeML allows them, and nothing can be done with them."""
    if "quakeml" not in text[:5000].lower():
        raise InputError(f"{source} is markup but not QuakeML; check that it is the file you meant")
    parser: Any = ElementTree.XMLPullParser(("end",))
    try:
        # Fed as text, the parser ignores the declared encoding, which an editor may have made untrue.
        for start in range(text.index("<"), len(text), 1 << 16):
            parser.feed(text[start : start + (1 << 16)])
            for _, element in parser.read_events():
                if element.tag.rpartition("}")[2] == "event":
                    if (values := _event_values(element))["latitude"]:
                        yield f"event {excerpt(element.get('publicID', '')[-60:])}", values
                    element.clear()
        parser.close()
    except ElementTree.ParseError as error:
        raise InputError(f"{source} is not whole XML ({error}); mend it or fetch it again") from None


def _records(
    objects: Iterable[tuple[str, dict[str, Any]]], source: object, columns: Columns
) -> Iterator[DocumentRow]:
    spellings = [(name, column) for column, aliases in columns.items() for name in (column, *aliases)][::-1]
    known = {name for name, _ in spellings} | {"event_type"}
    for place, item in objects:
        values = {key.lower(): value for key, value in item.items()}
        yield DocumentRow(
            {column: values[name] for name, column in spellings if name in values},
            f"{source}, {place}",
            sorted(values.keys() - known),
        )


def parse_rows(
    data: bytes, source: object, columns: Columns, **table_options: Any
) -> Iterable[Row | DocumentRow]:
    """The rows of a table, of JSON, of GeoJSON or of QuakeML, whichever the content turns out to be."""
    head = text_stream(data, source).read(10_000).lstrip()
    fenced = head.startswith("```")
    head = head.partition("\n")[2].lstrip() if fenced else head
    if not re.match(r"<|(//.*\s+)?(\{|\[\s*[{\]])", head):
        return Table(data, source, columns, **table_options)
    text = decode_text(data, source, strict=False)
    text = text.strip().partition("\n")[2].rstrip("`") if fenced else text
    return _records((_quakeml_objects if head[0] == "<" else _json_objects)(text, source), source, columns)
