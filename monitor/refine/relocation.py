"""Locating many sources of one subnetwork at once, each from its own times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from monitor.earth.geodesy import KM_PER_DEGREE, earth_centred_km
from monitor.earth.models import VelocityModel
from monitor.earth.plate import PlateInterface
from monitor.earth.region import Region
from monitor.envelope.grid import depth_range_km, halvings
from monitor.envelope.likelihood.locator import _room_km
from monitor.envelope.measurements import Measurements
from monitor.envelope.settings import LocatorSettings
from monitor.envelope.traveltimes import TravelTimes
from monitor.refine.arrivals import MeasurementTable, Picks

EAST, NORTH, DEPTH, ORIGIN, SPEED = range(5)
FREEDOM = 5.0  # of the Student distribution of residuals
_DEPTHS = 11  # as the window pass has, so that the two share their cached tables
_SPREAD_PERIODS = 0.12  # a pick's prior standard deviation, in periods of the coherence's corner, as there
FREE_KM = 100.0  # a step this long is thought unlikely, which keeps stations in a line from giving a longer
_LONGEST_STEP_KM = 20.0
_AROUND_KM = 12.0 * np.array([(e, n) for e in range(-2, 3) for n in range(-2, 3) if abs(e * n) < 4])
_ORIGINS = np.arange(-6, 7) * 0.6  # trial origin times, in spreads of a pick


@dataclass(frozen=True, eq=False)
class Prior:
    """What is believed of some trial sources before their own times are seen."""

    delays_s: np.ndarray  # by source and station, wrong clocks included
    variances_s2: np.ndarray  # of those delays
    depths_km: np.ndarray
    depth_errors_km: np.ndarray
    speed_error: float
    speed: float = 0.0  # the share by which all travel times are expected to be longer
    pick_factor: float = 1.0  # on the picks' own variances
    reach_km: float = FREE_KM  # the standard deviation of an epicentre about its start


@dataclass(frozen=True, eq=False)
class Fits:
    """Trial sources, each of one row of the table. Arrays run by source, then station, then unknown."""

    rows: np.ndarray
    places: np.ndarray  # latitude, longitude (not wrapped) and depth
    origins_s: np.ndarray
    covariances: np.ndarray  # of east, north, depth, origin and speed
    design: np.ndarray  # the times' derivatives by those; the last is the travel time
    predicted_s: np.ndarray
    residuals_s: np.ndarray
    weights: np.ndarray  # one over the variance with which each time was fitted
    trusts: np.ndarray  # the Student distribution's part of that
    variances_s2: np.ndarray  # of the picks
    scores: np.ndarray

    def __getitem__(self, which: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    def replaced(self, others: Mapping[int, Self]) -> Self:
        """With some of the sources replaced, each by a fit of one."""
        arrays = {field.name: getattr(self, field.name).copy() for field in fields(self)}
        for n, other in others.items():
            for name, array in arrays.items():
                array[n] = getattr(other, name)[0]
        return type(self)(**arrays)

    @property
    def sensitivities(self) -> np.ndarray:
        """How far each unknown moves for a second at each station, by source, unknown and station."""
        return self.covariances @ (self.design * self.weights[:, :, None]).transpose(0, 2, 1)

    @property
    def leverages(self) -> np.ndarray:
        """The share of a change in each station's time that the fit would take up."""
        return np.minimum(((self.design @ self.covariances) * self.design).sum(axis=2) * self.weights, 0.98)


