"""The delay of a path that has no Green's function, from the delays of the paths that have one.

A delay is taken as a line integral through a random map of slowness, plus terms of its two stations, plus
noise. The data choose the size of each part. The prediction then weighs base stations by how much crust
their paths share with the event's, and knows its own error.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

_SCALES = (0.05, 0.12, 0.3)  # the widths of the map's Gaussian cells, as shares of the median path length
_MAX_CELLS_A_SIDE = 50
_MAX_FITTED_PATHS = 350
_N_ROUNDS = 30
_OUTLIER_SIGMAS = 3.0


@dataclass(frozen=True, eq=False)
class Paths:
    """Straight paths on a local map."""

    ends_km: np.ndarray  # [path, end, east and north]
    stations: np.ndarray  # [path, end]; −1 for the event

    @property
    def lengths_km(self) -> np.ndarray:
        return np.linalg.norm(self.ends_km[:, 1] - self.ends_km[:, 0], axis=1)


@dataclass(frozen=True, eq=False)
class Basis:
    """The groups of unknowns that delays are made of. Each group has one variance."""

    cells: tuple[tuple[float, np.ndarray], ...]  # a width, and the centres of the cells of that width
    is_remote: np.ndarray
    typical_km: float

    @classmethod
    def spanning(cls, paths: Paths, is_remote: np.ndarray) -> "Basis":
        """Cells over all the paths, and terms for the stations."""
        typical_km = float(np.median(paths.lengths_km))
        low, high = paths.ends_km.min(axis=(0, 1)), paths.ends_km.max(axis=(0, 1))
        cells = []
        for scale in _SCALES:
            step_km = max(1.5 * scale * typical_km, (high - low).max() / _MAX_CELLS_A_SIDE)
            axes = (
                np.arange(a - 2 * step_km, b + 3 * step_km, step_km) for a, b in zip(low, high, strict=True)
            )
            cells.append((step_km / 1.5, np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)))
        return cls(tuple(cells), is_remote, typical_km)

    def features(self, paths: Paths) -> list[np.ndarray]:
        """For each group, [path, unknown]; scaled so that a typical path has a variance near 1."""
        lengths = paths.lengths_km[:, None] / self.typical_km
        ends = (paths.stations[:, :, None] == np.arange(len(self.is_remote))).any(axis=1)
        remote, base = ends[:, self.is_remote].astype(float), ends[:, ~self.is_remote].astype(float)
        maps = [
            _line_integrals(paths, centres, width_km) / np.sqrt(5 * width_km * self.typical_km)
            for width_km, centres in self.cells
        ]
        return [*maps, remote * lengths, remote, base, self._apparent_shifts(paths)]

    def _apparent_shifts(self, paths: Paths) -> np.ndarray:
        """Structure too small for the map makes each station seem to lie a little aside.

        It does the same to the event, where no residual can show it. That is left to `DelayMap.shift_s2`.
        """
        direction = (paths.ends_km[:, 1] - paths.ends_km[:, 0]) / paths.lengths_km[:, None]
        shifts = np.zeros((len(direction), len(self.is_remote) + 1, 2))
        shifts[np.arange(len(direction)), paths.stations[:, 0]] = -direction
        shifts[np.arange(len(direction)), paths.stations[:, 1]] = direction
        return shifts[:, :-1].reshape(len(direction), -1)

    def trend(self, paths: Paths) -> np.ndarray:
        """A constant and a term in length, so large as to be free."""
        return 10 * np.column_stack([np.ones(len(paths.stations)), paths.lengths_km / self.typical_km])


@dataclass(frozen=True, eq=False)
class DelayMap:
    """Delays of known paths, ready to predict those of others."""

    basis: Basis
    variances_s2: np.ndarray  # of each group of the basis
    scatter_s2: np.ndarray  # of a path's own error: a constant, and a part that grows with length
    design: np.ndarray  # [path, unknown], each unknown of unit variance
    precision: np.ndarray  # the inverse covariance of the known delays
    delays_s: np.ndarray
    shift_s2: float  # the variance of a source's apparent shift, east and north, as the delay that it makes

    def predict(self, paths: Paths) -> tuple[np.ndarray, np.ndarray]:
        """The delays of these paths, and the covariance of their errors but for the source's apparent shift."""
        design = _design(self.basis.features(paths), self.basis.trend(paths), self.variances_s2)
        shared = design @ self.design.T
        weights = shared @ self.precision
        own = self.scatter_s2[0] + self.scatter_s2[1] * paths.lengths_km / self.basis.typical_km
        covariance = design @ design.T - weights @ shared.T + np.diag(own)
        return weights @ self.delays_s, (covariance + covariance.T) / 2


