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


def place_of(channel: Channel) -> Site:
    return Site(channel.site, channel.latitude, channel.longitude, channel.elevation_m)


def array_geometry(settings: ArraySettings, inventory: Inventory) -> ArrayGeometry | None:
    """The array as the metadata has it; None if that has none of its stations."""
    sites = {c.site: place_of(c) for c in inventory.channels if settings.has_station(c.site)}
    return ArrayGeometry.of(list(sites.values()), settings.name) if sites else None


def array_sensors(channels: Iterable[Channel]) -> dict[str, list[Sensor]]:
    """Each station's sensors, best first. A channel with no direction, such as pressure, stands as a vertical.

    It does so only at a station that has nothing else to offer.
    """
    listed = list(channels)
    sensors = list_sensors(listed)
    for site, others in groupby(sorted(listed, key=lambda c: (c.site, c.id)), lambda c: c.site):
        if site not in sensors and len(lone := [c for c in others if c.rate_hz != 0]) == 1:
            sensors[site] = [Sensor(site, replace(lone[0], dip_deg=-90.0), ())]
    return dict(sorted(sensors.items()))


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
    geometry = ArrayGeometry.of([place_of(sensor.channels[0]) for sensor in sensors], name)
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
