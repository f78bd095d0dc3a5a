"""S-P time from the correlation of vertical with horizontal stacks (La Rocca and others, 2009)."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from monitor.arrays.records import Motion
from monitor.arrays.settings import SMinusPSettings
from monitor.arrays.stacking import Stacks, level_stations
from monitor.base.times import TimeLike, to_seconds

_CLUTTERED = 0.22  # of the longest lag: the skirts of the peak at zero lag reach this far
_RMS_OVER_MEDIAN = 1.2  # of the envelope of noise
_MAX_PEAKS = 4
_SKIRT = 0.7  # a peak is part of a higher one unless the envelope between them falls below this share of it
_SIDE_LOBE = 0.2  # of the highest peak: what is lower may be its ringing, or the echo of an echo


@dataclass(frozen=True, eq=False)
class LagEnvelope:
    """The envelope of the correlation of vertical with horizontal motion.

    Attributes
    ----------
    lags_s : ndarray, shape (lags,)
        Evenly spaced. At a positive lag the vertical leads.
    values : ndarray, shape (lags,)
        The envelope, as a correlation coefficient.
    """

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
    """A peak of a lag envelope that stands out.

    Attributes
    ----------
    time_s : float
        Its lag.
    error_s : float
        One standard deviation of the pick, from the peak's width and the noise.
    prominence : float
        Its height over the usual level of the negative lags.
    correlation : float
        Its height.
    """

    time_s: float
    error_s: float
    prominence: float
    correlation: float


def lag_envelope(
    motion: Motion, start_s: TimeLike, length_s: float, settings: SMinusPSettings | None = None
) -> LagEnvelope | None:
    """Correlate an array's vertical stack with its horizontal ones (La Rocca and others, 2009).

    ``E(tau)**2 = |a(Z * N)(tau)|**2 + |a(Z * E)(tau)|**2``, where ``*`` correlates stacks of unit energy and ``a``
    is the analytic signal. The stacks favour waves from straight below.

    Parameters
    ----------
    motion : Motion
        From `band_pass`, with three components.
    start_s : float, str, datetime or UTCDateTime
        The window's start; a number is epoch seconds.
    length_s : float
        At least three times the longest lag. The paper takes 300 s.
    settings : SMinusPSettings, optional
        The lags and the fewest stations.

    Returns
    -------
    LagEnvelope or None
        None if the window is too short, or less than half of it has enough stations.
    """
    stations = level_stations(motion, to_seconds(start_s, "start_s"), length_s, settings or SMinusPSettings())
    return LagEnvelope(*Stacks(stations).envelope()) if stations else None


def pick_s_minus_p(envelope: LagEnvelope, settings: SMinusPSettings | None = None) -> SMinusP | None:
    """Pick the highest peak at a positive lag, if it stands out against the negative lags.

    The envelope alone cannot tell the source's P from a wave converted beneath the array. `tremor array sp` and
    the daemon weigh every such peak by the slownesses of its two waves.

    Parameters
    ----------
    envelope : LagEnvelope
        From `lag_envelope`, or `LagEnvelope.of` for a correlation made elsewhere.
    settings : SMinusPSettings, optional
        The lags to search, and how far a peak must stand out.

    Returns
    -------
    SMinusP or None
        None if no peak stands out.

    Examples
    --------
    >>> import numpy as np
    >>> from monitor.arrays import LagEnvelope, pick_s_minus_p
    >>> lags_s = np.arange(-300, 301) / 20
    >>> peak = pick_s_minus_p(LagEnvelope(lags_s, 0.01 + 0.1 * np.exp(-((lags_s - 4.5) / 0.2) ** 2)))
    >>> round(peak.time_s, 2), round(peak.prominence)
    (4.5, 9)
    """
    return next(iter(standing_peaks(envelope, settings or SMinusPSettings())), None)


def standing_peaks(envelope: LagEnvelope, settings: SMinusPSettings) -> list[SMinusP]:
    """The peaks at positive lags that stand out against the negative lags, the highest first.

    Scattering raises the small lags on both sides, so a peak is held against the negative lags of about its
    own size as well as against all of them. One that fails ends the list, unless it is among the smallest lags.
    """
    lags_s, values = envelope.lags_s, envelope.values
    shortest_s, longest_s = settings.lags_s
    negative = values[(lags_s <= -shortest_s) & (lags_s >= -longest_s)]
    if not len(negative):
        return []
    noise = max(_RMS_OVER_MEDIAN * np.median(negative), 1e-12)
    peaks = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
    peaks = peaks[(lags_s[peaks] >= shortest_s) & (lags_s[peaks] <= longest_s)]
    found: dict[int, SMinusP] = {}
    for peak in peaks[np.argsort(-values[peaks])]:
        lag_s, height = lags_s[peak], values[peak]
        lowest = max([settings.min_prominence * noise, *(_SIDE_LOBE * values[other] for other in found)])
        if height < lowest or len(found) == _MAX_PEAKS:
            break
        if any(values[min(peak, other) : max(peak, other)].min() > _SKIRT * height for other in found):
            continue
        cluttered = lag_s < _CLUTTERED * longest_s
        mirrored = values[np.abs(lags_s + lag_s) <= (0.5 if cluttered else 0.1) * lag_s]
        if height >= settings.min_contrast ** (2 if cluttered else 1) * mirrored.max(initial=0):
            before, after = values[peak - 1], values[peak + 1]
            bend, step_s = 2 * height - before - after, lags_s[1] - lags_s[0]
            time_s = lag_s + step_s * (after - before) / (2 * bend)
            error_s = step_s * np.sqrt(height / bend) * noise / height
            found[peak] = SMinusP(float(time_s), float(error_s), float(height / noise), float(height))
        elif not cluttered:
            break
    return list(found.values())
