"""Which sites there are at a time, how they are grouped, and which streams speak for each."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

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

Components = tuple[Channel, ...]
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


class StationSelection:
    """An inventory as the settings select from it."""

    def __init__(self, method: Method, inventory: Inventory) -> None:
        self._method, self._inventory = method, inventory
        self.epochs = [
            epoch for epoch in inventory.channels if self._selected(epoch) and self._fast_enough(epoch)
        ]
        self._changes_s = sorted(
            {t for epoch in self.epochs for t in (epoch.start_s, epoch.end_s) if t is not None}
        )
        self._latest: tuple[int, NetworkEpoch] | None = None

    def split_by_epoch(self, starts: range) -> Iterator[tuple[range, NetworkEpoch]]:
        """Runs of windows with the layout at their middles."""
        middle_s = self._method.window.length_s / 2
        for _, group in groupby(starts, lambda start: bisect_right(self._changes_s, start + middle_s)):
            run = list(group)
            yield range(run[0], run[-1] + 1, starts.step), self.layout(run[0] + middle_s)

    def layout(self, time_s: float) -> NetworkEpoch:
        """The sites and subnetworks at a time."""
        era, latest = bisect_right(self._changes_s, time_s), self._latest
        if latest is None or latest[0] != era:
            latest = self._latest = era, self._lay_out(time_s)
        return latest[1]

    def busiest_layout(self) -> NetworkEpoch:
        """The layout of the latest time at which most stations were open."""
        times_s = [*reversed(self._changes_s), min(self._changes_s, default=0) - 1]
        return self.layout(max(times_s, key=lambda t: len({e.site for e in self.epochs if e.is_open(t)})))

    def is_selected(self, channel_id: str) -> bool:
        """Whether the settings ask for a stream, by its name alone."""
        network = self._method.network
        return network.uses(site_of(channel_id)) and matches_channel(channel_id, network.channels)

    def could_use(self, channel_id: str) -> bool:
        """Whether a stream could make a site's envelope in any of its epochs."""
        times_s = (-math.inf if e.start_s is None else e.start_s for e in self._inventory.epochs(channel_id))
        channels = filter(None, (self._inventory.find(channel_id, time_s) for time_s in times_s))
        return self.is_selected(channel_id) and any(self.ranked([channel]) for channel in channels)

    def station_of(self, channel_id: str, time_s: float) -> str | None:
        """The station under which the inventory lists a stream at a time."""
        epoch = next((e for e in self._inventory.epochs(channel_id) if e.is_open(time_s)), None)
        return None if epoch is None else epoch.site.lstrip(".")

    def sensors(
        self, layout: NetworkEpoch, channel_ids: Iterable[str], on_fault: OnFault
    ) -> dict[str, list[Components]]:
        """For each site, the sensors among these streams that could make its envelope, best first."""
        by_site: dict[str, list[Channel]] = {}
        for channel_id in filter(self.is_selected, channel_ids):
            if channel := self._inventory.find(channel_id, layout.time_s):
                if site := layout.site_names.get(self.station_of(channel_id, layout.time_s) or ""):
                    by_site.setdefault(site, []).append(channel)
            elif is_seismic(Channel(channel_id, 0, 0)):
                known = self._inventory.epochs(channel_id)
                why = "has no metadata for this time" if known else "is not in the inventory"
                on_fault(Fault.NO_METADATA, channel_id, f"{why}, so it is left out")
        return {site: found for site, channels in by_site.items() if (found := self.ranked(channels))}

    def ranked(self, channels: list[Channel]) -> list[Components]:
        """The usable sensors among one site's channels, best first."""
        settings, patterns = self._method.envelope, self._method.network.channels
        found = []
        for sensors in list_sensors(filter(self._fast_enough, channels)).values():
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

    def _selected(self, epoch: Channel) -> bool:
        return self.is_selected(epoch.id) if epoch.code else self._method.network.uses(epoch.site)

    def _fast_enough(self, channel: Channel) -> bool:
        settings = self._method.envelope
        return settings.ready_made or not channel.rate_hz or bool(band_at(settings.band_hz, channel.rate_hz))

    def _lay_out(self, time_s: float) -> NetworkEpoch:
        open_channels: dict[str, list[Channel]] = {}
        for channel_id in dict.fromkeys(epoch.id for epoch in self.epochs):
            if channel := self._inventory.find(channel_id, time_s):
                open_channels.setdefault(channel.site.lstrip("."), []).append(channel)
        stations = []
        for name, channels in sorted(open_channels.items()):
            sensors = self.ranked(channels) or [(channel,) for channel in channels if not channel.code]
            if sensors:
                where = sensors[0][0]
                stations.append(Site(name, where.latitude, where.longitude, where.elevation_m))

        site_names = self._sites_of(stations)
        sites = [station for station in stations if site_names[station.name] == station.name]
        box = self._method.network.region
        groups = split(sites, self._method.subnetworks, self._method.network.min_stations) if sites else {}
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
        reach_km = self._method.network.same_site_km
        names: dict[str, str] = {}
        for array in self._method.arrays:
            members = [station.name for station in stations if array.has_station(station.name)]
            names |= dict.fromkeys(members, members[0]) if members else {}
        for station in stations:
            site = names.setdefault(station.name, station.name)
            near = np.flatnonzero(np.abs(latitudes - station.latitude) * 110 <= reach_km)
            apart_km = distance_km(station.latitude, station.longitude, latitudes[near], longitudes[near])
            for index in near[apart_km <= reach_km]:
                names.setdefault(stations[index].name, site)
        return names
