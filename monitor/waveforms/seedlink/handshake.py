"""What a SeedLink client says before the data flows."""

import json
import re
import ssl
from collections.abc import Collection, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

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
# ringserver joins all selectors into one expression, and never matches those past about the 980th.
MAX_SELECTORS = 900


@dataclass(frozen=True)
class ServerInfo:
    """Who a server is. `stations` are NET.STA, or None if it does not list them."""

    software: str
    organisation: str
    version: int
    stations: tuple[str, ...] | None = None

    @property
    def has_one_ring(self) -> bool:
        """Whether all stations share one series of sequence numbers, and a client has one place in it."""
        return "ringserver" in self.software.lower()


@dataclass(frozen=True)
class ListedStation:
    """What a server's list says of a station."""

    oldest: int | None = None  # its oldest packet's number
    has_times: bool = True  # without its `stream_check`, SeisComP says OK to a time and starts at "now"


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
    if protocol.select_protocol(versions, None) is Protocol.V4 and link.ask("SLPROTO 4.0"):
        link.version = Protocol.V4
        link.ask(f"USERAGENT tremor-monitor/{__version__}")
    if credentials and link.version is Protocol.V4:
        kind, words = ("JWT", [credentials]) if isinstance(credentials, str) else ("USERPASS", credentials)
        if not link.ask(
            " ".join(["AUTH", kind, *words])
        ):  # its words are not repeated, as they may quote ours
            raise SeedLinkAuthError("the server refused the credentials")
    return ServerInfo(printable(software), printable(organisation), int(link.version.value))


def list_stations(link: SeedLinkConnection) -> dict[str, ListedStation] | None:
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
    return {site: sites[site] for site in sorted(sites) if re.fullmatch(r"[\w-]*\.[\w-]+", site, re.ASCII)}


def _stations_v4(link: SeedLinkConnection) -> dict[str, ListedStation]:
    stations = json.loads(link.packet(MAX_INFO_BYTES).payload)["station"]
    return {s["id"].replace("_", ".", 1): ListedStation(_number(s.get("start_seq"), 10)) for s in stations}


def _number(value: Any, base: int) -> int | None:
    try:
        return int(str(value), base)
    except ValueError:
        return None


def _stations_v3(link: SeedLinkConnection) -> dict[str, ListedStation]:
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
    return {
        f"{s['network']}.{s['name']}": ListedStation(
            _number(s.get("begin_seq"), 16), s.get("stream_check") != "disabled"
        )
        for s in stations
    }


def resolve(patterns: Iterable[str], sites: Collection[str]) -> dict[str, list[str]]:
    """Each station's patterns. Wildcards stay only where none of `sites` fits them."""
    resolved: dict[str, list[str]] = {}
    for pattern in patterns:
        site = site_of(pattern)
        fitting = [known for known in sites if matches(known, site)] if has_wildcard(site) else []
        for known in fitting or [site]:
            resolved.setdefault(known, []).append(pattern)
    return resolved


def selectors(requests: dict[str, list[str]], version: int) -> dict[str, list[str]]:
    """Few selectors for each station: one a sensor or, if those are too many, one for all its sensors.

    They may bring more streams than the patterns name. None at all brings the whole station.
    """
    sensors = {site: _sensors(patterns) for site, patterns in requests.items()}
    if sum(max(len(own), 1) for own in sensors.values()) > MAX_SELECTORS:
        sensors = {site: [_covering(own)] if own else [] for site, own in sensors.items()}
    if version == 4:
        return {
            site: [f"{loc or '*'}_{'_'.join(code)}" for loc, code in own] for site, own in sensors.items()
        }
    return {
        site: [f"{loc if len(loc) == 2 else ''}{code}.D" for loc, code in own]
        for site, own in sensors.items()
    }


def _sensors(patterns: Iterable[str]) -> list[tuple[str, str]]:
    """Location, empty for any, and channel code of each sensor. Nothing if no selector can express a pattern."""
    streams: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for pattern in patterns:
        _, _, location, code = pattern.split(".")
        location = "" if has_wildcard(location) else location
        if code.endswith("*"):
            code = code.rstrip("*").ljust(3, "?")
        if len(code) != 3 or "*" in code:
            return []
        streams.setdefault((location, code[:2]), []).append((location, code))
    return [_covering(components) for components in streams.values()]


def _covering(streams: list[tuple[str, str]]) -> tuple[str, str]:
    """One location and code that fits them all: HHZ and HHN give HH?."""
    locations, codes = zip(*streams, strict=True)
    letters = (own[0] if len(set(own)) == 1 else "?" for own in zip(*codes, strict=True))
    return locations[0] if len(set(locations)) == 1 else "", "".join(letters)


def select(link: SeedLinkConnection, site: str, own_selectors: Iterable[str]) -> bool:
    """Name a station and its streams. False if the server refuses the station."""
    network, station = site.split(".")
    v4 = link.version is Protocol.V4
    if not link.ask(f"STATION {network}_{station}" if v4 else f"STATION {station} {network}"):
        return False
    for selector in own_selectors:
        link.ask(f"SELECT {selector}")
    return True


def start_at_number(link: SeedLinkConnection, sequence: int) -> bool:
    """Ask for the station from a packet on. It goes without a time, which servers would take as a filter."""
    v4 = link.version is Protocol.V4
    return bool(link.ask(f"DATA {sequence % 2**64}" if v4 else f"DATA {sequence % SEQUENCES_V3:06X}"))


def start_at_time(link: SeedLinkConnection, start_s: float) -> bool:
    """Ask for the station's records that end after a time."""
    start, v4 = to_datetime(max(start_s, 0)), link.version is Protocol.V4
    return bool(link.ask(f"DATA ALL {start:%Y-%m-%dT%H:%M:%SZ}" if v4 else f"TIME {start:%Y,%m,%d,%H,%M,%S}"))


def describe(error: Exception) -> str:
    """Why a connection failed, in a few words."""
    if isinstance(error, TimeoutError):
        return "the server has stopped answering"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its TLS certificate is not trusted ({error.verify_message.rstrip('.')})"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({(error.reason or 'no answer').lower().replace('_', ' ')})"
    return error.strerror if isinstance(error, OSError) and error.strerror else str(error)


def explained(server: str, error: Exception) -> InputError:
    """A failed connection as one line that says what to do."""
    if isinstance(error, SeedLinkAuthError):
        advice = "set the right user and password in its [[seedlink]] table"
    elif isinstance(error, ssl.SSLCertVerificationError):
        advice = "set ca_file to its CA's certificate, and use the host name that the certificate has"
    elif isinstance(error, ssl.SSLError | GarbledError | ConnectionResetError | TimeoutError):
        advice = "check its port, that it admits this machine, and whether it wants tls"
    else:
        advice = "check its address and that it runs"
    return InputError(f"SeedLink server {server}: {describe(error)}; {advice}")


def probe(
    server: str, credentials: Credentials = None, tls: ssl.SSLContext | None = None, timeout_s: float = 5.0
) -> ServerInfo:
    """Who the server is, and which stations it has. Raises `InputError`."""
    check_credentials(credentials)
    try:
        with closing(SeedLinkConnection(*parse_server(server), timeout_s, tls)) as link:
            link.connect()
            info, stations = greet(link, credentials), list_stations(link)
    except (OSError, SeedLinkError) as error:
        raise explained(server, error) from None
    return replace(info, stations=None if stations is None else tuple(stations))
