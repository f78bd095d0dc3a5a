"""Splitting a long network into overlapping groups of neighbouring sites."""

from collections.abc import Iterator, Sequence

import numpy as np

from monitor.config.sections import SubnetworkSettings, matches
from monitor.earth.geodesy import KM_PER_DEGREE, Site, earth_centred_km
from monitor.earth.region import Region

WHOLE = "all"
_MARGIN_KM = 50.0
_CORE_SHARE = 0.55  # so that a site belongs to about two subnetworks


def split(sites: Sequence[Site], settings: SubnetworkSettings, min_sites: int) -> dict[str, tuple[Site, ...]]:
    """Subnetworks by name. A site with too few neighbours to locate anything is in none."""
    if settings.by_hand:
        return {
            name: tuple(site for site in sites if matches(site.name, patterns))
            for name, patterns in sorted(settings.by_hand.items())
        }
    points = _points_km(sites)
    neighbours = [
        (np.linalg.norm(points - point, axis=1) <= settings.max_radius_km).sum() for point in points
    ]
    members = np.flatnonzero(np.array(neighbours) >= min_sites)
    if len(members) < min_sites:
        return {WHOLE: tuple(sites)}
    if len(members) <= settings.max_stations and _radius_km(points[members]) <= settings.max_radius_km:
        return {WHOLE: tuple(sites[i] for i in members.tolist())}

    groups: list[list[int]] = []
    for core in _cores(points, members, _CORE_SHARE * settings.stations, settings.max_radius_km / 2):
        distance_km = np.linalg.norm(points - points[core].mean(axis=0), axis=1)
        distance_km[core] = 0
        nearest = np.argsort(distance_km, kind="stable")[: settings.stations]
        group = sorted(nearest[distance_km[nearest] <= settings.max_radius_km].tolist())
        if len(group) >= min_sites and not any(set(group) <= set(other) for other in groups):
            groups.append(group)
    return {f"part-{n:02d}": tuple(sites[i] for i in group) for n, group in enumerate(groups, 1)}


def search_region(sites: Sequence[Site]) -> Region:
    """The sites' box, with a margin that shrinks for a small network."""
    box = Region.around(sites, 0)
    width_deg = box.width_deg * np.cos(np.radians((box.south + box.north) / 2))
    return Region.around(sites, min(_MARGIN_KM, max(box.north - box.south, width_deg) * KM_PER_DEGREE / 2))


def _cores(points: np.ndarray, members: np.ndarray, size: float, radius_km: float) -> Iterator[np.ndarray]:
    """Compact groups that share no site, by cutting across the long axis again and again."""
    wanted = max(round(len(members) / size), 1)
    if len(members) == 1 or (wanted == 1 and _radius_km(points[members]) <= radius_km):
        yield members
        return
    centred = points[members] - points[members].mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    # Rounded to metres, and with a fixed sign, so that every machine cuts in the same place.
    along_km = np.round(centred @ (axis * np.sign(axis[np.abs(axis).argmax()])), 3)
    ordered = members[np.argsort(along_km, kind="stable")]
    cut = len(members) * (wanted // 2) // wanted if wanted > 1 else max(int((along_km < 0).sum()), 1)
    yield from _cores(points, ordered[:cut], size, radius_km)
    yield from _cores(points, ordered[cut:], size, radius_km)


def _points_km(sites: Sequence[Site]) -> np.ndarray:
    latitudes, longitudes = np.array([(site.latitude, site.longitude) for site in sites]).reshape(-1, 2).T
    return earth_centred_km(latitudes, longitudes, sphere=True)  # stored subnetworks were drawn on a sphere


def _radius_km(points: np.ndarray) -> float:
    return float(np.linalg.norm(points - points.mean(axis=0), axis=1).max())
