"""Arrival times from the likelihood of one source envelope common to all stations.

At each frequency a station's whitened spectrum is `strength × shape × source`, delayed, plus noise of its
own. Expectation-maximisation learns each station's strength, the shape that all share, and a probability
for each station's delay. A station is always compared with the beam of the others, so that it cannot
confirm itself.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from monitor.base.kernels import kernel
from monitor.envelope.likelihood.beams import (
    advance,
    beams_of_others,
    fit_shape,
    likelihood_terms,
    mean_correlation,
    regress,
    shared_part,
    weigh_delays,
)
from monitor.envelope.likelihood.whitening import FrequencyBand, Whitened
from monitor.envelope.series import smooth_power

_LAGS = np.linspace(-1, 1, 48)  # trial delays, in half periods of the corner frequency
_SPREAD = 0.24  # a delay's prior standard deviation, in the same unit
_CHANCE_SCORE = 2.5  # a station that scores this may owe half of it to chance, so its variance is doubled


@dataclass(frozen=True, eq=False)
class Arrivals:
    """What the envelopes say of each station, the prior divided out."""

    times_s: np.ndarray  # up to a constant
    variances_s2: np.ndarray
    scores: np.ndarray  # its coherence with the others, in standard deviations of noise


class Alignment:
    """The state of that fit for one source in one window."""

    def __init__(self, whitened: Whitened, times_s: np.ndarray, weights: np.ndarray) -> None:
        self._band = band = whitened.band
        self._filled = whitened.filled
        self._scale = np.sqrt(smooth_power(whitened.spectra, band.bins(0.7)))
        self._spectra = whitened.spectra * ((band.high_pass > 0) / self._scale)
        self._trials = _trials(band)
        self._shape = self._trials.shape
        self._strengths = np.sqrt(weights * (0.36 / weights.max()), dtype=float)
        # The size of a delay's expected phase factor, which falls with frequency the less it is known.
        self._sharpness = self._trials.sharpness[None].repeat(len(weights), axis=0)
        self._aligned = advance(self._spectra, band.omega[1], times_s) * self._sharpness
        self.times_s = times_s

    def measure(self, predicted_s: np.ndarray) -> Arrivals:
        """One round: update the strengths and the shape, then weigh delays around these times."""
        band, trials = self._band, self._trials
        for _ in range(2):
            self._strengths, sums = regress(self._aligned, *self._beams(), self._shape)
            self._shape = fit_shape(sums, trials.shape, band.bins(0.2), band.bins(1.0))
        shifted = advance(self._spectra, band.omega[1], predicted_s)
        terms = likelihood_terms(shifted, *self._beams(), self._strengths, self._shape, self._filled)
        moments = weigh_delays(terms, trials.turns, trials.lags_s, trials.spread_s, shifted, self._sharpness)
        self._aligned, self.times_s = shifted, predicted_s + moments[0]
        delays_s, variances_s2, scores = _without_prior(moments, trials.spread_s**2, self._filled)
        return Arrivals(predicted_s + delays_s, variances_s2, scores)

    def correlograms(self, half: int) -> tuple[np.ndarray, np.ndarray]:
        """Each station against the beam of the others, to `half` samples either side of its time.

        They are in standard deviations of noise. The second array turns each into a log likelihood.
        """
        shifted = advance(self._spectra, self._band.omega[1], self.times_s)
        terms = likelihood_terms(shifted, *self._beams(), self._strengths, self._shape, self._filled)
        strengths = np.sqrt((terms.real**2 + terms.imag**2).sum(axis=1) / (2 * self._filled) + 1e-30)
        curves = np.fft.irfft(terms, self._band.size)[:, np.arange(-half, half + 1)]
        return curves * (self._band.size / 2 / strengths[:, None]), strengths

    def coherence(self, stations: np.ndarray) -> float:
        """The mean correlation between the chosen stations, in the band where coherence is expected."""
        aligned = advance(self._spectra, self._band.omega[1], self.times_s)
        return mean_correlation(aligned, stations, self._band.expected)

    def explained(self) -> np.ndarray:
        """The part of each spectrum without which the stations would no longer correlate."""
        step = self._band.omega[1]
        aligned = advance(self._spectra, step, self.times_s)
        return (
            advance(shared_part(aligned, self._beams()[0], self._band.bins(0.4)), step, -self.times_s)
            * self._scale
        )

    def _beams(self) -> tuple[np.ndarray, np.ndarray]:
        return beams_of_others(self._aligned, self._sharpness, self._strengths, self._shape)


@dataclass(frozen=True, eq=False)
class _Trials:
    """The delays that are weighed in a band, and what is assumed before the first round."""

    lags_s: np.ndarray
    spread_s: float
    turns: np.ndarray  # a row a delay: its cosine at each frequency, then its sine
    shape: np.ndarray
    sharpness: np.ndarray


@lru_cache(maxsize=32)
def _trials(band: FrequencyBand) -> _Trials:
    lags_s, spread_s = _LAGS / (2 * band.corner_hz), _SPREAD / (2 * band.corner_hz)
    angles = lags_s[:, None] * band.omega
    turns = np.hstack((np.cos(angles), np.sin(angles)), dtype=np.float32)
    return _Trials(lags_s, spread_s, turns, band.expected**0.75, np.exp(-((band.omega * spread_s / 2) ** 2)))


@kernel(error_model="numpy")
def _without_prior(moments: np.ndarray, prior_s2: float, filled: float) -> np.ndarray:
    """Rows of delays, variances and scores: the Gaussian that, times the prior, has each delay's moments."""
    out = np.empty((3, moments.shape[1]))
    for i in range(moments.shape[1]):
        variance_s2 = 1 / max(1 / (moments[1, i] + prior_s2 / 400) - 1 / prior_s2, 0.2 / prior_s2)
        score = moments[2, i] / math.sqrt(moments[3, i] / (2 * filled) + 1e-30)
        out[0, i] = moments[0, i] * (1 + variance_s2 / prior_s2)
        out[1, i] = variance_s2 * (1 + (_CHANCE_SCORE / max(score, 0.5)) ** 2)
        out[2, i] = score
    return out
