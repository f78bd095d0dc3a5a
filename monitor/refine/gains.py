"""The stations' gains, and energies that are free of them."""

import numpy as np

_PRIOR_SOURCES = 0.4  # a gain is drawn towards 1 as by so many sources: sites differ by a factor of about 1.7
_SCATTER = 0.7  # of the logarithm of one station's energy about the source's: a factor of 1.4 in amplitude
_ROUNDS = 6


def fit_gains(energies_j: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each station's gain in amplitude; NaN if it has no energy.

    `energies_j` are by source and station, NaN where unknown, and each source `counts` for so much. The model is
    ln E = ln Eₛ + 2 ln g, with Student weights. The median gain is 1, so the magnitudes keep their scale.
    """
    logs, known = _logs(energies_j)
    terms, weights = np.zeros(logs.shape[1]), known.astype(float)
    seen = (known * counts[:, None]).any(axis=0)
    if not seen.any():
        return np.full(len(terms), np.nan)
    for _ in range(_ROUNDS):
        weights = _mean(logs - terms, known, weights)[1]
        counted = weights * counts[:, None]
        # The normal equations of the stations' terms, with each source's energy eliminated.
        shares = weights / (weights.sum(axis=1, keepdims=True) + 1e-300)
        normal = np.diag(counted.sum(axis=0) + _PRIOR_SOURCES) - counted.T @ shares
        left = logs - (logs * shares).sum(axis=1, keepdims=True)
        terms = np.linalg.solve(normal, (left * counted).sum(axis=0))
    return np.where(seen, np.exp((terms - np.median(terms[seen])) / 2), np.nan)


def source_energies_j(energies_j: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Each source's energy, as the robust mean of ln(E / g²) over its stations; NaN if it has none."""
    logs, known = _logs(energies_j / np.nan_to_num(gains, nan=1.0) ** 2)
    weights = known.astype(float)
    for _ in range(_ROUNDS):
        sources, weights = _mean(logs, known, weights)
    return np.where(known.any(axis=1), np.exp(sources), np.nan)


def _logs(energies_j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    known = np.isfinite(energies_j) & (energies_j > 0)
    return np.log(np.where(known, energies_j, 1)), known


def _mean(logs: np.ndarray, known: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows' weighted means, and the weights for the next round."""
    means = (logs * weights).sum(axis=1) / (weights.sum(axis=1) + 1e-300)
    return means, known * 4 / (3 + ((logs - means[:, None]) / _SCATTER) ** 2)
