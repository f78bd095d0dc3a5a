"""Frequency-time analysis. Every trace becomes a short spectrum on one grid, whatever its sample rate."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from monitor.egf.records import Trace
from monitor.egf.settings import LocationSettings

_N_PERIODS = 7
_ALPHA = 20.0  # the sharpness of the Gaussian filters, as is usual at regional distances
_QUIET_SHARE = 0.35  # the wave and its coda may fill all but this share of a record


@dataclass(frozen=True, eq=False)
class PeriodBand:
    """The periods, frequencies and lags of the analysis."""

    settings: LocationSettings
    periods_s: np.ndarray
    frequencies_hz: np.ndarray
    lags_s: np.ndarray

    @classmethod
    def covering(cls, settings: LocationSettings, longest_km: float) -> "PeriodBand":
        """A grid fine enough for paths up to this length."""
        short_s, long_s = settings.min_period_s, settings.max_period_s
        window_s = longest_km * (1 / settings.min_speed_km_s - 1 / settings.max_speed_km_s)
        span_s = window_s + 8 * long_s
        frequencies_hz = (
            np.arange(np.ceil(span_s * 0.7 / settings.longest_period_s), span_s * 1.3 / short_s) / span_s
        )
        n_lags = round(16 * long_s / short_s)
        lags_s = np.arange(-n_lags, n_lags + 1) * short_s / 10
        return cls(settings, np.geomspace(short_s, long_s, _N_PERIODS), frequencies_hz, lags_s)

    @property
    def angular_rad_s(self) -> np.ndarray:
        return 2 * np.pi * self.frequencies_hz

    def passband(self, short_s: float, long_s: float) -> np.ndarray:
        """1 between two periods, falling off outside them as the filters do."""
        nearest_hz = np.clip(self.frequencies_hz, 1 / long_s, 1 / short_s)
        return np.exp(-2 * _ALPHA * (self.frequencies_hz / nearest_hz - 1) ** 2)

    def smooth(self, values: np.ndarray) -> np.ndarray:
        """A running mean over frequency, as wide as the filters."""
        kernel = gaussian_filters(self.frequencies_hz, 1 / self.frequencies_hz)
        return values @ (kernel / kernel.sum(axis=1, keepdims=True)).T

    def signal(self, spectra: np.ndarray, times_s: np.ndarray | None = None) -> np.ndarray:
        """The analytic signal of each spectrum, at the band's lags unless times are given."""
        return spectra @ np.exp(
            1j * np.outer(self.angular_rad_s, self.lags_s if times_s is None else times_s)
        )

    def diagram(
        self, spectra: np.ndarray, times_s: np.ndarray | None = None, periods_s: np.ndarray | None = None
    ) -> np.ndarray:
        """The frequency-time diagram of each spectrum: envelopes as [..., period, time]."""
        filters = gaussian_filters(self.frequencies_hz, self.periods_s if periods_s is None else periods_s)
        return np.abs(self.signal(spectra[..., None, :] * filters, times_s))

    def advance(self, spectra: np.ndarray, by_s: np.ndarray) -> np.ndarray:
        """Each spectrum moved earlier by its own time."""
        return spectra * np.exp(1j * by_s[..., None] * self.angular_rad_s)

    def peak_lag_s(self, curves: np.ndarray) -> np.ndarray:
        """Where each curve over the band's lags peaks, between samples by a parabola."""
        top = np.clip(curves.argmax(axis=-1), 1, len(self.lags_s) - 2)
        before, at, after = (np.take_along_axis(curves, top[..., None] + i, -1)[..., 0] for i in (-1, 0, 1))
        shift = 0.5 * (before - after) / np.minimum(before - 2 * at + after, -1e-300)
        return self.lags_s[top] + np.clip(shift, -1, 1) * (self.lags_s[1] - self.lags_s[0])


