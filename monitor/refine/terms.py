"""Station delays that vary with the source's place, fitted with every source free to move.

Sources close together form a patch, and share all their errors of the model. So only their relative times set
them apart, and a thousand windows in one patch say no more about a shift of it than the delays' prior does.
"""

from dataclasses import dataclass

import numpy as np

from monitor.refine.relocation import DEPTH, SPEED, Fits, Prior, Relocator, apart_km, points_km
from monitor.refine.spans import independent_shares

_ERRORS = 2.0  # of its own, by which a source may lie outside its patch
_SHARED = 1.5  # widens the field's variance, whose sizes are themselves estimates; set on simulated scenes
# Lengths are a regional network's, and shrink with the region as the locator's grid does.
_PATCH_KM = 5.0  # the radius of a patch: about the scatter of one source's windows
_MOST_UNKNOWNS = 900  # patches times stations; beyond it patches grow, which bounds time and memory
# The parts of a path's delay: the distance over which each changes, and its usual share of `path_error`²
_PATH_KM, _PATH_SHARES = np.array([np.inf, 50.0, 7.0]), np.array([0.5, 0.3, 0.5])
_REGIONAL = 1
_DELAY_FREEDOM = 6.0  # of the Student distribution of the stations' delays
_PRIOR_COUNT = 8.0  # the observations that the settings' errors are worth against the data's
# Standard deviations of depth, as shares of the range searched: of all sources together, of a region's,
# and of one source. Together they are the window pass's 0.3.
_COMMON_DEPTH, _REGIONAL_DEPTH, _OWN_DEPTH = 0.26, 0.12, 0.08
_PICK_FACTORS = 1.0, 8.0  # never less: picks are read near the prediction, so residuals understate errors
_OWN_PATH = 0.15  # of `timing_error_s`: what differs between the windows of one patch
CLOCK_ERROR_S = 0.5  # what is left after a wrong clock has been corrected


@dataclass(frozen=True, eq=False)
class Sizes:
    """Variances, as multiples of those that the settings give."""

    delays: np.ndarray  # a station
    paths: np.ndarray  # a part
    delay: float = 1.0  # their usual one
    picks: float = 1.0


def plain_prior(relocator: Relocator, places: np.ndarray, clocks_s: np.ndarray) -> Prior:
    """The window pass's beliefs, with clocks corrected."""
    settings, top_km, bottom_km = relocator.settings, relocator.top_km, relocator.bottom_km
    paths_s = settings.path_error * relocator.design(places)[..., SPEED]
    return Prior(
        clocks_s,
        settings.timing_error_s**2 + paths_s**2 + (clocks_s != 0) * CLOCK_ERROR_S**2,
        np.full(len(places), (top_km + bottom_km) / 2),
        np.full(len(places), 0.3 * (bottom_km - top_km)),
        settings.speed_error,
    )


