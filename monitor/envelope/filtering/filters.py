"""Smoothed envelopes on the UTC grid.

Every filter here has a finite length, so an envelope sample depends only on the raw samples within
`reach_s` of it. That is why chunks of any size, live or from an archive, give the same bits.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from monitor.base.kernels import helper, kernel
from monitor.base.lanes import WIDE, lanes, sum_pairs, zeros
from monitor.envelope.settings import EnvelopeSettings

OVERSAMPLING = 1.4  # an analytic signal is evaluated this many times as often as its band is wide
BLOCK = 512  # outputs at a time, so that their sums stay in the fastest cache
_USABLE = 0.45  # of the sampling rate: digitisers cut off about here
_STOP_DB = 70.0  # microseisms stand some 60 dB above the tremor band on a broadband sensor


@dataclass(frozen=True, eq=False)
class Waveform:
    """Samples on the UTC grid: sample `i` is at `(first + i) / rate_hz` seconds since the epoch."""

    samples: np.ndarray  # float32, NaN in gaps
    rate_hz: float
    first: int


def band_at(band_hz: tuple[float, float], rate_hz: float) -> tuple[float, float] | None:
    """The part of a band that a channel of this rate records, if that is at least half of it."""
    low, high = band_hz
    return (low, min(high, _USABLE * rate_hz)) if _USABLE * rate_hz >= (low + high) / 2 else None


def band_reach_s(band_hz: tuple[float, float]) -> float:
    """Half the length of the band-pass, by Kaiser's formula for the steepness of its lower flank."""
    low, high = band_hz
    flank_hz = min(1.2 * low, 0.5 * (high - low))
    return (_STOP_DB - 8) / (2.285 * 2 * math.pi * flank_hz) / 2


def _smoothing_reach_s(settings: EnvelopeSettings) -> float:
    return (1 + settings.smoothing_corners) / 2 / settings.smoothing_hz


def splitting_reach_s(settings: EnvelopeSettings) -> float:
    """Half the length of the filters that part the sub-bands."""
    low, high = settings.band_hz
    return 1.1 * settings.sub_bands / (high - low) if settings.sub_bands > 1 else 0.0


def fine_factor(settings: EnvelopeSettings) -> int:
    """How many samples of the analytic signal there are to one of the envelope."""
    low, high = settings.band_hz
    return math.ceil(OVERSAMPLING * (high - low) / settings.rate_hz)


@lru_cache(maxsize=8)
def reach_s(settings: EnvelopeSettings) -> float:
    """How far from an envelope sample the raw samples that make it can lie."""
    if settings.ready_made:
        return _smoothing_reach_s(settings) + 2 / settings.rate_hz
    band_s = max(band_reach_s(band) + WIDE / band[1] for band in (settings.band_hz, settings.high_band_hz))
    return _smoothing_reach_s(settings) + splitting_reach_s(settings) + band_s


