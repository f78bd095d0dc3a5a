"""What tells an earthquake from tremor: a sudden onset, one rise that only decays, or high frequencies.

All are read from the beam b(t): the median over stations of ln(envelope / its median), aligned on the source.
"""

import math
from dataclasses import dataclass

import numpy as np

from monitor.base.kernels import kernel
from monitor.envelope.series import running_mean, take_quantile

RISE_SHARE = 0.12  # of the travel time, which scattering adds to a phase's rise: about a tenth at Ridgecrest
S_MINUS_P_SHARE = 0.423  # of the S time, where Vp/Vs is the root of 3
BEFORE = 3.0  # times `onset_s`: the level before an onset is a mean over several of the envelope's own swings
RINGING_S = 3.0  # the default low-pass spreads an onset this far ahead, and rings further
RINGING_S_PER_FOLD = 2.0  # for each factor of e in the onset: 1 s at the default 0.4 Hz, more if smoother
CODA_S_PER_FOLD = 25.0  # the longest that a coda takes to fall by e; Ridgecrest's take 15 to 25 s
CODA_END = 0.2  # in ln amplitude above the level before: about the scatter of the beam in noise
_PEAK_S = 8.0  # after the peak, the time in which the direct wave may have any shape
_LEAST_SAMPLES = 8
_FLOOR = 0.3  # of a station's median; a low-pass rings below zero beside a burst


@dataclass(frozen=True)
class Burst:
    """A rise of the beam and its decay. Times are seconds into the aligned envelopes."""

    start_s: float  # before its P wave and the filters' ringing
    peak_s: float
    end_s: float  # when its coda has sunk to the level before
    ratio: float  # its amplitude over that level


@dataclass(frozen=True)
class Bursts:
    """What a source's beam shows of earthquakes."""

    sudden: tuple[Burst, ...]  # every onset past the limit
    strongest: Burst  # however slowly it rose; its level is taken before its P wave would have come
    share: float  # of the beam's coherent variance that a level, that one rise and its decay explain
    asymmetry: float  # above 0 if it rises faster than it falls
    high_band_ratio: float  # NaN if too few stations have a high band


def find_bursts(
    aligned: np.ndarray,
    high_band: np.ndarray | None,
    travel_s: float,
    onset_s: float,
    least_ratio: float,
    rate_hz: float,
) -> Bursts | None:
    """From aligned envelopes, best station first, whose S waves took `travel_s`. None if they are too short.

    With the rise time r = `onset_s` + `RISE_SHARE` × travel time, an onset is sudden where

        exp(b(t) - mean of b over [t - r - 3 `onset_s`, t - r]) > least_ratio.

    Each onset is judged against the seconds before it, so a second earthquake cannot hide the first.
    """
    beams = _log_beams(aligned)
    known = np.isfinite(beams[0])
    if np.count_nonzero(known) < _LEAST_SAMPLES:
        return None
    places, half = np.flatnonzero(known), max(round(0.7 * rate_hz), 1)
    beam = np.full(len(known), np.nan)
    beam[places] = running_mean(beams[0, places], 1)
    rise = max(round((onset_s + RISE_SHARE * travel_s) * rate_hz), 1)
    lead, before = (
        rise + round(S_MINUS_P_SHARE * travel_s * rate_hz),
        max(round(BEFORE * onset_s * rate_hz), 1),
    )
    quiet, heights = take_quantile(beam.copy(), 0.25), np.where(known, beam, -np.inf)

    def burst(onset: int, level: float) -> Burst:
        peak = onset + int(heights[onset : onset + lead + 1].argmax())
        folds = max(beam[peak] - level, 0.0)
        sunk = np.flatnonzero(beam[peak:] < max(level, quiet) + CODA_END)
        coda_s = min(sunk[0] / rate_hz if len(sunk) else math.inf, CODA_S_PER_FOLD * folds)
        start_s = (onset - lead) / rate_hz - RINGING_S - RINGING_S_PER_FOLD * folds
        return Burst(start_s, peak / rate_hz, peak / rate_hz + max(coda_s, _PEAK_S), math.exp(folds))

    levels = _levels_before(beams[0], rise, before)
    over = beam - levels > math.log(least_ratio)
    onsets = np.flatnonzero(over[1:] & ~over[:-1]) + 1
    peak = int(heights.argmax())
    level = _levels_before(beams[0], lead, before)[peak]
    rising, highest, decaying = places.searchsorted((peak - lead, peak, peak + _PEAK_S * rate_hz))
    share = _burst_share(beams[:, places], rising, highest, decaying, half)
    return Bursts(
        tuple(burst(onset, levels[onset]) for onset in onsets.tolist()),
        burst(peak, level if math.isfinite(level) else quiet),
        share,
        _asymmetry(aligned, max(int(onset_s * rate_hz), 1)),
        math.nan if high_band is None else _band_ratio(aligned, high_band, places, beam[places]),
    )


