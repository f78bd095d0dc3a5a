"""S-P time from the correlation of vertical with horizontal stacks (La Rocca and others, 2009)."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from monitor.arrays.records import EAST, NORTH, UP, Motion
from monitor.arrays.settings import SMinusPSettings

_CLIP = 9.0  # median amplitudes, or six standard deviations of noise: no glitch may make a peak alone
_MIN_COVERAGE = 0.5
_MIN_LAG_SPANS = 3  # the shortest record, in longest lags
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
    """An accepted peak."""

    time_s: float
    error_s: float
    prominence: float  # over the root mean square of the negative lags
    correlation: float


def stack(
    motion: Motion, start_s: float, length_s: float, min_stations: int, delays_s: np.ndarray | None = None
) -> np.ndarray | None:
    """Each component summed over the stations, [component, sample]; None with too little data.

    Stations are brought to one level first. `delays_s[station, component]` are taken out. Samples with too
    few stations are zero, and so add nothing to a correlation.
    """
    samples = motion.between(start_s, start_s + length_s)
    n_samples = samples.shape[-1]
    total, count = np.zeros((3, n_samples), np.float32), np.zeros(n_samples, np.float32)
    shifts = np.zeros(samples.shape[:2]) if delays_s is None else np.rint(delays_s * motion.rate_hz)
    for station, shift in zip(samples, shifts, strict=True):
        whole = np.isfinite(station).all(axis=0)
        if not whole.any():
            continue
        sparse = np.abs(station[:, np.flatnonzero(whole)[::5]])
        vertical, horizontal = np.median(sparse[UP]), np.median(np.hypot(*sparse[NORTH:])) / 1.75
        if min(vertical, horizontal) <= 0:
            continue
        levelled = np.where(whole, station, 0) / np.array(
            [[vertical], [horizontal], [horizontal]], np.float32
        )
        for axis, row in enumerate(np.clip(levelled, -_CLIP, _CLIP)):
            total[axis] += np.roll(row, -int(shift[axis]))
        count += whole
    enough = count >= min_stations
    if enough.sum() < _MIN_COVERAGE * length_s * motion.rate_hz:
        return None
    return total * enough / np.maximum(count, 1)


def _separate(stacks: np.ndarray) -> np.ndarray:
    """The vertical less the S that leaks into it, and the horizontals, each with unit energy.

    What the horizontals explain at zero lag is S, which is far stronger than P; left in, it would raise the
    level of every lag.
    """
    stacks = stacks.astype(np.float64)
    horizontals = stacks[NORTH:] / np.linalg.norm(stacks[NORTH:])
    leak = np.linalg.pinv(horizontals @ horizontals.T, rtol=0.01) @ (horizontals @ stacks[UP])
    vertical = stacks[UP] - leak @ horizontals
    return np.vstack([vertical / (np.linalg.norm(vertical) or 1), horizontals]).astype(np.float32)


def lag_envelope(
    motion: Motion,
    start_s: float,
    length_s: float,
    settings: SMinusPSettings | None = None,
    vector_s_km: np.ndarray | None = None,
    vp_vs: float = 1.732,
) -> LagEnvelope | None:
    """The envelope of one window; None with too little data.

    The stacks favour waves from straight below, or with `vector_s_km` those of that S slowness.
    """
    settings = settings or SMinusPSettings()
    if length_s < _MIN_LAG_SPANS * settings.lags_s[1]:
        return None
    delays_s = None
    if vector_s_km is not None:
        delays_s = np.repeat(-(motion.geometry.offsets_km @ vector_s_km)[:, None], 3, axis=1)
        delays_s[:, UP] /= vp_vs
    stacks = stack(motion, start_s, length_s, settings.min_stations, delays_s)
    if stacks is None:
        return None
    reach = round(1.1 * settings.lags_s[1] * motion.rate_hz) + 2
    n_fft = fft.next_fast_len(stacks.shape[1] + reach, True)
    spectra = fft.rfft(_separate(stacks), n_fft)
    analytic = 2 * fft.ifft(spectra[[NORTH, EAST]] * spectra[UP].conj(), n_fft)
    lags = np.arange(-reach, reach + 1)
    return LagEnvelope(lags / motion.rate_hz, np.linalg.norm(analytic[:, lags], axis=0).astype(np.float64))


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
