"""Which of the peaks that stand out, if any, is the source's own S-P time.

A peak is also made by S that turns into P beneath the array, by the echoes of a basin, and by a Love wave behind
its Rayleigh wave. In all of those both waves have one slowness. The source's own P has 1/1.75 of that of its S.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.arrays.s_minus_p import SMinusP
from monitor.arrays.slowness import SlownessScan
from monitor.arrays.stacking import VP_VS
from monitor.arrays.summary import plane_wave_error_s_km, site_delay_s
from monitor.arrays.vectors import slowness_of
from monitor.earth.models import VelocityModel

SURE = 0.9
"""The probability from which a peak is taken for the S-P time."""
SAME_SOURCE_S_KM = 0.05
"""Slownesses closer than this are of one source: one and a half times the paper's error for S."""

# Odds against a peak's being the S-P time, before its slownesses and the source's position have had a say.
_ODDS_USUAL = 0.05
_ODDS_SHORT = 1.0  # a lag that a basin can make: such a peak is taken on its evidence alone
_ODDS_AFTER_SHORT = 1 / 3  # one that is low enough to be the echo of that
_ODDS_MODELLED = 3.0  # the velocity model has an interface that makes this lag
_ODDS_FLEETING = 0.2  # added for a peak that rests on a quarter of the window
_LONGEST_BASIN_LAG_S = 3.2  # 10 km of sediment with Vp 3.6 and Vs 1.7 km/s
_SHARP_CONTRAST = 1.2  # in Vs, across an interface that converts enough to make a peak
_ECHO = 0.6  # the highest that an echo is, beside the peak that it repeats
_ODDS_ECHO, _ODDS_TWIN = 0.5, 0.03  # of a lower peak, and of one as high, beside the true one on its ray

_VP_VS_ERROR = 0.06  # relative
_UNSHARED_DELAY = 0.3  # of a site's delay, which its P does not share with its S
_NOISE_SHIFT = 0.3  # resolutions by which noise as high as a peak moves its slowness, measured on simulations
_STRAY_WAVES_S_KM = 0.15  # the spread of slownesses of scattered waves, which are neither kind


@dataclass(frozen=True, eq=False)
class LagPeak:
    """A peak that stands out, and what the array alone can tell of the waves that make it."""

    pick: SMinusP
    persistent: bool  # within its window
    ray_s_km: np.ndarray | None = None  # of the wave on the horizontals; None with under three stations
    ray_error_s_km: float = 0.0
    odds_ratio: float = (
        1.0  # how much better its two slownesses suit a conversion than P and S from one source
    )


def weigh_waves(pick: SMinusP, persistent: bool, early: SlownessScan, late: SlownessScan) -> LagPeak | None:
    """The peak, from the waves on the verticals and on the horizontals. None if the latter is no plane wave."""
    if not len(late.starts_s):
        return LagPeak(pick, persistent)
    geometry = late.geometry
    if not late.coherent[0] or geometry is None or late.station_delays_s is None:
        return None
    ray, usual_s = late.vectors_s_km[0], site_delay_s(geometry, late.band_hz)
    noise_s_km = _NOISE_SHIFT * late.plan.resolution_s_km / pick.prominence
    error_s_km = math.hypot(
        plane_wave_error_s_km(geometry, late.station_delays_s[0], usual_s, "S"), noise_s_km
    )
    if not early.coherent.any() or early.station_delays_s is None:
        return LagPeak(pick, persistent, ray, error_s_km)
    # The ground delays P about 1/1.75 as much as S, so most of what it does cancels in this difference.
    miss = early.vectors_s_km[0] - ray / VP_VS
    delays_s = early.station_delays_s[0] - late.station_delays_s[0] / VP_VS
    spread_s_km = math.hypot(
        plane_wave_error_s_km(geometry.levelled(), delays_s, _UNSHARED_DELAY * usual_s, "P"),
        noise_s_km,
        _VP_VS_ERROR * float(slowness_of(ray)) / VP_VS,
    )
    share = 1 - 1 / VP_VS
    converted = _density(miss - share * ray, math.hypot(spread_s_km, share * error_s_km))
    otherwise = 0.8 * converted + 0.2 * _density(miss, _STRAY_WAVES_S_KM)
    return LagPeak(pick, persistent, ray, error_s_km, otherwise / _density(miss, spread_s_km))


