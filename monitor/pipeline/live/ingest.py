"""Records on their way from the SeedLink threads to the rolling buffer."""

import math
import threading
import time
import zlib
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from monitor.base.times import DAY_S, iso, to_datetime
from monitor.catalog.store.writer import StationHealth
from monitor.pipeline.live.clock import QUORUM, DataClock
from monitor.pipeline.live.metrics import Metrics
from monitor.pipeline.window.processor import WindowProcessor
from monitor.waveforms.archives.rolling_buffer import BLOCK_S
from monitor.waveforms.codes import site_of
from monitor.waveforms.faults import Fault, OnFault
from monitor.waveforms.seedlink.feed import MseedRecord

Positions = dict[str, dict[str, Any]]
Arrival = tuple[float, float, bytes]

_MAX_PENDING_BYTES = 16_000_000
_MAX_CHANNELS = 20_000
_MAX_RECORD_S = 6 * 3600
_BLOCK_BYTES, _BLOCK_BYTES_PER_HZ = 1_000_000, 16_000  # a channel's bound: some fifty times what it needs
_REMEMBERED = 64  # records of a channel in which a repeat is recognised; older ones are mended later


@dataclass
class _Channel:
    station: str
    recent: dict[int, None] = field(default_factory=dict)  # digests, the oldest first
    block_bytes: Counter[int] = field(default_factory=Counter)


@dataclass
class _Station:
    first_s: float
    last_s: float = -math.inf
    latency_s: float = 0.0
    gaps: int = 0