@lru_cache(maxsize=64)
def analytic_taps(band_hz: tuple[float, float], rate_hz: float) -> np.ndarray:
    """Real and imaginary rows of the filter that gives the band's analytic signal, centred on `len // 2`."""
    low, high = band_at(band_hz, rate_hz) or band_hz
    half = math.ceil(band_reach_s(band_hz) * rate_hz / (WIDE // 2)) * (WIDE // 2)
    time_s = np.arange(-half, half) / rate_hz
    taper = np.kaiser(2 * half + 1, 0.1102 * (_STOP_DB - 8.7))[:-1]
    taper[0] = 0
    low_pass = np.sinc((high - low) * time_s) * taper
    taps = 2 * low_pass / low_pass.sum() * np.exp(1j * np.pi * (low + high) * time_s)
    taps -= taps.sum() * taper / taper.sum()  # a digitiser's offset can be a million counts
    return np.array([taps.real, taps.imag], dtype=np.float32)


@lru_cache(maxsize=64)
def smoothing_taps(settings: EnvelopeSettings, rate_hz: float) -> np.ndarray:
    """The impulse response of the zero-phase Butterworth low-pass, cut where it has died away."""
    half = int(_smoothing_reach_s(settings) * rate_hz)
    frequency_hz = np.fft.rfftfreq(16 * (half + 1), 1 / rate_hz)
    response = np.fft.irfft(
        1 / (1 + (frequency_hz / settings.smoothing_hz) ** (2 * settings.smoothing_corners))
    )
    taps = np.roll(response, half)[: 2 * half + 1]
    return (taps / taps.sum()).astype(np.float32)


def smoothed_envelope(
    waveform: Waveform, band_hz: tuple[float, float], settings: EnvelopeSettings, first: int, count: int
) -> np.ndarray:
    """Band-pass, envelope, low-pass and decimate: samples `first` to `first + count` of the envelope grid."""
    factor = fine_factor(settings)
    taps = smoothing_taps(settings, factor * settings.rate_hz)
    span = first * factor - len(taps) // 2, (count - 1) * factor + len(taps)
    return low_pass_decimate(
        modulus(*analytic_signal(waveform, band_hz, settings, *span)), taps, factor, count
    )


def analytic_signal(
    waveform: Waveform, band_hz: tuple[float, float], settings: EnvelopeSettings, first: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The real and the imaginary part, on a grid `fine_factor` times as fine as the envelope's. NaN marks gaps."""
    taps = analytic_taps(band_hz, waveform.rate_hz)
    stride = waveform.rate_hz / (fine_factor(settings) * settings.rate_hz)
    return _band_pass(waveform.samples, waveform.first + taps.shape[1] // 2, taps, first, stride, count)


def decimated_envelope(
    envelope: Waveform, offset_s: float, settings: EnvelopeSettings, first: int, count: int
) -> np.ndarray:
    """The same for a ready-made envelope whose samples were taken `offset_s` after their grid times."""
    factor = math.ceil(envelope.rate_hz / settings.rate_hz - 1e-9)
    fine_hz = factor * settings.rate_hz
    taps = smoothing_taps(settings, fine_hz)
    values = np.empty((count - 1) * factor + len(taps), dtype=np.float32)
    stride, shift = envelope.rate_hz / fine_hz, offset_s * envelope.rate_hz
    _interpolate(envelope.samples, envelope.first, first * factor - len(taps) // 2, stride, shift, values)
    return low_pass_decimate(values, taps, factor, count)


@kernel()
def _interpolate(
    samples: np.ndarray, first_sample: int, first_out: int, stride: float, shift: float, out: np.ndarray
) -> None:
    """Straight lines between samples, read at each output time."""
    for j in range(len(out)):
        position = (first_out + j) * stride - shift
        before = math.floor(position)
        i, share = before - first_sample, position - before
        out[j] = samples[i] if 0 <= i < len(samples) else np.nan
        if share:
            out[j] += share * (samples[i + 1] - out[j]) if 0 <= i + 1 < len(samples) else np.nan


@kernel()
def _band_pass(
    samples: np.ndarray, origin: int, given: np.ndarray, first: int, stride: float, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """At the sample nearest each output time. Four outputs share each load of the taps, and are summed alike."""
    size = given.shape[1]
    reals, imaginaries = zeros(np.float32, count + WIDE), zeros(np.float32, count + WIDE)
    last, taps = len(samples) - size, zeros(np.float32, 2, size)
    for k in lanes(size, WIDE):  # to the start of a cache line
        taps[0, k], taps[1, k] = given[0, k], given[1, k]
    begin, end = 0, count
    while begin < end and _nearest(first + begin, stride) < origin:
        reals[begin], imaginaries[begin], begin = math.nan, math.nan, begin + 1
    while begin < end and _nearest(first + end - 1, stride) - origin > last:
        end -= 1
    for j in range(begin, end, 4):
        a, b = _nearest(first + j, stride) - origin, min(_nearest(first + j + 1, stride) - origin, last)
        c, d = (
            min(_nearest(first + j + 2, stride) - origin, last),
            min(_nearest(first + j + 3, stride) - origin, last),
        )
        re_a = im_a = re_b = im_b = re_c = im_c = re_d = im_d = 0.0
        for k in lanes(size, WIDE):
            real, imaginary = taps[0, k], taps[1, k]
            re_a, im_a = re_a + samples[k + a] * real, im_a + samples[k + a] * imaginary
            re_b, im_b = re_b + samples[k + b] * real, im_b + samples[k + b] * imaginary
            re_c, im_c = re_c + samples[k + c] * real, im_c + samples[k + c] * imaginary
            re_d, im_d = re_d + samples[k + d] * real, im_d + samples[k + d] * imaginary
        real = sum_pairs(sum_pairs(re_a, re_b), sum_pairs(re_c, re_d))
        imaginary = sum_pairs(sum_pairs(im_a, im_b), sum_pairs(im_c, im_d))
        real, imaginary = sum_pairs(real, real), sum_pairs(imaginary, imaginary)
        for k in lanes(WIDE, WIDE):  # all but the first four are written over
            reals[k + j], imaginaries[k + j] = sum_pairs(real, real), sum_pairs(imaginary, imaginary)
    for j in range(end, count):
        reals[j] = imaginaries[j] = math.nan
    return reals[:count], imaginaries[:count]


@helper
def _nearest(output: int, stride: float) -> int:
    return math.floor(output * stride + 0.5)


@kernel()
def modulus(reals: np.ndarray, imaginaries: np.ndarray) -> np.ndarray:
    out = zeros(np.float32, len(reals))
    for j in range(len(out)):
        real, imaginary = np.float64(reals[j]), np.float64(imaginaries[j])
        out[j] = math.sqrt(real * real + imaginary * imaginary)
    return out


@helper
def deinterleave(values: np.ndarray, first: int, count: int, hands: np.ndarray) -> None:
    """Deal values into the rows in turn, so that a filter that decimates can read each row straight through."""
    for row in range(len(hands)):
        m, k = np.uint64(0), first + row
        while k < first + count:
            hands[row, m] = values[np.uint64(k)]
            m, k = m + np.uint64(1), k + len(hands)


@kernel()
def low_pass_decimate(values: np.ndarray, taps: np.ndarray, factor: int, count: int) -> np.ndarray:
    """Low-pass and decimate. Lanes run along time and no sum is reordered, so chunks agree."""
    out, phases = zeros(np.float32, count + WIDE), zeros(np.float32, factor, BLOCK + len(taps) // factor + 1)
    for begin in range(0, count, BLOCK):
        size = min(BLOCK, count - begin)
        deinterleave(values, begin * factor, (size - 1) * factor + len(taps), phases)
        for k in range(len(taps)):
            tap, row, later = taps[k], k % factor, k // factor
            for m in lanes(size, WIDE):
                out[m + begin] += tap * phases[row, m + later]
    for j in range(count):
        if math.isnan(out[j]) and not math.isnan(values[j * factor + len(taps) // 2]):
            summed = weight = 0.0  # beside a gap the taps that have data are scaled up; nothing is filled in
            for k in range(len(taps)):
                if not math.isnan(values[j * factor + k]):
                    summed, weight = summed + values[j * factor + k] * taps[k], weight + taps[k]
            out[j] = summed / weight if weight > 0.45 else math.nan
    return out[:count]
