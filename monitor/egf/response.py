"""An instrument's response, tabulated once so that removing it costs almost nothing."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from monitor.egf.ftan import band_limited
from monitor.egf.records import Trace
from monitor.egf.settings import LocationSettings

_WATER_LEVEL = 1e-4


def response_frequencies_hz() -> np.ndarray:
    """Where to tabulate a response: over every band that the settings allow."""
    return np.geomspace(1e-3, 20, 400)


@dataclass(frozen=True, eq=False)
class Response:
    """Counts for each m/s of upward ground velocity, at `response_frequencies_hz()`."""

    values: np.ndarray

    def inverse(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """What turns a spectrum of counts into one of velocity."""
        at, known = np.log(np.maximum(frequencies_hz, 1e-9)), np.log(response_frequencies_hz())
        gain = np.exp(np.interp(at, known, np.log(np.abs(self.values) + 1e-300)))
        phase = np.interp(at, known, np.unwrap(np.angle(self.values)))
        return np.exp(-1j * phase) / np.maximum(gain, _WATER_LEVEL * gain.max())


def ground_velocity(trace: Trace, response: Response, settings: LocationSettings) -> Trace:
    """An event's record in and around the band, without the instrument's delay, as the correlations are."""
    limited = band_limited(trace, settings)
    n_fft = fft.next_fast_len(2 * len(limited.samples), real=True)
    spectrum = fft.rfft(np.nan_to_num(limited.samples), n_fft)
    frequencies_hz = np.maximum(fft.rfftfreq(n_fft, limited.step_s), 1 / (3 * settings.longest_period_s))
    velocity = fft.irfft(spectrum * response.inverse(frequencies_hz), n_fft)[: len(limited.samples)]
    return Trace(limited.start_s, limited.step_s, np.where(np.isnan(limited.samples), np.nan, velocity))
