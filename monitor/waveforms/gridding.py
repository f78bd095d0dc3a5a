"""The one place that mends streams: segments in any order go in, a channel on the UTC grid comes out.

Each sample is placed by its own time, and each grid point depends only on the samples within three
points of it. So record sizes, order, repeats and the range asked for cannot change a value.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from monitor.base.errors import InputError
from monitor.base.times import TimeLike, to_seconds
from monitor.waveforms.faults import Fault, OnFault, ignore_fault
from monitor.waveforms.segments import Segment, Series
from monitor.waveforms.timing import (
    BRIDGED_SAMPLES,
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    TICKS,
    drift_ticks,
    grid_index,
    nominal_rate,
    to_ticks,
)

MAX_SERIES_SAMPLES = 2**29


class _Piece(NamedTuple):
    """Samples that fall on consecutive grid points."""

    first: int
    phase_ticks: int
    samples: np.ndarray


def assemble(
    segments: Iterable[Segment], start_s: TimeLike, end_s: TimeLike, on_fault: OnFault = ignore_fault
) -> Series | None:
    """Put one channel's segments on the UTC grid of their nominal rate.

    A sample taken at time ``t`` goes to grid point ``round(t * rate_hz)``. Overlaps that agree count once. Gaps,
    overlaps that disagree, NaN and infinities are masked, and then holes of one or two samples are bridged by a
    straight line. Of several nominal rates, the one that covers most time is kept.

    Parameters
    ----------
    segments : iterable of Segment
        Of one channel, in any order.
    start_s, end_s : float, str, datetime or obspy.UTCDateTime
        From, and up to but not at; a number is seconds since 1970.
    on_fault : callable, optional
        Called with a `Fault`, the channel and a sentence for each kind of flaw.

    Returns
    -------
    Series or None
        None if no grid point of the range has a sample.

    Raises
    ------
    InputError
        If the range has more than 2**29 grid points.

    Examples
    --------
    >>> before, after = (Segment("XX.A..LHZ", s * 10**9, 1.0, np.array([1, 2])) for s in (0, 5))
    >>> assemble([after, before], 0, 7).samples.tolist()
    [1.0, 2.0, nan, nan, nan, 1.0, 2.0]
    """
    found = assemble_by_rate(segments, to_seconds(start_s, "start_s"), to_seconds(end_s, "end_s"), on_fault)
    if len(found) > 1:
        return max(found, key=lambda series: np.count_nonzero(~np.isnan(series.samples)) / series.rate_hz)
    return found[0] if found else None


def assemble_by_rate(
    segments: Iterable[Segment], start_s: float, end_s: float, on_fault: OnFault = ignore_fault
) -> list[Series]:
    """As `assemble`, but a series for each nominal rate that has samples in the range, fastest first."""
    by_header_rate = defaultdict(list)
    for segment in segments:
        if MIN_RATE_HZ <= segment.rate_hz <= MAX_RATE_HZ and len(segment.samples):
            by_header_rate[segment.rate_hz].append(segment)
    by_rate = defaultdict(list)
    for rate_hz, group in by_header_rate.items():
        by_rate[nominal_rate(rate_hz)].extend(group)
    if odd_hz := next(filter(drift_ticks, by_header_rate), None):
        detail = f"a rate of {odd_hz:.9g} Hz is put on the grid of {float(nominal_rate(odd_hz)):g} Hz"
        on_fault(Fault.ODD_RATE, by_header_rate[odd_hz][0].channel, detail)

    each = (_at_rate(by_rate[rate], rate, start_s, end_s, on_fault) for rate in sorted(by_rate, reverse=True))
    found = [series for series in each if series is not None]
    if len(found) > 1:
        rates = " and ".join(f"{series.rate_hz:g}" for series in found)
        on_fault(Fault.MIXED_RATES, found[0].channel, f"has samples at {rates} Hz")
    return found


def _at_rate(
    segments: list[Segment], rate: Fraction, start_s: float, end_s: float, on_fault: OnFault
) -> Series | None:
    channel, rate_hz = segments[0].channel, float(rate)
    # The thousandth of a sample absorbs the rounding of epoch seconds as floats.
    first, stop = (math.ceil(time_s * rate_hz - 1e-3) for time_s in (start_s, end_s))
    inside = [piece for segment in segments for piece in _pieces(segment, rate, first, stop)]
    if not inside:
        return None
    if stop - first > MAX_SERIES_SAMPLES:
        raise InputError(
            f"{channel}: {stop - first} samples are more than the {MAX_SERIES_SAMPLES} that are held at "
            "once; ask for a shorter time"
        )
    padded = np.empty(stop - first + 2 * BRIDGED_SAMPLES, np.float32)
    samples = padded[BRIDGED_SAMPLES:-BRIDGED_SAMPLES]
    pieces = sorted(inside, key=lambda piece: piece[:2])
    if not _lay(pieces, padded, first - BRIDGED_SAMPLES, channel, on_fault):
        _bridge(padded)
    if np.isnan(samples[len(samples) // 2 :][:1]).all() and np.isnan(samples).all():
        return None
    leading = next((piece for piece in pieces if piece.first >= first), pieces[0])
    return Series(channel, rate_hz, first, samples, leading.phase_ticks / (TICKS * rate_hz))


def _pieces(segment: Segment, rate: Fraction, first: int, stop: int) -> Iterator[_Piece]:
    """The segment's samples on the range and its margins, cut where the range begins.

    A rate off the nominal one also cuts it wherever the drift has added up to a grid point.
    """
    whole, part = to_ticks(segment.start_ns, rate)
    drift, count = drift_ticks(segment.rate_hz), len(segment.samples)

    def tick(number: int) -> int:
        return whole + math.floor(part + number * drift) + number * TICKS

    cuts = [0, count]
    if drift:
        head, tail = grid_index(tick(0)), grid_index(tick(count - 1))
        if head >= stop + BRIDGED_SAMPLES or tail < first - BRIDGED_SAMPLES:
            return
        if tail - head != count - 1:
            slip = grid_index(whole + np.floor(part + np.arange(count) * drift).astype(np.int64))
            cuts[1:1] = (np.flatnonzero(np.diff(slip)) + 1).tolist()
    for begin, end in pairwise(cuts):
        origin = grid_index(tick(begin)) - begin
        for low, high in ((first - BRIDGED_SAMPLES, first), (first, stop + BRIDGED_SAMPLES)):
            low, high = max(begin, low - origin), min(end, high - origin)
            if low < high:
                yield _Piece(origin + low, tick(low) - (origin + low) * TICKS, segment.samples[low:high])


def _lay(pieces: list[_Piece], grid: np.ndarray, origin: int, channel: str, on_fault: OnFault) -> bool:
    """Fill the grid from pieces sorted by their start. Tells whether there is no hole between them."""
    filled = not_finite = 0
    whole = True
    conflicts = []
    for piece in pieces:
        begin, values = piece.first - origin, piece.samples
        end = begin + len(values)
        if values.dtype.kind == "f":
            with np.errstate(over="ignore"):
                values = values.astype(np.float32, copy=False)
            finite = np.isfinite(values)
            if not finite.all():
                not_finite += len(finite) - int(np.count_nonzero(finite))
                values = np.where(finite, values, np.float32(np.nan))
        if begin > filled:
            grid[filled:begin] = np.nan
            whole &= filled == 0
        elif begin < filled:
            held = grid[begin : min(end, filled)]
            again = values[: len(held)].astype(np.float32, copy=False)
            if not np.array_equal(held, again):
                np.copyto(held, again, where=np.isnan(held))
                conflicts.append(begin + np.flatnonzero((held != again) & ~np.isnan(again)))
            begin, values = filled, values[len(held) :]
        if end > filled:
            grid[begin:end] = values
            filled = end
    grid[filled:] = np.nan

    disputed = np.unique(np.concatenate(conflicts)) if conflicts else ()
    if len(disputed):
        grid[disputed] = np.nan
    if len(disputed) > BRIDGED_SAMPLES:
        on_fault(Fault.CONFLICT, channel, f"overlapping records disagree on {len(disputed)} samples")
    if not_finite:
        on_fault(Fault.NOT_FINITE, channel, f"{not_finite} samples are NaN or infinite")
    return whole and not not_finite and not len(disputed)


def _bridge(grid: np.ndarray) -> None:
    """Close the holes that a clock's jitter or drift leaves between records."""
    missing = np.isnan(grid)
    edges = (np.flatnonzero(missing[1:] != missing[:-1]) + 1)[int(missing[0]) :]
    ends = edges[1::2]
    begins = edges[::2][: len(ends)]
    for length in range(1, BRIDGED_SAMPLES + 1):
        holes = begins[ends - begins == length]
        before, after = grid[holes - 1].astype(np.float64), grid[holes + length]
        for step in range(length):
            grid[holes + step] = before + (after - before) * (step + 1) / (length + 1)
