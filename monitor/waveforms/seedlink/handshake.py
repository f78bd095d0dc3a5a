"""What a SeedLink client says before the data flows."""

import json
import re
from collections.abc import Collection, Iterable
from contextlib import closing
from dataclasses import dataclass

from seedlink_client import Protocol, SeedLinkAuthError, SeedLinkError, protocol
from seedlink_client.mseed import extract_info_text

from monitor import __version__
from monitor.base.errors import InputError
from monitor.base.text import printable
from monitor.base.times import to_datetime
from monitor.waveforms.codes import full_pattern, has_wildcard, matches, site_of
from monitor.waveforms.seedlink.connection import (
    MAX_INFO_BYTES,
    SEQUENCES_V3,
    GarbledError,
    SeedLinkConnection,
    parse_server,
)

Credentials = tuple[str, str] | str | None
"""A user name and a password, or a JSON web token."""

_CODES = re.compile(r"[\w*?.-]+", re.ASCII)


@dataclass(frozen=True)
class ServerInfo:
    """Who a server is. `stations` are NET.STA, or None if it does not list them."""

    software: str
    organisation: str
    version: int
    stations: tuple[str, ...] | None = None


def check_credentials(credentials: Credentials) -> None:
    """Refuse what cannot stand in a command, without showing it."""
    words = [credentials] if isinstance(credentials, str) else credentials or ()
    if not all(re.fullmatch(r"[!-~]{1,4000}", word) for word in words):
        raise InputError("SeedLink credentials must be ASCII without blanks, and not empty; correct them")


def parse_selection(selection: Iterable[str]) -> list[str]:
    """Patterns of four codes each."""
    patterns = []
    for text in selection:
        try:
            patterns.append(full_pattern(text))
            if not _CODES.fullmatch(patterns[-1]):
                raise ValueError
        except ValueError:
            raise InputError(f"{text!r} selects no streams; write it like UW.DOSE or UW.*.*.HHZ") from None
    return list(dict.fromkeys(patterns))


def greet(link: SeedLinkConnection, credentials: Credentials) -> ServerInfo:
    """Agree on the highest version that both speak, and log in. Version 3 has no login."""
    link.send("HELLO")
    if "seedlink" not in (first := link.line()).lower():
        raise GarbledError("the server does not speak SeedLink")
    software, organisation, _, versions = protocol.parse_hello(first, link.line())
    if protocol.select_protocol(versions, None) is Protocol.V4:
        link.send("SLPROTO 4.0")
        if link.reply():
            link.version = Protocol.V4
            link.send(f"USERAGENT tremor-monitor/{__version__}")
            link.reply()
    if credentials and link.version is Protocol.V4:
        kind, words = ("JWT", [credentials]) if isinstance(credentials, str) else ("USERPASS", credentials)
        link.send(" ".join(["AUTH", kind, *words]))
        if not link.reply():  # its words are not repeated, as they may quote ours
            raise SeedLinkAuthError("the server refused the credentials")
    return ServerInfo(printable(software), printable(organisation), int(link.version.value))


def list_stations(link: SeedLinkConnection) -> tuple[str, ...] | None:
    """NET.STA of each station that the server has, or None if it will not tell."""
    link.send("INFO STATIONS")
    try:
        sites = _stations_v4(link) if link.version is Protocol.V4 else _stations_v3(link)
    except SeedLinkError as error:
        if error.code != "ERROR":
            raise
        return None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None
    return tuple(sorted({site for site in sites if re.fullmatch(r"[\w-]*\.[\w-]+", site, re.ASCII)}))


def _stations_v4(link: SeedLinkConnection) -> list[str]:
    stations = json.loads(link.packet(MAX_INFO_BYTES).payload)["station"]
    return [station["id"].replace("_", ".", 1) for station in stations]


