"""One channel's envelopes and health over a run of windows."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from monitor.catalog.results import StationState
from monitor.config.settings import Method
from monitor.envelope.filtering import filters, health
from monitor.envelope.filtering.filter_bank import split_envelopes
from monitor.waveforms.faults import Fault, OnFault
from monitor.waveforms.gridding import assemble_by_rate
from monitor.waveforms.segments import Segment

STATES: tuple[StationState, ...] = get_args(StationState)
OK, NO_DATA, GAPS, FLAT, CLIPPED, SPIKING = map(
    STATES.index, ("ok", "no_data", "gaps", "flat", "clipped", "spiking")
)
_PHASES = 16  # a ready-made envelope's sample times are honoured to this fraction of a sample


@dataclass(frozen=True, eq=False)
class ChannelWindows:
    """A row for each window."""

    envelopes: np.ndarray
    high_band: np.ndarray | None
    sub_bands: np.ndarray | None  # by window, sub-band and sample
    states: np.ndarray  # indices into STATES
    coverage: np.ndarray


def margin_s(method: Method) -> int:
    """How far beyond a window the samples that decide its envelopes can lie."""
    return int(filters.reach_s(method.envelope)) + 1 + (0 if method.envelope.ready_made else health.REACH_S)


def windowed(
    segments: Sequence[Segment], starts: range, method: Method, on_fault: OnFault
) -> ChannelWindows | None:
    """Make the envelope once for the whole run, then cut it. None if the channel has nothing usable."""
    rate_hz, length_s = method.envelope.rate_hz, method.window.length_s
    span_s = starts[0] - margin_s(method), starts[-1] + length_s + margin_s(method)
    grid = round(starts[0] * rate_hz), round((starts[-1] + length_s - starts[0]) * rate_hz)
    high_band, sub_bands, seconds = None, None, None
    if method.envelope.ready_made:
        envelope = _ready_made(segments, span_s, grid, method, on_fault)
    else:
        envelope, high_band, sub_bands, seconds = _from_waveforms(segments, span_s, grid, method, on_fault)
    if envelope is None:
        return None

    cut = (0, round(length_s * rate_hz), round(starts.step * rate_hz), len(starts))
    rows = health.by_window(envelope, *cut)
    coverage = np.count_nonzero(~np.isnan(rows), axis=1) / rows.shape[1]
    short = coverage < method.window.min_coverage
    states = np.where(short, np.where(coverage > 0, GAPS, NO_DATA), OK)
    top = np.fmax.reduce(rows, axis=1)
    states[~short & (top - np.fmin.reduce(rows, axis=1) <= 1e-5 * np.abs(top))] = FLAT
    if seconds is not None:
        lowest, highest, stuck, glitch = (
            health.by_window(values, margin_s(method), length_s, starts.step, len(starts))
            for values in (seconds.lowest, seconds.highest, seconds.stuck, seconds.glitch)
        )
        states[short & glitch.any(axis=1)] = SPIKING
        states[short & stuck.any(axis=1)] = FLAT
        states[health.clipped(lowest, highest)] = CLIPPED
        if seconds.glitch.any():
            on_fault(Fault.SPIKE, segments[0].channel, "has spikes or steps, which are masked")
    for state, kind in ((FLAT, Fault.FLAT), (CLIPPED, Fault.CLIPPED)):
        if (states == state).any():
            on_fault(kind, segments[0].channel, f"is {STATES[state]}, and set aside while it stays so")
    high_band, sub_bands = (
        None if one is None else health.by_window(one, *cut) for one in (high_band, sub_bands)
    )
    return ChannelWindows(rows, high_band, sub_bands, states, coverage)


def _filled(held: np.ndarray | None, new: np.ndarray) -> np.ndarray:
    """What is held, with its gaps taken from another stretch of the same channel."""
    return new if held is None else np.where(np.isnan(held), new, held)


def _ready_made(
    segments: Sequence[Segment],
    span_s: tuple[int, int],
    grid: tuple[int, int],
    method: Method,
    on_fault: OnFault,
) -> np.ndarray | None:
    def phase(samples: float) -> int:
        return round(samples * _PHASES + 0.13)  # off centre, so that no round phase sits on an edge

    by_phase = defaultdict(list)
    for segment in segments:
        by_phase[phase(segment.start_ns % 10**12 / 1e9 * segment.rate_hz) % _PHASES].append(segment)
    envelope = None
    for _, group in sorted(by_phase.items()):
        for series in assemble_by_rate(group, *span_s, on_fault):
            # No envelope is exactly zero: that is a gap which someone filled.
            samples = np.where(series.samples == 0, np.float32(np.nan), series.samples)
            offset_s = phase(series.offset_s * series.rate_hz) / _PHASES / series.rate_hz
            waveform = filters.Waveform(samples, series.rate_hz, series.first)
            envelope = _filled(
                envelope, filters.decimated_envelope(waveform, offset_s, method.envelope, *grid)
            )
    return envelope


def _from_waveforms(
    segments: Sequence[Segment],
    span_s: tuple[int, int],
    grid: tuple[int, int],
    method: Method,
    on_fault: OnFault,
) -> tuple[np.ndarray | None, np.ndarray | None, np.ndarray | None, health.Seconds | None]:
    settings = method.envelope
    envelope, high_band, sub_bands, seconds = None, None, None, None
    for series in assemble_by_rate(segments, *span_s, on_fault):
        if not filters.band_at(settings.band_hz, series.rate_hz):
            on_fault(
                Fault.TOO_SLOW, series.channel, f"at {series.rate_hz:g} Hz is too slow for the tremor band"
            )
            continue
        waveform = filters.Waveform(series.samples, series.rate_hz, series.first)
        surveyed = health.survey(waveform, span_s[0], span_s[1] - span_s[0])
        waveform = health.without_faults(waveform, surveyed)
        seconds = surveyed if seconds is None else seconds.joined(surveyed)
        if settings.sub_bands > 1:
            whole, parts = split_envelopes(waveform, settings, *grid)
            sub_bands = _filled(sub_bands, parts)
        else:
            whole = filters.smoothed_envelope(waveform, settings.band_hz, settings, *grid)
        envelope = _filled(envelope, whole)
        if settings.use_high_band and filters.band_at(settings.high_band_hz, series.rate_hz):
            high_band = _filled(
                high_band, filters.smoothed_envelope(waveform, settings.high_band_hz, settings, *grid)
            )
    return envelope, high_band, sub_bands, seconds
