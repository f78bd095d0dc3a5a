"""Gaps by the sample: finding those that someone filled, and carrying the filters over short ones.

Stretches are rows of a first sample and the sample after the last.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.base.kernels import helper, kernel
from monitor.base.lanes import (
    WIDE,
    bits,
    count_bits,
    floor,
    lanes,
    lowest,
    maximum,
    minimum,
    total,
    where,
    zeros,
)

STUCK_S = 1.0  # one value for this long is never ground motion
MAX_BRIDGED_S = 2.0  # a longer gap costs its own length and the band-pass's
_BESIDE_S = 0.5  # a run of equal samples is judged by this much on either side
_CHANCE = 1e-8  # of a run so long in sound data: about once in ten days at 100 Hz
_FEW_COUNTS = 0.2  # where a run goes on by chance more often than this, runs say nothing
_JUMP = 4.0  # times the largest step beside it; 2.5 masks sound records of Ridgecrest and Gräfenberg
_SHORTEST_LINE = 8  # samples
_BLOCK = 2048  # samples that are marked at a time
_EQUAL, _IN_LINE = range(2)
_FITTED_S = 1.5  # of samples on either side of a gap, to which its bridge is fitted
_MAX_ORDER = 24
_MISFIT = 3.0  # a bridge whose innovations are this much stronger than those beside it spans a step
REACH_S: float = STUCK_S + _BESIDE_S + MAX_BRIDGED_S + _FITTED_S


def stretches(mask: np.ndarray) -> np.ndarray:
    """The stretches over which a mask is true."""
    bounded = np.zeros(len(mask) + 2, bool)
    bounded[1:-1] = mask
    return (bounded[1:] != bounded[:-1]).nonzero()[0].reshape(-1, 2)


def filled(samples: np.ndarray, rate_hz: float) -> np.ndarray:
    """The stretches of one value or slope that were not recorded: filled gaps, and times when a sensor is stuck.

    A run of n equal samples (zeros, or else three at least) is one if it lasts `STUCK_S`; if the record jumps
    into or out of it; or if p^(n-1) < `_CHANCE`, where p is the chance that a run beside it goes on.
    A run that the record meets smoothly at its extreme is clipping, and stays. Straight lines, as
    interpolation leaves them, are judged alike by their length, p being the chance of three samples in line.
    """
    lengths = max(math.ceil(STUCK_S * rate_hz), 2), max(round(_BESIDE_S * rate_hz), 2)
    marks, edges = _marks(samples), np.empty(len(samples) + 2, np.int32)
    runs = edges[: _runs(samples, marks, *lengths, edges)].astype(np.int64).reshape(-1, 2)
    lines = edges[: _lines(samples, marks, *lengths, edges)].reshape(-1, 2)
    if not len(lines):
        return runs
    mask = np.zeros(len(samples), bool)
    for begin, end in (*runs, *lines):
        mask[begin:end] = True
    return stretches(mask)


@kernel()
def _marks(samples: np.ndarray) -> np.ndarray:
    """Two rows with a bit a sample, 32 to a number: whether it is zero or starts three equal, and is in line."""
    marks, block = zeros(np.int64, 2, (len(samples) + _BLOCK) // 32 + 2), zeros(np.float32, _BLOCK + 3)
    for first in range(0, len(samples), _BLOCK):
        low, high = max(1 - first, 0), min(len(samples) + 1 - first, _BLOCK + 3)
        for k in range(_BLOCK + 3 if high - low < _BLOCK + 3 else 0):
            block[k] = math.nan
        for k in range(high - low):
            block[np.uint64(low + k)] = samples[np.uint64(first + low - 1 + k)]
        at = first
        for s in lanes(_BLOCK, WIDE):
            before, value, after = block[s], block[s + 1], block[s + 2]
            rounding = where(value == floor(value), 1, 0) + 4e-7 * abs(value)
            word, place, at = np.uint64(at >> 5), at & 31, at + WIDE
            marks[_EQUAL, word] |= bits((value == 0) | ((value == after) & (value == block[s + 3]))) << place
            marks[_IN_LINE, word] |= bits(abs(before - value + (after - value)) <= rounding) << place
    return marks


@helper
def _marks_from(marks: np.ndarray, row: int, at: int) -> int:
    """Those of 31 samples."""
    word = np.uint64(at >> 5)
    return (marks[row, word] | (marks[row, word + np.uint64(1)] & 0x7FFFFFFF) << 32) >> (at & 31) & 0x7FFFFFFF


@helper
def _until_first(marks: int) -> int:
    """How many samples come before the first that is marked; 31 if none is."""
    return count_bits(((marks & -marks) - 1) & 0x7FFFFFFF)


@kernel()
def _runs(samples: np.ndarray, marks: np.ndarray, stuck: int, beside: int, edges: np.ndarray) -> int:
    sides = zeros(np.float32, 2 * beside + 3 * WIDE)
    for k in lanes(2 * beside + 2 * WIDE, WIDE):
        sides[k] = math.nan
    count = end = 0
    while end < len(samples) - 2:
        skipped = _until_first(_marks_from(marks, _EQUAL, end))
        begin = end = end + skipped
        if skipped < 31 and begin < len(samples) - 2:
            while end < len(samples) and samples[end] == samples[begin]:
                end += 1
            if end - begin >= stuck or _is_fill(samples, begin, end, beside, sides):
                edges[count], edges[count + 1], count = begin, end, count + 2
    return count


@helper
def _is_fill(samples: np.ndarray, begin: int, end: int, beside: int, sides: np.ndarray) -> bool:
    if begin < 2 or end + 2 > len(samples):
        return False
    value, jump, largest = samples[begin], 0.0, 0.0
    for outer, inner in ((begin - 2, begin - 1), (end + 1, end)):
        jump = max(jump, abs(samples[inner] - value))
        largest = max(largest, abs(samples[outer] - samples[inner]))
    if end - begin < 4 and jump <= _JUMP * largest:  # most runs, and all that need be quick
        return False
    for k in range(beside):  # a NaN stays between the two sides
        sides[k] = samples[np.uint64(begin - beside + k)] if begin - beside + k >= 0 else np.float32(np.nan)
        sides[np.uint64(beside + 1 + k)] = (
            samples[np.uint64(end + k)] if end + k < len(samples) else np.float32(np.nan)
        )
    steps = ties = above = below = 0
    each_bend, each_least, each_largest = 0.0, math.inf, largest
    for s in lanes(2 * beside + 1, WIDE):
        this, after = sides[s], sides[s + 1]
        step, bend = abs(after - this), abs(this - after + (sides[s + 2] - after))
        steps, ties = steps + count_bits(bits(step > 0)), ties + count_bits(bits(step == 0))
        above, below = above | bits(this > value), below | bits(this < value)
        each_least, each_largest = (
            minimum(each_least, where(step > 0, step, math.inf)),
            maximum(each_largest, step),
        )
        each_bend += where(bend > 0, bend, 0)
    bends, least, largest = total(each_bend), lowest(each_least), -lowest(0 - each_largest)
    if steps < beside // 2:  # too little on either side to judge by
        return False
    if jump > _JUMP * largest and jump > 8 * least:
        return True
    # A smooth record that has come to rest stays there for as long as its slope does not change by a count.
    chance = max(ties / (ties + steps), 0.6 * least * steps / bends)
    unlikely = chance < _FEW_COUNTS and math.log(chance + 1e-300) * (end - begin - 1) < math.log(_CHANCE)
    return unlikely and (value == 0 or min(above, below) > 0)


@helper
def _rounding(value: float) -> float:
    """How far rounding can bend a line: by a count, or by what float32 drops."""
    return (1.0 if value == math.floor(value) else 0.0) + 4e-7 * abs(value) if math.isfinite(value) else 0.0


@kernel()
def _lines(samples: np.ndarray, marks: np.ndarray, stuck: int, beside: int, edges: np.ndarray) -> int:
    count = end = 0
    while end < len(samples):
        starts = _marks_from(marks, _IN_LINE, end)
        for shift in (1, 2, 4):  # to those that `_SHORTEST_LINE` follow
            starts &= starts >> shift
        begin = end = end + min(_until_first(starts), 32 - _SHORTEST_LINE)
        if not starts:
            continue
        more = 31
        while more == 31:
            more = _until_first(~_marks_from(marks, _IN_LINE, end))
            end += more
        lined = 0
        for low, high in ((max(begin - beside, 0), begin), (end, min(end + beside, len(samples)))):
            for at in range(low, high, 31):
                lined += count_bits(_marks_from(marks, _IN_LINE, at) & (1 << min(high - at, 31)) - 1)
        chance = 0.65 * math.log(
            (lined + 1) / (2 * beside + 1)
        )  # as a logarithm; neighbouring bends are alike
        if end - begin < stuck and (
            chance >= math.log(2.5 * _FEW_COUNTS) or chance * (end - begin) >= math.log(_CHANCE)
        ):
            continue
        first, last = np.float64(samples[begin - 1]), np.float64(samples[end])
        off = 0.0
        for i in range(begin, end):
            off = max(off, abs(samples[i] - first - (last - first) * (i - begin + 1) / (end - begin + 1)))
        # One value is judged elsewhere.
        if abs(last - first) > _rounding(first) and off <= 2 * _rounding(max(abs(first), abs(last))):
            edges[count], edges[count + 1], count = begin, end, count + 2
    return count


def bridge(
    samples: np.ndarray, rate_hz: float, within: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The samples with short gaps bridged by noise like that on both sides, and the stretches so bridged.

    A gap of NaN blinds the band-pass for its whole length, some 4 s, and a line across it would dent every
    station's envelope at once. So an autoregression, sum_k a_k x[t-k] = e[t] with a_0 = 1, is fitted to the
    samples beside the gap, and the missing ones are those that minimise sum_t (e[t] - e'[t])^2, where e' are
    innovations taken from beside it. They are the station's own, and correlate with no other's.

    A caller that knows may give the stretches `within` which all the gaps lie.
    """
    spans = [(0, len(samples))] if within is None else within.tolist()
    found = [begin + stretches(np.isnan(samples[begin:end])) for begin, end in spans]
    if not found:
        return samples, np.empty((0, 2), np.int64)
    holes = np.concatenate(found)
    holes, fitted = holes[holes[:, 1] - holes[:, 0] <= MAX_BRIDGED_S * rate_hz], round(_FITTED_S * rate_hz)
    out, done = samples.copy() if len(holes) else samples, []
    for begin, end in holes.tolist():
        before, after = samples[max(begin - fitted, 0) : begin], samples[end : end + fitted]
        if len(before) == len(after) == fitted and (made := _between(before, after, end - begin)) is not None:
            out[begin:end] = made
            done.append((begin, end))
    return out, np.array(done, np.int64).reshape(-1, 2)


