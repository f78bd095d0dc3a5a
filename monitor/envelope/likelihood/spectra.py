"""What the bands say of a window: whether the high band holds anything, and whether a source is steady."""

import numpy as np

from monitor.base.kernels import kernel
from monitor.envelope.bootstrap import median
from monitor.envelope.series import running_mean, take_quantile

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


def is_steady(aligned: np.ndarray, rate_hz: float) -> bool:
    """Whether stations cohere only because they record one steady random wave, as from a road or a mill.

    `aligned` is by station, sub-band and sample. Such a wave's envelope flickers, but in each sub-band
    independently, whereas tremor's power rises and falls in all of them together. With C[a, b] the covariance
    of ln amplitude between sub-band a at one station and sub-band b at another, the source is steady if

        sum of C[a, b] / sum of sqrt(C[a, a] C[b, b]) < `MIN_BAND_SHARING`,  both over a ≠ b,

    it fills two sub-bands or more, and its slow swings are no larger than chance makes them.
    """
    covariance, variances, swing = _between_stations(
        aligned, round(_TREND_S * rate_hz), round(_SWING_S * rate_hz)
    )
    filled = covariance.diagonal() > _FILLED * variances
    if filled.sum() < 2 or swing > MAX_STEADY_SWING**2:
        return False
    swings = np.sqrt(np.maximum(covariance.diagonal(), 0))
    shared = covariance.sum() - covariance.trace()
    return bool(shared < MIN_BAND_SHARING * (swings.sum() ** 2 - (swings**2).sum()))


@kernel(error_model="numpy", fastmath={"reassoc"})
def _between_stations(aligned: np.ndarray, trend: int, slow: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The even stations' mean against the odd ones': covariances and variances by sub-band, and of all, slowly."""
    n_sites, n_bands, count = aligned.shape
    halves, whole = np.zeros((2, n_bands, count)), np.zeros((2, count))
    for i in range(n_sites):
        for b in range(n_bands):
            level = take_quantile(aligned[i, b, ::4].copy(), 0.5)
            for k in range(count):
                value = aligned[i, b, k] / level
                if np.isfinite(value):
                    halves[i % 2, b, k] += np.log(np.float32(max(value, _FLOOR))) * (2 / n_sites)
    for side in range(2):
        for b in range(n_bands):
            drift = running_mean(halves[side, b], trend)
            for k in range(count):
                halves[side, b, k] -= drift[k]
                whole[side, k] += halves[side, b, k] / n_bands
    covariance, swing = np.zeros((n_bands, n_bands)), 0.0
    even, odd = running_mean(whole[0], slow), running_mean(whole[1], slow)
    for k in range(count):
        swing += even[k] * odd[k] / count
    variances = np.zeros(n_bands)
    for a in range(n_bands):
        for k in range(count):
            variances[a] += (halves[0, a, k] ** 2 + halves[1, a, k] ** 2) / (2 * count)
        for b in range(n_bands):
            for k in range(count):
                covariance[a, b] += halves[0, a, k] * halves[1, b, k] / count
    return covariance, variances, swing
