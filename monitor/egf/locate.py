"""Locating an event by comparing its Rayleigh waves with Green's functions (Ritzwoller and others, 2010)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from monitor.base.errors import InputError
from monitor.earth.geodesy import LocalFrame, azimuth_deg, azimuthal_gap_deg
from monitor.egf.composite import Compositor, GreenFunctions
from monitor.egf.delays import Gauge, group_delays, phase_delays, unit
from monitor.egf.dispersion import measure_dispersion
from monitor.egf.fit import MIN_STATIONS, Fit, RecordDelays, fit_epicentre
from monitor.egf.network import GreensNetwork, coordinates
from monitor.egf.records import Correlation, EventRecord
from monitor.egf.remote import Origin, Reasons, RemoteRecords, Waves
from monitor.egf.results import EgfLocation, StationResult
from monitor.egf.search import first_guess
from monitor.egf.settings import LocationSettings
from monitor.egf.source import (
    most_coherent_offset,
    period_drift,
    period_residuals_s,
    phase_agreement,
    without_source_phase,
)

_MAX_PATHS = 2400
_MAX_STEPS = 8
_SETTLED_KM = 0.02
_OUTSIDE_GAP_DEG = 200
_LEAST_DRIFT_KM = 1.5
_LEAST_PHASE_AGREEMENT = 0.75
# The misses of 104 real virtual sources in Yunnan have longer tails than a normal distribution. They fit one whose
# variance differs by about a factor of e from place to place.
_ROUGHNESS = 1.0


@dataclass(frozen=True, eq=False)
class _Attempt:
    origin: Origin  # after the fit's step
    waves: Waves
    composites: np.ndarray
    delays: RecordDelays
    fit: Fit

    @property
    def cross(self) -> np.ndarray:
        return self.waves.spectra.values * unit(self.composites).conj()


def locate_event(
    records: Sequence[EventRecord],
    correlations: Sequence[Correlation],
    settings: LocationSettings | None = None,
    *,
    phase: bool = False,
) -> EgfLocation:
    """Locate an event from its Rayleigh waves and noise correlations. It needs no first guess.

    Each record is delayed against a composite of the base stations' Green's functions. A source that is x km
    east, y km north and t s later than the trial one delays the station at azimuth a by
    ``t - s (x sin a + y cos a)``, for a slowness s. Least squares moves the trial until it settles.

    Parameters
    ----------
    records : sequence of EventRecord
        Their stations are the remote ones. `monitor.pipeline.read_event_records` makes them from a Stream.
    correlations : sequence of Correlation
        Stations that are correlated with a remote one are the base stations.
    settings : LocationSettings, optional
        The keys of ``[egf.location]``.
    phase : bool
        Refine the result with the waves' crests, for a source whose phase does not vary with azimuth.

    Returns
    -------
    EgfLocation

    Raises
    ------
    InputError
        If under four stations are usable, no base station is near, or the records fit no one event.

    Examples
    --------
    ::

        from monitor.pipeline import read_correlations, read_event_records

        found = locate_event(read_event_records(stream, inventory), read_correlations("egfs"))
        found.latitude, found.longitude, found.ellipse.semi_major_km
    """
    network = GreensNetwork.from_correlations(correlations, [record.site for record in records])
    return locate_in(GreenFunctions.analyse(network, settings or LocationSettings()), records, phase=phase)


def locate_in(
    green: GreenFunctions, records: Sequence[EventRecord], *, phase: bool = False, left_out: Reasons = ()
) -> EgfLocation:
    """`locate_event` with Green's functions that are already analysed, and stations already `left_out`."""
    remote = RemoteRecords.match(green, records, left_out)
    dispersion = measure_dispersion(green.band, green.spectra, green.network.lengths_km)
    origin = first_guess(dispersion, remote)
    waves = remote.waves(origin)

    green = _nearest_paths(green, origin, remote)
    frame = LocalFrame(origin.latitude, origin.longitude)
    pulses = dispersion.rescale(green.spectra.values, -green.network.lengths_km)
    event_noise = np.median(waves.spectra.noise, axis=0)
    group = group_delays(green.band, pulses, event_noise)
    by_group = Compositor.calibrate(green, dispersion, group, frame, remote.stations)
    envelope = best = _solve(by_group, remote, origin)
    _check(envelope, remote)

    if phase:
        crests = phase_delays(green.band, pulses, group[1], event_noise)
        by_phase = Compositor.calibrate(green, dispersion, crests, frame, remote.stations)
        best = _refine_with_phase(by_phase, remote, envelope)
    return _report(by_group.gauge, remote, envelope, best, phase)