@dataclass(frozen=True, eq=False)
class Spectra:
    """Rayleigh waves, a row a path: equalised spectra with time zero at the source."""

    values: np.ndarray
    noise: np.ndarray  # the share of each value's power that is noise
    snr: np.ndarray  # the envelope's peak over the rms of the noise
    duration_s: np.ndarray  # of the window; noise is independent at frequencies its inverse apart

    def select(self, rows: np.ndarray) -> "Spectra":
        """Only these rows."""
        return Spectra(self.values[rows], self.noise[rows], self.snr[rows], self.duration_s[rows])


def gaussian_filters(frequencies_hz: np.ndarray, periods_s: np.ndarray) -> np.ndarray:
    """[period, frequency]"""
    return np.exp(-_ALPHA * (np.outer(periods_s, frequencies_hz) - 1) ** 2)


def band_limited(trace: Trace, settings: LocationSettings) -> Trace:
    """The trace in and around the band, at about five samples to the shortest period. Gaps stay NaN."""
    present = np.isfinite(trace.samples)
    index = np.arange(len(present))
    samples = np.interp(index, index[present], trace.samples[present])
    centred = index - index.mean()
    samples -= samples.mean() + centred * (centred @ samples) / (centred @ centred)
    samples *= ramp(np.minimum(index, index[::-1]) * trace.step_s / settings.min_period_s)
    n_in = fft.next_fast_len(len(index) + round(4 * settings.max_period_s / trace.step_s), real=True)
    n_out = fft.next_fast_len(round(n_in * trace.step_s * 5 / settings.min_period_s), real=True)
    spectrum = fft.rfft(samples, n_in)[: n_out // 2 + 1]
    frequencies_hz = np.arange(len(spectrum)) / (n_in * trace.step_s)
    spectrum *= ramp(3 * frequencies_hz * settings.longest_period_s - 1)
    spectrum *= ramp(4 - 2 * frequencies_hz * settings.min_period_s)
    ratio = n_in / n_out
    nearest = np.rint(np.arange(int((len(index) - 1) / ratio) + 1) * ratio).astype(int)
    limited = fft.irfft(spectrum, n_out)[: len(nearest)] / ratio
    return Trace(trace.start_s, trace.step_s * ratio, np.where(present[nearest], limited, np.nan))


def narrow_envelopes(trace: Trace, periods_s: np.ndarray) -> np.ndarray:
    """[period, sample], scaled so that the mean square of noise is its power spectral density."""
    n_fft = fft.next_fast_len(len(trace.samples) + round(4 * periods_s.max() / trace.step_s), real=True)
    filters = gaussian_filters(fft.rfftfreq(n_fft, trace.step_s), periods_s)
    filters *= np.sqrt(n_fft * trace.step_s / (filters**2).sum(axis=1, keepdims=True))
    spectrum = fft.rfft(np.nan_to_num(trace.samples), n_fft)
    return np.abs(fft.ifft(spectrum * filters, n_fft)[:, : len(trace.samples)])


def noise_power(envelopes: np.ndarray) -> np.ndarray:
    """The mean square that each envelope would have without its arrivals, judged by its quietest part."""
    rank = int(_QUIET_SHARE * envelopes.shape[1])
    return np.partition(envelopes, rank)[:, rank] ** 2 / -np.log(1 - _QUIET_SHARE) + 1e-200


def rayleigh_spectra(
    band: PeriodBand, traces: list[Trace], lengths_km: np.ndarray, origin_s: float = 0
) -> Spectra:
    """Cut each band-limited trace to its group-speed window, and equalise its spectrum.

    A trace that has too little of its window gets a signal-to-noise ratio of 0.
    """
    values = np.zeros((len(traces), len(band.frequencies_hz)), complex)
    density, duration_s = np.ones(values.shape), np.ones(len(traces))
    settings, margin_s = band.settings, band.settings.max_period_s
    noise_periods_s = np.geomspace(1 / band.frequencies_hz[0], 1 / band.frequencies_hz[-1], _N_PERIODS)
    for row, (absolute, length_km) in enumerate(zip(traces, lengths_km, strict=True)):
        trace = Trace(absolute.start_s - origin_s, absolute.step_s, absolute.samples)
        first_s, last_s = length_km / settings.max_speed_km_s, length_km / settings.min_speed_km_s
        if not _covers(trace, first_s, last_s):
            continue
        # On a short path the window closes in, to keep out what correlations hold near zero lag.
        lead_s = min(1.5 * margin_s, 0.8 * first_s)
        wave = trace.between(first_s - lead_s, last_s + 2 * margin_s)
        times_s = wave.times_s
        taper = ramp(1.5 * (times_s - first_s + lead_s) / lead_s) * ramp(2 - (times_s - last_s) / margin_s)
        values[row] = _transform(np.nan_to_num(wave.samples) * taper, wave, band.frequencies_hz)
        around = trace.between(first_s - 20 * margin_s, last_s + 30 * margin_s)
        present = np.isfinite(around.samples)
        outside = present & ((around.times_s < first_s - margin_s) | (around.times_s > last_s + margin_s))
        quiet_part = outside if outside.sum() * around.step_s > 10 * margin_s else present
        quiet = noise_power(narrow_envelopes(around, noise_periods_s)[:, quiet_part])
        density[row] = np.exp(np.interp(band.frequencies_hz, 1 / noise_periods_s, np.log(quiet)))
        duration_s[row] = taper @ taper * wave.step_s
    power = band.smooth(np.abs(values) ** 2) + 1e-300
    # Leakage from the strongest frequencies is noise to the weakest, even in a trace that has no other.
    density += 1e-5 * power.max(axis=1, keepdims=True, initial=0) / duration_s[:, None]
    noise = np.minimum(density * duration_s[:, None], power) / power
    return Spectra(values / np.sqrt(power), noise, _snr(band, values, density, lengths_km), duration_s)


def _covers(trace: Trace, first_s: float, last_s: float) -> bool:
    """Whether there is no gap in the middle half of the window, where the crust's Rayleigh waves arrive."""
    start_s, end_s = first_s + 0.3 * (last_s - first_s), first_s + 0.8 * (last_s - first_s)
    inside = trace.start_s <= start_s and end_s <= trace.end_s
    return inside and bool(np.isfinite(trace.between(start_s - trace.step_s, end_s).samples).all())


def _transform(samples: np.ndarray, grid: Trace, frequencies_hz: np.ndarray) -> np.ndarray:
    """The Fourier transform at evenly spaced frequencies, by powers: far cheaper than exponentials."""
    turn = -2j * np.pi * grid.times_s
    powers = np.vander(np.exp(turn * (frequencies_hz[1] - frequencies_hz[0])), len(frequencies_hz), True)
    return (samples * np.exp(turn * frequencies_hz[0])) @ powers * grid.step_s


def _snr(band: PeriodBand, values: np.ndarray, density: np.ndarray, lengths_km: np.ndarray) -> np.ndarray:
    settings = band.settings
    weights = band.passband(settings.min_period_s, settings.max_period_s) / np.sqrt(density)
    first_s, last_s = lengths_km / settings.max_speed_km_s, lengths_km / settings.min_speed_km_s
    times_s = np.arange(0, np.max(last_s - first_s, initial=0) + 1e-9, settings.min_period_s / 5)
    peak = np.abs(band.signal(band.advance(values * weights, first_s), times_s)).max(axis=1)
    step_hz = band.frequencies_hz[1] - band.frequencies_hz[0]
    return peak * np.sqrt(2 * step_hz / (weights**2 * density).sum(axis=1))


def ramp(x: np.ndarray) -> np.ndarray:
    """0 below 0, 1 above 1, and half a cosine between."""
    return 0.5 - 0.5 * np.cos(np.pi * np.clip(x, 0, 1))
