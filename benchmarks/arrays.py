"""Accuracy of the array stages, and their speed beside ObsPy: `python -m benchmarks.arrays [SECTION ...]`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import csv
import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import obspy
from obspy.core.util import AttribDict
from obspy.signal.array_analysis import array_processing

from benchmarks import arrays_real
from benchmarks import arrays_scenes as scenes
from benchmarks.arrays_scenes import CENTRE, MODEL, SETTINGS, START_S
from benchmarks.arrays_sources import alone, basin, not_tremor, slope
from benchmarks.measure import table
from monitor.arrays.depth import depth_below_epicentre
from monitor.arrays.interpretation import Interpreter
from monitor.arrays.joining import bearings_of, join
from monitor.arrays.location import ArrayLocation, locate
from monitor.arrays.mislocation import calibrate, vectors_of
from monitor.arrays.observations import REGIONAL_MODEL_ERROR, Estimate, time_error_s
from monitor.arrays.records import ArrayRecord, band_pass
from monitor.arrays.s_minus_p import LagEnvelope, pick_s_minus_p
from monitor.arrays.settings import SlownessSettings
from monitor.arrays.slowness import scan_slowness
from monitor.arrays.vectors import back_azimuth_of, slowness_of
from monitor.arrays.window import measure_window
from monitor.earth.geodesy import Site, distance_km
from monitor.simulate.arrays import Basin, Wavefield, lay_out_array, record_tremor

DATA = Path(__file__).parents[2] / "shared" / "data"
SEEDS = range(1000, 1040)
WAVEFIELDS = (Wavefield(scattered=0.3), Wavefield(scattered=0.7, noise=0.5))


def spread(misses, digits):
    return f"{np.median(np.abs(misses)):.{digits}f}, {np.max(np.abs(misses)):.{digits}f}"


def depths():
    rows = []
    for time_s, published in ((4.5, "39 ± 2 km"), (3.7, "31 ± 2 km")):
        depth = depth_below_epicentre(MODEL, time_s, time_error_s=time_error_s(time_s, REGIONAL_MODEL_ERROR))
        rows.append((f"{time_s} s", f"{depth.depth_km:.1f} ± {depth.error_km:.1f} km", published))
    table(("S–P beneath an array", "Depth", "In the paper"), *rows)


def tremor():
    near, far = [], []
    for wavefield in WAVEFIELDS:
        label = f"{wavefield.scattered}, {wavefield.noise}"
        trials = [scenes.tremor_trial(seed, (0, 5), wavefield) for seed in SEEDS]
        trials = [trial for trial in trials if trial.result.s_minus_p_s]
        times = spread([trial.result.s_minus_p_s - trial.s_minus_p_s for trial in trials], 3)
        near.append((label, len(trials), times, spread([t.result.depth_km - t.depth_km for t in trials], 2)))
        trials = [scenes.tremor_trial(seed, (35, 50), wavefield) for seed in SEEDS]
        trials = [trial for trial in trials if trial.result.slowness_s_km]
        sizes = spread([trial.result.slowness_s_km - trial.slowness_s_km for trial in trials], 3)
        good = sum(
            t.azimuth_miss_deg <= 4 and abs(t.result.slowness_s_km - t.slowness_s_km) <= 0.02 for t in trials
        )
        far.append((label, good, sizes, spread([trial.azimuth_miss_deg for trial in trials], 1)))
    counted = f"Measured, of {len(SEEDS)}"
    table(("Scattered, noise", counted, "S–P miss (s): median, worst", "Depth miss (km)"), *near)
    table(
        (
            "Scattered, noise",
            f"Within 0.02 s/km and 4°, of {len(SEEDS)}",
            "Slowness miss (s/km): median, worst",
            "Back-azimuth miss (°)",
        ),
        *far,
    )


def location():
    rng = np.random.default_rng(SEEDS[0])
    misses_km, credibilities = [], []
    for trial in range(500):
        source = scenes.source_among_arrays(rng)
        if trial < 100:
            exact = locate(scenes.observe(source), MODEL)
            misses_km.append(
                np.hypot(
                    distance_km(*source[:2], exact.latitude, exact.longitude), exact.depth_km - source[2]
                )
            )
        noisy = locate(scenes.observe(source, 0.033, rng), MODEL)
        credibilities.append(noisy.credibility_of(*source) if isinstance(noisy, ArrayLocation) else np.inf)
    held = [f"{np.mean(np.less_equal(credibilities, level)):.0%}" for level in (0.7, 0.9)]
    rows = [
        ("Exact slownesses, 100 sources: miss (km), median and worst", spread(misses_km, 2)),
        ("Errors of 0.033 s/km, 500 sources: inside the 70% and the 90% volume", ", ".join(held)),
        ("Of those, no solution", np.isinf(credibilities).sum()),
    ]
    table(("Three arrays 56–69 km apart", ""), *rows)


def mislocation():
    rows = []
    for seed, layer_below in zip(SEEDS, (Basin(30, 12), Basin(160, 8), Basin(285, 5), None), strict=False):
        layout = lay_out_array(*CENTRE, seed=seed)
        corrections = calibrate(
            scenes.earthquake_residuals(layout, 80, layer_below, seed), layout.centre, MODEL
        )
        unseen = scenes.earthquake_residuals(layout, 80, layer_below, seed + 500)
        cells = []
        for phase in "PS":
            observed, expected = vectors_of(unseen, phase)
            before, after = (
                slowness_of((v - expected).mean(axis=0))
                for v in (observed, corrections.correct(phase, observed))
            )
            cells.append(
                f"{before:.4f} to {after:.4f}" + (f" ({1 - after / before:.0%} less)" if layer_below else "")
            )
        layer = corrections.dipping_layer
        found = f"{layer.strike_deg:.1f} ± {layer.error_deg:.1f}°" if layer else "none"
        rows.append(
            (
                f"{layer_below.strike_deg}°, {layer_below.dip_deg}°" if layer_below else "no layer",
                found,
                *cells,
            )
        )
    table(("Strike, dip", "Strike found", "P bias (s/km)", "S bias (s/km)"), *rows)


def pipeline():
    from monitor.config.loading import load_settings
    from monitor.pipeline.batch.files import locate_files

    logging.disable(logging.WARNING)  # each record ends within a window
    misses = []
    for seed in SEEDS[:20]:
        with tempfile.TemporaryDirectory() as folder:
            truth = scenes.write_network_with_array(Path(folder), seed, stations=12).tremors[0]
            chosen = {
                "network.inventory": f"{folder}/stations.xml",
                "arrays": [{"name": "trial", "stations": ["XA.*"]}],
            }
            windows = locate_files([Path(folder, "waveforms")], load_settings(overrides=chosen))
        for epicentre in (
            e for w in windows for part in w.subnetworks for e in part.epicentres if e.source.accepted
        ):
            best = epicentre.best or epicentre.source
            timed = epicentre.best is not None and "s-p" in best.constrained_by
            misses.append((timed, epicentre.source.depth_km - truth.depth_km, best.depth_km - truth.depth_km))
    timed, *depths_km = np.array(misses).T
    table(
        ("Epicentres", "Count", "Envelope depth miss (km): median, worst", "With the array"),
        *[
            (label, kept.sum(), *(spread(km[kept], 2) for km in depths_km))
            for label, kept in (("With an S–P time", timed == 1), ("Without", timed == 0))
            if kept.any()
        ],
    )


def peer(stream, sites, start, end, band_hz, window_s, reach_s_km):
    """ObsPy's beamformer on a 0.01 s/km grid: rows of time, relative power, power, back azimuth, slowness."""
    for trace, site in zip(stream, sites, strict=True):
        trace.stats.coordinates = AttribDict(latitude=site.latitude, longitude=site.longitude, elevation=0.0)
    grid = (-reach_s_km, reach_s_km, -reach_s_km, reach_s_km, 0.01)
    return array_processing(
        stream, window_s, 0.5, *grid, -1e9, -1e9, *band_hz, start, end, 0, timestamp="julsec"
    )


