"""What one array makes of one long window: a slowness, an S-P time, and the depth that they imply."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from monitor.arrays.corrections import Corrections
from monitor.arrays.depth import SourceDepth, depth_along_ray, depth_below_epicentre
from monitor.arrays.observations import SLOWNESS_ERRORS_S_KM, Estimate, Observation, time_error_s
from monitor.arrays.plan import bands_for, plan_scan
from monitor.arrays.records import EAST, NORTH, UP, ArrayRecord, Motion, band_pass
from monitor.arrays.results import ArrayResult
from monitor.arrays.s_minus_p import LagEnvelope, SMinusP, lag_envelope, pick_s_minus_p
from monitor.arrays.settings import ArraySettings, SlownessSettings
from monitor.arrays.slowness import SlownessScan, scan_slowness, window_starts
from monitor.arrays.summary import SlownessSummary, stray_station, summarise
from monitor.arrays.vectors import back_azimuth_of, describe, slowness_of
from monitor.earth.geodesy import Site, destination, distance_km
from monitor.earth.models import VelocityModel
from monitor.earth.plate import PlateInterface

_PLAIN_STACK_WIDTH_S_KM = 0.08  # how far from vertical a wave that the plain stack favours may come
_SAME_SOURCE = 0.85  # of the plain stack's prominence: the steered stack has lost nothing that matters


@dataclass(frozen=True, eq=False)
class ArrayWindow:
    """The measurements of one window, before anything outside the array has had a say."""

    centre: Site
    n_stations: int  # 0 if too few
    summary: SlownessSummary | None = None
    envelope: LagEnvelope | None = None
    s_minus_p: SMinusP | None = None
    steered: bool = False  # the S-P time belongs to the wave of the summary


def scan_window(
    motion: Motion,
    settings: SlownessSettings,
    start_s: float,
    end_s: float,
    back_azimuth_deg: float | None = None,
) -> tuple[SlownessScan, int | None]:
    """The sliding windows that start in a stretch, and the station, if any, that was left out as a stray."""
    starts_s = window_starts(start_s, end_s, plan_scan(motion.geometry, motion.band_hz, settings).window_s)
    scan = scan_slowness(motion, settings, starts_s, back_azimuth_deg)
    stray = stray_station(scan)
    if stray is None or np.median(scan.n_stations) <= settings.min_stations:
        return scan, None
    return scan_slowness(motion.without(stray), settings, starts_s, back_azimuth_deg), stray


def measure_window(
    record: ArrayRecord, settings: ArraySettings, start_s: float, length_s: float
) -> ArrayWindow:
    """The sharpest slowness among the bands; then the S-P time, from plain stacks or steered ones."""
    bands_hz = bands_for(record.geometry, record.rate_hz, settings.slowness)
    motions = {band_hz: band_pass(record, band_hz) for band_hz in bands_hz}
    slowness = settings.slowness
    if motions[bands_hz[0]].has(NORTH, EAST).sum() < slowness.min_stations:
        slowness = slowness.model_copy(update={"component": "Z"})
    scans = [scan_window(motion, slowness, start_s, start_s + length_s) for motion in motions.values()]
    n_stations = max(int(scan.n_stations.max(initial=0)) for scan, _ in scans)
    summaries = [found for scan, _ in scans if (found := summarise(scan, slowness.min_coherent_fraction))]
    summary = min(summaries, key=lambda found: found.error_s_km / found.coherent_fraction, default=None)

    timing = settings.s_minus_p
    if timing.band_hz[1] > record.rate_hz / 2:
        return ArrayWindow(record.geometry.centre, n_stations, summary)
    motion = motions.get(timing.band_hz) or band_pass(record, timing.band_hz)
    for stray in {stray for _, stray in scans if stray is not None}:
        motion = motion.without(stray)
    if (envelope := lag_envelope(motion, start_s, length_s, timing)) is None:
        return ArrayWindow(record.geometry.centre, n_stations, summary)
    n_stations = n_stations or int(motion.has(UP, NORTH, EAST).sum())
    plain = ArrayWindow(
        record.geometry.centre, n_stations, summary, envelope, pick_s_minus_p(envelope, timing)
    )
    if summary and (envelope := lag_envelope(motion, start_s, length_s, timing, summary.vector_s_km)):
        pick = pick_s_minus_p(envelope, timing)
        if pick and (plain.s_minus_p is None or pick.prominence >= _SAME_SOURCE * plain.s_minus_p.prominence):
            return replace(plain, envelope=envelope, s_minus_p=pick, steered=True)
    return plain


@dataclass(frozen=True, eq=False)
class Interpreter:
    """Turns one array's measurements into observations, depths and results. Tremor counts as S."""

    settings: ArraySettings
    model: VelocityModel
    plate: PlateInterface | None = None
    corrections: Corrections | None = None

    def observations(self, window: ArrayWindow) -> list[Observation]:
        """One observation, or two where the S-P time and the slowness may have different sources."""
        found = []
        if window.summary:
            vector = self._vector(window.summary)
            slowness_s_km, back_azimuth_deg = float(slowness_of(vector)), float(back_azimuth_of(vector))
            error_s_km = max(self._slowness_error(), window.summary.error_s_km)
            found.append(Observation(window.centre, "S", slowness_s_km, back_azimuth_deg, error_s_km))
        if pick := window.s_minus_p:
            below = Observation(window.centre, "S", 0.0, 0.0, _PLAIN_STACK_WIDTH_S_KM)
            ray = found.pop() if window.steered else below
            found.append(replace(ray, s_minus_p_s=pick.time_s, s_minus_p_error_s=self._time_error(pick)))
        return found

    def result(self, window: ArrayWindow, epicentre: Estimate | None = None) -> ArrayResult:
        """The stored form. `epicentre` is the envelope location that the S-P time belongs to, if any."""
        centre = window.centre
        status = "ok" if window.summary or window.s_minus_p else "quiet" if window.n_stations else "no_data"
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

    def _vector(self, summary: SlownessSummary) -> np.ndarray:
        return self.corrections.correct("S", summary.vector_s_km) if self.corrections else summary.vector_s_km

    def _slowness_error(self) -> float:
        calibrated = self.corrections.slowness_error_s_km("S") if self.corrections else None
        return self.settings.slowness_error_s_km or calibrated or SLOWNESS_ERRORS_S_KM["S"]

    def _time_error(self, pick: SMinusP) -> float:
        return time_error_s(pick.time_s, self.settings.s_minus_p.model_error, pick.error_s)

    def _with_slowness(self, result: ArrayResult, summary: SlownessSummary) -> ArrayResult:
        def reported(vector: np.ndarray) -> dict[str, Any]:
            values = describe(vector, summary.error_s_km)
            return {name: float(value) if np.isfinite(value) else None for name, value in values.items()}

        raw = reported(summary.vector_s_km)
        return replace(
            result,
            **reported(self._vector(summary)),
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
        ray, centre = self.observations(window)[-1], window.centre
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
        result = replace(result, depth_from="slowness" if window.steered else "vertical")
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


def height_above_km(
    plate: PlateInterface | None, latitude: float, longitude: float, depth_km: float
) -> float | None:
    """How far a point lies above the plate interface; None where there is none."""
    height_km = np.nan if plate is None else float(plate.depth_km(latitude, longitude)) - depth_km
    return height_km if np.isfinite(height_km) else None
