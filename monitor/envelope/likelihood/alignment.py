"""Arrival times from the likelihood of one source envelope common to all stations.

At each frequency a station's whitened spectrum is `strength × shape × source`, delayed, plus noise of its
own. Expectation-maximisation learns each station's strength, the shape that all share, and a probability
for each station's delay. A station is always compared with the beam of the others, so that it cannot
confirm itself.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from monitor.envelope.fourier import to_series
from monitor.envelope.likelihood.beams import (
    advance,
    beams_of_others,
    fit_shape,
    likelihood_terms,
    mean_correlation,
    regress,
    shared_part,
    to_unit_power,
    weigh_delays,
)
from monitor.envelope.likelihood.whitening import FrequencyBand, Whitened
from monitor.envelope.series import running_means, smooth_power

_LAGS = np.linspace(-1, 1, 48)[24:]  # trial delays to either side, in half periods of the corner frequency
_SPREAD = 0.24  # a delay's prior standard deviation, in the same unit


@dataclass(frozen=True, eq=False)
class Arrivals:
    """What the envelopes say of each station, the prior divided out."""

    times_s: np.ndarray  # up to a constant
    variances_s2: np.ndarray
    scores: np.ndarray  # its coherence with the others, in standard deviations of noise


class Alignment:
    """The state of that fit for one source in one window. All of `measure` comes before the other methods."""

    def __init__(self, whitened: Whitened, times_s: np.ndarray, weights: np.ndarray) -> None:
        self._band = band = whitened.band
        self._filled, self._trials = whitened.filled, _trials(band, whitened.spectra.shape[2])
        self._scale = smooth_power(whitened.spectra, band.bins(0.7))
        self._spectra = to_unit_power(whitened.spectra, self._scale, band.high_pass)
        self._shape = self._trials.shape.copy()
        self._strengths = np.zeros(whitened.spectra.shape[2])
        self._strengths[: len(weights)] = np.sqrt(weights * (0.36 / weights.max()), dtype=float)
        # The size of a delay's expected phase factor, which falls with frequency the less it is known.
        self._sharpness = self._trials.sharpness.copy()
        self._aligned = advance(self._spectra, band.omega[1], times_s)
        self._aligned *= self._sharpness
        self.times_s = times_s

    def measure(self, predicted_s: np.ndarray) -> Arrivals:
        """One round: update the strengths and the shape, then weigh delays around these times."""
        band, trials = self._band, self._trials
        half, corner = band.bins(0.2), band.bins(1.0)
        for _ in range(2):
            sums = regress(self._aligned, self._beams(), self._strengths, self._shape)
            fit_shape(running_means(sums, half), trials.shape, corner, self._shape)
        shifted = advance(self._spectra, band.omega[1], predicted_s)
        terms = likelihood_terms(shifted, self._beams(), self._strengths, self._shape, self._filled)
        found = weigh_delays(*terms, trials.turns, trials.lags_s, trials.prior_s2, shifted, self._sharpness)
        found = found[:, : len(predicted_s)]
        self._aligned, self.times_s = shifted, predicted_s + found[0]
        return Arrivals(predicted_s + found[1], found[2], found[3])

    def correlograms(self, half: int) -> tuple[np.ndarray, np.ndarray]:
        """Each station against the beam of the others, to `half` samples either side of its time, as columns.

        They are in standard deviations of noise. The second array turns each into a log likelihood.
        """
        terms, deviations = self._terms
        return to_series(terms, self._band.size, -half, 2 * half + 1) / deviations, deviations

    def coherence(self, stations: np.ndarray) -> float:
        """The mean correlation between the chosen stations, in the band where coherence is expected."""
        return mean_correlation(self._fitted[0], stations, self._band.expected)

    def explained(self) -> np.ndarray:
        """The part of each spectrum without which the stations would no longer correlate."""
        (aligned, beams), half = self._fitted, self._band.bins(0.4)
        part = advance(
            shared_part(aligned, beams, smooth_power(beams, half), half), self._band.omega[1], -self.times_s
        )
        part *= self._scale
        return part

    def _beams(self) -> np.ndarray:
        return beams_of_others(self._aligned, self._sharpness, self._strengths, self._shape)

    @cached_property
    def _fitted(self) -> tuple[np.ndarray, np.ndarray]:
        """The spectra at their fitted times, and the beams."""
        return advance(self._spectra, self._band.omega[1], self.times_s), self._beams()

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        return likelihood_terms(*self._fitted, self._strengths, self._shape, self._filled)


@dataclass(frozen=True, eq=False)
class _Trials:
    """The delays that are weighed in a band, and what is assumed before the first round."""

    lags_s: np.ndarray
    prior_s2: float
    turns: np.ndarray
    shape: np.ndarray
    sharpness: np.ndarray  # by frequency and station


@lru_cache(maxsize=64)
def _trials(band: FrequencyBand, width: int) -> _Trials:
    lags_s, spread_s = _LAGS / (2 * band.corner_hz), _SPREAD / (2 * band.corner_hz)
    angles = np.outer(band.omega, lags_s)
    return _Trials(
        lags_s,
        spread_s**2,
        np.array((np.cos(angles), np.sin(angles))),
        band.expected**0.75,
        np.outer(np.exp(-((band.omega * spread_s / 2) ** 2)), np.ones(width)),
    )
