"""Waveform files, folders of them and ObsPy's streams, read as segments."""

import math
import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from monitor.base.errors import InputError
from monitor.base.times import TimeLike, to_seconds
from monitor.waveforms.faults import Fault, OnFault, ignore_fault, log_fault
from monitor.waveforms.files import obspy_formats, packed
from monitor.waveforms.mseed.headers import declared_length
from monitor.waveforms.mseed.index import Block, decode_block, reach_s, read_blocks
from monitor.waveforms.segments import Segment

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Waveforms: TypeAlias = Paths | Any
"""Paths, or an ObsPy `Stream` or `Trace`, or several of these."""

_NOT_WAVEFORMS = frozenset((
    ".csv", ".geojson", ".html", ".jpg", ".json", ".log", ".md", ".nd", ".npy", ".npz", ".pdf", ".png",
    ".py", ".sh", ".toml", ".tvel", ".xml", ".yaml", ".yml",
))  # fmt: skip


def paths_and_traces(waveforms: Waveforms) -> tuple[list[Path], list[Any]]:
    """The paths and the ObsPy traces among whatever was given."""
    if isinstance(waveforms, str | os.PathLike):
        return [Path(waveforms).expanduser()], []
    if hasattr(waveforms, "stats"):
        return [], [waveforms]
    if not isinstance(waveforms, Iterable):
        raise InputError(
            f"waveforms cannot be read from {type(waveforms).__name__}; give paths, or an ObsPy Stream or Trace"
        )
    parts = [paths_and_traces(one) for one in waveforms]
    return [path for paths, _ in parts for path in paths], [trace for _, traces in parts for trace in traces]


def list_files(paths: Paths, on_fault: OnFault = ignore_fault) -> list[Path]:
    """The files named, and those within the folders named that may hold waveforms, each once."""
    found: list[Path] = []
    walked: set[Path] = set()
    for path in paths_and_traces(paths)[0]:
        if path.is_dir():
            found += _walk(path, walked, on_fault)
        elif path.is_file():
            found.append(path)
        else:
            cause = "is not a regular file" if path.exists() else "no such file or folder"
            raise InputError(f"{path}: {cause}; give waveform files, or folders of them")
    return list(dict.fromkeys(found))


def _walk(root: Path, walked: set[Path], on_fault: OnFault) -> Iterator[Path]:
    """Links are followed, but to no folder twice."""

    def skip(path: object, why: str) -> None:
        on_fault(Fault.UNREADABLE_FILE, str(path), f"skipped, as it {why}")

    def refused(error: OSError) -> None:
        skip(error.filename, f"cannot be listed: {error.strerror}; check its permissions")

    for folder, subfolders, names in os.walk(root, onerror=refused, followlinks=True):
        if (real := Path(folder).resolve()) in walked:
            subfolders.clear()
            continue
        walked.add(real)
        for name in sorted(name for name in subfolders if name.startswith(".")):
            skip(Path(folder, name), "is a hidden folder; name it to have it read")
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        for file in (Path(folder, name) for name in sorted(names) if _may_hold_waveforms(name)):
            if os.path.isfile(file):
                yield file
            else:
                skip(file, "is a broken link, or no file that can be opened; mend or remove it")


def _may_hold_waveforms(name: str) -> bool:
    return not name.startswith(".") and os.path.splitext(name)[1] not in _NOT_WAVEFORMS


def read_segments(
    paths: Waveforms,
    start_s: TimeLike = -math.inf,
    end_s: TimeLike = math.inf,
    wanted: Collection[str] | None = None,
    on_fault: OnFault = log_fault,
) -> list[Segment]:
    """Read the samples that `assemble` needs for a time range.

    Parameters
    ----------
    paths : path, obspy.Stream, obspy.Trace, or several of these
        Files of miniSEED 2 or 3 or of any format that ObsPy reads, packed or not, and folders of them.
        Masked samples of a trace are gaps.
    start_s, end_s : float, str, datetime or obspy.UTCDateTime, optional
        The range; a number is seconds since 1970. Of miniSEED nothing outside it is decoded.
    wanted : collection of str, optional
        The channels to read, as ``NET.STA.LOC.CHA``. By default, all.
    on_fault : callable, optional
        Called with a `Fault`, a file or channel, and a sentence for whatever is skipped. By default it is logged.

    Returns
    -------
    list of Segment
        By channel and time. Records come whole, so segments may reach past the range.

    Raises
    ------
    InputError
        If a path does not exist. What is corrupt is only skipped and reported.

    Examples
    --------
    >>> import obspy
    >>> [(s.channel, len(s.samples)) for s in read_segments(obspy.read(), wanted=["BW.RJOB..EHZ"])]
    [('BW.RJOB..EHZ', 3000)]
    """
    start_s, end_s = to_seconds(start_s, "start_s"), to_seconds(end_s, "end_s")
    wanted = None if wanted is None else channel_set(wanted)
    files, traces = paths_and_traces(paths)
    segments = [
        s for s in trace_segments(traces, "the stream", wanted, on_fault) if bears_on(s, start_s, end_s)
    ]
    for path in list_files(files, on_fault):
        for part in read_parts(path, wanted, on_fault):
            if isinstance(part, Block):
                segments += decode_block(part, start_s, end_s, str(path), on_fault)
            elif bears_on(part, start_s, end_s):
                segments.append(part)
    return sorted(segments, key=lambda segment: (segment.channel, segment.start_ns))


