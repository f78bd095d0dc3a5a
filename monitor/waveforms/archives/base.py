"""What every archive offers, and the archive that is a set of files."""

import math
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Protocol

import numpy as np

from monitor.waveforms.faults import Fault, OnFault, ignore_fault, log_fault
from monitor.waveforms.files.reader import (
    Paths,
    by_channel,
    is_miniseed,
    list_files,
    no_waveforms,
    read_parts,
    read_segments,
)
from monitor.waveforms.metadata.channels import Inventory
from monitor.waveforms.mseed.index import Block, decode_block, reach_s, read_blocks
from monitor.waveforms.segments import Segment


class Archive(Protocol):
    """Recorded waveforms that can be asked for by time. Picklable, so that workers read for themselves."""

    def read(
        self, start_s: float, end_s: float, wanted: Collection[str], on_fault: OnFault = log_fault
    ) -> dict[str, list[Segment]]:
        """The segments that `assemble` needs for the range, under each wanted channel id that has any."""

    def channel_ids(self, start_s: float, end_s: float) -> list[str]:
        """The channels that may have samples in the range, sorted."""


# One channel's records within one hour of one file. `end` is 0 in a file that can only be read whole.
_EXTENT = np.dtype(
    [
        *((name, "i4") for name in ("file", "channel")),
        *((name, "i8") for name in ("begin", "end")),
        *((name, "f8") for name in ("start_s", "end_s", "rate_hz")),
    ]
)
_EXTENT_S = 3600


class FileArchive:
    """Files and folders, indexed once, so that a later read touches only the bytes that it needs."""

    def __init__(self, paths: Paths, on_fault: OnFault = log_fault) -> None:
        self._files = [path.absolute() for path in list_files(paths)]
        numbers: dict[str, int] = {}
        faults: list[tuple[Fault, str, str]] = []
        extents = [np.empty(0, _EXTENT)]
        for file, path in enumerate(self._files):
            rows = []
            for part in read_parts(path, None, lambda *fault: faults.append(fault)):
                seekable = isinstance(part, Block) and is_miniseed(path)
                for channel, begin, end, *times in _extents(part):
                    number = numbers.setdefault(channel, len(numbers))
                    rows.append((file, number, begin, end if seekable else 0, *times))
            extents.append(np.array(rows, _EXTENT))
        self._channels, self._extents = list(numbers), np.concatenate(extents)
        if not numbers:
            raise no_waveforms(paths, faults)
        for fault in faults:
            on_fault(*fault)

    @property
    def span_s(self) -> tuple[float, float]:
        """From the first sample to just after the last."""
        return float(self._extents["start_s"].min()), float(self._extents["end_s"].max())

    def spans_s(self, max_gap_s: float = 3600.0) -> list[tuple[float, float]]:
        """The stretches of time that hold data, so that one wrong clock need not make the work endless."""
        return list(_union(self._extents["start_s"], self._extents["end_s"], max_gap_s))

    def rates_hz(self) -> dict[str, float]:
        """Each channel's rate, as its headers give it; the highest, if it changes."""
        rates = np.zeros(len(self._channels))
        np.maximum.at(rates, self._extents["channel"], self._extents["rate_hz"])
        return dict(zip(self._channels, rates.tolist(), strict=True))

    def channel_ids(self, start_s: float = -math.inf, end_s: float = math.inf) -> list[str]:
        """The channels that have samples in the range, sorted."""
        return sorted(self._channels[number] for number in np.unique(self._within(start_s, end_s)["channel"]))

    def read(
        self, start_s: float, end_s: float, wanted: Collection[str], on_fault: OnFault = log_fault
    ) -> dict[str, list[Segment]]:
        """The segments that `assemble` needs for the range, under each wanted channel id that has any."""
        wanted = frozenset(wanted)
        extents = self._within(start_s, end_s)
        extents = extents[np.array([channel in wanted for channel in self._channels])[extents["channel"]]]
        segments = []
        for file in np.unique(extents["file"]):
            path, parts = self._files[file], extents[extents["file"] == file]
            if not parts["end"].all():
                segments += read_segments(path, start_s, end_s, wanted, on_fault)
                continue
            with path.open("rb") as stream:
                for begin, end in _union(parts["begin"], parts["end"], 0):
                    for block in read_blocks(stream, int(begin), int(end), str(path), wanted, ignore_fault):
                        segments += decode_block(block, start_s, end_s, str(path), on_fault)
        return by_channel(segments)

    def _within(self, start_s: float, end_s: float) -> np.ndarray:
        extents, reach = self._extents, reach_s(self._extents["rate_hz"])
        return extents[(extents["end_s"] + reach > start_s) & (extents["start_s"] - reach < end_s)]


def _extents(part: Block | Segment) -> Iterator[tuple[str, int, int, float, float, float]]:
    if isinstance(part, Segment):
        yield part.channel, 0, 0, part.start_s, part.end_s, part.rate_hz
        return
    if not len(part.headers):
        return
    hours = part.start_s // _EXTENT_S
    order = np.lexsort((hours, part.channel_numbers))
    channels, begins = part.channel_numbers[order], part.offset + part.headers["offset"][order]
    firsts = np.flatnonzero(np.append(True, (np.diff(channels) != 0) | (np.diff(hours[order]) != 0)))
    yield from zip(
        [part.channels[number] for number in channels[firsts]],
        np.minimum.reduceat(begins, firsts).tolist(),
        np.maximum.reduceat(begins + part.headers["length"][order], firsts).tolist(),
        np.minimum.reduceat(part.start_s[order], firsts).tolist(),
        np.maximum.reduceat(part.end_s[order], firsts).tolist(),
        np.minimum.reduceat(part.headers["rate_hz"][order], firsts).tolist(),
        strict=True,
    )


def _union(begins: np.ndarray, ends: np.ndarray, max_gap: float) -> Iterator[tuple[float, float]]:
    order = np.argsort(begins)
    begins, ends = begins[order], np.maximum.accumulate(ends[order])
    breaks = begins[1:] > ends[:-1] + max_gap
    return zip(begins[np.append(True, breaks)].tolist(), ends[np.append(breaks, True)].tolist(), strict=True)


def open_archive(text: str, inventory: Inventory | None = None) -> Archive:
    """The archive at an FDSN dataselect address, at the root of an SDS tree, or in a file or folder.

    A service holds the whole world's channels, so it lists only those of the `inventory`.
    """
    if "://" in text:
        from monitor.waveforms.archives.dataselect import FdsnArchive

        return FdsnArchive(text, inventory=inventory)
    from monitor.waveforms.archives.sds import SdsArchive, is_sds

    path = Path(text).expanduser()
    return SdsArchive(path) if is_sds(path) else FileArchive(path)
