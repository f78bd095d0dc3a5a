"""Mislocation vectors from residuals (Pirli and others), tested on events that they have not seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.arrays.corrections import Bin, Corrections, DippingLayer, PhaseCorrections, Validation
from monitor.arrays.onsets import Residual
from monitor.arrays.settings import CalibrationSettings
from monitor.arrays.vectors import back_azimuth_of, slowness_of, wavefront_angle_deg
from monitor.earth.geodesy import Site
from monitor.earth.models import VelocityModel

_FOLDS = 10
_MIN_TO_APPLY = 8  # observations: with fewer, chance too often passes for an improvement
_LIKELY_STRETCH = 0.1  # how wrong a model's slownesses may well be, where the events cannot tell
_LEAST_ERROR_S_KM = 0.005  # earthquakes are cleaner than tremor, however well they fit
_SIGNIFICANT = 3.5  # standard deviations of the shift
_INSTRUMENTAL_S_KM = 0.002  # the shift that a millisecond of timing, or metres of position, would cause
_WORTHWHILE = 0.95  # corrections are applied if they leave at most this share of the residuals


@dataclass(frozen=True, eq=False)
class _Trend:
    shift_s_km: np.ndarray
    stretch: float
    shift_variance: float  # of each component


def _fit_trend(observed: np.ndarray, expected: np.ndarray) -> _Trend:
    """A shift of all vectors, as from a dipping layer, and a stretch, as from a model that is too fast."""
    design = np.column_stack([np.tile(np.eye(2), (len(expected), 1)), expected.ravel()])
    residuals = observed - expected
    misses = slowness_of(residuals - np.median(residuals, axis=0))
    for _ in range(3):
        weights = np.minimum(1, (2 * np.median(misses) + 1e-6) / (misses + 1e-9))
        variance = np.sum((weights * misses) ** 2) / max(residuals.size - 3, 1) + 1e-12
        weighted = design.T * np.repeat(weights, 2)
        inverse = np.linalg.inv(weighted @ design + np.diag([0, 0, variance / _LIKELY_STRETCH**2]))
        solution = inverse @ weighted @ residuals.ravel()
        misses = slowness_of(residuals - (design @ solution).reshape(-1, 2))
    stretch = float(np.clip(solution[2], -0.5, 0.5))
    return _Trend(solution[:2], stretch, float(variance * inverse.diagonal()[:2].max()))


def mislocation_vectors(
    observed: np.ndarray, expected: np.ndarray, settings: CalibrationSettings
) -> PhaseCorrections:
    """The trend, and equation 1 in each bin that has enough observations.

    A bin's mean is mostly noise when it holds few observations, so it departs from the trend only by the
    share that the differences among all bins show to be real.
    """
    trend = _fit_trend(observed, expected)
    table = PhaseCorrections(
        n_observations=len(observed),
        bin_azimuth_deg=settings.bin_azimuth_deg,
        bin_slowness_s_km=settings.bin_slowness_s_km,
        shift_s_km=trend.shift_s_km.tolist(),
        stretch=trend.stretch,
    )
    places, labels, counts = np.unique(
        table.bin_of(expected), axis=0, return_inverse=True, return_counts=True
    )
    members = {
        index: labels.ravel() == index for index in np.flatnonzero(counts >= settings.min_observations)
    }
    if not members:
        return table
    left = table.without_trend(observed) - expected
    within = np.mean([left[inside].var(axis=0, ddof=1) for inside in members.values()]) + 1e-12
    between = max(
        np.mean([left[inside].mean(axis=0) ** 2 - within / inside.sum() for inside in members.values()]), 0
    )
    bins = tuple(
        Bin(
            ring=int(places[index, 0]),
            sector=int(places[index, 1]),
            count=int(counts[index]),
            expected_s_km=expected[inside].mean(axis=0).tolist(),
            mislocation_s_km=(observed - expected)[inside].mean(axis=0).tolist(),
            departure_s_km=(
                left[inside].mean(axis=0) * between / (between + within / counts[index])
            ).tolist(),
        )
        for index, inside in members.items()
    )
    return table.model_copy(update={"bins": bins})


def cross_validate(
    observed: np.ndarray, expected: np.ndarray, settings: CalibrationSettings, speed_km_s: float
) -> Validation:
    """Corrects each tenth of the observations with a table made from the rest."""
    folds = np.arange(len(observed)) % _FOLDS
    corrected = np.empty_like(observed)
    for fold in np.unique(folds):
        out = folds == fold
        corrected[out] = mislocation_vectors(observed[~out], expected[~out], settings).corrected(
            observed[out]
        )
    figures = {}
    for when, vectors in (("before", observed), ("after", corrected)):
        # Each half of the compass on its own: over all of it, the folds' errors would cancel.
        halves = [side for side in (expected[:, 0] >= 0, expected[:, 0] < 0) if side.any()]
        biases = [slowness_of((vectors - expected)[side].mean(axis=0)) for side in halves]
        figures[f"bias_{when}_s_km"] = np.average(biases, weights=[side.sum() for side in halves])
        figures[f"rms_{when}_s_km"] = np.sqrt(np.mean((vectors - expected) ** 2))
        figures[f"wavefront_{when}_deg"] = np.median(wavefront_angle_deg(vectors, expected, speed_km_s))
    return Validation(**{name: float(value) for name, value in figures.items()})


def _dipping_layer(trends: Sequence[_Trend]) -> DippingLayer | None:
    """Refraction into a slow layer turns every wave as if it came from further up dip (Niazi, 1966).

    So the shift points up dip, and the back-azimuth residuals change from negative to positive opposite it.
    """
    weights = np.array([1 / trend.shift_variance for trend in trends])
    shift_s_km = np.average([trend.shift_s_km for trend in trends], axis=0, weights=weights)
    deviations = float(slowness_of(shift_s_km) / np.sqrt(1 / weights.sum() + _INSTRUMENTAL_S_KM**2))
    if deviations < _SIGNIFICANT:
        return None
    direction_deg = float(back_azimuth_of(-shift_s_km))
    return DippingLayer(
        strike_deg=(direction_deg - 90) % 360,
        dip_direction_deg=direction_deg,
        error_deg=np.degrees(1 / deviations),
    )


def vectors_of(residuals: Sequence[Residual], phase: str) -> tuple[np.ndarray, np.ndarray]:
    """The observed and the expected vectors of one phase."""
    pairs = [
        (r.onset.vector_s_km, r.prediction.vector_s_km) for r in residuals if r.prediction.phase == phase
    ]
    both = np.reshape(pairs, (-1, 2, 2))
    return both[:, 0], both[:, 1]


def calibrate(
    residuals: Sequence[Residual],
    centre: Site,
    model: VelocityModel,
    settings: CalibrationSettings | None = None,
) -> Corrections:
    """The table of an array. A phase with too few observations for a bin is not in it."""
    settings = settings or CalibrationSettings()
    phases, trends = {}, []
    for phase in sorted({residual.prediction.phase for residual in residuals}):
        observed, expected = vectors_of(residuals, phase)
        if len(observed) < settings.min_observations:
            continue
        validation = cross_validate(observed, expected, settings, model.speeds_km_s(phase)[0])
        enough = len(observed) >= _MIN_TO_APPLY
        applied = enough and validation.rms_after_s_km < _WORTHWHILE * validation.rms_before_s_km
        error_s_km = max(
            validation.rms_after_s_km if applied else validation.rms_before_s_km, _LEAST_ERROR_S_KM
        )
        phases[phase] = mislocation_vectors(observed, expected, settings).model_copy(
            update={
                "validation": validation,
                "applied": applied,
                "slowness_error_s_km": error_s_km if enough else None,
            }
        )
        if enough:
            trends.append(_fit_trend(observed, expected))
    return Corrections(
        array=centre.name,
        latitude=centre.latitude,
        longitude=centre.longitude,
        model=model.name,
        phases=phases,
        dipping_layer=_dipping_layer(trends) if trends else None,
        heights=True,
    )
