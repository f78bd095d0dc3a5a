"""The daemon's SeedLink connections, a thread each."""

import logging
import threading
from dataclasses import dataclass
from functools import partial

from monitor.base.errors import InputError
from monitor.config.sections import SeedLinkSettings, matches
from monitor.config.settings import Settings
from monitor.pipeline.fault_log import FaultLog
from monitor.pipeline.live.ingest import Ingest
from monitor.pipeline.live.metrics import Metrics
from monitor.pipeline.window.processor import WindowProcessor
from monitor.waveforms.faults import Fault
from monitor.waveforms.seedlink.feed import SeedLinkFeed, Timing, probe

log = logging.getLogger(__name__)
_NAMED_STRANGERS = 20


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
            feed = SeedLinkFeed(
                server.server,
                patterns,
                positions.get(server.server, {}),
                start_s,
                partial(ingest.add, server.server),
                on_fault,
                credentials=credentials(server),
                timing=Timing(
                    timeout_s=server.timeout_s,
                    keepalive_s=server.keepalive_s,
                    first_wait_s=min(0.5, server.max_backoff_s),
                    max_wait_s=server.max_backoff_s,
                ),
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

    def report(self) -> None:
        """Bring the connections' metrics up to date."""
        for connection in self._connections:
            name, reconnects = connection.server.server, connection.feed.reconnects
            self._metrics.connected.labels(name).set(connection.feed.connected)
            self._metrics.reconnects.labels(name).inc(reconnects - connection.counted)
            connection.counted = reconnects
            if connection.feed.connected and connection.logged != reconnects:
                connection.logged = reconnects
                self._on_fault.forget(name)  # each outage gets its line

    def report_unknown_stations(self) -> None:
        """Once for each server that is up, name the stations that are missed for want of metadata."""
        for connection in self._connections:
            if connection.feed.connected and not connection.surveyed:
                connection.surveyed, server = True, connection.server
                try:
                    offered = probe(server.server, (), credentials(server)).stations or ()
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
