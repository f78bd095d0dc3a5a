"""Correlating ambient noise by the steps of Bensen and others (2007), an hour at a time.

Each hour of each station is transformed once. Pairs then cost one product of spectra each, and one inverse
transform a day.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from monitor.egf.ftan import ramp
from monitor.egf.records import Trace
from monitor.egf.response import Response
from monitor.egf.settings import LocationSettings, NoiseSettings

HOUR_S = 3600
_TAPER_S = 60.0
_WHITENING_BINS = 41
_PAIRS_AT_ONCE = 512


@lru_cache(maxsize=16)
def _passband(settings: NoiseSettings, count: int, step_hz: float) -> np.ndarray:
    frequencies_hz = np.arange(count) * step_hz
    rising = ramp(2 * frequencies_hz * settings.max_period_s - 1)
    return (rising * ramp(5 - 4 * frequencies_hz * settings.min_period_s)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class NoiseCorrelator:
    """The steps from raw samples to correlations, for one set of settings."""

    settings: NoiseSettings

    @property
    def n_lags(self) -> int:
        """The length of a two-sided correlation."""
        return 2 * self.settings.max_lag_s * self.settings.rate_hz + 1

    @property
    def _n_fft(self) -> int:
        return fft.next_fast_len((HOUR_S + self.settings.max_lag_s) * self.settings.rate_hz, real=True)

    @property
    def n_frequencies(self) -> int:
        """The length of an hour's spectrum, which ends where the band does."""
        return int(1.25 / self.settings.min_period_s * self._n_fft / self.settings.rate_hz)

    def hourly_spectra(
        self, hours: np.ndarray, offset_s: float = 0.0, response: Response | None = None
    ) -> np.ndarray:
        """[hour, frequency] of unit energy, from [hour, sample] with NaN in gaps. An unusable hour is zero.

        `offset_s` is how long after the hour its first sample was taken.
        """
        missing = np.isnan(hours)
        usable = hours.max(axis=1) > hours.min(axis=1)
        if missing.any():
            usable = np.fmax.reduce(hours, axis=1) > np.fmin.reduce(hours, axis=1)
            usable &= missing.mean(axis=1) <= 1 - self.settings.min_coverage
        spectra = np.zeros((len(hours), self.n_frequencies), np.complex64)
        if usable.any():
            velocity = self._ground_velocity(hours[usable], missing[usable], offset_s, response)
            spectra[usable] = self._whiten(self._normalise(velocity, missing[usable]))
        return spectra

    def _ground_velocity(
        self, hours: np.ndarray, missing: np.ndarray, offset_s: float, response: Response | None
    ) -> np.ndarray:
        """Detrend, taper, remove the response, filter and resample, with one transform there and one back."""
        hours = hours.astype(np.float32, copy=False)
        index = np.arange(hours.shape[1])
        # A line across each gap keeps its edges from ringing in the filter. It is masked again afterwards.
        for row in np.flatnonzero(missing.any(axis=1)):
            gap = missing[row]
            hours[row, gap] = np.interp(index[gap], index[~gap], hours[row, ~gap])
        centred = (index - index.mean()).astype(np.float32)
        hours -= hours.mean(axis=1, keepdims=True)
        hours -= (hours @ (centred / (centred @ centred)))[:, None] * centred
        n_taper = max(1, round(_TAPER_S / HOUR_S * len(index)))
        taper = ramp(np.arange(n_taper) / n_taper).astype(np.float32)
        hours[:, :n_taper] *= taper
        hours[:, -n_taper:] *= taper[::-1]

        n_out = HOUR_S * self.settings.rate_hz
        spectra = fft.rfft(hours)[:, : n_out // 2 + 1]
        frequencies_hz = np.arange(spectra.shape[1]) / HOUR_S
        gain = _passband(self.settings, spectra.shape[1], 1 / HOUR_S)
        if offset_s:
            gain = gain * np.exp(-2j * np.pi * frequencies_hz * offset_s)
        if response is not None:
            gain = gain * response.inverse(frequencies_hz)
        spectra *= (gain / np.abs(gain).max()).astype(np.complex64)
        return fft.irfft(spectra, n_out, overwrite_x=True)

    def _normalise(self, velocity: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """Temporal normalisation, over half the longest period."""
        if self.settings.normalisation == "one-bit":
            normalised = np.sign(velocity)
        else:
            width = round(self.settings.max_period_s * self.settings.rate_hz / 4) * 2 + 1
            level = ndimage.uniform_filter1d(np.abs(velocity), width, axis=1)
            normalised = velocity / (level + (1e-7 * level.max(axis=1, keepdims=True) + np.float32(1e-35)))
        if missing.any():
            n_out = velocity.shape[1]
            normalised[missing[:, np.arange(n_out) * missing.shape[1] // n_out]] = 0
        return normalised

    def _whiten(self, normalised: np.ndarray) -> np.ndarray:
        spectra = fft.rfft(normalised, self._n_fft)[:, : self.n_frequencies]
        amplitude = np.abs(spectra)
        level = ndimage.uniform_filter1d(amplitude, _WHITENING_BINS, axis=1)
        passband = _passband(self.settings, self.n_frequencies, self.settings.rate_hz / self._n_fft)
        gain = passband / np.maximum(level, np.float32(1e-20), out=level)
        amplitude *= gain
        gain /= np.maximum(np.sqrt(np.einsum("hf,hf->h", amplitude, amplitude)), np.float32(1e-20))[:, None]
        return spectra * gain

    def correlate(self, spectra: np.ndarray, pairs: np.ndarray, skipped: np.ndarray) -> np.ndarray:
        """[pair, lag]: the sum of hourly correlation coefficients, from [station, hour, frequency].

        Hours that are true in `skipped` [pair, hour] are left out. A wave that passes the first station of a
        pair and then the second shows at a positive lag.
        """
        by_frequency = np.ascontiguousarray(spectra.transpose(2, 0, 1))
        half = self.n_lags // 2
        sums = np.empty((len(pairs), self.n_lags), np.float32)
        for begin in range(0, len(pairs), _PAIRS_AT_ONCE):
            chunk = slice(begin, begin + _PAIRS_AT_ONCE)
            firsts, first_of = np.unique(pairs[chunk, 0], return_inverse=True)
            seconds, second_of = np.unique(pairs[chunk, 1], return_inverse=True)
            products = by_frequency[:, firsts].conj() @ by_frequency[:, seconds].transpose(0, 2, 1)
            cross = products.transpose(1, 2, 0)[first_of, second_of]
            for row in np.flatnonzero(skipped[chunk].any(axis=1)):
                (a, b), hours = pairs[chunk][row], ~skipped[chunk][row]
                cross[row] = (spectra[a, hours].conj() * spectra[b, hours]).sum(axis=0)
            circular = fft.irfft(cross, self._n_fft)
            sums[chunk, :half], sums[chunk, half:] = circular[:, -half:], circular[:, : half + 1]
        return sums * np.float32(self._n_fft / 2)


def symmetric_component(two_sided: Trace) -> Trace:
    """The mean of the positive lags and the reversed negative ones, of a correlation centred on zero lag."""
    samples, middle = two_sided.samples, len(two_sided.samples) // 2
    return Trace(0.0, two_sided.step_s, (samples[middle:] + samples[middle::-1]) / 2)


def signal_to_noise(symmetric: Trace, length_km: float, settings: LocationSettings) -> float | None:
    """The peak in the group-speed window over the rms of the later lags; None if those are too few."""
    first_s, last_s = length_km / settings.max_speed_km_s, length_km / settings.min_speed_km_s
    margin_s = settings.max_period_s
    signal = symmetric.between(first_s - margin_s, last_s + margin_s).samples
    noise = symmetric.between(last_s + 2 * margin_s, symmetric.end_s).samples
    if len(noise) * symmetric.step_s < 2 * margin_s or not noise.any():
        return None
    return float(np.abs(signal).max() / np.sqrt(np.mean(noise**2)))
