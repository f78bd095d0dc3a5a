"""What the daemon tells Prometheus. Every series exists from the start, and no label grows without bound."""

from collections.abc import Iterable, Mapping
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

from monitor import __version__
from monitor.arrays.results import ArrayStatus
from monitor.catalog.results import StationState, WindowResult, WindowStatus
from monitor.pipeline.live.duty import DutyMetrics
from monitor.pipeline.window.outcome import outcome

_SECONDS = (0.01, 0.03, 0.1, 0.3, 1, 2, 5, 15, 60, 300)


class Metrics:
    """One daemon's registry."""

    def __init__(
        self, servers: Iterable[str], arrays: Iterable[str], fault_kinds: Iterable[str], jobs: Iterable[str]
    ) -> None:
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)
        self._stations: set[str] = set()
        gauge, counter = self._gauge, self._counter

        gauge("build_info", "The running version.", "version").labels(__version__).set(1)
        self.standby = gauge("standby", "1 while another daemon holds the catalogue.")

        self.connected = gauge("seedlink_connected", "1 while the server is connected.", "server")
        self.reconnects = counter("seedlink_reconnects", "Connections lost or refused.", "server")
        self.lost = counter(
            "seedlink_lost_seconds", "Data that had left the server, summed over channels.", "server"
        )
        self.last_packet = gauge("last_packet_timestamp_seconds", "When the last usable record arrived.")
        self.clock = gauge(
            "data_clock_timestamp_seconds", "The time that the bulk of the stations has reached."
        )
        self.faults = counter("input_faults", "Flaws in streams and metadata, by kind.", "kind")
        self.buffer = gauge("buffer_bytes", "The size of the rolling buffer on disk.")
        self.disk_free = gauge("disk_free_bytes", "The room left on the data folder's disk.")

        self.packets = counter("station_packets", "Records received.", "station")
        self.gaps = counter("station_gaps", "Records that began later than the one before ended.", "station")
        self.latency = gauge(
            "station_latency_seconds", "The age of the newest sample when it arrived.", "station"
        )
        self.last_sample = gauge(
            "station_last_sample_timestamp_seconds", "The newest sample's time.", "station"
        )
        self._state = gauge(
            "station_state", "1 for the station's state in the newest window.", "station", "state"
        )
        self._clock_offset = gauge(
            "station_clock_offset_seconds",
            "How far ahead its clock is, if the last day's tremor showed it wrong.",
            "station",
        )
        self._usable = gauge("stations_usable", "Sites that took part in the newest window.")
        self.expected = gauge("stations_expected", "Sites that the metadata has open at the newest window.")

        self._windows = counter("windows", "Windows run for the first time, by their best outcome.", "status")
        self.failed = counter("failed_windows", "Windows stored as failed, first runs or not.", "cause")
        self.reruns = counter("window_reruns", "Windows run again for late data or a new earthquake.")
        self.processing = self._histogram(
            "window_processing_seconds", "From the buffer to results, a window."
        )
        self.store_delay = self._histogram(
            "window_store_delay_seconds", "From a window being due to being stored."
        )
        self.lag = gauge(
            "window_lag_seconds", "How far the data's clock is past the newest stored window's end."
        )
        self.waiting = gauge("windows_waiting", "Windows whose results are not yet in the database.")
        self._arrays = counter("array_windows", "Windows of each array, by outcome.", "array", "status")
        self.filled = counter("filled_windows", "Windows filled in from the archive.")
        self.job_errors = counter("job_errors", "Failures of the daemon's own jobs.", "task")

        self.database_up = gauge("database_up", "1 if the last use of the database succeeded.")
        self.database_errors = counter("database_errors", "Failed uses of the database.")
        self.last_success = gauge("last_success_timestamp_seconds", "When a window was last stored.")
        self.today = gauge(
            "today_duration_seconds", "Tremor on the data's present UTC day: 3600 to the hour."
        )
        self.episode_start = gauge("episode_start_timestamp_seconds", "The start of the newest episode.")
        self.episode_end = gauge("episode_end_timestamp_seconds", "Its newest tremor so far.")
        self.duty = DutyMetrics()
        self._registry.register(self.duty)

        for server in servers:
            self.connected.labels(server)
            self.reconnects.labels(server)
            self.lost.labels(server)
        for cause in ("error", "refused"):
            self.failed.labels(cause)
        for job in jobs:
            self.job_errors.labels(job)
        for kind in fault_kinds:
            self.faults.labels(kind)
        for status in get_args(WindowStatus):
            self._windows.labels(status)
        for array in arrays:
            for status in get_args(ArrayStatus):
                self._arrays.labels(array, status)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"tremor_{name}", meaning, labels, registry=self._registry)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"tremor_{name}", meaning, labels, registry=self._registry)

    def _histogram(self, name: str, meaning: str) -> Histogram:
        return Histogram(f"tremor_{name}", meaning, buckets=_SECONDS, registry=self._registry)

    def set_stations(self, stations: Iterable[str]) -> None:
        """Give these stations their series, and take away those of any others."""
        wanted = set(stations)
        if wanted == self._stations:
            return
        for metric in (self.packets, self.gaps, self.latency, self.last_sample, self._clock_offset):
            for station in wanted:
                metric.labels(station)
            for station in self._stations - wanted:
                metric.remove(station)
        for state in get_args(StationState):
            for station in wanted:
                self._state.labels(station, state)
            for station in self._stations - wanted:
                self._state.remove(station, state)
        self._stations = wanted

    def count_window(self, result: WindowResult) -> None:
        """Count a window that ran for the first time."""
        self._windows.labels(outcome(result)).inc()
        for array in result.arrays:
            self._arrays.labels(array.array, array.status).inc()

    def show_stations(self, result: WindowResult) -> None:
        """Show the stations as they were in the newest window."""
        states = {station.station: station.state for part in result.subnetworks for station in part.stations}
        self._usable.set(sum(state == "ok" for state in states.values()))
        for station in self._stations:
            for state in get_args(StationState):
                self._state.labels(station, state).set(state == states.get(station))

    def show_clocks(self, offsets_s: Mapping[str, float]) -> None:
        """Show these stations' clocks as wrong, and the others' as right."""
        for station in self._stations:
            self._clock_offset.labels(station).set(offsets_s.get(station, 0))

    def exposition(self) -> bytes:
        """The body of `/metrics`."""
        return generate_latest(self._registry)
