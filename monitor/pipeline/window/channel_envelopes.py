"""One channel's envelopes and health over a run of windows."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from monitor.catalog.results import StationState
from monitor.config.settings import Method
from monitor.envelope.filtering import filters, gaps, health
from monitor.envelope.filtering.filter_bank import split_envelopes
from monitor.waveforms.faults import Fault, OnFault
from monitor.waveforms.gridding import assemble_by_rate
from monitor.waveforms.segments import Segment, Series

STATES: tuple[StationState, ...] = get_args(StationState)
OK, NO_DATA, GAPS, FLAT, CLIPPED, SPIKING = map(
    STATES.index, ("ok", "no_data", "gaps", "flat", "clipped", "spiking")
)
_PHASES = 16  # a ready-made envelope's sample times are honoured to this fraction of a sample
_WORTH_TELLING_S = 0.2  # of filled gaps; two hours of sound records at Ridgecrest gave up to 0.1 s by chance
_SWITCH_S = 0.5  # masked on either side of a change of gain, whose time the metadata has to a second at best

Scale = tuple[float, float, float]
"""From when and until when samples are to be multiplied, and by what."""


@dataclass(frozen=True, eq=False)
class ChannelWindows:
    """A row for each window."""

    envelopes: np.ndarray
    high_band: np.ndarray | None
    sub_bands: np.ndarray | None  # by window, sub-band and sample
    states: np.ndarray  # indices into STATES
    coverage: np.ndarray


@dataclass(eq=False)
class _Made:
    """A run's envelopes, and what each second of its waveform holds, from the start of its margin."""

    envelope: np.ndarray | None = None
    high_band: np.ndarray | None = None
    sub_bands: np.ndarray | None = None
    seconds: health.Seconds | None = None
    stuck_s: np.ndarray | float = 0.0  # how much of each second
    bridged_s: np.ndarray | float = 0.0


def margin_s(method: Method) -> int:
    """How far beyond a window the samples that decide its envelopes can lie."""
    return int(filters.reach_s(method.envelope)) + 1 + (0 if method.envelope.ready_made else health.REACH_S)


def windowed(
    segments: Sequence[Segment],
    starts: range,
    method: Method,
    on_fault: OnFault,
    scales: Sequence[Scale] = (),
) -> ChannelWindows | None:
    """Make the envelope once for the whole run, then cut it. None if the channel has nothing usable."""
    rate_hz, length_s, reach_s = method.envelope.rate_hz, method.window.length_s, margin_s(method)
    span_s = starts[0] - reach_s, starts[-1] + length_s + reach_s
    grid = round(starts[0] * rate_hz), round((starts[-1] + length_s - starts[0]) * rate_hz)
    if method.envelope.ready_made:
        made = _Made(_ready_made(segments, span_s, grid, method, on_fault))
    else:
        made = _from_waveforms(segments, span_s, grid, method, on_fault, scales)
    if made.envelope is None:
        return None

    def by_second(values: np.ndarray | float) -> np.ndarray:
        values = values if isinstance(values, np.ndarray) else np.full(span_s[1] - span_s[0], values)
        return health.by_window(values, reach_s, length_s, starts.step, len(starts))

    cut = (0, round(length_s * rate_hz), round(starts.step * rate_hz), len(starts))
    rows, seconds = health.by_window(made.envelope, *cut), made.seconds
    coverage = np.count_nonzero(~np.isnan(rows), axis=1) / rows.shape[1]
    if isinstance(made.bridged_s, np.ndarray):
        coverage = np.minimum(coverage, (1 - by_second(made.bridged_s).sum(axis=1) / length_s).round(4))
    short = coverage < method.window.min_coverage
    states = np.where(short, np.where(coverage > 0, GAPS, NO_DATA), OK)
    top = np.fmax.reduce(rows, axis=1)
    states[~short & (top - np.fmin.reduce(rows, axis=1) <= 1e-5 * np.abs(top))] = FLAT
    if seconds is not None:
        if short.any():
            states[short & by_second(seconds.glitch).any(axis=1)] = SPIKING
            states[short & by_second(made.stuck_s).any(axis=1)] = FLAT
        states[health.clipped(by_second(seconds.lowest), by_second(seconds.highest))] = CLIPPED
        if seconds.glitch.any():
            on_fault(Fault.SPIKE, segments[0].channel, "has spikes or steps, which are masked")
    for state, kind in ((FLAT, Fault.FLAT), (CLIPPED, Fault.CLIPPED)):
        if (states == state).any():
            on_fault(kind, segments[0].channel, f"is {STATES[state]}, and set aside while it stays so")
    high_band, sub_bands = (
        None if one is None else health.by_window(one, *cut) for one in (made.high_band, made.sub_bands)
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
    scales: Sequence[Scale],
) -> _Made:
    settings, made = method.envelope, _Made()
    for series in assemble_by_rate(segments, *span_s, on_fault):
        if not filters.band_at(settings.band_hz, series.rate_hz):
            on_fault(
                Fault.TOO_SLOW, series.channel, f"at {series.rate_hz:g} Hz is too slow for the tremor band"
            )
            continue
        waveform, unresolved = _mended(series, span_s, settings.smoothing_hz, scales, made, on_fault)
        if settings.sub_bands > 1:
            whole, parts = split_envelopes(waveform, settings, *grid)
            made.sub_bands = _filled(made.sub_bands, parts)
        else:
            whole = filters.smoothed_envelope(waveform, settings.band_hz, settings, *grid)
        for begin, end in np.maximum(np.ceil(unresolved * settings.rate_hz).astype(int) - grid[0], 0):
            whole[begin:end] = np.nan
        made.envelope = _filled(made.envelope, whole)
        if settings.use_high_band and filters.band_at(settings.high_band_hz, series.rate_hz):
            made.high_band = _filled(
                made.high_band, filters.smoothed_envelope(waveform, settings.high_band_hz, settings, *grid)
            )
    return made


