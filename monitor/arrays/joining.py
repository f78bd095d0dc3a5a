"""Sharing the arrays' observations out among a window's envelope locations, and locating with both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from monitor.arrays.location import ArrayLocation, locate
from monitor.arrays.observations import Estimate, Observation
from monitor.earth.geodesy import distance_km
from monitor.earth.models import VelocityModel

_NODES_A_SIDE = 27
_DEPTH_ERRORS = 5  # how far above and below an estimate is searched


@dataclass(frozen=True, eq=False)
class Joined:
    """An estimate after the observations that agree with it have had their say."""

    location: ArrayLocation
    observations: tuple[Observation, ...]


def join(
    estimates: Sequence[Estimate], reaches_km: Mapping[Observation, float], model: VelocityModel
) -> list[Joined | None]:
    """An entry for each estimate; None where no observation within its reach agrees with it.

    An observation goes to the one estimate that it fits best. Those of an estimate are then taken in, S-P
    times first and the best fits first, as long as they agree with each other.
    """
    shares: list[list[Joined]] = [[] for _ in estimates]
    for observation, reach_km in reaches_km.items():
        site = observation.array
        fits = [
            (index, fit)
            for index, estimate in enumerate(estimates)
            if distance_km(site.latitude, site.longitude, estimate.latitude, estimate.longitude) <= reach_km
            and (fit := _fit(estimate, (observation,), model))
        ]
        if fits:
            index, fit = min(fits, key=lambda pair: pair[1].location.misfit)
            shares[index].append(fit)

    results: list[Joined | None] = []
    for estimate, share in zip(estimates, shares, strict=True):
        joined = None
        for fit in sorted(share, key=lambda f: (f.observations[0].s_minus_p_s is None, f.location.misfit)):
            joined = (
                (_fit(estimate, joined.observations + fit.observations, model) or joined) if joined else fit
            )
        results.append(joined)
    return results


def _fit(estimate: Estimate, observations: tuple[Observation, ...], model: VelocityModel) -> Joined | None:
    reach_km = _DEPTH_ERRORS * estimate.depth_error_km
    surface_km = min(estimate.depth_km, -max(o.array.elevation_m for o in observations) / 1000)
    depths_km = (max(estimate.depth_km - reach_km, surface_km), estimate.depth_km + reach_km)
    location = locate(observations, model, estimate=estimate, depths_km=depths_km, nodes_a_side=_NODES_A_SIDE)
    return Joined(location, observations) if isinstance(location, ArrayLocation) else None
