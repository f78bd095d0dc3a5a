"""Arrival times from the likelihood of one source envelope common to all stations.

At each frequency a station's whitened spectrum is `strength × shape × source`, delayed, plus noise of its
own. Expectation-maximisation learns each station's strength, the shape that all share, and a probability
for each station's delay. A station is always compared with the beam of the others, so that it cannot
confirm itself.
"""

from dataclasses import dataclass

import numba
import numpy as np

from monitor.envelope.whitening import Whitened, smooth

_LAGS = np.linspace(-1, 1, 48)  # trial delays, in half periods of the corner frequency
_SPREAD = 0.24  # a delay's prior standard deviation, in the same unit
_MOST_COHERENT = 0.93  # no station is trusted further: each has a coda of its own
_CHANCE_SCORE = 2.5  # a station that scores this may owe half of it to chance, so its variance is doubled
_PRIOR_SHAPE = 0.2  # the share of the expected shape that is kept


@dataclass(frozen=True, eq=False)
class Arrivals:
    """What the envelopes say of each station, the prior divided out."""

    times_s: np.ndarray  # up to a constant
    variances_s2: np.ndarray
    scores: np.ndarray  # its coherence with the others, in standard deviations of noise


class Alignment:
    """The state of that fit for one source in one window."""

    def __init__(self, whitened: Whitened, times_s: np.ndarray, weights: np.ndarray) -> None:
        self._whitened = whitened
        band, spectra = whitened.band, whitened.spectra
        self._used = band.high_pass > 0.4
        self._scale = np.sqrt(smooth(spectra.real**2 + spectra.imag**2, band.bins(0.7))) + 1e-30
        self._spectra = spectra / self._scale * self._used
        self._lags_s, self._spread_s = _LAGS / (2 * band.corner_hz), _SPREAD / (2 * band.corner_hz)
        turns = advance(np.ones((len(_LAGS), len(band.omega)), complex), band.omega[1], self._lags_s)
        self._turns = np.concatenate((turns.real, turns.imag), axis=1, dtype=np.float32)
        self._expected_shape = self._shape = band.expected**0.75 * self._used
        self._strengths = 0.6 * np.sqrt(weights / weights.max(), dtype=float)
        # The size of a delay's expected phase factor, which falls with frequency the less it is known.
        self._sharpness = np.exp(-0.25 * (band.omega * self._spread_s) ** 2) * np.ones((len(spectra), 1))
        self._aligned = advance(self._spectra, band.omega[1], times_s) * self._sharpness
        self._rounds = 0
        self.times_s = times_s

    def measure(self, predicted_s: np.ndarray) -> Arrivals:
        """One round: update the strengths and the shape, then weigh delays around these times."""
        band = self._whitened.band
        for _ in range(2):
            self._learn()
        self._rounds += 1
        beams, gains = _beams(self._aligned, self._sharpness, self._strengths, self._shape)
        shifted = advance(self._spectra, band.omega[1], predicted_s)
        terms = shifted * beams.conj() * (gains * self._loadings() * (2 * self._whitened.filled))
        moments, phases = _weigh_delays(terms, self._turns, self._lags_s, self._spread_s)
        self._aligned, self._sharpness = shifted * phases, np.abs(phases)
        mean_s, variance_s2, fit, noise = moments.T
        self.times_s = predicted_s + mean_s
        prior_s2 = self._spread_s**2
        variances_s2 = 1 / np.maximum(1 / (variance_s2 + prior_s2 / 400) - 1 / prior_s2, 0.2 / prior_s2)
        scores = fit / np.sqrt(noise / (2 * self._whitened.filled) + 1e-30)
        doubt = 1 + (_CHANCE_SCORE / np.maximum(scores, 0.5)) ** 2
        return Arrivals(predicted_s + mean_s * (1 + variances_s2 / prior_s2), variances_s2 * doubt, scores)

    def coherence(self, stations: np.ndarray) -> float:
        """The mean correlation between the chosen stations, in the band where coherence is expected."""
        band = self._whitened.band
        rows = advance(self._spectra[stations], band.omega[1], self.times_s[stations]) * np.sqrt(
            band.expected
        )
        rows /= np.sqrt((rows.real**2 + rows.imag**2).sum(axis=1, keepdims=True)) + 1e-30
        count = len(rows)
        return float(((np.abs(rows.sum(axis=0)) ** 2).sum() - count) / max(count * (count - 1), 1))

    def remainder(self) -> Whitened:
        """The spectra less what the other stations' beam predicts of each."""
        whitened, band = self._whitened, self._whitened.band
        beams = _beams(self._aligned, self._sharpness, self._strengths, self._shape)[0]
        beams = advance(beams, band.omega[1], -self.times_s)
        shared = smooth((self._spectra * beams.conj()).real, band.bins(0.6))
        share = np.maximum(shared, 0) / (smooth(beams.real**2 + beams.imag**2, band.bins(0.6)) + 1e-30)
        return Whitened(band, (self._spectra - share * beams) * self._scale, whitened.filled)

    def _loadings(self) -> np.ndarray:
        return np.minimum(self._strengths[:, None] * self._shape, _MOST_COHERENT)

    def _learn(self) -> None:
        """Regress each station on the beam of the others, over frequencies and then over stations."""
        beams, gains = _beams(self._aligned, self._sharpness, self._strengths, self._shape)
        if not self._rounds:  # so far the phase factors are a guess, and have learnt nothing from the data
            beams *= self._sharpness
        self._strengths, sums = _regress(
            self._aligned if self._rounds else self._aligned / self._sharpness, beams, gains, self._shape
        )
        if self._rounds:
            shared, power = smooth(sums, self._whitened.band.bins(0.4))
            shape = np.maximum(shared, 0) / (power + 1e-30) * self._used
            top = shape[: self._whitened.band.bins(1.0) + 1].argmax()
            shape[top:] = np.minimum.accumulate(shape[top:])
            self._shape = (1 - _PRIOR_SHAPE) * shape + _PRIOR_SHAPE * self._expected_shape


