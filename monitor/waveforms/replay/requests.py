"""What a client of the replay server asks for, and which records that comes to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatchcase

import numpy as np

from monitor.base.times import parse_time
from monitor.waveforms.replay.playlist import Playlist
from monitor.waveforms.seedlink.connection import SEQUENCES_V3

MAX_SELECTORS = 256


@dataclass
class Request:
    """The commands that follow one STATION. Its methods raise `ValueError` for wrong arguments."""

    sites: Sequence[str]
    selectors: list[str] = field(default_factory=list)
    sequence: int | None = None
    start_s: float = -math.inf
    end_s: float = math.inf
    fetch: bool = False

    def select(self, arguments: Sequence[str]) -> None:
        if len(self.selectors) + len(arguments) > MAX_SELECTORS or any(len(word) > 64 for word in arguments):
            raise ValueError
        self.selectors = [*self.selectors, *arguments] if arguments else []

    def start(self, verb: str, arguments: Sequence[str], version: int) -> None:
        """DATA, FETCH or TIME."""
        sequence, times = None, arguments
        if verb != "TIME" and arguments:
            first, *times = arguments
            sequence = None if first == "ALL" else int(first, 16 if version == 3 else 10)
        if len(times) > 2 or (verb == "TIME" and not times):
            raise ValueError
        times_s = [_time_s(text) for text in times]
        self.start_s, self.end_s = [*times_s, *(-math.inf, math.inf)[len(times) :]]
        if version == 3:  # clients drop the fraction, so the end stands for the whole of its second
            self.end_s += 1
        self.sequence, self.fetch = sequence, verb == "FETCH"


def _time_s(text: str) -> float:
    if "," not in text:
        return parse_time(text).timestamp()
    year, month, day, hour, minute, second = (*text.split(","), "0", "0", "0")[:6]
    try:
        return datetime(
            int(year), int(month), int(day), int(hour), int(minute), tzinfo=UTC
        ).timestamp() + float(second)
    except OverflowError:
        raise ValueError(text) from None


def _fits(selector: str, channel: str, version: int) -> bool:
    _, _, location, code = channel.split(".")
    codes, _, kind = selector.partition(":")[0].partition(".")
    if version == 4:
        return fnmatchcase("_".join([location, *code]), codes) and (len(kind) < 2 or kind[1] in "D?*")
    if len(codes) == 1 and not kind and codes not in "*?":
        codes, kind = "", codes
    if len(codes) > 3:
        code = location.ljust(2) + code
    return fnmatchcase(code, codes.replace("-", " ") or "*") and kind in ("", "D", "?")


def _is_selected(channel: str, selectors: Sequence[str], version: int) -> bool:
    wanted = [selector for selector in selectors if not selector.startswith("!")]
    if any(_fits(selector[1:], channel, version) for selector in selectors if selector.startswith("!")):
        return False
    return not wanted or any(_fits(selector, channel, version) for selector in wanted)


def choose_records(playlist: Playlist, requests: Sequence[Request], version: int) -> np.ndarray:
    """The numbers of the records to send, in order. A sequence number that is not held means all of them."""
    chosen = np.zeros(len(playlist.records), bool)
    taken: set[str] = set()
    for request in requests:
        for site in set(request.sites) - taken if version == 4 else request.sites:
            records = playlist.by_site[site]
            if request.sequence is not None:
                rank = request.sequence - playlist.first_sequence
                rank %= SEQUENCES_V3 if version == 3 else 2**64
                records = records[rank if rank <= len(records) else 0 :]
            numbers = playlist.channel_numbers[records]
            channels = [
                n
                for n in np.unique(numbers)
                if _is_selected(playlist.channels[n], request.selectors, version)
            ]
            in_time = (playlist.end_s[records] > request.start_s) & (
                playlist.start_s[records] <= request.end_s
            )
            chosen[records[in_time & np.isin(numbers, channels)]] = True
        taken.update(request.sites)  # in version 4 a station belongs to the first pattern that fits it
    return np.flatnonzero(chosen if version == 4 else chosen & playlist.is_version2)
