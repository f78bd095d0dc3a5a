"""A SeedLink feed that outlives every fault of the line, and resumes each station where it stopped."""

import logging
import math
import random
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import lru_cache
from typing import TypedDict

from seedlink_client import SeedLinkError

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
from monitor.waveforms.seedlink.handshake import Credentials, ServerInfo, probe

__all__ = ["MseedRecord", "Position", "SeedLinkFeed", "ServerInfo", "Timing", "probe"]

_LIVE_S = 3600.0  # a record this close to the wall clock shows that the server is no replay
_OVERLAP_S = 300.0  # asked for again when resuming by time, since a station's channels are not in step


class Position(TypedDict):
    """The last packet of a station that was handed over."""

    version: int
    sequence: int
    time_s: float


@dataclass(frozen=True)
class Timing:
    """When a connection is given up, and when it is tried again."""

    timeout_s: float = 30.0  # to connect, and for a reply or the rest of a packet
    keepalive_s: float = 10.0  # of silence before the server is asked for a sign of life
    idle_s: float = 600.0  # of signs of life without data
    first_wait_s: float = 0.5  # before reconnecting; doubles until a record arrives
    max_wait_s: float = 30.0
    renew_s: float = 3600.0  # before refused stations are asked for again, and wildcards resolved again


class SeedLinkFeed:
    """Hands each selected record of one server to `on_record`, with the position to keep for its site.

    A station with an entry in `positions` resumes after it, any other from `start_s` or, if that is None,
    with what the server sends next. A position moves only once `on_record` has returned.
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
        timing: Timing | None = None,
    ) -> None:
        handshake.check_credentials(credentials)
        self.server = server
        self.connected = False
        self.reconnects = 0
        self._address = parse_server(server)
        self._patterns = handshake.parse_selection(selection) or ["*.*.*.*"]
        self._positions, self._start_s = dict(positions), start_s
        self._on_record, self._on_fault = on_record, on_fault
        self._credentials, self._timing = credentials, timing or Timing()
        self._is_selected = lru_cache(maxsize=16384)(self._selects)
        self._stopped = threading.Event()
        self._link: SeedLinkConnection | None = None
        self._wait_s = self._timing.first_wait_s
        self._first_connected_s: float | None = None
        # What broke the last connection. If it comes again the same, it is what the server holds.
        self._suspect: Packet | tuple[str, int, int] | None = None

    def run(self) -> None:
        """Receive until `stop`. Only an exception of a callback ends it otherwise."""
        while True:
            self._link = SeedLinkConnection(*self._address, self._timing.timeout_s)
            if self._stopped.is_set():
                return
            with closing(self._link) as link:
                try:
                    failed = self._session(link)
                finally:
                    self.connected = False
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

    def _session(self, link: SeedLinkConnection) -> bool:
        """Whether it ended in a fault, and not by a stop or to renew the subscription."""
        try:
            renew_at = self._negotiate(link)
        except (OSError, SeedLinkError) as error:
            self._report(error)
            return True
        self.connected = True
        while time.monotonic() < renew_at and not self._stopped.is_set():
            try:
                packet = self._next_packet(link)
            except (OSError, SeedLinkError) as error:
                self._report(error)
                return True
            self._handle(packet, int(link.version.value))
        return False

    def _negotiate(self, link: SeedLinkConnection) -> float:
        """Start the stream, and tell when to do so again for the stations that may have appeared by then."""
        link.connect()
        info = handshake.greet(link, self._credentials)
        wild = any(has_wildcard(site_of(pattern)) for pattern in self._patterns)
        listed = handshake.list_stations(link) if wild else ()
        requests = handshake.resolve(self._patterns, sorted(self._positions) if listed is None else listed)
        if listed is None:  # stations not yet heard of can only be had through the wildcards themselves
            requests |= handshake.resolve(self._patterns, ())
        refused = 0
        for site, patterns in requests.items():
            unlisted = listed is not None and has_wildcard(site)
            if unlisted or not handshake.subscribe(link, site, patterns, *self._resume(site, info.version)):
                self._on_fault(Fault.REFUSED_STATION, site, f"{self.server} does not offer this station")
                refused += 1
        if refused == len(requests):
            raise SeedLinkError("it offers none of the selected stations")
        link.send("END")
        self._first_connected_s = self._first_connected_s or time.time()
        logging.getLogger(__name__).info(
            "%s: SeedLink %d, %d stations", self.server, info.version, len(requests) - refused
        )
        return time.monotonic() + self._timing.renew_s if refused or wild else math.inf

    def _resume(self, site: str, version: int) -> tuple[int | None, float | None]:
        position = self._positions.get(site)
        if position is None:
            return None, self._start_s
        if position["version"] == version:
            return position["sequence"], None
        return None, min(position["time_s"], time.time()) - _OVERLAP_S

    def _next_packet(self, link: SeedLinkConnection) -> Packet:
        """The next packet of data whose bytes can be trusted to be the server's."""
        idle_at = time.monotonic() + self._timing.idle_s
        while time.monotonic() < idle_at:
            if not link.wait(self._timing.keepalive_s):
                link.send("INFO ID")
            packet = link.packet()
            if packet.sequence is None:
                continue
            if not packet.framed and packet != self._suspect:
                # The garbage after it may be its own end, pushed out by garbage within.
                self._suspect = packet
                raise GarbledError("a packet is followed by bytes that are no packet")
            return packet
        raise SeedLinkError(f"no data for {self._timing.idle_s:g} s")

    def _handle(self, packet: Packet, version: int) -> None:
        if not packet.is_miniseed or packet.sequence is None:
            return
        try:
            record = parse_record(packet.payload)
        except RecordError as error:
            self._on_fault(Fault.CORRUPT_RECORD, error.channel or self.server, "a record does not decode")
            return
        if not self._is_selected(record.channel):
            return
        position = Position(version=version, sequence=packet.sequence, time_s=record.start_s)
        if position == self._positions.get(record.site):  # some servers resume at a packet, not after it
            return
        if record.rate_hz:
            self._on_record(record, position)
        else:
            self._on_fault(Fault.NO_RATE, record.channel, "left out, as it has no sampled data")
        self._positions[record.site] = position
        self._wait_s = self._timing.first_wait_s
        if self._start_s is None and self._first_connected_s and abs(record.end_s - time.time()) < _LIVE_S:
            # So that a station that has yet to send its first packet loses nothing in an outage.
            self._start_s = self._first_connected_s - _OVERLAP_S

    def _selects(self, channel: str) -> bool:
        return any(matches(channel, pattern) for pattern in self._patterns)

    def _report(self, error: Exception) -> None:
        if self._stopped.is_set():
            return
        kind = Fault.GARBLED_STREAM if isinstance(error, GarbledError) else Fault.CONNECTION
        if isinstance(error, OversizeError):
            kind, seen = Fault.OVERSIZE_PACKET, (error.site, error.sequence, error.length)
            if seen == self._suspect and error.site.count(".") == 1:
                time_s = known["time_s"] if (known := self._positions.get(error.site)) else self._start_s or 0
                self._positions[error.site] = Position(version=4, sequence=error.sequence, time_s=time_s)
            self._suspect = seen
        self._on_fault(kind, self.server, f"{handshake.describe(error)}; reconnecting")
