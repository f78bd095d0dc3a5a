"""Onsets by STA/LTA, their slowness, and the reference events that they belong to (Pirli and others)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from monitor.arrays.plan import plan_scan
from monitor.arrays.records import Motion
from monitor.arrays.search import AXES
from monitor.arrays.settings import CalibrationSettings, Component, SlownessSettings
from monitor.arrays.slowness import scan_slowness
from monitor.arrays.vectors import slowness_of, slowness_vector
from monitor.earth.geodesy import KM_PER_DEGREE, Site, azimuth_deg, distance_km
from monitor.earth.models import Phase, VelocityModel
from monitor.earth.rays import first_arrival

_COMPONENTS: tuple[Component, ...] = ("Z", "H")
_PHASES: tuple[Phase, ...] = ("P", "S")
_LONGEST_S_DEG = {"P": 10.0, "S": 15.0}  # the longest mislocation vectors that the paper keeps
_LEADS = (0.5, 0.25, 0.0)  # how much of a window may lie before its onset; the best correlated is taken


@dataclass(frozen=True, eq=False)
class Onset:
    """A sudden rise in power that crosses the array as a plane wave."""

    time_s: float
    component: Component
    vector_s_km: np.ndarray
    correlation: float
    other_s_km: np.ndarray | None = (
        None  # on uneven ground, if it is S on the verticals or P on the horizontals
    )

    def as_phase(self, phase: Phase) -> "Onset":
        """With the vector that it has if it is that phase."""
        usual = phase == _PHASES[_COMPONENTS.index(self.component)]
        return self if usual or self.other_s_km is None else replace(self, vector_s_km=self.other_s_km)


@dataclass(frozen=True, eq=False)
class Prediction:
    """When and how one phase of a reference event should reach the array."""

    origin_s: float  # tells the events apart
    phase: Phase
    time_s: float
    vector_s_km: np.ndarray


@dataclass(frozen=True, eq=False)
class Residual:
    """An onset, and the prediction that it was associated with."""

    onset: Onset
    prediction: Prediction


def sta_lta(power: np.ndarray, n_short: int, n_long: int) -> np.ndarray:
    """The mean power after each sample over that before it; zero where either is mostly unknown."""
    known = np.isfinite(power)
    sums, counts = (np.append(0, np.cumsum(x, dtype=float)) for x in (np.where(known, power, 0), known))
    now = np.arange(len(power))
    later, earlier = np.minimum(now + n_short, len(power)), np.maximum(now - n_long, 0)
    n_after, n_before = counts[later] - counts[now], counts[now] - counts[earlier]
    after, before = sums[later] - sums[now], sums[now] - sums[earlier]
    usable = (n_after == n_short) & (2 * n_before >= n_long) & (before > 0)
    return np.divide(after * n_before, before * n_after, out=np.zeros(len(power)), where=usable)


def _triggers_s(motion: Motion, component: Component, settings: CalibrationSettings) -> list[float]:
    """The peaks of STA/LTA. The power is the stations' median, which no single one can trigger."""
    from scipy.ndimage import maximum_filter1d

    power = np.square(motion.samples[:, list(AXES[component])], dtype=float).sum(axis=1)
    middle = np.isfinite(power).sum(axis=0, keepdims=True) // 2
    power = np.take_along_axis(np.sort(power, axis=0), middle, axis=0)[0]
    n_short, n_long = (
        max(round(length_s * motion.rate_hz), 1) for length_s in (settings.sta_s, settings.lta_s)
    )
    ratio = sta_lta(power, n_short, n_long)
    peaks = np.flatnonzero(
        (ratio >= settings.trigger_ratio) & (ratio == maximum_filter1d(ratio, 4 * n_short + 1))
    )
    return (motion.start_s + peaks / motion.rate_hz).tolist()


