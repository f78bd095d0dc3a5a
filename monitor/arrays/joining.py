"""Sharing the arrays' observations out among a window's sources, and locating with them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from monitor.arrays.interpretation import Interpreter, LagChoice
from monitor.arrays.location import ArrayLocation, locate
from monitor.arrays.observations import Estimate, Observation
from monitor.arrays.probability import s_minus_p_on
from monitor.arrays.window import ArrayWindow
from monitor.earth.geodesy import distance_km

_NODES_A_SIDE = 25
_DEPTH_ERRORS = 5  # how far above and below an estimate is searched
_MISTAKEN = (
    0.1  # how often a source's position is far outside its errors, as La Rocca and others (2009) found
)

# What arrays may catalogue without the network.
_DEPTHS_KM = (0.0, 100.0)  # searched
_SHALLOW_KM, _MOST_ABOVE = 5.0, 0.05  # the most probability above that depth, where machines and quarries are
_DEEP_KM, _MOST_BELOW = 80.0, 0.25  # and below this one, towards which the parallel rays of a teleseism lead
_LEAST_COHERENT = 0.15  # of the sliding windows; an earthquake's waves last less, and real tremor reaches 0.5
_AGREEMENT = 0.01  # the least probability of their misfit, for slownesses that have no time beside them
_WIDEST_RADIUS90_KM = 50.0
_MOST_SEEDS = 3


@dataclass(frozen=True, eq=False)
class Bearing:
    """One array's direction to one source, and the S-P time once one has been chosen for it."""

    array: Interpreter
    window: ArrayWindow
    untimed: Observation
    raw_s_km: np.ndarray | None
    choice: LagChoice = field(default_factory=LagChoice)

    @cached_property
    def observation(self) -> Observation:
        return self.array.timed(self.window, self.choice.peak) if self.choice.peak else self.untimed

    def reaches(self, latitude: float, longitude: float, slack_km: float = 0.0) -> bool:
        centre = self.window.centre
        apart_km = distance_km(centre.latitude, centre.longitude, latitude, longitude)
        return bool(apart_km <= self.array.settings.max_distance_km + slack_km)

    def on_its_own(self) -> "Bearing":
        """With the time that the array would choose if nothing else were known."""
        return replace(self, choice=self.array.choose(self.window, self.raw_s_km))


@dataclass(frozen=True, eq=False)
class Joined:
    """A source, after the bearings that agree with it have had their say."""

    location: ArrayLocation
    bearings: tuple[Bearing, ...]

    @property
    def n_times(self) -> int:
        return sum(bearing.choice.peak is not None for bearing in self.bearings)


def bearings_of(array: Interpreter, window: ArrayWindow) -> list[Bearing]:
    return [Bearing(array, window, *seen) for seen in array.bearings(window)]


def join(estimates: Sequence[Estimate], bearings: Sequence[Bearing]) -> list[Joined | None]:
    """An entry for each estimate; None where no bearing within its reach agrees with it.

    A bearing goes to the one estimate that it fits best. Those of an estimate are taken in, the best fits first,
    as long as they agree with each other. Their times come last, so that one that is refused costs no slowness.
    """
    shares: list[list[Joined]] = [[] for _ in estimates]
    for bearing in bearings:
        fits = [
            (index, fit)
            for index, estimate in enumerate(estimates)
            if bearing.reaches(estimate.latitude, estimate.longitude) and (fit := _fit((bearing,), estimate))
        ]
        if fits:
            index, fit = min(fits, key=lambda pair: pair[1].location.misfit)
            shares[index].append(fit)

    results: list[Joined | None] = []
    for estimate, share in zip(estimates, shares, strict=True):
        share.sort(key=lambda fit: fit.location.misfit)
        others = [fit.bearings[0] for fit in share[1:]]
        results.append(_with_times(_grown(share[0], others, estimate), estimate) if share else None)
    return results


def locate_alone(bearings: Sequence[Bearing]) -> list[Joined]:
    """The tremor that arrays locate with no other help: where two or more agree, or one has an S-P time."""
    free, found = list(filter(_may_locate, bearings)), []
    while group := _largest_group(free):
        found.append(group)
        free = [b for b in free if all(b.untimed is not used.untimed for used in group.bearings)]
    for bearing in map(Bearing.on_its_own, free):
        peak = bearing.choice.peak
        if peak and peak.persistent and (fit := _fit((bearing,))) and _is_bounded(fit):
            found.append(fit)
    return found


def _may_locate(bearing: Bearing) -> bool:
    """Whether it is tremor that lasts, by its share of the sliding windows or by a peak that persists."""
    window, summary = bearing.window, bearing.window.summary
    if not bearing.array.settings.locate_alone or window.character != "tremor" or bearing.raw_s_km is None:
        return False
    if summary and summary.vector_s_km is bearing.raw_s_km and summary.coherent_fraction >= _LEAST_COHERENT:
        return True
    peak = bearing.on_its_own().choice.peak
    return bool(peak and peak.persistent)


