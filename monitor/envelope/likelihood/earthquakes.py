"""What tells an earthquake from tremor: energy above the tremor band, and one sudden rise that only decays."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.base.kernels import kernel
from monitor.envelope.series import running_mean, take_quantile

_PEAK_S = 8.0  # after the peak, the time in which the direct wave may have any shape
_BEFORE_S = 15.0  # over which the level before the onset is taken


@dataclass(frozen=True)
class Transient:
    """The strongest burst in a source's beam. Times are seconds into the aligned envelopes."""

    peak_s: float
    end_s: float  # when it has all but died away
    onset_ratio: float  # its amplitude over the level before its P wave would have come
    share: float  # of the beam's coherent variance that a level, one rise and one decay explain
    high_band_ratio: float  # NaN if too few stations have a high band


def lead_s(s_times_s: np.ndarray) -> np.ndarray:
    """How long before its peak an earthquake can show: the S-P time, and a little for the rise."""
    return 0.45 * s_times_s + 5.0


def strongest_transient(
    aligned: np.ndarray, high_band: np.ndarray | None, lead_s: float, rate_hz: float
) -> Transient | None:
    """From aligned envelopes, best station first. Medians over stations keep one site's traffic out."""
    places, beams = _log_beams(aligned)
    if len(places) < 8:
        return None
    peak, end, rise, share = _fit_burst(places, beams, lead_s, rate_hz)
    ratio = math.nan if high_band is None else _band_ratio(aligned, high_band, places, beams[0])
    return Transient(peak / rate_hz, end / rate_hz + _PEAK_S, math.exp(rise), share, ratio)


@kernel(error_model="numpy")
def _log_beams(aligned: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The samples that enough stations have, and there the median log amplitude of all, even and odd ones.

    The last two share the source and none of the noise.
    """
    n_sites, count = aligned.shape
    levels, column = np.empty(n_sites), np.empty(n_sites)
    for i in range(n_sites):
        levels[i] = abs(take_quantile(aligned[i].copy(), 0.5))
    places, rows, kept = np.empty(count, np.int64), np.empty((3, count)), 0
    for k in range(count):
        enough = True
        for part in range(3):
            size = 0
            for i in range(part // 2, n_sites, 2 if part else 1):
                column[size] = aligned[i, k] / levels[i]
                size += math.isfinite(column[size])
            enough &= size >= max(n_sites // 4, 1)
            rows[part, kept] = math.log(min(max(take_quantile(column[:size], 0.5), 0.05), 1e9))
        places[kept] = k
        kept += enough
    return places[:kept], rows[:, :kept].copy()


@kernel(error_model="numpy")
def _fit_burst(
    places: np.ndarray, beams: np.ndarray, lead_s: float, rate_hz: float
) -> tuple[int, int, float, float]:
    """The samples of the peak and of the end, the log of the onset ratio, and the share explained."""
    beam, count, half = beams[0], len(places), max(round(0.7 * rate_hz), 1)
    slow, peak = running_mean(beam, half), 0
    for k in range(count):
        peak = k if slow[k] > slow[peak] else peak
    onset, whole, near, n_near = 0, 0.0, 0.0, 0
    while places[onset] < places[peak] - lead_s * rate_hz:
        whole += beam[onset]
        if places[onset] >= places[peak] - (lead_s + _BEFORE_S) * rate_hz:
            near, n_near = near + beam[onset], n_near + 1
        onset += 1
    level = near / n_near if n_near > 3 else take_quantile(beam.copy(), 0.25)
    rise, decay, left, end = slow[peak] - level, falling_fit(beam[peak:]), np.zeros((2, count)), peak
    for k in range(count):
        if k < onset or k >= peak + _PEAK_S * rate_hz:
            template = whole / onset if k < onset else decay[k - peak]
            left[0, k], left[1, k] = beams[1, k] - template, beams[2, k] - template
        if k > peak and decay[k - peak] > level + max(0.15 * rise, 0.2):
            end = k
    total = _covariance(beams[1], beams[2], half)
    return (
        places[peak],
        places[end],
        rise,
        1 - _covariance(left[0], left[1], half) / total if total > 0 else 0.0,
    )


@kernel(error_model="numpy")
def _covariance(first: np.ndarray, second: np.ndarray, half: int) -> float:
    first, second = running_mean(first, half), running_mean(second, half)
    one = other = both = 0.0
    for k in range(len(first)):
        one, other, both = one + first[k], other + second[k], both + first[k] * second[k]
    return both - one * other / len(first)


@kernel(error_model="numpy")
def _band_ratio(low: np.ndarray, high: np.ndarray, places: np.ndarray, log_beam: np.ndarray) -> float:
    """The amplitude ratio of only what rises and falls with the beam, so that steady noise does not count."""
    power, ratios, heard = running_mean(log_beam, 1), np.empty(len(low)), 0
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
