"""One envelope a site and window, from the best sensor that was healthy in that window."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.config.settings import Method
from monitor.pipeline.window.channel_envelopes import NO_DATA, OK, ChannelWindows, margin_s, windowed
from monitor.pipeline.window.network import Components
from monitor.waveforms.archives.base import Archive
from monitor.waveforms.faults import OnFault

_READ_SAMPLES = 10_000_000  # raw samples held at once, unless one site alone has more
_ASSUMED_RATE_HZ = 100.0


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
                made = [windowed(found.pop(c.id, []), starts, method, on_fault) for c in components]
                gains = [abs(c.counts_per_m_s or np.nan) for c in components]
                _take(sites, site, made, [np.nan] * len(gains) if method.envelope.ready_made else gains)
    return sites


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
        power = np.zeros((len(rows), *into.shape[2:]))
        for band, scale, used in zip(bands, scales, healthy[:, rows], strict=True):
            power[used] += np.nan if band is None else (scale * band[rows[used]]) ** 2
        into[rows, site] = np.sqrt(power)

    combine([part.envelopes for part, _ in parts], sites.envelopes)
    combine([part.high_band for part, _ in parts], sites.high_band)
    combine([part.sub_bands for part, _ in parts], sites.sub_bands)
    sites.states[rows, site] = OK
    sites.n_components[rows, site] = healthy[:, rows].sum(axis=0)
    sites.counts_per_m_s[rows, site] = gains[0] if known else np.nan