def _nearest_paths(green: GreenFunctions, origin: Origin, remote: RemoteRecords) -> GreenFunctions:
    """Of a very large set, each remote station's paths from near the event, then other paths from there."""
    pairs = green.network.pairs
    if len(pairs) <= _MAX_PATHS:
        return green
    distances_km = green.network.distances_km(origin.latitude, origin.longitude)[pairs]
    rank = distances_km.min(axis=1) + 1e4 * ~np.isin(pairs, remote.stations).any(axis=1)
    for station in remote.stations:
        rows, end = np.nonzero(pairs == station)
        rank[rows[distances_km[rows, 1 - end].argmin()]] = -1
    return green.select(np.sort(rank.argsort()[:_MAX_PATHS]))


def _compare(compositor: Compositor, remote: RemoteRecords, origin: Origin) -> _Attempt:
    """Delay each record against its composite at a trial origin, and fit the step to a better one."""
    gauge, waves = compositor.gauge, remote.waves(origin)
    composites, covariance_s2 = compositor.composites(
        origin.latitude, origin.longitude, waves.stations, waves.lengths_km
    )
    cross = waves.spectra.values * unit(composites).conj()
    delays = RecordDelays(
        gauge.delays_s(without_source_phase(cross) if gauge.phase else cross),
        covariance_s2 + np.diag(gauge.noise_s2(waves.spectra)),
        waves.azimuths_deg,
        gauge.delay_of(compositor.dispersion.wavenumber_rad_km),
        compositor.delay_map.shift_s2,
    )
    fit = fit_epicentre(delays, gauge.band.settings.outlier_sigmas, _ROUGHNESS)
    east_km, north_km, later_s = fit.step
    return _Attempt(
        origin.moved(east_km, north_km, 0 if gauge.phase else later_s), waves, composites, delays, fit
    )


def _solve(compositor: Compositor, remote: RemoteRecords, origin: Origin) -> _Attempt:
    for _ in range(_MAX_STEPS):
        solution = _compare(compositor, remote, origin)
        origin = solution.origin
        if np.hypot(*solution.fit.step[:2]) < _SETTLED_KM:
            break
    return solution


def _check(solution: _Attempt, remote: RemoteRecords) -> None:
    settings = remote.green.band.settings
    remote.require_base_near(solution.origin, settings.base_radius_km)
    if solution.fit.rms_s > settings.min_period_s or solution.fit.kept.sum() < MIN_STATIONS:
        raise InputError(
            f"the records fit no one event (residuals of {solution.fit.rms_s:.0f} s); check the stations' "
            "clocks and coordinates, or cut the records to one event with --start and --end"
        )


def _refine_with_phase(compositor: Compositor, remote: RemoteRecords, envelope: _Attempt) -> _Attempt:
    """The solution from phase delays, or `envelope` itself if the phases disagree with it or each other."""
    gauge, start, ellipse = compositor.gauge, envelope.origin, envelope.fit.ellipse
    remote = remote.without(envelope.waves.stations[~envelope.fit.kept])
    trial = _compare(compositor, remote, start)
    east_km, north_km = most_coherent_offset(
        gauge, compositor.dispersion, trial.cross, trial.waves.azimuths_deg, ellipse
    )
    refined = _solve(compositor, remote, start.moved(east_km, north_km, 0))
    moved_km = np.array(
        LocalFrame(start.latitude, start.longitude).to_km(refined.origin.latitude, refined.origin.longitude)
    )
    if phase_agreement(gauge, refined.cross) < _LEAST_PHASE_AGREEMENT or ellipse.radii(*moved_km) > 2.5:
        return envelope
    # Phase cannot tell the origin time from the source's own phase, so the envelopes give it.
    covariance = envelope.fit.covariance
    later_s = covariance[2, :2] @ np.linalg.solve(covariance[:2, :2], moved_km)
    return replace(refined, origin=refined.origin.moved(0, 0, later_s))


