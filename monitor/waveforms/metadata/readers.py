"""Station metadata from a file, an FDSN station service or SAC headers."""

import io
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import parse_qsl, urlencode

from monitor.base.errors import InputError
from monitor.base.text import MEGABYTE, decode_text, read_bytes, text_stream
from monitor.waveforms.fdsn_client import FdsnClient, RetryPolicy
from monitor.waveforms.metadata.channels import Channel, Inventory
from monitor.waveforms.metadata.station_table import parse_station_table
from monitor.waveforms.metadata.stationxml import parse_stationxml

if TYPE_CHECKING:
    from monitor.waveforms.files.reader import Paths

__all__ = ["Channel", "Inventory", "inventory_from_headers", "read_inventory", "read_responses"]

MAX_INVENTORY_BYTES = 256 * MEGABYTE
_RETRY = RetryPolicy(timeout_s=30.0, attempts=3, first_wait_s=0.5)


def read_inventory(source: str | os.PathLike[str], patience: RetryPolicy = _RETRY) -> Inventory:
    """StationXML, FDSN station text or a table of stations; a folder of such files; or a service's address.

    The address carries the selection: `https://host/fdsnws/station/1/query?network=UW&channel=?H?`.
    """
    channels: list[Channel] = []
    name = str(source)
    for data, name in _documents(source, "channel", patience):
        if _is_xml(data, name):
            channels += parse_stationxml(decode_text(data, name, strict=False), name)
        else:
            channels += parse_station_table(data, name)
    if not channels:
        raise InputError(f"{name} lists no stations; give a station, a latitude and a longitude for each")
    return Inventory(channels)


def read_responses(source: str | os.PathLike[str], patience: RetryPolicy = _RETRY) -> Any | None:
    """ObsPy's inventory, with the full instrument responses; None if the source is not StationXML."""
    import obspy

    found = []
    for data, name in _documents(source, "response", patience):
        if _is_xml(data, name):
            text = decode_text(data, name, strict=False).lstrip()
            list(parse_stationxml(text, name))  # refuses entities, and names what is wrong
            body = text.partition("?>")[2] if text.startswith("<?xml") else text
            try:
                found += obspy.read_inventory(io.BytesIO(body.encode()), "STATIONXML").networks
            except Exception as error:  # ObsPy raises errors of every class
                raise InputError(f"{name}: its responses cannot be read ({error}); get it again") from None
    return obspy.Inventory(found) if found else None


def _is_xml(data: bytes, name: str) -> bool:
    return text_stream(data, name).read(4096).lstrip().startswith("<")


def _documents(
    source: str | os.PathLike[str], level: str, patience: RetryPolicy
) -> Iterator[tuple[bytes, str]]:
    if isinstance(source, str) and "://" in source:
        service = FdsnClient(source, "station", patience)
        query = {"level": level, **dict(parse_qsl(service.url_query)), "nodata": "204"}
        if level == "response":
            query |= {"level": level, "format": "xml"}
        data = service.query(MAX_INVENTORY_BYTES, query=urlencode(query, safe="*?,:"))
        if not data:
            raise InputError(f"{service.address} has no stations that match; check the query in the address")
        yield data, service.address
        return
    path = Path(source).expanduser()
    files = [path]
    if path.is_dir():
        files = sorted(path.glob("[!.]*.[xX][mM][lL]")) or sorted(path.glob("[!.]*.[ct][sx][vt]"))
    for file in files:
        yield read_bytes(file, MAX_INVENTORY_BYTES), str(file)


def inventory_from_headers(paths: "Paths") -> Inventory:
    """The stations whose coordinates stand in the headers of SAC files."""
    from monitor.waveforms.files.obspy_formats import read_headers, trace_channel
    from monitor.waveforms.files.reader import is_miniseed, list_files

    channels: dict[str, Channel] = {}
    for path in list_files(paths):
        for trace in () if is_miniseed(path) else read_headers(path):
            if channel := _from_sac(
                trace_channel(trace), trace.stats.sampling_rate, trace.stats.get("sac", {})
            ):
                channels.setdefault(channel.id, channel)
    if not channels:
        raise InputError("the waveform files hold no station coordinates; give them with --inventory")
    return Inventory(channels.values())


def _from_sac(name: str, rate_hz: float, header: Mapping[str, Any]) -> Channel | None:
    # Through text, a float32 becomes the decimal that was written into it.
    latitude, longitude, elevation_m, azimuth_deg, from_up_deg = (
        float(str(header[key])) if key in header else None
        for key in ("stla", "stlo", "stel", "cmpaz", "cmpinc")
    )
    if latitude is None or longitude is None or not (abs(latitude) <= 90 and abs(longitude) <= 360):
        return None
    dip_deg = None if from_up_deg is None else from_up_deg - 90
    longitude = longitude - 360 if longitude > 180 else longitude
    return Channel(name, latitude, longitude, elevation_m or 0.0, azimuth_deg, dip_deg, rate_hz)
