"""What a network's own residuals say: equation 2 of Wech and Creager (2008), and station delays."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.earth.geodesy import KM_PER_DEGREE
from monitor.envelope.likelihood.locator import LikelihoodLocator
from monitor.envelope.results import EnvelopeWindow
from monitor.envelope.wech2008.locator import Wech2008Locator

MIN_SOURCES = 5  # that a station must see to be given a delay
_MIN_PAIRS = 20  # in a bin of peak correlation
_BINS = 10
_DELAY_PRIOR_S = 1.0
_PATH_ERROR_S = 0.3  # what differs from one source to the next, and so no delay can hold
_SOURCE_PRIOR = np.array([50.0, 50.0, 10.0, 1000.0, 0.03])  # east, north and depth (km), origin (s), speed


@dataclass(frozen=True, eq=False)
class TimeResiduals:
    """One source's arrival times less those predicted."""

    stations: tuple[str, ...]
    residuals_s: np.ndarray
    variances_s2: np.ndarray
    derivatives: np.ndarray  # by station and the unknowns of `_SOURCE_PRIOR`


@dataclass(frozen=True)
class StationDelays:
    """Seconds to add to each station's S times."""

    delays_s: Mapping[str, float]
    n_sources: Mapping[str, int]
    timing_error_s: float  # what is left, with what these sources cannot tell from a shift of them all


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


def time_residuals(locator: LikelihoodLocator, window: EnvelopeWindow) -> list[TimeResiduals]:
    """Those of each accepted source, at the stations that see it."""
    found = []
    for source, fit in locator.fits(window):
        if not source.accepted:
            continue
        step_deg = 0.5 / KM_PER_DEGREE
        steps = np.diag([step_deg, step_deg / math.cos(math.radians(source.latitude)), 0.5])[[1, 0, 2]]
        place = np.array([source.latitude, source.longitude, source.depth_km])
        rows = fit.rows[fit.coherent]
        times_s = locator.search.times.at(rows, *np.vstack((place, place + steps, place - steps)).T.copy())
        slopes = (times_s[:, 1:4] - times_s[:, 4:]) * (1, 1, not source.depth_fixed)
        residuals_s = fit.arrivals.times_s[fit.coherent] - times_s[:, 0]
        found.append(
            TimeResiduals(
                source.stations,
                residuals_s - np.median(residuals_s),
                fit.arrivals.variances_s2[fit.coherent],
                np.column_stack((slopes, np.ones(len(rows)), times_s[:, 0])),
            )
        )
    return found


def fit_delays(sources: Sequence[TimeResiduals], applied_s: Mapping[str, float]) -> StationDelays | None:
    """Solve for all delays with every source free to move; None if no station sees enough sources.

    Averaging residuals would miss the part of a delay that relocation has already absorbed. The delays
    that were `applied_s` when the residuals were taken are included in the result.
    """
    counts = Counter(name for source in sources for name in source.stations)
    if max(counts.values(), default=0) < MIN_SOURCES:
        return None
    index = {name: n for n, name in enumerate(sorted(counts))}
    before_s = np.array([applied_s.get(name, 0.0) for name in index])
    change_s = np.zeros(len(index))
    trusts = [np.ones(len(source.stations)) for source in sources]
    for _ in range(4):
        normal, pull = np.eye(len(index)) / _DELAY_PRIOR_S**2, -before_s / _DELAY_PRIOR_S**2
        excess_s2 = []
        for source, trust in zip(sources, trusts, strict=True):
            at = [index[name] for name in source.stations]
            variances_s2 = source.variances_s2 + _PATH_ERROR_S**2
            free = (source.derivatives * _SOURCE_PRIOR**2) @ source.derivatives.T
            # Windows overlap by half, so each counts for half.
            weights = np.linalg.inv(np.diag(variances_s2 / trust) + free) / 2
            normal[np.ix_(at, at)] += weights
            pull[at] += weights @ source.residuals_s
            left_s = 2 * variances_s2 / trust * (weights @ (source.residuals_s - change_s[at]))
            trust[:] = 5 / (4 + left_s**2 / variances_s2)
            excess_s2.append(float(np.average(left_s**2 - source.variances_s2, weights=variances_s2**-2)))
        covariance = np.linalg.inv(normal)
        change_s = covariance @ pull
    kept = [name for name in index if counts[name] >= MIN_SOURCES]
    rows = [index[name] for name in kept]
    unresolved_s2 = covariance[rows, rows].mean() - covariance[np.ix_(rows, rows)].mean()
    return StationDelays(
        {**applied_s, **{name: float((before_s + change_s)[index[name]]) for name in kept}},
        {name: counts[name] for name in kept},
        math.sqrt(max(float(np.mean(excess_s2)), _PATH_ERROR_S**2) + unresolved_s2),
    )
