"""What tells an earthquake from tremor: a sudden onset, one rise that only decays, or high frequencies.

All are read from the beam b(t): the median over stations of ln(envelope / its median), aligned on the source.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from monitor.base.kernels import helper, kernel
from monitor.base.lanes import (
    LANES,
    bits,
    count_bits,
    lanes,
    log,
    maximum,
    minimum,
    padded,
    total,
    where,
    zeros,
)
from monitor.envelope.series import is_known, quantiles, running_means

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
    high_band_ratio: float  # NaN if too few stations have a high band
    # Gives the share of the beam's coherent variance that a level, that one rise and its decay explain, and the
    # asymmetry, which is above 0 if it rises faster than it falls. Most tremor is let pass without them.
    shape: Callable[[], tuple[float, float]]


def find_bursts(
    aligned: np.ndarray,
    high_band: np.ndarray | None,
    n_sites: int,
    travel_s: float,
    onset_s: float,
    least_ratio: float,
    rate_hz: float,
) -> Bursts | None:
    """From aligned columns, best station first, whose S waves took `travel_s`. None if they are too short.

    With the rise time r = `onset_s` + `RISE_SHARE` × travel time, an onset is sudden where

        exp(b(t) - mean of b over [t - r - 3 `onset_s`, t - r]) > least_ratio.

    Each onset is judged against the seconds before it, so a second earthquake cannot hide the first.
    """
    beams = _log_beams(aligned, quantiles(aligned, 0.5, 1.0), n_sites)
    (places,) = np.isfinite(beams[:, 0]).nonzero()
    if len(places) < _LEAST_SAMPLES:
        return None
    known, beam = beams[places], np.full(len(beams), -np.inf)
    beam[places] = smooth = running_means(known, 1)[:, 0].copy()
    rise = max(round((onset_s + RISE_SHARE * travel_s) * rate_hz), 1)
    lead, before = (
        rise + round(S_MINUS_P_SHARE * travel_s * rate_hz),
        max(round(BEFORE * onset_s * rate_hz), 1),
    )
    quiet = float(np.sort(smooth)[len(smooth) // 4])

    def burst(onset: int, level: float) -> Burst:
        peak = onset + int(beam[onset : onset + lead + 1].argmax())
        folds = max(beam[peak] - level, 0.0)
        sunk = places[(places >= peak) & (smooth < max(level, quiet) + CODA_END)]
        coda_s = min((sunk[0] - peak) / rate_hz if len(sunk) else math.inf, CODA_S_PER_FOLD * folds)
        start_s = (onset - lead) / rate_hz - RINGING_S - RINGING_S_PER_FOLD * folds
        return Burst(start_s, peak / rate_hz, peak / rate_hz + max(coda_s, _PEAK_S), math.exp(folds))

    levels = _levels_before(beams, rise, before)
    over = beam - levels > math.log(least_ratio)
    onsets = (over[1:] > over[:-1]).nonzero()[0] + 1
    peak = int(beam.argmax())
    level = levels[peak - lead + rise] if peak >= lead else math.nan

    def shape() -> tuple[float, float]:
        rising, highest, decaying = places.searchsorted((peak - lead, peak, peak + _PEAK_S * rate_hz))
        share = _burst_share(known, rising, highest, decaying, max(round(0.7 * rate_hz), 1))
        return share, _asymmetry(
            aligned, quantiles(aligned, 0.25, 1.0), n_sites, max(int(onset_s * rate_hz), 1)
        )

    return Bursts(
        tuple(burst(onset, levels[onset]) for onset in onsets.tolist()),
        burst(peak, level if math.isfinite(level) else quiet),
        math.nan if high_band is None else _band_ratio(aligned, high_band, places, smooth),
        shape,
    )


@kernel()
def _log_beams(aligned: np.ndarray, levels: np.ndarray, n_sites: int) -> np.ndarray:
    """Columns with the beam of all, the even and the odd stations; NaN where any has under half its stations.

    The last two share the source and none of the noise. Medians keep one site's traffic out.
    """
    count = len(aligned)
    beams, width = zeros(np.float64, count, LANES), padded(count)
    for part in range(3):
        first, step = part >> 1, 2 if part else 1
        ratios = zeros(np.float64, (n_sites - first + step - 1) // step, width)
        for n in range(len(ratios)):
            i = first + n * step
            scale = 1 / abs(levels[i])
            for k in range(count):
                ratios[n, k] = aligned[k, i] * scale
        middles = quantiles(ratios, 0.5, float(max(n_sites // 4, 1)))
        for s in lanes(width):
            middles[s] = log(minimum(maximum(middles[s], _FLOOR), 1e9))
        for k in range(count):
            beams[k, part] = middles[k]
    for k in range(count):
        for s in lanes(LANES):
            beams[k, s] += 0 * total(beams[k, s])
    return beams


@kernel()
def _asymmetry(aligned: np.ndarray, quiet: np.ndarray, n_sites: int, lag: int) -> float:
    """The skewness of the stations' mean of ln(envelope(t + lag) / envelope(t))."""
    n_steps = first = second = third = 0.0
    for k in range(lag, len(aligned)):
        summed, known = 0.0, 0
        for s in lanes(n_sites):
            floor = _FLOOR * abs(quiet[s]) + 1e-150
            steps = log(maximum(aligned[k, s], floor) / maximum(aligned[k - lag, s], floor))
            summed, known = (
                summed + total(where(is_known(steps), steps, 0)),
                known + count_bits(bits(is_known(steps))),
            )
        if 2 * known > n_sites:
            step = summed / known
            n_steps, first, second, third = (
                n_steps + 1,
                first + step,
                second + step * step,
                third + step * step * step,
            )
    mean = first / n_steps
    variance = second / n_steps - mean * mean
    return (third / n_steps - (3 * variance + mean * mean) * mean) / variance**1.5 if variance > 0 else 0.0


