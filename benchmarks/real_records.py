"""The real records of the benchmarks, as they are, scrambled, or with simulated tremor added.

Each is a `Record`: files that `tremor locate` could be given. `locate` does what that command does.
"""

import csv
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import obspy

from benchmarks import peer
from monitor.config.loading import load_settings
from monitor.earth.geodesy import destination
from monitor.earth.models import load_model
from monitor.pipeline.batch.files import locate_files, open_files
from monitor.pipeline.project import Project
from monitor.simulate import Scene, Tremor, render_waveforms, tremor_power_w
from monitor.simulate.networks import TYPICAL_NOISE_M_S, draw_stations

DATA = Path(__file__).parent.parent.parent / "shared" / "data"
RIDGECREST, AFTERSHOCKS = "earthquakes-ridgecrest-0704", "earthquakes-ridgecrest-0707"
ST_HELENS, GARELOI = "swarm-st-helens", "volcano-gareloi"
GRAFENBERG, YELLOWKNIFE = "teleseism-grafenberg", "teleseism-yellowknife"
WITHOUT_TREMOR = (RIDGECREST, AFTERSHOCKS, ST_HELENS, GRAFENBERG, YELLOWKNIFE)
QUIET_S = 1562255400, 1562261400  # Ridgecrest from 15:50 to 17:30, before the M6.4; foreshocks remain
SLOT_S = 750  # for which one simulated source lasts


@dataclass(frozen=True)
class Record:
    """Waveforms, their stations, and the settings that they need."""

    name: str
    waveforms: Path
    inventory: Path
    overrides: dict = field(default_factory=dict)

    def settings(self, overrides=None):
        given = {"network.inventory": str(self.inventory), **self.overrides, **(overrides or {})}
        return load_settings(overrides=given)

    def read(self):
        """One trace a channel, with gaps masked."""
        return obspy.read(self.waveforms / "*" if self.waveforms.is_dir() else self.waveforms).merge(1)

    def holding(self, stream, folder):
        """The same stations and settings with other waveforms, written to an empty folder."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        for n, trace in enumerate(stream.split()):
            trace.data = trace.data.astype(np.float32)
            trace.write(str(Path(folder, f"{trace.id}.{n}.mseed")), "MSEED", encoding="FLOAT32")
        return replace(self, waveforms=Path(folder))


def record(name):
    """`cascadia` or `kilauea` from the enveloc package, or a folder of the shared data."""
    if name == "cascadia":
        files = (peer.examples() / f"cascadia_long_{part}" for part in ("envelope.mseed", "stations.xml"))
        return Record(name, *files, {"envelope.ready_made": True})
    if name == "kilauea":
        return Record(
            name, *(peer.examples() / f"kilauea_short_{n}" for n in ("filtered.mseed", "stations.xml"))
        )
    if not (DATA / name).is_dir():
        raise SystemExit(f"{DATA / name} is absent; the real records belong beside this checkout")
    return Record(name, DATA / name / "waveforms", DATA / name / "stations.csv")


def catalogued(name):
    """A record's listed earthquakes: origin time in epoch seconds, latitude, longitude and magnitude."""
    with (DATA / name / "events.csv").open() as file:
        return [
            (
                obspy.UTCDateTime(row["time"]).timestamp,
                *(float(row[k]) for k in ("latitude", "longitude", "magnitude")),
            )
            for row in csv.DictReader(file)
        ]


def sites(record):
    """The stations that the settings select."""
    return tuple(Project(record.settings()).processor().network.busiest_layout().sites.values())


def locate(record, overrides=None):
    """The `WindowResult`s of `tremor locate`, in time order."""
    return locate_files([record.waveforms], record.settings(overrides))


def sources(results):
    """Each window's sources by its start, for the windows that had data."""
    return {
        result.start.timestamp(): [e.source for part in result.subnetworks for e in part.epicentres]
        for result in results
        if any(part.status != "no_data" for part in result.subnetworks)
    }


def prepare(record, overrides=None):
    """The processor and its prepared windows, to locate one record many times without filtering it again."""
    run = open_files([record.waveforms], record.settings(overrides))
    windows = [
        w for chunk in run.chunks for w in run.processor.prepare_windows(run.archive, chunk, lambda *_: None)
    ]
    return run.processor, windows


def scrambled(record, folder, seed=0):
    """Each station rolled round the record by a different time, so that no source is common to any two.

    The shifts are spread evenly over the record, and dealt to the stations at random.
    """
    stream = record.read()
    names = sorted({trace.stats.station for trace in stream})
    rng = np.random.default_rng(seed)
    shares = (rng.permutation(len(names)) + rng.uniform(-0.2, 0.2, len(names))) / len(names)
    for trace in stream:
        trace.data = np.roll(trace.data, round(shares[names.index(trace.stats.station)] * len(trace)))
    return record.holding(stream, folder)


def tremor_in_real_noise(folder, snr=1.5, seed=0):
    """Ridgecrest's quiet 100 minutes with simulated tremor added, and the scene that holds the truth.

    A new source starts every `SLOT_S`, within 25 km of the network's middle. `snr` is as in `tremor_power_w`,
    against each station's own noise, and varies between stations as the simulator's does.
    """
    quiet = record(RIDGECREST)
    stream = quiet.read().trim(*map(obspy.UTCDateTime, QUIET_S))
    recorded = {f"{trace.stats.network}.{trace.stats.station}": trace for trace in stream}
    present = tuple(site for site in sites(quiet) if site.name in recorded)
    rng = np.random.default_rng(seed)
    middle = np.mean([(site.latitude, site.longitude) for site in present], axis=0)
    tremors = []
    for start_s in range(*QUIET_S, SLOT_S):
        place = destination(*middle, rng.uniform(0, 360), 25 * np.sqrt(rng.random()))
        span_s = start_s - 20, start_s + SLOT_S - 20
        tremors.append(Tremor(*span_s, *map(float, place), rng.uniform(28, 42), tremor_power_w(snr)))
    stations = []
    for station in draw_stations(present, seed):
        band = recorded[station.site.name].split().detrend().filter("bandpass", freqmin=1, freqmax=8)
        noise_counts = 1.4826 * np.median(np.abs(np.concatenate([trace.data for trace in band])))
        # Rendered at a thousand times the size, so that rounding to whole counts adds no noise.
        counts_per_m_s = 1000 * noise_counts / station.noise_m_s
        stations.append(replace(station, noise_m_s=1e-6 * TYPICAL_NOISE_M_S, counts_per_m_s=counts_per_m_s))
    scene = Scene(*QUIET_S, tuple(stations), load_model("puget-sound"), tuple(tremors), seed=seed)
    added = {name: [] for name in recorded}
    for chunk in render_waveforms(scene):
        added[chunk.channel.partition("..")[0]].append(chunk.counts)
    for name, trace in recorded.items():
        first = round((trace.stats.starttime.timestamp - QUIET_S[0]) * 100)
        tremor = np.concatenate(added[name])[max(first, 0) :][: len(trace)] / 1000
        trace.data = trace.data[: len(tremor)] + tremor
    return quiet.holding(stream, folder), scene
