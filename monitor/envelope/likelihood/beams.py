"""The kernels of `alignment`, on spectra by plane, frequency and station that have unit power.

The columns that pad them have no strength, and so no say.
"""

import math

import numpy as np

from monitor.base.kernels import kernel
from monitor.base.lanes import LANES, exp, lanes, maximum, minimum, sqrt, total, where, zeros
from monitor.envelope.series import running_means

MOST_COHERENT = 0.93  # no station is trusted further: each has a coda of its own
PRIOR_SHAPE = 0.2  # the share of the expected shape that is kept
CHANCE_SCORE = 2.5  # a station that scores this may owe half of it to chance, so its variance is doubled


@kernel()
def to_unit_power(spectra: np.ndarray, power: np.ndarray, high_pass: np.ndarray) -> np.ndarray:
    """Zero where the high-pass is. The `power` is replaced by its root."""
    n_bins, width = power.shape
    out = zeros(np.float64, 2, n_bins, width)
    for k in range(n_bins):
        for s in lanes(width):
            power[k, s] = sqrt(power[k, s])
            scale = (1.0 if high_pass[k] > 0 else 0.0) / power[k, s]
            out[0, k, s], out[1, k, s] = spectra[0, k, s] * scale, spectra[1, k, s] * scale
    return out


@kernel()
def advance(spectra: np.ndarray, omega_step: float, times_s: np.ndarray) -> np.ndarray:
    """The spectra of the series moved earlier, each by its time."""
    _, n_bins, width = spectra.shape
    out, turns = zeros(np.float64, 2, n_bins, width), zeros(np.float64, 2, width)
    for i in range(len(times_s)):
        turns[0, i], turns[1, i] = math.cos(omega_step * times_s[i]), math.sin(omega_step * times_s[i])
    for s in lanes(width):
        cos, sin, real, imaginary = turns[0, s], turns[1, s], 1.0, 0.0
        for k in range(n_bins):
            x, y = spectra[0, k, s], spectra[1, k, s]
            out[0, k, s], out[1, k, s] = x * real - y * imaginary, x * imaginary + y * real
            real, imaginary = real * cos - imaginary * sin, real * sin + imaginary * cos
    return out


