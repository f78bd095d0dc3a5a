"""The default preset, `wech2008` and enveloc side by side, on simulated and real records.

Our presets read miniSEED and StationXML through the pipeline of `tremor locate`. Seeds from 1000 up are
kept for this benchmark: tune on lower ones.
"""

import argparse
import logging
import tempfile
from collections import defaultdict
from dataclasses import replace
from functools import partial
from operator import call

import numpy as np

from benchmarks import peer
from benchmarks.realism import smooth
from benchmarks.scoring import (
    STEP_S,
    Score,
    miss_km,
    print_table,
    real_record_counts,
    score,
    window_contents,
    with_real_timing,
)
from monitor.config.loading import load_settings
from monitor.pipeline.batch.calibration import calibrate
from monitor.pipeline.batch.files import locate_files, open_files
from monitor.pipeline.parallel import run_tasks
from monitor.simulate import make_scene, render_envelopes, write_scene

FIRST_SEED = 1000
HOURS = 5  # one round of the benchmark scene's slots
PEER_STRIDE = 5  # shares no factor with the six windows of a slot
REAL_WINDOWS = 47
WECH = {"preset": "wech2008"}
READY_MADE = {"envelope.ready_made": True}


def locate(waveforms, inventory, overrides):
    """Each window's sources, by its start."""
    settings = load_settings(overrides={"network.inventory": str(inventory), **overrides})
    return {
        result.start.timestamp(): [e.source for part in result.subnetworks for e in part.epicentres]
        for result in locate_files([waveforms], settings)
    }


def locate_scene(scene, *presets, envelopes=False):
    """A result for each preset. A window that the pipeline leaves out counts as one with nothing found."""
    with tempfile.TemporaryDirectory() as folder:
        written = write_scene(folder, scene, envelopes=envelopes)
        results = [locate(written.waveforms, written.inventory, preset) for preset in presets]
    return [dict.fromkeys(window_contents(scene), ()) | result for result in results]


def calibration_from_later(scene):
    """Settings from `tremor calibrate` on the next twenty hours of the same network, which hold other sources."""
    longer = make_scene("benchmark", hours=5 * HOURS, seed=scene.seed)
    with tempfile.TemporaryDirectory() as folder:
        written = write_scene(folder, replace(longer, start_s=scene.end_s), rate_hz=20)
        settings = load_settings(overrides={"network.inventory": str(written.inventory)})
        record = open_files([written.waveforms], settings)
        delays = calibrate(record.project, record.archive, record.chunks).delays
    by_station = {f"delays_s.{name}": delay_s for name, delay_s in delays.delays_s.items()}
    return {"locator.timing_error_s": delays.timing_error_s, **by_station}


def examine(seed, with_peer):
    scene = make_scene("benchmark", hours=HOURS, seed=seed)
    default, calibrated, wech = locate_scene(scene, {}, calibration_from_later(scene), WECH)
    (from_envelopes,) = locate_scene(scene, READY_MADE, envelopes=True)
    located = {
        ("all", "default"): default,
        ("all", "default, envelopes only"): from_envelopes,
        ("all", "default, calibrated"): calibrated,
        ("all", "`wech2008`"): wech,
    }
    if with_peer:
        bands = render_envelopes(scene)
        record = peer.Record(scene.sites, scene.start_s, smooth(bands.tremor_band), smooth(bands.high_band))
        starts_s = list(window_contents(scene))[::PEER_STRIDE]
        located["all", "enveloc, a subsample"] = theirs = peer.Enveloc(record).locate(starts_s)
        located["subsample", "default"] = {start_s: default[start_s] for start_s in starts_s}
        located["subsample", "`wech2008`"] = {start_s: wech[start_s] for start_s in starts_s}
        located["subsample", "enveloc"] = theirs
        located["subsample", "enveloc, no veto"] = peer.without_veto(theirs)
    return {key: score(scene, result) for key, result in located.items()}


def examine_rough(seed):
    scene = with_real_timing(make_scene("benchmark", hours=HOURS, seed=seed))
    default, wech = locate_scene(scene, {}, WECH)
    return {("rough", "default"): score(scene, default), ("rough", "`wech2008`"): score(scene, wech)}


def examine_real(with_peer):
    record = peer.cascadia_record()
    starts_s = [record.start_s + n * STEP_S for n in range(REAL_WINDOWS)]
    files = peer.examples() / "cascadia_long_envelope.mseed", peer.examples() / "cascadia_long_stations.xml"
    located = {"default": locate(*files, READY_MADE), "`wech2008`": locate(*files, READY_MADE | WECH)}
    if with_peer:
        located["enveloc"] = peer.Enveloc.for_cascadia(record).locate(starts_s)
        located["enveloc, no veto"] = peer.without_veto(located["enveloc"])
    return {("real", name): {s: result.get(s, ()) for s in starts_s} for name, result in located.items()}


def distances_from_peer_km(ours, theirs):
    """Over the windows that enveloc locates with nine or more channels and an error below 5 km."""
    return [
        miss_km(ours[start_s][0], source) if ours[start_s] else np.inf
        for start_s, sources in theirs.items()
        for source in sources
        if source.accepted and len(source.stations) >= 9
    ]


def print_real(located):
    rows = ("windows within 15 km of 47.98 N, 123.04 W", "windows beyond 30 km")
    counts = {name: dict(zip(rows, real_record_counts(each), strict=True)) for name, each in located.items()}
    print_table(f"Real two-hour record, {REAL_WINDOWS} windows", counts)
    if "enveloc" in located:
        apart_km = distances_from_peer_km(located["`wech2008`"], located["enveloc, no veto"])
        print(
            f"`wech2008` lies a median of {np.median(apart_km):.1f} km from enveloc in the {len(apart_km)} "
            "windows where enveloc uses nine or more channels and has an error below 5 km."
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=12, help="five-hour scenes, each on its own network")
    parser.add_argument("--peer-scenes", type=int, default=2, help="of these, how many enveloc samples")
    parser.add_argument("--no-peer", action="store_true", help="leave enveloc out, on the real record too")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--workers", type=int, help="default: all cores")
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # the scenes' traffic is reported as pulses
    seeds = range(options.first_seed, options.first_seed + options.scenes)
    peer_seeds = () if options.no_peer else seeds[: options.peer_scenes]
    rough_seeds = seeds[: -(-len(seeds) // 3)]
    tasks = [
        partial(examine_real, not options.no_peer),
        *(partial(examine, seed, seed in peer_seeds) for seed in seeds),
        *(partial(examine_rough, seed) for seed in rough_seeds),
    ]
    scores, real = defaultdict(lambda: defaultdict(Score)), {}
    for result in run_tasks(call, tasks, options.workers):
        for (table, name), value in result.items():
            if table == "real":
                real[name] = value
            else:
                scores[table][name] += value
    titles = {
        "all": f"Simulated, {len(seeds)} scenes from seed {seeds[0]}",
        "subsample": f"enveloc's subsample: every fifth window of {len(peer_seeds)} scenes",
        "rough": f"Timing errors as large as the real record's, {len(rough_seeds)} scenes",
    }
    for table, title in titles.items():
        if table in scores:
            print_table(title, {name: total.summary() for name, total in scores[table].items()})
    print_real(real)


if __name__ == "__main__":
    main()
