"""Whether `detectable_magnitude` is what it says: tremor of that size, and a little off it, is put into noise.

Run as `python -m benchmarks.detectability [SEEDS]`. A source is found if an accepted row lies within 15 km.
"""

import sys
from collections import defaultdict
from dataclasses import replace

import numpy as np

from benchmarks.real_records import QUIET_S, RIDGECREST, record
from monitor.config.loading import load_settings
from monitor.earth.geodesy import distance_km
from monitor.earth.models import load_model
from monitor.pipeline.project import Project
from monitor.simulate import Scene, Tremor, make_scene, radiated_energy_j, render_waveforms, tremor_power_w
from monitor.simulate.networks import draw_stations
from monitor.simulate.truth import energy_magnitude
from monitor.waveforms import Channel, Inventory, Segment, read_inventory
from monitor.waveforms.archives.rolling_buffer import MemoryArchive
from monitor.waveforms.faults import ignore_fault

OFFSETS = (-0.45, -0.3, -0.15, 0.0, 0.15, 0.3, 0.45)
SLOT_S, RATE_HZ, FOUND_KM = 450, 50, 15
COUNTS_PER_M_S = 1e12  # so that rounding to whole counts adds no noise


def velocities(scene):
    """By station, in m/s."""
    parts = defaultdict(list)
    for chunk in render_waveforms(scene, RATE_HZ):
        parts[chunk.channel.partition("..")[0]].append(chunk.counts)
    joined = (np.concatenate(parts[one.site.name]) / one.counts_per_m_s for one in scene.stations)
    return np.array([row - np.median(row) for row in joined])


def simulated_noise(seed, hours=1.5, stations=17):
    """A scene with no sources, and its stations' noise and traffic."""
    scene = make_scene("noise", hours=hours, stations=stations, seed=seed)
    return scene, velocities(scene)


def ridgecrest_noise(seed, span_s=QUIET_S):
    """The same for the real quiet record. It has no responses, so each station is given a simulated one's level."""
    real = record(RIDGECREST)
    traces = {f"{t.stats.network}.{t.stats.station}": t for t in real.read()}
    places = {epoch.site: epoch for epoch in read_inventory(real.inventory).channels}
    sites = Project(real.settings()).processor().network.layout(span_s[0]).sites
    stations, rows = draw_stations([sites[name] for name in sorted(traces.keys() & places.keys())], seed), []
    for station in stations:
        trace = traces[station.site.name]
        trace.data = np.ma.filled(trace.data - np.ma.median(trace.data), 0.0)
        first = round((span_s[0] - trace.stats.starttime.timestamp) * RATE_HZ)
        trace.decimate(round(trace.stats.sampling_rate / RATE_HZ))
        level = 1.4826 * np.median(np.abs(trace.copy().filter("bandpass", freqmin=1, freqmax=8).data))
        samples = np.pad(trace.data, (max(-first, 0), RATE_HZ * (span_s[1] - span_s[0])))[max(first, 0) :]
        rows.append(samples[: RATE_HZ * (span_s[1] - span_s[0])] * station.noise_m_s / level)
    return Scene(*span_s, stations, load_model("puget-sound"), seed=seed), np.array(rows)


def trials(scene, noise, offsets=OFFSETS, preset="default"):
    """By offset from the stated magnitude and by source: whether it was found. Also the stated magnitudes."""
    rng, sites = np.random.default_rng(scene.seed), scene.sites
    starts = range(int(scene.start_s) + 150, int(scene.end_s) - SLOT_S + 150, SLOT_S)
    corners = np.array([(site.latitude, site.longitude) for site in sites])
    places = (rng.dirichlet([1, 1, 1]) @ rng.choice(corners, 3, replace=False) for _ in starts)
    tremors = [
        Tremor(start - 40, start + 320, *place, rng.uniform(30, 45), tremor_power_w(1))
        for start, place in zip(starts, places, strict=True)
    ]
    silent = tuple(replace(one, noise_m_s=1e-15, counts_per_m_s=COUNTS_PER_M_S) for one in scene.stations)
    scene = replace(scene, stations=silent, tremors=tuple(tremors), disturbances=())
    signal = velocities(scene)
    sizes = [energy_magnitude(radiated_energy_j(scene, t, t.start_s + 25, t.start_s + 325)) for t in tremors]

    channels = [
        Channel(f"{s.name}..HHZ", s.latitude, s.longitude, s.elevation_m, counts_per_m_s=COUNTS_PER_M_S)
        for s in sites
    ]
    settings = load_settings(overrides={"preset": preset, "window.step_s": 150})
    processor = Project(settings, Inventory(channels)).processor()

    def run(rows):
        segments = {
            c.id: [Segment(c.id, int(scene.start_s) * 10**9, RATE_HZ, COUNTS_PER_M_S * row)]
            for c, row in zip(channels, rows, strict=True)
        }
        every = range(starts.start, starts.stop, 150)
        windows = processor.prepare_windows(MemoryArchive(segments), every, ignore_fault)
        return [processor.locate(window, ()).subnetworks[0] for window in windows if window.start_s in starts]

    stated = np.array([part.detectable_magnitude for part in run(noise)], float)
    slots = ((np.arange(noise.shape[1]) / RATE_HZ - 90) // SLOT_S).astype(int).clip(0, len(starts) - 1)
    found = [
        [
            any(
                e.source.accepted and distance_km(t.latitude, t.longitude, *_place(e.source)) < FOUND_KM
                for e in part.epicentres
            )
            for t, part in zip(
                tremors, run(noise + signal * 10 ** (0.75 * (stated + offset - sizes))[slots]), strict=True
            )
        ]
        for offset in offsets
    ]
    return np.array(found), stated


def _place(source):
    return source.latitude, source.longitude


def _half_noisy(scene, noise):
    return scene, noise * np.where(np.arange(len(noise)) % 2, 30, 1)[:, None]


def main(n_seeds=6):
    cases = {
        "Simulated noise": (simulated_noise, "default"),
        "The same, 10 stations": (lambda seed: simulated_noise(seed, stations=10), "default"),
        "Real Ridgecrest noise": (ridgecrest_noise, "default"),
        "The same, 30 times at every other station": (
            lambda seed: _half_noisy(*ridgecrest_noise(seed)),
            "default",
        ),
        "Real Ridgecrest noise, `wech2008`": (ridgecrest_noise, "wech2008"),
    }
    print("| Noise | Sources | Stated |", *(f"{offset:+g} |" for offset in OFFSETS), "Nine in ten at |")
    print("|---" * (len(OFFSETS) + 4) + "|")
    for label, (noise, preset) in cases.items():
        runs = [trials(*noise(seed), preset=preset) for seed in range(2000, 2000 + n_seeds)]
        found, stated = (np.hstack(parts) for parts in zip(*runs, strict=True))
        shares = found.mean(axis=1)
        error = np.interp(
            0.9, np.maximum.accumulate(shares) + 1e-9 * np.arange(len(shares)), OFFSETS, right=np.nan
        )
        cells = (
            label,
            len(stated),
            f"{np.median(stated):.2f}",
            *(f"{s:.0%}" for s in shares),
            f"{error:+.2f}",
        )
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
