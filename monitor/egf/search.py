"""A first epicentre and origin time, from the records and the region's mean dispersion alone."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from monitor.base.errors import InputError
from monitor.earth.geodesy import LocalFrame, Site, centre
from monitor.egf.dispersion import Dispersion
from monitor.egf.fit import RecordDelays, fit_epicentre
from monitor.egf.ftan import PeriodBand, narrow_envelopes, noise_power
from monitor.egf.network import coordinates
from monitor.egf.records import Trace
from monitor.egf.remote import Origin, RemoteRecords

_MAX_NODES_A_SIDE = 90
_MAX_RECORDS = 40
_MAX_CANDIDATES = 4
_SPEED_VARIATION = 0.025


def first_guess(dispersion: Dispersion, remote: RemoteRecords) -> Origin:
    """Of the origins at which the envelopes stack high, the one whose waves best fit the dispersion."""
    base = [remote.green.network.sites[station] for station in remote.base]
    candidates = _stack_peaks(dispersion, remote.traces, remote.sites, base)
    if len(candidates) == 1:
        return candidates[0]
    return max((_try_out(dispersion, remote, origin) for origin in candidates), key=lambda trial: trial[0])[1]


def _try_out(dispersion: Dispersion, remote: RemoteRecords, origin: Origin) -> tuple[float, Origin]:
    """About how many stations have a Rayleigh wave on time once the origin is adjusted, and that origin."""
    band = dispersion.band
    try:
        waves = remote.waves(origin)
    except InputError:
        return 0.0, origin
    pulses = dispersion.rescale(waves.spectra.values, -waves.lengths_km)
    weights = band.passband(band.settings.min_period_s, band.settings.max_period_s)
    envelopes = np.abs(band.signal(pulses * weights)) / weights.sum()
    errors_s = _SPEED_VARIATION * waves.lengths_km * dispersion.mean_slowness_s_km
    delays = RecordDelays(
        band.peak_lag_s(envelopes), np.diag(errors_s**2), waves.azimuths_deg, dispersion.mean_slowness_s_km
    )
    fit = fit_epicentre(delays, band.settings.outlier_sigmas)
    score = envelopes.max(axis=1) @ np.exp(-0.5 * (fit.residuals_s / errors_s) ** 2)
    return float(score), origin.moved(*fit.step)


def _stack_peaks(
    dispersion: Dispersion, traces: Sequence[Trace], remote: Sequence[Site], base: Sequence[Site]
) -> list[Origin]:
    """Delay and sum on a grid that reaches well beyond the base stations, to see an event outside them."""
    settings, slowness_s_km = dispersion.band.settings, dispersion.mean_slowness_s_km
    some = slice(None, None, (len(traces) - 1) // _MAX_RECORDS + 1)
    frame = LocalFrame(*centre(*coordinates(base)))
    remote_km, base_km = (np.column_stack(frame.to_km(*coordinates(sites))) for sites in (remote[some], base))
    everywhere_km = np.vstack([remote_km, base_km])
    low, high = everywhere_km.min(axis=0), everywhere_km.max(axis=0)
    low, high = low - settings.base_radius_km, high + settings.base_radius_km
    spacing_km = max(0.7 * settings.min_period_s / slowness_s_km, (high - low).max() / _MAX_NODES_A_SIDE)
    axes = (np.arange(a, b + spacing_km, spacing_km) for a, b in zip(low, high, strict=True))
    nodes_km = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)

    step_s = 0.6 * spacing_km * slowness_s_km
    steps = np.rint(np.linalg.norm(nodes_km[:, None] - remote_km, axis=2) * slowness_s_km / step_s).astype(
        int
    )
    reach = int(steps.max()) + 1
    start_s = np.median([trace.start_s for trace in traces]) - 2 * reach * step_s
    times_s = np.arange(start_s, np.median([trace.end_s for trace in traces]) + 3 * reach * step_s, step_s)
    arrivals = np.array([_arrivals(dispersion.band, trace, times_s) for trace in traces[some]], np.float32)

    # In long records, only the stretch in which most stations have an arrival is searched.
    busy = ndimage.maximum_filter1d(arrivals, reach, axis=1).sum(axis=0)
    first = int(np.clip(busy.argmax() - reach, 0, max(0, len(times_s) - 3 * reach)))
    windows = sliding_window_view(arrivals[:, first : first + 3 * reach], 2 * reach, axis=1)
    stack = np.zeros((len(nodes_km), 2 * reach), np.float32)
    for station_windows, station_steps in zip(windows, steps.T, strict=True):
        stack += station_windows[station_steps]

    # With stations on one side only, distance trades against origin time: a tie goes to the base network.
    beyond = np.linalg.norm(nodes_km[:, None] - base_km, axis=2).min(axis=1) / settings.base_radius_km
    stack *= (1 - 0.1 * np.clip(beyond - 0.5, 0, 1))[:, None]
    height = stack.max(axis=0)
    peaks = np.flatnonzero(
        height == ndimage.maximum_filter1d(height, round(4 * settings.max_period_s / step_s) | 1)
    )
    peaks = peaks[np.argsort(-height[peaks])][:_MAX_CANDIDATES]
    places_km = nodes_km[stack[:, peaks].argmax(axis=0)]
    return [
        Origin(frame.latitude, frame.longitude, times_s[first + peak]).moved(east_km, north_km, 0)
        for peak, (east_km, north_km) in zip(peaks, places_km, strict=True)
        if height[peak] >= 0.6 * height.max()
    ]


def _arrivals(band: PeriodBand, trace: Trace, times_s: np.ndarray) -> np.ndarray:
    """Near 1 at each clear peak of the envelope, so that one loud burst cannot outvote the other stations."""
    envelopes = narrow_envelopes(trace, band.periods_s)
    quiet = noise_power(envelopes[:, np.isfinite(trace.samples)]) + 1e-8 * envelopes.max() ** 2
    power = (envelopes**2 / quiet[:, None]).mean(axis=0)
    period = band.settings.max_period_s / trace.step_s
    power = ndimage.gaussian_filter1d(power, period / 5) + 1e-12
    peaks = np.sqrt(power / ndimage.maximum_filter1d(power, round(3 * period)))
    score = peaks * power / (power + 4) * (power / power.max()) ** 0.1
    # What a record begins with is a transient, or the energy that a correlation holds near zero lag.
    score *= np.minimum(1, np.arange(len(score)) / period)
    return np.interp(times_s, trace.times_s, score, left=0, right=0)
