"""An archive behind an FDSN dataselect service."""

import io
import math
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise

import numpy as np

from monitor.base.text import MEGABYTE
from monitor.base.times import DAY_S, to_datetime
from monitor.waveforms.codes import full_pattern, has_wildcard
from monitor.waveforms.faults import OnFault, ignore_fault, log_fault
from monitor.waveforms.fdsn_client import FdsnClient, RequestTooLargeError, RetryPolicy, ServiceError
from monitor.waveforms.files.reader import by_channel
from monitor.waveforms.metadata.channels import Inventory
from monitor.waveforms.mseed.index import Block, decode_block, read_blocks
from monitor.waveforms.segments import Segment

MAX_ANSWER_BYTES = 256 * MEGABYTE
_MARGIN_S = 5  # services cut records at the times asked for, and `assemble` looks a few samples beyond
_SHORTEST_REQUEST_S = 60.0
# EarthScope's portable-fdsnws-dataselect 2.0, which gives its version as below, sends at most one record, and no
# error, when asked for a part of a file that reaches into the file's last hour. It sends whole files properly.
# Where that leaves it nothing to send, it closes the connection without an answer.
_NEEDS_WHOLE_FILES = re.compile(r"1\.1\.0200\d\d")
_DAY_MARGIN_S = 600  # a day's first samples can lie in the file of the day before
_BEYOND_DAY_S = 3600  # and its last record ends in the next
_DAYS_AT_ONCE = 5  # channels, so that an answer of whole days stays within our limit


class FdsnArchive:
    """Asks for at most `max_channels` and `max_request_s` at a time, and for less where that is refused.

    All copies of it together, in whatever workers, keep to `max_connections`.
    A failure that outlasts the retries raises `ServiceError`.
    """

    def __init__(
        self,
        url: str,
        retry: RetryPolicy | None = None,
        max_channels: int = 20,
        max_request_s: float = 7200.0,
        inventory: Inventory | None = None,
        max_connections: int = 5,
    ) -> None:
        self._service = FdsnClient(url, "dataselect", retry or RetryPolicy(), max_connections)
        self._max_channels, self._max_request_s = max_channels, max_request_s
        self._entries = inventory.channels if inventory else ()
        self._whole_days: bool | None = None

    def read(
        self, start_s: float, end_s: float, wanted: Collection[str], on_fault: OnFault = log_fault
    ) -> dict[str, list[Segment]]:
        name = self._service.address
        return by_channel(
            segment
            for block in self._blocks(sorted(set(wanted)), start_s, end_s, on_fault)
            for segment in decode_block(block, start_s, end_s, name, on_fault)
        )

    def channel_ids(self, start_s: float, end_s: float) -> list[str]:
        """The inventory's channels. Where it has only a station, its seismometers are found by fetching them.

        Dataselect has no way to list what it holds.
        """
        entries = [
            entry
            for entry in self._entries
            if entry.is_open(start_s) or (entry.start_s is not None and start_s <= entry.start_s < end_s)
        ]
        named = {entry.id for entry in entries if entry.code and not entry.id.startswith(".")}
        patterns = {f"{entry.site}.*.{entry.code or '?H?'}" for entry in entries if entry.id not in named}
        blocks = self._blocks(sorted(map(full_pattern, patterns)), start_s, end_s, ignore_fault)
        return sorted(named.union(*(block.channels for block in blocks)))

    def _blocks(
        self, channels: Sequence[str], start_s: float, end_s: float, on_fault: OnFault
    ) -> Iterator[Block]:
        if self._whole_days is None and channels:
            self._whole_days = bool(_NEEDS_WHOLE_FILES.fullmatch(self._service.version()))
            self._service.hangs_up_when_empty = self._whole_days
        if self._whole_days:
            first_s, last_s = (start_s - _DAY_MARGIN_S) // DAY_S * DAY_S, -(-end_s // DAY_S) * DAY_S
            edges_s = [first_s - _BEYOND_DAY_S, last_s + _BEYOND_DAY_S]
        else:
            count = max(1, math.ceil((end_s - start_s) / self._max_request_s))
            edges_s = np.linspace(start_s, end_s, count + 1).tolist()
        at_once = min(self._max_channels, _DAYS_AT_ONCE) if self._whole_days else self._max_channels
        for first in range(0, len(channels), at_once):
            for span_s in pairwise(edges_s):
                yield from self._fetch(channels[first : first + at_once], *span_s, on_fault)

    def _fetch(
        self, channels: Sequence[str], start_s: float, end_s: float, on_fault: OnFault
    ) -> Iterator[Block]:
        edges_s = math.floor(start_s) - _MARGIN_S, math.ceil(end_s) + _MARGIN_S
        times = " ".join(f"{to_datetime(time_s):%Y-%m-%dT%H:%M:%S}" for time_s in edges_s)
        body = "".join(f"{_selection(channel)} {times}\n" for channel in channels)
        try:
            data = self._service.query(MAX_ANSWER_BYTES, query=self._service.url_query, body=body)
        except RequestTooLargeError:
            if half := len(channels) // 2:
                smaller = [(channels[:half], start_s, end_s), (channels[half:], start_s, end_s)]
            elif end_s - start_s > _SHORTEST_REQUEST_S and not self._whole_days:
                middle_s = (start_s + end_s) / 2
                smaller = [(channels, start_s, middle_s), (channels, middle_s, end_s)]
            else:
                raise
            for request in smaller:
                yield from self._fetch(*request, on_fault)
            return

        name, wanted = (
            self._service.address,
            None if any(map(has_wildcard, channels)) else frozenset(channels),
        )
        blocks = list(read_blocks(io.BytesIO(data), 0, len(data), name, wanted, on_fault))
        if data and not blocks:
            raise ServiceError(f"{name} answered with something other than miniSEED; check the address")
        yield from blocks


def _selection(channel: str) -> str:
    network, station, location, code = channel.split(".")
    return f"{network or '*'} {station} {location or '--'} {code}"