def fit_delay_map(
    basis: Basis, paths: Paths, delays_s: np.ndarray, noise_s2: np.ndarray, cycle_s: float | None = None
) -> DelayMap:
    """Find the variances by maximum likelihood, giving little weight to paths that the others contradict.

    `noise_s2` is what each delay's signal-to-noise ratio implies. With `cycle_s`, delays are of phase, and
    one that is a cycle away from its prediction is moved by that cycle.
    """
    features, trend = basis.features(paths), basis.trend(paths)
    diagonals = np.stack([np.ones(len(delays_s)), paths.lengths_km / basis.typical_km])
    some = _sample(paths)
    kernels = np.stack(
        [part[some] @ part[some].T for part in features] + [np.diag(d[some]) for d in diagonals]
    )
    sizes = np.full(len(kernels), np.var(delays_s) / len(kernels) + 1e-4)
    excess_s2 = np.zeros(len(delays_s))
    for _ in range(2):
        fixed = trend[some] @ trend[some].T + np.diag((noise_s2 + excess_s2)[some])
        sizes = _likeliest_sizes(kernels, fixed, delays_s[some], sizes)
        design = _design(features, trend, sizes[:-2])
        covariance = design @ design.T + np.diag(sizes[-2:] @ diagonals + noise_s2)
        for _ in range(2):
            precision = _inverse(covariance + np.diag(excess_s2))
            residuals_s = precision @ delays_s / np.diag(precision)
            if cycle_s is not None:
                skipped_s = cycle_s * np.trunc(residuals_s / cycle_s + np.copysign(0.3, residuals_s))
                delays_s, residuals_s = delays_s - skipped_s, residuals_s - skipped_s
            expected_s2 = np.maximum(1 / np.diag(precision) - excess_s2, 1e-6)
            excess_s2 = np.maximum(residuals_s**2 - _OUTLIER_SIGMAS**2 / 2 * expected_s2, 0)
    shift_s2 = _expected_size(kernels, fixed, sizes, len(features) - 1)
    return DelayMap(
        basis, sizes[:-2], sizes[-2:], design, _inverse(covariance + np.diag(excess_s2)), delays_s, shift_s2
    )


def _sample(paths: Paths) -> np.ndarray:
    """Few enough paths to fit the variances quickly: whole fans of them, which show how neighbours differ."""
    shuffled = np.random.default_rng(0).permutation(paths.stations.max() + 1)
    return np.argsort(shuffled[paths.stations[:, 1]], kind="stable")[:_MAX_FITTED_PATHS]


def _likeliest_sizes(
    kernels: np.ndarray, fixed: np.ndarray, data: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """MacKay's fixed point. A weak prior keeps a few paths from ruling any part out altogether."""
    floor_s2 = 1e-5 * np.var(data) + 1e-6
    for _ in range(_N_ROUNDS):
        precision = _inverse(fixed + np.tensordot(sizes, kernels, 1))
        weighted = precision @ data
        explained = sizes**2 * (kernels @ weighted @ weighted)
        determined = sizes * np.tensordot(kernels, precision, 2)
        sizes = (explained + 0.1 * floor_s2) / (determined + 0.1 * floor_s2 / (sizes + floor_s2) + 1e-9)
    return sizes


def _expected_size(kernels: np.ndarray, fixed: np.ndarray, sizes: np.ndarray, part: int) -> float:
    """The mean of one part's variance, given how well the paths determine it.

    Among a few base stations the likeliest value is often zero, only because they cannot tell this part from
    the others. The mean is that of a normal distribution cut off at zero, as wide as the Fisher information
    ``tr(C^-1 K_i C^-1 K_j) / 2`` says. No variance is taken to be larger than all of them together.
    """
    products = _inverse(fixed + np.tensordot(sizes, kernels, 1)) @ kernels
    information = np.einsum("iab,jba->ij", products, products, optimize=True) / 2
    spread = np.sqrt(np.linalg.inv(information + np.eye(len(sizes)) / sizes.sum() ** 2)[part, part])
    ratio = sizes[part] / spread
    return float(sizes[part] + spread * np.exp(-(ratio**2) / 2) / np.sqrt(2 * np.pi) / special.ndtr(ratio))


def _design(features: list[np.ndarray], trend: np.ndarray, variances_s2: np.ndarray) -> np.ndarray:
    return np.hstack(
        [part * np.sqrt(size) for part, size in zip(features, variances_s2, strict=True)] + [trend]
    )


def _inverse(covariance: np.ndarray) -> np.ndarray:
    lower = linalg.lapack.dpotri(linalg.cholesky(covariance, lower=True, check_finite=False), lower=True)[0]
    return lower + np.tril(lower, -1).T


def _line_integrals(paths: Paths, centres_km: np.ndarray, width_km: float) -> np.ndarray:
    """[path, cell]: the integral of each Gaussian cell along each path."""
    start, lengths_km = paths.ends_km[:, 0], paths.lengths_km[:, None]
    direction = (paths.ends_km[:, 1] - start) / np.maximum(lengths_km, 1e-9)
    normal = direction[:, ::-1] * [1, -1]
    along, across = (
        unit @ centres_km.T - (unit * start).sum(axis=1, keepdims=True) for unit in (direction, normal)
    )
    near = np.abs(across) < 5 * width_km
    inside = special.ndtr((lengths_km - along)[near] / width_km) - special.ndtr(-along[near] / width_km)
    integrals = np.zeros(along.shape)
    integrals[near] = np.sqrt(2 * np.pi) * width_km * np.exp(-0.5 * (across[near] / width_km) ** 2) * inside
    return integrals
