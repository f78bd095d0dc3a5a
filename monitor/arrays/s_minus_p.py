"""S-P time from the correlation of vertical with horizontal stacks (La Rocca and others, 2009)."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from monitor.arrays.records import NORTH, UP, Motion
from monitor.arrays.settings import SlownessSettings, SMinusPSettings
from monitor.arrays.slowness import scan_slowness

_CLIP = 9.0  # median amplitudes, or six standard deviations of noise: no glitch may make a peak alone
_MIN_COVERAGE = 0.5
_VP_VS = 1.732  # only to steer the vertical stack, whose beam is wide
_PEAK_PERIODS = 2.0  # the length of a peak
MIN_LAG_SPANS = 3  # the shortest record, in longest lags
_CLUTTERED = 0.22  # of the longest lag: the skirts of the peak at zero lag reach this far
_RMS_OVER_MEDIAN = 1.2  # of the envelope of noise


@dataclass(frozen=True, eq=False)
class LagEnvelope:
    """The envelope of a correlation at even lags. At a positive lag the vertical leads."""

    lags_s: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, lags_s: np.ndarray, correlations: np.ndarray) -> "LagEnvelope":
        """From one correlation, or from a row for each horizontal, whose envelopes add in quadrature."""
        n = len(lags_s)
        analytic = 2 * fft.ifft(fft.rfft(np.atleast_2d(correlations), 2 * n), 2 * n)[:, :n]
        return cls(np.asarray(lags_s), np.linalg.norm(analytic, axis=0))


@dataclass(frozen=True)
class SMinusP:
    """An S-P time: the accepted peak of a lag envelope."""

    time_s: float
    error_s: float
    prominence: float  # over the usual level of the negative lags
    correlation: float


class Stacker:
    """One window's stations, brought to one level. A sample that is missing adds nothing to a correlation."""

    def __init__(self, motion: Motion, start_s: float, length_s: float, settings: SMinusPSettings) -> None:
        self._motion, self._settings = motion, settings
        samples = motion.between(start_s, start_s + length_s)
        self._levelled = np.zeros_like(samples)
        count = np.zeros(samples.shape[-1], np.float32)
        for station, levelled in zip(samples, self._levelled, strict=True):
            whole = np.isfinite(station).all(axis=0)
            if not whole.any():
                continue
            sparse = np.abs(station[:, np.flatnonzero(whole)[::5]])
            vertical, horizontal = np.median(sparse[UP]), np.median(np.hypot(*sparse[NORTH:])) / 1.75
            if min(vertical, horizontal) > 0:
                levels = np.array([[vertical], [horizontal], [horizontal]], np.float32)
                np.clip(np.where(whole, station, 0) / levels, -_CLIP, _CLIP, out=levelled)
                count += whole
        self._weights = (count >= settings.min_stations) / np.maximum(count, 1)
        self._reach = round((1.1 * settings.lags_s[1] + 1) * motion.rate_hz)
        self._n_fft = fft.next_fast_len(len(count) + self._reach, True)
        covered_s = np.count_nonzero(self._weights) / motion.rate_hz
        self.usable = length_s >= MIN_LAG_SPANS * settings.lags_s[1] and covered_s >= _MIN_COVERAGE * length_s

    def _stacks(self, vector_s_km: np.ndarray | None) -> np.ndarray:
        """The vertical less the S that leaks into it, and the horizontals, each with unit energy.

        What the horizontals explain at zero lag is S, which is far stronger than P; left in, it would raise
        the level of every lag.
        """
        motion = self._motion
        leads = (
            motion.geometry.offsets_km
            @ (np.zeros(2) if vector_s_km is None else vector_s_km)
            * motion.rate_hz
        )
        stacks = np.zeros(self._levelled.shape[1:])
        for station, lead in zip(self._levelled, leads, strict=True):
            stacks[UP] += np.roll(station[UP], round(lead / _VP_VS))
            stacks[NORTH:] += np.roll(station[NORTH:], round(lead), axis=1)
        stacks *= self._weights
        horizontals = stacks[NORTH:] / np.linalg.norm(stacks[NORTH:])
        leak = np.linalg.pinv(horizontals @ horizontals.T, rtol=0.01) @ (horizontals @ stacks[UP])
        vertical = stacks[UP] - leak @ horizontals
        return np.vstack([vertical / (np.linalg.norm(vertical) or 1), horizontals]).astype(np.float32)

    def envelope(self, vector_s_km: np.ndarray | None = None) -> LagEnvelope:
        """From plain stacks, which favour waves from straight below, or ones steered to an S slowness."""
        spectra = fft.rfft(self._stacks(vector_s_km), self._n_fft)
        analytic = 2 * fft.ifft(spectra[NORTH:] * spectra[UP].conj(), self._n_fft)
        lags = np.arange(-self._reach, self._reach + 1)
        return LagEnvelope(
            lags / self._motion.rate_hz, np.linalg.norm(analytic[:, lags], axis=0).astype(float)
        )

    def slowness_at(self, lag_s: float, vector_s_km: np.ndarray | None = None) -> np.ndarray | None:
        """The slowness vector of the S wave that makes a peak; None if it is not coherent.

        Correlating with the vertical stack compresses that source's tremor into one arrival at each station,
        and leaves out other waves, even those that are stronger for most of the window.
        """
        vertical = fft.rfft(self._stacks(vector_s_km)[UP], self._n_fft)
        correlations = fft.irfft(fft.rfft(self._levelled, self._n_fft) * vertical.conj(), self._n_fft)
        arrivals = replace(self._motion, start_s=0.0, samples=correlations[..., : self._reach])
        window_s = _PEAK_PERIODS / math.sqrt(math.prod(arrivals.band_hz))
        measuring = SlownessSettings(window_s=window_s, min_stations=3)
        scan = scan_slowness(arrivals, measuring, np.array([lag_s - window_s / 2]))
        return scan.vectors_s_km[0] if scan.coherent.any() else None


