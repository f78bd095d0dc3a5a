"""An archive behind an FDSN dataselect service."""

import io
import math
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from monitor.base.text import MEGABYTE
from monitor.base.times import to_datetime
from monitor.waveforms.faults import OnFault, log_fault
from monitor.waveforms.files import by_channel
from monitor.waveforms.mseed import decode_block, read_blocks
from monitor.waveforms.segments import Segment
from monitor.waveforms.services import Patience, Service, ServiceError, TooMuchError

MAX_ANSWER_BYTES = 256 * MEGABYTE
_MARGIN_S = 5  # services cut records at the times asked for, and `assemble` looks a few samples beyond
_SHORTEST_REQUEST_S = 60.0


class FdsnArchive:
    """Asks for at most `max_channels` and `max_request_s` at a time, and for less where that is refused.

    A failure that outlasts the retries raises `ServiceError`.
    """

    def __init__(
        self,
        url: str,
        patience: Patience | None = None,
        max_channels: int = 20,
        max_request_s: float = 7200.0,
    ) -> None:
        self._service = Service(url, "dataselect", patience or Patience())
        self._max_channels, self._max_request_s = max_channels, max_request_s

    def read(
        self, start_s: float, end_s: float, wanted: Collection[str], on_fault: OnFault = log_fault
    ) -> dict[str, list[Segment]]:
        channels, segments = sorted(set(wanted)), []
        count = max(1, math.ceil((end_s - start_s) / self._max_request_s))
        for first in range(0, len(channels), self._max_channels):
            for times_s in pairwise(np.linspace(start_s, end_s, count + 1).tolist()):
                segments += self._fetch(channels[first : first + self._max_channels], *times_s, on_fault)
        return by_channel(segments)

    def channel_ids(self, start_s: float, end_s: float) -> list[str]:
        """Empty: dataselect has no way to list what it holds, so the inventory has to name the channels."""
        return []

    def _fetch(
        self, channels: Sequence[str], start_s: float, end_s: float, on_fault: OnFault
    ) -> list[Segment]:
        edges_s = math.floor(start_s) - _MARGIN_S, math.ceil(end_s) + _MARGIN_S
        times = " ".join(f"{to_datetime(time_s):%Y-%m-%dT%H:%M:%S}" for time_s in edges_s)
        body = "".join(f"{_selection(channel)} {times}\n" for channel in channels)
        try:
            data = self._service.ask(MAX_ANSWER_BYTES, body=body)
        except TooMuchError:
            if half := len(channels) // 2:
                smaller = [(channels[:half], start_s, end_s), (channels[half:], start_s, end_s)]
            elif end_s - start_s > _SHORTEST_REQUEST_S:
                middle_s = (start_s + end_s) / 2
                smaller = [(channels, start_s, middle_s), (channels, middle_s, end_s)]
            else:
                raise
            return [segment for request in smaller for segment in self._fetch(*request, on_fault)]

        name = self._service.address
        blocks = list(read_blocks(io.BytesIO(data), 0, len(data), name, frozenset(channels), on_fault))
        if data and not blocks:
            raise ServiceError(f"{name} answered with something other than miniSEED; check the address")
        return [
            segment for block in blocks for segment in decode_block(block, start_s, end_s, name, on_fault)
        ]


def _selection(channel: str) -> str:
    network, station, location, code = channel.split(".")
    return f"{network or '*'} {station} {location or '--'} {code}"
