"""One miniSEED record, as it arrives in a packet."""

from typing import Any, NamedTuple

import numpy as np

from monitor.base.kernels import kernel
from monitor.base.lanes import zeros
from monitor.waveforms.codes import site_of
from monitor.waveforms.mseed.headers import HEADER, read_header
from monitor.waveforms.mseed.index import channel_of, is_waveform
from monitor.waveforms.mseed.samples import can_hold, decode
from monitor.waveforms.mseed.steim import LONGEST, decode_steim


class MseedRecord(NamedTuple):
    """A record's bytes, and what its header says. A log or a detection has a rate of 0."""

    channel: str
    start_ns: int
    rate_hz: float
    n_samples: int
    raw: bytes
    site: str
    start_s: float
    end_s: float


class RecordError(ValueError):
    """Bytes that do not decode. `channel` is None if not even their header does."""

    def __init__(self, channel: str | None) -> None:
        super().__init__(channel)
        self.channel = channel


@kernel(nogil=False)  # for each packet: letting other threads in would take far longer than it does
def _read(data: np.ndarray, headers: np.ndarray) -> tuple[bool, bool]:
    """Fill in the header. Returns whether the record is whole, and whether it is plainly sound."""
    header = headers[0]
    if not read_header(data, int(np.int64(0)), header) or header["length"] > len(data):
        return False, False
    usual = header["payload"] >= 40 and header["n_samples"] <= LONGEST
    return True, usual and decode_steim(data, headers, zeros(np.int32, header["n_samples"]))[0]


def parse_record(raw: bytes) -> MseedRecord:
    """Raises `RecordError` for just the records that reading a file would skip as corrupt."""
    data, headers = np.frombuffer(bytearray(raw), np.uint8), np.zeros(1, HEADER)
    whole, sound = _read(data, headers)
    header: Any = dict(zip(HEADER.names or (), headers.item(0), strict=True))  # NumPy's scalars are slow
    if not whole:
        raise RecordError(None)
    channel, start_ns, raw = channel_of(data, header), header["start_ns"], raw[: header["length"]]
    start_s = start_ns / 1e9
    if not is_waveform(header):
        return MseedRecord(channel, start_ns, 0.0, 0, raw, site_of(channel), start_s, start_s)
    if not (sound or (can_hold(header) and decode(data, headers)[1][0])):
        raise RecordError(channel)
    rate_hz, count = header["rate_hz"], header["n_samples"]
    return MseedRecord(
        channel, start_ns, rate_hz, count, raw, site_of(channel), start_s, start_s + count / rate_hz
    )
