"""Waveform files that are not plain miniSEED: compressed ones, and ObsPy's other formats."""

import bz2
import glob
import gzip
import tarfile
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from monitor.waveforms.codes import channel_id
from monitor.waveforms.segments import Segment
from monitor.waveforms.timing import MAX_RATE_HZ, MIN_RATE_HZ

MAX_WHOLE_FILE_BYTES = 2**30
"""The most that is read of a format that cannot be read in parts, and that a compressed file may grow to."""


def is_packed(head: bytes) -> bool:
    """Whether a file that begins so is gzip, bzip2, zip or tar."""
    return head.startswith((b"\x1f\x8b\x08", b"BZh", b"PK\x03\x04")) or _is_tar(head)


def _is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar"


def _members(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as file:
        magic = file.read(2)
    opener: Any = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}.get(magic, open)
    with opener(path, "rb") as stream:
        is_tar = _is_tar(stream.read(512))
    if magic == b"PK" and not is_tar:
        with zipfile.ZipFile(path) as zipped:
            yield from (zipped.open(entry) for entry in zipped.infolist() if not entry.is_dir())
    elif is_tar:
        with tarfile.open(path) as tar:
            yield from filter(None, (tar.extractfile(entry) for entry in tar if entry.isfile()))
    else:
        with opener(path, "rb") as stream:
            yield stream


def unpack(path: Path) -> Iterator[Path]:
    """Each file within a packed one, as a temporary file that lasts until the next is asked for."""
    total = 0
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "member")
        for member in _members(path):
            with copy.open("wb") as out:
                while chunk := member.read(2**20):
                    total += out.write(chunk)
                    if total > MAX_WHOLE_FILE_BYTES:
                        raise ValueError("unpacks to more than 1 GiB; unpack it first")
            yield copy


def read_traces(path: Path, *, headers_only: bool = False) -> list[Any] | None:
    """ObsPy's traces of a file, or None if it knows no such format."""
    if path.stat().st_size > MAX_WHOLE_FILE_BYTES:
        raise ValueError("is larger than 1 GiB, which only miniSEED may be; convert or split it")
    import obspy
    from obspy.core.util.base import ENTRY_POINTS
    from obspy.core.util.misc import buffered_load_entry_point

    with warnings.catch_warnings(action="ignore"):
        for name, entry in ENTRY_POINTS["waveform"].items():
            # Merely testing for a pickle loads it, which runs whatever code it holds.
            if name == "PICKLE":
                continue
            recognises = buffered_load_entry_point(
                entry.dist.name, f"obspy.plugin.waveform.{name}", "isFormat"
            )
            if recognises(str(path)):
                return list(obspy.read(glob.escape(str(path)), name, headers_only, check_compression=False))
    return None


def read_headers(path: Path) -> list[Any]:
    """Traces without samples. There are none for a damaged file, which reading its samples will report."""
    try:
        with path.open("rb") as file:
            members = unpack(path) if is_packed(file.read(512)) else [path]
        return [trace for member in members for trace in read_traces(member, headers_only=True) or ()]
    except Exception:  # ObsPy's readers and the decompressors raise errors of every class
        return []


def trace_channel(trace: Any) -> str:
    """NET.STA.LOC.CHA of an ObsPy trace."""
    return channel_id(*(trace.stats[code] for code in ("network", "station", "location", "channel")))


def to_segment(trace: Any) -> Segment | None:
    """An ObsPy trace as a segment, or None if it holds no sampled data."""
    rate_hz, samples = float(trace.stats.sampling_rate), trace.data
    if not (MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ and len(samples) and samples.dtype.kind in "iuf"):
        return None
    if np.ma.isMaskedArray(samples):
        samples = np.ma.filled(samples.astype(np.float64), np.nan)
    native = np.ascontiguousarray(samples, samples.dtype.newbyteorder("="))
    return Segment(trace_channel(trace), trace.stats.starttime.ns, rate_hz, native)
