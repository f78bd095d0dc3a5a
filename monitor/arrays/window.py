"""What one array makes of one long window: a slowness and an S-P time."""

from dataclasses import dataclass

import numpy as np

from monitor.arrays.plan import bands_for, plan_scan
from monitor.arrays.records import EAST, NORTH, UP, ArrayRecord, Motion, band_pass
from monitor.arrays.s_minus_p import LagEnvelope, SMinusP, Stacker, pick_s_minus_p
from monitor.arrays.settings import ArraySettings, SlownessSettings
from monitor.arrays.slowness import SlownessScan, scan_slowness, window_starts
from monitor.arrays.summary import SlownessSummary, stray_station, summarise
from monitor.earth.geodesy import Site


@dataclass(frozen=True, eq=False)
class ArrayWindow:
    """The measurements of one window, before anything outside the array has had a say."""

    centre: Site
    n_stations: int  # 0 if too few
    summary: SlownessSummary | None = None
    envelope: LagEnvelope | None = None
    s_minus_p: SMinusP | None = None
    ray_s_km: np.ndarray | None = None  # the slowness vector of the S wave that the S-P time belongs to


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

    window, timing = ArrayWindow(record.geometry.centre, n_stations, summary), settings.s_minus_p
    if timing.band_hz[1] > record.rate_hz / 2:
        return window
    motion = motions.get(timing.band_hz) or band_pass(record, timing.band_hz)
    for stray in {stray for _, stray in scans if stray is not None}:
        motion = motion.without(stray)
    stacker = Stacker(motion, start_s, length_s, timing)
    if not stacker.usable:
        return window
    envelope, steering = stacker.envelope(), None
    pick = pick_s_minus_p(envelope, timing)
    if summary:
        steered = stacker.envelope(summary.vector_s_km)
        if (other := pick_s_minus_p(steered, timing)) and (
            pick is None or other.prominence > pick.prominence
        ):
            envelope, pick, steering = steered, other, summary.vector_s_km
    ray = stacker.slowness_at(pick.time_s, steering) if pick else None
    n_stations = n_stations or int(motion.has(UP, NORTH, EAST).sum())
    return ArrayWindow(window.centre, n_stations, summary, envelope, pick, steering if ray is None else ray)
