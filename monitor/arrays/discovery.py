"""Which of a network's stations stand so close together that they form an array."""

import os
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from monitor.arrays.geometry import ArrayGeometry
from monitor.arrays.settings import ArraySettings
from monitor.earth.geodesy import Site, earth_centred_km

# Tremor stays coherent over a wavelength or two, and S at 3 Hz is about 1 km long.
_NEIGHBOUR_KM = 1.0
_APERTURES_KM = (0.03, 4.0)
_STATIONS = (4, 100)
_LEAST_WIDTH = 0.1  # of the length: a line of stations measures only one component of slowness


def find_arrays(sites: Sequence[Site]) -> list[ArraySettings]:
    """The settings of each group of 4 or more stations, none over 1 km from the next, under 4 km across."""
    from scipy.cluster.hierarchy import fclusterdata

    sites = sorted({site.name: site for site in sites}.values(), key=lambda site: site.name)
    if len(sites) < _STATIONS[0]:
        return []
    points_km = earth_centred_km(*np.array([(site.latitude, site.longitude) for site in sites]).T)
    labels = fclusterdata(points_km, _NEIGHBOUR_KM, "distance", method="single")
    names = [site.name for site in sites]
    arrays: dict[str, ArraySettings] = {}
    for label in dict.fromkeys(labels):
        members = [sites[index] for index in np.flatnonzero(labels == label)]
        if not _STATIONS[0] <= len(members) <= _STATIONS[1] or not _is_array(ArrayGeometry.of(members)):
            continue
        own = [site.name for site in members]
        prefix = os.path.commonprefix(own)  # noqa: RUF071 (these are names, not paths)
        alone = sum(fnmatchcase(name, f"{prefix}*") for name in names) == len(own)
        name = re.sub(r"\W", "", prefix.rpartition(".")[2]).rstrip("0123456789").lower()[:20] or "array"
        if name in arrays:
            name = f"{name}-{len(arrays) + 1}"
        arrays[name] = ArraySettings(name=name, stations=(f"{prefix}*",) if alone and prefix else tuple(own))
    return list(arrays.values())


def _is_array(geometry: ArrayGeometry) -> bool:
    length, width = np.linalg.svd(geometry.offsets_km, compute_uv=False)
    return bool(
        _APERTURES_KM[0] <= geometry.aperture_km <= _APERTURES_KM[1] and width >= _LEAST_WIDTH * length
    )
