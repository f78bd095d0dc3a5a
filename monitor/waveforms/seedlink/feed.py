"""A SeedLink feed that outlives every fault of the line, and resumes each station where it stopped."""

import logging
import math
import random
import ssl
import threading
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import cache, lru_cache

from seedlink_client import SeedLinkAuthError, SeedLinkError

from monitor.waveforms.codes import has_wildcard, matches, site_of
from monitor.waveforms.faults import Fault, OnFault, log_fault
from monitor.waveforms.mseed.record import MseedRecord, RecordError, parse_record
from monitor.waveforms.seedlink import handshake
from monitor.waveforms.seedlink.connection import (
    GarbledError,
    OversizeError,
    Packet,
    SeedLinkConnection,
    parse_server,
)
from monitor.waveforms.seedlink.handshake import Credentials, ListedStation, ServerInfo, probe
from monitor.waveforms.seedlink.resume import Position, Positions

__all__ = ["MseedRecord", "Position", "SeedLinkFeed", "ServerInfo", "Timing", "probe"]

log = logging.getLogger(__name__)
_TROUBLES: tuple[tuple[type[Exception], str], ...] = (
    (SeedLinkAuthError, "does not accept our credentials"),
    (ssl.SSLError, "cannot be reached over TLS"),
    (ConnectionRefusedError, "refuses the connection"),
    (TimeoutError, "does not answer"),
    (ConnectionError, "has closed the connection"),
    (OSError, "cannot be reached"),
    (Exception, "sends nothing that can be used"),
)


@dataclass(frozen=True)
class Timing:
    """When a connection is given up, and when it is tried again."""

    timeout_s: float = 30.0  # to connect, and for a reply or the rest of a packet
    keepalive_s: float = 10.0  # of silence before the server is asked for a sign of life
    repeat_s: float = 2.0  # for a packet that is asked for again, which a server that has it sends at once
    idle_s: float = 600.0  # of signs of life without data
    first_wait_s: float = 0.5  # before reconnecting; doubles until a record arrives
    max_wait_s: float = 30.0
    renew_s: float = 3600.0  # before refused stations are asked for again, and wildcards resolved again


