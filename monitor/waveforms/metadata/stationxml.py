"""Channels from FDSN StationXML, without the cost of importing ObsPy or of building its responses."""

import math
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

from monitor.base.errors import InputError
from monitor.base.text import excerpt
from monitor.base.times import parse_time
from monitor.waveforms.codes import channel_id
from monitor.waveforms.metadata.channels import Channel, counts_per_m_s

_USED = frozenset((
    "FDSNStationXML", "Network", "Station", "Channel", "Latitude", "Longitude", "Elevation", "Azimuth",
    "Dip", "SampleRate", "Response", "InstrumentSensitivity", "Value", "InputUnits", "Name",
))  # fmt: skip
_MAX_DEPTH = 64


class _Builder:
    """Builds the tree of the elements that are used, without their namespaces; the rest costs no memory."""

    def __init__(self, source: object) -> None:
        self.source = source
        self.tree = ElementTree.TreeBuilder()
        self.depth = self.skipped = 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        if not self.depth and tag != "FDSNStationXML":
            raise InputError(f"{self.source} is XML but not FDSN StationXML; its root is {excerpt(tag)}")
        self.depth += 1
        if self.depth > _MAX_DEPTH:
            raise InputError(
                f"{self.source} nests deeper than StationXML does; check that it is the right file"
            )
        if self.skipped or tag not in _USED:
            self.skipped += 1
        else:
            self.tree.start(tag, attributes)

    def end(self, name: str) -> None:
        self.depth -= 1
        if self.skipped:
            self.skipped -= 1
        else:
            self.tree.end(name.rpartition(":")[2])

    def data(self, text: str) -> None:
        if not self.skipped:
            self.tree.data(text)

    def refuse_doctype(self, *_: object) -> None:
        raise InputError(f"{self.source} has a DOCTYPE, which StationXML does not use; remove it")


def parse_stationxml(text: str, source: object) -> Iterator[Channel]:
    """An entry for each epoch of each channel, or of each station that lists no channels."""
    builder = _Builder(source)
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.data
    parser.StartDoctypeDeclHandler = builder.refuse_doctype  # and with it every entity
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{source} is not well-formed XML ({error}); get the file again") from None
    for network in builder.tree.close().iterfind("Network"):
        for station in network.iterfind("Station"):
            for element in station.findall("Channel") or [station]:
                yield _channel(network, station, element, source)


def _channel(network: Any, station: Any, element: Any, source: object) -> Channel:
    tail = ("", "") if element is station else (element.get("locationCode", ""), element.get("code", ""))
    name = channel_id(network.get("code", ""), station.get("code", ""), *tail)
    where = f"{source}, {name.rstrip('.')}"

    def number(path: str, limit: float = math.inf, owner: Any = element) -> float | None:
        text = owner.findtext(path, "").strip()
        try:
            value = float(text or "nan")
        except ValueError:
            value = math.inf
        if abs(value) > limit or math.isinf(value):
            raise InputError(f"{where}: {path} {excerpt(text)} is not a possible value; correct it")
        return None if math.isnan(value) else value

    def time_s(attribute: str) -> float | None:
        text = element.get(attribute) or station.get(attribute)
        return parse_time(text, f"{where}: {attribute}").timestamp() if text else None

    # A channel at 0 N 0 E is one whose position was never filled in.
    placed = element if number("Latitude", 90) or number("Longitude", 360) else station
    latitude, longitude = number("Latitude", 90, placed), number("Longitude", 360, placed)
    if latitude is None or longitude is None:
        raise InputError(f"{where} has no Latitude or no Longitude; add them")
    units = element.findtext("Response/InstrumentSensitivity/InputUnits/Name", "")
    return Channel(
        name,
        latitude,
        longitude - 360 if longitude > 180 else longitude,
        number("Elevation", owner=placed) or 0.0,
        number("Azimuth"),
        number("Dip"),
        number("SampleRate"),
        counts_per_m_s(number("Response/InstrumentSensitivity/Value"), units),
        time_s("startDate"),
        time_s("endDate"),
    )
