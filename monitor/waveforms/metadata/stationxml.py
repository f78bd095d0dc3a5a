"""Channels from FDSN StationXML, without the cost of importing ObsPy or of building its responses."""

import math
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np

from monitor.base.errors import InputError
from monitor.base.text import excerpt
from monitor.base.times import parse_time
from monitor.earth.geodesy import earth_centred_km
from monitor.waveforms.codes import channel_id
from monitor.waveforms.metadata.channels import Channel, Inventory, below_ground_m, counts_per_m_s

_USED = frozenset((
    "FDSNStationXML", "Network", "Station", "Channel", "Latitude", "Longitude", "Elevation", "Azimuth",
    "Depth", "Dip", "SampleRate", "Response", "InstrumentSensitivity", "Value", "InputUnits", "Name",
))  # fmt: skip
_MAX_DEPTH = 64
_NEAR_KM = 2.0  # a vault that was moved, or a small array's element, lies within this of its station
_FAR_KM = 25.0  # no array is wider, so a channel further from its station has a mistyped position


class _Builder:
    """Builds the tree of the elements that are used, without their namespaces; the rest costs no memory."""

    def __init__(self, source: object) -> None:
        self.source = source
        self.tree = ElementTree.TreeBuilder()
        self.depth = self.skipped = 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        if not self.depth and tag != "FDSNStationXML":
            raise InputError(
                f"{self.source} is XML but not FDSN StationXML or SeisComP XML; its root is {excerpt(tag)}"
            )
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


def parse_stationxml(text: str, source: object) -> Inventory:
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
    entries = [
        _entry(network, station, element, source)
        for network in builder.tree.close().iterfind("Network")
        for station in network.iterfind("Station")
        for element in station.findall("Channel") or [station]
    ]
    return _with_positions_checked(entries)


def _entry(network: Any, station: Any, element: Any, source: object) -> tuple[Channel, Channel]:
    """A channel at its own position, and at its station's."""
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

    def placed(owner: Any) -> Channel:
        latitude, longitude = number("Latitude", 90, owner), number("Longitude", 360, owner)
        if latitude is None or longitude is None:
            raise InputError(f"{where} has no Latitude or no Longitude; add them")
        # By the standard a channel's elevation is the sensor's, but many give the ground's again.
        ground_m, depth_m = number("Elevation", owner=station) or 0.0, number("Depth") or 0.0
        elevation_m = number("Elevation", owner=owner)
        if elevation_m is None or abs(elevation_m - ground_m) < depth_m / 2:
            elevation_m = below_ground_m(ground_m if elevation_m is None else elevation_m, depth_m)
        longitude = longitude - 360 if longitude > 180 else longitude
        return replace(unplaced, latitude=latitude, longitude=longitude, elevation_m=elevation_m)

    units = element.findtext("Response/InstrumentSensitivity/InputUnits/Name", "")
    unplaced = Channel(
        name,
        0.0,
        0.0,
        0.0,
        number("Azimuth"),
        number("Dip"),
        number("SampleRate") or None,
        counts_per_m_s(number("Response/InstrumentSensitivity/Value"), units),
        time_s("startDate"),
        time_s("endDate"),
    )
    # A position of 0 N 0 E was never filled in.
    owners = [
        one for one in (element, station) if number("Latitude", owner=one) or number("Longitude", owner=one)
    ]
    own, of_station = (owners or [station])[0], (owners or [station])[-1]
    return placed(own), placed(of_station)


def _with_positions_checked(entries: list[tuple[Channel, Channel]]) -> Inventory:
    """Where a channel lies far from its station, the station is believed, unless it is the one that strays."""
    degrees = np.array([(c.latitude, c.longitude) for pair in entries for c in pair]).reshape(-1, 2)
    points_km = earth_centred_km(*degrees.T).reshape(-1, 2, 3)
    apart_km = np.linalg.norm(points_km[:, 0] - points_km[:, 1], axis=1)
    channels, notes = [own for own, _ in entries], []
    sites = np.array([channel.site for channel in channels])
    for i in np.flatnonzero(apart_km > _NEAR_KM):
        others_km = points_km[sites != sites[i], 1]
        own_km, station_km = (
            np.linalg.norm(others_km - at, axis=1).min(initial=np.inf) for at in points_km[i]
        )
        mistyped = apart_km[i] > _FAR_KM and not station_km > 3 * own_km
        channels[i] = entries[i][1 if mistyped else 0]
        limit_km, used = (_FAR_KM, "station") if mistyped else (_NEAR_KM, "channel")
        notes.append(
            (
                channels[i].id,
                f"lies over {limit_km:g} km from its station in the metadata; the {used}'s position is used",
            )
        )
    return Inventory(channels, notes)
