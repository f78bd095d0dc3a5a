"""What one array makes of one long window: a slowness, and the peaks that may be an S-P time."""

from dataclasses import dataclass, field, replace

import numpy as np

from monitor.arrays.character import Character, character_of
from monitor.arrays.plan import bands_for, plan_scan
from monitor.arrays.records import EAST, NORTH, UP, ArrayRecord, Motion, band_pass
from monitor.arrays.rivals import SAME_SOURCE_S_KM, LagPeak, on_one_ray, weigh_waves
from monitor.arrays.s_minus_p import LagEnvelope, SMinusP, standing_peaks
from monitor.arrays.search import AXES
from monitor.arrays.settings import ArraySettings, SlownessSettings, SMinusPSettings
from monitor.arrays.slow_waves import rule_out_slow_wave
from monitor.arrays.slowness import SlownessScan, scan_slowness, window_starts
from monitor.arrays.stacking import LevelledStations, Stacks, level_stations
from monitor.arrays.strays import describe_strays, station_signs
from monitor.arrays.summary import SlownessSummary, summarise
from monitor.arrays.vectors import slowness_of
from monitor.earth.geodesy import Site
from monitor.earth.models import Phase

_SAME_PEAK_PERIODS = 0.5  # of the low corner: plain and steered stacks put one peak this close together
_LEVEL = 0.07  # relief over aperture: a slope of 4 degrees
_THINNING = 6  # one sliding window in so many is enough to find strays among the verticals


@dataclass(frozen=True, eq=False)
class ArrayWindow:
    """The measurements of one window, before anything outside the array has had a say."""

    centre: Site
    stations: tuple[str, ...]  # those that were measured; none if too few
    summary: SlownessSummary | None = None
    envelope: LagEnvelope | None = None
    picks: tuple[SMinusP, ...] = ()  # every peak that stands out, the most prominent first
    peaks: tuple[LagPeak, ...] = ()  # those of them that are plane waves
    character: Character | None = None  # of the summary's wave, or else of the first peak's
    strays: dict[str, str] = field(default_factory=dict)  # by station, what is wrong with it


def scan_window(
    motion: Motion,
    settings: SlownessSettings,
    start_s: float,
    end_s: float,
    back_azimuth_deg: float | None = None,
    phase: Phase | None = None,
) -> tuple[SlownessScan, np.ndarray]:
    """The sliding windows that start in a stretch, and the `station_signs` with which they were measured.

    Where stations are at fault and it cannot be told which, no window is coherent and the signs are NaN.
    """
    starts_s = window_starts(start_s, end_s, plan_scan(motion.geometry, motion.band_hz, settings).window_s)
    scan = scan_slowness(motion, settings, starts_s, back_azimuth_deg, phase=phase)
    scan, signs = rule_out_slow_wave(motion, settings, scan, station_signs(motion, settings, scan))
    if signs is None:
        return replace(scan, coherent=np.zeros_like(scan.coherent)), np.full(len(motion.samples), np.nan)
    if (signs == 1).all():
        return scan, signs
    mended = scan_slowness(motion.signed(signs), settings, starts_s, back_azimuth_deg, phase=phase)
    # Waves from several sides can also spoil a mean correlation; turning stations over then helps no window.
    if len(mended.starts_s) and np.quantile(mended.correlations, 0.9) < np.quantile(scan.correlations, 0.9):
        return scan, np.ones_like(signs)
    return mended, signs


def measure_window(
    record: ArrayRecord, settings: ArraySettings, start_s: float, length_s: float
) -> ArrayWindow:
    """The surest slowness among the bands; then the peaks of the plain stacks and of those steered to it."""
    geometry, timing, end_s = record.geometry, settings.s_minus_p, start_s + length_s
    bands_hz = bands_for(geometry, record.rate_hz, settings.slowness)
    motions = {band_hz: band_pass(record, band_hz) for band_hz in bands_hz}
    slowness, first = settings.slowness, motions[bands_hz[0]]
    if first.has(*AXES[slowness.component]).sum() < slowness.min_stations:
        slowness = slowness.model_copy(update={"component": "Z"})
    scans = [scan_window(motion, slowness, start_s, end_s, phase="S") for motion in motions.values()]
    summaries = [summarise(scan, slowness.min_coherent_fraction) for scan, _ in scans]
    summary, (scan, signs) = min(
        zip(summaries, scans, strict=True),
        key=lambda pair: pair[0].error_s_km / pair[0].coherent_fraction if pair[0] else np.inf,
    )
    names = np.array([site.name for site in geometry.sites])
    used, strays = np.isfinite(scan.station_correlations).any(axis=0), describe_strays(geometry, signs)
    window = ArrayWindow(geometry.centre, tuple(names[used].tolist()), summary, strays=strays)
    if np.isnan(signs).any():
        return window

    motion = motions[scan.band_hz].signed(signs)
    if summary:
        window = replace(window, summary=without_rising_p(motion, slowness, scan, summary))
    if timing.band_hz[1] <= record.rate_hz / 2:
        motion = (motions.get(timing.band_hz) or band_pass(record, timing.band_hz)).signed(signs)
        if slowness.component != "Z":
            motion, more = _with_sound_verticals(motion, slowness, start_s, end_s, signs)
            window = replace(window, strays=more | strays)
        if stations := level_stations(motion, start_s, length_s, timing):
            window = _with_peaks(window, stations, timing)
            window = replace(
                window, stations=window.stations or tuple(names[motion.has(UP, NORTH, EAST)].tolist())
            )
    rays = [summary.vector_s_km] if summary else [p.ray_s_km for p in window.peaks if p.ray_s_km is not None]
    return replace(window, character=character_of(motion, start_s, length_s, rays[0])) if rays else window


