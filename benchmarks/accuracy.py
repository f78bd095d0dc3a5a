"""The default preset, `wech2008` and enveloc side by side, on simulated records.

Our presets read miniSEED and StationXML through the pipeline of `tremor locate`. Seeds from 1000 up are
kept for this benchmark: tune on lower ones.
"""

import argparse
import logging
import tempfile
from collections import defaultdict
from functools import partial
from operator import call

from benchmarks import peer
from benchmarks.real import UNREFINED, WECH
from benchmarks.real_records import Record, locate, sources
from benchmarks.realism import smooth
from benchmarks.scoring import (
    Score,
    print_table,
    score,
    window_contents,
    with_real_timing,
)
from monitor.pipeline.parallel import run_tasks
from monitor.simulate import make_scene, render_envelopes, write_scene

FIRST_SEED = 1000
HOURS = 5  # one round of the benchmark scene's slots
PEER_STRIDE = 5  # shares no factor with the six windows of a slot
READY_MADE = {"envelope.ready_made": True}


def locate_scene(scene, *presets, envelopes=False):
    """A result for each preset. A window that the pipeline leaves out counts as one with nothing found."""
    with tempfile.TemporaryDirectory() as folder:
        written = write_scene(folder, scene, envelopes=envelopes)
        one = Record("scene", written.waveforms, written.inventory)
        results = [sources(locate(one, preset)) for preset in presets]
    return [dict.fromkeys(window_contents(scene), ()) | result for result in results]


def examine(seed, with_peer):
    scene = make_scene("benchmark", hours=HOURS, seed=seed)
    default, alone, wech = locate_scene(scene, {}, UNREFINED, WECH)
    (from_envelopes,) = locate_scene(scene, READY_MADE, envelopes=True)
    located = {
        ("all", "default"): default,
        ("all", "not refined"): alone,
        ("all", "from envelopes"): from_envelopes,
        ("all", "`wech2008`"): wech,
    }
    if with_peer:
        bands = render_envelopes(scene)
        record = peer.Record(scene.sites, scene.start_s, smooth(bands.tremor_band), smooth(bands.high_band))
        starts_s = list(window_contents(scene))[::PEER_STRIDE]
        theirs = peer.Enveloc(record).locate(starts_s)
        located["subsample", "default"] = {start_s: default[start_s] for start_s in starts_s}
        located["subsample", "`wech2008`"] = {start_s: wech[start_s] for start_s in starts_s}
        located["subsample", "enveloc"] = theirs
        located["subsample", "enveloc, no veto"] = peer.without_veto(theirs)
    return {key: score(scene, result) for key, result in located.items()}


def examine_rough(seed):
    scene = with_real_timing(make_scene("benchmark", hours=HOURS, seed=seed))
    default, wech = locate_scene(scene, {}, WECH)
    return {("rough", "default"): score(scene, default), ("rough", "`wech2008`"): score(scene, wech)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=12, help="five-hour scenes, each on its own network")
    parser.add_argument("--peer-scenes", type=int, default=2, help="of these, how many enveloc samples")
    parser.add_argument("--no-peer", action="store_true", help="leave enveloc out")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--workers", type=int, help="default: all cores")
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # the scenes' traffic is reported as pulses
    seeds = range(options.first_seed, options.first_seed + options.scenes)
    peer_seeds = () if options.no_peer else seeds[: options.peer_scenes]
    rough_seeds = seeds[: -(-len(seeds) // 3)]
    tasks = [
        *(partial(examine, seed, seed in peer_seeds) for seed in seeds),
        *(partial(examine_rough, seed) for seed in rough_seeds),
    ]
    scores = defaultdict(lambda: defaultdict(Score))
    for result in run_tasks(call, tasks, options.workers):
        for (table, name), value in result.items():
            scores[table][name] += value
    titles = {
        "all": f"Simulated, {len(seeds)} scenes from seed {seeds[0]}",
        "subsample": f"enveloc's subsample: every fifth window of {len(peer_seeds)} scenes",
        "rough": f"Timing errors as large as the real record's, {len(rough_seeds)} scenes",
    }
    for table, title in titles.items():
        if table in scores:
            print_table(title, {name: total.summary() for name, total in scores[table].items()})


if __name__ == "__main__":
    main()
