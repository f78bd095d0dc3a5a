"""Smoothed envelopes on the UTC grid.

Every filter here has a finite length, so an envelope sample depends only on the raw samples within
`reach_s` of it. That is why chunks of any size, live or from an archive, give the same bits.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from monitor.base.kernels import kernel
from monitor.envelope.settings import EnvelopeSettings

OVERSAMPLING = 1.4  # an analytic signal is evaluated this many times as often as its band is wide
BLOCK = 512  # outputs at a time, so that their sums stay in the fastest cache
_USABLE = 0.45  # of the sampling rate: digitisers cut off about here
_STOP_DB = 70.0  # microseisms stand some 60 dB above the tremor band on a broadband sensor
_LANES = 16  # filters are padded to whole vectors
_SUMS = {"reassoc", "contract"}  # vectorised sums that still carry NaN through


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


def reach_s(settings: EnvelopeSettings) -> float:
    """How far from an envelope sample the raw samples that make it can lie."""
    if settings.ready_made:
        return _smoothing_reach_s(settings) + 2 / settings.rate_hz
    band_s = max(band_reach_s(band) + _LANES / band[1] for band in (settings.band_hz, settings.high_band_hz))
    return _smoothing_reach_s(settings) + splitting_reach_s(settings) + band_s


@lru_cache(maxsize=64)
def analytic_taps(band_hz: tuple[float, float], rate_hz: float) -> np.ndarray:
    """Real and imaginary rows of the filter that gives the band's analytic signal, centred on `len // 2`."""
    low, high = band_at(band_hz, rate_hz) or band_hz
    half = math.ceil(band_reach_s(band_hz) * rate_hz / (_LANES // 2)) * (_LANES // 2)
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
        modulus(analytic_signal(waveform, band_hz, settings, *span)), taps, factor, count
    )


def analytic_signal(
    waveform: Waveform, band_hz: tuple[float, float], settings: EnvelopeSettings, first: int, count: int
) -> np.ndarray:
    """A real and an imaginary row, on a grid `fine_factor` times as fine as the envelope's. NaN marks gaps."""
    out = np.empty((2, count), dtype=np.float32)
    stride = waveform.rate_hz / (fine_factor(settings) * settings.rate_hz)
    real, imaginary = analytic_taps(band_hz, waveform.rate_hz)
    _band_pass(waveform.samples, waveform.first, real, imaginary, first, stride, out)
    return out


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


@kernel(fastmath=_SUMS, error_model="numpy")
def _band_pass(
    samples: np.ndarray,
    first_sample: int,
    real: np.ndarray,
    imaginary: np.ndarray,
    first_out: int,
    stride: float,
    out: np.ndarray,
) -> None:
    """At the sample nearest each output time; four outputs share each load of the taps."""
    size, count = len(real), out.shape[1]
    last = len(samples) - size
    if last < 0:
        out[:] = np.nan
        return
    at = np.empty(4, np.int64)
    for j in range(-(first_out % 4), count, 4):  # grouped on the UTC grid, not from the chunk's start
        for n in range(4):
            at[n] = math.floor((first_out + j + n) * stride + 0.5) - first_sample - size // 2
        a, b = samples[min(max(at[0], 0), last) :], samples[min(max(at[1], 0), last) :]
        c, d = samples[min(max(at[2], 0), last) :], samples[min(max(at[3], 0), last) :]
        re_a = im_a = re_b = im_b = re_c = im_c = re_d = im_d = np.float32(0)
        for k in range(size):
            re_a, im_a = re_a + a[k] * real[k], im_a + a[k] * imaginary[k]
            re_b, im_b = re_b + b[k] * real[k], im_b + b[k] * imaginary[k]
            re_c, im_c = re_c + c[k] * real[k], im_c + c[k] * imaginary[k]
            re_d, im_d = re_d + d[k] * real[k], im_d + d[k] * imaginary[k]
        reals, imaginaries = (re_a, re_b, re_c, re_d), (im_a, im_b, im_c, im_d)
        for n in range(4):
            if 0 <= j + n < count:
                inside = 0 <= at[n] <= last
                out[0, j + n] = reals[n] if inside else np.float32(np.nan)
                out[1, j + n] = imaginaries[n] if inside else np.float32(np.nan)


@kernel(error_model="numpy")
def modulus(analytic: np.ndarray) -> np.ndarray:
    """Of a real and an imaginary row."""
    out = np.empty(analytic.shape[1], dtype=np.float32)
    for j in range(len(out)):
        out[j] = math.sqrt(np.float64(analytic[0, j]) ** 2 + np.float64(analytic[1, j]) ** 2)
    return out


@kernel()
def deinterleave(values: np.ndarray, hands: np.ndarray) -> None:
    """Deal values into the rows in turn, so that a filter that decimates can read each row straight through."""
    for row in range(len(hands)):
        taken, hand = values[row :: len(hands)], hands[row]
        for m in range(len(taken)):
            hand[m] = taken[m]


@kernel(error_model="numpy")
def low_pass_decimate(values: np.ndarray, taps: np.ndarray, factor: int, count: int) -> np.ndarray:
    """Low-pass and decimate. Vectors run along time and no sum is reordered, so chunks agree."""
    out = np.zeros(count, dtype=np.float32)
    phases = np.empty((factor, BLOCK + len(taps) // factor + 1), np.float32)
    for begin in range(0, count, BLOCK):
        part = out[begin : begin + BLOCK]
        deinterleave(values[begin * factor :][: (len(part) - 1) * factor + len(taps)], phases)
        for k in range(len(taps)):
            row, tap = phases[k % factor, k // factor :], taps[k]
            for m in range(len(part)):
                part[m] += tap * row[m]
    for j in range(count):
        if math.isnan(out[j]) and not math.isnan(values[j * factor + len(taps) // 2]):
            out[j] = _beside_gap(values[j * factor :], taps)
    return out


@kernel(error_model="numpy")
def _beside_gap(values: np.ndarray, taps: np.ndarray) -> float:
    """The taps that have data are scaled up; nothing is filled in."""
    total = weight = 0.0
    for k in range(len(taps)):
        if not math.isnan(values[k]):
            total, weight = total + values[k] * taps[k], weight + taps[k]
    return total / weight if weight > 0.45 else math.nan
