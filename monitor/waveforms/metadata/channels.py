"""What is known of each channel, epoch by epoch."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from monitor.base.times import TimeLike, to_seconds
from monitor.waveforms.codes import component_of, site_of

# Azimuth and dip that a channel code's component implies.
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
    """One epoch of a channel, or of a whole station if `code` is empty. None stands for unknown or open.

    Attributes
    ----------
    id : str
        ``NET.STA.LOC.CHA``.
    latitude, longitude : float
        Degrees north and east.
    elevation_m : float
        Of the sensor, above sea level: in a borehole, the ground's less the depth.
    azimuth_deg : float or None
        Clockwise from north.
    dip_deg : float or None
        Down from horizontal, so -90 is up.
    rate_hz : float or None
        Samples a second.
    counts_per_m_s : float or None
        The sensitivity to ground velocity; negative where the polarity is reversed.
    start_s, end_s : float or None
        Seconds since 1970. The epoch holds its start, but not its end.
    """

    id: str
    latitude: float
    longitude: float
    elevation_m: float = 0.0
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    rate_hz: float | None = None
    counts_per_m_s: float | None = None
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


def below_ground_m(ground_m: float, depth_m: float | None) -> float:
    """The elevation of a sensor at some depth. On the sea floor, lists often give the water's depth twice."""
    return ground_m if not depth_m or abs(ground_m + depth_m) < -0.05 * ground_m else ground_m - depth_m


def _precedence(channel: Channel) -> tuple[float, float, str]:
    start_s = -math.inf if channel.start_s is None else channel.start_s
    return -start_s, -math.inf if channel.end_s is None else -channel.end_s, repr(channel)


class Inventory:
    """Station metadata, as `read_inventory` returns it. Where epochs overlap, the one that began last holds.

    Parameters
    ----------
    channels : iterable of Channel
        The epochs, in any order.
    notes : iterable of (str, str), optional
        A station or file, and what was mended or left unused in it.
    aliases : mapping of str to str, optional
        For streams that are known by another name, such as WIN's numbers, the id of their entry.

    Attributes
    ----------
    channels : tuple of Channel
        Sorted by id.
    notes, aliases
        As given.

    Examples
    --------
    >>> inventory = Inventory([Channel("UW.DOSE..", 47.7172, -122.9721, 53.0)])
    >>> inventory.find("UW.DOSE..HHZ", "2020-05-24").dip_deg
    -90.0
    """

    def __init__(
        self,
        channels: Iterable[Channel],
        notes: Iterable[tuple[str, str]] = (),
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        self.notes, self.aliases = tuple(dict.fromkeys(notes)), dict(aliases or {})
        self.channels = tuple(sorted(set(channels), key=lambda channel: (channel.id, _precedence(channel))))
        self._epochs: dict[str, list[Channel]] = {}
        self._networks: dict[str, set[str]] = {}
        for channel in self.channels:
            self._epochs.setdefault(channel.id, []).append(channel)
            network, station = channel.site.split(".")
            self._networks.setdefault(station, set()).add(network)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Inventory) and (self.channels, self.aliases) == (
            other.channels,
            other.aliases,
        )

    def __hash__(self) -> int:
        return hash(self.channels)

    def __repr__(self) -> str:
        return f"<Inventory of {len(self.channels)} epochs at {len({c.site for c in self.channels})} sites>"

    def knows(self, site: str) -> bool:
        """Whether some network has a station of the code that ends ``NET.STA``."""
        return site.partition(".")[2] in self._networks

    def find(self, channel_id: str, time_s: TimeLike) -> Channel | None:
        """The metadata of a stream at a time, under the stream's own id.

        An entry for a whole station answers for each of its channels, and one without a network code for
        any network. A stream without a network code is found if its station code is unique. An orientation
        that the entry lacks is taken from the channel code.
        """
        time_s = to_seconds(time_s, "time_s")
        epoch = next((epoch for epoch in self.epochs(channel_id) if epoch.is_open(time_s)), None)
        if epoch is None:
            return None
        azimuth_deg, dip_deg = _ORIENTATIONS.get(component_of(channel_id.rpartition(".")[2]), (None, None))
        return replace(
            epoch,
            id=channel_id,
            azimuth_deg=azimuth_deg if epoch.azimuth_deg is None else epoch.azimuth_deg,
            dip_deg=dip_deg if epoch.dip_deg is None else epoch.dip_deg,
        )

    def epochs(self, channel_id: str) -> list[Channel]:
        """Every entry that can answer for a stream, in the order that `find` tries them."""
        network, station, location, code = self.aliases.get(channel_id, channel_id).split(".")
        known = self._networks.get(station, set())
        networks = [network, ""] if network else [""] if len(known) != 1 else list(known)
        sites = [f"{net}.{station}" for net in networks]
        if not known:
            # Hi-net's N.ABCH is a station's code, and NonLinLoc's UW_DOSE holds the network's.
            sites = [station.replace("_", ".", 1), f".{network}_{station}"]
        tails = f"{location}.{code}", f".{code}", f"{location}.", "."
        ids = (f"{site}.{tail}" for site in sites for tail in tails)
        return [epoch for key in dict.fromkeys(ids) for epoch in self._epochs.get(key, ())]

    def at(self, time_s: TimeLike) -> list[Channel]:
        """Each entry that is open at a time, once."""
        return [channel for key in self._epochs if (channel := self.find(key, time_s))]