def _density(miss_s_km: np.ndarray, spread_s_km: float) -> float:
    """Student's t in two dimensions, with the six degrees of freedom that the spread has at six stations."""
    spread_s_km = min(spread_s_km, 1.0)
    return float((1 + miss_s_km @ miss_s_km / (6 * spread_s_km**2)) ** -4 / spread_s_km**2)


def conversion_lags_s(model: VelocityModel, elevation_km: float) -> list[float]:
    """By how much P that is made from S at each sharp interface leads it: the sum of h (1/Vs - 1/Vp) above."""
    vp, vs = np.array(model.vp_km_s), np.array(model.vs_km_s)
    tops_km = np.maximum([-math.inf, *model.tops_km[1:]], -elevation_km)
    lags_s = np.cumsum(np.diff(tops_km) * (1 / vs - 1 / vp)[:-1])
    return lags_s[vs[1:] >= _SHARP_CONTRAST * vs[:-1]].tolist()


def is_among(lag_s: float, lags_s: Iterable[float]) -> bool:
    """Whether a lag is one of a site's, which an oblique ray lengthens by up to a tenth."""
    return any(abs(lag_s - other_s) <= 0.05 + 0.1 * other_s for other_s in lags_s)


def on_one_ray(first: np.ndarray | None, second: np.ndarray | None) -> bool:
    """Whether two slowness vectors may be of one source. One that is not known may be of any."""
    return first is None or second is None or bool(slowness_of(first - second) <= SAME_SOURCE_S_KM)


def probabilities(
    peaks: Sequence[LagPeak], supports: Sequence[float], modelled_s: Sequence[float], site_is_known: bool
) -> list[float]:
    """For each peak, the probability that it is the S-P time of the source on its ray.

    If one is, each other peak on the ray must be explained: as a conversion, as its echo, or as a second source.
    If none is, all are conversions. `supports` say how much likelier other data make each lag than any other.
    """
    heights = [peak.pick.correlation for peak in peaks]
    short = [not site_is_known and peak.pick.time_s < _LONGEST_BASIN_LAG_S for peak in peaks]
    against = []
    for peak, height, is_short in zip(peaks, heights, short, strict=True):
        is_echo = any(s and height < _ECHO * h for s, h in zip(short, heights, strict=True))
        odds = _ODDS_SHORT if is_short else _ODDS_AFTER_SHORT if is_echo else _ODDS_USUAL
        if is_among(peak.pick.time_s, modelled_s):
            odds = _ODDS_MODELLED
        against.append((odds + _ODDS_FLEETING * (not peak.persistent)) * peak.odds_ratio)

    def weight(true: int, ray: list[int]) -> float:
        return supports[true] * math.prod(
            against[n] + (_ODDS_ECHO if heights[n] < _ECHO * heights[true] else _ODDS_TWIN)
            for n in ray
            if n != true
        )

    found = []
    for index, peak in enumerate(peaks):
        ray = [n for n, other in enumerate(peaks) if on_one_ray(peak.ray_s_km, other.ray_s_km)]
        found.append(
            weight(index, ray) / (sum(weight(n, ray) for n in ray) + math.prod(against[n] for n in ray))
        )
    return found


def unmoving_lags_s(windows: Sequence[Sequence[LagPeak]]) -> list[float]:
    """The lags that stay in most windows while the source moves nearer or further: they are the site's own."""
    seen = [
        (p.pick.time_s, float(slowness_of(p.ray_s_km))) for w in windows for p in w if p.ray_s_km is not None
    ]
    lags_s, slownesses = np.reshape(seen, (-1, 2)).T
    needed = max(4, 0.8 * sum(map(bool, windows)))
    found: list[float] = []
    for lag_s in np.unique(lags_s.round(1)):
        same = np.abs(lags_s - lag_s) <= 0.05 + 0.05 * lag_s
        if same.sum() >= needed and not is_among(lag_s, found):
            # A source's own time grows as the secant of its ray, in rock of about 4 km/s.
            secants = (1 - np.minimum(4 * np.quantile(slownesses[same], [0.15, 0.85]), 0.95) ** 2) ** -0.5
            if (
                secants[1] / secants[0] - 1
                > 0.03 + 2 * np.ptp(np.quantile(lags_s[same], [0.15, 0.85])) / lag_s
            ):
                found.append(round(float(np.median(lags_s[same])), 2))
    return found
