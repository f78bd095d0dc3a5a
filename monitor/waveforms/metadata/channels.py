"""What is known of each channel, epoch by epoch."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from monitor.waveforms.codes import site_of

# Azimuth and dip that the last letter of a channel code implies.
_ORIENTATIONS = {
    "Z": (0.0, -90.0),
    "N": (0.0, 0.0),
    "E": (90.0, 0.0),
    "1": (None, 0.0),
    "2": (None, 0.0),
    "3": (None, 0.0),
}
_METRES = {"": 1.0, "c": 1e-2, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
_VELOCITY = re.compile(r"([cmuµμn]?)m(?:eters?|etres?)?(?:/|per)s(?:ec|econd)?")


@dataclass(frozen=True)
class Channel:
    """One epoch of a channel, or of a whole station if `code` is empty. None stands for unknown or open."""

    id: str  # NET.STA.LOC.CHA
    latitude: float
    longitude: float
    elevation_m: float = 0.0  # of the sensor
    azimuth_deg: float | None = None
    dip_deg: float | None = None  # down from horizontal, so -90 is up
    rate_hz: float | None = None
    counts_per_m_s: float | None = None  # negative where the polarity is reversed
    start_s: float | None = None
    end_s: float | None = None

    @property
    def site(self) -> str:
        """NET.STA."""
        return site_of(self.id)

    @property
    def code(self) -> str:
        """CHA, such as HHZ."""
        return self.id.rpartition(".")[2]

    def is_open(self, time_s: float) -> bool:
        """Whether the epoch holds this time."""
        begun = self.start_s is None or self.start_s <= time_s
        return begun and (self.end_s is None or time_s < self.end_s)


def counts_per_m_s(sensitivity: float | None, input_units: str) -> float | None:
    """A sensitivity in counts per m/s, or None if it is not to velocity."""
    units = _VELOCITY.fullmatch("".join(input_units.lower().partition(" - ")[0].split()))
    return sensitivity / _METRES[units[1]] if units and sensitivity else None


def _precedence(channel: Channel) -> tuple[float, float, str]:
    start_s = -math.inf if channel.start_s is None else channel.start_s
    return -start_s, -math.inf if channel.end_s is None else -channel.end_s, repr(channel)


class Inventory:
    """Station metadata. Where epochs overlap the one that began last holds, whatever their order."""

    def __init__(self, channels: Iterable[Channel]) -> None:
        self.channels = tuple(sorted(set(channels), key=lambda channel: (channel.id, _precedence(channel))))
        self._epochs: dict[str, list[Channel]] = {}
        self._networks: dict[str, set[str]] = {}
        for channel in self.channels:
            self._epochs.setdefault(channel.id, []).append(channel)
            network, station = channel.site.split(".")
            self._networks.setdefault(station, set()).add(network)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Inventory) and self.channels == other.channels

    def __hash__(self) -> int:
        return hash(self.channels)

    def __repr__(self) -> str:
        return f"<Inventory of {len(self.channels)} epochs at {len({c.site for c in self.channels})} sites>"

    def find(self, channel_id: str, time_s: float) -> Channel | None:
        """The metadata of a stream at a time, under the stream's own id.

        An entry for a whole station answers for each of its channels, and one without a network code for
        any network. A stream without a network code is found if its station code is unique. An orientation
        that the entry lacks is taken from the channel code.
        """
        epoch = next((epoch for epoch in self.epochs(channel_id) if epoch.is_open(time_s)), None)
        if epoch is None:
            return None
        azimuth_deg, dip_deg = _ORIENTATIONS.get(channel_id[-1], (None, None))
        return replace(
            epoch,
            id=channel_id,
            azimuth_deg=azimuth_deg if epoch.azimuth_deg is None else epoch.azimuth_deg,
            dip_deg=dip_deg if epoch.dip_deg is None else epoch.dip_deg,
        )

    def epochs(self, channel_id: str) -> list[Channel]:
        """Every entry that can answer for a stream, in the order that `find` tries them."""
        network, station, location, code = channel_id.split(".")
        known = self._networks.get(station, set())
        networks = [network, ""] if network else [""] if len(known) != 1 else list(known)
        ids = (
            f"{net}.{station}.{tail}" for net in networks for tail in (f"{location}.{code}", f".{code}", ".")
        )
        return [epoch for key in dict.fromkeys(ids) for epoch in self._epochs.get(key, ())]

    def at(self, time_s: float) -> list[Channel]:
        """Each entry that is open at a time, once."""
        return [channel for key in self._epochs if (channel := self.find(key, time_s))]
