"""The probability of a source's position, given arrival times whose model errors are of unknown size.

Origin time and a factor on all travel times are solved for with the epicentre. Depth and the size of the
stations' unmodelled delays are summed over, each value weighted by its evidence, so the ellipse widens
where depth trades off against the epicentre and where the residuals are large.
"""

import math
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from monitor.earth.geodesy import EARTH_RADIUS_KM, KM_PER_DEGREE, wrap_longitude
from monitor.earth.region import Region
from monitor.envelope.likelihood.alignment import Arrivals
from monitor.envelope.likelihood.inversion import average_fits, bootstrap_shifts_km, fit_each_depth
from monitor.envelope.settings import LocatorSettings
from monitor.envelope.traveltimes import TravelTimes

_LEAST_SCORE = 1.0  # standard deviations; below it a delay is mostly the prior that it was measured with
_ELLIPSE90 = math.sqrt(2 * math.log(10))


@dataclass(frozen=True, eq=False)
class HypocentreFit:
    """The mean and spread of that probability."""

    latitude: float
    longitude: float  # not wrapped
    depth_km: float
    depth_error_km: float
    covariance_km2: np.ndarray  # east and north
    times_s: np.ndarray  # predicted, on the clock of the arrivals
    design: np.ndarray  # a row a site, as in `inversion`, at the likeliest depth

    @property
    def travel_times_s(self) -> np.ndarray:
        """At the likeliest depth."""
        return self.design[:, 3]

    def distance_km(self, other: "HypocentreFit") -> float:
        """Between the epicentres."""
        east_deg = (self.longitude - other.longitude) * math.cos(math.radians(self.latitude))
        return KM_PER_DEGREE * math.hypot(self.latitude - other.latitude, east_deg)

    def widened(self, by_km2: np.ndarray) -> "HypocentreFit":
        """With this added to its covariance."""
        return HypocentreFit(**vars(self) | {"covariance_km2": self.covariance_km2 + by_km2})

    def within(self, bounds: tuple[float, float, float, float]) -> "HypocentreFit":
        """Held to south, north, west and east. Far outside a network lags give a direction and no distance.

        The covariance grows by the way that it was moved, so that the ellipse still reaches the free fit.
        """
        south, north, west, east = bounds
        latitude, longitude = min(max(self.latitude, south), north), min(max(self.longitude, west), east)
        if (latitude, longitude) == (self.latitude, self.longitude):
            return self
        east_deg = (self.longitude - longitude) * math.cos(math.radians(latitude))
        moved_km = KM_PER_DEGREE * np.array([east_deg, self.latitude - latitude])
        covariance_km2 = self.covariance_km2 + np.outer(moved_km, moved_km)
        return replace(self, latitude=latitude, longitude=longitude, covariance_km2=covariance_km2)

    def ellipse(self) -> tuple[float, float, float]:
        """Semi-axes (km) of the ellipse that holds 90%, and the azimuth (degrees) of the longer."""
        (east, both), (_, north) = self.covariance_km2.tolist()
        mean, swing = (east + north) / 2, math.hypot((north - east) / 2, both)
        major, minor = (_ELLIPSE90 * math.sqrt(max(mean + sign * swing, 0)) for sign in (1, -1))
        return major, minor, math.degrees(math.atan2(2 * both, north - east) / 2) % 180

    def bootstrap_error_km(self, dropped: np.ndarray, settings: LocatorSettings) -> float:
        """The paper's error with stations left out in place of pairs; `dropped` is by station and run."""
        shifts_km = bootstrap_shifts_km(self.design, settings.speed_error, dropped)
        easts, norths = shifts_km[:2, : dropped.shape[1]].tolist()
        east, north = median(easts), median(norths)
        return median([math.hypot(x - east, y - north) for x, y in zip(easts, norths, strict=True)])


def grown(region: Region, share: float) -> tuple[float, float, float, float]:
    """South, north, west and east, each moved out by a share of the size. East runs on past 180°."""
    west, tall, wide = float(wrap_longitude(region.west)), region.north - region.south, region.width_deg
    return (
        region.south - share * tall,
        region.north + share * tall,
        west - share * wide,
        west + (1 + share) * wide,
    )


def radius90_km(semi_major_km: float, semi_minor_km: float) -> float:
    """The circle that holds as much of a normal distribution as its 90% ellipse does, to 1%."""
    return semi_major_km * (0.7665 + 0.2335 * (semi_minor_km / max(semi_major_km, 1e-12)) ** 2.35)


def locate_arrivals(
    arrivals: Arrivals,
    times: TravelTimes,
    rows: np.ndarray,
    start: tuple[float, float],
    depths_km: np.ndarray,
    settings: LocatorSettings,
) -> HypocentreFit:
    """Search from the epicentre `start`, at these depths, of which the middle ones are the likelier.

    Station i's arrival is t0 + (1 + m) T_i(x, z) + e_i, with a factor m of prior deviation `speed_error`, and
    Student-distributed errors of variance

        var e_i = measured variance + s² (`timing_error_s`² + (`path_error` T_i)²).

    x, t0 and m are fitted for each depth z and scale s. The result is the mean of those fits, weighted by
    evidence × prior, and its covariance is their mean covariance plus their scatter.
    """
    latitude, longitude = start
    levels = times.levels(depths_km)
    variances_s2 = np.where(arrivals.scores > _LEAST_SCORE, arrivals.variances_s2, np.inf)
    places_km = times.places_km(rows, latitude, longitude)
    errors = settings.timing_error_s, settings.path_error, settings.speed_error
    fits = fit_each_depth(
        times.table, times.step_km, rows, places_km, levels, arrivals.times_s, variances_s2, errors
    )
    means, sites = average_fits(*fits, depths_km, arrivals.times_s)
    east_km, north_km, depth_km, depth_error_km = means[:4].tolist()
    latitude = min(max(latitude + math.degrees(north_km / EARTH_RADIUS_KM), -89.9), 89.9)
    return HypocentreFit(
        latitude,
        longitude + math.degrees(east_km / EARTH_RADIUS_KM) / math.cos(math.radians(latitude)),
        depth_km,
        depth_error_km,
        means[4:].reshape(2, 2),
        sites[:, -1].copy(),
        sites,
    )
