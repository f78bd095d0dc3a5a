"""Saying when the settings do not suit the records: no high band, lags too short to see, or the wrong speeds."""

import math
from collections.abc import Sequence

import numpy as np

from monitor.config.settings import Method
from monitor.earth.geodesy import earth_centred_km
from monitor.earth.models import VelocityModel
from monitor.earth.region import Region
from monitor.envelope.correlation import GUARD, to_ticks, usable_rows
from monitor.envelope.grid import depth_range_km, lattice
from monitor.envelope.likelihood.scan import score_nodes, with_padding
from monitor.envelope.likelihood.significance import PairScores
from monitor.envelope.likelihood.spectra import has_high_band
from monitor.envelope.results import EnvelopeWindow, Source
from monitor.envelope.settings import LocatorSettings
from monitor.envelope.traveltimes import TravelTimes
from monitor.pipeline.window.network import Subnetwork
from monitor.waveforms.faults import Fault, OnFault

MOST_WINDOWS = 12  # of a run, that are looked at
_LEAST_SAMPLES = 3.0  # that S must take to cross the network, and
_LEAST_PERIODS = 0.5  # periods of the smoothing's corner: a correlogram's peak is about this wide
_LEAST_WINDOWS = 3
_LOCAL = (None, "uncertain", "outside_region")  # an earthquake's lags may be those of P
_PLAINLY = 1.7  # the factor by which lags must be off; with their own models the real records are within 1.4
_FACTORS = 2.0 ** (np.arange(-4, 5) / 2)
_MOST = 0.75  # of the windows, in which another factor must do better
_NODES = 24  # along a side of the region


def advise(
    subnetwork: Subnetwork,
    windows: Sequence[tuple[EnvelopeWindow, Sequence[Source]]],
    method: Method,
    model: VelocityModel,
    on_fault: OnFault,
) -> None:
    """Report what some of one subnetwork's windows, and their sources, show to be unsuitable."""
    envelope, settings = method.envelope, method.locator
    wanted = settings.method == "likelihood" and settings.reject_earthquakes and envelope.use_high_band
    if wanted and 2 * sum(has_high_band(w.envelopes, w.high_band, w.sub_bands) for w, _ in windows) < len(
        windows
    ):
        low_hz, high_hz = envelope.high_band_hz
        cause = (
            "ready-made envelopes have none"
            if envelope.ready_made
            else "the channels are too slow, or filtered"
        )
        on_fault(
            Fault.NO_HIGH_BAND,
            "the high band",
            f"is empty at {low_hz:g}-{high_hz:g} Hz ({cause}), so earthquakes are told by their shape alone and "
            "small ones can pass as tremor; give raw waveforms of 40 Hz or more, or name a catalogue in "
            "earthquakes.catalog",
        )
    points_km = earth_centred_km(*np.array([(site.latitude, site.longitude) for site in subnetwork.sites]).T)
    across_km = float(np.linalg.norm(points_km[:, None] - points_km, axis=2).max())
    longest_s = across_km / min(model.vs_km_s)
    if longest_s < max(_LEAST_SAMPLES / envelope.rate_hz, _LEAST_PERIODS / envelope.smoothing_hz):
        on_fault(
            Fault.UNSUITED,
            "the envelopes",
            f"are too coarse to hold the lags: S crosses these {across_km:.1f} km in {longest_s:.1f} s, and they "
            f"are smoothed at {envelope.smoothing_hz:g} Hz and sampled at {envelope.rate_hz:g} Hz, so positions mean "
            "little; try --preset volcano, or raise envelope.smoothing_hz and envelope.rate_hz",
        )
    located = [window for window, sources in windows if sources and sources[0].reason in _LOCAL]
    if len(located) >= _LEAST_WINDOWS:
        factor = lag_factor(subnetwork, located, model, settings, longest_s)
        fitted = settings.speed_error if settings.method == "likelihood" else 0.0
        if abs(math.log(factor)) > math.log(_PLAINLY) + fitted:
            on_fault(
                Fault.UNSUITED,
                f"the model {model.name}",
                f"is too {'fast' if factor > 1 else 'slow'} for these records: their lags fit better with "
                f"{1 / factor:.2g} times its speeds; give the network's own with --model or network.model, or on "
                "a volcano use --preset volcano",
            )


def lag_factor(
    subnetwork: Subnetwork,
    windows: Sequence[EnvelopeWindow],
    model: VelocityModel,
    settings: LocatorSettings,
    longest_s: float,
) -> float:
    """The factor on all travel times with which the pairs correlate best, each window's source being free
    within the stations' box. Outside it, a source far enough away would excuse speeds that are too fast.

    Only those count that do better than 1 in most of the windows.
    """
    region, rate_hz = Region.around(subnetwork.sites, 0.1), windows[0].rate_hz
    depths_km = np.unique(np.linspace(*depth_range_km(subnetwork.region, settings), 3))
    nodes = lattice(
        np.linspace(region.south, region.north, _NODES),
        region.west + np.linspace(0, region.width_deg, _NODES),
    )
    times = TravelTimes(subnetwork.sites, model, region, depths_km, {})
    times_s = times.below(np.arange(len(subnetwork.sites)), *nodes, np.arange(len(depths_km)))
    ticks = [with_padding(to_ticks(times_s * np.float32(factor), rate_hz)) for factor in _FACTORS]
    weights, scores = np.ones(ticks[0].shape, np.float32), []
    for window in windows:
        rows, n_samples = usable_rows(window.envelopes, settings.min_coverage), window.envelopes.shape[1]
        max_lag = min(math.ceil(_FACTORS[-1] * longest_s * rate_hz), n_samples // 2) + GUARD
        curves = PairScores.unwhitened(rows, window.envelopes[rows], max_lag, rate_hz).curves
        curves *= curves.max(axis=0) ** 2  # pairs that barely correlate hold no lag
        scores.append([score_nodes(curves, rows, each, weights).max() for each in ticks])
    gains = np.array(scores) - np.array(scores)[:, _FACTORS == 1]
    gains = np.where(np.mean(gains > 0, axis=0) >= _MOST, gains.sum(axis=0), 0)
    return float(_FACTORS[gains.argmax()]) if gains.max() > 0 else 1.0
