"""Rejecting sources in windows that a catalogued earthquake shakes."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from monitor.catalog.exchange.earthquakes import ListedEarthquake
from monitor.earth.geodesy import Site, distance_km
from monitor.envelope.results import Source

REASON = "catalogued_earthquake"
LONGEST_S = 2400.0  # from the origin time to the end of the shaking, anywhere on Earth
_ASSUMED_MAGNITUDE = 1.5
_LONGEST_TRAIN_S = 300.0


def shaking_s(
    earthquake: ListedEarthquake, latitude: float, longitude: float, reach_km: float
) -> tuple[float, float] | None:
    """When the earthquake's waves fill the tremor band at a place; None if it is too small to be seen there."""
    magnitude = _ASSUMED_MAGNITUDE if earthquake.magnitude is None else min(earthquake.magnitude, 10)
    km = float(distance_km(latitude, longitude, earthquake.latitude, earthquake.longitude))
    if km > reach_km * 2.8**magnitude:
        return None
    # P crosses the upper mantle at 8 km/s and the lower one faster; S at 3.2 km/s ends the regional train.
    p_s = min(km, 2000) / 8 + max(km - 2000, 0) / 15
    coda_s = 10 ** ((magnitude + 0.87) / 2)  # the duration magnitude of Lee and others (1972), inverted
    train_s = min(km / 3.2 - p_s, _LONGEST_TRAIN_S) + min(coda_s, _LONGEST_TRAIN_S)
    return earthquake.time_s + p_s, earthquake.time_s + p_s + train_s


def shaking_anywhere_s(
    earthquake: ListedEarthquake, sites: Iterable[Site], reach_km: float
) -> tuple[float, float] | None:
    """The same from the first of these sites that it shakes to the last."""
    spans = [span for at in sites if (span := shaking_s(earthquake, at.latitude, at.longitude, reach_km))]
    return (min(start for start, _ in spans), max(end for _, end in spans)) if spans else None


def vetoed(
    source: Source, start_s: float, end_s: float, earthquakes: Sequence[ListedEarthquake], reach_km: float
) -> Source:
    """The source, rejected if an earthquake shakes its epicentre between the two times."""
    for earthquake in earthquakes if source.accepted else ():
        if start_s - LONGEST_S < earthquake.time_s < end_s:
            span = shaking_s(earthquake, source.latitude, source.longitude, reach_km)
            if span and span[0] < end_s and span[1] > start_s:
                return replace(source, reason=REASON)
    return source
