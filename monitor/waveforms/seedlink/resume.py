"""Where each station's stream is taken up again.

A sequence number is never trusted. Given one that it no longer holds, a server says OK and starts at "now", and
after a wipe it gives the old numbers to other packets. So the last packet that we have is asked for once more. If
that packet comes, nothing after it can be missing; if not, the position is stale and the station is asked for by time.
"""

from collections.abc import Collection, Mapping
from typing import NotRequired, TypedDict

from monitor.waveforms.mseed.record import MseedRecord
from monitor.waveforms.seedlink.handshake import ServerInfo

_OVERLAP_S = 300.0  # asked for again when nothing else gives a time, since channels are not in step


class Position(TypedDict):
    """The last packet of a station that was handed over."""

    version: int
    sequence: int
    time_s: float
    order: NotRequired[int]  # rises with each packet of the server, whatever its station


class Positions:
    """The positions in one server's streams, and what the present connection has shown of them."""

    def __init__(self, saved: Mapping[str, Position]) -> None:
        self._known = dict(saved)
        self._order = max((position.get("order", 0) for position in saved.values()), default=0)
        self._stale: set[str] = set()
        self._past: dict[str, int] = {}  # packets that break the connection, and so are not asked for again
        self._one_ring = False
        self._version = 0
        self.awaited: set[str] = set()  # the stations whose last packet has yet to come again
        self.lost: set[str] = set()  # the stations whose position this connection has shown to be stale

    @property
    def sites(self) -> list[str]:
        """The stations that have been heard."""
        return sorted(self._known)

    def fallback_s(self) -> float | None:
        """A time from which nothing new is missed but for very late records."""
        return min((known["time_s"] - _OVERLAP_S for known in self._known.values()), default=None)

    def begin(self, sites: Collection[str], server: ServerInfo) -> dict[str, int]:
        """Start a connection. Returns the number to ask from, for the stations that have one."""
        self._one_ring, self._version, self.lost = server.has_one_ring, server.version, set()
        usable = {
            site: known
            for site, known in self._known.items()
            if site in sites and site not in self._stale and known["version"] == server.version
        }
        past = {site: sequence + 1 for site, sequence in self._past.items() if site in sites}
        if self._one_ring and past:
            usable = {}
        elif self._one_ring and usable:
            # The ring has one place for all, the newest number that it holds: a dead station's could skip data.
            newest = max(usable, key=lambda site: (usable[site].get("order", 0), usable[site]["time_s"]))
            usable = {newest: usable[newest]}
        self.awaited = usable.keys() - past.keys()
        return {site: known["sequence"] for site, known in usable.items()} | past

    def is_new(self, record: MseedRecord, sequence: int) -> bool:
        """Whether to hand a record over. None is, once a position has proved stale: the stream starts anew."""
        site, known = record.site, self._known.get(record.site)
        repeats = bool(known and (known["sequence"], known["time_s"]) == (sequence, record.start_s))
        if site in self.awaited and repeats:
            self.awaited.remove(site)
        elif site in self.awaited:
            self._lose({site})
        elif self._one_ring:
            self.give_up_waiting()
        return not (repeats or self.lost)

    def give_up_waiting(self) -> None:
        """The packets that have not come again by now are gone."""
        if self.awaited:
            self._lose(set(self.awaited))

    def following(self, record: MseedRecord, sequence: int) -> Position:
        """The position after a record. It holds once it is given to `move`."""
        return Position(
            version=self._version, sequence=sequence, time_s=record.start_s, order=self._order + 1
        )

    def move(self, site: str, position: Position) -> None:
        """Note that a record has been handed over."""
        self._known[site], self._order = position, self._order + 1
        self._stale.discard(site)
        if self._one_ring:
            self._past.clear()
        self._past.pop(site, None)

    def step_over(self, site: str, sequence: int) -> None:
        """Ask for what follows this packet next time, since reading it ends the connection."""
        if site in self.awaited or self._one_ring:
            self.give_up_waiting()
        if not self.lost:
            self._past[site] = sequence

    def _lose(self, sites: set[str]) -> None:
        self.awaited -= sites
        self.lost |= self._known.keys() if self._one_ring else sites
        self._stale |= self.lost
