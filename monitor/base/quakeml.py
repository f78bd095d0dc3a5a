"""QuakeML 1.2, written an event at a time. ObsPy would hold the whole catalogue in memory."""

import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from functools import lru_cache
from html import escape
from typing import Any

from monitor.base.text import printable
from monitor.base.times import iso

NAMESPACE = "urn:tremor-monitor:1"
"""Holds the columns that QuakeML has no element for. ObsPy shows them as `event.extra`."""

_EVALUATION = {
    "tremor": "confirmed",
    "preliminary": "preliminary",
    "isolated": "preliminary",
    "rejected": "rejected",
}
_STANDARD = frozenset(
    (
        *("id", "window_start", "origin_time", "latitude", "longitude", "depth_km", "depth_error_km"),
        *("radius90_km", "semi_major_km", "semi_minor_km", "azimuth_deg", "n_stations", "magnitude"),
        "magnitude_type",
    )
)
_UNSAFE = re.compile(r"[^A-Za-z0-9_.-]")


def _identifier(name: str) -> str:
    """The name in the few characters that an identifier may have. A checksum keeps changed names apart."""
    safe = _UNSAFE.sub("_", name)
    return safe if safe == name else f"{safe[:64]}-{zlib.crc32(name.encode(errors='replace')):08x}"


@lru_cache(1000)  # names repeat
def _xml(text: str) -> str:
    return escape(printable(text), quote=False)


def _metres(km: float | str) -> float:
    return round(float(km) * 1e6) / 1e3


def _depth(row: Mapping[str, Any]) -> str:
    if "depth_km" not in row:
        return ""
    error = f"<uncertainty>{_metres(row['depth_error_km'])}</uncertainty>" if "depth_error_km" in row else ""
    fixed = "<depthType>operator assigned</depthType>" if row.get("depth_fixed") in (True, "true") else ""
    return f"<depth><value>{_metres(row['depth_km'])}</value>{error}</depth>{fixed}"


def _uncertainty(row: Mapping[str, Any]) -> str:
    parts, preferred = "", "horizontal uncertainty"
    if "radius90_km" in row:
        parts = f"<horizontalUncertainty>{_metres(row['radius90_km'])}</horizontalUncertainty>"
    if "semi_major_km" in row and "semi_minor_km" in row and "azimuth_deg" in row:
        preferred = "uncertainty ellipse"
        parts += (
            f"<minHorizontalUncertainty>{_metres(row['semi_minor_km'])}</minHorizontalUncertainty>"
            f"<maxHorizontalUncertainty>{_metres(row['semi_major_km'])}</maxHorizontalUncertainty>"
            f"<azimuthMaxHorizontalUncertainty>{row['azimuth_deg']}</azimuthMaxHorizontalUncertainty>"
        )
    return parts and (
        f"<originUncertainty>{parts}<preferredDescription>{preferred}</preferredDescription>"
        "<confidenceLevel>90</confidenceLevel></originUncertainty>"
    )


def _evaluation(row: Mapping[str, Any]) -> str:
    """What an analyst has decided is manual, and `reviewed` or `rejected`, with the note as a comment."""
    status, mode, comment = _EVALUATION.get(row.get("status", "")), "automatic", ""
    if review := row.get("review"):
        status, mode = "reviewed" if review == "accepted" else "rejected", "manual"
        author = f"<creationInfo><author>{_xml(row.get('reviewer', ''))}</author></creationInfo>"
        comment = f"<comment><text>{_xml(row.get('review_note', ''))}</text>{author}</comment>"
    return f"{comment}<evaluationMode>{mode}</evaluationMode>" + (
        f"<evaluationStatus>{status}</evaluationStatus>" if status else ""
    )


def _origin(row: Mapping[str, Any], origin_id: str) -> str:
    stations = int(row.get("n_stations", 0))
    time = row.get("origin_time") or row["window_start"]
    time = _xml(time) if isinstance(time, str) else iso(time)
    return (
        f'<preferredOriginID>{origin_id}</preferredOriginID><origin publicID="{origin_id}">'
        f"<time><value>{time}</value></time>"
        f"<latitude><value>{row['latitude']}</value></latitude>"
        f"<longitude><value>{row['longitude']}</value></longitude>{_depth(row)}{_uncertainty(row)}"
        + (f"<quality><usedStationCount>{stations}</usedStationCount></quality>" if stations else "")
        + _evaluation(row)
        + "</origin>"
    )


def _magnitude(row: Mapping[str, Any], magnitude_id: str, origin_id: str) -> str:
    if "magnitude" not in row:
        return ""
    scale = _xml(row.get("magnitude_type", "Me")[:32])
    return (
        f'<preferredMagnitudeID>{magnitude_id}</preferredMagnitudeID><magnitude publicID="{magnitude_id}">'
        f"<mag><value>{row['magnitude']}</value></mag><type>{scale}</type>"
        f"<originID>{origin_id}</originID></magnitude>"
    )


def quakeml_events(
    rows: Iterable[Mapping[str, Any]],
    columns: Sequence[str],
    catalogue: str,
    event_type: str,
    as_text: Callable[[Any], str],
    verbatim: Set[str] = frozenset(),
) -> Iterator[str]:
    """The document, a piece an event. Rows have no key for what is unknown, and their values may be text.

    An event's identifier ends in the row's `id`, or else its number. A row with no position or no time is an
    event with no origin.
    """
    root = f"smi:local/{_identifier(catalogue)}"
    extras = [(column, f"tremor:{_identifier(column)}") for column in columns if column not in _STANDARD]
    yield (
        '<?xml version="1.0" encoding="UTF-8"?>\n<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" '
        f'xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns:tremor="{NAMESPACE}">\n'
        f'<eventParameters publicID="{root}"><description>{_xml(catalogue)}</description>\n'
    )
    for number, row in enumerate(rows, 1):
        key = _identifier(str(row.get("id", number)))
        parts = [f'<event publicID="{root}/event/{key}"><type>{_xml(event_type)}</type>']
        if "latitude" in row and "longitude" in row and ("window_start" in row or "origin_time" in row):
            origin_id = f"{root}/origin/{key}"
            parts += _origin(row, origin_id), _magnitude(row, f"{root}/magnitude/{key}", origin_id)
        for column, tag in extras:
            if (value := row.get(column)) is not None:
                plain = column in verbatim or type(value) is float
                parts.append(f"<{tag}>{value if plain else _xml(as_text(value))}</{tag}>")
        yield "".join(parts) + "</event>\n"
    yield "</eventParameters>\n</q:quakeml>\n"
