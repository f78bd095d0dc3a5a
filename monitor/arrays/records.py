"""An array's channels as recorded, and as ground motion: band-passed, on one clock, up, north and east."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import fft

from monitor.arrays.geometry import ArrayGeometry
from monitor.base.errors import InputError
from monitor.base.times import TimeLike, to_seconds
from monitor.earth.geodesy import as_sites

UP, NORTH, EAST = 0, 1, 2
_SETTLING_PERIODS = 1.5  # of the low corner: how long the filter rings after the end of a gap
_SAMPLES_A_PERIOD = 7  # of the high corner: enough for cubic interpolation to a hundredth of a sample
_STEEP_DEG = 80.0


@dataclass(frozen=True, eq=False)
class ChannelTrace:
    """One channel. Its orientation is SEED's: clockwise from north, and down from the horizontal."""

    start_s: float
    rate_hz: float
    samples: np.ndarray  # NaN where there are none
    azimuth_deg: float = 0.0
    dip_deg: float = -90.0
    gain: float = 1.0  # only its ratio to the sensor's other gains matters

    @property
    def direction(self) -> np.ndarray:
        """The unit vector (up, north, east) along which it records."""
        azimuth, dip = np.radians([self.azimuth_deg, self.dip_deg])
        return np.array([-np.sin(dip), np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth)])


@dataclass(frozen=True, eq=False)
class ArrayRecord:
    """An array's channels as they were recorded. `monitor.pipeline.read_array` makes one from files or a Stream.

    Attributes
    ----------
    geometry : ArrayGeometry
        The stations.
    traces : tuple of tuple of ChannelTrace
        Up to three for each station, in the geometry's order, each with its own start, rate and orientation.
    """

    geometry: ArrayGeometry
    traces: tuple[tuple[ChannelTrace, ...], ...]

    @classmethod
    def from_samples(
        cls,
        sites: Any,
        start_s: TimeLike,
        rate_hz: float,
        samples: np.ndarray,
        turns_deg: np.ndarray | float = 0.0,
    ) -> "ArrayRecord":
        """Build one from samples on a common clock.

        Parameters
        ----------
        sites : sequence of Site, Inventory or DataFrame
            The stations, in the order of the samples.
        start_s : float, str, datetime or UTCDateTime
            The time of the first sample; a number is epoch seconds.
        rate_hz : float
            Samples a second.
        samples : ndarray, shape (stations, samples) or (stations, 3, samples)
            Verticals, or up, north and east. NaN where there are none.
        turns_deg : float or ndarray, shape (stations,)
            How far clockwise from north and east each station's horizontals really point.

        Returns
        -------
        ArrayRecord
        """
        sites, start_s = as_sites(sites), to_seconds(start_s, "start_s")
        sensors = np.reshape(samples, (len(sites), -1, np.shape(samples)[-1]))
        traces = []
        for rows, turn_deg in zip(sensors, np.broadcast_to(turns_deg, len(sites)), strict=True):
            orientations_deg = zip(rows, (0, turn_deg, turn_deg + 90), (-90, 0, 0), strict=False)
            traces.append(tuple(ChannelTrace(start_s, rate_hz, *channel) for channel in orientations_deg))
        return cls(ArrayGeometry.of(sites), tuple(traces))

    @property
    def rate_hz(self) -> float:
        """The median sample rate of its channels."""
        return float(np.median([trace.rate_hz for sensor in self.traces for trace in sensor]))

    @property
    def span_s(self) -> tuple[float, float]:
        traces = [trace for sensor in self.traces for trace in sensor]
        return min(t.start_s for t in traces), max(t.start_s + len(t.samples) / t.rate_hz for t in traces)


@dataclass(frozen=True, eq=False)
class Motion:
    """Band-passed ground motion on one clock, as `band_pass` returns it.

    Attributes
    ----------
    geometry : ArrayGeometry
        The stations.
    band_hz : tuple of float
        The pass band.
    start_s : float
        Epoch seconds of the first sample.
    rate_hz : float
        Samples a second: about seven for each period of the high corner.
    samples : ndarray of float32, shape (stations, 3, samples)
        Up, north and east, in the counts of each station's first channel. NaN where it is not known.
    """

    geometry: ArrayGeometry
    band_hz: tuple[float, float]
    start_s: float
    rate_hz: float
    samples: np.ndarray

    @property
    def end_s(self) -> float:
        return self.start_s + self.samples.shape[-1] / self.rate_hz

    def between(self, start_s: TimeLike, end_s: TimeLike) -> np.ndarray:
        """The samples of a stretch of time, as far as it has them."""
        first, last = (
            max(round((time_s - self.start_s) * self.rate_hz), 0)
            for time_s in (to_seconds(start_s, "start_s"), to_seconds(end_s, "end_s"))
        )
        return self.samples[..., first:last]

    def has(self, *axes: int) -> np.ndarray:
        """Which stations have those components at some time."""
        return np.isfinite(self.samples[:, list(axes)]).all(axis=1).any(axis=1)

    def signed(self, signs: np.ndarray) -> "Motion":
        """The same motion with signs [station] or [station, component]: -1 turns it over, and 0 masks it."""
        if (signs == 1).all():
            return self
        factors = np.where(signs == 0, np.nan, signs).astype(np.float32).reshape(len(signs), -1, 1)
        return replace(self, samples=self.samples * factors)

    def without(self, station: int) -> "Motion":
        """The same motion with the station of that index masked."""
        return self.signed(np.arange(len(self.samples)) != station)