@numba.njit(cache=True, nogil=True)
def advance(spectra: np.ndarray, omega_step: float, times_s: np.ndarray) -> np.ndarray:
    """The spectra of the series moved earlier, each by its time."""
    out = np.empty_like(spectra)
    for i in range(len(spectra)):
        turn, phase = np.exp(1j * omega_step * times_s[i]), 1 + 0j
        for k in range(spectra.shape[1]):
            out[i, k] = spectra[i, k] * phase
            phase *= turn
    return out


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _beams(
    aligned: np.ndarray, sharpness: np.ndarray, strengths: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each station: the source as the others see it, and one over the variance that it leaves."""
    n_sites, n_bins = aligned.shape
    beams, gains = np.empty_like(aligned), np.empty_like(sharpness)
    total, precision = np.zeros(n_bins, np.complex128), np.ones(n_bins)
    for i in range(n_sites):
        for k in range(n_bins):
            loading = min(strengths[i] * shape[k], _MOST_COHERENT)
            shared = (loading * sharpness[i, k]) ** 2
            over = 1 / (1 - shared)
            beams[i, k] = complex(aligned[i, k].real * loading * over, aligned[i, k].imag * loading * over)
            gains[i, k] = shared * over
            total[k] += beams[i, k]
            precision[k] += gains[i, k]
    for i in range(n_sites):
        for k in range(n_bins):
            loading = min(strengths[i] * shape[k], _MOST_COHERENT)
            variance, others = 1 / (precision[k] - gains[i, k]), total[k] - beams[i, k]
            beams[i, k] = complex(others.real * variance, others.imag * variance)
            gains[i, k] = 1 / (1 - loading * loading * (1 - variance))
    return beams, gains


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _regress(
    aligned: np.ndarray, beams: np.ndarray, gains: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each station's strength, and by frequency the numerator and denominator of the shape."""
    n_sites, n_bins = aligned.shape
    strengths, sums, parts = np.empty(n_sites), np.zeros((2, n_bins)), np.empty((2, n_bins))
    for i in range(n_sites):
        shared, power = 0.0, 1e-30
        for k in range(n_bins):
            beam, own = beams[i, k], aligned[i, k]
            parts[0, k] = (own.real * beam.real + own.imag * beam.imag) * gains[i, k]
            parts[1, k] = (beam.real * beam.real + beam.imag * beam.imag) * gains[i, k]
            shared += parts[0, k] * shape[k]
            power += parts[1, k] * shape[k] * shape[k]
        strength = strengths[i] = min(max(shared / power, 0.03), 1.3)
        for k in range(n_bins):
            sums[0, k] += strength * parts[0, k]
            sums[1, k] += strength * strength * parts[1, k]
    return strengths, sums


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _weigh_delays(
    terms: np.ndarray, turns: np.ndarray, lags_s: np.ndarray, spread_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """A delay's log likelihood is the real part of `terms` turned by it, summed over frequency.

    Returns a station's mean delay, its variance, its mean log likelihood and the terms' power; and by
    frequency its expected phase factor. `turns` holds each trial delay's cosines and then its sines.
    """
    n_sites, n_bins = terms.shape
    moments, phases = np.zeros((n_sites, 4)), np.empty_like(terms)
    flat, fits, odds = np.empty(2 * n_bins, np.float32), np.empty(len(lags_s)), np.empty(len(lags_s))
    for i in range(n_sites):
        for k in range(n_bins):
            flat[k], flat[n_bins + k] = terms[i, k].real, -terms[i, k].imag
            moments[i, 3] += terms[i, k].real ** 2 + terms[i, k].imag ** 2
        best, total = -1e300, 0.0
        for lag in range(len(lags_s)):
            fit = np.float32(0)
            for k in range(2 * n_bins):
                fit += flat[k] * turns[lag, k]
            fits[lag], odds[lag] = fit, fit - 0.5 * (lags_s[lag] / spread_s) ** 2
            best = max(best, odds[lag])
        for lag in range(len(lags_s)):
            odds[lag] = np.exp(max(odds[lag] - best, -50.0))
            total += odds[lag]
        flat[:] = 0
        for lag in range(len(lags_s)):
            chance = odds[lag] / total
            moments[i, 0] += chance * lags_s[lag]
            moments[i, 1] += chance * lags_s[lag] ** 2
            moments[i, 2] += chance * fits[lag]
            if chance > 1e-7:
                for k in range(2 * n_bins):
                    flat[k] += np.float32(chance) * turns[lag, k]
        moments[i, 1] -= moments[i, 0] ** 2
        for k in range(n_bins):
            phases[i, k] = complex(flat[k], flat[n_bins + k])
    return moments, phases
