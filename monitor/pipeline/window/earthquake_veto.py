"""Rejecting sources in windows that a catalogued earthquake shakes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from monitor.catalog.exchange.earthquakes import ListedEarthquake
from monitor.earth.geodesy import KM_PER_DEGREE, Site, distance_km, wrap_longitude
from monitor.earth.region import Region
from monitor.envelope.results import Source

REASON = "catalogued_earthquake"
LONGEST_S = 2400.0  # from the origin time to the end of the shaking, anywhere on Earth
_ASSUMED_MAGNITUDE = 1.5
_LONGEST_TRAIN_S = 300.0
_REACH_PER_MAGNITUDE = 2.8  # with 20 km at magnitude 0: 440 km at 3, and the whole Earth from 6.7
_RINGS_KM = (400.0, 3000.0)  # they decide only how many events are fetched, never a result


def shaking_s(
    earthquake: ListedEarthquake, latitude: float, longitude: float, reach_km: float
) -> tuple[float, float] | None:
    """When the earthquake's waves fill the tremor band at a place; None if it is too small to be seen there."""
    magnitude = _ASSUMED_MAGNITUDE if earthquake.magnitude is None else min(earthquake.magnitude, 10)
    km = float(distance_km(latitude, longitude, earthquake.latitude, earthquake.longitude))
    if km > reach_km * _REACH_PER_MAGNITUDE**magnitude:
        return None
    # P crosses the upper mantle at 8 km/s and the lower one faster; S at 3.2 km/s ends the regional train.
    p_s = min(km, 2000) / 8 + max(km - 2000, 0) / 15
    coda_s = 10 ** ((magnitude + 0.87) / 2)  # the duration magnitude of Lee and others (1972), inverted
    train_s = min(km / 3.2 - p_s, _LONGEST_TRAIN_S) + min(coda_s, _LONGEST_TRAIN_S)
    return earthquake.time_s + p_s, earthquake.time_s + p_s + train_s


def searches(region: Region, reach_km: float) -> list[tuple[Region | None, float | None]]:
    """Boxes, each with a least magnitude, that together hold every earthquake that can shake a region.

    Near by, everything; beyond a distance d, magnitudes from log(d / reach_km) / log(2.8). None is no limit.
    """
    unsized_km = reach_km * _REACH_PER_MAGNITUDE**_ASSUMED_MAGNITUDE
    if unsized_km >= 180 * KM_PER_DEGREE:
        return [(None, None)]
    found: list[tuple[Region | None, float | None]] = []
    least = None
    for km in sorted({max(ring_km, unsized_km) for ring_km in _RINGS_KM}):
        found.append((_widened(region, km), least))
        least = math.floor(10 * math.log(km / reach_km, _REACH_PER_MAGNITUDE)) / 10
    return [*found, (None, least)]


def _widened(region: Region, km: float) -> Region:
    """A box that holds every point within a distance of the region."""
    arc_deg = 1.01 * km / KM_PER_DEGREE + 0.01  # to spare, for the ellipsoid and the rounding
    south, north = round(max(region.south - arc_deg, -90), 2), round(min(region.north + arc_deg, 90), 2)
    if south > -90 and north < 90:
        poleward = math.radians(max(abs(region.south), abs(region.north)))
        east_deg = math.degrees(math.asin(min(math.sin(math.radians(arc_deg)) / math.cos(poleward), 1)))
        if region.width_deg + 2 * east_deg < 359:
            sides = wrap_longitude([region.west - east_deg, region.east + east_deg])
            return Region(south, north, *(round(float(side), 2) for side in sides))
    return Region(south, north, -180, 180)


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
    for earthquake in earthquakes if source.accepted or source.measurements else ():
        if start_s - LONGEST_S < earthquake.time_s < end_s:
            span = shaking_s(earthquake, source.latitude, source.longitude, reach_km)
            if span and span[0] < end_s and span[1] > start_s:
                # Without its measurements, the refining pass cannot rescue it.
                return replace(source, reason=source.reason or REASON, measurements=None)
    return source
