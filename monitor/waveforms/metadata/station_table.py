"""Channels from a table: FDSN station text at either level, or a list of stations that a user typed."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace

from monitor.base.tables import Row, Table
from monitor.base.text import excerpt
from monitor.waveforms.codes import channel_id
from monitor.waveforms.metadata.channels import Channel, counts_per_m_s

_COLUMNS = {
    "network": ("net", "network code"),
    "station": ("sta", "station code", "code", "station id", "stn", "id", "name", "station name", "site"),
    "location": ("loc", "location code"),
    "channel": ("cha", "chan", "channel code"),
    "latitude": ("lat", "stla"),
    "longitude": ("lon", "long", "lng", "stlo"),
    "elevation_m": ("elev", "ele", "altitude", "alt", "height", "stel"),
    "azimuth_deg": (),
    "dip_deg": (),
    "scale": (),
    "scale_units": (),
    "sample_rate": ("sampling rate",),
    "start_time": ("start", "start date"),
    "end_time": ("end", "end date"),
}
_PLAIN = ("station", "latitude", "longitude", "elevation_m")


def parse_station_table(data: bytes, source: object) -> Iterator[Channel]:
    """An entry for each row. A station may be STA, NET.STA or NET.STA.LOC.CHA."""
    seen: dict[Channel, tuple[Channel, int]] = {}
    for row in Table(data, source, _COLUMNS, required=_PLAIN[:3], headerless=_PLAIN):
        for channel in _channels(row):
            # With no dates to tell them apart, a station in two places is a slip of the pen.
            other, line = seen.setdefault(Channel(channel.id, 0, 0), (channel, row.line))
            undated = not any((channel.start_s, channel.end_s, other.start_s, other.end_s))
            if undated and (other.latitude, other.longitude) != (channel.latitude, channel.longitude):
                raise row.error(f"{channel.id.strip('.')} has another position in line {line}; keep one")
            yield channel


def _plain(code: str) -> str:
    """Full-width letters and the like as the ASCII that streams are named in."""
    return unicodedata.normalize("NFKC", code)


def _channels(row: Row) -> list[Channel]:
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
        location = _plain(row.text("location", "")) if listed[0] else ""
        codes += [location.zfill(2) if location.isdigit() else location, ""]
    if len(codes) != 4 or not codes[1]:
        raise row.error(f"station {excerpt(station)} is not a code; write it as STA or NET.STA")

    longitude = row.number("longitude", -180, 360)
    start, end = row.optional_time("start_time"), row.optional_time("end_time")
    entry = Channel(
        "",
        row.number("latitude", -90, 90),
        longitude - 360 if longitude > 180 else longitude,
        row.optional_number("elevation_m", -12000, 9000) or 0.0,
        row.optional_number("azimuth_deg", -360, 360) if listed[0] or codes[3] else None,
        row.optional_number("dip_deg", -180, 180) if listed[0] or codes[3] else None,
        row.optional_number("sample_rate", 0),
        counts_per_m_s(row.optional_number("scale"), row.raw("scale_units")),
        start.timestamp() if start else None,
        end.timestamp() if end else None,
    )
    return [replace(entry, id=channel_id(codes[0], codes[1], codes[2], code or codes[3])) for code in listed]