def lag_envelope(
    motion: Motion, start_s: float, length_s: float, settings: SMinusPSettings | None = None
) -> LagEnvelope | None:
    """The envelope of one window's plain stacks; None with too little data."""
    stacker = Stacker(motion, start_s, length_s, settings or SMinusPSettings())
    return stacker.envelope() if stacker.usable else None


def pick_s_minus_p(envelope: LagEnvelope, settings: SMinusPSettings | None = None) -> SMinusP | None:
    """The highest peak at a positive lag, if it stands out against the negative lags.

    Scattering raises the small lags on both sides, so a peak is held against the negative lags of about its
    own size as well as against all of them. One that fails among the smallest lags makes way for the next.
    """
    settings = settings or SMinusPSettings()
    lags_s, values = envelope.lags_s, envelope.values
    shortest_s, longest_s = settings.lags_s
    negative = values[(lags_s <= -shortest_s) & (lags_s >= -longest_s)]
    if not len(negative):
        return None
    noise = max(_RMS_OVER_MEDIAN * np.median(negative), 1e-12)
    peaks = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
    peaks = peaks[(lags_s[peaks] >= shortest_s) & (lags_s[peaks] <= longest_s)]
    for peak in peaks[np.argsort(-values[peaks])]:
        lag_s, height = lags_s[peak], values[peak]
        if height < settings.min_prominence * noise:
            break
        cluttered = lag_s < _CLUTTERED * longest_s
        mirrored = values[np.abs(lags_s + lag_s) <= (0.5 if cluttered else 0.1) * lag_s]
        if height >= settings.min_contrast ** (2 if cluttered else 1) * mirrored.max(initial=0):
            before, after = values[peak - 1], values[peak + 1]
            bend, step_s = 2 * height - before - after, lags_s[1] - lags_s[0]
            time_s = lag_s + step_s * (after - before) / (2 * bend)
            error_s = step_s * np.sqrt(height / bend) * noise / height
            return SMinusP(float(time_s), float(error_s), float(height / noise), float(height))
        if not cluttered:
            break
    return None
