"""From delays to an epicentre: least squares, outlying stations and the 90% ellipse."""

from dataclasses import dataclass

import numpy as np

from monitor.earth.geodesy import azimuthal_gap_deg

MIN_STATIONS = 4  # three unknowns, and one station to check them
_CONFIDENCE = 0.9
_N_TRIPLES = 400
_LEAST_OUTLIER_S = 0.3


@dataclass(frozen=True, eq=False)
class RecordDelays:
    """How much later each record is than its composite Green's function, at a trial origin."""

    delays_s: np.ndarray
    covariance_s2: np.ndarray
    azimuths_deg: np.ndarray
    slowness_s_km: float
    shift_s2: float = 0.0  # the variance of the delays that look exactly like a shift of the source

    @property
    def jacobian(self) -> np.ndarray:
        """[station, unknown]: the delay that a source 1 km east, 1 km north or 1 s later would show."""
        angle = np.radians(self.azimuths_deg)
        return np.column_stack(
            [-self.slowness_s_km * np.sin(angle), -self.slowness_s_km * np.cos(angle), np.ones(len(angle))]
        )

    @property
    def open_azimuth_deg(self) -> float:
        return azimuthal_gap_deg(self.azimuths_deg)

    def misfit_s(self, east_km: np.ndarray, north_km: np.ndarray) -> np.ndarray:
        """The weighted rms residual of trial epicentres nearby, each with its best origin time."""
        precision = np.linalg.inv(self.covariance_s2)
        total = precision.sum(axis=0)
        precision -= np.outer(total, total) / total.sum()
        residuals_s = self.delays_s - np.stack([east_km, north_km], axis=-1) @ self.jacobian[:, :2].T
        return np.sqrt(np.abs((residuals_s @ precision * residuals_s).sum(axis=-1)) / np.trace(precision))

    def select(self, rows: np.ndarray) -> "RecordDelays":
        """Only these stations."""
        covariance = self.covariance_s2[np.ix_(rows, rows)]
        return RecordDelays(
            self.delays_s[rows], covariance, self.azimuths_deg[rows], self.slowness_s_km, self.shift_s2
        )


@dataclass(frozen=True)
class Ellipse:
    """The region that holds the true epicentre nine times in ten.

    Attributes
    ----------
    semi_major_km, semi_minor_km : float
        Half its length and half its width.
    azimuth_deg : float
        Of the major axis, clockwise from north, 0 to 180.
    """

    semi_major_km: float
    semi_minor_km: float
    azimuth_deg: float

    def radii(self, east_km: np.ndarray | float, north_km: np.ndarray | float) -> np.ndarray:
        """How far offsets from the centre lie, the edge being 1."""
        sin, cos = np.sin(np.radians(self.azimuth_deg)), np.cos(np.radians(self.azimuth_deg))
        along, across = east_km * sin + north_km * cos, east_km * cos - north_km * sin
        return np.hypot(along / self.semi_major_km, across / self.semi_minor_km)


@dataclass(frozen=True, eq=False)
class Fit:
    """The step from a trial origin to the best one."""

    step: np.ndarray  # east km, north km, s
    covariance: np.ndarray
    ellipse: Ellipse
    kept: np.ndarray
    residuals_s: np.ndarray  # of dropped stations too

    @property
    def rms_s(self) -> float:
        return float(np.sqrt(np.mean(self.residuals_s[self.kept] ** 2)))


def fit_epicentre(delays: RecordDelays, outlier_sigmas: float | None = None, roughness: float = 0.0) -> Fit:
    """Generalised least squares, without the stations that the others contradict.

    `roughness` is the standard deviation of the logarithm of the variance, from one source's place to another's.
    """
    kept = _consistent(delays, outlier_sigmas) if outlier_sigmas else np.ones(len(delays.delays_s), bool)
    step, covariances, odds = _posterior(delays.select(kept))
    # Small residuals say nothing of the apparent shift, so it is added after they have rescaled the rest.
    covariances = covariances + np.diag([1.0, 1.0, 0.0]) * delays.shift_s2 / delays.slowness_s_km**2
    covariance = np.tensordot(odds, covariances, 1)
    # The variances are the network's means, and the crust around one source may be rougher or smoother.
    deviations = np.linspace(-2.5, 2.5, 7) if roughness else np.zeros(1)
    factors, weights = np.exp(roughness * deviations), np.exp(-(deviations**2) / 2)
    varied = np.multiply.outer(factors, covariances[:, :2, :2]).reshape(-1, 2, 2)
    ellipse = _ellipse(varied, np.outer(weights / weights.sum(), odds).ravel())
    return Fit(step, covariance, ellipse, kept, delays.delays_s - delays.jacobian @ step)


