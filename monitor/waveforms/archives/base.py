"""What every archive offers, and the archive that is a set of files."""

import math
import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from monitor.base.times import TimeLike, to_seconds
from monitor.waveforms.faults import Fault, OnFault, ignore_fault, log_fault
from monitor.waveforms.files.reader import (
    Waveforms,
    bears_on,
    by_channel,
    channel_set,
    is_miniseed,
    list_files,
    no_waveforms,
    paths_and_traces,
    read_parts,
    read_segments,
    trace_segments,
)
from monitor.waveforms.metadata.readers import Stations, read_inventory
from monitor.waveforms.mseed.index import Block, decode_block, reach_s, read_blocks
from monitor.waveforms.segments import Segment


class Archive(Protocol):
    """Recorded waveforms that can be asked for by time, as `open_archive` returns them.

    Any object with these two methods will do. It must be picklable, so that workers read for themselves.
    Times are seconds since 1970; the package's own archives also take text, a datetime or a ``UTCDateTime``.
    """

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
_IN_MEMORY = -1  # in place of a file's number


class FileArchive:
    """Files, folders and ObsPy streams as an `Archive`, indexed once so that a read touches only what it needs.

    Parameters
    ----------
    paths : path, obspy.Stream, obspy.Trace, or several of these
        As for `read_segments`. The samples of a stream are shared, not copied, and never changed.
    on_fault : callable, optional
        Called with a `Fault`, a file or channel, and a sentence for whatever is skipped. By default it is logged.

    Raises
    ------
    InputError
        If a path does not exist, or there are no waveforms at all.

    Examples
    --------
    >>> import obspy
    >>> archive = FileArchive(obspy.read())
    >>> archive.channel_ids()
    ['BW.RJOB..EHE', 'BW.RJOB..EHN', 'BW.RJOB..EHZ']
    >>> list(archive.read("2009-08-24T00:20:10", "2009-08-24T00:20:20", ["BW.RJOB..EHZ"]))
    ['BW.RJOB..EHZ']
    """

    def __init__(self, paths: Waveforms, on_fault: OnFault = log_fault) -> None:
        faults: list[tuple[Fault, str, str]] = []

        def hold(*fault: Any) -> None:
            faults.append(fault)

        named, traces = paths_and_traces(paths)
        self._files = [path.absolute() for path in list_files(named, hold)]
        self._in_memory = list(trace_segments(traces, "the stream", None, hold))
        numbers: dict[str, int] = {}
        extents = []
        for file, path in [(_IN_MEMORY, None), *enumerate(self._files)]:
            rows = []
            for part in read_parts(path, None, hold) if path else self._in_memory:
                seekable = path and isinstance(part, Block) and is_miniseed(path)
                for channel, begin, end, *times in _extents(part):
                    number = numbers.setdefault(channel, len(numbers))
                    rows.append((file, number, begin, end if seekable else 0, *times))
            extents.append(np.array(rows, _EXTENT))
        self._channels, self._extents = list(numbers), np.concatenate(extents)
        if not numbers:
            raise no_waveforms(named, faults)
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

    def channel_ids(self, start_s: TimeLike = -math.inf, end_s: TimeLike = math.inf) -> list[str]:
        """The channels that have samples in the range, sorted."""
        start_s, end_s = to_seconds(start_s, "start_s"), to_seconds(end_s, "end_s")
        return sorted(self._channels[number] for number in np.unique(self._within(start_s, end_s)["channel"]))

    def read(
        self, start_s: TimeLike, end_s: TimeLike, wanted: Collection[str], on_fault: OnFault = log_fault
    ) -> dict[str, list[Segment]]:
        """The segments that `assemble` needs for the range, under each wanted channel id that has any."""
        start_s, end_s, wanted = (
            to_seconds(start_s, "start_s"),
            to_seconds(end_s, "end_s"),
            channel_set(wanted),
        )
        extents = self._within(start_s, end_s)
        extents = extents[np.array([channel in wanted for channel in self._channels])[extents["channel"]]]
        segments = [s for s in self._in_memory if s.channel in wanted and bears_on(s, start_s, end_s)]
        for file in np.unique(extents["file"][extents["file"] != _IN_MEMORY]):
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


def open_archive(
    text: Waveforms,
    inventory: Stations | None = None,
    on_fault: OnFault = log_fault,
    *,
    max_connections: int = 5,
) -> Archive:
    """Open recorded waveforms, wherever they are.

    Parameters
    ----------
    text : str, path, obspy.Stream or obspy.Trace
        The address of an FDSN dataselect service, the root of an SDS tree, or whatever `FileArchive` takes.
    inventory : optional
        Anything that `read_inventory` takes. A service holds the whole world's channels, so it lists only these.
    on_fault : callable, optional
        Told of the files that are skipped while a folder is indexed. By default they are logged.
    max_connections : int
        The most connections that a service gets at once, however many workers read.

    Returns
    -------
    Archive

    Raises
    ------
    InputError
        If the path does not exist or holds no waveforms.
    """
    if isinstance(text, str) and "://" in text:
        from monitor.waveforms.archives.dataselect import FdsnArchive

        listed = None if inventory is None else read_inventory(inventory)
        return FdsnArchive(text, inventory=listed, max_connections=max_connections)
    from monitor.waveforms.archives.sds import SdsArchive, is_sds

    if isinstance(text, str | os.PathLike) and is_sds(root := Path(text).expanduser()):
        return SdsArchive(root)
    return FileArchive(text, on_fault)