class Ingest:
    """Screens each record, and holds it until the daemon's next tick. `lock` also guards the clock."""

    def __init__(
        self,
        processor: Callable[[], WindowProcessor],
        clock: DataClock,
        positions: Positions,
        horizon_s: float,
        metrics: Metrics,
        on_fault: OnFault,
    ) -> None:
        self._processor, self._clock, self._horizon_s = processor, clock, horizon_s
        self._metrics, self._on_fault = metrics, on_fault
        self.lock = threading.Condition()
        self.received = 0
        self.last_heard_s: float | None = None  # monotonic
        self._positions = positions
        self._floor_s = -math.inf
        self._pending: list[Arrival] = []
        self._pending_bytes = 0
        self._channels: dict[str, _Channel | None] = {}
        self._stations: dict[str, _Station] = {}
        self._uncounted: Counter[str] = Counter()  # each station's records since the metrics were set
        self._heard_at_s = 0.0  # by the wall clock
        self._waits = True
        self._interrupted: dict[str, str] = {}  # channels whose server has lost our place, and that server

    def add(self, server: str, record: MseedRecord, position: Any) -> None:
        """Take a record. This blocks while too much is pending, which makes the server hold the rest."""
        with self.lock:
            while self._pending_bytes >= _MAX_PENDING_BYTES and self._waits:
                self.lock.wait()
            self.received += 1
            self._positions.setdefault(server, {})[record.site] = position
            channel = self._channel(record)
            if channel and self._admit(record, channel):
                self._account(record, channel)
                self._pending.append((record.start_s, record.end_s, record.raw))
                self._pending_bytes += len(record.raw)

    def note_lost_place(self, server: str, sites: Collection[str]) -> None:
        """A gap before these stations' next records is data that the server had dropped."""
        with self.lock:
            self._interrupted |= {name: server for name in self._clock.ends_s if site_of(name) in sites}

    def peek(self) -> tuple[list[Arrival], Positions]:
        """What is pending, and the positions that follow it. It stays pending until `release`."""
        with self.lock:
            return list(self._pending), {server: dict(held) for server, held in self._positions.items()}

    def release(self, records: list[Arrival]) -> None:
        """Let go of what `peek` gave, now that it is in the buffer."""
        with self.lock:
            del self._pending[: len(records)]
            self._pending_bytes -= sum(len(data) for _, _, data in records)
            self.lock.notify_all()

    def show(self) -> None:
        """Bring the metrics of records up to date. Doing so for each record would slow a large backlog."""
        metrics = self._metrics
        with self.lock:
            for name, count in self._uncounted.items():
                metrics.last_sample.labels(name).set(self._stations[name].last_s)
                metrics.latency.labels(name).set(self._stations[name].latency_s)
                metrics.packets.labels(name).inc(count)
            self._uncounted.clear()
            metrics.last_packet.set(self._heard_at_s)

    def set_waiting(self, waits: bool) -> None:
        """Turn the blocking of `add` off while the feeds are being stopped, and on again."""
        with self.lock:
            self._waits = waits
            self.lock.notify_all()

    def keep_only(self, blocks_s: list[int], floor_s: float) -> None:
        """Follow the buffer as it rolls on: records that end before `floor_s` are too late."""
        kept = set(blocks_s)
        with self.lock:
            self._floor_s = floor_s
            for channel in filter(None, self._channels.values()):
                for block_s in channel.block_bytes.keys() - kept:
                    del channel.block_bytes[block_s]

    def forget_channels(self) -> None:
        """Judge every channel anew, after the metadata has changed."""
        with self.lock:
            self._channels.clear()

    def first_sample_s(self) -> float | None:
        """The earliest time at which enough stations to locate had begun."""
        with self.lock:
            firsts_s = sorted(station.first_s for station in self._stations.values())
        return firsts_s[QUORUM - 1] if len(firsts_s) >= QUORUM else None

    def stations(self) -> set[str]:
        """The stations that have been heard."""
        with self.lock:
            return set(self._stations)

    def health(self) -> list[StationHealth]:
        """Each station that has been heard, for the status view."""
        with self.lock:
            return [
                StationHealth(name, to_datetime(s.last_s), s.latency_s, s.gaps)
                for name, s in self._stations.items()
            ]

    def _channel(self, record: MseedRecord) -> _Channel | None:
        if record.channel not in self._channels:
            if len(self._channels) >= _MAX_CHANNELS:
                self._on_fault(
                    Fault.FLOOD, record.site, f"new channels are ignored past the first {_MAX_CHANNELS}"
                )
                return None
            processor = self._processor()
            epochs = processor.inventory.epochs(record.channel)
            wanted = epochs and processor.wants(record.channel)
            self._channels[record.channel] = _Channel(epochs[0].site.lstrip(".")) if wanted else None
            if not epochs:
                self._on_fault(
                    Fault.NO_METADATA, record.channel, "is not in the inventory, so it is left out"
                )
        return self._channels[record.channel]

    def _admit(self, record: MseedRecord, channel: _Channel) -> bool:
        digest = hash((record.start_ns, zlib.crc32(record.raw[8:])))  # the first bytes hold a sequence number
        block_s = int(record.start_s // BLOCK_S) * BLOCK_S
        if not record.n_samples or not 0 < record.end_s - record.start_s <= _MAX_RECORD_S:
            fault = Fault.NO_RATE, "has records with no samples, or with a rate near zero; they are left out"
        elif digest in channel.recent:
            fault = Fault.REPEATED, "sends records twice; each counts once"
        elif record.end_s <= self._floor_s:
            fault = Fault.TOO_LATE, f"sent a record of {iso(record.start_s)}, older than the buffer reaches"
        elif record.start_s > max(time.time(), self._clock.time_s or 0) + DAY_S:  # the machine's may be wrong
            fault = (
                Fault.CLOCK_AHEAD,
                "sends records dated after tomorrow; check its clock and this machine's",
            )
        elif channel.block_bytes[block_s] > _BLOCK_BYTES + _BLOCK_BYTES_PER_HZ * min(record.rate_hz, 2000):
            fault = (
                Fault.FLOOD,
                f"sends far more for {iso(block_s)} than its rate explains; the rest is left out",
            )
        else:
            channel.recent[digest] = None
            if len(channel.recent) > _REMEMBERED:
                del channel.recent[next(iter(channel.recent))]
            channel.block_bytes[block_s] += len(record.raw)
            return True
        self._on_fault(fault[0], record.channel, fault[1])
        return False

    def _account(self, record: MseedRecord, channel: _Channel) -> None:
        clock, metrics, name, now = self._clock, self._metrics, channel.station, time.time()
        station = self._stations.get(name) or self._stations.setdefault(name, _Station(record.start_s))
        end_s = clock.ends_s.get(record.channel, record.start_s)
        # A channel whose clock was far ahead must not seem to have delivered everything up to then.
        ahead_s = math.inf if clock.time_s is None else clock.time_s + self._horizon_s
        came_back = end_s > ahead_s > record.end_s
        step = (record.start_s - end_s) * record.rate_hz
        server = self._interrupted.pop(record.channel, None) if record.end_s > end_s else None
        if step > 2.5:
            station.gaps += 1
            metrics.gaps.labels(name).inc()
            gap_s = record.start_s - end_s
            if server:
                metrics.lost.labels(server).inc(gap_s)
                subject = f"{record.channel} at {iso(end_s)}"  # so that each outage gets its line
                self._on_fault(Fault.LOST, subject, f"{gap_s:.0f} s are gone from {server}")
            else:
                self._on_fault(Fault.GAP, record.channel, f"has a gap of {gap_s:.2f} s at {iso(end_s)}")
        elif step < -2.5:
            self._on_fault(Fault.OUT_OF_ORDER, record.channel, f"steps back to {iso(record.start_s)}")
        self.last_heard_s = time.monotonic()
        clock.note(record.channel, record.end_s, self.last_heard_s, restart=came_back)
        station.first_s = min(station.first_s, record.start_s)
        if came_back or record.end_s > station.last_s:
            station.last_s, station.latency_s = record.end_s, now - record.end_s
        self._uncounted[name] += 1
        self._heard_at_s = now