def _mended(
    series: Series,
    span_s: tuple[int, int],
    smoothing_hz: float,
    scales: Sequence[Scale],
    made: _Made,
    on_fault: OnFault,
) -> tuple[filters.Waveform, np.ndarray]:
    """The waveform to filter, and from when to when it was bridged for longer than the envelope smooths over."""
    samples, rate_hz = series.samples, series.rate_hz

    def at(time_s: float) -> int:
        return max(math.ceil(min(max(time_s, span_s[0]), span_s[1]) * rate_hz) - series.first, 0)

    def seconds_in(stretches: np.ndarray) -> np.ndarray | float:
        if not len(stretches):
            return 0.0
        lengths = np.diff(stretches)
        edges = np.ceil(np.arange(span_s[0], span_s[1] + 1) * rate_hz) - series.first
        so_far = np.interp(edges, stretches.ravel(), (lengths.cumsum()[:, None] - lengths * [1, 0]).ravel())
        return np.diff(so_far).round() / rate_hz

    fills = gaps.filled(samples, rate_hz)
    for begin, end in fills.tolist():
        samples[begin:end] = np.nan
    filled = sum(end - begin for begin, end in fills.tolist())
    if filled > _WORTH_TELLING_S * rate_hz and filled < np.count_nonzero(~np.isnan(samples)):  # or it is flat
        on_fault(
            Fault.FILLED_GAP, series.channel, "has stretches of one value or slope, which are masked as gaps"
        )
    for start_s, end_s, factor in scales:
        samples[at(start_s) : at(end_s)] *= factor
        for change_s in (t for t in (start_s, end_s) if span_s[0] - _SWITCH_S < t < span_s[1] + _SWITCH_S):
            samples[at(change_s - _SWITCH_S) : at(change_s + _SWITCH_S)] = np.nan
            on_fault(
                Fault.GAIN_CHANGE, series.channel, "changes its gain within a window, and is scaled to one"
            )

    seconds = health.survey(
        filters.Waveform(samples, rate_hz, series.first), span_s[0], span_s[1] - span_s[0]
    )
    holed = np.ceil((gaps.stretches(np.isnan(seconds.lowest)) + span_s[0]) * rate_hz) - series.first
    whole, bridged = gaps.bridge(samples, rate_hz, np.maximum(holed, 0).astype(int))
    health.mask_glitches(waveform := filters.Waveform(whole, rate_hz, series.first), seconds)
    made.seconds = seconds if made.seconds is None else made.seconds.joined(seconds)
    made.stuck_s = made.stuck_s + seconds_in(fills[fills[:, 1] - fills[:, 0] >= gaps.STUCK_S * rate_hz])
    made.bridged_s = made.bridged_s + seconds_in(bridged)
    long = bridged[bridged[:, 1] - bridged[:, 0] > rate_hz / smoothing_hz / 2]
    return waveform, (long + series.first) / rate_hz
