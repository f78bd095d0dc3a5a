"""One envelope a site and window, from the best sensor that was healthy in that window."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from monitor.config.settings import Method
from monitor.envelope.detectability import noise_levels
from monitor.pipeline.window.channel_envelopes import NO_DATA, OK, ChannelWindows, margin_s, windowed
from monitor.pipeline.window.network import Components, SiteChannel
from monitor.waveforms.archives.base import Archive
from monitor.waveforms.faults import Fault, OnFault
from monitor.waveforms.segments import Segment

_READ_SAMPLES = 10_000_000  # raw samples held at once, unless one site alone has more
_ASSUMED_RATE_HZ = 100.0
# A third of the quietest ground on Earth in the tremor band, and shaking that is felt for a whole window.
_POSSIBLE_M_S = (1e-10, 1e-2)


@dataclass(frozen=True, eq=False)
class SiteEnvelopes:
    """Arrays by window and site, and then by sample. Envelopes are NaN unless the state is ok."""

    index: dict[str, int]  # of each site
    envelopes: np.ndarray
    high_band: np.ndarray | None
    sub_bands: np.ndarray | None  # with an axis of sub-bands before the samples
    counts_per_m_s: np.ndarray
    n_components: np.ndarray
    states: np.ndarray
    coverage: np.ndarray

    @cached_property
    def noises(self) -> tuple[np.ndarray, np.ndarray]:
        """The two `noise_levels`, in m/s where there is a gain and otherwise in counts."""
        gains = np.where(self.counts_per_m_s > 0, self.counts_per_m_s, 1)
        quiet, disturbed = noise_levels(self.envelopes, self.n_components)
        return quiet / gains, disturbed / gains


def site_envelopes(
    archive: Archive,
    names: Sequence[str],
    sensors: Mapping[str, list[Components]],
    starts: range,
    method: Method,
    on_fault: OnFault,
) -> SiteEnvelopes:
    """Read the sites a few at a time. A second sensor is read only if the first leaves a window without."""
    shape = (len(starts), len(names))
    samples = (*shape, round(method.window.length_s * method.envelope.rate_hz))
    has_high_band = method.envelope.use_high_band and not method.envelope.ready_made
    n_parts = 1 if method.envelope.ready_made else method.envelope.sub_bands
    sites = SiteEnvelopes(
        index={name: i for i, name in enumerate(names)},
        envelopes=np.full(samples, np.nan, np.float32),
        high_band=np.full(samples, np.nan, np.float32) if has_high_band else None,
        sub_bands=np.full((*shape, n_parts, samples[-1]), np.nan, np.float32) if n_parts > 1 else None,
        counts_per_m_s=np.full(shape, np.nan),
        n_components=np.ones(shape, np.int64),
        states=np.full(shape, NO_DATA),
        coverage=np.zeros(shape),
    )
    start_s, end_s = starts[0] - margin_s(method), starts[-1] + method.window.length_s + margin_s(method)
    for rank in range(max(map(len, sensors.values()), default=0)):
        wanting = {
            sites.index[name]: choices[rank]
            for name, choices in sensors.items()
            if rank < len(choices) and (sites.states[:, sites.index[name]] != OK).any()
        }
        for batch in _batches(wanting, end_s - start_s):
            found = archive.read(start_s, end_s, [c.id for parts in batch.values() for c in parts], on_fault)
            for site, components in batch.items():
                made, gains = [], []
                for channel in components:
                    segments = found.pop(channel.id, [])
                    scales = channel.scales if all(s.units == "counts" for s in segments) else ()
                    made.append(windowed(segments, starts, method, on_fault, scales))
                    gains.append(np.nan if method.envelope.ready_made else _gain(channel, segments, on_fault))
                _take(sites, site, made, gains)
                if _forget_impossible_gains(sites, site):
                    on_fault(
                        Fault.NOT_COUNTS,
                        components[0].id,
                        "gives no magnitude: its sensitivity makes an impossible ground velocity of its samples, "
                        "so they are not in counts or it is wrong; give raw counts, or a sensitivity of 1 for m/s",
                    )
    return sites


def _gain(channel: SiteChannel, segments: Sequence[Segment], on_fault: OnFault) -> float:
    """What a sample is for a ground velocity of 1 m/s; NaN if that is not known."""
    units = {segment.units for segment in segments}
    if units == {"m/s"} and channel.code[1:2] != "N":  # an accelerometer less its sensitivity gives m/s²
        return 1.0
    if not channel.counts_per_m_s or abs(channel.counts_per_m_s) == 1:
        return abs(channel.counts_per_m_s or np.nan)
    if units - {"counts"}:
        detail = "gives no magnitude: its header shows that it is no longer in counts; give raw counts"
        on_fault(Fault.NOT_COUNTS, channel.id, detail)
        return np.nan
    if any(s.samples.dtype.kind == "f" and (s.samples[:100] % 1 > 0).any() for s in segments[:1]):
        detail = "has samples that are not whole numbers; magnitudes hold only if they are still in counts"
        on_fault(Fault.PROCESSED, channel.id, detail)
    return abs(channel.counts_per_m_s)


def _forget_impossible_gains(sites: SiteEnvelopes, site: int) -> bool:
    """Leave a site without a gain where it would make an impossible velocity of its envelope's lower third."""
    sparse = np.sort(sites.envelopes[:, site, ::16], axis=1)
    level_m_s = sparse[:, sparse.shape[1] // 3] / sites.counts_per_m_s[:, site]
    impossible = (level_m_s < _POSSIBLE_M_S[0]) | (level_m_s > _POSSIBLE_M_S[1])
    sites.counts_per_m_s[impossible, site] = np.nan
    return bool(impossible.any())


def _batches(wanting: Mapping[int, Components], span_s: float) -> Iterator[dict[int, Components]]:
    batch: dict[int, Components] = {}
    samples = 0.0
    for site, components in wanting.items():
        more = span_s * sum(channel.rate_hz or _ASSUMED_RATE_HZ for channel in components)
        if batch and samples + more > _READ_SAMPLES:
            yield batch
            batch, samples = {}, 0.0
        batch[site] = components
        samples += more
    if batch:
        yield batch


def _take(
    sites: SiteEnvelopes, site: int, made: Sequence[ChannelWindows | None], gains: Sequence[float]
) -> None:
    """Give a site this sensor's healthy components, in quadrature, in the windows where it has none yet."""
    parts = [(part, gain) for part, gain in zip(made, gains, strict=True) if part is not None]
    if not parts:
        return
    wanting = sites.states[:, site] != OK
    for part, _ in parts:  # a site that stays unusable is described by its best-covered channel
        better = wanting & ((part.coverage > sites.coverage[:, site]) | (sites.states[:, site] == NO_DATA))
        sites.states[better, site], sites.coverage[better, site] = part.states[better], part.coverage[better]
    healthy = np.array([part.states == OK for part, _ in parts]) & wanting
    rows = np.flatnonzero(healthy.any(axis=0))
    # Every component is brought to the counts of the sensor's first, whichever of them have data.
    known = np.isfinite(gains).all()
    scales = [gains[0] / gain if known else 1.0 for _, gain in parts]

    def combine(bands: Sequence[np.ndarray | None], into: np.ndarray | None) -> None:
        if into is None:
            return
        if len(made) == 1:
            if bands[0] is not None:
                np.copyto(into[:, site], bands[0], where=healthy[0].reshape(-1, *[1] * (into.ndim - 2)))
            return
        power = np.zeros(into[:, site].shape)
        for band, scale, used in zip(bands, scales, healthy, strict=True):
            squares = np.nan if band is None else (scale * band) ** 2
            np.add(power, squares, power, where=used.all() or used.reshape(-1, *[1] * (power.ndim - 1)))
        into[rows, site] = np.sqrt(power)[rows]

    combine([part.envelopes for part, _ in parts], sites.envelopes)
    combine([part.high_band for part, _ in parts], sites.high_band)
    combine([part.sub_bands for part, _ in parts], sites.sub_bands)
    sites.states[rows, site] = OK
    sites.n_components[rows, site] = healthy[:, rows].sum(axis=0)
    sites.counts_per_m_s[rows, site] = gains[0] if known else np.nan
