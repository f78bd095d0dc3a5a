"""An earthquake's epicentre, from the peaks of its S waves.

Whitening, which suits tremor, makes the most of the first jump out of the noise, and that is P. In power the S
wave rules. Earthquakes are also sought up to the surface, whatever the depths of tremor.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from monitor.earth.geodesy import Site
from monitor.earth.models import VelocityModel
from monitor.earth.region import Region
from monitor.envelope.bootstrap import median
from monitor.envelope.correlation import GUARD
from monitor.envelope.likelihood.alignment import Arrivals
from monitor.envelope.likelihood.earthquakes import Burst
from monitor.envelope.likelihood.hypocentre import locate_arrivals
from monitor.envelope.likelihood.search import Candidate, Search
from monitor.envelope.likelihood.significance import PairScores
from monitor.envelope.results import EnvelopeWindow
from monitor.envelope.settings import LocatorSettings
from monitor.envelope.traveltimes import TravelTimes

PICK_SPREADS = (1.15, 0.7, 0.6)  # times `onset_s`: how far from its predicted time a peak is sought, by round
PEAK_SPEED_ERROR = 0.08  # scattering delays a peak by a share of the travel time, up to a tenth
LEAST_PEAK_RATIO = 2.0  # of power at a station's pick over its quietest tenth; noise reaches about this
AROUND = 3.5  # times `onset_s`, either side of the beam's peak, which may be P's: by default S-P at 100 km
_STRETCH = 1.8  # S lags over those that were measured, if those were P's
LATERAL_ERROR = 0.03  # speeds differ by this across a network, which shifts a fit of any number of stations
_DEPTHS = 13


class EarthquakeLocator:
    """Relocates the bursts that a `Search` of the same network has found."""

    def __init__(
        self,
        search: Search,
        sites: tuple[Site, ...],
        model: VelocityModel,
        region: Region,
        settings: LocatorSettings,
        delays_s: Mapping[str, float],
    ) -> None:
        self._search, self._network, self._delays_s = search, (sites, model, region), delays_s
        self._settings = settings.model_copy(
            update={"speed_error": max(settings.speed_error, PEAK_SPEED_ERROR)}
        )

    @cached_property
    def _times(self) -> TravelTimes:
        top_km, bottom_km = self._search.times.depths_km[[0, -1]]
        depths_km = np.unique(np.linspace(min(top_km, 0), bottom_km, _DEPTHS))
        return TravelTimes(*self._network, depths_km, self._delays_s)

    def locate(
        self, window: EnvelopeWindow, candidate: Candidate, bursts: Sequence[Burst]
    ) -> Candidate | None:
        """The candidate with the place of its largest burst; None if too few stations show a peak.

        The scan is run on the power p(t) of the burst alone. Each station's arrival is then the time of the
        greatest p(t) exp(-(t - predicted)² / 2 spread²), and these are fitted as tremor's are, in turns.
        """
        search, rows, rate_hz = self._search, candidate.rows, window.rate_hz
        lags_s = candidate.lags_s[candidate.coherent]
        around_s = AROUND * self._settings.onset_s
        envelopes = window.envelopes[rows]
        whole = np.where((envelopes > 0) & (envelopes < np.inf), envelopes, np.float64(0)) ** 2
        spans = (
            whole[:, max(round(first_s * rate_hz), 0) : round(last_s * rate_hz) + 1]
            for first_s, last_s in (
                (
                    burst.peak_s + _STRETCH * lags_s.min() - around_s,
                    burst.peak_s + _STRETCH * lags_s.max() + around_s,
                )
                for burst in bursts
            )
        )
        power = max(spans, key=lambda span: np.log(span.max(axis=1, initial=0) + 1e-300).sum())
        if power.shape[1] < 2 * GUARD:
            return None
        noise = np.sort(envelopes)[:, whole.shape[1] // 10].astype(float) ** 2
        max_lag = math.ceil(search.times.longest_lag_s(rows) * rate_hz) + GUARD
        peak = search.scan.peak(PairScores.unwhitened(rows, power, max_lag, rate_hz))
        times_s, epicentre = np.arange(power.shape[1]) / rate_hz, (peak.latitude, peak.longitude)
        shapes = power / (power.max(axis=1, keepdims=True) + 1e-300)
        moveout_s = peak.times_s - median(peak.times_s)
        stack = sum(
            np.interp(times_s + lag_s, times_s, row, 0, 0)
            for lag_s, row in zip(moveout_s, shapes, strict=True)
        )
        predicted_s = moveout_s + times_s[np.argmax(stack)]
        for spread_s in np.multiply(PICK_SPREADS, self._settings.onset_s):
            arrivals = _pick(power, noise, predicted_s, spread_s, rate_hz)
            if np.count_nonzero(arrivals.scores) < search.min_stations:
                return None
            fit = locate_arrivals(
                arrivals, self._times, rows, epicentre, self._times.depths_km, self._settings
            )
            predicted_s, epicentre = fit.times_s, (fit.latitude, fit.longitude)
        range_km = median(np.hypot(*self._times.places_km(rows[arrivals.scores > 0], *epicentre).T))
        fit = fit.widened((LATERAL_ERROR * range_km) ** 2 * np.eye(2))
        located = replace(
            candidate, arrivals=arrivals, hypocentre=fit.within(search.bounds), depth_fixed=False
        )
        plane_wave = (candidate.plane_wave or peak.plane_wave) and not search.is_surrounded(located)
        return replace(located, plane_wave=plane_wave)


def _pick(
    power: np.ndarray, noise: np.ndarray, predicted_s: np.ndarray, spread_s: float, rate_hz: float
) -> Arrivals:
    """The centroid of each station's peak near its predicted time. A station with no peak there scores 0."""
    times_s = np.arange(power.shape[1]) / rate_hz
    near = power * np.exp(-0.5 * ((times_s - predicted_s[:, None]) / spread_s) ** 2)
    at, stations = near.argmax(axis=1), np.arange(len(power))
    around = power * (np.abs(np.arange(power.shape[1]) - at[:, None]) <= 1) + 1e-300
    ratios = power[stations, at] / (noise + 1e-300)
    seen = (ratios > LEAST_PEAK_RATIO) & (at > 0) & (at < power.shape[1] - 1)
    variances_s2 = (0.5 / rate_hz) ** 2 + spread_s**2 * LEAST_PEAK_RATIO / np.maximum(ratios, 1e-9)
    return Arrivals(around @ times_s / around.sum(axis=1), variances_s2, np.where(seen, 3.0, 0.0))