def _posterior(delays: RecordDelays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best step, and its covariance under each of a range of error models with that model's odds.

    Flinn (1965) scales the ellipse by the residuals alone, which cannot show an error that looks like a
    shift of the source. Here the Green's functions' own covariance is the starting point. The residuals
    rescale it, and add to it whatever the source's depth and mechanism scatter.
    """
    values_s2, vectors = np.linalg.eigh(delays.covariance_s2)
    values_s2 = np.maximum(values_s2, 1e-6)
    data, jacobian = vectors.T @ delays.delays_s, vectors.T @ delays.jacobian
    log_scale, log_extra = (
        grid.ravel() for grid in np.meshgrid(np.linspace(-1.5, 1.5, 7), np.arange(-7, 14, 0.7))
    )
    variances = np.exp(log_scale)[:, None] * values_s2 + np.exp(log_extra)[:, None] * np.median(values_s2)
    weighted = jacobian.T / variances[:, None]
    normal = weighted @ jacobian + 1e-8 * np.eye(3)
    covariances = np.linalg.inv(normal)
    steps = np.einsum("mij,mj->mi", covariances, weighted @ data)
    misfit = ((data - steps @ jacobian.T) ** 2 / variances).sum(axis=1)
    log_odds = -0.5 * (misfit + np.log(variances).sum(axis=1) + np.linalg.slogdet(normal)[1])
    # Before the residuals are seen, the scale is right to about 40%, and most sources add nothing.
    log_odds -= 0.5 * (log_scale / 0.4) ** 2 + 0.3 * np.maximum(log_extra, 0) + 3 * (log_extra > log_extra[0])
    odds = np.exp(log_odds - log_odds.max())
    return odds @ steps / odds.sum(), covariances, odds / odds.sum()


def _ellipse(covariances: np.ndarray, odds: np.ndarray) -> Ellipse:
    """The ellipse of the mean covariance, sized to hold 90% of the mixture."""
    mean = np.tensordot(odds, covariances, 1)
    sizes = np.einsum("ij,mji->m", np.linalg.inv(mean), covariances) / 2
    squares = np.geomspace(1e-3, 100, 300)
    held = (1 - np.exp(-squares[:, None] / (2 * sizes))) @ odds
    values, vectors = np.linalg.eigh(mean * np.interp(_CONFIDENCE, held, squares))
    minor_km, major_km = np.sqrt(np.abs(values))
    return Ellipse(float(major_km), float(minor_km), float(np.degrees(np.arctan2(*vectors[:, 1])) % 180))


def _consistent(delays: RecordDelays, sigmas: float) -> np.ndarray:
    """Start from the better half by least median of squares, and admit each station that it predicts."""
    n, data, jacobian = len(delays.delays_s), delays.delays_s, delays.jacobian
    if n <= MIN_STATIONS:
        return np.ones(n, bool)
    errors_s = np.sqrt(np.diag(delays.covariance_s2))
    triples = np.random.default_rng(0).random((_N_TRIPLES, n)).argsort(axis=1)[:, :3]
    steps = np.einsum("tij,tj->ti", np.linalg.pinv(jacobian[triples]), data[triples])
    misses = np.abs(data - steps @ jacobian.T) / errors_s
    n_core = max(MIN_STATIONS, (n + 4) // 2)
    best = misses[np.sort(misses)[:, n_core - 1].argmin()]
    kept = np.isin(np.arange(n), best.argsort()[:n_core])
    # Rousseeuw's estimate of the scatter, for a source that scatters more than the Green's functions do.
    robust = 1.48 * (1 + 5 / (n - 3)) * np.sort(best)[n_core - 1]
    free = 1e5 * jacobian @ jacobian.T
    while not kept.all():
        own = delays.select(kept)
        misfit = own.delays_s @ np.linalg.solve(own.covariance_s2 + free[np.ix_(kept, kept)], own.delays_s)
        scale_2 = max(1, misfit / (kept.sum() - 3), robust**2)
        covariance = delays.covariance_s2 + (scale_2 - 1) * np.diag(errors_s**2) + free
        shared = covariance[np.ix_(~kept, kept)]
        weights = np.linalg.solve(covariance[np.ix_(kept, kept)], shared.T).T
        spread_s = np.sqrt(np.abs(np.diag(covariance)[~kept] - (weights * shared).sum(axis=1)))
        admitted = np.abs(data[~kept] - weights @ data[kept]) < np.maximum(
            sigmas * spread_s, _LEAST_OUTLIER_S
        )
        if not admitted.any():
            break
        kept[np.flatnonzero(~kept)[admitted]] = True
    return kept
