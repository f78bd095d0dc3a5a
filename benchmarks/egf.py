"""Accuracy and speed of location with noise correlations: the tables of the manual.

python -m benchmarks.egf [simulated] [noise] [yunnan] [speed]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import measure
from monitor.base.errors import InputError
from monitor.earth.geodesy import distance_km
from monitor.egf.composite import GreenFunctions
from monitor.egf.network import GreensNetwork
from monitor.egf.settings import EgfSettings
from monitor.egf.validation import likely_base_stations, locate_virtual_source
from monitor.pipeline.egf.build import StackBuilder
from monitor.pipeline.egf.event import locate_event_files
from monitor.pipeline.egf.noise import open_noise
from monitor.pipeline.egf.sac import read_correlations, write_correlation
from monitor.pipeline.egf.stack import open_stack
from monitor.simulate.egf import SurfaceWaveScene
from monitor.simulate.egf_files import write_record, write_stations, write_surface_wave_example
from tests.support import ROOT
from tests.surface_waves import ORIGIN_S, simulate

# The method was developed on seeds below 1000.
FIRST_SEED = 50_000
SETTINGS = EgfSettings()
YUNNAN = ROOT.parent / "shared" / "data" / "noise-correlations-yunnan"
YUNNAN_SOURCES = ("53025", "53030", "53037", "53056", "53058", "53072", "53217")


def table(header, rows):
    measure.table(
        header, *([f"{cell:.2f}" if isinstance(cell, float) else cell for cell in row] for row in rows)
    )


def simulated():
    def row(number, name, n_events, options):
        results = []
        for seed in range(n_events):
            case = simulate(FIRST_SEED + 1000 * number + seed, **options)
            found = case.locate(phase=options.get("blast", False))
            warned = any("periods" in warning for warning in found.warnings)
            results.append((case.miss_km(found), abs(found.origin_s - ORIGIN_S), case.inside(found), warned))
        miss_km, late_s, inside, warned = np.array(results).T
        shares = (f"{inside.mean():.0%}", f"{warned.mean():.0%}")
        return name, n_events, np.median(miss_km), miss_km.max(), np.median(late_s), late_s.max(), *shares

    cases = (
        ("Earthquake", 200, {}),
        ("Rougher crust: 3% over 50 km", 50, {"variation": 0.03, "scale_km": 50.0}),
        ("Blast, `--phase`", 50, {"blast": True}),
        ("Buried source: group delay of 3 s at 5 s", 20, {"group_delay_s": 3.0}),
    )
    misses = ("Median miss (km)", "Worst (km)", "Median time error (s)", "Worst (s)")
    header = ("Case", "Events", *misses, "Inside ellipse", "Period warning")
    table(header, (row(number, *case) for number, case in enumerate(cases)))


def build(folder):
    source = open_noise([folder / "noise"], str(folder / "stations.csv"))
    with open_stack(folder / "egfs", SETTINGS.noise) as stack:
        for _ in StackBuilder.plan(stack, source, SETTINGS, base=["B*"]).run(workers=1):
            pass
        return stack.write_sac(SETTINGS.location)


def locate(folder, phase):
    inventory = str(folder / "stations.csv")
    return locate_event_files([folder / "event"], folder / "egfs", inventory, SETTINGS.location, phase=phase)


def noise():
    def row(seed):
        with tempfile.TemporaryDirectory() as name:
            truth, origin_s = write_surface_wave_example(name, seed, days=2)
            snr = np.median([pair.snr for pair in build(Path(name))])
            found = [locate(Path(name), phase) for phase in (False, True)]
        misses_km = [distance_km(truth.latitude, truth.longitude, f.latitude, f.longitude) for f in found]
        return seed, f"{snr:.0f}", misses_km[0], abs(found[0].origin_s - origin_s), misses_km[1]

    header = ("Seed", "Median SNR", "Miss (km)", "Time error (s)", "Miss with `--phase` (km)")
    table(header, map(row, range(FIRST_SEED, FIRST_SEED + 3)))


def yunnan():
    if not YUNNAN.is_dir():
        print("The Yunnan correlations are not beside this checkout.\n")
        return
    green = GreenFunctions.analyse(
        GreensNetwork.from_correlations(read_correlations(YUNNAN)), SETTINGS.location
    )
    network = green.network

    def both_ways(station):
        site = network.sites[station]
        away_km = network.distances_km(site.latitude, site.longitude)
        ends_km = away_km[network.pairs]
        star = green.select(np.flatnonzero((ends_km.min(axis=1) <= 110) & (ends_km.max(axis=1) > 150)))
        return [
            locate_virtual_source(paths, station, phase=phase)
            for paths in (green, star)
            for phase in (False, True)
        ]

    results, refused = {}, []
    for station in likely_base_stations(green):
        try:
            results[network.sites[station].name] = both_ways(station)
        except InputError as error:
            refused.append(f"{network.sites[station].name}: {error}")
    listed = [results.pop(name) for name in YUNNAN_SOURCES]
    rows = [
        (name, f"{tests[0].location.open_azimuth_deg:.0f}", *(test.miss_km for test in tests))
        for name, tests in zip(YUNNAN_SOURCES, listed, strict=True)
    ]
    everything = [*listed, *results.values()]
    for name, group in (
        ("**Median**", listed),
        (f"Median of {len(results)} other stations", results.values()),
    ):
        rows.append((name, "", *np.median([[test.miss_km for test in tests] for tests in group], axis=0)))
    inside = np.sum([[test.inside_ellipse for test in tests] for tests in everything], axis=0)
    rows.append((f"Inside the ellipse, of {len(everything)}", "", *inside))
    table(
        ("Station", "Open azimuth (°)", "All pairs", "with `--phase`", "Base–remote pairs", "with `--phase`"),
        rows,
    )
    print(*refused, sep="\n")


def cpu_s(function, *arguments):
    started = time.process_time()
    function(*arguments)
    return time.process_time() - started


def speed():
    from obspy.signal.cross_correlation import correlate

    def pair_loop(days, n_base):
        for samples in days:
            for first in samples[:n_base]:
                for second in samples[n_base:]:
                    correlate(first, second, SETTINGS.noise.max_lag_s)

    def row(n_base, n_remote, n_days):
        rng = np.random.default_rng(FIRST_SEED)
        scene = SurfaceWaveScene.random(rng, n_base=n_base, n_remote=n_remote)
        days = rng.normal(0, 0.1, (n_days, n_base + n_remote, 86400))
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_stations(folder / "stations.csv", scene.base + scene.remote)
            for day, samples in enumerate(days):
                for site, trace in zip(scene.base + scene.remote, samples, strict=True):
                    write_record(folder / "noise" / f"{site.name}.{day}", site, (19723 + day) * 86400, trace)
            open_noise([folder / "noise"], str(folder / "stations.csv")).archive.read(0, 2e9, ["XX.B01..LHZ"])
            ours_s = cpu_s(build, folder)
        peer_s = cpu_s(pair_loop, days, n_base)
        return f"{n_base} × {n_remote}", n_days, ours_s, peer_s, f"{peer_s / ours_s:.1f}"

    header = ("Base × remote", "Days", "`build` (s)", "ObsPy's `correlate` (s)", "Ratio")
    table(header, [row(9, 12, 10), row(20, 100, 2)])

    case = simulate(FIRST_SEED, blast=True, n_base=20, n_remote=100)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_stations(folder / "stations.csv", case.scene.remote)
        for number, correlation in enumerate(case.correlations):
            write_correlation(folder / "egfs" / f"{number}.sac", correlation)
        for one in case.records:
            write_record(folder / "event" / one.site.name, one.site, one.trace.start_s, one.trace.samples)
        seconds = [cpu_s(locate, folder, phase) for phase in (False, True)]
    table(("Base × remote", "`locate` (s)", "with `--phase` (s)"), [("20 × 100", *seconds)])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (simulated, noise, yunnan, speed)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
