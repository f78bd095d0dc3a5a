"""Delays by correlation: of the envelope (group delays), or of the wave's crests (phase delays)."""

from dataclasses import dataclass

import numpy as np

from monitor.egf.ftan import PeriodBand, Spectra

_LEAST_SCATTER = 0.02  # keeps the weight of a very coherent frequency finite


@dataclass(frozen=True, eq=False)
class Gauge:
    """How a delay is read from a cross-spectrum. Green's functions and the event are read with the same."""

    band: PeriodBand
    weights: np.ndarray  # of each frequency
    phase: bool

    def delays_s(self, cross: np.ndarray) -> np.ndarray:
        """The lag at which each correlation, or its envelope, peaks."""
        correlation = self.band.signal(cross * self.weights)
        return self.band.peak_lag_s(correlation.real if self.phase else np.abs(correlation))

    def align(self, cross: np.ndarray, delays_s: np.ndarray) -> np.ndarray:
        """The spectra without their delays; an envelope's also without its constant phase."""
        aligned = self.band.advance(cross, delays_s)
        return aligned if self.phase else aligned * unit(aligned @ self.weights).conj()[:, None]

    @property
    def _lever_rad_s(self) -> np.ndarray:
        angular = self.band.angular_rad_s
        return angular if self.phase else angular - np.average(angular, weights=self.weights)

    def delay_of(self, lag_rad: np.ndarray) -> float:
        """The delay that a small phase lag at each frequency would be read as."""
        lever = self._lever_rad_s
        return (self.weights * lever) @ lag_rad / (self.weights @ lever**2)

    def noise_s2(self, spectra: Spectra) -> np.ndarray:
        """The variance that each wave's noise gives its delay."""
        lever = self._lever_rad_s
        oversampling = 1 / (spectra.duration_s * np.diff(self.band.frequencies_hz[:2]))
        signal = np.sqrt(1.01 - spectra.noise) @ (self.weights * lever**2)
        return spectra.noise @ (self.weights * lever) ** 2 * oversampling / (2 * signal**2)

    @property
    def period_s(self) -> float:
        """The mean period of the correlation."""
        return 1 / np.average(self.band.frequencies_hz, weights=self.weights)


def unit(spectra: np.ndarray) -> np.ndarray:
    """The phase alone."""
    return np.exp(1j * np.angle(spectra))


def group_delays(band: PeriodBand, pulses: np.ndarray, event_noise: np.ndarray) -> tuple[Gauge, np.ndarray]:
    """The gauge that suits these Green's functions and this event, and each function's delay by it."""
    gauge = Gauge(band, _passband(band) * np.median(np.abs(pulses), axis=0), phase=False)
    return _refine(gauge, pulses, gauge.delays_s(pulses), event_noise)


def phase_delays(
    band: PeriodBand, pulses: np.ndarray, group_delays_s: np.ndarray, event_noise: np.ndarray
) -> tuple[Gauge, np.ndarray]:
    """The same for phase. Cycles are counted first at the long periods, where they are far apart."""
    stack = band.advance(pulses, group_delays_s).mean(axis=0)
    gauge = Gauge(band, _passband(band) * np.abs(stack) ** 2 / band.frequencies_hz**2, phase=True)
    return _refine(gauge, pulses, gauge.delays_s(pulses * unit(stack).conj()), event_noise)


def _passband(band: PeriodBand) -> np.ndarray:
    return band.passband(band.settings.min_period_s, band.settings.longest_period_s)


def _refine(
    gauge: Gauge, pulses: np.ndarray, delays_s: np.ndarray, event_noise: np.ndarray
) -> tuple[Gauge, np.ndarray]:
    """Weigh each frequency by the inverse of its scatter among the aligned waves plus the event's noise."""
    band = gauge.band
    aligned = gauge.align(pulses, delays_s)
    stack = aligned.mean(axis=0)
    coherence = band.smooth(np.abs(stack) ** 2) / band.smooth(np.mean(np.abs(aligned) ** 2, axis=0))
    scatter = (1 - coherence) / coherence + event_noise / (1.001 - event_noise) + _LEAST_SCATTER
    gauge = Gauge(band, _passband(band) / scatter, gauge.phase)
    return gauge, gauge.delays_s(pulses * unit(stack).conj())
