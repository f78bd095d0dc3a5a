"""When a window is due, judged by the data's own clock."""

import math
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
        # Counted back from the newest record, so that a burst still votes however late it is looked at.
        newest_s = max(self._heard_s.values(), default=now_s)
        for channel, heard_s in self._heard_s.items():
            if newest_s - heard_s <= min(_VOTE_LASTS_S, max(self.max_wait_s, 1)):
                station = channel.rsplit(".", 2)[0]
                stations[station] = max(stations.get(station, self.ends_s[channel]), self.ends_s[channel])
        if self._moved_s is None:
            self._moved_s = now_s
        ends_s = sorted(stations.values())
        agreed_s = ends_s[-QUORUM] if len(ends_s) >= QUORUM else None
        if self.time_s is None:
            if agreed_s is None:
                return
            bulk_s = statistics.median_low(ends_s)
        elif ends_s:
            # Fewer than a quorum cannot make the clock leap, but they do show that time passes.
            paced_s = self.time_s + newest_s - self._moved_s
            bulk_s = min(statistics.median_low(ends_s), max(paced_s, agreed_s or paced_s))
        else:
            return
        if self.time_s is None or bulk_s > self.time_s:
            self.time_s, self._moved_s = bulk_s, now_s

    def slowest_s(self, now_s: float) -> float:
        """How far the hindmost channel has come, among those that are sending."""
        sending = (name for name, heard_s in self._heard_s.items() if now_s - heard_s <= _VOTE_LASTS_S)
        return min((self.ends_s[name] for name in sending), default=math.inf)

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
