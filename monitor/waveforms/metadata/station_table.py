"""Channels from a table: FDSN station text at either level, or a list of stations that a user typed."""

import math
import re
import unicodedata
from dataclasses import replace

from monitor.base.tables import Row, Table
from monitor.base.text import excerpt, listing
from monitor.waveforms.codes import channel_id
from monitor.waveforms.metadata.channels import Channel, Inventory, below_ground_m, counts_per_m_s
from monitor.waveforms.metadata.station_forms import parse_station_form

_COLUMNS = {
    "network": ("net", "network code"),
    "station": ("sta", "station code", "code", "station id", "stn", "id", "name", "station name", "site"),
    "location": ("loc", "location code"),
    "channel": ("cha", "chan", "channel code"),
    "latitude": ("lat", "stla", "latd"),
    "longitude": ("lon", "long", "lng", "stlo", "lond"),
    "latitude_minutes": ("lat min", "lat minutes", "latitude min", "latm"),
    "longitude_minutes": ("lon min", "long min", "lon minutes", "longitude min", "lonm"),
    "latitude_seconds": ("lat sec", "lat seconds", "latitude sec", "lats"),
    "longitude_seconds": ("lon sec", "long sec", "lon seconds", "longitude sec", "lons"),
    "latitude_side": ("ns", "lat hem", "lat hemisphere", "lat dir", "lat ns"),
    "longitude_side": ("ew", "lon hem", "lon hemisphere", "lon dir", "lon ew"),
    "depth_m": ("burial", "local depth", "sensor depth", "water depth", "stdp"),
    "elevation_m": ("elev", "ele", "altitude", "alt", "height", "stel"),
    "azimuth_deg": (),
    "dip_deg": (),
    "scale": (),
    "scale_units": (),
    "scale_freq": ("scale frequency",),
    "sample_rate": ("sampling rate",),
    "start_time": ("start", "start date"),
    "end_time": ("end", "end date"),
}
_PLAIN = ("station", "latitude", "longitude", "elevation_m")
_VAULT_M = (
    10.0  # in the FDSN text of Cascadia, shallower sensors have their own elevation, deeper the ground's
)
_LOCATION = re.compile(r"[A-Za-z0-9-]{0,2}")


def parse_station_table(data: bytes, source: object) -> Inventory:
    """An entry for each row. A station may be STA, NET.STA, NET.STA.LOC, NET.STA.CHA or NET.STA.LOC.CHA."""
    if (inventory := parse_station_form(data, source)) is not None:
        return inventory
    table = Table(data, source, _COLUMNS, required=_PLAIN[:3], headerless=_PLAIN)
    is_fdsn = "scale_freq" in table.columns or "SiteName" in table.layout.header
    at_sensor = _giving_sensor_elevations(table)
    entries = [(row, channel) for row in table for channel in _channels(row, at_sensor)]
    if not table.layout.header and table.unused_columns and all(c.latitude % 1 == 0 for _, c in entries):
        raise entries[0][0].error(
            "these values are neither decimal degrees nor degrees and minutes of latitude and then longitude; "
            "name the columns in a header, such as station,lat,lat_min,lon,lon_min,elevation"
        )
    places: dict[str, set[tuple[float, float]]] = {}
    for _, channel in entries:
        places.setdefault(channel.id, set()).add((channel.latitude, channel.longitude))
    channels, seen = [], dict[str, tuple[Channel, int]]()
    for row, channel in entries:
        location = _location(row)
        if len(places[channel.id]) > 1 and channel.id.endswith("..") and _LOCATION.fullmatch(location):
            network, station = channel.site.split(".")
            channel = replace(channel, id=channel_id(network, station, location, ""))  # an array's element
        # With no dates to tell them apart, a station in two places is a slip of the pen.
        other, line = seen.setdefault(channel.id, (channel, row.line))
        undated = not any((channel.start_s, channel.end_s, other.start_s, other.end_s))
        if undated and (other.latitude, other.longitude) != (channel.latitude, channel.longitude):
            raise row.error(f"{channel.id.strip('.')} has another position in line {line}; keep one")
        channels.append(channel)
    unused = [] if is_fdsn else table.unused_columns
    return Inventory(
        channels, [(str(source), f"has columns that were not used: {listing(unused)}")] * bool(unused)
    )


