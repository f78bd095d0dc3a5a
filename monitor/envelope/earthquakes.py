"""What tells an earthquake from tremor: energy above the tremor band, and one sudden rise that only decays."""

import math
from dataclasses import dataclass

import numba
import numpy as np

from monitor.envelope.whitening import row_medians, smooth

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


def shift(envelopes: np.ndarray, times_s: np.ndarray, rate_hz: float) -> np.ndarray:
    """Each row moved earlier by its time, to the nearest sample; NaN where it has run out."""
    count = envelopes.shape[1]
    moved = np.full(envelopes.shape, np.nan)
    for out, row, time_s in zip(moved, envelopes, times_s.tolist(), strict=True):
        by = min(max(round(time_s * rate_hz), -count), count)
        out[max(-by, 0) : count - max(by, 0)] = row[max(by, 0) : count + min(by, 0)]
    return moved


def strongest_transient(
    aligned: np.ndarray, high_band: np.ndarray | None, lead_s: float, rate_hz: float
) -> Transient | None:
    """From aligned envelopes, best station first. Medians over stations keep one site's traffic out."""
    known = np.isfinite(aligned)
    places = np.flatnonzero(
        np.minimum(known[::2].sum(axis=0), known[1::2].sum(axis=0)) >= max(len(known) // 4, 1)
    )
    if len(places) < 8:
        return None
    aligned, known = aligned[:, places], known[:, places]
    with np.errstate(invalid="ignore", divide="ignore"):
        logs = np.log(np.clip(aligned / np.abs(row_medians(aligned, known))[:, None], 0.05, 1e9))
    known &= np.isfinite(logs)
    # Two beams of different stations share the source and none of the noise.
    beams = np.array([row_medians(logs[part].T, known[part].T) for part in np.s_[:, ::2, 1::2]])
    beams = np.where(np.isfinite(beams), beams, 0)
    beam, half = beams[0], max(round(0.7 * rate_hz), 1)
    slow = smooth(beams, half)
    peak = int(slow[0].argmax())
    onset = int(np.searchsorted(places, places[peak] - lead_s * rate_hz))
    before = beam[max(onset - round(_BEFORE_S * rate_hz), 0) : onset]
    level = before.mean() if len(before) > 3 else np.sort(beam)[len(beam) // 4]

    template = beam.copy()
    template[:onset] = beam[:onset].mean() if onset else 0
    template[peak:] = falling_fit(beam[peak:])
    left = beams[1:] - template
    left[:, onset : peak + round(_PEAK_S * rate_hz)] = 0
    total, unexplained = _covariance(*slow[1:]), _covariance(*smooth(left, half))
    rise = float(slow[0, peak] - level)
    loud = peak + int((template[peak:] > level + max(0.15 * rise, 0.2)).sum())
    return Transient(
        peak_s=places[peak] / rate_hz,
        end_s=places[min(loud, len(places) - 1)] / rate_hz + _PEAK_S,
        onset_ratio=math.exp(rise),
        share=1 - unexplained / total if total > 0 else 0.0,
        high_band_ratio=math.nan
        if high_band is None
        else _band_ratio(aligned, high_band[:, places], slow[0]),
    )


def without_transient(
    envelopes: np.ndarray, transient: Transient, times_s: np.ndarray, leads_s: np.ndarray, rate_hz: float
) -> np.ndarray:
    """The envelopes with a gap from each station's P wave to the end of its coda."""
    aligned_s = np.arange(envelopes.shape[1]) / rate_hz - times_s[:, None]
    during = (aligned_s >= transient.peak_s - leads_s[:, None]) & (aligned_s <= transient.end_s)
    return np.where(during, np.float32(np.nan), envelopes)


def _covariance(first: np.ndarray, second: np.ndarray) -> float:
    return float(((first - first.mean()) * second).sum())


def _band_ratio(low: np.ndarray, high: np.ndarray, log_beam: np.ndarray) -> float:
    """The amplitude ratio of only what rises and falls with the beam, so that steady noise does not count."""
    known = np.isfinite(low) & np.isfinite(high)
    power = np.exp(2 * log_beam) * known
    swing = (
        power - power.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    ) * known
    in_low, in_high = ((np.where(known, band, 0) ** 2 * swing).sum(axis=1) for band in (low, high))
    heard = in_low > 0
    if heard.sum() < 3:
        return math.nan
    ratios = np.sort(in_high[heard] / in_low[heard])
    return math.sqrt(max(ratios[(len(ratios) - 1) // 2], 0))


@numba.njit(cache=True, nogil=True, error_model="numpy")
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