def band_pass(record: ArrayRecord, band_hz: tuple[float, float]) -> Motion:
    """Filter a record without phase shift, put it on one clock, and turn it to up, north and east.

    The gain is that of a four-pole Butterworth filter run both ways, ``1 / (1 + ((f**2 - lo hi) / (f (hi - lo)))**8)``.
    Channels that are flat or too slow for the band count as absent. Gaps stay masked, with the filter's ringing.

    Parameters
    ----------
    record : ArrayRecord
        The channels.
    band_hz : tuple of float
        The low and the high corner.

    Returns
    -------
    Motion

    Raises
    ------
    InputError
        If the band reaches past half the sampling rate.
    """
    low_hz, high_hz = band_hz
    if high_hz > record.rate_hz / 2:
        raise InputError(
            f"the band {low_hz:g}-{high_hz:g} Hz needs more than the array's {record.rate_hz:g} samples "
            f"a second; keep it below {record.rate_hz / 2:g} Hz"
        )
    start_s, end_s = math.floor(record.span_s[0]), record.span_s[1]
    rate_hz = 20 * math.ceil(_SAMPLES_A_PERIOD * high_hz / 20)
    n_samples = math.ceil((end_s - start_s) * rate_hz)
    samples = np.full((len(record.traces), 3, n_samples), np.nan, np.float32)
    responses: dict[int, np.ndarray] = {}
    for station, sensor in zip(samples, record.traces, strict=True):
        traces = [trace for trace in sensor if trace.rate_hz >= 2 * high_hz and _is_alive(trace.samples)]
        filtered = [_filter(trace, band_hz, start_s, rate_hz, n_samples, responses) for trace in traces]
        _rotate(traces, filtered, station)
    return Motion(record.geometry, band_hz, start_s, rate_hz, samples)


def _is_alive(samples: np.ndarray) -> bool:
    return len(samples) > 1 and bool(np.fmax.reduce(samples) > np.fmin.reduce(samples))


def _filter(
    trace: ChannelTrace,
    band_hz: tuple[float, float],
    start_s: float,
    rate_hz: int,
    n_samples: int,
    responses: dict[int, np.ndarray],
) -> np.ndarray:
    """Filters, shifts by the fraction of a sample and resamples, all in one pass through the spectrum."""
    settling_s = _SETTLING_PERIODS / band_hz[0]
    # The transform spans a whole number of samples at both rates.
    unit_s = Fraction(trace.rate_hz).limit_denominator(1000).denominator
    period_s = unit_s * fft.next_fast_len(math.ceil((n_samples / rate_hz + 4 * settling_s) / unit_s), True)
    first = math.floor((trace.start_s - start_s) * trace.rate_hz + 0.5)
    padded = np.full(round(period_s * trace.rate_hz), np.nan, np.float32)
    level = trace.samples[np.isfinite(trace.samples).argmax()]
    padded[first : first + len(trace.samples)] = (trace.samples - np.float64(level)) / trace.gain
    gaps = _bridge(padded)

    n_bins = period_s * rate_hz // 2 + 1
    if period_s not in responses:
        responses[period_s] = _butterworth(np.arange(n_bins) / period_s, band_hz)
    spectrum = fft.rfft(padded, norm="forward")[:n_bins]
    spectrum *= responses[period_s][: len(spectrum)]
    if abs(late_s := trace.start_s - start_s - first / trace.rate_hz) > 1e-6:
        spectrum *= np.exp(-2j * np.pi * late_s / period_s * np.arange(len(spectrum)))
    filtered = fft.irfft(spectrum, period_s * rate_hz, norm="forward")[:n_samples]
    for begin_s, end_s in gaps / trace.rate_hz:
        filtered[max(int((begin_s - settling_s) * rate_hz), 0) : int((end_s + settling_s) * rate_hz)] = np.nan
    filtered[: int(settling_s * rate_hz)] = np.nan
    return filtered


def _bridge(samples: np.ndarray) -> np.ndarray:
    """Draws lines across the gaps, so that the filter meets no step. Returns the gaps, to be masked again."""
    missing = ~np.isfinite(samples)
    gaps = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    banks = (gaps - (1, 0)).ravel() % len(samples)
    banks = banks[~missing[banks]]
    samples[missing] = np.interp(np.flatnonzero(missing), banks, samples[banks], period=len(samples))
    return gaps


def _butterworth(frequencies_hz: np.ndarray, band_hz: tuple[float, float]) -> np.ndarray:
    """The gain of a four-pole band-pass that is run forwards and backwards."""
    low_hz, high_hz = band_hz
    passed = (frequencies_hz * (high_hz - low_hz)) ** 8
    return (passed / (passed + (frequencies_hz**2 - low_hz * high_hz) ** 8)).astype(np.float32)


def _rotate(traces: list[ChannelTrace], filtered: list[np.ndarray], out: np.ndarray) -> None:
    """Fills the components that the traces determine. A gap in the horizontals spares the vertical."""
    for axis in (UP, NORTH, EAST):
        # A sensor with tilted axes needs all of them for every component.
        used = [i for i, t in enumerate(traces) if (abs(t.dip_deg) > _STEEP_DEG) == (axis == UP)]
        if any(90 - _STEEP_DEG < abs(trace.dip_deg) <= _STEEP_DEG for trace in traces):
            used = list(range(len(traces)))
        if not used:
            continue
        directions = np.array([traces[i].direction for i in used])
        weights = np.linalg.pinv(directions, rtol=0.1)[axis]
        if weights @ directions[:, axis] > 0.95:
            out[axis] = sum(
                float(w) * filtered[i] for w, i in zip(weights, used, strict=True) if abs(w) > 1e-6
            )
