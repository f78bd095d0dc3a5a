"""Probabilistic location from arrays (La Rocca and others, 2008): the best point and credible volumes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from scipy.special import chdtri

from monitor.arrays.observations import Estimate, Observation
from monitor.arrays.probability import Grid, Misfit
from monitor.earth.geodesy import LocalFrame, centre
from monitor.earth.models import VelocityModel

_DISAGREEMENT = 1e-3  # how seldom consistent observations are taken to disagree
_KEPT_MISFIT = 18.0  # above the least: a normal distribution has all but 0.05% of itself inside
_CLOSING_MISFITS = (2.0, 0.5, 0.1, 0.02, 0.004)
_PRECISION_KM = 0.1


@dataclass(frozen=True)
class CredibleVolume:
    """The smallest volume that holds the source with some probability.

    Attributes
    ----------
    volume_km3 : float
        Its size.
    shallowest_km, deepest_km : float
        Its top and bottom, below sea level.
    radius_km : float
        Of a circle with the area of its shadow on the map.
    """

    volume_km3: float
    shallowest_km: float
    deepest_km: float
    radius_km: float


@dataclass(frozen=True, eq=False)
class ArrayLocation:
    """The most probable point, and the probability of each node of a grid around it.

    Attributes
    ----------
    latitude, longitude : float
        Degrees.
    depth_km : float
        Below sea level.
    misfit : float
        Chi-square at that point.
    at_edge : bool
        Whether it lies on the edge of the volume that was searched.
    frame : LocalFrame
        The origin of the grid.
    grid : Grid
        Its axes `depths_km`, `north_km` and `east_km`.
    probability : ndarray, shape (depths, north, east)
        Sums to one.
    """

    latitude: float
    longitude: float
    depth_km: float
    misfit: float
    at_edge: bool
    frame: LocalFrame
    grid: Grid
    probability: np.ndarray

    def density_holding(self, probability: float) -> float:
        """The node probability whose contour bounds that credible volume."""
        return contour_level(self.probability, probability)

    def credible_volume(self, probability: float) -> CredibleVolume:
        """The smallest volume that holds the source with that probability."""
        inside = self.probability >= self.density_holding(probability)
        depths_km = self.grid.depths_km[inside.any(axis=(1, 2))]
        steps_km = self.grid.steps_km
        return CredibleVolume(
            float(inside.sum() * steps_km.prod()),
            float(depths_km[0]),
            float(depths_km[-1]),
            float(np.sqrt(inside.any(axis=0).sum() * steps_km[1:].prod() / np.pi)),
        )

    def credibility_of(self, latitude: float, longitude: float, depth_km: float) -> float:
        """The probability of the smallest credible volume that holds a point."""
        point = (depth_km, *self.frame.to_km(latitude, longitude)[::-1])
        node = np.rint((point - np.array([axis[0] for axis in self.grid.axes])) / self.grid.steps_km)
        if (node < 0).any() or (node >= self.probability.shape).any():
            return 1.0
        return float(self.probability[self.probability >= self.probability[tuple(node.astype(int))]].sum())

    def epicentre_radius_km(self, probability: float) -> float:
        """The radius around the best point that holds the epicentre with that probability."""
        east_km, north_km = self.frame.to_km(self.latitude, self.longitude)
        radii_km = np.hypot(self.grid.east_km - east_km, self.grid.north_km[:, None] - north_km).ravel()
        order = np.argsort(radii_km, kind="stable")
        return float(
            np.interp(probability, self.probability.sum(axis=0).ravel()[order].cumsum(), radii_km[order])
        )

    @property
    def depth_error_km(self) -> float:
        """The root mean square distance of the probable depths from the best one."""
        return float(np.sqrt(self.probability.sum(axis=(1, 2)) @ (self.grid.depths_km - self.depth_km) ** 2))


@dataclass(frozen=True)
class NoSolution:
    """Why observations give no location.

    Attributes
    ----------
    reason : {"too few observations", "arrays disagree"}
        They disagree if their least chi-square would arise less than once in a thousand.
    misfit : float or None
        That chi-square.
    """

    reason: Literal["too few observations", "arrays disagree"]
    misfit: float | None = None


def contour_level(probabilities: np.ndarray, total: float) -> float:
    """The level above which the highest of some probabilities add up to `total`."""
    falling = np.sort(probabilities, axis=None)[::-1]
    return float(falling[np.searchsorted(falling[:-1].cumsum(), total)])


def locate(
    observations: Sequence[Observation],
    model: VelocityModel,
    *,
    estimate: Estimate | None = None,
    depths_km: tuple[float, float] = (0.0, 100.0),
    margin_km: float = 200.0,
    nodes_a_side: int = 51,
) -> ArrayLocation | NoSolution:
    """Locate a source from slownesses and times at arrays: equations 8 to 12 of La Rocca and others (2008).

    The probability of a position is the product over observations of
    ``exp(-|s - s_observed|**2 / (2 sigma_s**2)) exp(-(t - t_observed)**2 / (2 sigma_t**2))``, on a grid that closes
    in on it. It takes slownesses at two arrays, or a slowness and a time at one, or an estimate and either.

    Parameters
    ----------
    observations : sequence of Observation
        Of one source.
    model : VelocityModel
        For the observations that have none of their own.
    estimate : Estimate, optional
        A location from other data, which counts as data too. The search is then around it.
    depths_km : tuple of float
        The range to search, below sea level.
    margin_km : float
        How far around the arrays to search.
    nodes_a_side : int
        Of the grid.

    Returns
    -------
    ArrayLocation or NoSolution

    Examples
    --------
    >>> from monitor.arrays import Observation, locate
    >>> from monitor.earth import Site, load_model
    >>> seen = Observation(Site("sequim", 48.0, -123.0), "S", 0.05, 90.0, s_minus_p_s=4.5)
    >>> found = locate([seen], load_model("puget-sound"))
    >>> round(found.longitude, 1), round(found.depth_km)
    (-122.9, 39)
    """
    if not observations or (estimate is None and not _can_locate(observations)):
        return NoSolution("too few observations")
    if estimate is None:
        sites = list(dict.fromkeys(observation.array for observation in observations))
        frame = LocalFrame(*centre([site.latitude for site in sites], [site.longitude for site in sites]))
        misfit = Misfit(observations, model, frame)
        positions_km = np.array(list(misfit.positions_km.values()))[:, ::-1]
        low_km, high_km = positions_km.min(axis=0) - margin_km, positions_km.max(axis=0) + margin_km
    else:
        frame = LocalFrame(estimate.latitude, estimate.longitude)
        misfit = Misfit(observations, model, frame, estimate)
        high_km = np.full(2, 5 * estimate.major_km)
        low_km = -high_km
    limits = np.array([depths_km, *zip(low_km, high_km, strict=True)], dtype=float)

    box = limits
    for _ in range(6):
        grid = _grid(box, nodes_a_side)
        values = misfit.on(grid)
        tighter = _box_around(grid, values, _KEPT_MISFIT, limits)
        if np.diff(tighter).prod() > np.diff(box).prod() / 3:
            break
        box = tighter
    most = chdtri(max(misfit.n_data - 3, 1), _DISAGREEMENT)
    # The best point is that of the model as it is, unless the observations show the model to be wrong.
    exact = partial(misfit.on, model_is_right=True)
    best, least = _close_in(
        exact, grid, exact(grid) if misfit.doubts_model else values, limits, nodes_a_side // 2
    )
    if least > most and misfit.doubts_model:
        best, least = _close_in(misfit.on, grid, values, limits, nodes_a_side // 2)
    if least > most:
        return NoSolution("arrays disagree", least)

    probability = np.exp((values.min() - values.astype(np.float64)) / 2)
    latitude, longitude = frame.to_degrees(best[2], best[1])
    at_edge = bool((np.abs(best[:, None] - limits) < _PRECISION_KM).any())
    probability /= probability.sum()
    return ArrayLocation(
        float(latitude), float(longitude), float(best[0]), least, at_edge, frame, grid, probability
    )


def _can_locate(observations: Sequence[Observation]) -> bool:
    """A slowness fixes a ray and a time a surface. P and S follow one ray, so they do not cross."""
    rays = {(o.array.latitude, o.array.longitude) for o in observations if o.slowness_s_km is not None}
    surfaces = {
        (o.array.latitude, o.array.longitude) for o in observations if o.s_minus_p_s or o.travel_time_s
    }
    return 2 * len(rays) + len(surfaces) >= 3


def _grid(box: np.ndarray, nodes_a_side: int) -> Grid:
    return Grid(*(np.linspace(low, high, nodes_a_side) for low, high in box))


def _box_around(grid: Grid, values: np.ndarray, above_least: float, limits: np.ndarray) -> np.ndarray:
    """The bounds of the nodes that fit nearly as well as the best, with a step to spare."""
    close = values <= values.min() + above_least
    box = np.empty((3, 2))
    for index, (axis, step) in enumerate(zip(grid.axes, grid.steps_km, strict=True)):
        kept = axis[close.any(axis=tuple({0, 1, 2} - {index}))]
        box[index] = np.clip([kept[0] - step, kept[-1] + step], *limits[index])
    return box


def _close_in(
    misfit_on: Callable[[Grid], np.ndarray],
    grid: Grid,
    values: np.ndarray,
    limits: np.ndarray,
    nodes_a_side: int,
) -> tuple[np.ndarray, float]:
    """The best point and its misfit. Slowness jumps at interfaces, so all near-best nodes are kept."""
    for above_least in _CLOSING_MISFITS:
        grid = _grid(_box_around(grid, values, above_least, limits), nodes_a_side)
        values = misfit_on(grid)
        if grid.steps_km.max() < _PRECISION_KM:
            break
    node = np.unravel_index(values.argmin(), values.shape)
    return np.array([axis[index] for axis, index in zip(grid.axes, node, strict=True)]), float(values.min())
