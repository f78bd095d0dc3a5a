"""Waveform files and folders of them, read as segments."""

import math
import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from monitor.base.errors import InputError
from monitor.waveforms.faults import Fault, OnFault, log_fault
from monitor.waveforms.files import obspy_formats
from monitor.waveforms.mseed.headers import HEADER, read_header
from monitor.waveforms.mseed.index import Block, decode_block, reach_s, read_blocks
from monitor.waveforms.segments import Segment

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_NOT_WAVEFORMS = frozenset((
    ".csv", ".geojson", ".html", ".jpg", ".json", ".log", ".md", ".nd", ".npy", ".npz", ".pdf", ".png",
    ".py", ".sh", ".toml", ".tvel", ".xml", ".yaml", ".yml",
))  # fmt: skip


def list_files(paths: Paths) -> list[Path]:
    """The files named, and those within the folders named that may hold waveforms, each once."""
    found = []
    for path in [Path(paths)] if isinstance(paths, str | os.PathLike) else map(Path, paths):
        if path.is_dir():
            for folder, subfolders, names in os.walk(path):
                subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
                files = (Path(folder, name) for name in sorted(names) if not name.startswith("."))
                found += [file for file in files if file.suffix not in _NOT_WAVEFORMS and file.is_file()]
        elif path.is_file():
            found.append(path)
        else:
            cause = "is not a regular file" if path.exists() else "no such file or folder"
            raise InputError(f"{path}: {cause}; give waveform files, or folders of them")
    return list(dict.fromkeys(found))


def read_segments(
    paths: Paths,
    start_s: float = -math.inf,
    end_s: float = math.inf,
    wanted: Collection[str] | None = None,
    on_fault: OnFault = log_fault,
) -> list[Segment]:
    """The samples that `assemble` needs for a time range, of the wanted channel ids or of all.

    Records come whole, so segments may reach past the range. Of miniSEED nothing else is decoded.
    What is corrupt is skipped and reported; only a path that does not exist raises.
    """
    wanted = None if wanted is None else frozenset(wanted)
    segments = []
    for path in list_files(paths):
        for part in read_parts(path, wanted, on_fault):
            if isinstance(part, Block):
                segments += decode_block(part, start_s, end_s, str(path), on_fault)
            elif part.end_s + (reach := reach_s(part.rate_hz)) > start_s and part.start_s - reach < end_s:
                segments.append(part)
    return sorted(segments, key=lambda segment: (segment.channel, segment.start_ns))


def no_waveforms(paths: Paths, faults: Sequence[tuple[Fault, str, str]]) -> InputError:
    """The one line for input that held nothing at all: its first fault, or else its name."""
    advice = "give miniSEED, SAC or another waveform format that ObsPy reads"
    if faults:
        return InputError(f"{faults[0][1]}: {faults[0][2].removeprefix('skipped, as it ')}; {advice}")
    named = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    return InputError(f"{', '.join(map(str, named[:3])) or 'FILES'}: no waveforms found; {advice}")


def by_channel(segments: Iterable[Segment]) -> dict[str, list[Segment]]:
    """Segments grouped under their channel id."""
    groups: dict[str, list[Segment]] = {}
    for segment in segments:
        groups.setdefault(segment.channel, []).append(segment)
    return groups


def is_miniseed(path: Path) -> bool:
    """Whether the file begins with a miniSEED record."""
    return bool(read_header(np.fromfile(path, np.uint8, 4096), 0, np.zeros(1, HEADER)[0]))


def read_parts(path: Path, wanted: Collection[str] | None, on_fault: OnFault) -> Iterator[Block | Segment]:
    """A file's content: miniSEED as indexed blocks, other formats as segments."""
    try:
        with path.open("rb") as file:
            head = file.read(512)
        if not head:
            return
        recognised = False
        for member in obspy_formats.unpack(path) if obspy_formats.is_packed(head) else [path]:
            for part in _parts(member, str(path), wanted, on_fault):
                recognised = True
                if part is not None:
                    yield part
        if not recognised:
            on_fault(Fault.UNREADABLE_FILE, str(path), "skipped, as it holds no waveforms in a known format")
    except MemoryError:
        raise
    except Exception as error:  # ObsPy's readers and the decompressors raise errors of every class
        cause = error.strerror if isinstance(error, OSError) and error.strerror else error
        on_fault(Fault.UNREADABLE_FILE, str(path), " ".join(f"cannot be read: {cause}".split()))


def _parts(
    path: Path, name: str, wanted: Collection[str] | None, on_fault: OnFault
) -> Iterator[Block | Segment | None]:
    """None stands for a trace that is left out."""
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
        yield None
        return
    for trace in obspy_formats.read_traces(path) or ():
        channel, segment = obspy_formats.trace_channel(trace), None
        if (wanted is None or channel in wanted) and (segment := obspy_formats.to_segment(trace)) is None:
            on_fault(Fault.NO_RATE, channel, f"left out, as it has no sampled data in {name}")
        yield segment


def _begins_as_sac(path: Path) -> bool:
    """By the header's version number, in either byte order."""
    return np.fromfile(path, np.uint8, 308)[304:].tobytes().strip(b"\0") in (b"\6", b"\7")