@kernel(error_model="numpy")
def _log_beams(aligned: np.ndarray) -> np.ndarray:
    """The beam of all, the even and the odd stations; NaN where any has under half its stations.

    The last two share the source and none of the noise. Medians keep one site's traffic out.
    """
    n_sites, count = aligned.shape
    levels, column, beams = np.empty(n_sites), np.empty(n_sites), np.empty((3, count))
    for i in range(n_sites):
        levels[i] = abs(take_quantile(aligned[i].copy(), 0.5))
    for k in range(count):
        enough = True
        for part in range(3):
            size = 0
            for i in range(part // 2, n_sites, 2 if part else 1):
                column[size] = aligned[i, k] / levels[i]
                size += math.isfinite(column[size])
            enough &= size >= max(n_sites // 4, 1)
            beams[part, k] = math.log(min(max(take_quantile(column[:size], 0.5), _FLOOR), 1e9))
        if not enough:
            beams[:, k] = math.nan
    return beams


@kernel(error_model="numpy")
def _asymmetry(aligned: np.ndarray, lag: int) -> float:
    """The skewness of the stations' mean of ln(envelope(t + lag) / envelope(t))."""
    n_sites, count = aligned.shape
    sums, known, logs = np.zeros(count), np.zeros(count), np.empty(count)
    for i in range(n_sites):
        floor = _FLOOR * abs(take_quantile(aligned[i].copy(), 0.25)) + 1e-300
        for k in range(count):
            logs[k] = math.log(floor if aligned[i, k] < floor else aligned[i, k])
            if k >= lag and math.isfinite(logs[k] - logs[k - lag]):
                sums[k], known[k] = sums[k] + logs[k] - logs[k - lag], known[k] + 1
    n_steps = first = second = third = 0.0
    for k in range(count):
        if 2 * known[k] > n_sites:
            step = sums[k] / known[k]
            n_steps, first, second, third = n_steps + 1, first + step, second + step**2, third + step**3
    mean = first / n_steps
    variance = second / n_steps - mean**2
    return (third / n_steps - 3 * mean * variance - mean**3) / variance**1.5 if variance > 0 else 0.0


@kernel(error_model="numpy")
def _levels_before(beam: np.ndarray, skip: int, length: int) -> np.ndarray:
    """The mean of the `length` samples that end `skip` before each; NaN unless a third of them are known."""
    levels, total, known = np.full(len(beam), np.nan), 0.0, 0
    for k in range(len(beam) - skip):
        if math.isfinite(beam[k]):
            total, known = total + beam[k], known + 1
        if k >= length and math.isfinite(beam[k - length]):
            total, known = total - beam[k - length], known - 1
        if 3 * known >= length:
            levels[k + skip] = total / known
    return levels


@kernel(error_model="numpy")
def _burst_share(beams: np.ndarray, onset: int, peak: int, decaying: int, half: int) -> float:
    """1 - cov(even - m, odd - m) / cov(even, odd), for the model m: a level, a free peak, and a decay."""
    decay, left, level = falling_fit(beams[0, peak:].copy()), np.zeros((2, beams.shape[1])), 0.0
    for k in range(onset):
        level += beams[0, k] / onset
    for k in range(beams.shape[1]):
        if k < onset or k >= decaying:
            model = level if k < onset else decay[k - peak]
            left[0, k], left[1, k] = beams[1, k] - model, beams[2, k] - model
    total = _covariance(beams[1].copy(), beams[2].copy(), half)
    return min(1 - _covariance(left[0], left[1], half) / total, 1.0) if total > 0 else 0.0


@kernel(error_model="numpy")
def _covariance(first: np.ndarray, second: np.ndarray, half: int) -> float:
    first, second = running_mean(first, half), running_mean(second, half)
    one = other = both = 0.0
    for k in range(len(first)):
        one, other, both = one + first[k], other + second[k], both + first[k] * second[k]
    return both - one * other / len(first)


@kernel(error_model="numpy")
def _band_ratio(low: np.ndarray, high: np.ndarray, places: np.ndarray, log_beam: np.ndarray) -> float:
    """The median over stations of sqrt(cov(high², exp 2b) / cov(low², exp 2b)): steady noise does not count."""
    power, ratios, heard = log_beam.copy(), np.empty(len(low)), 0
    for k in range(len(power)):
        power[k] = math.exp(2 * power[k])
    for i in range(len(low)):
        count, beam, lows, highs, in_low, in_high = 0, 0.0, 0.0, 0.0, 0.0, 0.0
        for k in range(len(places)):
            below, above = low[i, places[k]] ** 2, high[i, places[k]] ** 2
            if math.isfinite(below + above):
                count, beam, lows, highs = count + 1, beam + power[k], lows + below, highs + above
                in_low, in_high = in_low + below * power[k], in_high + above * power[k]
        if count and in_low > lows * beam / count:
            ratios[heard] = (in_high - highs * beam / count) / (in_low - lows * beam / count)
            heard += 1
    return math.sqrt(max(take_quantile(ratios[:heard], 0.49), 0)) if heard >= 3 else math.nan


@kernel(error_model="numpy")
def falling_fit(values: np.ndarray) -> np.ndarray:
    """The closest series that never rises, by pooling neighbours that break the order."""
    sums, counts = np.empty(len(values)), np.empty(len(values), np.int64)
    top = -1
    for value in values:
        top += 1
        sums[top], counts[top] = value, 1
        while top > 0 and sums[top] * counts[top - 1] > sums[top - 1] * counts[top]:
            top -= 1
            sums[top] += sums[top + 1]
            counts[top] += counts[top + 1]
    fit, at = np.empty(len(values)), 0
    for pool in range(top + 1):
        for _ in range(counts[pool]):
            fit[at] = sums[pool] / counts[pool]
            at += 1
    return fit
