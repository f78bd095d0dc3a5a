"""From a window's measurements to observations, a depth and the stored result."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from monitor.arrays import rivals
from monitor.arrays.corrections import Corrections
from monitor.arrays.depth import SourceDepth, depth_along_ray, depth_below_epicentre
from monitor.arrays.geometry import ArrayGeometry
from monitor.arrays.observations import (
    OWN_MODEL_ERROR,
    REGIONAL_MODEL_ERROR,
    SLOWNESS_ERRORS_S_KM,
    Estimate,
    Observation,
    for_oblique_ray,
    time_error_s,
    with_model_error,
)
from monitor.arrays.results import ArrayResult, ArrayStatus, Refusal
from monitor.arrays.rivals import LagPeak
from monitor.arrays.settings import ArraySettings
from monitor.arrays.summary import SlownessSummary
from monitor.arrays.vectors import back_azimuth_of, describe, incidence_angle_deg, slowness_of
from monitor.arrays.window import ArrayWindow
from monitor.earth.geodesy import destination, distance_km
from monitor.earth.models import VelocityModel
from monitor.earth.plate import PlateInterface, height_above_km

_PLAIN_STACK_WIDTH_S_KM = 0.08  # how far from vertical a wave that the plain stack favours may come


@dataclass(frozen=True, eq=False)
class LagChoice:
    """The peak that is taken for the S-P time, or why none of those that stand out is."""

    peak: LagPeak | None = None
    probability: float = 0.0
    refusal: Refusal | None = None


@dataclass(frozen=True, eq=False)
class Interpreter:
    """Turns one array's measurements into observations, depths and results. Tremor counts as S."""

    settings: ArraySettings
    model: VelocityModel
    plate: PlateInterface | None = None
    corrections: Corrections | None = None

    @property
    def model_error(self) -> float:
        given = self.settings.s_minus_p.model_error
        return (
            given if given is not None else OWN_MODEL_ERROR if self.settings.model else REGIONAL_MODEL_ERROR
        )

    def grounded(self, geometry: ArrayGeometry) -> ArrayGeometry:
        """The stations as they are to be measured."""
        return grounded(geometry, self.model, self.corrections)

    def choose(
        self,
        window: ArrayWindow,
        ray_s_km: np.ndarray | None = None,
        support: Callable[[Observation], float] = lambda _: 1.0,
    ) -> LagChoice:
        """The most prominent peak that is sure enough, among all or those on one raw slowness vector.

        `support` says how much likelier other data make an observed time than any other.
        """
        timing, elevation_km = self.settings.s_minus_p, window.centre.elevation_m / 1000
        peaks = [peak for peak in window.peaks if rivals.on_one_ray(peak.ray_s_km, ray_s_km)]
        if not peaks:
            return LagChoice(refusal="no_plane_wave" if window.picks and not window.peaks else None)
        if not (peaks := [peak for peak in peaks if self._is_body_wave(window, peak)]):
            return LagChoice(refusal="surface_wave")
        if not (peaks := [p for p in peaks if not rivals.is_among(p.pick.time_s, timing.site_lags_s or ())]):
            return LagChoice(refusal="conversion")
        supports = [support(self.timed(window, peak)) for peak in peaks]
        modelled_s = rivals.conversion_lags_s(self.model, elevation_km)
        chances = rivals.probabilities(peaks, supports, modelled_s, timing.site_lags_s is not None)
        for peak, chance in zip(peaks, chances, strict=True):
            if chance >= rivals.SURE:
                return LagChoice(peak, chance)
        if max(chances) > 0.5 or max(supports) >= 1 > min(peak.odds_ratio for peak in peaks):
            return LagChoice(refusal="in_doubt")
        return LagChoice(refusal="conversion" if min(p.odds_ratio for p in peaks) >= 1 else "disagrees")

    def bearings(self, window: ArrayWindow) -> list[tuple[Observation, np.ndarray | None]]:
        """An observation without a time for each source that the array sees, and its raw vector.

        That is the summary's source, and the S-P time's if it is another.
        """
        found: list[tuple[Observation, np.ndarray | None]] = []
        if summary := window.summary:
            found.append(
                (self._bearing(window, summary.vector_s_km, summary.error_s_km), summary.vector_s_km)
            )
        peak = self.choose(window).peak
        if peak and not any(rivals.on_one_ray(peak.ray_s_km, ray) for _, ray in found):
            found.append((self._bearing(window, peak.ray_s_km, peak.ray_error_s_km), peak.ray_s_km))
        return found

    def timed(self, window: ArrayWindow, peak: LagPeak) -> Observation:
        """A peak as an observation. It counts for less if its ray is oblique, or if it does not persist."""
        ray = self._bearing(window, peak.ray_s_km, peak.ray_error_s_km)
        speed_km_s = self.model.speed_km_s("S", -window.centre.elevation_m / 1000)
        angle_deg = float(incidence_angle_deg(ray.slowness_s_km or 0.0, speed_km_s))
        timed = with_model_error(
            replace(ray, s_minus_p_s=peak.pick.time_s), self.model_error, peak.pick.error_s
        )
        timed = for_oblique_ray(timed, angle_deg, self.settings.s_minus_p.max_ray_angle_deg)
        error_s = (timed.s_minus_p_error_s or 0.0) * (1 if peak.persistent else 2)
        return replace(timed, s_minus_p_error_s=error_s)

    def result(
        self, window: ArrayWindow, epicentre: Estimate | None = None, choice: LagChoice | None = None
    ) -> ArrayResult:
        """The stored form. `epicentre` is the envelope location that the S-P time belongs to, if any."""
        centre, choice = window.centre, choice or self.choose(window)
        peak = choice.peak
        status: ArrayStatus = "ok" if window.summary or peak else "quiet" if window.stations else "no_data"
        others_s = sorted(round(pick.time_s, 3) for pick in window.picks if not peak or pick is not peak.pick)
        result = ArrayResult(
            self.settings.name,
            centre.latitude,
            centre.longitude,
            status,
            len(window.stations),
            elevation_m=centre.elevation_m,
            rival_lags_s=others_s or None,
            s_minus_p_refused=choice.refusal,
            strays=sorted(window.strays) or None,
        )
        if window.summary:
            result = self._with_slowness(result, window.summary)
        if peak is None:
            return result
        result = replace(
            result,
            s_minus_p_s=peak.pick.time_s,
            s_minus_p_error_s=peak.pick.error_s,
            s_minus_p_prominence=peak.pick.prominence,
        )
        below = self._below_epicentre(result, window, peak, epicentre) if epicentre else None
        return below or self._along_ray(result, window, peak)

    def _corrected(self, vector_s_km: np.ndarray) -> np.ndarray:
        return self.corrections.correct("S", vector_s_km) if self.corrections else vector_s_km

    def _bearing(self, window: ArrayWindow, raw_s_km: np.ndarray | None, measured_s_km: float) -> Observation:
        if raw_s_km is None:
            return Observation(window.centre, "S", 0.0, 0.0, _PLAIN_STACK_WIDTH_S_KM, model=self.model)
        calibrated = self.corrections.slowness_error_s_km("S") if self.corrections else None
        # A figure from the user or from calibration has the ground's delays in it already.
        error_s_km = (
            self.settings.slowness_error_s_km or calibrated or max(SLOWNESS_ERRORS_S_KM["S"], measured_s_km)
        )
        if window.strays:
            error_s_km = max(error_s_km, measured_s_km)
        vector = self._corrected(raw_s_km)
        slowness, azimuth = float(slowness_of(vector)), float(back_azimuth_of(vector))
        return Observation(window.centre, "S", slowness, azimuth, error_s_km, model=self.model)

    def _is_body_wave(self, window: ArrayWindow, peak: LagPeak) -> bool:
        """Whether the ray dips into the ground far enough to come from a source with that S-P time."""
        return self._depth_along_ray(window, peak) is not None

    def _with_slowness(self, result: ArrayResult, summary: SlownessSummary) -> ArrayResult:
        def reported(vector: np.ndarray) -> dict[str, Any]:
            values = describe(vector, summary.error_s_km, summary.scatter_s_km)
            return {name: float(value) if np.isfinite(value) else None for name, value in values.items()}

        raw = reported(summary.vector_s_km)
        return replace(
            result,
            **reported(self._corrected(summary.vector_s_km)),
            raw_slowness_s_km=raw["slowness_s_km"],
            raw_back_azimuth_deg=raw["back_azimuth_deg"],
            corrected=self.corrections is not None and self.corrections.applies_to("S"),
            correlation=summary.correlation,
            coherent_fraction=summary.coherent_fraction,
            component=summary.component,
            band_low_hz=float(summary.band_hz[0]),
            band_high_hz=float(summary.band_hz[1]),
        )

    def _below_epicentre(
        self, result: ArrayResult, window: ArrayWindow, peak: LagPeak, epicentre: Estimate
    ) -> ArrayResult | None:
        centre = window.centre
        depth = depth_below_epicentre(
            self.model,
            peak.pick.time_s,
            float(distance_km(centre.latitude, centre.longitude, epicentre.latitude, epicentre.longitude)),
            time_error_s=time_error_s(peak.pick.time_s, self.model_error, peak.pick.error_s),
            distance_error_km=epicentre.major_km,
            elevation_km=centre.elevation_m / 1000,
        )
        if depth is None:
            return None
        envelope_km = None if math.isnan(epicentre.depth_km) else epicentre.depth_km
        result = replace(result, depth_from="epicentre", envelope_depth_km=envelope_km)
        return self._with_source(result, depth, epicentre.latitude, epicentre.longitude)

    def _depth_along_ray(self, window: ArrayWindow, peak: LagPeak) -> SourceDepth | None:
        ray = self._bearing(window, peak.ray_s_km, peak.ray_error_s_km)
        return depth_along_ray(
            self.model,
            peak.pick.time_s,
            ray.slowness_s_km or 0.0,
            time_error_s=time_error_s(peak.pick.time_s, self.model_error, peak.pick.error_s),
            slowness_error_s_km=ray.vector_error_s_km,
            elevation_km=window.centre.elevation_m / 1000,
        )

    def _along_ray(self, result: ArrayResult, window: ArrayWindow, peak: LagPeak) -> ArrayResult:
        centre, depth = window.centre, self._depth_along_ray(window, peak)
        assert depth is not None  # or the peak would have been refused as a surface wave
        azimuth_deg = self._bearing(window, peak.ray_s_km, 0.0).back_azimuth_deg or 0.0
        position = destination(centre.latitude, centre.longitude, azimuth_deg, depth.distance_km)
        result = replace(result, depth_from="vertical" if peak.ray_s_km is None else "slowness")
        return self._with_source(result, depth, *map(float, position))

    def _with_source(
        self, result: ArrayResult, depth: SourceDepth, latitude: float, longitude: float
    ) -> ArrayResult:
        return replace(
            result,
            depth_km=depth.depth_km,
            depth_error_km=depth.error_km,
            source_latitude=latitude,
            source_longitude=longitude,
            ray_angle_deg=depth.ray_angle_deg,
            oblique=depth.ray_angle_deg > self.settings.s_minus_p.max_ray_angle_deg,
            height_above_plate_km=height_above_km(self.plate, latitude, longitude, depth.depth_km),
        )


def grounded(geometry: ArrayGeometry, model: VelocityModel, corrections: Corrections | None) -> ArrayGeometry:
    """The stations on a model's ground. A table that was made without heights holds their effect already."""
    level = corrections and not corrections.heights and any(map(corrections.applies_to, corrections.phases))
    return geometry.levelled() if level else geometry.on(model)
