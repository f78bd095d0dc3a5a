"""The kernels of `alignment`, on spectra by station and frequency that have unit power."""

import math

import numpy as np

from monitor.base.kernels import kernel
from monitor.envelope.series import running_mean, smooth_power

MOST_COHERENT = 0.93  # no station is trusted further: each has a coda of its own
PRIOR_SHAPE = 0.2  # the share of the expected shape that is kept


@kernel()
def advance(spectra: np.ndarray, omega_step: float, times_s: np.ndarray) -> np.ndarray:
    """The spectra of the series moved earlier, each by its time."""
    out = np.empty_like(spectra)
    for i in range(len(spectra)):
        turn, phase = np.exp(1j * omega_step * times_s[i]), 1 + 0j
        for k in range(spectra.shape[1]):
            out[i, k] = spectra[i, k] * phase
            phase *= turn
    return out


@kernel(fastmath=True, error_model="numpy")
def beams_of_others(
    aligned: np.ndarray, sharpness: np.ndarray, strengths: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each station: the source as the others see it, and one over the variance that it leaves."""
    n_sites, n_bins = aligned.shape
    beams, gains = np.empty_like(aligned), np.empty_like(sharpness)
    total, precision = np.zeros(n_bins, np.complex128), np.ones(n_bins)
    for i in range(n_sites):
        for k in range(n_bins):
            loading = min(strengths[i] * shape[k], MOST_COHERENT)
            shared = (loading * sharpness[i, k]) ** 2
            over = 1 / (1 - shared)
            beams[i, k] = complex(aligned[i, k].real * loading * over, aligned[i, k].imag * loading * over)
            gains[i, k] = shared * over
            total[k] += beams[i, k]
            precision[k] += gains[i, k]
    for i in range(n_sites):
        for k in range(n_bins):
            loading = min(strengths[i] * shape[k], MOST_COHERENT)
            variance, others = 1 / (precision[k] - gains[i, k]), total[k] - beams[i, k]
            beams[i, k] = complex(others.real * variance, others.imag * variance)
            gains[i, k] = 1 / (1 - loading * loading * (1 - variance))
    return beams, gains


@kernel(fastmath=True, error_model="numpy")
def regress(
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


@kernel(fastmath=True, error_model="numpy")
def weigh_delays(
    terms: np.ndarray,
    turns: np.ndarray,
    lags_s: np.ndarray,
    spread_s: float,
    shifted: np.ndarray,
    sharpness: np.ndarray,
) -> np.ndarray:
    """A delay's log likelihood is the real part of `terms` turned by it, summed over frequency.

    Returns rows of the mean delays, their variances, the mean log likelihoods and the terms' power.
    `shifted` is multiplied by the expected phase factors, and `sharpness` takes their size.
    """
    n_sites, n_bins = terms.shape
    moments = np.zeros((4, n_sites))
    flat, fits, odds = np.empty(2 * n_bins, np.float32), np.empty(len(lags_s)), np.empty(len(lags_s))
    for i in range(n_sites):
        for k in range(n_bins):
            flat[k], flat[n_bins + k] = terms[i, k].real, -terms[i, k].imag
            moments[3, i] += terms[i, k].real ** 2 + terms[i, k].imag ** 2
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
            moments[0, i] += chance * lags_s[lag]
            moments[1, i] += chance * lags_s[lag] ** 2
            moments[2, i] += chance * fits[lag]
            if chance > 1e-7:
                for k in range(2 * n_bins):
                    flat[k] += np.float32(chance) * turns[lag, k]
        moments[1, i] -= moments[0, i] ** 2
        for k in range(n_bins):
            shifted[i, k] *= complex(flat[k], flat[n_bins + k])
            sharpness[i, k] = math.sqrt(flat[k] ** 2 + flat[n_bins + k] ** 2)
    return moments


@kernel(error_model="numpy")
def fit_shape(sums: np.ndarray, expected: np.ndarray, half: int, corner: int) -> np.ndarray:
    """The smoothed ratio of `regress`'s sums, not let rise past its peak, and drawn towards the expected."""
    shape, power = running_mean(sums[0], half), running_mean(sums[1], half)
    top = 0
    for k in range(len(shape)):
        shape[k] = max(shape[k], 0) / (power[k] + 1e-30) * (expected[k] > 0)
        if k <= corner and shape[k] > shape[top]:
            top = k
    for k in range(top + 1, len(shape)):
        shape[k] = min(shape[k], shape[k - 1])
    for k in range(len(shape)):
        shape[k] += PRIOR_SHAPE * (expected[k] - shape[k])
    return shape


@kernel(fastmath=True, error_model="numpy")
def likelihood_terms(
    shifted: np.ndarray,
    beams: np.ndarray,
    gains: np.ndarray,
    strengths: np.ndarray,
    shape: np.ndarray,
    filled: float,
) -> np.ndarray:
    """Each station's weighted cross spectrum with the beam of the others."""
    terms = np.empty_like(shifted)
    for i in range(len(terms)):
        for k in range(len(shape)):
            weight = 2 * filled * gains[i, k] * min(strengths[i] * shape[k], MOST_COHERENT)
            terms[i, k] = shifted[i, k] * complex(weight * beams[i, k].real, -weight * beams[i, k].imag)
    return terms


@kernel(error_model="numpy")
def mean_correlation(aligned: np.ndarray, stations: np.ndarray, weights: np.ndarray) -> float:
    """Over all pairs of the chosen stations, with these weights on frequency."""
    total, count = np.zeros(len(weights), np.complex128), 0
    for i in range(len(aligned)):
        if stations[i]:
            power, count = 1e-60, count + 1
            for k in range(len(weights)):
                power += weights[k] * (aligned[i, k].real ** 2 + aligned[i, k].imag ** 2)
            scale = 1 / math.sqrt(power)
            for k in range(len(weights)):
                total[k] += aligned[i, k] * scale
    power = 0.0
    for k in range(len(weights)):
        power += weights[k] * (total[k].real ** 2 + total[k].imag ** 2)
    return (power - count) / max(count * (count - 1), 1)


@kernel(error_model="numpy")
def shared_part(aligned: np.ndarray, beams: np.ndarray, half: int) -> np.ndarray:
    """What the inverse square root of the stations' covariance takes away.

    Taking all of the beam would take noise with it, and leave the stations anticorrelated: a ghost source.
    Each station has its own loading at each frequency here, since any misfit would remain as one too.
    """
    n_sites, n_bins = aligned.shape
    loadings, product = smooth_power(beams, half), np.empty(n_bins)
    total, ratio = np.zeros(n_bins, np.complex128), np.zeros(n_bins)
    for i in range(n_sites):
        for k in range(n_bins):
            product[k] = aligned[i, k].real * beams[i, k].real + aligned[i, k].imag * beams[i, k].imag
        shared = running_mean(product, half)
        for k in range(n_bins):
            loading = loadings[i, k] = min(max(shared[k] / loadings[i, k], 0), 0.97)
            total[k] += aligned[i, k] * (loading / (1 - loading * loading))
            ratio[k] += loading * loading / (1 - loading * loading)
    part = np.empty_like(aligned)
    for k in range(n_bins):
        root = math.sqrt(1 + ratio[k])
        total[k] *= 1 / (root * (1 + root))
    for i in range(n_sites):
        for k in range(n_bins):
            part[i, k] = total[k] * loadings[i, k]
    return part
