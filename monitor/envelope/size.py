"""Radiated energy, duration and energy magnitude, from S waves that spread from a point."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.envelope.bootstrap import median
from monitor.envelope.settings import LocatorSettings
from monitor.envelope.whitening import smooth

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
        """The energy magnitude that Mizuno and Ide (2019) use."""
        return (math.log10(self.energy_j) - 4.4) / 1.5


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
    counts = np.clip(n_components, 1, 3).astype(int)
    power = velocities_m_s**2 * (3 / counts / _ENVELOPE_POWER[counts - 1])[:, None]
    known = np.isfinite(power)
    half = max(round(2 * rate_hz), 1)
    slow = np.where(
        known, smooth(np.where(known, power, 0), half) / (smooth(known * 1.0, half) + 1e-30), np.inf
    )
    noise = np.sort(slow, axis=1)[np.arange(len(slow)), (_NOISE_QUANTILE * known.sum(axis=1)).astype(int)]
    excess = np.subtract(slow, noise[:, None], out=np.zeros_like(slow), where=known)
    loss = np.exp(np.minimum(math.tau * settings.energy_frequency_hz * times_s / settings.quality_factor, 50))
    area_m2 = 4 * math.pi * (1e3 * ranges_km) ** 2
    watts = excess * (area_m2 * loss * settings.density_kg_m3 * 1e3 * speed_km_s / _FREE_SURFACE**2)[:, None]
    # What the shifts have pushed out of the window is made up for; a gap that all stations share is not.
    energies_j = watts.sum(axis=1) / rate_hz * known.any(axis=0).sum() / np.maximum(known.sum(axis=1), 1)
    heard = energies_j > 0
    if not heard.any():
        return None
    history = np.sort(np.maximum(median((watts[heard] / energies_j[heard, None]).T), 0))[::-1].cumsum()
    return Size(
        float(median(energies_j[heard])), float(np.searchsorted(history, 0.9 * history[-1]) + 1) / rate_hz
    )
