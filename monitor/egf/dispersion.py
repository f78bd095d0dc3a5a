"""The region's mean dispersion, measured from the Green's functions themselves."""

from dataclasses import dataclass

import numpy as np

from monitor.egf.ftan import PeriodBand, Spectra

_MAX_PATHS = 300


@dataclass(frozen=True, eq=False)
class Dispersion:
    """Wavenumber against frequency. It moves a wave from one distance to another, period by period."""

    band: PeriodBand
    wavenumber_rad_km: np.ndarray

    @property
    def group_slowness_s_km(self) -> np.ndarray:
        """At each frequency of the band."""
        return np.gradient(self.wavenumber_rad_km, self.band.angular_rad_s)

    @property
    def mean_slowness_s_km(self) -> float:
        """The group slowness, averaged over the band's periods."""
        return np.interp(1 / self.band.periods_s, self.band.frequencies_hz, self.group_slowness_s_km).mean()

    def rescale(self, spectra: np.ndarray, by_km: np.ndarray) -> np.ndarray:
        """The waves as they would be `by_km` farther on. Moved back to their source, they are pulses."""
        return spectra * np.exp(-1j * by_km[..., None] * self.wavenumber_rad_km)


def measure_dispersion(band: PeriodBand, spectra: Spectra, lengths_km: np.ndarray) -> Dispersion:
    """Group slowness from the stack of all diagrams, then the one constant that turns it into phase."""
    some = slice(None, None, len(lengths_km) // _MAX_PATHS + 1)
    values, lengths_km = (spectra.values * (1.05 - spectra.noise))[some], lengths_km[some]
    periods_s = np.geomspace(band.settings.longest_period_s, band.settings.min_period_s, 9)
    at_periods = _stacked_slowness(band, periods_s, values, lengths_km)
    slowness_s_km = band.smooth(np.interp(band.frequencies_hz, 1 / periods_s, at_periods))
    step = band.angular_rad_s[1] - band.angular_rad_s[0]
    wavenumber = (np.cumsum(slowness_s_km) - slowness_s_km / 2) * step
    pulses = Dispersion(band, wavenumber).rescale(values, -lengths_km)
    return Dispersion(
        band, wavenumber + _wavenumber_offset(band, pulses, lengths_km, wavenumber, slowness_s_km)
    )


def _stacked_slowness(
    band: PeriodBand, periods_s: np.ndarray, values: np.ndarray, lengths_km: np.ndarray
) -> np.ndarray:
    trials_s_km = np.linspace(1 / band.settings.max_speed_km_s, 1 / band.settings.min_speed_km_s, 76)
    stack = sum(
        band.diagram(spectrum, length_km * trials_s_km, periods_s) ** 2
        for spectrum, length_km in zip(values, lengths_km, strict=True)
    )
    # The centroid of the crest, which unlike its peak does not jump between branches.
    crest = np.maximum(stack / np.max(stack, axis=1, keepdims=True) - 0.8, 0)
    return crest @ trials_s_km / crest.sum(axis=1)


def _wavenumber_offset(
    band: PeriodBand,
    pulses: np.ndarray,
    lengths_km: np.ndarray,
    wavenumber: np.ndarray,
    slowness_s_km: np.ndarray,
) -> float:
    """A slant stack over path length, at the long periods, where the paths differ least in phase."""
    period_s = band.settings.max_period_s
    at = np.abs(band.frequencies_hz - 1 / period_s).argmin()
    # In the crust the phase speed lies between about the group speed and a third more.
    offsets = band.angular_rad_s[at] * slowness_s_km[at] * np.linspace(0.72, 1.03, 311) - wavenumber[at]
    stack = np.exp(1j * np.outer(offsets, lengths_km)) @ pulses
    return float(offsets[(np.abs(stack) ** 2 @ band.passband(period_s / 1.5, period_s * 1.3)).argmax()])