def _stations_v3(link: SeedLinkConnection) -> list[str]:
    parts = []
    for _ in range(MAX_INFO_BYTES // 512):
        packet = link.packet()
        parts.append(extract_info_text(packet.payload))
        if not packet.continues:
            break
    text = "".join(parts).strip("\0 \n")
    if "<!DOCTYPE" in text or packet.continues:
        raise GarbledError("a list of stations that is endless or defines entities")
    stations = protocol.parse_info_xml(text)["seedlink"]["station"]
    return [f"{station['network']}.{station['name']}" for station in stations]


def resolve(patterns: Iterable[str], sites: Collection[str]) -> dict[str, list[str]]:
    """Each station's patterns. Wildcards stay only where none of `sites` fits them."""
    resolved: dict[str, list[str]] = {}
    for pattern in patterns:
        site = site_of(pattern)
        fitting = [known for known in sites if matches(known, site)] if has_wildcard(site) else []
        for known in fitting or [site]:
            resolved.setdefault(known, []).append(pattern)
    return resolved


def subscribe(
    link: SeedLinkConnection, site: str, patterns: Iterable[str], after: int | None, start_s: float | None
) -> bool:
    """Ask for a station's packets after a sequence number, or else from a time, or else from now.

    A sequence number goes without a time, which servers would take as a filter and so drop late records.
    """
    network, station = site.split(".")
    v4 = link.version is Protocol.V4
    link.send(f"STATION {network}_{station}" if v4 else f"STATION {station} {network}")
    if not link.reply():
        return False
    selectors = dict.fromkeys(_selector(pattern, v4) for pattern in patterns)
    # A refused selector only brings more streams, which the feed drops.
    commands = [] if None in selectors else [f"SELECT {selector}" for selector in selectors]
    if after is not None:
        commands.append(f"DATA {(after + 1) % 2**64}" if v4 else f"DATA {(after + 1) % SEQUENCES_V3:06X}")
    elif start_s is not None:
        start = to_datetime(start_s)
        commands.append(f"DATA ALL {start:%Y-%m-%dT%H:%M:%SZ}" if v4 else f"TIME {start:%Y,%m,%d,%H,%M,%S}")
    else:
        commands.append("DATA")
    link.send(*commands)
    replies = [link.reply() for _ in commands]
    if replies[-1]:
        return True
    link.send("DATA")  # a server may keep no past, or not share it
    return bool(link.reply())


def _selector(pattern: str, v4: bool) -> str | None:
    """None for a pattern that a selector cannot express."""
    _, _, location, code = pattern.split(".")
    if code.endswith("*"):
        code = code.rstrip("*").ljust(3, "?")
    if len(code) != 3 or "*" in code:
        return None
    if v4:
        return f"{location if location and not has_wildcard(location) else '*'}_{'_'.join(code)}"
    return f"{location if len(location) == 2 and not has_wildcard(location) else ''}{code}.D"


def describe(error: Exception) -> str:
    """Why a connection failed, in a few words."""
    if isinstance(error, TimeoutError):
        return "the server has stopped answering"
    return error.strerror if isinstance(error, OSError) and error.strerror else str(error)


def probe(
    server: str, selection: Iterable[str] = (), credentials: Credentials = None, timeout_s: float = 5.0
) -> ServerInfo:
    """Who the server is, and which of the selected stations, or of all, it has. Raises `InputError`."""
    check_credentials(credentials)
    patterns = parse_selection(selection)
    try:
        with closing(SeedLinkConnection(*parse_server(server), timeout_s)) as link:
            link.connect()
            info, stations = greet(link, credentials), list_stations(link)
    except (OSError, SeedLinkError) as error:
        advice = (
            "correct them" if isinstance(error, SeedLinkAuthError) else "check its address and that it runs"
        )
        raise InputError(f"SeedLink server {server}: {describe(error)}; {advice}") from None
    if stations is not None and patterns:
        stations = tuple(sorted(resolve(patterns, stations).keys() & set(stations)))
    return ServerInfo(info.software, info.organisation, info.version, stations)
