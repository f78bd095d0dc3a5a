"""ObsPy's traces, from memory or from the formats other than miniSEED that it reads."""

import glob
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from monitor.waveforms.codes import channel_id
from monitor.waveforms.files import packed
from monitor.waveforms.segments import Segment
from monitor.waveforms.timing import MAX_RATE_HZ, MIN_RATE_HZ

_SAC_GROUND_MOTION = (6, 7, 8)  # idep: displacement, velocity, acceleration


@contextmanager
def _quietly() -> Iterator[None]:
    """Besides warnings, ObsPy prints a traceback for each of libmseed's messages that is not UTF-8."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        sys.unraisablehook = hook


def read_traces(path: Path, *, headers_only: bool = False) -> list[Any] | None:
    """ObsPy's traces of a file, or None if it knows no such format."""
    if path.stat().st_size > packed.MAX_WHOLE_FILE_BYTES:
        raise ValueError("it is larger than 1 GiB, which only miniSEED may be; convert or split it")
    import obspy
    from obspy.core.util.base import ENTRY_POINTS
    from obspy.core.util.misc import buffered_load_entry_point

    with _quietly():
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
        return [
            trace for _, file in packed.unpack(path) for trace in read_traces(file, headers_only=True) or ()
        ]
    except Exception:  # ObsPy's readers and the decompressors raise errors of every class
        return []


def trace_channel(trace: Any) -> str:
    """NET.STA.LOC.CHA of an ObsPy trace. WIN has only a channel's number, which then stands for its station."""
    stats = trace.stats
    if not stats.station and re.fullmatch("[0-9a-f]{4}", stats.channel):
        return channel_id(stats.network, stats.channel, "", "")
    return channel_id(stats.network, stats.station, stats.location, stats.channel)


def _units(trace: Any) -> str:
    steps = [
        step
        for step in trace.stats.get("processing", ())
        if re.search(r": (remove_|simulate|integ|diff)", step)
    ]
    if len(steps) == 1 and re.search(r"remove_sensitivity|remove_response.*output='VEL'", steps[0]):
        return "m/s"
    # Converters label raw counts as velocity too, and programs disagree on whether that means m/s or nm/s.
    labelled = trace.stats.get("sac", {}).get("idep") in _SAC_GROUND_MOTION
    return "unknown" if steps or (labelled and (trace.data % 1).any()) else "counts"


def to_segments(trace: Any) -> list[Segment]:
    """An ObsPy trace as a segment for each stretch that is not masked; none if it holds no sampled data."""
    rate_hz, samples = float(trace.stats.sampling_rate), np.ma.getdata(trace.data)
    if not (MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ and len(samples) and samples.dtype.kind in "iuf"):
        return []
    channel, start_ns, units = trace_channel(trace), trace.stats.starttime.ns, _units(trace)
    native = np.ascontiguousarray(samples, samples.dtype.newbyteorder("="))
    edges = np.flatnonzero(np.diff(np.ma.getmaskarray(trace.data), prepend=True, append=True))
    return [
        Segment(channel, start_ns + round(begin * 1e9 / rate_hz), rate_hz, native[begin:end], units)
        for begin, end in edges.reshape(-1, 2).tolist()
    ]
