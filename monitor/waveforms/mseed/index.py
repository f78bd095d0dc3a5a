"""miniSEED bytes as an index of records, and chosen records as segments."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import BinaryIO

import numpy as np
from pymseed import sourceid2nslc

from monitor.base.kernels import kernel
from monitor.base.lanes import zeros
from monitor.base.text import listing
from monitor.waveforms.codes import channel_id
from monitor.waveforms.faults import Fault, OnFault
from monitor.waveforms.mseed.headers import HEADER, MAX_RECORD_BYTES, MIN_RECORD_BYTES, scan
from monitor.waveforms.mseed.samples import SAMPLE_TYPE, can_hold, decode, why_undecoded
from monitor.waveforms.segments import Segment
from monitor.waveforms.timing import (
    BRIDGED_SAMPLES,
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    TICKS,
    drift_ticks,
    nominal_rate,
    to_ticks,
)

_BLOCK_BYTES = 64 * 2**20


@dataclass(frozen=True, eq=False)
class Block:
    """The waveform records in a stretch of a file. The arrays after `data` have an entry a record."""

    offset: int  # of `data` in the file
    data: np.ndarray
    headers: np.ndarray
    channel_numbers: np.ndarray
    channels: tuple[str, ...]

    @property
    def start_s(self) -> np.ndarray:
        return self.headers["start_ns"] / 1e9

    @property
    def end_s(self) -> np.ndarray:
        return self.start_s + self.headers["n_samples"] / self.headers["rate_hz"]

    def select(self, keep: np.ndarray) -> "Block":
        """Only the records where `keep` is true."""
        if keep.all():
            return self
        at = np.flatnonzero(keep)  # records are taken several times faster than they are masked
        return replace(self, headers=self.headers.take(at), channel_numbers=self.channel_numbers[at])


def reach_s(rate_hz: np.ndarray | float) -> np.ndarray | float:
    """How far outside a range a sample can lie and still bear on it, through rounding and bridging."""
    return (BRIDGED_SAMPLES + 2) / rate_hz


def find_records(data: np.ndarray, limit: int) -> tuple[np.ndarray, int, int]:
    """Headers of the records that begin before `limit`, where the scan stopped, and the bytes of garbage."""
    headers = np.empty(len(data) // MIN_RECORD_BYTES + 2, HEADER)
    count, stopped, garbage = scan(data, limit, headers)
    return headers[:count], stopped, garbage


def channel_of(data: np.ndarray, header: np.void) -> str:
    """NET.STA.LOC.CHA of a record."""
    at = int(header["offset"])
    if header["version"] == 2:
        return _channel(2, data[at + 8 : at + 20].tobytes())
    return _channel(3, data[at + MIN_RECORD_BYTES : at + MIN_RECORD_BYTES + int(data[at + 33])].tobytes())


@lru_cache(maxsize=8192)
def _channel(version: int, source: bytes) -> str:
    text = "".join(chr(byte) if 32 <= byte < 127 else "_" if byte else " " for byte in source)
    if version == 2:
        return channel_id(text[10:], text[:5], text[5:7], text[7:10])
    try:
        return channel_id(*sourceid2nslc(text))
    except ValueError:
        return channel_id("", text, "", "")


def is_waveform(headers: np.ndarray | np.void) -> np.ndarray:
    """False for logs, detections and other records that have no rate, no samples or only text."""
    rate_hz = headers["rate_hz"]
    sampled = (rate_hz >= MIN_RATE_HZ) & (rate_hz <= MAX_RATE_HZ)
    return sampled & (headers["n_samples"] > 0) & (headers["encoding"] != 0)


def read_blocks(
    file: BinaryIO, begin: int, end: int, name: str, wanted: Collection[str] | None, on_fault: OnFault
) -> Iterator[Block]:
    """Index the wanted channels between two bytes of a file, holding a bounded part of it at a time."""
    while begin < end:
        data = np.empty(min(_BLOCK_BYTES, end - begin), np.uint8)
        file.seek(begin)
        size = file.readinto(data)  # type: ignore[attr-defined]
        last = size < len(data) or begin + size == end
        data = data[:size]
        headers, stopped, garbage = find_records(data, size if last else size - MAX_RECORD_BYTES - 2**16)
        if not begin and len(headers) and data[6] == ord("V"):  # full SEED begins with its metadata
            garbage -= int(np.count_nonzero(~np.isin(data[: headers["offset"][0]], (0, 32))))
        if garbage:
            on_fault(Fault.CORRUPT_RECORD, name, f"skipped {garbage} bytes that are no whole miniSEED record")
        if len(headers):
            yield _index(begin, data, headers, name, wanted, on_fault)
        begin = end if last else begin + stopped


def _index(
    offset: int,
    data: np.ndarray,
    headers: np.ndarray,
    name: str,
    wanted: Collection[str] | None,
    on_fault: OnFault,
) -> Block:
    _, examples, sources = np.unique(headers["source"], return_index=True, return_inverse=True)
    names = [channel_of(data, headers[number]) for number in examples]
    channels = {channel: number for number, channel in enumerate(sorted(set(names)))}
    numbers = np.array([channels[channel] for channel in names])[sources]
    keep = np.array([wanted is None or channel in wanted for channel in channels])[numbers]
    block = Block(offset, data, headers, numbers, tuple(channels))

    waveform, sound = is_waveform(headers), can_hold(headers)
    for number in set(numbers[keep & ~waveform].tolist()) - set(np.unique(numbers[waveform]).tolist()):
        on_fault(
            Fault.NO_RATE,
            block.channels[number],
            f"left out, as it has only text, no samples or a rate of 0 in {name}",
        )
    _report_corrupt(block, np.flatnonzero(keep & waveform & ~sound), name, on_fault)
    return block.select(keep & waveform & sound)


def _report_corrupt(block: Block, records: np.ndarray, name: str, on_fault: OnFault) -> None:
    if len(records):
        channels = listing([block.channels[number] for number in np.unique(block.channel_numbers[records])])
        count = "1 record that does" if len(records) == 1 else f"{len(records)} records that do"
        why = why_undecoded(block.headers[records[0]])
        on_fault(Fault.CORRUPT_RECORD, name, f"skipped {count} not decode, of {channels}: {why}")


def decode_block(block: Block, start_s: float, end_s: float, name: str, on_fault: OnFault) -> list[Segment]:
    """Decode the records that bear on a range, and join those that `assemble` would lay end to end."""
    reach = reach_s(block.headers["rate_hz"])
    in_range = (block.end_s + reach > start_s) & (block.start_s - reach < end_s)
    sample_types = SAMPLE_TYPE[block.headers["encoding"]]
    segments = []
    for sample_type in np.unique(sample_types[in_range]):
        chosen = np.flatnonzero(in_range & (sample_types == sample_type))
        chosen = chosen[np.lexsort((block.headers["start_ns"][chosen], block.channel_numbers[chosen]))]
        headers, numbers = block.headers.take(chosen), block.channel_numbers[chosen]
        samples, good = decode(block.data, headers)
        _report_corrupt(block, chosen[~good], name, on_fault)

        firsts = np.flatnonzero(_run_starts(headers, numbers, good, *_ticks(headers)))
        bounds = np.append((np.cumsum(headers["n_samples"]) - headers["n_samples"])[firsts], len(samples))
        columns = (numbers, headers["start_ns"], headers["rate_hz"], good)
        runs = zip(*(column[firsts].tolist() for column in columns), bounds[:-1], bounds[1:], strict=True)
        segments += [
            Segment(block.channels[number], start_ns, rate_hz, samples[begin:end])
            for number, start_ns, rate_hz, sound, begin, end in runs
            if sound
        ]
    return segments


def _ticks(headers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`to_ticks` and `drift_ticks` of each record."""
    whole, part, drift = np.empty(len(headers), np.int64), np.empty(len(headers)), np.empty(len(headers))
    order = np.argsort(headers["rate_hz"], kind="stable")
    for same in np.split(order, np.flatnonzero(np.diff(headers["rate_hz"][order])) + 1):
        rate_hz = float(headers["rate_hz"][same[0]])
        whole[same], part[same] = to_ticks(headers["start_ns"][same], nominal_rate(rate_hz))
        drift[same] = drift_ticks(rate_hz)
    return whole, part, drift


@kernel()
def _run_starts(
    headers: np.ndarray,
    channels: np.ndarray,
    good: np.ndarray,
    whole: np.ndarray,
    part: np.ndarray,
    drift: np.ndarray,
) -> np.ndarray:
    """A record joins the run before it only if each of its samples has the same tick either way."""
    starts = zeros(np.bool_, len(headers))
    head = held = 0
    for this in range(len(headers)):
        count = headers[this]["n_samples"]
        own, run = math.floor(part[this]), math.floor(part[head])
        if (
            this > 0
            and good[this]
            and good[head]
            and channels[this] == channels[head]
            and headers[this]["rate_hz"] == headers[head]["rate_hz"]
            and whole[this] + own == whole[head] + run + held * TICKS
            and math.floor(part[this] + (count - 1) * drift[this]) == own
            and math.floor(part[head] + (held + count - 1) * drift[head]) == run
        ):
            held += count
        else:
            starts[this], head, held = True, this, count
    return starts
