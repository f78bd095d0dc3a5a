"""A replay server's answers to HELLO and INFO."""

import json
from collections.abc import Collection, Iterator
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from pymseed import DataEncoding, MS3Record

from monitor import __version__
from monitor.base.times import iso, to_datetime
from monitor.waveforms.replay.playlist import Playlist
from monitor.waveforms.seedlink.connection import RECORD_BYTES_V3, SEQUENCES_V3

ORGANISATION = "tremor replay"
_CAPABILITIES_V3 = (
    "dialup",
    "multistation",
    "window-extraction",
    "info:id",
    "info:capabilities",
    "info:stations",
    "info:streams",
)


def software(versions: Collection[int]) -> str:
    """The first line of the answer to HELLO."""
    spoken = [f"{version}.{int(version == 3)}" for version in sorted(versions, reverse=True)]
    offers = " ".join(f"SLPROTO:{version}" for version in spoken)
    return f"SeedLink v{spoken[0]} (tremor-monitor/{__version__}) :: {offers} CAP NSWILDCARD BATCH"


def _streams(playlist: Playlist, site: str) -> Iterator[tuple[str, str, float, float]]:
    records = playlist.by_site[site]
    numbers = playlist.channel_numbers[records]
    for number in np.unique(numbers):
        own, (_, _, location, code) = records[numbers == number], playlist.channels[number].split(".")
        yield location, code, playlist.start_s[own].min(), playlist.end_s[own].max()


def info_v4(playlist: Playlist, server: str, level: str, sites: Collection[str]) -> tuple[str, bytes]:
    """The packet's format and its JSON."""
    answer: dict[str, object] = {"software": server, "organization": ORGANISATION}
    if level not in ("ID", "FORMATS", "CAPABILITIES", "STATIONS", "STREAMS"):
        answer["error"] = {"code": "ARGUMENTS", "message": "no such level of INFO"}
        return "JE", json.dumps(answer).encode()
    if level == "CAPABILITIES":
        answer["capability"] = [*server.partition(":: ")[2].split(), "TIME"]
    elif level != "ID":
        kind = {"mimetype": "application/vnd.fdsn.mseed", "subformat": {"D": "data"}}
        answer["format"], answer["filter"] = {"2": kind, "3": kind}, {}
    if level in ("STATIONS", "STREAMS"):
        answer["station"] = [_station_v4(playlist, site, level == "STREAMS") for site in sites]
    return "JI", json.dumps(answer).encode()


def _station_v4(playlist: Playlist, site: str, with_streams: bool) -> dict[str, object]:
    first, records = playlist.first_sequence, playlist.by_site[site]
    station: dict[str, object] = {"id": site.replace(".", "_"), "description": site}
    station |= {"start_seq": first, "end_seq": first + len(records)}
    if with_streams:
        kind = {"format": "2" if playlist.is_version2[records[0]] else "3", "subformat": "D"}
        station["stream"] = [
            {"id": "_".join([location, *code]), **kind, "start_time": iso(start_s), "end_time": iso(end_s)}
            for location, code, start_s, end_s in _streams(playlist, site)
        ]
    return station


def info_v3(playlist: Playlist, server: str, level: str) -> bytes:
    """The packets that carry the XML."""
    root = Element(
        "seedlink", software=server, organization=ORGANISATION, started=_time_v3(playlist.start_s[0])
    )
    if level in ("CAPABILITIES", "ALL"):
        for name in _CAPABILITIES_V3:
            SubElement(root, "capability", name=name)
    if level in ("STATIONS", "STREAMS", "ALL"):
        for site, records in playlist.by_site.items():
            network, name = site.split(".")
            station = SubElement(root, "station", name=name, network=network, description=site)
            for key, rank in (("begin_seq", 0), ("end_seq", len(records) - 1)):
                station.set(key, f"{(playlist.first_sequence + rank) % SEQUENCES_V3:06X}")
            for location, code, start_s, end_s in _streams(playlist, site) if level != "STATIONS" else ():
                times = {"begin_time": _time_v3(start_s), "end_time": _time_v3(end_s)}
                SubElement(station, "stream", times, location=location, seedname=code, type="D")
    return packets_v3(root, playlist.start_s[0])


def packets_v3(root: Element, time_s: float) -> bytes:
    """An XML document as the text of miniSEED records, each behind its header."""
    record = MS3Record(reclen=RECORD_BYTES_V3, encoding=DataEncoding.TEXT)
    record.formatversion, record.samprate, record.starttime = 2, 0, int(time_s) * 10**9
    record.sourceid = "FDSN:SL_INFO__I_N_F"
    *leading, last = record.generate(b'<?xml version="1.0"?>' + tostring(root), "t")
    return b"".join(b"SLINFO *" + part for part in leading) + b"SLINFO  " + last


def _time_v3(time_s: float) -> str:
    return f"{to_datetime(time_s):%Y/%m/%d %H:%M:%S.%f}"[:-2]
