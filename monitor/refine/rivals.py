"""Letting the windows nearby in time say which of a source's possible places is right."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from monitor.envelope.likelihood.search import COHERENT_SCORE, MIN_STATIONS
from monitor.refine.relocation import Fits, Prior, Relocator, moved, steps_km

_NEAR_WINDOWS = 4.0  # window lengths within which another source has a say
_WANDER_KM = 7.0  # how far tremor strays in that time, as one standard deviation
_ELSEWHERE_KM2 = 50_000.0  # one source in five is new, and may be anywhere in 100 km by 100 km
_SAME_PLACE_KM = 15.0
_MOST_PLACES = 2  # of the neighbours', that are tried
_TEMPERATURE = 2.0  # each pair of stations is in two correlograms
_TRIALS = np.linspace(-1, 1, 7)  # delays over which a station's evidence is summed, in spreads of a pick
_FURTHEST_DOUBT_KM = 27.0  # a rival beyond this is no worse for being further, as in the window pass
_VAGUEST_KM = 60.0
_MOST_LOSS = 6.0  # the log odds by which a plane wave may fit better than a source that is rescued
_LEAST_SUPPORT = 0.8  # the chance that a rescued source is its neighbours'


@dataclass(frozen=True, eq=False)
class LikeliestPlace:
    """A source's likeliest place, as its own window's times give it."""

    fit: Fits  # of one source
    place: np.ndarray
    covariance_km2: np.ndarray  # with the doubt that the other places leave
    supported: bool  # by neighbours, and by enough of its own stations


class Neighbours:
    """The accepted sources of a subnetwork, as a prior on the others' places.

    π(x) ∝ 1 / A + Σ w N(x; xⱼ, Cⱼ + C + s²), over the sources j whose windows are near but share no samples with
    this one. The weights w fall with the time between, and add up to 1 at most.
    """

    def __init__(
        self, relocator: Relocator, fits: Fits, starts_s: np.ndarray, accepted: np.ndarray, length_s: float
    ) -> None:
        self._relocator, self._fits, self._starts_s, self._length_s = relocator, fits, starts_s, length_s
        self._accepted = np.flatnonzero(accepted)
        self._accepted_s = starts_s[accepted]
        self._variances_km2 = (fits.covariances[:, 0, 0] + fits.covariances[:, 1, 1]) / 2

    def choose(
        self,
        rivals: dict[int, np.ndarray],
        taken: Callable[[int, np.ndarray], bool],
        prior: Callable[[np.ndarray, np.ndarray], Prior],
    ) -> dict[int, LikeliestPlace]:
        """For each row of `rivals`: its own place, or a fit held near a neighbour's if that is the likelier.

        `taken` says whether another source of a row's window lies at a place, and `prior` gives the beliefs for
        rows and places.
        """
        fits, relocator = self._fits, self._relocator
        trials = [(row, place) for row in rivals for place in self._places(row) if not taken(row, place)]
        rows = np.array([row for row, _ in trials], int)
        starts = np.array([place for _, place in trials]).reshape(-1, 3)
        held = relocator.fit(rows, starts, replace(prior(rows, starts), reach_km=_WANDER_KM), 3)
        gains = (self._evidence(held) - self._evidence(fits[rows])) / _TEMPERATURE
        choices = {}
        for row, others in rivals.items():
            own = fits[np.array([row])]
            options = [(own, own.places[0], own.covariances[0, :2, :2], 0.0)]
            for n in np.flatnonzero(rows == row).tolist():
                near = np.hypot(*steps_km(held.places[n], others).T) < _SAME_PLACE_KM * relocator.scale
                log_odds = max(min(gains[n], 0), others[near, 2].max(initial=-np.inf))
                options.append((held[np.array([n])], *self._unheld(held, n, starts[n]), log_odds))
            choices[row] = self._best(row, options, others)
        return choices

    def _best(
        self, row: int, options: list[tuple[Fits, np.ndarray, np.ndarray, float]], others: np.ndarray
    ) -> LikeliestPlace:
        relocator, scale = self._relocator, self._relocator.scale
        places = np.vstack([*(fit.places[0, :2] for fit, *_ in options), *others[:, :2]])
        variances_km2 = [np.trace(fit.covariances[0, :2, :2]) / 2 for fit, *_ in options]
        variances_km2 += [(_WANDER_KM * scale) ** 2] * len(others)
        ratios = self._density(row, places, np.array(variances_km2)) * _ELSEWHERE_KM2 * scale**2
        log_odds = np.array([*(option[3] for option in options), *others[:, 2]]) + np.log1p(ratios)
        best = int(log_odds[: len(options)].argmax())
        fit, place, covariance_km2, _ = options[best]
        chances = np.exp(log_odds - log_odds.max())
        offsets_km = steps_km(places[best], places)
        distances_km = np.hypot(*offsets_km.T) / scale + 1e-9
        doubts = (
            chances * (distances_km > _SAME_PLACE_KM) * np.minimum(_FURTHEST_DOUBT_KM / distances_km, 1) ** 2
        )
        covariance_km2 = covariance_km2 + (offsets_km.T * doubts / chances.sum()) @ offsets_km
        support = (chances * ratios / (1 + ratios)).sum() / chances.sum()
        seen = (fit.scores > COHERENT_SCORE).sum() >= (relocator.settings.min_stations or MIN_STATIONS)
        return LikeliestPlace(fit, place, covariance_km2, bool(seen and support > _LEAST_SUPPORT))

    def is_local(self, fit: Fits) -> bool:
        """Whether this one source explains its window about as well as the plane wave that was found there."""
        plane = replace(fit, predicted_s=self._relocator.table.times_s[fit.rows])
        return bool((self._evidence(plane) - self._evidence(fit))[0] / _TEMPERATURE < _MOST_LOSS)

    def _near(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows that have a say, and their weights."""
        start_s, reach_s = self._starts_s[row], _NEAR_WINDOWS * self._length_s
        near = self._accepted[
            slice(*self._accepted_s.searchsorted((start_s - reach_s - 0.5, start_s + reach_s + 0.5)))
        ]
        apart = np.abs(self._starts_s[near] - start_s) / self._length_s
        weights = np.exp(1 - apart[apart >= 1]) / 2
        return near[apart >= 1], weights / max(weights.sum(), 1)

    def _density(self, row: int, places: np.ndarray, variances_km2: np.ndarray) -> np.ndarray:
        near, weights = self._near(row)
        spreads_km2 = (
            variances_km2[:, None] + self._variances_km2[near] + (_WANDER_KM * self._relocator.scale) ** 2
        )
        squares_km2 = (steps_km(places[:, None], self._fits.places[near]) ** 2).sum(axis=2)
        return (np.exp(-squares_km2 / (2 * spreads_km2)) / (math.tau * spreads_km2)) @ weights

    def _places(self, row: int) -> list[np.ndarray]:
        """Where the neighbours gather, but for where this source lies and is sure to."""
        places, same_km = self._fits.places, _SAME_PLACE_KM * self._relocator.scale
        left = places[self._near(row)[0]]
        if self._variances_km2[row] < (_WANDER_KM * self._relocator.scale) ** 2:
            left = left[np.hypot(*steps_km(places[row], left).T) > same_km]
        found: list[np.ndarray] = []
        while len(left) and len(found) < _MOST_PLACES:
            found.append(left[self._density(row, left, np.zeros(len(left))).argmax()])
            left = left[np.hypot(*steps_km(found[-1], left).T) > same_km]
        return found

    def _evidence(self, fits: Fits) -> np.ndarray:
        """The log odds of a source against noise: Σ log mean exp(z² / 2), over delays near the predicted times."""
        scores = self._relocator.table.scores_around(
            fits.rows, fits.predicted_s, _TRIALS * self._relocator.spread_s
        )
        terms = np.maximum(scores, 0) ** 2 / 2 - 2 * _TRIALS**2
        return np.logaddexp.reduce(terms, axis=2).sum(axis=1)

    def _unheld(self, held: Fits, n: int, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The place and covariance with the hold divided out, since pooling brings the neighbours in again."""
        scale = self._relocator.scale
        precision = np.linalg.inv(held.covariances[n, :2, :2])
        covariance_km2 = np.linalg.inv(precision + np.eye(2) * (_VAGUEST_KM**-2 - _WANDER_KM**-2) / scale**2)
        step_km = covariance_km2 @ precision @ steps_km(start, held.places[n])
        return np.append(moved(start, step_km), held.places[n, 2]), covariance_km2
