"""Equation 2 of Wech and Creager (2008), refitted to a network's own residuals."""

from dataclasses import dataclass

import numpy as np

from monitor.envelope.results import EnvelopeWindow
from monitor.envelope.wech2008.locator import Wech2008Locator

_MIN_PAIRS = 20  # in a bin of peak correlation
_BINS = 10


@dataclass(frozen=True)
class Uncertainty:
    """Equation 2, refitted."""

    polynomial: tuple[float, ...]
    floor: float
    n_pairs: int


def correlation_residuals(locator: Wech2008Locator, window: EnvelopeWindow) -> np.ndarray:
    """A row a pair: its peak, and how far below that it is at the best location, tremor or not."""
    observed, sources = locator.observe(window), locator.locate(window)
    if observed is None:
        return np.empty((0, 2))
    predicted = locator.predicted(observed, sources[0].latitude, sources[0].longitude, sources[0].depth_km)
    return np.column_stack((observed.peaks, np.maximum(observed.peaks - predicted, 0)))


def fit_uncertainty(residuals: np.ndarray, min_correlation: float) -> Uncertainty | None:
    """A quartic through the half widths in bins of peak correlation; None if under three bins are filled.

    Residuals pile up at zero and fall off about exponentially, so the median is the half width.
    """
    edges = np.linspace(min_correlation, 1, _BINS + 1)
    bins = np.digitize(residuals[:, 0], edges[1:-1])
    groups = [group for n in range(_BINS) if len(group := residuals[bins == n]) >= _MIN_PAIRS]
    if len(groups) < 3:
        return None
    peaks, widths = np.array([np.median(group, axis=0) for group in groups]).T
    widths = np.maximum(widths, 1e-3)
    # Sampled over the whole range, level beyond the data, or the polynomial would run wild there.
    places = np.linspace(min_correlation, 1, 4 * _BINS)
    curve = np.exp(np.interp(places, peaks, np.log(widths)))
    polynomial = np.polyfit(places, curve, 4, w=1 / curve)
    return Uncertainty(tuple(polynomial.tolist()), float(widths.min()) / 2, len(residuals))