def _largest_group(bearings: Sequence[Bearing]) -> Joined | None:
    """The source on which most arrays agree; None if there is none, or if it is as likely to be another."""
    pairs = [
        fit
        for first, second in combinations(bearings, 2)
        if first.array is not second.array
        and first.reaches(
            second.window.centre.latitude,
            second.window.centre.longitude,
            second.array.settings.max_distance_km,
        )
        and (fit := _fit((first, second)))
    ]
    groups: list[Joined] = []
    for pair in sorted(pairs, key=lambda fit: fit.location.misfit):
        if len(groups) < _MOST_SEEDS and not any(
            set(pair.bearings) <= set(group.bearings) for group in groups
        ):
            groups.append(_grown(pair, bearings))
    sound = sorted(filter(_is_sound, map(_with_times, groups)), key=lambda g: (-len(g.bearings), -g.n_times))
    if not sound:
        return None
    best, used = sound[0], {id(bearing.untimed) for bearing in sound[0].bearings}
    for other in sound[1:]:
        alike = (len(other.bearings), other.n_times) == (len(best.bearings), best.n_times)
        if alike and not best.n_times and used & {id(bearing.untimed) for bearing in other.bearings}:
            return None
    return best


def _is_sound(group: Joined) -> bool:
    """Rays from two sources often cross by chance, and then the times that their arrays are sure of do not fit."""
    if not group.n_times:
        agreement = chdtrc(2 * len(group.bearings) - 3, group.location.misfit)
        contradicted = len(group.bearings) == 2 and any(b.on_its_own().choice.peak for b in group.bearings)
        if agreement < _AGREEMENT or contradicted:
            return False
    return _is_bounded(group)


def _is_bounded(fit: Joined) -> bool:
    location, depths_km = fit.location, fit.location.grid.depths_km
    return (
        not location.at_edge
        and _SHALLOW_KM < location.depth_km < _DEEP_KM
        and location.probability[depths_km < _SHALLOW_KM].sum() <= _MOST_ABOVE
        and location.probability[depths_km > _DEEP_KM].sum() <= _MOST_BELOW
        and location.epicentre_radius_km(0.9) <= _WIDEST_RADIUS90_KM
        and all(bearing.reaches(location.latitude, location.longitude) for bearing in fit.bearings)
    )


def _grown(joined: Joined, others: Sequence[Bearing], estimate: Estimate | None = None) -> Joined:
    """With each of the others that agrees, one for an array at most."""
    for bearing in others:
        new = all(bearing.array is not member.array for member in joined.bearings)
        if new and bearing.reaches(joined.location.latitude, joined.location.longitude):
            joined = _fit((*joined.bearings, bearing), estimate) or joined
    return joined


def _with_times(joined: Joined, estimate: Estimate | None = None) -> Joined:
    """Chooses each array's time by all else that is known of the source, the surest first."""
    undecided = [index for index, bearing in enumerate(joined.bearings) if bearing.window.picks]
    while undecided:
        choices = {index: _choose(joined.bearings[index], joined.location) for index in undecided}
        index = max(choices, key=lambda index: choices[index].probability)
        undecided.remove(index)
        if choices[index].peak and (fit := _fit(_decided(joined, index, choices[index]), estimate)):
            joined = fit
        else:
            refused = LagChoice(refusal="disagrees") if choices[index].peak else choices[index]
            joined = replace(joined, bearings=_decided(joined, index, refused))
    return joined


def _decided(joined: Joined, index: int, choice: LagChoice) -> tuple[Bearing, ...]:
    return tuple(replace(b, choice=choice) if n == index else b for n, b in enumerate(joined.bearings))


def _choose(bearing: Bearing, location: ArrayLocation) -> LagChoice:
    array = bearing.array
    times_s = s_minus_p_on(location.grid, location.frame, bearing.window.centre, array.model)
    shortest_s, longest_s = array.settings.s_minus_p.lags_s

    def support(seen: Observation) -> float:
        """The density that the location gives a time, over that of a lag drawn from anywhere in the search."""
        time_s = seen.s_minus_p_s or 0.0
        error_s = math.hypot(
            seen.s_minus_p_error_s or 0.0, seen.model_error * time_s, np.ptp(times_s) / len(times_s)
        )
        density = np.sum(location.probability * np.exp(-(((times_s - time_s) / error_s) ** 2) / 2))
        return _MISTAKEN + (1 - _MISTAKEN) * float(density) * (longest_s - shortest_s) / (
            error_s * math.sqrt(math.tau)
        )

    return array.choose(bearing.window, bearing.raw_s_km, support)


def _fit(bearings: tuple[Bearing, ...], estimate: Estimate | None = None) -> Joined | None:
    depths_km = _DEPTHS_KM
    if estimate:
        reach_km = _DEPTH_ERRORS * estimate.depth_error_km
        surface_km = min(estimate.depth_km, -max(b.window.centre.elevation_m for b in bearings) / 1000)
        depths_km = (max(estimate.depth_km - reach_km, surface_km), estimate.depth_km + reach_km)
    location = locate(
        [bearing.observation for bearing in bearings],
        bearings[0].array.model,
        estimate=estimate,
        depths_km=depths_km,
        margin_km=min(bearing.array.settings.max_distance_km for bearing in bearings) + _WIDEST_RADIUS90_KM,
        nodes_a_side=_NODES_A_SIDE,
    )
    return Joined(location, bearings) if isinstance(location, ArrayLocation) else None