def detect_onsets(motion: Motion, slowness: SlownessSettings, settings: CalibrationSettings) -> list[Onset]:
    """Onsets on the verticals and on the horizontals, in time order. One seen on both counts once."""
    window_s = plan_scan(motion.geometry, motion.band_hz, slowness).window_s
    onsets = []
    uneven = np.ptp(motion.geometry.positions_km[:, 2]) > 0
    for component, other_phase in zip(_COMPONENTS, _PHASES[::-1], strict=True):
        measuring = slowness.model_copy(update={"component": component})
        for time_s in _triggers_s(motion, component, settings):
            scan = scan_slowness(motion, measuring, time_s - window_s * np.array(_LEADS))
            best = max(np.flatnonzero(scan.coherent), key=scan.correlations.__getitem__, default=None)
            if best is None:
                continue
            other = (
                scan_slowness(motion, measuring, scan.starts_s[[best]], phase=other_phase) if uneven else None
            )
            other_s_km = next(iter(other.vectors_s_km), None) if other else None
            onsets.append(
                Onset(time_s, component, scan.vectors_s_km[best], float(scan.correlations[best]), other_s_km)
            )
    kept: list[Onset] = []
    for onset in sorted(onsets, key=lambda o: -o.correlation):
        if all(abs(onset.time_s - other.time_s) > 2 * settings.sta_s for other in kept):
            kept.append(onset)
    return sorted(kept, key=lambda o: o.time_s)


def predict(
    model: VelocityModel, centre: Site, origin_s: float, latitude: float, longitude: float, depth_km: float
) -> list[Prediction]:
    """The first P and the first S of an event."""
    ends = (centre.latitude, centre.longitude, latitude, longitude)
    predictions = []
    for phase in _PHASES:
        arrival = first_arrival(model, phase, depth_km, distance_km(*ends), centre.elevation_m / 1000)
        vector_s_km = slowness_vector(arrival.slowness_s_km, azimuth_deg(*ends))
        predictions.append(Prediction(origin_s, phase, origin_s + float(arrival.time_s), vector_s_km))
    return predictions


def associate(
    onsets: Sequence[Onset], predictions: Sequence[Prediction], settings: CalibrationSettings
) -> list[Residual]:
    """Pairs within the limits of time and slowness, the nearest in time first; nothing is used twice.

    The limits often admit both phases of a near event, so an onset is offered only to the nearer of the two.
    """
    limit_s_km = settings.max_slowness_residual_s_deg / KM_PER_DEGREE
    candidates = []
    for onset in onsets:
        nearest: dict[float, Prediction] = {}
        for prediction in sorted(predictions, key=lambda p: abs(p.time_s - onset.time_s)):
            nearest.setdefault(prediction.origin_s, prediction)
        candidates += [
            Residual(onset, prediction)
            for prediction in nearest.values()
            if abs(onset.time_s - prediction.time_s) <= settings.max_time_residual_s
            and slowness_of(onset.as_phase(prediction.phase).vector_s_km - prediction.vector_s_km)
            <= limit_s_km
        ]
    pairs: list[Residual] = []
    for pair in sorted(candidates, key=lambda c: abs(c.onset.time_s - c.prediction.time_s)):
        if not any(pair.onset is other.onset or pair.prediction is other.prediction for other in pairs):
            pairs.append(pair)
    pairs = [Residual(pair.onset.as_phase(pair.prediction.phase), pair.prediction) for pair in pairs]
    return sorted(pairs, key=lambda pair: pair.onset.time_s)


def select(residuals: Sequence[Residual], settings: CalibrationSettings) -> list[Residual]:
    """The paper's second selection: of the associated onsets, those close enough for their phase to give a vector."""
    limits_s = {"P": settings.max_p_residual_s, "S": settings.max_s_residual_s}
    return [
        r
        for r in residuals
        if abs(r.onset.time_s - r.prediction.time_s) <= limits_s[r.prediction.phase]
        and slowness_of(r.onset.vector_s_km - r.prediction.vector_s_km) * KM_PER_DEGREE
        <= _LONGEST_S_DEG[r.prediction.phase]
    ]
