"""Radiated energy, duration and energy magnitude, from S waves that spread from a point."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from monitor.base.kernels import kernel
from monitor.base.lanes import lanes, padded, where, zeros
from monitor.envelope.results import EnvelopeWindow
from monitor.envelope.series import as_columns, is_known, quantiles, running_means
from monitor.envelope.settings import LocatorSettings

_FREE_SURFACE = 2.0
_NOISE_QUANTILE = 0.1
# The squared mean of an envelope over the mean square of the Gaussian motion, for 1, 2 and 3 components.
_ENVELOPE_POWER = np.array([2 * math.gamma(n + 0.5) ** 2 / (n * math.gamma(n) ** 2) for n in (1, 2, 3)])


@dataclass(frozen=True, eq=False)
class Energies:
    """What one source gave each station in the tremor band, on one component. NaN without a response."""

    integrals: np.ndarray  # ∫ v² dt above the noise
    noises: np.ndarray  # that noise's v²
    duration_s: float  # the least time that holds nine tenths of the energy


def energy_magnitude(energy_j: ArrayLike) -> Any:
    """Me = (log10 E − 4.4) / 1.5, with E in joules, as Mizuno and Ide (2019) use it."""
    return (np.log10(energy_j) - 4.4) / 1.5


def envelope_power(n_components: np.ndarray) -> np.ndarray:
    """A site's squared envelope over the mean square velocity of one of the components that it sums."""
    counts = np.minimum(np.maximum(n_components, 1), 3).astype(int)
    return counts * _ENVELOPE_POWER[counts - 1]


def radiated_power_w(
    ranges_km: np.ndarray, times_s: np.ndarray, speed_km_s: float, settings: LocatorSettings
) -> np.ndarray:
    """The power of a source that gives a mean square velocity v² of 1 m²/s² on each of three components.

    P = 4π (R / 2)² ρ β exp(2π f t / Q) · 3 v², for a range R, S time t and S speed β at the source. The 2 is
    the free surface's gain.
    """
    loss = np.exp(np.minimum(math.tau * settings.energy_frequency_hz / settings.quality_factor * times_s, 50))
    spread_m2 = 4 * math.pi * (1e3 * ranges_km / _FREE_SURFACE) ** 2
    return spread_m2 * loss * (3 * settings.density_kg_m3 * 1e3 * speed_km_s)


def station_energies(
    window: EnvelopeWindow, rows: np.ndarray, lags_s: np.ndarray, best: np.ndarray
) -> Energies:
    """Of these sites, aligned. The duration is read from the `best` of them."""
    rate_hz, n_sites = window.rate_hz, len(rows)
    aligned = as_columns(window.envelopes, rows, lags_s, rate_hz)
    sums, noises, history = _above_noise(aligned, best, max(round(2 * rate_hz), 1))
    gathered = np.sort(history)[::-1].cumsum()
    gains = np.full(n_sites, np.nan) if window.counts_per_m_s is None else np.abs(window.counts_per_m_s[rows])
    counts = np.ones(n_sites) if window.n_components is None else window.n_components[rows]
    power = envelope_power(counts) * np.where(gains > 0, gains, np.nan) ** 2
    duration_s = float(gathered.searchsorted(0.9 * gathered[-1]) + 1) / rate_hz
    return Energies(sums[:n_sites] / (rate_hz * power), noises[:n_sites] / power, duration_s)


@kernel()
def _above_noise(
    aligned: np.ndarray, best: np.ndarray, half: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each station's sum of squares above its quietest tenth, that level, and the `best`'s share by sample.

    What the shifts have pushed out of the window is made up for; a gap that all stations share is not.
    """
    count, width = aligned.shape
    power, present = zeros(np.float64, count, width), zeros(np.float64, count, width)
    sums, known, seen = zeros(np.float64, width), zeros(np.float64, width), 0
    for k in range(count):
        for s in lanes(width):
            value = aligned[k, s]
            power[k, s], present[k, s] = (
                where(is_known(value), value * value, 0),
                where(is_known(value), 1, 0),
            )
    power, cover = running_means(power, half), running_means(present, half)
    for k in range(count):
        for s in lanes(width):
            power[k, s] = where(present[k, s] > 0, power[k, s] / cover[k, s], math.nan)
    noises = quantiles(power, _NOISE_QUANTILE, 1.0)
    for k in range(count):
        for s in lanes(width):
            sums[s] += where(present[k, s] > 0, power[k, s] - noises[s], 0)
            known[s] += present[k, s]
    shares = zeros(np.float64, len(best), padded(count))
    for n in range(len(best)):
        i = best[n]
        for k in range(count):
            shares[n, k] = (power[k, i] - noises[i]) * (1 / sums[i])
    middles, history = quantiles(shares, 0.5, 1.0), zeros(np.float64, count)
    for k in range(count):
        if math.isfinite(middles[k]):
            history[k], seen = max(middles[k], 0.0), seen + 1
    for s in lanes(width):
        sums[s] *= seen / where(known[s] > 0, known[s], 1)
    return sums, noises, history
