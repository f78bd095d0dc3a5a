"""Radiated energy, duration and energy magnitude, from S waves that spread from a point."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from monitor.base.kernels import kernel
from monitor.envelope.bootstrap import median
from monitor.envelope.series import running_mean, take_quantile
from monitor.envelope.settings import LocatorSettings

_FREE_SURFACE = 2.0
_NOISE_QUANTILE = 0.1
# The squared mean of an envelope over the mean square of the Gaussian motion, for 1, 2 and 3 components.
_ENVELOPE_POWER = np.array([2 * math.gamma(n + 0.5) ** 2 / (n * math.gamma(n) ** 2) for n in (1, 2, 3)])


@dataclass(frozen=True)
class Size:
    """Of what a source radiated in the tremor band during one window."""

    energy_j: float
    duration_s: float  # the least time that holds nine tenths of the energy

    @property
    def magnitude(self) -> float:
        return float(energy_magnitude(self.energy_j))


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


def measure_size(
    velocities_m_s: np.ndarray,
    n_components: np.ndarray,
    ranges_km: np.ndarray,
    times_s: np.ndarray,
    speed_km_s: float,
    rate_hz: float,
    settings: LocatorSettings,
) -> Size | None:
    """From aligned envelopes with NaN in gaps. The median over stations keeps any one site's gain out of it."""
    every = np.ones(len(velocities_m_s), bool)
    energies, _, duration_s = station_energies(velocities_m_s, n_components, every, rate_hz)
    if not (energies > 0).any():
        return None
    energies_j = energies * radiated_power_w(ranges_km, times_s, speed_km_s, settings)
    return Size(float(median(energies_j[energies > 0])), duration_s)


def station_energies(
    velocities_m_s: np.ndarray, n_components: np.ndarray, best: np.ndarray, rate_hz: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each station's ∫ v² dt above its noise and that noise's v², and the duration that the `best` show."""
    sums, noises, history = _above_noise(velocities_m_s, best, max(round(2 * rate_hz), 1))
    gathered, power = np.sort(history)[::-1].cumsum(), envelope_power(n_components)
    duration_s = float(gathered.searchsorted(0.9 * gathered[-1]) + 1) / rate_hz
    return sums / (rate_hz * power), noises / power, duration_s


@kernel(error_model="numpy")
def _above_noise(
    envelopes: np.ndarray, best: np.ndarray, half: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each station's sum of squares above its quietest tenth, that level, and the `best`'s share by sample.

    What the shifts have pushed out of the window is made up for; a gap that all stations share is not.
    """
    n_sites, count = envelopes.shape
    sums, known, shares = np.zeros(n_sites), np.zeros(n_sites), np.empty((count, n_sites))
    power, present, noises = np.empty(count), np.empty(count), np.empty(n_sites)
    for i in range(n_sites):
        for k in range(count):
            present[k] = math.isfinite(envelopes[i, k])
            power[k] = envelopes[i, k] ** 2 if present[k] else 0.0
        slow, cover = running_mean(power, half), running_mean(present, half)
        for k in range(count):
            slow[k] = slow[k] / cover[k] if present[k] else math.nan
        noise = noises[i] = take_quantile(slow.copy(), _NOISE_QUANTILE)
        for k in range(count):
            sums[i] += slow[k] - noise if present[k] else 0.0
            known[i] += present[k]
        for k in range(count):
            shares[k, i] = (slow[k] - noise) / sums[i] if best[i] else math.nan
    history, seen = np.zeros(count), 0
    for k in range(count):
        share = take_quantile(shares[k], 0.5)
        if math.isfinite(share):
            history[k], seen = max(share, 0.0), seen + 1
    for i in range(n_sites):
        sums[i] *= seen / max(known[i], 1.0)
    return sums, noises, history