def _plain(code: str) -> str:
    """Full-width letters and the like as the ASCII that streams are named in."""
    return unicodedata.normalize("NFKC", code)


def _location(row: Row) -> str:
    text = _plain(row.raw("location"))
    return text.partition(".")[0].zfill(2) if re.fullmatch(r"\d+(\.0)?", text) else text


def _angle(row: Row, column: str, low: float, high: float) -> float:
    """Degrees, with the minutes, seconds and hemisphere of other columns."""
    value = row.number(column, low, high)
    minutes, seconds = (
        row.optional_number(f"{column}_{unit}", -60, 60) or 0.0 for unit in ("minutes", "seconds")
    )
    side = row.raw(f"{column}_side")[:1].upper()
    negative = math.copysign(1, value) < 0 or minutes < 0 or side in ("S", "W")
    return (abs(value) + abs(minutes) / 60 + abs(seconds) / 3600) * (-1 if negative else 1)


def _depth_m(row: Row) -> float:
    return abs(row.optional_number("depth_m", -12000, 12000) or 0.0)


def _giving_sensor_elevations(table: Table) -> set[str]:
    """The stations whose sensors at several depths show that the depth has been taken off already."""
    heights: dict[str, set[tuple[float, float]]] = {}
    for row in table if "depth_m" in table.columns else ():
        heights.setdefault(row.raw("station"), set()).add(
            (_depth_m(row), row.optional_number("elevation_m") or 0.0)
        )
    ends = {station: (min(pairs), max(pairs)) for station, pairs in heights.items()}
    return {name for name, (top, bottom) in ends.items() if top[1] - bottom[1] > (bottom[0] - top[0]) / 2 > 0}


def _channels(row: Row, at_sensor: set[str]) -> list[Channel]:
    station = _plain(row.text("station"))
    codes = station.split(".")
    if len(codes) == 1:
        codes.insert(0, _plain(row.text("network", "")).rstrip("."))
    listed = [""]
    if len(codes) == 2:
        # In a list of stations, "location" may be a place name, and "channel" several codes or a pattern.
        listed = re.findall(r"[^\s,;/]+", _plain(row.text("channel", "")))
        if not listed or not all(len(code) == 3 and code.isalnum() for code in listed):
            listed = [""]
        codes += [_location(row) if listed[0] and len(_location(row)) <= 8 else "", ""]
    elif len(codes) == 3 and len(codes[2]) != 1:
        codes.insert(2 if len(codes[2]) == 3 else 3, "")
    if len(codes) != 4 or not codes[1]:
        raise row.error(f"station {excerpt(station)} is not a code; write it as STA or NET.STA")

    longitude = _angle(row, "longitude", -180, 360)
    elevation_m = row.optional_number("elevation_m", -12000, 9000) or 0.0
    in_vault = row.has("scale_freq") and _depth_m(row) < _VAULT_M
    if row.raw("station") not in at_sensor and not in_vault:
        elevation_m = below_ground_m(elevation_m, _depth_m(row))
    start, end = row.optional_time("start_time"), row.optional_time("end_time")
    entry = Channel(
        "",
        _angle(row, "latitude", -90, 90),
        longitude - 360 if longitude > 180 else longitude,
        elevation_m,
        row.optional_number("azimuth_deg", -360, 360) if listed[0] or codes[3] else None,
        row.optional_number("dip_deg", -180, 180) if listed[0] or codes[3] else None,
        row.optional_number("sample_rate", 0) or None,
        counts_per_m_s(row.optional_number("scale"), row.raw("scale_units")),
        start.timestamp() if start else None,
        end.timestamp() if end else None,
    )
    return [replace(entry, id=channel_id(codes[0], codes[1], codes[2], code or codes[3])) for code in listed]