def without_rising_p(
    motion: Motion, settings: SlownessSettings, scan: SlownessScan, summary: SlownessSummary
) -> SlownessSummary:
    """On uneven ground, the summary of the horizontals again, from the motion across that of P.

    Oblique S comes with P of its own slowness, converted below. That P climbs to the higher stations sooner than
    S does, and on a 20 degree slope it moves the slowness by up to 0.03 s/km. At a free surface it moves the
    ground at ``2 arcsin(p Vs)`` from the vertical. It can push the slowness past 1/Vp, where P stops rising.
    """
    geometry, slowness_s_km = motion.geometry, float(slowness_of(summary.vector_s_km))
    relief = np.ptp(geometry.positions_km[:, 2]) / geometry.aperture_km
    whole = (motion.has(UP, NORTH, EAST) == motion.has(NORTH, EAST)).all()
    if (
        settings.component != "H"
        or relief < _LEVEL
        or not whole
        or not 0 < slowness_s_km < 1 / geometry.vp_km_s + SAME_SOURCE_S_KM
    ):
        return summary
    angle = 2 * np.arcsin(min(slowness_s_km, 1 / geometry.vp_km_s) * geometry.vs_km_s)
    east, north = -summary.vector_s_km / slowness_s_km
    axes = [[1, 0, 0], [-np.sin(angle), np.cos(angle) * north, np.cos(angle) * east], [0, -east, north]]
    across = replace(motion, samples=np.array(axes, np.float32) @ motion.samples)
    again = summarise(scan_slowness(across, settings, scan.starts_s), settings.min_coherent_fraction)
    return (
        again
        if again
        and 2 * again.n_windows > summary.n_windows
        and on_one_ray(again.vector_s_km, summary.vector_s_km)
        else summary
    )


def _with_sound_verticals(
    motion: Motion, settings: SlownessSettings, start_s: float, end_s: float, turned: np.ndarray
) -> tuple[Motion, dict[str, str]]:
    """A station's vertical may be reversed without its horizontals, or they without it."""
    settings = settings.model_copy(update={"component": "Z"})
    starts_s = window_starts(start_s, end_s, plan_scan(motion.geometry, motion.band_hz, settings).window_s)
    scan = scan_slowness(motion, settings, starts_s[::_THINNING])
    signs = station_signs(motion, settings, scan)
    if signs is not None and (signs < 0).any():
        _, signs = rule_out_slow_wave(motion, settings, scan, signs)
    if signs is None:
        return motion, {}
    signs[signs == 0] = 1  # tremor is weak on the vertical, and one that is merely noisy does no harm
    factors = np.column_stack([signs, np.ones((len(signs), 2))])
    return motion.signed(factors), describe_strays(motion.geometry, np.where(turned < 0, 1, signs))


def _with_peaks(window: ArrayWindow, stations: LevelledStations, settings: SMinusPSettings) -> ArrayWindow:
    steerings = [None, window.summary.vector_s_km] if window.summary else [None]
    envelopes = {
        stacks: LagEnvelope(*stacks.envelope()) for stacks in (Stacks(stations, s) for s in steerings)
    }
    found = [(pick, stacks) for stacks, one in envelopes.items() for pick in standing_peaks(one, settings)]
    picks: dict[SMinusP, Stacks] = {}
    for pick, stacks in sorted(found, key=lambda pair: -pair[0].prominence):
        if all(abs(pick.time_s - other.time_s) * settings.band_hz[0] > _SAME_PEAK_PERIODS for other in picks):
            picks[pick] = stacks
    peaks = {}
    for stacks in envelopes:
        if own := [pick for pick in picks if picks[pick] is stacks]:
            for pick, waves in zip(own, stacks.waves([pick.time_s for pick in own]), strict=True):
                peaks[pick] = weigh_waves(pick, stacks.persists(pick.time_s), *waves)
    shown = envelopes[next(iter(picks.values() or envelopes))]
    return replace(
        window, envelope=shown, picks=tuple(picks), peaks=tuple(filter(None, map(peaks.get, picks)))
    )
