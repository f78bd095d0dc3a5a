"""Which sites there are at a time, how they are grouped, and which streams speak for each."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby, pairwise

import numpy as np

from monitor.config.sections import matches_channel
from monitor.config.settings import Method
from monitor.earth.geodesy import Site, distance_km
from monitor.earth.region import Region
from monitor.envelope.filtering.filters import band_at
from monitor.pipeline.window.subnetworks import search_region, split
from monitor.waveforms.codes import site_of
from monitor.waveforms.faults import Fault, OnFault
from monitor.waveforms.metadata.channels import Channel, Inventory
from monitor.waveforms.metadata.sensors import is_seismic, list_sensors

_LEAST_RATE_HZ = 5.0  # of the band codes from B upwards, which SEED gives to 10 Hz and more


@dataclass(frozen=True)
class SiteChannel(Channel):
    """A channel's epoch, with the start, end and factor that bring the samples of each other one to its gain."""

    scales: tuple[tuple[float, float, float], ...] = ()


Components = tuple[SiteChannel, ...]
"""The channels of one sensor that make a site's envelope."""


@dataclass(frozen=True)
class Subnetwork:
    """Sites that locate together, and where they search."""

    name: str
    sites: tuple[Site, ...]
    region: Region


@dataclass(frozen=True, eq=False)
class NetworkEpoch:
    """The network during one stretch of unchanged metadata. It depends on the settings, never on the data."""

    time_s: float
    subnetworks: tuple[Subnetwork, ...]
    sites: dict[str, Site]
    site_names: dict[str, str]  # each station's site: its own name, or a co-located station's
    # What `StationSelection.sensors` has worked out: each stream's site, and the sensors among a site's streams.
    streams: dict[str, tuple[str | None, Channel]] = field(default_factory=dict)
    sensors: dict[tuple[str, ...], list[Components]] = field(default_factory=dict)


