"""The band, window, grid and threshold that suit an array, for whatever the settings leave open."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betainccinv

from monitor.arrays.geometry import ArrayGeometry
from monitor.arrays.settings import SlownessSettings
from monitor.base.errors import InputError

TREMOR_BAND_HZ = (2.0, 8.0)
MAX_NODES_A_SIDE = 501
_SMALL_APERTURE_KM = 0.2
_WIDE_APERTURES_KM = (
    4.0,
    10.0,
)  # past each the band drops an octave, to keep the array a few wavelengths across
_NODES_A_PERIOD = 6  # of the high corner, across the aperture
_LOWEST_THRESHOLD = 0.4
_FALSE_ALARMS = 1e-4  # a window
_USED_BANDWIDTH = 0.6  # real spectra slope, and fill only part of a pass band


@dataclass(frozen=True, eq=False)
class ScanPlan:
    """Sliding windows, and a square grid with `axis_s_km` along both sides."""

    window_s: float
    axis_s_km: np.ndarray
    resolution_s_km: float  # about the half width of the array response at the band's centre
    independent_samples: float  # in one window of one channel

    @property
    def step_s_km(self) -> float:
        return float(self.axis_s_km[1] - self.axis_s_km[0])

    @property
    def max_slowness_s_km(self) -> float:
        return float(self.axis_s_km[-1])

    def noise_correlation(self, n_stations: np.ndarray, n_components: int) -> np.ndarray:
        """The peak correlation that unrelated noise seldom reaches anywhere on the grid.

        The share of such noise that survives in a beam has a beta distribution.
        """
        n = np.maximum(n_stations, 2)
        beams = max((2 * self.max_slowness_s_km / self.resolution_s_km) ** 2, 1)
        half = self.independent_samples * n_components / 2
        semblance = betainccinv(half, half * (n - 1), _FALSE_ALARMS / beams)
        return np.clip((n * semblance - 1) / (n - 1), _LOWEST_THRESHOLD, 0.95)


def bands_for(
    geometry: ArrayGeometry, rate_hz: float, settings: SlownessSettings
) -> tuple[tuple[float, float], ...]:
    """The settings' bands; or else the tremor band, lowered for a wide array, after a higher one for a small."""
    if settings.bands_hz:
        return settings.bands_hz
    top_hz = 0.4 * rate_hz
    lowering = 2 ** sum(geometry.aperture_km > wide_km for wide_km in _WIDE_APERTURES_KM)
    tremor = (min(TREMOR_BAND_HZ[0] / lowering, top_hz / 2), min(TREMOR_BAND_HZ[1] / lowering, top_hz))
    if not 0 < geometry.aperture_km < _SMALL_APERTURE_KM or top_hz < 2 * TREMOR_BAND_HZ[1]:
        return (tremor,)
    # The low corner is where a wave at 4 km/s is about twice as long as the array.
    high_hz = min(20 * round(0.36 / geometry.aperture_km), top_hz)
    return (high_hz / 4, high_hz), tremor


def plan_scan(geometry: ArrayGeometry, band_hz: tuple[float, float], settings: SlownessSettings) -> ScanPlan:
    """The windows and the grid for one band."""
    low_hz, high_hz = band_hz
    aperture_km = geometry.aperture_km
    if aperture_km < 1e-3:
        raise InputError("the array's stations all have the same coordinates; give each its own")
    finest_s_km = settings.step_s_km or 1 / (_NODES_A_PERIOD * aperture_km * high_hz)
    reach_s_km = settings.max_slowness_s_km or (1.0 if aperture_km < _SMALL_APERTURE_KM else 0.5)
    if not (settings.max_slowness_s_km or settings.step_s_km) and aperture_km > _WIDE_APERTURES_KM[1]:
        # So wide an array is for body waves; the windows must be twice as long as the slowest takes to cross.
        reach_s_km = min(0.3, finest_s_km * (MAX_NODES_A_SIDE // 2))
    window_s = settings.window_s or float(f"{max(4 / low_hz, 2 * aperture_km * reach_s_km):.2g}")
    if window_s * high_hz < 1:
        raise InputError(
            f"a window of {window_s:g} s holds no whole cycle of {low_hz:g}-{high_hz:g} Hz; "
            f"make it about {4 / low_hz:.2g} s"
        )
    step_s_km = settings.step_s_km or min(finest_s_km, reach_s_km / 10)
    steps = max(math.ceil(reach_s_km / step_s_km - 1e-9), 2)
    if 2 * steps + 1 > MAX_NODES_A_SIDE:
        raise InputError(
            f"an array {aperture_km:.3g} km across, at {high_hz:g} Hz and up to {reach_s_km:g} s/km, "
            f"makes a grid of {2 * steps + 1} nodes a side, and the limit is {MAX_NODES_A_SIDE}; "
            "lower the band or the maximum slowness, or take a larger step"
        )
    return ScanPlan(
        window_s,
        np.linspace(-reach_s_km, reach_s_km, 2 * steps + 1),
        resolution_s_km=0.5 / (aperture_km * math.sqrt(low_hz * high_hz)),
        independent_samples=2 * _USED_BANDWIDTH * (high_hz - low_hz) * window_s + 1,
    )
