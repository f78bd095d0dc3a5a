"""One envelope a station from its sub-bands, each weighted by how much of the network's signal it shows.

A plain envelope is ruled by the loudest part of its band, which is often noise, and a narrow part scatters
more than the whole. Divided by their own levels, sub-bands of one width scatter alike, so the best weight for
each is the share of it that is signal. That shows in how it follows the other stations over tens of seconds,
for which no location is needed.
"""

import math

import numpy as np

from monitor.base.kernels import kernel
from monitor.base.lanes import bits, count_bits, lanes, log, maximum, padded, sqrt, total, where, zeros
from monitor.envelope.series import is_known, quantiles, running_means

BLOCK_PERIODS = 0.4  # of the coherence corner: weights are found from means over so long
HALF_BLOCKS = 2  # and from running means of those, which reach across the lags between stations
FLOOR = 0.01  # of a sub-band's median power; a low-pass can ring below zero beside a burst
EVEN = 0.006  # this much swing is granted to every sub-band, so that noise is weighted evenly
CLEAR = 0.06  # the swing, in log power, at which a station gets half the say that it can have in its weights
OWN = 0.7  # the most say; the rest is the network's


def blend(envelopes: np.ndarray, sub_bands: np.ndarray, block: int) -> np.ndarray:
    """In units of each station's usual level. Gaps stay, and a station with no sub-band keeps its envelope."""
    n_bands, powers = sub_bands.shape[1], _block_powers(envelopes, sub_bands, block)
    levels = quantiles(powers.reshape(len(powers), n_bands * powers.shape[2]), 0.5, 1.0).reshape(n_bands, -1)
    slow = running_means(_to_swings(powers, levels), HALF_BLOCKS)
    return _mixed(envelopes, sub_bands, levels, _weights(levels, _shared_swings(powers, slow)))


@kernel()
def _block_powers(envelopes: np.ndarray, sub_bands: np.ndarray, block: int) -> np.ndarray:
    """By block, sub-band and station. NaN in any gap."""
    n_sites, n_bands, n_samples = sub_bands.shape
    powers = zeros(np.float64, n_samples // block, n_bands, padded(n_sites))
    squares = zeros(np.float64, n_samples)
    for i in range(n_sites):
        for b in range(n_bands):
            for k in range(n_samples):
                value = np.float64(sub_bands[i, b, k])
                squares[k] = (value * value + 0.0 * envelopes[i, k]) * (1 / block)
            for m in range(len(powers)):
                summed, k = 0.0, m * block
                while k < (m + 1) * block:
                    summed, k = summed + squares[np.uint64(k)], k + 1
                powers[m, b, i] = summed
    return powers


@kernel()
def _to_swings(powers: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Turn the powers into logarithms about their mean, 0 where there is none. Returns their sum over sub-bands."""
    count, n_bands, width = powers.shape
    summed = zeros(np.float64, count, width)
    for b in range(n_bands):
        for s in lanes(width):
            level, mean, known = where(levels[b, s] > 0, levels[b, s], math.nan), 0.0, 0.0
            for m in range(count):
                value = powers[m, b, s] = log(maximum(powers[m, b, s] / level, FLOOR))
                mean, known = mean + where(is_known(value), value, 0), known + where(is_known(value), 1, 0)
            for m in range(count):
                value = powers[m, b, s] = where(is_known(powers[m, b, s]), powers[m, b, s] - mean / known, 0)
                summed[m, s] += value
    return summed


@kernel()
def _shared_swings(swings: np.ndarray, slow: np.ndarray) -> np.ndarray:
    """The covariance of each sub-band with the other stations' slow swing, which is scaled to variance 1."""
    count, n_bands, width = swings.shape
    shared, beam = zeros(np.float64, n_bands, width), zeros(np.float64, count)
    for s in lanes(width):
        power = 1e-12
        for m in range(count):
            power += slow[m, s] * slow[m, s]
        for m in range(count):
            slow[m, s] *= sqrt(count / power)
            beam[m] += total(slow[m, s])
    for s in lanes(width):
        power = 1e-12
        for m in range(count):
            others = beam[m] - slow[m, s]
            power += others * others
            for b in range(n_bands):
                shared[b, s] += swings[m, b, s] * others
        for b in range(n_bands):
            shared[b, s] /= sqrt(max(count, 1) * power)
    return shared


@kernel()
def _weights(levels: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """A station that follows the others clearly has weights of its own; a noisy one borrows the network's."""
    n_bands, width = levels.shape
    network, weights = zeros(np.float64, n_bands), zeros(np.float64, n_bands, width)
    for b in range(n_bands):
        summed, having = 0.0, 0
        for s in lanes(width):
            summed, having = summed + total(shared[b, s]), having + count_bits(bits(levels[b, s] > 0))
        network[b] = max(summed / max(having, 1), 0.0) + EVEN
    for s in lanes(width):
        mean = own = theirs = known = 0.0
        for b in range(n_bands):
            has = where(levels[b, s] > 0, 1, 0)
            mean, own = mean + shared[b, s], own + maximum(shared[b, s], 0)
            theirs, known = theirs + has * network[b], known + has
        say = where(mean > 0, OWN * mean * mean / (mean * mean + CLEAR * CLEAR * known * known), 0)
        for b in range(n_bands):
            weight = (1 - say) * network[b] / theirs + say * maximum(shared[b, s], 0) / (own + 1e-300)
            weights[b, s] = where(levels[b, s] > 0, weight, 0)
    return weights


@kernel()
def _mixed(
    envelopes: np.ndarray, sub_bands: np.ndarray, levels: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    n_sites, n_bands, n_samples = sub_bands.shape
    out = zeros(np.float32, n_sites, n_samples)
    for i in range(n_sites):
        summed = 0.0
        for b in range(n_bands):
            summed += weights[b, i]
        for b in range(n_bands):
            weight, scale = np.float32(weights[b, i] / summed), np.float32(1 / math.sqrt(levels[b, i]))
            for k in range(n_samples if weight > 0 else 0):
                value = scale * sub_bands[i, b, k]
                out[i, k] += weight * (
                    np.float32(FLOOR) if value * value < np.float32(FLOOR) else value * value
                )
        for k in range(n_samples):
            given = envelopes[i, k]
            out[i, k] = math.sqrt(out[i, k]) if summed > 0 and given == given else given
    return out
