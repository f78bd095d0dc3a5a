"""A simulated array as miniSEED and StationXML."""

from pathlib import Path

from obspy import Trace, UTCDateTime, read_inventory
from obspy.core.inventory import Channel, Inventory, Network, Station

from monitor.base.times import DAY_S
from monitor.simulate.arrays import ArrayRecording


def write_array(recording: ArrayRecording, waveforms: Path, inventory: Path) -> None:
    """A file a channel in the folder `waveforms`. The stations join those of `inventory`, if it exists."""
    layout, opened = recording.layout, UTCDateTime(recording.start_s - DAY_S)
    header = {"starttime": UTCDateTime(recording.start_s), "sampling_rate": recording.rate_hz}
    waveforms.mkdir(parents=True, exist_ok=True)
    stations = []
    for site, turn_deg, counts in zip(layout.sites, layout.turns_deg, recording.counts, strict=True):
        network, code = site.name.split(".")
        place = (site.latitude, site.longitude, site.elevation_m)
        orientations_deg = {"HHZ": (0.0, -90.0), "HH1": (turn_deg, 0.0), "HH2": ((turn_deg + 90) % 360, 0.0)}
        channels = []
        for (name, orientation_deg), samples in zip(orientations_deg.items(), counts, strict=True):
            trace = Trace(samples.copy(), {"network": network, "station": code, "channel": name, **header})
            trace.write(str(waveforms / f"{trace.id}.mseed"), format="MSEED", reclen=512, encoding="STEIM2")
            channels.append(
                Channel(
                    name, "", *place, 0.0, *orientation_deg, sample_rate=recording.rate_hz, start_date=opened
                )
            )
        stations.append(Station(code, *place, channels=channels, start_date=opened))
    metadata = read_inventory(str(inventory)) if inventory.exists() else Inventory(source="tremor simulate")
    metadata.networks.append(Network(network, stations, description="Simulated", start_date=opened))
    metadata.write(str(inventory), format="STATIONXML")