def real_records():
    if not DATA.is_dir():
        print(f"The real records are not in {DATA}.\n")
        return
    with (DATA / "array-rutford" / "AS_stations.txt").open() as file:
        sites = [
            Site(row["Name"], float(row["Latitude"]), float(row["Longitude"])) for row in csv.DictReader(file)
        ]
    stream = obspy.read(str(DATA / "array-rutford" / "*.mseed")).select(component="Z")
    stream = obspy.Stream([stream.select(station=site.name)[0] for site in sites])
    start = stream[0].stats.starttime
    record = ArrayRecord.from_samples(
        sites, start.timestamp, 1000, np.array([trace.data for trace in stream])
    )
    motion, rows = band_pass(record, (20, 100)), []
    for offset_s in (47.6, 49.4, 50.7):
        time = start + offset_s
        theirs = peer(stream, sites, time, time + 0.25, (20, 100), 0.2, 0.6)[0]
        ours = scan_slowness(
            motion, SlownessSettings(component="Z"), np.array([time.timestamp])
        ).vectors_s_km[0]
        found = f"{slowness_of(ours):.3f} s/km, {back_azimuth_of(ours):.0f}°"
        rows.append((f"01:30:{offset_s}", found, f"{theirs[4]:.3f} s/km, {theirs[3] % 360:.0f}°"))
    table(("Rutford icequake", "tremor-monitor", "ObsPy"), *rows)
    stored = np.load(DATA / "s-minus-p-big-skidder" / "BS_000_000_lin.npz")
    pick = pick_s_minus_p(LagEnvelope.of(stored["lag_s"], stored["EW_UD"].mean(axis=0)))
    print(f"Big Skidder: S–P {pick.time_s:.2f} ± {pick.error_s:.2f} s, prominence {pick.prominence:.1f}\n")
    arrays_real.errors_table(DATA)