class DelayField:
    """The Gaussian process of every station's delay, given some fitted sources.

    For a source at x, station i is late by f = d + T (s + g(x) + h(x)) + (∂T/∂z) ζ(x). The delay d is the
    station's own, s is common to all, and g and h are the station's own smooth fields, regional and local. ζ is
    the sources' depth. With the prior covariance K of f at the patches, and the information H and pull b that
    their sources give once each one's place and origin are eliminated, E f(x) = K(x, ·) (I + H K)⁻¹ b.
    """

    def __init__(
        self,
        relocator: Relocator,
        fits: Fits,
        clocks_s: np.ndarray,
        starts_s: np.ndarray,
        length_s: float,
        sizes: Sizes | None = None,
    ) -> None:
        self._relocator, n_sites = relocator, len(relocator.table.sites)
        self._range_km = relocator.bottom_km - relocator.top_km
        # Speeds that are badly known, as in an edifice, also differ from source to source: 0.2% for the usual 3%.
        self._own_speed = 2 * relocator.settings.speed_error**2
        self.sizes = sizes or Sizes(np.ones(n_sites), _PATH_SHARES)
        groups = _patches(fits, _PATCH_KM * relocator.scale, max(_MOST_UNKNOWNS // n_sites, 8))
        self.n_patches = len(groups)
        places = np.array([_middle(fits.places[group]) for group in groups])
        self._points, design = points_km(places), relocator.design(places)
        self._times_s = design[..., SPEED]
        self._slopes = design[..., DEPTH] * np.isnan(relocator.plate_km(places))[:, None]
        parts = [
            self._information(fits[group], clocks_s[group], starts_s[group], length_s, design[n])
            for n, group in enumerate(groups)
        ]
        information, pulls = (np.array(each) for each in zip(*parts, strict=True))
        covariance = self._covariance()
        size = len(covariance)
        system = (information @ covariance.reshape(len(groups), n_sites, size)).reshape(size, size)
        inverse = np.linalg.inv(system + np.eye(size))
        self._weights = (inverse @ pulls.ravel()).reshape(pulls.shape)
        # (I + H K)⁻¹ H, which is what the data take away from the prior's covariance.
        self._gain = (inverse.reshape(size, len(groups), n_sites).swapaxes(0, 1) @ information).swapaxes(0, 1)
        self._gain = self._gain.reshape(size, size)
        self._prior = covariance

    @property
    def delays_s(self) -> np.ndarray:
        """Each station's own delay d."""
        return self._delay_variances_s2 * self._weights.sum(axis=0)

    @property
    def delay_covariance_s2(self) -> np.ndarray:
        """Of those delays."""
        prior_s2, n_sites = self._delay_variances_s2, self._weights.shape[1]
        gain = self._gain.reshape(self.n_patches, n_sites, self.n_patches, n_sites).sum(axis=(0, 2))
        return np.diag(prior_s2) - prior_s2[:, None] * gain * prior_s2

    def path_delays_s(self, places: np.ndarray) -> np.ndarray:
        """By source and station, d + T (g + h)."""
        shares = self._path_covariance(points_km(places)) @ (self._weights * self._times_s)
        return self.delays_s + shares * self._relocator.design(places)[..., SPEED]

    def prior(self, places: np.ndarray, clocks_s: np.ndarray) -> Prior:
        """What to locate sources at these places with. The field's own error is left to `shared_covariances`."""
        relocator = self._relocator
        depths_km = self._depth_covariance(points_km(places)) @ ((self._weights * self._slopes).sum(axis=1))
        return Prior(
            self.path_delays_s(places) + clocks_s,
            self._own_variances_s2(clocks_s),
            np.clip(depths_km + relocator.top_km + self._range_km / 2, relocator.top_km, relocator.bottom_km),
            np.full(len(places), _OWN_DEPTH * self._range_km),
            self._own_speed,
            max(relocator.settings.speed_error**2 * float((self._weights * self._times_s).sum()), -0.8),
            self.sizes.picks,
        )

    def shared_covariances(self, fits: Fits) -> tuple[np.ndarray, np.ndarray]:
        """What the field's error adds to each source, and no number of neighbours takes away.

        Returns the covariance of east and north, G S Gᵀ for the fit's sensitivities G and the covariance S of
        f at the nearest patch; and the variance of the depth that the patch's sources have in common.
        """
        n_sites = self._weights.shape[1]
        prior = self._prior.reshape(self.n_patches, n_sites, -1)
        each = np.arange(self.n_patches)
        left = prior.reshape(self.n_patches, n_sites, self.n_patches, n_sites)[each, :, each]
        left = left - (self._prior @ self._gain).reshape(prior.shape) @ prior.swapaxes(1, 2)
        nearest = apart_km(points_km(fits.places), self._points).argmin(axis=1)
        moves = fits.sensitivities[:, :2]
        depths = self._depth_covariance(self._points)
        cross = (depths[:, :, None] * self._slopes).reshape(self.n_patches, -1)
        depths_km2 = np.maximum(np.diag(depths) - ((cross @ self._gain) * cross).sum(axis=1), 0)
        return _SHARED * moves @ left[nearest] @ moves.swapaxes(1, 2), depths_km2[nearest]

    def revised_sizes(self, fits: Fits) -> Sizes:
        """One step towards the sizes of greatest evidence: v ← v (αᵀ K α + ν / v) / (tr(M K) + ν).

        K is one part of the prior, α = (I + H K)⁻¹ b, M = (I + H K)⁻¹ H, and ν counts for the settings. `fits`
        were made with this field.
        """
        sizes, settings, n_sites = self.sizes, self._relocator.settings, self._weights.shape[1]
        gain = self._gain.reshape(self.n_patches, n_sites, self.n_patches, n_sites)
        by_station, weighted = np.einsum("aibi->abi", gain), self._weights * self._times_s

        def revised(size: float, usual: float, fitted: float, freedom: float) -> float:
            return float((size * fitted + _PRIOR_COUNT * usual) / (freedom + _PRIOR_COUNT))

        paths = []
        for size, usual, kernel in zip(
            sizes.paths, _PATH_SHARES, self._correlations(self._points), strict=True
        ):
            kernel = size * settings.path_error**2 * kernel
            freedom = np.einsum("abi,ab,ai,bi->", by_station, kernel, self._times_s, self._times_s)
            paths.append(revised(size, usual, (weighted * (kernel @ weighted)).sum(), freedom))
        prior_s2, left_s2 = self._delay_variances_s2, np.diag(self.delay_covariance_s2)
        delay = revised(sizes.delay, 1.0, (self.delays_s**2 / prior_s2).sum(), (1 - left_s2 / prior_s2).sum())
        squares = (self.delays_s**2 + left_s2) / settings.timing_error_s**2
        used = fits.weights > 0
        misfit, freedom = (fits.residuals_s**2 * fits.weights).sum(), (1 - fits.leverages)[used].sum()
        picks = np.clip(revised(sizes.picks, 1.0, misfit, freedom), *_PICK_FACTORS)
        delays = (_DELAY_FREEDOM * delay + squares) / (_DELAY_FREEDOM + 1)
        return Sizes(delays, np.array(paths), delay, float(picks))

    @property
    def _delay_variances_s2(self) -> np.ndarray:
        return self.sizes.delays * self._relocator.settings.timing_error_s**2

    def _own_variances_s2(self, clocks_s: np.ndarray) -> np.ndarray:
        return (_OWN_PATH * self._relocator.settings.timing_error_s) ** 2 + (clocks_s != 0) * CLOCK_ERROR_S**2

    def _correlations(self, points: np.ndarray) -> np.ndarray:
        """By part of a path's delay, point and patch."""
        distances_km = apart_km(points, self._points) / self._relocator.scale
        return np.exp(-((distances_km / _PATH_KM[:, None, None]) ** 2) / 2)

    def _path_covariance(self, points: np.ndarray) -> np.ndarray:
        return np.tensordot(
            self.sizes.paths * self._relocator.settings.path_error**2, self._correlations(points), 1
        )

    def _depth_covariance(self, points: np.ndarray) -> np.ndarray:
        return self._range_km**2 * (
            _COMMON_DEPTH**2 + _REGIONAL_DEPTH**2 * self._correlations(points)[_REGIONAL]
        )

    def _covariance(self) -> np.ndarray:
        """K, with a row and a column for each patch and station."""
        settings, times_s, slopes = self._relocator.settings, self._times_s, self._slopes
        paths, depths = self._path_covariance(self._points), self._depth_covariance(self._points)
        covariance = settings.speed_error**2 * times_s[:, :, None, None] * times_s
        covariance += slopes[:, :, None, None] * (depths[:, :, None] * slopes)[:, None]
        for site, variance_s2 in enumerate(self._delay_variances_s2):
            covariance[:, site, :, site] += variance_s2 + paths * np.outer(times_s[:, site], times_s[:, site])
        return covariance.reshape(times_s.size, times_s.size)

    def _information(
        self, fits: Fits, clocks_s: np.ndarray, starts_s: np.ndarray, length_s: float, design: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """H and b of one patch.

        All its sources are eliminated with the derivatives of its middle. With their own, the scatter that
        noise gives them would pass for a spread of places, and seem to tell a shift from delays.
        """
        relocator = self._relocator
        free = np.isnan(relocator.plate_km(fits.places))
        deeper_km = (fits.places[:, 2] - relocator.top_km - self._range_km / 2) * free
        late_s = fits.predicted_s + fits.residuals_s - clocks_s - fits.origins_s[:, None]
        late_s += design[:, DEPTH] * deeper_km[:, None] - fits.design[..., SPEED]
        weights = fits.trusts / (self.sizes.picks * fits.variances_s2 + self._own_variances_s2(clocks_s))
        own_depth_km = _OWN_DEPTH * self._range_km * free.all() + 1e-3
        precisions = np.diag([1e-6, 1e-6, own_depth_km**-2, 1e-8, self._own_speed**-2])
        weighted = weights[:, :, None] * design
        taken = weighted @ np.linalg.inv(design.T @ weighted + precisions) @ weighted.swapaxes(1, 2)
        each = (weights[:, None] * np.eye(len(design)) - taken) * independent_shares(starts_s, length_s)[
            :, None, None
        ]
        return each.sum(axis=0), (each @ late_s[:, :, None]).sum(axis=0)[:, 0]


def _patches(fits: Fits, radius_km: float, most: int) -> list[np.ndarray]:
    """The surest source that is left gathers those around it. Returns each patch's sources."""
    points = points_km(fits.places)
    errors_km = np.sqrt(fits.covariances[:, 0, 0] + fits.covariances[:, 1, 1])
    order = np.argsort(errors_km, kind="stable")
    while True:
        left, seeds = order, list[int]()
        while len(left) and len(seeds) <= most:
            seeds.append(left[0])
            left = left[
                np.linalg.norm(points[left] - points[left[0]], axis=1) > radius_km + _ERRORS * errors_km[left]
            ]
        if len(seeds) <= most:
            nearest = apart_km(points, points[seeds]).argmin(axis=1)
            return [np.flatnonzero(nearest == n) for n in range(len(seeds))]
        radius_km *= 1.25


def _middle(places: np.ndarray) -> np.ndarray:
    offsets = places - places[0]
    offsets[:, 1] = (offsets[:, 1] + 180) % 360 - 180
    return places[0] + offsets.mean(axis=0)