class SeedLinkFeed:
    """Hands each selected record of one server to `on_record`, with the position to keep for its site.

    A station resumes after its entry in `positions`, if the server still holds that packet. If not, `on_lost`
    hears of it, and the station is asked for from `start_s`, as are those with no entry. The owner may move
    `start_s` on to the oldest time that is of use. With no time and no positions, the stream starts with what the
    server sends next. A position moves only once `on_record` has returned.
    """

    def __init__(
        self,
        server: str,
        selection: Iterable[str],
        positions: Mapping[str, Position],
        start_s: float | None,
        on_record: Callable[[MseedRecord, Position], None],
        on_fault: OnFault = log_fault,
        *,
        credentials: Credentials = None,
        tls: ssl.SSLContext | None = None,
        timing: Timing | None = None,
        on_lost: Callable[[Collection[str]], None] = lambda sites: None,
    ) -> None:
        handshake.check_credentials(credentials)
        self.server = server
        self.connected = False
        self.reconnects = 0
        self.start_s = start_s
        self.trouble: str | None = None  # why it is not connected, in words that name no host or user
        self.subscribed: list[str] = []  # the stations that the server has accepted
        self.heard: set[str] = set()
        self._address = parse_server(server)
        self._patterns = handshake.parse_selection(selection) or ["*.*.*.*"]
        self._positions = Positions(positions)
        self._on_record, self._on_fault, self._on_lost = on_record, on_fault, on_lost
        self._credentials, self._tls, self._timing = credentials, tls, timing or Timing()
        self._is_selected = lru_cache(maxsize=16384)(self._selects)
        self._stopped = threading.Event()
        self._link: SeedLinkConnection | None = None
        self._wait_s = self._timing.first_wait_s
        self._repeat_by = math.inf  # monotonic
        # What broke the last connection. If it comes again the same, it is what the server holds.
        self._suspect: Packet | tuple[str, int, int] | None = None

    def run(self) -> None:
        """Receive until `stop`. Only an exception of a callback ends it otherwise."""
        while True:
            self._link = SeedLinkConnection(*self._address, self._timing.timeout_s, self._tls)
            if self._stopped.is_set():
                return
            with closing(self._link) as link:
                try:
                    failed = self._session(link)
                finally:
                    self.connected = False
            if lost := self._positions.lost:
                log.info("%s no longer has our place in %d stations; asking by time", self.server, len(lost))
                self._on_lost(lost)
                self._positions.lost = set()
            if not failed:
                continue
            # The jitter keeps many clients from returning to a restarted server at the same moment.
            if self._stopped.wait(self._wait_s * random.uniform(0.75, 1.0)):
                return
            self._wait_s = min(2 * self._wait_s, self._timing.max_wait_s)
            self.reconnects += 1

    def stop(self) -> None:
        """Make `run` return promptly. For any thread."""
        self._stopped.set()
        if self._link:
            self._link.interrupt()

    def first_record(self, wait_s: float) -> MseedRecord | None:
        """Connect once as `run` does, for one record. None if none comes in time. Raises `InputError`."""
        try:
            with closing(SeedLinkConnection(*self._address, self._timing.timeout_s, self._tls)) as link:
                self._negotiate(link)
                deadline = time.monotonic() + wait_s
                while (left_s := deadline - time.monotonic()) > 0 and link.wait(left_s):
                    if record := self._selected_record(link.packet()):
                        return record
        except (OSError, SeedLinkError) as error:
            raise handshake.explained(self.server, error) from None
        return None

    def _session(self, link: SeedLinkConnection) -> bool:
        """Whether it ended in a fault, and not by a stop or to ask anew."""
        positions = self._positions
        try:
            renew_at = self._negotiate(link)
        except (OSError, SeedLinkError) as error:
            self._report(error)
            return True
        self.connected, self.trouble = True, None
        while positions.awaited or (not positions.lost and time.monotonic() < renew_at):
            if self._stopped.is_set():
                break
            try:
                packet = self._next_packet(link)
            except (OSError, SeedLinkError) as error:
                self._report(error)
                return True
            self._handle(packet)
        return False

    def _negotiate(self, link: SeedLinkConnection) -> float:
        """Start the stream, and tell when to do so again for the stations that may have appeared by then."""
        link.connect()
        info = handshake.greet(link, self._credentials)
        list_stations = cache(lambda: handshake.list_stations(link))
        wild = any(has_wildcard(site_of(pattern)) for pattern in self._patterns)
        listed = list_stations() if wild else ()
        requests = handshake.resolve(self._patterns, self._positions.sites if listed is None else listed)
        if listed is None:  # stations not yet heard of can only be had through the wildcards themselves
            requests |= handshake.resolve(self._patterns, ())
        numbers, subscribed = self._positions.begin(requests, info), []
        start_s = self._positions.fallback_s() if self.start_s is None else self.start_s
        for site, selectors in handshake.selectors(requests, info.version).items():
            if (listed is not None and has_wildcard(site)) or not handshake.select(link, site, selectors):
                self._on_fault(Fault.REFUSED_STATION, site, f"{self.server} does not offer this station")
                self._positions.awaited.discard(site)
                continue
            subscribed.append(site)
            if site in numbers and handshake.start_at_number(link, numbers[site]):
                continue
            if start_s is None:
                link.ask("DATA")
                continue
            like_seiscomp = info.version == 3 and not info.has_one_ring
            station = ((like_seiscomp and list_stations()) or {}).get(site, ListedStation())
            if not (station.has_times and handshake.start_at_time(link, start_s)):
                self._start_at_oldest(link, (list_stations() or {}).get(site, station).oldest)
        if not subscribed:
            raise SeedLinkError("it offers none of the selected stations to this machine")
        link.send("END")
        self.subscribed, self._repeat_by = subscribed, time.monotonic() + self._timing.repeat_s
        log.info("%s: SeedLink %d, %d stations", self.server, info.version, len(subscribed))
        return (
            time.monotonic() + self._timing.renew_s if wild or len(subscribed) < len(requests) else math.inf
        )

    def _start_at_oldest(self, link: SeedLinkConnection, oldest: int | None) -> None:
        """For a server that refuses a time."""
        if (oldest is not None and handshake.start_at_number(link, oldest)) or link.ask("DATA ALL"):
            outcome = "all that it holds is asked for instead"
        else:
            link.ask("DATA")
            outcome = "what it holds from before now is lost; ask its operator to allow them"
        self._on_fault(Fault.REFUSED_TIME, self.server, f"takes no requests by time, so {outcome}")

    def _next_packet(self, link: SeedLinkConnection) -> Packet:
        """The next packet whose bytes can be trusted to be the server's: data, or an answer that is awaited."""
        idle_at = time.monotonic() + self._timing.idle_s
        while time.monotonic() < idle_at:
            awaiting = bool(self._positions.awaited)
            if awaiting and self._repeat_by < math.inf:
                # The server's answer shows that the line works, and that the packets have had their time.
                left_s = self._repeat_by - time.monotonic()
                if left_s <= 0 or not link.wait(left_s):
                    link.send("INFO ID")
                    self._repeat_by = math.inf
            elif not awaiting and not link.wait(self._timing.keepalive_s):
                link.send("INFO ID")
            packet = link.packet()
            if packet.sequence is None and not awaiting:
                continue
            if not packet.framed and packet != self._suspect:
                # The garbage after it may be its own end, pushed out by garbage within.
                self._suspect = packet
                raise GarbledError("a packet is followed by bytes that are no packet")
            return packet
        raise SeedLinkError(f"no data for {self._timing.idle_s:g} s")

    def _selected_record(self, packet: Packet) -> MseedRecord | None:
        if not packet.is_miniseed or packet.sequence is None:
            return None
        try:
            record = parse_record(packet.payload)
        except RecordError as error:
            self._on_fault(Fault.CORRUPT_RECORD, error.channel or self.server, "a record does not decode")
            return None
        return record if self._is_selected(record.channel) else None

    def _handle(self, packet: Packet) -> None:
        positions = self._positions
        if packet.sequence is None:
            positions.give_up_waiting()
            return
        if not (record := self._selected_record(packet)):
            return
        if record.site in positions.awaited:  # over a slow line they take their time, one after another
            self._repeat_by = max(self._repeat_by, time.monotonic() + self._timing.repeat_s)
        if positions.is_new(record, packet.sequence):
            position = positions.following(record, packet.sequence)
            if record.rate_hz:
                self._on_record(record, position)
            else:
                self._on_fault(Fault.NO_RATE, record.channel, "left out, as it has no sampled data")
            positions.move(record.site, position)
            self.heard.add(record.site)
            self._wait_s = self._timing.first_wait_s
        if not packet.framed:
            positions.step_over(record.site, packet.sequence)

    def _selects(self, channel: str) -> bool:
        return any(matches(channel, pattern) for pattern in self._patterns)

    def _report(self, error: Exception) -> None:
        if self._stopped.is_set():
            return
        kind = Fault.GARBLED_STREAM if isinstance(error, GarbledError) else Fault.CONNECTION
        if isinstance(error, OversizeError):
            kind, seen = Fault.OVERSIZE_PACKET, (error.site, error.sequence, error.length)
            if seen == self._suspect and error.site.count(".") == 1:
                self._positions.step_over(error.site, error.sequence)
            self._suspect = seen
        self.trouble = next(words for cause, words in _TROUBLES if isinstance(error, cause))
        self._on_fault(kind, self.server, f"{handshake.describe(error)}; reconnecting")
