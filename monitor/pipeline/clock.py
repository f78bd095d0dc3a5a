"""When a window is due, judged by the data's own clock."""

import statistics
from dataclasses import dataclass, field

QUORUM = 3  # so many stations must agree to move the clock, so that one wrong clock cannot
_VOTE_LASTS_S = 120.0  # a station that has sent nothing for this long no longer holds the clock back


@dataclass
class DataClock:
    """The time that the bulk of the stations has reached. `now_s` arguments are monotonic seconds."""

    max_wait_s: float
    time_s: float | None = None
    ends_s: dict[str, float] = field(default_factory=dict)  # the newest sample of each channel
    _heard_s: dict[str, float] = field(default_factory=dict)
    _moved_s: float | None = None

    def note(self, channel: str, end_s: float, now_s: float, *, restart: bool = False) -> None:
        """Take account of a record. `restart` forgets the channel's past, once its clock has come back."""
        self.ends_s[channel] = end_s if restart else max(end_s, self.ends_s.get(channel, end_s))
        self._heard_s[channel] = now_s

    def advance(self, now_s: float) -> None:
        """Move to the median of the stations that are sending. The clock never goes back."""
        stations: dict[str, float] = {}
        for channel, heard_s in self._heard_s.items():
            if now_s - heard_s <= min(_VOTE_LASTS_S, max(self.max_wait_s, 1)):
                station = channel.rsplit(".", 2)[0]
                stations[station] = max(stations.get(station, self.ends_s[channel]), self.ends_s[channel])
        if self._moved_s is None:
            self._moved_s = now_s
        if len(stations) >= QUORUM:
            bulk_s = statistics.median_low(stations.values())
        elif stations and self.time_s is not None:
            # Too few to trust with a leap, but enough to show that time passes.
            bulk_s = min(min(stations.values()), self.time_s + now_s - self._moved_s)
        else:
            return
        if self.time_s is None or bulk_s > self.time_s:
            self.time_s, self._moved_s = bulk_s, now_s

    def is_due(self, start_s: float, needed_s: float, now_s: float) -> bool:
        """Whether the window from `start_s`, which needs samples up to `needed_s`, should run now."""
        if self.time_s is None or self._moved_s is None or self.time_s <= start_s:
            return False
        # While the whole feed is silent the wait still runs out, but no window starts beyond the data.
        if self.time_s + (now_s - self._moved_s) >= needed_s + self.max_wait_s:
            return True
        if self.time_s < needed_s:
            return False
        # A channel that had stopped well before this window is dead, and is not waited for.
        dead_before_s = start_s - (needed_s - start_s)
        return not any(dead_before_s < end_s < needed_s for end_s in self.ends_s.values())
