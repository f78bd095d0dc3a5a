"""Zero-lag cross-correlation for a block of windows at once.

Equation 1 of La Rocca and others (2008) depends on a node of the grid only through the delay of each pair.
So each pair is correlated once, at whole lags, and the nodes interpolate. Windows lie along the last axis,
where one vector instruction serves many of them.
"""

import numpy as np

from monitor.base.kernels import kernel

_FAST = {"reassoc", "contract", "arcp", "nsz"}


@kernel()
def cut_snippets(samples: np.ndarray, axis: int, firsts: np.ndarray, snippets: np.ndarray) -> np.ndarray:
    """Fills `snippets[station, component, sample, window]` from the components that begin at `axis`.

    Each is scaled to a peak of one. Returns which stations are whole in each window; the others get zeros.
    """
    n_stations, n_components, length, n_windows = snippets.shape
    present = np.zeros((n_stations, n_windows), np.bool_)
    for station in range(n_stations):
        for w in range(n_windows):
            first, peak, whole = firsts[w], np.float32(0), 0 <= firsts[w] <= samples.shape[2] - length
            for component in range(n_components if whole else 0):
                for value in samples[station, axis + component, first : first + length]:
                    peak = max(peak, abs(value))
                    whole &= value == value
            present[station, w] = whole and peak > 0
            if not present[station, w]:
                snippets[station, :, :, w] = 0
                continue
            for component in range(n_components):
                row = samples[station, axis + component, first : first + length]
                for k in range(length):
                    snippets[station, component, k, w] = row[k] / peak
    return present


@kernel(fastmath=_FAST)
def pair_correlations(
    snippets: np.ndarray, pairs: np.ndarray, reaches: np.ndarray, pad: int, table: np.ndarray
) -> None:
    """Fills `table[pair, 2 * pad + lag, window]` for lags up to each pair's reach, in samples.

    `snippets[station, component, sample, window]` has `pad` more samples at each end, and zeros for a station
    that is absent, which gives its pairs no correlation. At a positive lag the second station is the later.
    """
    n_stations, n_components, n_samples, n_windows = snippets.shape
    length = n_samples - 2 * pad
    scales = np.zeros((n_stations, 2 * pad + 1, n_windows), np.float32)
    energy = np.zeros((n_samples + 1, n_windows))
    for station in range(n_stations):
        for k in range(n_samples):
            for w in range(n_windows):
                energy[k + 1, w] = energy[k, w]
            for component in range(n_components):
                for w in range(n_windows):
                    energy[k + 1, w] += np.float64(snippets[station, component, k, w]) ** 2
        for shift in range(2 * pad + 1):
            for w in range(n_windows):
                inside = energy[shift + length, w] - energy[shift, w]
                scales[station, shift, w] = inside**-0.5 if inside > 0 else 0.0

    total = np.zeros(n_windows, np.float32)
    for pair in range(len(pairs)):
        i, j = pairs[pair, 0], pairs[pair, 1]
        for lag in range(-reaches[pair], reaches[pair] + 1):
            early = pad - lag // 2
            late = early + lag
            for component in range(n_components):
                for k in range(length):
                    a, b = snippets[i, component, early + k], snippets[j, component, late + k]
                    for w in range(n_windows):
                        total[w] += a[w] * b[w]
            for w in range(n_windows):
                table[pair, 2 * pad + lag, w] = total[w] * scales[i, early, w] * scales[j, late, w]
                total[w] = 0


@kernel(fastmath=_FAST)
def correlation_sums(table: np.ndarray, baselines: np.ndarray, nodes: np.ndarray, sums: np.ndarray) -> None:
    """Fills `sums[node, window]` with the sum over pairs, each interpolated by a cubic to the node's delay.

    `baselines[pair]` is the lag in samples for 1 s/km east, north and up.
    """
    zero = table.shape[1] // 2
    for node in range(len(nodes)):
        for pair in range(len(baselines)):
            lag = float(zero)
            for axis in range(3):
                lag += baselines[pair, axis] * nodes[node, axis]
            k = int(lag)
            x = lag - k
            wa = np.float32(x * (x - 1) * (2 - x) / 6)
            wb = np.float32((x + 1) * (x - 1) * (x - 2) / 2)
            wc = np.float32((x + 1) * x * (2 - x) / 2)
            wd = np.float32((x + 1) * x * (x - 1) / 6)
            # Unsigned indices spare the test for a negative one, and views would cost their upkeep.
            a, b, c, d = np.uintp(k - 1), np.uintp(k), np.uintp(k + 1), np.uintp(k + 2)
            for w in range(sums.shape[1]):
                early = wa * table[pair, a, w] + wb * table[pair, b, w]
                sums[node, w] += early + wc * table[pair, c, w] + wd * table[pair, d, w]


@kernel()
def highest_nodes(sums: np.ndarray) -> np.ndarray:
    """For each window, the first node with the highest sum."""
    best = np.zeros(sums.shape[1], np.int32)
    highest = sums[0].copy()
    for node in range(1, len(sums)):
        row = sums[node]
        for w in range(len(row)):
            higher = row[w] > highest[w]
            best[w] = node if higher else best[w]
            highest[w] = row[w] if higher else highest[w]
    return best


@kernel()
def interpolate_pairs(table: np.ndarray, baselines: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """Each pair's correlation at each window's own ray, with its first two derivatives by lag.

    Indexed [derivative, pair, window]. The polynomial runs through the five nearest lags.
    """
    found = np.empty((3, len(baselines), len(rays)))
    for pair in range(len(baselines)):
        for w in range(len(rays)):
            lag = float(table.shape[1] // 2)
            for axis in range(3):
                lag += baselines[pair, axis] * rays[w, axis]
            k = int(lag + 0.5)
            x, row = lag - k, table[pair, :, w]
            a, b, c = np.float64(row[k - 2]), np.float64(row[k - 1]), np.float64(row[k])
            d, e = np.float64(row[k + 1]), np.float64(row[k + 2])
            first = (a - 8 * b + 8 * d - e) / 12
            second = (16 * (b + d) - 30 * c - a - e) / 12
            third = (e - a) / 2 + b - d
            fourth = a + e - 4 * (b + d) + 6 * c
            found[0, pair, w] = c + x * (first + x * (second / 2 + x * (third / 6 + x * fourth / 24)))
            found[1, pair, w] = first + x * (second + x * (third / 2 + x * fourth / 6))
            found[2, pair, w] = second + x * (third + x * fourth / 2)
    return found
