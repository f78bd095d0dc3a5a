"""The tables of the settings file that belong to no single stage."""

from fnmatch import fnmatchcase
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from monitor.base.section import Section


def matches(station: str, patterns: tuple[str, ...]) -> bool:
    """Whether `NET.STA` fits a pattern. One with no dot is about the station code alone."""
    network, _, code = station.upper().rpartition(".")
    for pattern in patterns:
        network_pattern, dot, code_pattern = pattern.upper().replace("_", ".").rpartition(".")
        if fnmatchcase(code, code_pattern) and (
            not dot or not network or fnmatchcase(network, network_pattern)
        ):
            return True
    return False


def matches_channel(channel_id: str, patterns: tuple[str, ...]) -> bool:
    """Whether `NET.STA.LOC.CHA` fits a pattern `CHA` or `LOC.CHA`, where `--` is the blank location."""
    _, _, location, code = channel_id.upper().split(".")
    return any(
        fnmatchcase(f"{location or '--'}.{code}" if "." in pattern else code, pattern.upper())
        for pattern in patterns
    )


class NetworkSettings(Section):
    """The stations and the ground beneath them."""

    inventory: str | None = None
    """StationXML, FDSN station text, a CSV of stations, or the address of an FDSN station service."""
    stations: tuple[str, ...] = ("*",)
    """The stations to use, as `NET.STA` with `*` and `?`."""
    exclude: tuple[str, ...] = ()
    """Stations to leave out, written the same way."""
    channels: tuple[str, ...] = ("*",)
    """The channels to use, as `CHA` or `LOC.CHA`. At a site with several sensors, earlier patterns win."""
    model: str = "puget-sound"
    """A shipped model (`puget-sound`, `iasp91`), a `.tvel` or `.nd` file, or a CSV of top, Vp and Vs."""
    plate: Path | None = None
    """The plate interface as rows of longitude, latitude and depth, such as a Slab2 `.xyz` file."""
    region: tuple[float, float, float, float] | None = None
    """Where to search: south, north, west, east. Unset, it is taken from the stations."""
    min_stations: int = Field(3, ge=3, le=100)
    """A window with fewer usable sites than this is recorded as `no_data`."""
    same_site_km: float = Field(0.05, ge=0, le=10)
    """Stations at most this far apart are one site."""
    refresh_s: float = Field(3600, ge=0.1)
    """How often the daemon reads the inventory again. SIGHUP makes it do so at once."""

    @field_validator("region")
    @classmethod
    def _is_a_box(cls, sides: tuple[float, float, float, float] | None) -> object:
        if sides:
            from monitor.earth.region import Region

            Region(*sides)
        return sides

    def uses(self, station: str) -> bool:
        return matches(station, self.stations) and not matches(station, self.exclude)


class WindowSettings(Section):
    """The windows in which tremor is located. They start at multiples of the step since 1970, in UTC."""

    length_s: int = Field(300, ge=5, le=3600)
    """The length of a window."""
    step_s: int = Field(150, ge=1, le=3600)
    """The time between the starts of windows."""
    min_coverage: float = Field(0.9, ge=0.3, le=1)
    """The share of a window that a site needs to take part in it. The filters widen a gap by some seconds."""

    @model_validator(mode="after")
    def _windows_leave_no_holes(self) -> Self:
        if self.step_s > self.length_s:
            raise ValueError("step_s must not exceed length_s")
        return self

    def starting_in(self, start_s: float, end_s: float) -> range:
        """The starts of the windows from `start_s` up to, but not at, `end_s`."""
        return range(int(-(-start_s // self.step_s)) * self.step_s, int(-(-end_s // 1)), self.step_s)


class SubnetworkSettings(Section):
    """How a large network is split into overlapping groups that each locate on their own."""

    max_stations: int = Field(30, ge=6, le=100)
    """A network with more sites than this is split."""
    stations: int = Field(20, ge=6, le=100)
    """The number of sites in each subnetwork of a split network, where `max_radius_km` holds so many."""
    max_radius_km: float = Field(200, gt=0, le=1000)
    """A subnetwork's sites lie within this of one point. A wider network is split, however few its sites."""
    merge_km: float = Field(25, ge=0)
    """Sources of two subnetworks this close together are one; up to twice as far if their 90% radii overlap."""
    by_hand: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """Subnetworks by name, each a list of `NET.STA` patterns. They replace the automatic split."""


class EarthquakeSettings(Section):
    """Rejecting windows that a catalogued earthquake shakes, on top of what the waveforms show."""

    catalog: str | None = None
    """A QuakeML, FDSN text or CSV file, or the address of an FDSN event service."""
    reach_km: float = Field(20, gt=0)
    """How far an earthquake of magnitude 0 is seen. Each unit of magnitude multiplies this by 2.8."""
    refresh_s: float = Field(300, ge=0.1)
    """How often the daemon asks again. Windows shaken by a newly listed earthquake are run again."""


class SeedLinkSettings(Section):
    """A SeedLink server. Repeat the table for several."""

    server: str = Field(min_length=1)
    """`HOST:PORT`."""
    stations: tuple[str, ...] = ("*",)
    """Which of the network's stations to ask this server for."""
    user: str | None = None
    """A user name, for version 4 servers that want one."""
    password: SecretStr | None = None
    """Its password. Better given in the environment, as `TREMOR_SEEDLINK__0__PASSWORD`."""
    tls: bool | None = None
    """Whether to connect over TLS. Unset, port 18500 or a `ca_file` means that it does."""
    ca_file: Path | None = None
    """The certificate of the authority that signed the server's, in PEM form. Unset, the system's are trusted."""
    keepalive_s: float = Field(10, ge=0.1)
    """After this long a silence, ask the server for a sign of life. Some operators ask for a longer time."""
    timeout_s: float = Field(30, ge=0.1)
    """Reconnect when an answer, or the rest of a packet, has not come in this time."""
    max_backoff_s: float = Field(30, ge=0.1)
    """The longest pause between attempts to reconnect."""


class LiveSettings(Section):
    """How the daemon waits for data and holds on to it."""

    max_wait_s: float = Field(30, ge=0, le=3600)
    """How long a window waits for late stations."""
    buffer_hours: float = Field(6, gt=0, le=240)
    """How long raw records stay in the rolling buffer. Data that is less late than this re-runs its windows."""
    max_buffer_gb: float = Field(20, gt=0)
    """The buffer also keeps what is not yet in the database. At this size the daemon stops reading."""
    tick_s: float = Field(0.5, ge=0.01, le=60)
    """How often the daemon looks for windows that are due."""


class ArchiveSettings(Section):
    """The waveform archive, for `tremor backfill` and for what the daemon missed."""

    source: str | None = None
    """The root of an SDS archive, a file or folder of waveforms, or the address of an FDSN dataselect service."""
    max_connections: int = Field(5, ge=1, le=1000)
    """The most connections to a dataselect service at once, from all workers together."""
    fill_days: float = Field(30, ge=0)
    """How far back the daemon looks for windows that lack data. 0 turns the filling off."""
    fill_below: float = Field(0.75, ge=0, le=1)
    """A window lacks data if a smaller share of its stations than this was usable."""
    delay_s: float = Field(3600, ge=0)
    """How far the archive lags behind the streams. Younger windows are not filled yet."""


class LogSettings(Section):
    """The log on standard error."""

    format: Literal["plain", "json"] = "plain"
    """One line of text, or one JSON object, an event."""
    level: Literal["debug", "info", "warning", "error"] = "info"
    """The least severe event to log."""
