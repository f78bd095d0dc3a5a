"""What a perfect catalogue of a scene would hold."""

from dataclasses import dataclass

import numpy as np

from monitor.earth.geodesy import distance_km
from monitor.simulate.power import LOCAL_KM, RATE_HZ, radiated_power_w
from monitor.simulate.propagation import TELESEISMIC_KM, trace_path
from monitor.simulate.scene import Earthquake, Scene, Tremor

_CODA_S = 60.0


@dataclass(frozen=True)
class Event:
    """A source's span: when tremor radiates, or when an earthquake's waves pass the nearest station.

    Attributes
    ----------
    kind : str
        `tremor`, `local earthquake` or `distant earthquake`.
    start_s, end_s : float
        Seconds since 1970.
    latitude, longitude, depth_km : float
        Degrees, and kilometres below sea level.
    energy_j : float
        Radiated as S waves at 1–8 Hz over the span.
    """

    kind: str
    start_s: float
    end_s: float
    latitude: float
    longitude: float
    depth_km: float
    energy_j: float


def energy_magnitude(energy_j: float) -> float:
    return float((np.log10(energy_j) - 4.4) / 1.5)


def radiated_energy_j(scene: Scene, tremor: Tremor, start_s: float, end_s: float) -> float:
    """What one of the scene's tremor sources radiates at 1–8 Hz between two times, bursts and all.

    Parameters
    ----------
    scene : Scene
        Whose seed decides the bursts.
    tremor : Tremor
        The source.
    start_s, end_s : float
        At the source, in seconds since 1970.

    Returns
    -------
    float
        Joules.
    """
    first, last = round(max(start_s, tremor.start_s) * RATE_HZ), round(min(end_s, tremor.end_s) * RATE_HZ)
    step = 3600 * RATE_HZ
    parts = (np.arange(n, min(n + step, last)) / RATE_HZ for n in range(first, last, step))
    return float(sum(radiated_power_w(scene.seed, tremor, times_s).sum() for times_s in parts) / RATE_HZ)


def true_events(scene: Scene) -> list[Event]:
    """What a perfect catalogue of a scene would hold.

    Parameters
    ----------
    scene : Scene
        Any scene.

    Returns
    -------
    list of Event
        Its tremor and earthquakes in order of time, the tremor cut to the scene's span.
    """
    events = [_earthquake_event(scene, earthquake) for earthquake in scene.earthquakes]
    for tremor in scene.tremors:
        span_s = max(tremor.start_s, scene.start_s), min(tremor.end_s, scene.end_s)
        energy_j = radiated_energy_j(scene, tremor, *span_s)
        if energy_j > 0:
            events.append(
                Event("tremor", *span_s, tremor.latitude, tremor.longitude, tremor.depth_km, energy_j)
            )
    return sorted((event for event in events if event.start_s < scene.end_s), key=lambda e: e.start_s)


def _earthquake_event(scene: Scene, quake: Earthquake) -> Event:
    latitudes, longitudes = np.array([(site.latitude, site.longitude) for site in scene.sites]).T
    nearest = int(np.argmin(distance_km(quake.latitude, quake.longitude, latitudes, longitudes)))
    path = trace_path(scene, quake, nearest)
    last_s = path.p_time_s if path.distance_km > TELESEISMIC_KM else path.s_time_s
    return Event(
        "local earthquake" if path.distance_km < LOCAL_KM / 2 else "distant earthquake",
        quake.origin_s + path.p_time_s,
        quake.origin_s + last_s + _CODA_S,
        quake.latitude,
        quake.longitude,
        quake.depth_km,
        quake.energy_j,
    )