@kernel()
def _levels_before(beams: np.ndarray, skip: int, length: int) -> np.ndarray:
    """The beam's mean over the `length` samples that end `skip` before each; NaN unless a third of them are known."""
    levels, summed, known = zeros(np.float64, len(beams)), 0.0, 0
    for k in range(-skip, len(beams) - skip):
        if k >= 0 and math.isfinite(beams[k, 0]):
            summed, known = summed + beams[k, 0], known + 1
        if k >= length and math.isfinite(beams[k - length, 0]):
            summed, known = summed - beams[k - length, 0], known - 1
        levels[k + skip] = summed / known if 3 * known >= length else math.nan
    return levels


@kernel()
def _burst_share(beams: np.ndarray, onset: int, peak: int, decaying: int, half: int) -> float:
    """1 - cov(even - m, odd - m) / cov(even, odd), for the model m: a level, a free peak, and a decay."""
    count = len(beams)
    decay, level = falling_fit(beams, peak), 0.0
    for k in range(onset):
        level += beams[k, 0] / onset
    for k in range(count):
        for side in range(1, 3):
            left = beams[k, side] - (level if k < onset else decay[k])
            beams[k, side + 2] = left if k < onset or k >= decaying else 0.0
    smooth, sums, whole, rest = running_means(beams, half), zeros(np.float64, LANES), 0.0, 0.0
    for k in range(count):
        whole, rest = whole + smooth[k, 1] * smooth[k, 2], rest + smooth[k, 3] * smooth[k, 4]
        for s in lanes(LANES):
            sums[s] += smooth[k, s]
    whole, rest = whole - sums[1] * sums[2] / count, rest - sums[3] * sums[4] / count
    return min(1 - rest / whole, 1.0) if whole > 0 else 0.0


def _band_ratio(low: np.ndarray, high: np.ndarray, places: np.ndarray, log_beam: np.ndarray) -> float:
    """The median over stations of sqrt(cov(high², exp 2b) / cov(low², exp 2b)): steady noise does not count."""
    heard = sorted(
        filter(math.isfinite, _covariance_ratios(low, high, places, np.exp(2 * log_beam)).tolist())
    )
    return math.sqrt(max(heard[int(0.49 * len(heard))], 0)) if len(heard) >= 3 else math.nan


@kernel()
def _covariance_ratios(
    low: np.ndarray, high: np.ndarray, places: np.ndarray, power: np.ndarray
) -> np.ndarray:
    ratios = zeros(np.float64, low.shape[1])
    for s in lanes(len(ratios)):
        count = beam = lows = highs = in_low = in_high = 0.0
        for n in range(len(places)):
            below, above = low[places[n], s], high[places[n], s]
            known = is_known(below + above)
            below, above = where(known, below * below, 0), where(known, above * above, 0)
            count, beam = count + where(known, 1, 0), beam + where(known, power[n], 0)
            lows, highs, in_low, in_high = (
                lows + below,
                highs + above,
                in_low + below * power[n],
                in_high + above * power[n],
            )
        in_low, in_high = in_low - lows * beam / count, in_high - highs * beam / count
        ratios[s] = where(in_low > 0, in_high / in_low, math.nan)
    return ratios


@helper
def falling_fit(columns: np.ndarray, first: int) -> np.ndarray:
    """The series that never rises and is closest to the first column from a sample on, by pooling neighbours."""
    count = len(columns)
    sums, counts, fit, top = zeros(np.float64, count), zeros(np.int64, count), zeros(np.float64, count), -1
    for k in range(first, count):
        top += 1
        sums[top], counts[top] = columns[k, 0], 1
        while top > 0 and sums[top] * counts[top - 1] > sums[top - 1] * counts[top]:
            top -= 1
            sums[top] += sums[top + 1]
            counts[top] += counts[top + 1]
    for pool in range(top + 1):
        for _ in range(counts[pool]):
            fit[first] = sums[pool] / counts[pool]
            first += 1
    return fit