@kernel()
def beams_of_others(
    aligned: np.ndarray, sharpness: np.ndarray, strengths: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """For each station: the source as the others see it, and in a third plane one over the variance it leaves."""
    n_bins, width = sharpness.shape
    beams = zeros(np.float64, 3, n_bins, width)
    for k in range(n_bins):
        reals, imaginaries, gains, expected = 0.0, 0.0, 0.0, shape[k]
        for s in lanes(width):
            loading = minimum(strengths[s] * expected, MOST_COHERENT)
            shared = loading * sharpness[k, s] * loading * sharpness[k, s]
            over = 1 / (1 - shared)
            x, y, gain = aligned[0, k, s] * loading * over, aligned[1, k, s] * loading * over, shared * over
            beams[0, k, s], beams[1, k, s], beams[2, k, s] = x, y, gain
            reals, imaginaries, gains = reals + x, imaginaries + y, gains + gain
        real, imaginary, precision = total(reals), total(imaginaries), 1 + total(gains)
        for s in lanes(width):
            loading = minimum(strengths[s] * expected, MOST_COHERENT)
            variance = 1 / (precision - beams[2, k, s])
            beams[0, k, s] = (real - beams[0, k, s]) * variance
            beams[1, k, s] = (imaginary - beams[1, k, s]) * variance
            beams[2, k, s] = 1 / (1 - loading * loading * (1 - variance))
    return beams


@kernel()
def regress(aligned: np.ndarray, beams: np.ndarray, strengths: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Fit the `strengths` again, in place. Returns columns of the shape's numerator and denominator."""
    _, n_bins, width = aligned.shape
    sums, parts = zeros(np.float64, n_bins, LANES), zeros(np.float64, 2, n_bins, width)
    for s in lanes(width):
        shared, power = 0.0, 1e-30
        for k in range(n_bins):
            x, y, gain, expected = beams[0, k, s], beams[1, k, s], beams[2, k, s], shape[k]
            product, square = (aligned[0, k, s] * x + aligned[1, k, s] * y) * gain, (x * x + y * y) * gain
            parts[0, k, s], parts[1, k, s] = product, square
            shared, power = shared + product * expected, power + square * (expected * expected)
        strengths[s] = where(strengths[s] > 0, minimum(maximum(shared / power, 0.03), 1.3), 0)
    for k in range(n_bins):
        above = below = 0.0
        for s in lanes(width):
            above, below = (
                above + strengths[s] * parts[0, k, s],
                below + strengths[s] * strengths[s] * parts[1, k, s],
            )
        sums[k, 0], sums[k, 1] = total(above), total(below)
    return sums


@kernel()
def fit_shape(sums: np.ndarray, expected: np.ndarray, corner: int, shape: np.ndarray) -> None:
    """The ratio of `regress`'s sums once smoothed, not let rise past its peak, and drawn towards the expected."""
    top, ceiling = 0, math.inf
    for k in range(len(shape)):
        shape[k] = max(sums[k, 0], 0.0) / (sums[k, 1] + 1e-30) * (expected[k] > 0)
        if k <= corner and shape[k] > shape[top]:
            top = k
    for k in range(len(shape)):
        ceiling = shape[k] if k <= top else min(ceiling, shape[k])
        shape[k] = ceiling + PRIOR_SHAPE * (expected[k] - ceiling)


@kernel()
def likelihood_terms(
    shifted: np.ndarray, beams: np.ndarray, strengths: np.ndarray, shape: np.ndarray, filled: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each station's weighted cross spectrum with the beam of the others, and the deviation of its sum in noise."""
    _, n_bins, width = shifted.shape
    terms, deviations = zeros(np.float64, 2, n_bins, width), zeros(np.float64, width)
    for s in lanes(width):
        power = 0.0
        for k in range(n_bins):
            weight = 2 * filled * beams[2, k, s] * minimum(strengths[s] * shape[k], MOST_COHERENT)
            x, y, a, b = shifted[0, k, s], shifted[1, k, s], weight * beams[0, k, s], weight * beams[1, k, s]
            x, y = x * a + y * b, y * a - x * b
            terms[0, k, s], terms[1, k, s] = x, y
            power += x * x + y * y
        deviations[s] = sqrt(power / (2 * filled) + 1e-30)
    return terms, deviations


@kernel()
def weigh_delays(
    terms: np.ndarray,
    deviations: np.ndarray,
    turns: np.ndarray,
    lags_s: np.ndarray,
    prior_s2: float,
    shifted: np.ndarray,
    sharpness: np.ndarray,
) -> np.ndarray:
    """A delay's log likelihood is the real part of `terms` turned by it, summed over frequency.

    Each of an even number of `lags_s` is tried with either sign;
    `turns` are their cosines and sines, by frequency and lag.
    `shifted` is multiplied by the expected phase factors, and `sharpness` takes their size. Returns rows of the
    mean delays; of the mean and variance of the Gaussian that, times the prior, has their moments; and of scores.
    """
    (n_bins, width), n_lags = sharpness.shape, len(lags_s)
    out, sums = zeros(np.float64, 4, width), zeros(np.float64, 2, n_lags, width)
    for s in lanes(width):
        for lag in range(0, n_lags, 2):  # two at a time, which share their loads
            even = odd = next_even = next_odd = 0.0
            for k in range(n_bins):
                x, y = terms[0, k, s], terms[1, k, s]
                even, next_even = even + x * turns[0, k, lag], next_even + x * turns[0, k, np.uint64(lag + 1)]
                odd, next_odd = odd + y * turns[1, k, lag], next_odd + y * turns[1, k, np.uint64(lag + 1)]
            sums[0, lag, s], sums[0, lag + 1, s], sums[1, lag, s], sums[1, lag + 1, s] = (
                even,
                next_even,
                odd,
                next_odd,
            )
        best, summed, mean, square, fit = -1e300, 0.0, 0.0, 0.0, 0.0
        for lag in range(n_lags):
            best = maximum(
                sums[0, lag, s] + abs(sums[1, lag, s]) - 0.5 * lags_s[lag] * lags_s[lag] / prior_s2, best
            )
        for lag in range(n_lags):
            even, odd, lag_s = sums[0, lag, s], sums[1, lag, s], lags_s[lag]
            odds = even - 0.5 * lag_s * lag_s / prior_s2 - best
            late, early = exp(maximum(odds - odd, -50.0)), exp(maximum(odds + odd, -50.0))
            both, more = late + early, late - early
            sums[0, lag, s], sums[1, lag, s] = both, more
            summed, fit = summed + both, fit + both * even - more * odd
            mean, square = mean + more * lag_s, square + both * (lag_s * lag_s)
        share = 1 / summed
        for k in range(n_bins):
            cos = sin = 0.0
            for lag in range(n_lags):
                cos, sin = cos + sums[0, lag, s] * turns[0, k, lag], sin + sums[1, lag, s] * turns[1, k, lag]
            x, y = shifted[0, k, s] * share, shifted[1, k, s] * share
            shifted[0, k, s], shifted[1, k, s] = x * cos - y * sin, x * sin + y * cos
            sharpness[k, s] = sqrt(cos * cos + sin * sin) * share
        mean, score = mean * share, fit * share / deviations[s]
        variance = 1 / maximum(
            1 / (square * share - mean * mean + prior_s2 / 400) - 1 / prior_s2, 0.2 / prior_s2
        )
        doubt = CHANCE_SCORE / maximum(score, 0.5)
        out[0, s], out[1, s] = mean, mean * (1 + variance / prior_s2)
        out[2, s], out[3, s] = variance * (1 + doubt * doubt), score
    return out


@kernel()
def mean_correlation(aligned: np.ndarray, stations: np.ndarray, weights: np.ndarray) -> float:
    """Over all pairs of the chosen stations, with these weights on frequency."""
    _, n_bins, width = aligned.shape
    scales, count, summed = zeros(np.float64, width), 0, 0.0
    for i in range(len(stations)):
        scales[i], count = stations[i], count + stations[i]
    for s in lanes(width):
        power = 1e-60
        for k in range(n_bins):
            power += weights[k] * (aligned[0, k, s] * aligned[0, k, s] + aligned[1, k, s] * aligned[1, k, s])
        scales[s] /= sqrt(power)
    for k in range(n_bins):
        x = y = 0.0
        for s in lanes(width):
            x, y = x + aligned[0, k, s] * scales[s], y + aligned[1, k, s] * scales[s]
        summed += weights[k] * (total(x) * total(x) + total(y) * total(y))
    return (summed - count) / max(count * (count - 1), 1)


@kernel()
def shared_part(aligned: np.ndarray, beams: np.ndarray, power: np.ndarray, half: int) -> np.ndarray:
    """What the inverse square root of the stations' covariance takes away; `power` is the beams', smoothed alike.

    Taking all of the beam would take noise with it, and leave the stations anticorrelated: a ghost source.
    Each station has its own loading at each frequency here, since any misfit would remain as one too.
    """
    n_bins, width = power.shape
    loadings, part = zeros(np.float64, n_bins, width), zeros(np.float64, 2, n_bins, width)
    for k in range(n_bins):
        for s in lanes(width):
            loadings[k, s] = aligned[0, k, s] * beams[0, k, s] + aligned[1, k, s] * beams[1, k, s]
    loadings = running_means(loadings, half)
    for k in range(n_bins):
        x = y = ratio = 0.0
        for s in lanes(width):
            loading = loadings[k, s] = minimum(maximum(loadings[k, s] / power[k, s], 0), 0.97)
            gain = loading / (1 - loading * loading)
            x, y, ratio = x + aligned[0, k, s] * gain, y + aligned[1, k, s] * gain, ratio + loading * gain
        root = math.sqrt(1 + total(ratio))
        real, imaginary = total(x) / (root * (1 + root)), total(y) / (root * (1 + root))
        for s in lanes(width):
            part[0, k, s], part[1, k, s] = real * loadings[k, s], imaginary * loadings[k, s]
    return part
