"""One envelope a station from its sub-bands, each weighted by how much of the network's signal it shows.

A plain envelope is ruled by the loudest part of its band, which is often noise, and a narrow part scatters
more than the whole. Divided by their own levels, sub-bands of one width scatter alike, so the best weight for
each is the share of it that is signal. That shows in how it follows the other stations over tens of seconds,
for which no location is needed.
"""

import math

import numpy as np

from monitor.base.kernels import kernel
from monitor.envelope.series import running_mean, take_quantile

BLOCK_PERIODS = 0.4  # of the coherence corner: weights are found from means over so long
HALF_BLOCKS = 2  # and from running means of those, which reach across the lags between stations
FLOOR = 0.01  # of a sub-band's median power; a low-pass can ring below zero beside a burst
EVEN = 0.006  # this much swing is granted to every sub-band, so that noise is weighted evenly
CLEAR = 0.06  # the swing, in log power, at which a station gets half the say that it can have in its weights
OWN = 0.7  # the most say; the rest is the network's


@kernel(error_model="numpy")
def blend(envelopes: np.ndarray, sub_bands: np.ndarray, block: int) -> np.ndarray:
    """In units of each station's usual level. Gaps stay, and a station with no sub-band keeps its envelope."""
    levels, swings = _slow_swings(envelopes, sub_bands, block)
    weights = _weights(levels, swings)
    out = np.zeros(envelopes.shape, np.float32)
    for i in range(len(out)):
        row, total = out[i], 0.0
        for b in range(weights.shape[1]):
            total += weights[i, b]
        for b in range(weights.shape[1]):
            if weights[i, b] > 0:
                weight, scale = np.float32(weights[i, b] / total), np.float32(1 / math.sqrt(levels[i, b]))
                for k in range(len(row)):
                    power = (scale * sub_bands[i, b, k]) ** 2
                    row[k] += weight * (np.float32(FLOOR) if power < np.float32(FLOOR) else power)
        for k in range(len(row)):
            row[k] = (
                math.sqrt(row[k]) if total > 0 and envelopes[i, k] == envelopes[i, k] else envelopes[i, k]
            )
    return out


@kernel(error_model="numpy")
def _slow_swings(envelopes: np.ndarray, sub_bands: np.ndarray, block: int) -> tuple[np.ndarray, np.ndarray]:
    """Each sub-band's median power, 0 if it has none, and its log power about the mean, 0 in gaps."""
    n_sites, n_bands, n_samples = sub_bands.shape
    count = n_samples // block
    levels, swings = np.zeros((n_sites, n_bands)), np.zeros((n_sites, n_bands, count))
    powers, scratch = np.empty(count), np.empty(count)
    for i in range(n_sites):
        for b in range(n_bands):
            for m in range(count):
                total = 0.0
                for k in range(m * block, (m + 1) * block):
                    total += np.float64(sub_bands[i, b, k]) ** 2 + 0.0 * envelopes[i, k]  # NaN in any gap
                powers[m] = scratch[m] = total / block
            level = take_quantile(scratch, 0.5)
            if not level > 0:
                continue
            levels[i, b], mean, known = level, 0.0, 0
            for m in range(count):
                if math.isfinite(powers[m]):
                    scratch[m] = math.log(max(powers[m] / level, FLOOR))
                    mean, known = mean + scratch[m], known + 1
            for m in range(count):
                swings[i, b, m] = scratch[m] - mean / known if math.isfinite(powers[m]) else 0.0
    return levels, swings


@kernel(error_model="numpy")
def _weights(levels: np.ndarray, swings: np.ndarray) -> np.ndarray:
    """A station that follows the others clearly has weights of its own; a noisy one borrows the network's."""
    n_sites, n_bands = levels.shape
    shared = _shared_swings(swings)
    network, weights = np.zeros(n_bands), np.zeros((n_sites, n_bands))
    for b in range(n_bands):
        total = known = 0.0
        for i in range(n_sites):
            total, known = total + shared[i, b], known + (levels[i, b] > 0)
        network[b] = max(total / max(known, 1.0), 0.0) + EVEN
    for i in range(n_sites):
        mean = own = theirs = known = 0.0
        for b in range(n_bands):
            if levels[i, b] > 0:
                mean, own = mean + shared[i, b], own + max(shared[i, b], 0.0)
                theirs, known = theirs + network[b], known + 1
        say = OWN * mean**2 / (mean**2 + (CLEAR * known) ** 2) if mean > 0 else 0.0
        for b in range(n_bands):
            if levels[i, b] > 0:
                weights[i, b] = (1 - say) * network[b] / theirs + say * max(shared[i, b], 0.0) / (
                    own + 1e-300
                )
    return weights


@kernel(error_model="numpy")
def _shared_swings(swings: np.ndarray) -> np.ndarray:
    """The covariance of each sub-band with the other stations' slow swing, which is scaled to variance 1."""
    n_sites, n_bands, count = swings.shape
    slow, beam, shared = np.zeros((n_sites, count)), np.zeros(count), np.zeros((n_sites, n_bands))
    for i in range(n_sites):
        for b in range(n_bands):
            for m in range(count):
                slow[i, m] += swings[i, b, m]
        row = running_mean(slow[i], HALF_BLOCKS)
        scale = _inverse_rms(row)
        for m in range(count):
            slow[i, m] = scale * row[m]
            beam[m] += slow[i, m]
    for i in range(n_sites):
        others = slow[i]
        for m in range(count):
            others[m] = beam[m] - others[m]
        scale = _inverse_rms(others)
        for b in range(n_bands):
            for m in range(count):
                shared[i, b] += swings[i, b, m] * others[m] * (scale / count)
    return shared


@kernel(error_model="numpy")
def _inverse_rms(values: np.ndarray) -> float:
    total = 1e-12
    for value in values:
        total += value * value
    return math.sqrt(len(values) / total)