def _between(before: np.ndarray, after: np.ndarray, count: int) -> np.ndarray | None:
    """The `count` samples of a bridge, or None if the two sides do not allow one."""
    order, level = min(len(before) // 5, _MAX_ORDER), float(before[-1])
    record = np.concatenate([before, np.full(count, np.nan), after], dtype=float) - level
    if order < 2 or np.isnan(before[-order:]).any() or np.isnan(after[:order]).any():
        return None
    # The model is of the differences, so that neither an offset nor a drift need be fitted.
    rows = sliding_window_view(np.diff(record), order)
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) < 3 * order or not rows.any():
        return None
    moments = rows.T @ rows
    moments = moments + moments[::-1, ::-1] + 1e-10 * moments.trace() * np.eye(order)
    taps = np.linalg.solve(moments, np.eye(order)[0])
    taps /= taps[0]
    innovations, taps = rows @ taps[::-1], np.convolve(taps, [1, -1])
    typical = 1.5 * np.median(np.abs(innovations))  # their standard deviation, whatever spikes there are
    # Taken backwards, so that the bridge is no echo of the samples that they come from.
    wanted = np.resize(np.clip(innovations[::-1], -3 * typical, 3 * typical), count + order)

    known = np.nan_to_num(record[len(before) - order : len(before) + count + order])
    wanted -= np.convolve(known, taps, "valid")
    made = np.correlate(wanted, taps, "valid")
    _solve_banded(np.correlate(taps, taps, "full")[order:].copy(), made)
    misfit = np.convolve(made, taps) - wanted
    return made + level if misfit @ misfit <= order * (_MISFIT * typical) ** 2 else None


@kernel()
def _solve_banded(diagonals: np.ndarray, values: np.ndarray) -> None:
    """Cholesky's method in place, for a symmetric matrix with these diagonals; NaN unless it is positive.

    SciPy has it, but takes longer to import than a day's gaps take to bridge.
    """
    count, width = len(values), len(diagonals)
    lower = zeros(np.float64, count, width)  # by row and distance from the diagonal
    for i in range(count):
        for j in range(max(i + 1 - width, 0), i + 1):
            rest = diagonals[i - j]
            for k in range(max(i + 1 - width, 0), j):
                rest -= lower[i, i - k] * lower[j, j - k]
            lower[i, i - j] = rest / lower[j, 0] if j < i else math.sqrt(rest)
            values[i] = values[i] - lower[i, i - j] * values[j] if j < i else values[i] / lower[i, 0]
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, min(i + width, count)):
            values[i] -= lower[j, j - i] * values[j]
        values[i] /= lower[i, 0]