class Relocator:
    """A subnetwork's measurements and travel times."""

    def __init__(
        self,
        measurements: Sequence[Measurements],
        model: VelocityModel,
        settings: LocatorSettings,
        delays_s: Mapping[str, float],
        plate: PlateInterface | None,
    ) -> None:
        self.table, self.settings = MeasurementTable(measurements), settings
        self.region: Region = measurements[-1].region
        self.scale = 0.5 ** halvings(self.region)  # of every length, against a regional network's
        self.top_km, self.bottom_km = depth_range_km(self.region, settings)
        depths_km = np.linspace(self.top_km, self.bottom_km, _DEPTHS if self.bottom_km > self.top_km else 1)
        self._times = TravelTimes(self.table.sites, model, self.region, depths_km, delays_s)
        self._plate = plate if settings.fix_depth_to_plate else None
        self.spread_s = _SPREAD_PERIODS / min(settings.coherence_corner_hz, 0.25 / self.table.lag_step_s)

    def plate_km(self, places: np.ndarray) -> np.ndarray:
        """The depth to hold each source at; NaN where it is free."""
        if self._plate is None:
            return np.full(len(places), np.nan)
        depths_km = self._plate.depth_km(places[:, 0], places[:, 1])
        return np.where((depths_km >= self.top_km) & (depths_km <= self.bottom_km), depths_km, np.nan)

    def room_km(self, latitude: float, longitude: float) -> float:
        """The distance to the nearest side of the region; negative outside it."""
        return _room_km(self.region, latitude, longitude)

    def offsets_km(self, places: np.ndarray) -> np.ndarray:
        """East and north from each source to each station."""
        latitudes, longitudes = np.radians(places[:, :2].T)
        east = np.stack((-np.sin(longitudes), np.cos(longitudes), np.zeros(len(places))), axis=1)
        north = np.column_stack((np.sin(latitudes)[:, None] * east[:, [1, 0]] * (-1, 1), np.cos(latitudes)))
        chords_km = self._times.positions_km - points_km(places)[:, None]
        return chords_km @ np.stack((east, north), axis=2)

    def design(self, places: np.ndarray) -> np.ndarray:
        """By source and station: the S time's derivatives by east, north, depth and origin, and the time."""
        times, offsets_km = self._times, self.offsets_km(places)
        distances_km = times.distances_km(places[:, 0].copy(), places[:, 1].copy()).T.astype(float)
        steps, n_levels = distances_km / times.step_km, len(times.depths_km)
        near = np.minimum(steps.astype(int), times.table.shape[1] - 2)
        levels = np.interp(places[:, 2], times.depths_km, np.arange(n_levels))[:, None]
        upper = np.minimum(levels.astype(int), max(n_levels - 2, 0))
        sites, out, down = np.arange(len(times.table)), steps - near, levels - upper
        (a, b), (c, d) = (
            [times.table[sites, near + step, level] for step in (0, 1)]
            for level in (upper, np.minimum(upper + 1, n_levels - 1))
        )
        above, below = a + out * (b - a), c + out * (d - c)
        slowness = ((b - a) + down * (d - c - b + a)) / times.step_km
        design = np.ones((*distances_km.shape, 5))
        design[..., :2] = -offsets_km * (slowness / (np.hypot(*offsets_km.T).T + 1e-9))[..., None]
        design[..., DEPTH] = (below - above) * ((n_levels - 1) / (self.bottom_km - self.top_km + 1e-9))
        design[..., SPEED] = above + down * (below - above)
        return design

    def search(self, rows: np.ndarray, places: np.ndarray, delays_s: np.ndarray) -> np.ndarray:
        """The best of a coarse grid around each place, for sources that a wrong clock may have dragged far."""
        trials = np.repeat(places[None], len(_AROUND_KM), axis=0)
        trials[..., :2] = moved(trials, _AROUND_KM[:, None] * self.scale)
        stacks = np.array([self._stack(rows, trial, delays_s)[1] for trial in trials])
        return trials[stacks.argmax(axis=0), np.arange(len(rows))]

    def _stack(
        self, rows: np.ndarray, places: np.ndarray, delays_s: np.ndarray, speed: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The origin times at which the correlograms of sources at these places stack best, and Σ z² there."""
        table, expected_s = self.table, self.design(places)[..., SPEED] * (1 + speed) + delays_s
        weights = table.strengths[rows] ** 2
        apart_s = table.times_s[rows] - expected_s
        order = np.argsort(apart_s, axis=1)
        below = np.take_along_axis(weights, order, 1).cumsum(axis=1)
        each = np.arange(len(rows))
        middle_s = apart_s[each, order[each, (below >= below[:, -1:] / 2).argmax(axis=1)]]
        trials_s = _ORIGINS * self.spread_s
        scores = table.scores_around(rows, expected_s + middle_s[:, None], trials_s)
        stacks = (np.maximum(scores, 0) ** 2).sum(axis=1)
        return middle_s + trials_s[stacks.argmax(axis=1)], stacks.max(axis=1)

    def fit(self, rows: np.ndarray, starts: np.ndarray, prior: Prior, rounds: int = 2) -> Fits:
        """Pick and relocate in turns, from these places.

        Station i's time is t = o + (1 + s) T(x, z) + d, with a Student distribution of residuals. Each round
        reads the times near those predicted, and takes reweighted Gauss-Newton steps.
        """
        places, speeds = starts.copy(), np.full(len(rows), prior.speed)
        origins_s = self._stack(rows, places, prior.delays_s, prior.speed)[0]
        for _ in range(rounds):
            design = self.design(places)
            predicted_s = origins_s[:, None] + design[..., SPEED] * (1 + speeds[:, None]) + prior.delays_s
            design[..., :ORIGIN] *= 1 + speeds[:, None, None]
            picks = self.table.pick(rows, predicted_s, self.spread_s)
            plate_km = self.plate_km(places)
            free = np.isnan(plate_km)
            precisions = np.empty((len(rows), 5))
            precisions[:] = ((prior.reach_km * self.scale) ** -2,) * 2 + (0, 1e-6, prior.speed_error**-2)
            precisions[:, DEPTH] = np.where(free, prior.depth_errors_km + 1e-3, 1e-3) ** -2.0
            pulls = np.zeros((len(rows), 5))
            pulls[:, :2], pulls[:, SPEED] = steps_km(places, starts), prior.speed - speeds
            pulls[:, DEPTH] = np.where(free, prior.depths_km, plate_km) - places[:, 2]
            steps, covariances, weights, trusts = _solve(design, picks, predicted_s, prior, precisions, pulls)
            length_km = np.hypot(steps[:, EAST], steps[:, NORTH]) + 1e-9
            steps *= np.minimum(_LONGEST_STEP_KM * self.scale / length_km, 1)[:, None]
            places[:, :2] = moved(places, steps[:, :2])
            places[:, 2] = np.clip(places[:, 2] + steps[:, DEPTH], self.top_km, self.bottom_km)
            origins_s, speeds = origins_s + steps[:, ORIGIN], np.clip(speeds + steps[:, SPEED], -0.8, 4)
        design = self.design(places)
        predicted_s = origins_s[:, None] + design[..., SPEED] * (1 + speeds[:, None]) + prior.delays_s
        design[..., :ORIGIN] *= 1 + speeds[:, None, None]
        return Fits(
            rows,
            places,
            origins_s,
            covariances,
            design,
            predicted_s,
            picks.times_s - predicted_s,
            weights,
            trusts,
            picks.variances_s2,
            picks.scores,
        )


def _solve(
    design: np.ndarray,
    picks: Picks,
    predicted_s: np.ndarray,
    prior: Prior,
    precisions: np.ndarray,
    pulls: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The linear problem: steps, their covariances, the times' weights and the trust in each."""
    residuals_s = picks.times_s - predicted_s
    variances_s2 = prior.pick_factor * picks.variances_s2 + prior.variances_s2
    trusts = np.ones(residuals_s.shape)
    for last in (False, False, True):
        weights = trusts / variances_s2
        weighted = (design * weights[..., None]).transpose(0, 2, 1)
        covariances = np.linalg.inv(weighted @ design + precisions[:, None] * np.eye(5))
        steps = covariances @ (weighted @ residuals_s[..., None] + (precisions * pulls)[..., None])
        if not last:
            left_s = residuals_s - (design @ steps)[..., 0]
            trusts = (FREEDOM + 1) / (FREEDOM + left_s**2 / variances_s2)
    return steps[..., 0], covariances, weights, trusts


def points_km(places: np.ndarray) -> np.ndarray:
    """Epicentres as Earth-centred points."""
    return earth_centred_km(places[:, 0], places[:, 1], False)


def apart_km(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The distance from each of some Earth-centred points to each of the others."""
    return np.linalg.norm(points[:, None] - others, axis=2)


def moved(places: np.ndarray, steps_km: np.ndarray) -> np.ndarray:
    """Latitudes and longitudes after short steps east and north."""
    latitudes = np.clip(places[..., 0] + steps_km[..., 1] / KM_PER_DEGREE, -89.9, 89.9)
    east_deg = steps_km[..., 0] / (KM_PER_DEGREE * np.cos(np.radians(places[..., 0])))
    return np.stack((latitudes, places[..., 1] + east_deg), axis=-1)


def steps_km(places: np.ndarray, others: np.ndarray) -> np.ndarray:
    """East and north from some places to others: the inverse of `moved`."""
    east_deg = (others[..., 1] - places[..., 1] + 180) % 360 - 180
    east_deg = east_deg * np.cos(np.radians(places[..., 0]))
    return KM_PER_DEGREE * np.stack((east_deg, others[..., 0] - places[..., 0]), axis=-1)