def channel_set(wanted: Collection[str]) -> frozenset[str]:
    """Several channel ids, or one."""
    return frozenset([wanted] if isinstance(wanted, str) else wanted)


def bears_on(segment: Segment, start_s: float, end_s: float) -> bool:
    """Whether `assemble` needs a segment for a range."""
    reach = reach_s(segment.rate_hz)
    return bool(segment.end_s + reach > start_s and segment.start_s - reach < end_s)


def trace_segments(
    traces: Iterable[Any], source: str, wanted: Collection[str] | None, on_fault: OnFault
) -> Iterator[Segment]:
    """The samples of the wanted channels among ObsPy's traces."""
    for trace in traces:
        channel = obspy_formats.trace_channel(trace)
        if wanted is None or channel in wanted:
            if not (segments := obspy_formats.to_segments(trace)):
                on_fault(Fault.NO_RATE, channel, f"left out, as it has no samples or no rate in {source}")
            yield from segments


def no_waveforms(paths: Paths, faults: Sequence[tuple[Fault, str, str]]) -> InputError:
    """The one line for input that held nothing at all: its first fault, or else its name."""
    named = ", ".join(map(str, paths_and_traces(paths)[0][:3])) or "the input"
    _, subject, detail = faults[0] if faults else (None, named, "no waveforms found")
    advice = "" if ";" in detail else "; give miniSEED, SAC or another waveform format that ObsPy reads"
    return InputError(f"{subject}: {detail.removeprefix('skipped, as it ')}{advice}")


def by_channel(segments: Iterable[Segment]) -> dict[str, list[Segment]]:
    """Segments grouped under their channel id."""
    groups: dict[str, list[Segment]] = {}
    for segment in segments:
        groups.setdefault(segment.channel, []).append(segment)
    return groups


def is_miniseed(path: Path) -> bool:
    """Whether the file begins with a miniSEED record."""
    return declared_length(np.fromfile(path, np.uint8, 4096)) > 0


def read_parts(path: Path, wanted: Collection[str] | None, on_fault: OnFault) -> Iterator[Block | Segment]:
    """A file's content: miniSEED as indexed blocks, other formats as segments."""
    with _reporting(str(path), on_fault):
        for inner, file in packed.unpack(path):
            if file.stat().st_size and _may_hold_waveforms(os.path.basename(inner)):
                with _reporting(f"{path}{inner}", on_fault):
                    yield from _parts(file, f"{path}{inner}", wanted, on_fault)


@contextmanager
def _reporting(name: str, on_fault: OnFault) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # ObsPy's readers and the decompressors raise errors of every class
        cause = error.strerror if isinstance(error, OSError) and error.strerror else error
        on_fault(Fault.UNREADABLE_FILE, name, " ".join(f"cannot be read: {cause}".split()))


def _parts(
    path: Path, name: str, wanted: Collection[str] | None, on_fault: OnFault
) -> Iterator[Block | Segment]:
    held: list[tuple[Fault, str, str]] = []
    sure = is_miniseed(path)
    # A damaged start may hide miniSEED, but so long as no record is found the bytes are not garbage.
    if sure or not _begins_as_sac(path):
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            for block in read_blocks(file, 0, size, name, wanted, lambda *fault: held.append(fault)):
                sure = True
                yield block
    if sure:
        for fault in held:
            on_fault(*fault)
    elif traces := obspy_formats.read_traces(path):
        yield from trace_segments(traces, name, wanted, on_fault)
    else:
        on_fault(Fault.UNREADABLE_FILE, name, "skipped, as it holds no waveforms in a known format")


def _begins_as_sac(path: Path) -> bool:
    """By the header's version number, in either byte order."""
    return np.fromfile(path, np.uint8, 308)[304:].tobytes().strip(b"\0") in (b"\6", b"\7")