def _report(
    gauge: Gauge, remote: RemoteRecords, envelope: _Attempt, best: _Attempt, phase: bool
) -> EgfLocation:
    origin, settings, kept = best.origin, gauge.band.settings, envelope.fit.kept
    base = [remote.green.network.sites[one] for one in remote.base_near(origin, settings.base_radius_km)]
    base_gap_deg = azimuthal_gap_deg(azimuth_deg(origin.latitude, origin.longitude, *coordinates(base)))
    open_deg = best.delays.select(best.fit.kept).open_azimuth_deg
    drift_km, significant = period_drift(gauge, envelope.cross[kept], envelope.delays.select(kept))

    warnings = []
    if phase and best is envelope:
        warnings.append("the source's phase varies with azimuth, so the envelope solution is kept")
    if open_deg > (limit_deg := settings.max_open_azimuth_deg):
        warnings.append(f"the open azimuth is {open_deg:.0f}°; above {limit_deg:.0f}° errors grow fast")
    if base_gap_deg > _OUTSIDE_GAP_DEG:
        warnings.append("the event lies outside the base stations, whose delays are extrapolated")
    if significant and drift_km > _LEAST_DRIFT_KM:
        warnings.append(
            f"short and long periods put the epicentre {drift_km:.1f} km apart; the source's depth and "
            "mechanism may bias it by more than the ellipse shows"
        )
    outliers = _outliers(remote, envelope) | _outliers(remote, best)
    return EgfLocation(
        latitude=origin.latitude,
        longitude=origin.longitude,
        origin_s=origin.time_s,
        ellipse=best.fit.ellipse,
        method="envelope" if best is envelope else "phase",
        rms_s=best.fit.rms_s,
        open_azimuth_deg=open_deg,
        period_drift_km=drift_km,
        base=tuple(base),
        stations=_station_results(remote, envelope, best),
        dropped=(*remote.unmatched, *envelope.waves.left_out, *outliers.items()),
        warnings=tuple(warnings),
        band=gauge.band,
        delays=replace(best.delays, delays_s=best.fit.residuals_s),
    )


def _outliers(remote: RemoteRecords, solution: _Attempt) -> dict[str, str]:
    outlying = ~solution.fit.kept
    stations, residuals_s = solution.waves.stations[outlying], solution.fit.residuals_s[outlying]
    return {
        remote.site(station).name: f"an outlier, {abs(late_s):.1f} s {'late' if late_s > 0 else 'early'}"
        for station, late_s in zip(stations, residuals_s, strict=True)
    }


def _station_results(remote: RemoteRecords, envelope: _Attempt, best: _Attempt) -> tuple[StationResult, ...]:
    band, waves = remote.green.band, best.waves
    residuals_s = period_residuals_s(band, envelope.cross, envelope.waves.spectra.noise)
    by_period = dict(zip(envelope.waves.stations, residuals_s, strict=True))
    return tuple(
        StationResult(
            site=remote.site(station),
            distance_km=float(waves.lengths_km[row]),
            azimuth_deg=float(waves.azimuths_deg[row]),
            snr=float(waves.spectra.snr[row]),
            residual_s=float(best.fit.residuals_s[row]),
            period_residuals_s=by_period.get(station, np.full(len(band.periods_s), np.nan)),
            used=bool(best.fit.kept[row]),
            record=waves.spectra.values[row],
            composite=best.composites[row],
        )
        for row, station in enumerate(waves.stations)
    )
