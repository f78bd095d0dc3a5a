"""The records that a replay serves, in the order and under the numbers that it serves them."""

import math
import zlib
from collections.abc import Iterator, Sequence

import numpy as np
from pymseed import DataEncoding, MS3Record

from monitor.base.errors import InputError
from monitor.waveforms.codes import site_of
from monitor.waveforms.faults import Fault, OnFault, log_fault
from monitor.waveforms.files.reader import Paths, list_files, no_waveforms, read_parts
from monitor.waveforms.mseed.headers import HEADER, read_headers
from monitor.waveforms.mseed.index import Block, channel_of, decode_block, is_waveform
from monitor.waveforms.seedlink.connection import RECORD_BYTES_V3
from monitor.waveforms.segments import Segment

MAX_RECORDS = 2**21
_LONGEST_PAUSE_S = 600.0


def pack_records(segment: Segment, record_bytes: int = RECORD_BYTES_V3, version: int = 2) -> list[bytes]:
    """A segment as miniSEED with every sample exact. Codes too long for version 2 make it version 3."""
    codes = segment.channel.split(".")
    samples, sample_type, encoding = _exact_encoding(segment.samples)
    record = MS3Record(reclen=record_bytes, encoding=encoding)
    fits = all(len(code) <= most for code, most in zip(codes, (2, 5, 2, 3), strict=True))
    record.formatversion = version if fits else 3
    record.sourceid = "FDSN:" + "_".join(
        [*codes[:3], *(codes[3].ljust(3) if len(codes[3]) <= 3 else codes[3:])]
    )
    record.starttime, record.samprate, record.pubversion = segment.start_ns, segment.rate_hz, 1
    return list(record.generate(np.ascontiguousarray(samples), sample_type))


def _exact_encoding(samples: np.ndarray) -> tuple[np.ndarray, str, int]:
    if samples.dtype == np.float32:
        return samples, "f", DataEncoding.FLOAT32
    if samples.dtype.kind in "iu":
        peak = max(int(samples.max()), -int(samples.min()))
        if peak < 2**31:  # and Steim 2 holds differences of 30 bits
            encoding = DataEncoding.STEIM2 if peak < 2**28 else DataEncoding.INT32
            return samples.astype(np.int32, copy=False), "i", encoding
    return samples.astype(np.float64, copy=False), "d", DataEncoding.FLOAT64


def _as_packets(part: Block | Segment, name: str, on_fault: OnFault) -> Iterator[list[bytes]]:
    if isinstance(part, Segment):
        yield pack_records(part)
        return
    ready = (part.headers["version"] == 2) & (part.headers["length"] == RECORD_BYTES_V3)
    yield [part.data[at : at + RECORD_BYTES_V3].tobytes() for at in part.headers["offset"][ready].tolist()]
    yield from map(pack_records, decode_block(part.select(~ready), -math.inf, math.inf, name, on_fault))


def read_records(paths: Paths, on_fault: OnFault = log_fault) -> list[bytes]:
    """Any waveform files as 512-byte records, in the order in which digitisers would have finished them."""
    records: list[bytes] = []
    faults: list[tuple[Fault, str, str]] = []
    for path in list_files(paths):
        for part in read_parts(path, None, lambda *fault: faults.append(fault)):
            for packed in _as_packets(part, str(path), on_fault):
                records += packed
                if len(records) > MAX_RECORDS:
                    raise InputError(f"{path}: a replay holds 1 GiB of records at most; give fewer files")
    if not records:
        raise no_waveforms(paths, faults)
    for fault in faults:
        on_fault(*fault)
    return [records[number] for number in np.argsort(_describe(records)[2], kind="stable").tolist()]


def _describe(records: Sequence[bytes]) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Channel, start and end of each record. One with no header borrows them from its neighbour."""
    channels: list[str] = []
    headers = np.zeros(len(records), HEADER)
    for first in range(0, len(records), 2**14):
        batch = records[first : first + 2**14]
        data, part = np.frombuffer(bytearray().join(batch), np.uint8), headers[first : first + len(batch)]
        found = read_headers(data, np.cumsum([0, *map(len, batch)]), part)
        if not found.any():
            raise InputError("the records to replay are not miniSEED")
        part[:] = part[np.maximum.accumulate(np.where(found, np.arange(len(batch)), found.argmax()))]
        _, examples, sources = np.unique(part["source"], return_index=True, return_inverse=True)
        names = [channel_of(data, part[number]) for number in examples]
        channels += [names[source] for source in sources.tolist()]
    start_s = headers["start_ns"] / 1e9
    return (
        channels,
        start_s,
        start_s + headers["n_samples"] / np.where(is_waveform(headers), headers["rate_hz"], np.inf),
    )


class Playlist:
    """Each station's records are numbered from `first_sequence`. The arrays have an entry a record."""

    def __init__(self, records: Sequence[bytes], first_sequence: int | None) -> None:
        if not records:
            raise InputError("there are no records to replay")
        self.records = records
        # Numbers that depend on the data keep a position in one replay from skipping part of another.
        self.first_sequence = 1 + zlib.crc32(records[0]) % 2**23 if first_sequence is None else first_sequence
        names, self.start_s, self.end_s = _describe(records)
        numbers = {channel: number for number, channel in enumerate(sorted(set(names)))}
        self.channels = list(numbers)
        self.channel_numbers = np.array([numbers[name] for name in names])
        self.is_version2 = np.array([not record.startswith(b"MS\3") for record in records])

        sites, site_numbers = np.unique([site_of(channel) for channel in self.channels], return_inverse=True)
        owners = site_numbers[self.channel_numbers]
        groups = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
        self.by_site: dict[str, np.ndarray] = dict(zip(sites.tolist(), groups, strict=True))
        self.ranks = np.empty(len(records), np.int64)  # within its station
        for group in groups:
            self.ranks[group] = np.arange(len(group))

        pauses_s = np.minimum(np.diff(np.maximum.accumulate(self.end_s)), _LONGEST_PAUSE_S)
        self.due_s = np.append(0.0, np.cumsum(pauses_s))  # after the first record, at speed 1
