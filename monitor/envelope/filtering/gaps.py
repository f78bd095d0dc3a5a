"""Gaps by the sample: finding those that someone filled, and carrying the filters over short ones.

Stretches are rows of a first sample and the sample after the last.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.base.kernels import kernel

STUCK_S = 1.0  # one value for this long is never ground motion
MAX_BRIDGED_S = 2.0  # a longer gap costs its own length and the band-pass's
_BESIDE_S = 0.5  # a run of equal samples is judged by this much on either side
_CHANCE = 1e-8  # of a run so long in sound data: about once in ten days at 100 Hz
_FEW_COUNTS = 0.2  # where a run goes on by chance more often than this, runs say nothing
_JUMP = 4.0  # times the largest step beside it; 2.5 masks sound records of Ridgecrest and Gräfenberg
_SHORTEST_LINE = 8  # samples
_BLOCK = 64
_FITTED_S = 1.5  # of samples on either side of a gap, to which its bridge is fitted
_MAX_ORDER = 24
_MISFIT = 3.0  # a bridge whose innovations are this much stronger than those beside it spans a step
REACH_S: float = STUCK_S + _BESIDE_S + MAX_BRIDGED_S + _FITTED_S


def stretches(mask: np.ndarray) -> np.ndarray:
    """The stretches over which a mask is true."""
    first, last = np.flatnonzero(mask[:1]), np.flatnonzero(mask[-1:]) + len(mask)
    return np.concatenate((first, np.flatnonzero(mask[1:] != mask[:-1]) + 1, last)).reshape(-1, 2)


def filled(samples: np.ndarray, rate_hz: float) -> np.ndarray:
    """The stretches of one value or slope that were not recorded: filled gaps, and times when a sensor is stuck.

    A run of n equal samples (zeros, or else three at least) is one if it lasts `STUCK_S`; if the record jumps
    into or out of it; or if p^(n-1) < `_CHANCE`, where p is the chance that a run beside it goes on.
    A run that the record meets smoothly at its extreme is clipping, and stays. Straight lines, as
    interpolation leaves them, are judged alike by their length, p being the chance of three samples in line.
    """
    lengths = max(math.ceil(STUCK_S * rate_hz), 2), max(round(_BESIDE_S * rate_hz), 2)
    runs, lines = _filled(samples, *lengths), _lines(samples, *lengths)
    if not lines:
        return np.array(runs, np.int64).reshape(-1, 2)
    mask = np.zeros(len(samples), bool)
    for begin, end in np.reshape(runs + lines, (-1, 2)):
        mask[begin:end] = True
    return stretches(mask)


@kernel(error_model="numpy")
def _filled(samples: np.ndarray, stuck: int, beside: int) -> list[int]:
    edges: list[int] = []
    end, count, checked = int(np.int64(0)), len(samples), 0  # a literal would compile `_is_fill` twice
    while end < count - 2:
        if end >= checked:  # a block at a time, in vectors, since most hold nothing
            block, hits = samples[end : end + _BLOCK + 2], 0
            for i in range(len(block) - 2):
                hits += (block[i] == 0) | ((block[i] == block[i + 1]) & (block[i] == block[i + 2]))
            checked = end + _BLOCK
            if not hits:
                end = checked
                continue
        begin, value = end, samples[end]
        end += 1
        if value != 0 and not value == samples[end] == samples[end + 1]:
            continue
        while end < count and samples[end] == value:
            end += 1
        if end - begin >= stuck or _is_fill(samples, begin, end, beside):
            edges.append(begin)
            edges.append(end)
    return edges


@kernel(error_model="numpy")
def _is_fill(samples: np.ndarray, begin: int, end: int, beside: int) -> bool:
    if begin < 2 or end + 2 > len(samples):
        return False
    value, jump, largest = samples[begin], 0.0, 0.0
    for outer, inner in ((begin - 2, begin - 1), (end + 1, end)):
        jump = max(jump, abs(samples[inner] - value))
        largest = max(largest, abs(samples[outer] - samples[inner]))
    if end - begin < 4 and jump <= _JUMP * largest:  # most runs, and all that need be quick
        return False
    steps = ties = above = below = 0
    bends, least = 0.0, math.inf
    for first, last in ((max(begin - beside, 0), begin - 1), (end, min(end + beside, len(samples)) - 1)):
        for i in range(first, last):
            step = abs(samples[i + 1] - samples[i])
            above += max(samples[i], samples[i + 1]) > value
            below += min(samples[i], samples[i + 1]) < value
            if step > 0:
                steps, least, largest = steps + 1, min(least, step), max(largest, step)
            ties += step == 0
            bends += abs(samples[i + 1] - 2.0 * samples[i] + samples[i - 1]) if i > first else 0.0
    if steps < beside // 2:  # too little on either side to judge by
        return False
    if jump > _JUMP * largest and jump > 8 * least:
        return True
    # A smooth record that has come to rest stays there for as long as its slope does not change by a count.
    chance = max(ties / (ties + steps), 0.6 * least * steps / bends)
    return (
        chance < _FEW_COUNTS
        and chance ** (end - begin - 1) < _CHANCE
        and (value == 0 or min(above, below) > 0)
    )


@kernel(error_model="numpy")
def _rounding(value: float) -> float:
    """How far rounding can bend a line: by a count, or by what float32 drops."""
    return (1.0 if value == math.floor(value) else 0.0) + 4e-7 * abs(value) if math.isfinite(value) else 0.0


@kernel(error_model="numpy")
def _in_line(samples: np.ndarray, i: int) -> bool:
    if not 0 < i < len(samples) - 1:
        return False
    return abs(np.float64(samples[i - 1]) - 2.0 * samples[i] + samples[i + 1]) <= _rounding(samples[i])


@kernel(error_model="numpy")
def _lines(samples: np.ndarray, stuck: int, beside: int) -> list[int]:
    edges: list[int] = []
    end, one = 0, np.uint64(1)
    for probe in range(1, len(samples) - 4, _SHORTEST_LINE - 3):
        bend = np.float32(0)  # the sharpest of four, of which any line holds one set; with no call, for speed
        for k in range(np.uint64(probe), np.uint64(probe + 4)):
            bend = max(bend, abs(samples[k - one] - samples[k] + (samples[k + one] - samples[k])))
        if bend > 1 + 1e-6 * abs(samples[probe]) or probe < end or not _in_line(samples, probe):
            continue
        begin, end = probe, probe + 1
        while _in_line(samples, begin - 1):
            begin -= 1
        while _in_line(samples, end):
            end += 1
        first, rise = np.float64(samples[begin - 1]), np.float64(samples[end]) - samples[begin - 1]
        if end - begin < _SHORTEST_LINE or abs(rise) <= _rounding(first):  # one value is judged elsewhere
            continue
        bent = lined = 0
        for i in range(begin, end):
            off = samples[i] - first - rise * (i - begin + 1) / (end - begin + 1)
            bent += abs(off) > 2 * _rounding(max(abs(first), abs(samples[end])))
        for i in range(1, beside + 1):
            lined += _in_line(samples, begin - i) + _in_line(samples, end + i - 1)
        chance = ((lined + 1) / (2 * beside + 1)) ** 0.65  # since neighbouring bends are alike
        if not bent and (
            end - begin >= stuck or (chance < 2.5 * _FEW_COUNTS and chance ** (end - begin) < _CHANCE)
        ):
            edges.append(begin)
            edges.append(end)
    return edges


def bridge(samples: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """The samples with short gaps bridged by noise like that on both sides, and the stretches so bridged.

    A gap of NaN blinds the band-pass for its whole length, some 4 s, and a line across it would dent every
    station's envelope at once. So an autoregression, sum_k a_k x[t-k] = e[t] with a_0 = 1, is fitted to the
    samples beside the gap, and the missing ones are those that minimise sum_t (e[t] - e'[t])^2, where e' are
    innovations taken from beside it. They are the station's own, and correlate with no other's.
    """
    missing = np.isnan(samples)
    holes = stretches(missing) if missing.any() else np.empty((0, 2), np.int64)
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
    from scipy.linalg import solveh_banded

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
    bands = np.repeat(np.correlate(taps, taps, "full")[order:][:count, None], count, axis=1)
    try:
        made = solveh_banded(bands, np.correlate(wanted, taps, "valid"), lower=True, check_finite=False)
    except np.linalg.LinAlgError:
        return None
    misfit = np.convolve(made, taps) - wanted
    return made + level if misfit @ misfit <= order * (_MISFIT * typical) ** 2 else None