class StationSelection:
    """An inventory as the settings select from it."""

    def __init__(self, method: Method, inventory: Inventory) -> None:
        self.method, self.inventory = method, inventory
        self.epochs = [
            epoch
            for epoch in inventory.channels
            if self.selects(epoch.id, is_entry=True) and self.fast_enough(epoch)
        ]
        self._changes_s = sorted(
            {t for epoch in self.epochs for t in (epoch.start_s, epoch.end_s) if t is not None}
        )
        self._latest: tuple[int, NetworkEpoch] | None = None

    def split_by_epoch(self, starts: range) -> Iterator[tuple[range, NetworkEpoch]]:
        """Runs of windows with the layout at their middles."""
        middle_s = self.method.window.length_s / 2
        for _, group in groupby(starts, lambda start: self.era(start + middle_s)):
            run = list(group)
            yield range(run[0], run[-1] + 1, starts.step), self.layout(run[0] + middle_s)

    def era(self, time_s: float) -> int:
        """The number of the stretch of unchanged metadata that holds a time."""
        return bisect_right(self._changes_s, time_s)

    def layout(self, time_s: float) -> NetworkEpoch:
        """The sites and subnetworks at a time."""
        era, latest = self.era(time_s), self._latest
        if latest is None or latest[0] != era:
            latest = self._latest = era, self._lay_out(time_s)
        return latest[1]

    def busiest_layout(self) -> NetworkEpoch:
        """The layout of the latest time at which most stations were open."""
        times_s = [*reversed(self._changes_s), min(self._changes_s, default=0) - 1]
        return self.layout(max(times_s, key=lambda t: len({e.site for e in self.epochs if e.is_open(t)})))

    def is_selected(self, channel_id: str) -> bool:
        """Whether the settings ask for a stream, by its name alone."""
        network, site = self.method.network, site_of(self.inventory.aliases.get(channel_id, channel_id))
        if not self.inventory.knows(site) and (epochs := self.inventory.epochs(channel_id)):
            site = epochs[0].site
        return network.uses(site) and matches_channel(channel_id, network.channels)

    def selects(self, name: str, *, is_entry: bool) -> bool:
        """The same for a stream or for an entry of the inventory, which may stand for a whole station."""
        whole = is_entry and name.endswith(".")
        return self.method.network.uses(site_of(name)) if whole else self.is_selected(name)

    def could_use(self, channel_id: str) -> bool:
        """Whether a stream could make a site's envelope in any of its epochs."""
        times_s = (-math.inf if e.start_s is None else e.start_s for e in self.inventory.epochs(channel_id))
        channels = filter(None, (self.inventory.find(channel_id, time_s) for time_s in times_s))
        return self.is_selected(channel_id) and any(self.ranked([channel]) for channel in channels)

    def station_of(self, channel_id: str, time_s: float) -> str | None:
        """The station under which the inventory lists a stream at a time."""
        epoch = next((e for e in self.inventory.epochs(channel_id) if e.is_open(time_s)), None)
        return None if epoch is None else epoch.site.lstrip(".")

    def sensors(
        self, layout: NetworkEpoch, channel_ids: Iterable[str], on_fault: OnFault
    ) -> dict[str, list[Components]]:
        """For each site, the sensors among these streams that could make its envelope, best first."""
        streams, ranked = layout.streams, layout.sensors
        by_site: dict[str, dict[str, Channel]] = {}
        for channel_id in channel_ids:
            if channel_id not in streams and self.is_selected(channel_id):
                if channel := self.inventory.find(channel_id, layout.time_s):
                    station = self.station_of(channel_id, layout.time_s)
                    streams[channel_id] = layout.site_names.get(station or ""), channel
                elif is_seismic(Channel(channel_id, 0, 0)):
                    listed = self.inventory.epochs(channel_id)
                    why = "has no metadata for this time" if listed else "is not in the inventory"
                    on_fault(Fault.NO_METADATA, channel_id, f"{why}, so it is left out")
            if channel_id in streams and (site := streams[channel_id][0]):
                by_site.setdefault(site, {})[channel_id] = streams[channel_id][1]
        for channels in by_site.values():
            if (key := tuple(channels)) not in ranked:
                ranked[key] = [tuple(map(self._with_scales, s)) for s in self.ranked([*channels.values()])]
        return {site: found for site, channels in by_site.items() if (found := ranked[tuple(channels)])}

    def _with_scales(self, channel: Channel) -> SiteChannel:
        """Where another epoch has no sensitivity, its factor is NaN, which masks it."""
        gain, epochs = channel.counts_per_m_s, self.inventory.epochs(channel.id)
        changes_s = sorted({t for epoch in epochs for t in (epoch.start_s, epoch.end_s) if t is not None})
        scales = []
        for start_s, end_s in pairwise([-math.inf, *changes_s, math.inf]):
            other = next((epoch.counts_per_m_s for epoch in epochs if epoch.is_open(start_s)), gain)
            if gain and other != gain:
                scales.append((start_s, end_s, gain / (other or math.nan)))
        return SiteChannel(**vars(channel), scales=tuple(scales))

    def ranked(self, channels: list[Channel]) -> list[tuple[Channel, ...]]:
        """The usable sensors among one site's channels, best first."""
        settings, patterns = self.method.envelope, self.method.network.channels
        found = []
        for sensors in list_sensors(filter(self.fast_enough, channels)).values():
            for sensor in sensors:
                vertical = (sensor.vertical,) if sensor.vertical else ()
                choices = {"vertical": vertical, "horizontal": sensor.horizontals, "three": sensor.channels}
                found.append(choices[settings.components])
        if settings.ready_made:  # other programs give envelopes codes of their own, with no orientation
            found += [(channel,) for channel in channels if channel.dip_deg is None]
        return sorted(
            filter(None, found),
            key=lambda parts: next(
                (i for i, p in enumerate(patterns) if matches_channel(parts[0].id, (p,))), 0
            ),
        )

    def fast_enough(self, channel: Channel) -> bool:
        """Whether the metadata lets a channel record the band. A rate that its code belies is left to the data."""
        settings, rate_hz = self.method.envelope, channel.rate_hz or 0
        belied = rate_hz < _LEAST_RATE_HZ and channel.code[:1] in "FGDCEHSB"
        return settings.ready_made or not rate_hz or belied or bool(band_at(settings.band_hz, rate_hz))

    def _lay_out(self, time_s: float) -> NetworkEpoch:
        open_channels: dict[str, list[Channel]] = {}
        for channel_id in dict.fromkeys(epoch.id for epoch in self.epochs):
            if channel := self.inventory.find(channel_id, time_s):
                open_channels.setdefault(channel.site.lstrip("."), []).append(channel)
        stations = []
        for name, channels in sorted(open_channels.items()):
            sensors = self.ranked(channels) or [(channel,) for channel in channels if not channel.code]
            if sensors:
                where = sensors[0][0]
                stations.append(Site(name, where.latitude, where.longitude, where.elevation_m))

        site_names = self._sites_of(stations)
        sites = [station for station in stations if site_names[station.name] == station.name]
        box = self.method.network.region
        groups = split(sites, self.method.subnetworks, self.method.network.min_stations) if sites else {}
        subnetworks = []
        for name, members in groups.items():
            region = search_region(members) if members else None
            if box and region:
                region = Region(*box) if len(groups) == 1 else region.overlap(Region(*box))
            if region:
                subnetworks.append(Subnetwork(name, members, region))
        used = {site.name: site for subnetwork in subnetworks for site in subnetwork.sites}
        return NetworkEpoch(
            time_s, tuple(subnetworks), used, {k: v for k, v in site_names.items() if v in used}
        )

    def _sites_of(self, stations: list[Site]) -> dict[str, str]:
        """Stations side by side, or in one array, would outvote the rest: they count as the first of them."""
        latitudes, longitudes = np.array([(s.latitude, s.longitude) for s in stations]).reshape(-1, 2).T
        reach_km = self.method.network.same_site_km
        names: dict[str, str] = {}
        for array in self.method.arrays:
            members = [station.name for station in stations if array.has_station(station.name)]
            names |= dict.fromkeys(members, members[0]) if members else {}
        for station in stations:
            site = names.setdefault(station.name, station.name)
            near = np.flatnonzero(np.abs(latitudes - station.latitude) * 110 <= reach_km)
            apart_km = distance_km(station.latitude, station.longitude, latitudes[near], longitudes[near])
            for index in near[apart_km <= reach_km]:
                names.setdefault(stations[index].name, site)
        return names
