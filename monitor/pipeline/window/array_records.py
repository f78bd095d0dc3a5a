"""From channels and their metadata to the record of an array."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np

from monitor.arrays.geometry import ArrayGeometry
from monitor.arrays.records import ArrayRecord, ChannelTrace
from monitor.arrays.settings import ArraySettings
from monitor.earth.geodesy import Site
from monitor.waveforms.faults import Fault, OnFault, ignore_fault
from monitor.waveforms.metadata.channels import Channel, Inventory
from monitor.waveforms.metadata.sensors import Sensor, list_sensors
from monitor.waveforms.segments import Series


def place_of(sensor: Sensor) -> Site:
    channel = sensor.channels[0]
    return Site(sensor.site, channel.latitude, channel.longitude, channel.elevation_m)


def _by_element(channels: Iterable[Channel]) -> dict[str, list[Channel]]:
    """An element is NET.STA; or NET.STA.LOC, where a station's location codes stand in three places or more."""
    elements: dict[str, list[Channel]] = {}
    for site, group in groupby(sorted(channels, key=lambda c: (c.site, c.id)), lambda c: c.site):
        own = list(group)
        places = {c.id.rpartition(".")[0]: (round(c.latitude, 5), round(c.longitude, 5)) for c in own}
        spread = len(set(places.values())) >= 3
        for channel in own:
            name = channel.id.rpartition(".")[0] if spread else site
            elements.setdefault(name, []).append(channel)
    return elements


def array_geometry(settings: ArraySettings, inventory: Inventory) -> ArrayGeometry | None:
    """The array as the metadata has it; None if that has none of its stations."""
    chosen = [c for c in inventory.channels if settings.has_station(c.site)]
    names = {channel.id: name for name, own in _by_element(chosen).items() for channel in own}
    sites = {names[c.id]: Site(names[c.id], c.latitude, c.longitude, c.elevation_m) for c in chosen}
    return ArrayGeometry.of(list(sites.values()), settings.name) if sites else None


def array_sensors(channels: Iterable[Channel]) -> dict[str, list[Sensor]]:
    """Each element's sensors, best first. A channel with no direction, such as pressure, stands as a vertical.

    It does so only at an element that has nothing else to offer.
    """
    sensors = {}
    for name, own in _by_element(channels).items():
        if ranked := list_sensors(own).get(own[0].site):
            sensors[name] = [replace(sensor, site=name) for sensor in ranked]
        elif len(lone := [c for c in own if c.rate_hz != 0]) == 1:
            sensors[name] = [Sensor(name, replace(lone[0], dip_deg=-90.0), ())]
    return sensors


def lacks_azimuths(sensor: Sensor) -> bool:
    return len(sensor.horizontals) == 2 and sensor.to_north_east() is None


def array_record(
    name: str,
    series: Mapping[str, Series],
    inventory: Inventory,
    time_s: float,
    on_fault: OnFault = ignore_fault,
) -> ArrayRecord | None:
    """The best of the most complete sensors at each station that has metadata; None if there is none."""

    def completeness(sensor: Sensor) -> int:
        return round(2 * sum(np.isfinite(series[channel.id].samples).mean() for channel in sensor.channels))

    channels = {channel_id: inventory.find(channel_id, time_s) for channel_id in series}
    for channel_id in sorted(key for key, channel in channels.items() if channel is None):
        on_fault(
            Fault.NO_METADATA, channel_id, f"has no metadata for this time, so it is left out of array {name}"
        )
    sensors = [
        max(ranked, key=completeness) for ranked in array_sensors(filter(None, channels.values())).values()
    ]
    if not sensors:
        return None
    for sensor in filter(lacks_azimuths, sensors):
        on_fault(
            Fault.NO_AZIMUTH,
            sensor.site,
            "has no azimuths for its horizontals; they are taken as north and east",
        )
    geometry = ArrayGeometry.of([place_of(sensor) for sensor in sensors], name)
    return ArrayRecord(geometry, tuple(_traces(sensor, series) for sensor in sensors))


def _traces(sensor: Sensor, series: Mapping[str, Series]) -> tuple[ChannelTrace, ...]:
    """Horizontals without usable azimuths point as their codes say, and numbered ones north and then east."""
    orientations_deg = (
        [(0.0, 90.0 if (sensor.vertical.dip_deg or 0) > 0 else -90.0)] if sensor.vertical else []
    )
    oriented = sensor.to_north_east() is not None
    for index, channel in enumerate(sensor.horizontals):
        implied_deg = {"N": 0.0, "E": 90.0}.get(channel.code[-1:], 90.0 * index)
        orientations_deg.append((channel.azimuth_deg or 0.0 if oriented else implied_deg, 0.0))
    gains = np.array([channel.counts_per_m_s or 0.0 for channel in sensor.channels])
    gains = gains / abs(gains[0]) if gains.all() else np.where(gains < 0, -1.0, 1.0)
    recorded = [series[channel.id] for channel in sensor.channels]
    return tuple(
        ChannelTrace(one.start_s, one.rate_hz, one.samples, *orientation_deg, float(gain))
        for one, orientation_deg, gain in zip(recorded, orientations_deg, gains, strict=True)
    )
