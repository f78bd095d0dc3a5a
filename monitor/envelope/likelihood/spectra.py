"""What the bands say of a window: whether the high band holds anything, and whether a source is steady."""

import numpy as np

from monitor.base.kernels import kernel
from monitor.base.lanes import lanes, log, maximum, padded, where, zeros
from monitor.envelope.bootstrap import median
from monitor.envelope.series import is_known, quantiles, running_means

# The high band's level over the top sub-band's is 0.8 to 6 in the real records, and at most 0.6 once they are
# filtered to 1-8 Hz. Over the whole tremor band's, which must do without sub-bands, it is at least 0.14.
EMPTY_OVER_TOP, EMPTY_OVER_WHOLE = 0.6, 0.08
MIN_BAND_SHARING = 0.6  # real and simulated tremor has 0.7 to 1.1, the noise at Yellowknife 0.1 to 0.5
MAX_STEADY_SWING = 0.15  # in ln amplitude; chance gives a steady source 0.03 to 0.11
_FILLED = 0.25  # the correlation between stations in a sub-band that the source fills; chance gives 0.07
_TREND_S, _SWING_S = 20.0, 3.0  # half lengths of the running means that part trend, swings and flicker
_FLOOR = 0.3  # of a sub-band's median


def has_high_band(envelopes: np.ndarray, high_band: np.ndarray | None, sub_bands: np.ndarray | None) -> bool:
    """Whether three sites record it, and it has not been filtered out of most of them."""
    if high_band is None:
        return False
    below, least = (envelopes, EMPTY_OVER_WHOLE) if sub_bands is None else (sub_bands[:, -1], EMPTY_OVER_TOP)
    ratios = median(high_band[:, ::8] / np.maximum(below[:, ::8], 1e-30))
    ratios = ratios[np.isfinite(ratios)]
    return len(ratios) >= 3 and bool(median(ratios) > least)


def is_steady(aligned: np.ndarray, n_sites: int, n_bands: int, rate_hz: float) -> bool:
    """Whether stations cohere only because they record one steady random wave, as from a road or a mill.

    `aligned` has a column for each station and sub-band. Such a wave's envelope flickers, but in each sub-band
    independently, whereas tremor's power rises and falls in all of them together. With C[a, b] the covariance
    of ln amplitude between sub-band a at one station and sub-band b at another, the source is steady if

        sum of C[a, b] / sum of sqrt(C[a, a] C[b, b]) < `MIN_BAND_SHARING`,  both over a ≠ b,

    it fills two sub-bands or more, and its slow swings are no larger than chance makes them.
    """
    halves = _halves(aligned, quantiles(aligned[::4].copy(), 0.5, 1.0), n_sites, n_bands)
    halves -= running_means(halves, round(_TREND_S * rate_hz))
    moments = halves.T @ halves / len(halves)
    covariance, own = moments[:n_bands, n_bands : 2 * n_bands], moments.diagonal()
    if (
        np.count_nonzero(covariance.diagonal() > _FILLED * (own[:n_bands] + own[n_bands : 2 * n_bands]) / 2)
        < 2
    ):
        return False
    swings = np.sqrt(np.maximum(covariance.diagonal(), 0))
    if covariance.sum() - covariance.trace() >= MIN_BAND_SHARING * (swings.sum() ** 2 - swings @ swings):
        return False
    slow = (
        running_means(halves, round(_SWING_S * rate_hz))[:, : 2 * n_bands]
        .reshape(-1, 2, n_bands)
        .mean(axis=2)
    )
    return bool(slow[:, 0] @ slow[:, 1] / len(slow) <= MAX_STEADY_SWING**2)


@kernel()
def _halves(aligned: np.ndarray, levels: np.ndarray, n_sites: int, n_bands: int) -> np.ndarray:
    """The even stations' mean ln amplitude in each sub-band, and then the odd ones'."""
    count, width = aligned.shape
    halves, logs = (
        zeros(np.float64, count, padded(2 * n_bands)),
        zeros(np.float64, count, width),
    )
    for k in range(count):
        for s in lanes(width):
            value = aligned[k, s] / levels[s]
            logs[k, s] = where(is_known(value), log(maximum(value, _FLOOR)) * (2 / n_sites), 0)
    for column in range(n_sites * n_bands):
        half = column % (2 * n_bands)
        for k in range(count):
            halves[k, half] += logs[k, column]
    return halves
