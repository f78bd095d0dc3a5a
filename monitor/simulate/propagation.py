"""From a source to a station: travel times, spreading, attenuation and scattering."""

from dataclasses import dataclass

import numpy as np

from monitor.earth.geodesy import distance_km
from monitor.earth.rays import first_arrival
from monitor.simulate.draws import Key, Stream
from monitor.simulate.scene import Earthquake, Scene, Tremor

DENSITY_KG_M3 = 2800.0
SHEAR_SPEED_M_S = 3500.0
FREE_SURFACE = 2.0
VERTICAL_SHARE = 0.2  # of the S waves' power; the horizontals halve the rest
DECAY_PER_S = np.pi * 3.5 / 320  # of amplitude: Q is 320 at 3.5 Hz, the middle of the tremor's spectrum
HIGH_DECAY_PER_S = 0.025  # what 10–20 Hz loses besides
TELESEISMIC_KM = 1500.0
TELESEISMIC_SLOWNESS_S_KM = 0.065

_CRUSTAL_S = 80.0  # longer paths run in the mantle, which attenuates little
_PATH_TIME_ERROR = 0.01  # of the travel time: structure that no layered model has
_PATH_LOG_AMPLITUDE = 0.25  # radiation pattern and focusing


@dataclass(frozen=True)
class Path:
    """What becomes of a pulse of energy on its way to one station."""

    distance_km: float
    p_time_s: float
    s_time_s: float
    broadening_s: float  # from the onset of S to its peak
    transfer: float  # mean square vertical velocity, in (m/s)², for each watt radiated
    high_ratio: float  # amplitude at 10–20 Hz over that at 1–8 Hz, on arrival


def transfer(range_km: float, time_s: float) -> float:
    """Mean square vertical velocity for each watt, at a site without amplification."""
    flux = 1 / (4 * np.pi * (1e3 * max(range_km, 1.0)) ** 2)
    loss = np.exp(-2 * DECAY_PER_S * _CRUSTAL_S * np.tanh(time_s / _CRUSTAL_S))
    return float(VERTICAL_SHARE * FREE_SURFACE**2 * flux * loss / (DENSITY_KG_M3 * SHEAR_SPEED_M_S))


def source_key(source: Tremor | Earthquake) -> Key:
    """Names a source's draws by its time and place, so that adding a source changes no other."""
    time_s = source.start_s if isinstance(source, Tremor) else source.origin_s
    return tuple(round(1e3 * value) % 2**48 for value in (time_s, source.latitude, source.longitude))


def trace_path(scene: Scene, source: Tremor | Earthquake, index: int) -> Path:
    """The path from a source to the scene's station number `index`."""
    station = scene.stations[index]
    site = station.site
    distance = float(distance_km(source.latitude, source.longitude, site.latitude, site.longitude))
    layered_km = min(distance, TELESEISMIC_KM)
    p_s, s_s = (
        float(first_arrival(scene.model, phase, source.depth_km, layered_km, site.elevation_m / 1e3).time_s)
        for phase in ("P", "S")
    )
    rng = np.random.default_rng((scene.seed, Stream.PATH, index, *source_key(source)))
    late, loud = scene.heterogeneity * rng.standard_normal(2)
    delay_s = station.delay_s + late * _PATH_TIME_ERROR * min(s_s, 50.0)
    beyond_s = (distance - layered_km) * TELESEISMIC_SLOWNESS_S_KM
    amplification = station.gain * np.exp(loud * _PATH_LOG_AMPLITUDE)
    return Path(
        distance_km=distance,
        p_time_s=p_s + beyond_s + delay_s * p_s / max(s_s, 1e-9),
        s_time_s=s_s + beyond_s * 1.8 + delay_s,
        broadening_s=station.scattering * (0.2 + 0.025 * min(s_s, 150.0)),
        transfer=transfer(np.hypot(distance, source.depth_km), s_s) * amplification**2,
        high_ratio=source.high_ratio * station.high_gain * np.exp(-HIGH_DECAY_PER_S * s_s),
    )
