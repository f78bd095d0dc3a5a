"""From a window's measurements to observations, a depth and the stored result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from monitor.arrays.corrections import Corrections
from monitor.arrays.depth import SourceDepth, depth_along_ray, depth_below_epicentre
from monitor.arrays.observations import SLOWNESS_ERRORS_S_KM, Estimate, Observation, time_error_s
from monitor.arrays.results import ArrayResult, ArrayStatus
from monitor.arrays.s_minus_p import SMinusP
from monitor.arrays.settings import ArraySettings
from monitor.arrays.summary import SlownessSummary
from monitor.arrays.vectors import back_azimuth_of, describe, slowness_of
from monitor.arrays.window import ArrayWindow
from monitor.earth.geodesy import Site, destination, distance_km
from monitor.earth.models import VelocityModel
from monitor.earth.plate import PlateInterface, height_above_km

_PLAIN_STACK_WIDTH_S_KM = 0.08  # how far from vertical a wave that the plain stack favours may come
_SAME_SOURCE_S_KM = 0.05


@dataclass(frozen=True, eq=False)
class Interpreter:
    """Turns one array's measurements into observations, depths and results. Tremor counts as S."""

    settings: ArraySettings
    model: VelocityModel
    plate: PlateInterface | None = None
    corrections: Corrections | None = None

    def observations(self, window: ArrayWindow) -> list[Observation]:
        """One observation, or two where the S-P time and the summary may have different sources."""
        summary, ray = window.summary, window.ray_s_km
        found = [self._timed(window, window.s_minus_p)] if window.s_minus_p else []
        if summary and (ray is None or slowness_of(ray - summary.vector_s_km) > _SAME_SOURCE_S_KM):
            found.append(self._observation(window.centre, summary.vector_s_km, summary.error_s_km))
        return found

    def result(self, window: ArrayWindow, epicentre: Estimate | None = None) -> ArrayResult:
        """The stored form. `epicentre` is the envelope location that the S-P time belongs to, if any."""
        centre = window.centre
        status: ArrayStatus = "quiet" if window.n_stations else "no_data"
        if window.summary or window.s_minus_p:
            status = "ok"
        result = ArrayResult(self.settings.name, centre.latitude, centre.longitude, status, window.n_stations)
        if window.summary:
            result = self._with_slowness(result, window.summary)
        if pick := window.s_minus_p:
            result = replace(
                result,
                s_minus_p_s=pick.time_s,
                s_minus_p_error_s=pick.error_s,
                s_minus_p_prominence=pick.prominence,
            )
            below = self._below_epicentre(result, centre, pick, epicentre) if epicentre else None
            result = below or self._along_ray(result, window, pick)
        return result

    def _corrected(self, vector_s_km: np.ndarray) -> np.ndarray:
        return self.corrections.correct("S", vector_s_km) if self.corrections else vector_s_km

    def _observation(self, centre: Site, raw_s_km: np.ndarray, scatter_s_km: float = 0.0) -> Observation:
        calibrated = self.corrections.slowness_error_s_km("S") if self.corrections else None
        error_s_km = self.settings.slowness_error_s_km or calibrated or SLOWNESS_ERRORS_S_KM["S"]
        vector = self._corrected(raw_s_km)
        return Observation(
            centre,
            "S",
            float(slowness_of(vector)),
            float(back_azimuth_of(vector)),
            max(error_s_km, scatter_s_km),
        )

    def _timed(self, window: ArrayWindow, pick: SMinusP) -> Observation:
        ray = Observation(window.centre, "S", 0.0, 0.0, _PLAIN_STACK_WIDTH_S_KM)
        if window.ray_s_km is not None:
            ray = self._observation(
                window.centre, window.ray_s_km, window.summary.error_s_km if window.summary else 0.0
            )
        return replace(ray, s_minus_p_s=pick.time_s, s_minus_p_error_s=self._time_error(pick))

    def _time_error(self, pick: SMinusP) -> float:
        return time_error_s(pick.time_s, self.settings.s_minus_p.model_error, pick.error_s)

    def _with_slowness(self, result: ArrayResult, summary: SlownessSummary) -> ArrayResult:
        def reported(vector: np.ndarray) -> dict[str, Any]:
            values = describe(vector, summary.error_s_km)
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
        self, result: ArrayResult, centre: Site, pick: SMinusP, epicentre: Estimate
    ) -> ArrayResult | None:
        depth = depth_below_epicentre(
            self.model,
            pick.time_s,
            float(distance_km(centre.latitude, centre.longitude, epicentre.latitude, epicentre.longitude)),
            time_error_s=self._time_error(pick),
            distance_error_km=epicentre.major_km,
            elevation_km=centre.elevation_m / 1000,
        )
        if depth is None:
            return None
        result = replace(result, depth_from="epicentre", envelope_depth_km=epicentre.depth_km)
        return self._with_source(result, depth, epicentre.latitude, epicentre.longitude)

    def _along_ray(self, result: ArrayResult, window: ArrayWindow, pick: SMinusP) -> ArrayResult:
        ray, centre = self._timed(window, pick), window.centre
        depth = depth_along_ray(
            self.model,
            pick.time_s,
            ray.slowness_s_km or 0.0,
            time_error_s=self._time_error(pick),
            slowness_error_s_km=ray.vector_error_s_km,
            elevation_km=centre.elevation_m / 1000,
        )
        if depth is None:
            return replace(result, oblique=True)
        position = destination(
            centre.latitude, centre.longitude, ray.back_azimuth_deg or 0.0, depth.distance_km
        )
        result = replace(result, depth_from="vertical" if window.ray_s_km is None else "slowness")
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
