"""The daemon's SeedLink connections, a thread each."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial

from monitor.base.errors import InputError
from monitor.config.sections import SeedLinkSettings, matches
from monitor.config.settings import Settings
from monitor.pipeline.fault_log import FaultLog
from monitor.pipeline.live.ingest import Ingest
from monitor.pipeline.live.metrics import Metrics
from monitor.pipeline.window.processor import WindowProcessor
from monitor.waveforms.codes import has_wildcard
from monitor.waveforms.faults import Fault, OnFault
from monitor.waveforms.seedlink.connection import tls_context
from monitor.waveforms.seedlink.feed import MseedRecord, Position, SeedLinkFeed, ServerInfo, Timing, probe

log = logging.getLogger(__name__)
_NAMED_STRANGERS = 20
_SILENT_S = 300.0  # connected for so long, a station that has sent nothing is named
_SILENT_DATA_S, _SILENT_LEAST_S = 600.0, 10.0  # or sooner, once the others have sent so much


def stream_patterns(processor: WindowProcessor, server: SeedLinkSettings) -> list[str]:
    """What to ask a server for: each stream that a stage could use, or whole stations where only they are known."""
    method, patterns = processor.method, set()
    for epoch in processor.inventory.channels:
        if not matches(epoch.site, server.stations):
            continue
        network, station, location, code = epoch.id.split(".")
        if code and processor.wants(epoch.id):
            patterns.add(f"{network or '*'}.{station}.{location or '*'}.{code}")
        elif not code and any(array.has_station(epoch.site) for array in method.arrays):
            patterns.add(f"{network or '*'}.{station}")
        elif not code and method.network.uses(epoch.site):
            patterns |= {f"{network or '*'}.{station}.{channel}" for channel in method.network.channels}
    return sorted(patterns)


def credentials(server: SeedLinkSettings) -> tuple[str, str] | None:
    return (
        (server.user, server.password.get_secret_value() if server.password else "") if server.user else None
    )


def probe_server(server: SeedLinkSettings) -> ServerInfo:
    """Who the server is, and which stations it has. Raises `InputError`."""
    tls = tls_context(server.server, server.tls, server.ca_file)
    return probe(server.server, credentials(server), tls, server.timeout_s)


def make_feed(
    server: SeedLinkSettings,
    patterns: list[str],
    positions: Mapping[str, Position],
    start_s: float | None,
    on_record: Callable[[MseedRecord, Position], None],
    on_fault: OnFault,
    on_lost: Callable[[Collection[str]], None] = lambda sites: None,
) -> SeedLinkFeed:
    """The feed that a `[[seedlink]]` table describes, for the daemon and for `tremor check`."""
    timing = Timing(
        timeout_s=server.timeout_s,
        keepalive_s=server.keepalive_s,
        first_wait_s=min(0.5, server.max_backoff_s),
        max_wait_s=server.max_backoff_s,
    )
    return SeedLinkFeed(
        server.server,
        patterns,
        positions,
        start_s,
        on_record,
        on_fault,
        credentials=credentials(server),
        tls=tls_context(server.server, server.tls, server.ca_file),
        timing=timing,
        on_lost=on_lost,
    )


def stations_without_metadata(
    processor: WindowProcessor, server: SeedLinkSettings, offered: list[str]
) -> list[str]:
    """The stations that a server offers and the settings ask for, but the inventory does not list."""
    asked = (
        name for name in offered if processor.method.network.uses(name) and matches(name, server.stations)
    )
    known = {epoch.site for epoch in processor.inventory.channels}
    return [name for name in asked if name not in known and "." + name.partition(".")[2] not in known]


@dataclass
class _Connection:
    server: SeedLinkSettings
    feed: SeedLinkFeed
    thread: threading.Thread
    counted: int = 0  # reconnects that the metrics have
    logged: int = 0  # reconnects when it was last seen up
    surveyed: bool = False
    since_s: float | None = None  # monotonic, when it was first seen up
    since_clock_s: float | None = None
    silence_checked: bool = False


class Feeds:
    """Started on creation, from the positions that the ingest has reached."""

    def __init__(
        self,
        settings: Settings,
        processor: WindowProcessor,
        ingest: Ingest,
        start_s: float | None,
        metrics: Metrics,
        on_fault: FaultLog,
    ) -> None:
        self._processor, self._ingest, self._metrics, self._on_fault = processor, ingest, metrics, on_fault
        self._connections = []
        positions = ingest.peek()[1]
        for server in settings.seedlink:
            if not (patterns := stream_patterns(processor, server)):
                log.warning(
                    "%s: none of the inventory's stations is among those to ask it for", server.server
                )
                continue
            feed = make_feed(
                server,
                patterns,
                positions.get(server.server, {}),
                start_s,
                partial(ingest.add, server.server),
                on_fault,
                partial(ingest.note_lost_place, server.server),
            )
            thread = threading.Thread(target=feed.run, name=f"seedlink {server.server}", daemon=True)
            self._connections.append(_Connection(server, feed, thread))
        for connection in self._connections:
            connection.thread.start()

    @property
    def connected(self) -> bool:
        """Whether any server is connected."""
        return any(connection.feed.connected for connection in self._connections)

    @property
    def alive(self) -> bool:
        """A feed's thread ends only when it is stopped, or by a bug."""
        return all(connection.thread.is_alive() for connection in self._connections)

    @property
    def trouble(self) -> str | None:
        """Why no server is connected, in words fit for a public page."""
        causes = (connection.feed.trouble for connection in self._connections if not self.connected)
        return next((f"the SeedLink server {cause}" for cause in causes if cause), None)

    def report(self, start_s: float | None, clock_s: float | None) -> None:
        """Bring the connections' metrics up to date, and tell the feeds how far back data is still of use."""
        for connection in self._connections:
            connection.feed.start_s = start_s
            if connection.feed.connected and not connection.silence_checked:
                self._name_silent_stations(connection, clock_s)
            name, reconnects = connection.server.server, connection.feed.reconnects
            self._metrics.connected.labels(name).set(connection.feed.connected)
            self._metrics.reconnects.labels(name).inc(reconnects - connection.counted)
            connection.counted = reconnects
            if connection.feed.connected and connection.logged != reconnects:
                connection.logged = reconnects
                self._on_fault.forget(name)  # each outage gets its line

    def _name_silent_stations(self, connection: _Connection, clock_s: float | None) -> None:
        """ringserver accepts any station, so only silence shows that it has none of its data."""
        connection.since_s = connection.since_s or time.monotonic()
        connection.since_clock_s = connection.since_clock_s or clock_s
        waited_s, data_s = (
            time.monotonic() - connection.since_s,
            (clock_s or 0) - (connection.since_clock_s or 0),
        )
        if waited_s > _SILENT_S or (waited_s > _SILENT_LEAST_S and data_s > _SILENT_DATA_S):
            connection.silence_checked, feed = True, connection.feed
            for site in feed.subscribed:
                if site not in feed.heard and not has_wildcard(site):
                    self._on_fault(Fault.SILENT_STATION, site, f"{feed.server} has sent nothing of it")

    def report_unknown_stations(self) -> None:
        """Once for each server that is up, name the stations that are missed for want of metadata."""
        for connection in self._connections:
            if connection.feed.connected and not connection.surveyed:
                connection.surveyed, server = True, connection.server
                try:
                    offered = probe_server(server).stations or ()
                except InputError as error:
                    log.debug("%s", error)
                    continue
                for name in stations_without_metadata(self._processor, server, list(offered))[
                    :_NAMED_STRANGERS
                ]:
                    self._on_fault(Fault.NO_METADATA, name, f"is on {server.server} but not in the inventory")

    def stop(self) -> None:
        """Hang up."""
        self._ingest.set_waiting(False)
        for connection in self._connections:
            connection.feed.stop()
        for connection in self._connections:
            connection.thread.join(5)
            self._metrics.connected.labels(connection.server.server).set(0)
        self._ingest.set_waiting(True)