def best_cpu_s(function, repeats):
    times_s = []
    for _ in range(repeats):
        before = time.process_time()
        result = function()
        times_s.append(time.process_time() - before)
    return min(times_s), result


def speed():
    layout, source = lay_out_array(*CENTRE), scenes.tremor_at(5, 60, 35)
    recording = record_tremor(layout, MODEL, source, START_S - 5, 310)
    verticals = recording.counts[:, 0]
    stream = obspy.Stream([obspy.Trace(row.astype(float), {"sampling_rate": 100}) for row in verticals])
    start = stream[0].stats.starttime
    theirs_s, rows = best_cpu_s(
        lambda: peer(stream, layout.sites, start + 5, start + 305, (2, 8), 2.0, 0.5), 2
    )
    settings = SlownessSettings(component="Z", step_s_km=0.01)

    def ours():
        return scan_slowness(
            band_pass(ArrayRecord.from_samples(layout.sites, 0, 100, verticals), (2, 8)), settings
        )

    ours_s, scan = best_cpu_s(ours, 10)
    theirs_ms, ours_ms = 1e3 * theirs_s / len(rows), 1e3 * ours_s / len(scan.starts_s)
    interpreter = Interpreter(SETTINGS, MODEL)
    estimate = Estimate(source.latitude, source.longitude, 45, 3, 3, 0, 10)

    def stage():
        window = measure_window(scenes.as_record(recording), SETTINGS, START_S, 300)
        join([estimate], bearings_of(interpreter, window))
        return interpreter.result(window, estimate)

    table(
        ("Six stations", "CPU time"),
        ("ObsPy's `array_processing`, a 2 s window on 101 by 101 nodes", f"{theirs_ms:.1f} ms"),
        (
            "tremor-monitor, the same, filtering included",
            f"{ours_ms:.3f} ms ({theirs_ms / ours_ms:.0f} times as fast)",
        ),
        (
            "A five-minute window: slowness, S–P and the joined hypocentre",
            f"{1e3 * best_cpu_s(stage, 10)[0]:.0f} ms",
        ),
    )


if __name__ == "__main__":
    sections = {
        f.__name__: f
        for f in (
            depths,
            tremor,
            alone,
            not_tremor,
            basin,
            slope,
            location,
            mislocation,
            pipeline,
            real_records,
            speed,
        )
    }
    for name in sys.argv[1:] or sections:
        sections[name]()
