"""What the refining pass gains, which wrong clocks it finds, and what it costs.

Seeds from 1000 up are kept for this benchmark: tune on lower ones.
"""

import argparse
import logging
import tempfile
import time
import tracemalloc
import uuid
from collections import deque
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks import real_records
from benchmarks.measure import best_s, table
from benchmarks.real_records import Record, record, sources
from benchmarks.records import repeated_as_sds
from benchmarks.scoring import (
    FOUND_KM,
    WINDOW_S,
    Score,
    miss_km,
    print_table,
    real_record_counts,
    score,
    with_real_timing,
)
from monitor.base.times import DAY_S
from monitor.catalog.db.connection import Database
from monitor.config.loading import load_settings
from monitor.earth.geodesy import destination, distance_km
from monitor.pipeline.batch.backfill import Backfill
from monitor.pipeline.batch.files import open_files
from monitor.pipeline.project import Project
from monitor.pipeline.refining import DueDay, RefiningPass
from monitor.simulate import Tremor, make_scene, tremor_power_w, write_scene
from monitor.simulate.networks import CASCADIA
from tests.daemons import write_config

# The strengths at which the window pass finds about 83%: of all windows, and of those without a large earthquake.
WEAK_SNR, WEAKER_SNR = 0.85, 0.5
LARGE_MAGNITUDE, CODA_S = 2.0, 60.0
SPANS_DAYS = 1, 10
NEAR_STATIONS = 4
# A clock's offset in seconds, by the share of the record that has passed.
FAULTS = {
    **{f"{s} s off": lambda share, s=s: s + 0 * share for s in (3, -4, 4, 6, -8, 12, -18, 60)},
    **{f"a step of {s} s halfway": lambda share, s=s: s * (share > 0.5) for s in (-3, 10)},
    "a drift from 0 to 20 s": lambda share: 20 * share,
}


@dataclass
class Passed:
    """A record after the window pass."""

    refining: RefiningPass
    results: list

    def stages(self):
        """Each window's sources before and after refining. `named` then holds the wrong clocks."""
        self.named = []
        self.refining.tell = self.named.append
        return {"alone": sources(self.results), "refined": sources(self.refining.in_memory(self.results))}


def window_pass(given, stream=None):
    run = open_files(stream or [given.waveforms], given.settings())
    return Passed(RefiningPass(run.project, run.processor), [one for chunk in run.results() for one in chunk])


def written(scene, folder, envelopes=False):
    files = write_scene(folder, scene, envelopes=envelopes)
    return Record("simulated", files.waveforms, files.inventory, {"envelope.ready_made": envelopes})


def simulated(scene):
    with tempfile.TemporaryDirectory() as folder:
        return scene, window_pass(written(scene, folder))


def in_real_noise(snr, seed):
    with tempfile.TemporaryDirectory() as folder:
        mixed, scene = real_records.tremor_in_real_noise(folder, snr, seed)
        return scene, window_pass(mixed)


def print_scores(title, cases, wanted=lambda start_s: True):
    totals, named = {"alone": Score(), "refined": Score()}, []
    for scene, passed in cases:
        for stage, located in passed.stages().items():
            totals[stage] += score(scene, {s: window for s, window in located.items() if wanted(s)})
        named.append(len({error.station for error in passed.named}))
    print_table(title, {stage: total.summary() for stage, total in totals.items()})
    print(f"Right clocks called wrong: {sum(named)}, in {len(named)} records.\n", flush=True)


def scenes(seeds):
    print_scores("Benchmark scenes", (simulated(make_scene("benchmark", hours=5, seed=n)) for n in seeds))


def rough(seeds):
    cases = (simulated(with_real_timing(make_scene("benchmark", hours=5, seed=n))) for n in seeds)
    print_scores("Timing errors as large as the real record's", cases)


def one_patch(seed):
    scene = make_scene("noise", hours=1.5, seed=seed)
    (clear,) = make_scene("steady", hours=1.5, seed=seed).tremors
    return simulated(replace(scene, tremors=(replace(clear, power_w=tremor_power_w(1.5)),)))


def patch(seeds):
    """Its windows share one error, so it takes three times the networks."""
    print_scores("One patch", map(one_patch, range(seeds[0], seeds[0] + 3 * len(seeds))))


def weak(seeds):
    print_scores("Weak tremor in real noise", (in_real_noise(WEAK_SNR, seed) for seed in seeds))
    listed = real_records.catalogued(real_records.RIDGECREST)
    large_s = [origin_s for origin_s, *_, magnitude in listed if magnitude >= LARGE_MAGNITUDE]
    print_scores(
        f"Weaker, without the windows of earthquakes from M{LARGE_MAGNITUDE:g}",
        (in_real_noise(WEAKER_SNR, seed) for seed in seeds),
        lambda start_s: not any(-CODA_S < origin_s - start_s < WINDOW_S for origin_s in large_s),
    )


def real_passed(name, scramble=None):
    with tempfile.TemporaryDirectory() as folder:
        return window_pass(
            record(name) if scramble is None else real_records.scrambled(record(name), folder, scramble)
        )


def real(seeds):
    def count(located):
        return sum(source.accepted for window in located.values() for source in window)

    cascadia = real_passed("cascadia")
    near, far = zip(*map(real_record_counts, cascadia.stages().values()), strict=True)
    lines = [
        ["Cascadia, windows within 15 km of 47.98 N, 123.04 W", *near, len(cascadia.named)],
        ["Cascadia, windows beyond 30 km", *far, ""],
    ]
    groups = {f"{name}, rows": [(name,)] for name in real_records.WITHOUT_TREMOR} | {
        f"{name} scrambled {len(seeds)} ways, rows": [(name, seed) for seed in seeds]
        for name in ("cascadia", real_records.GARELOI, real_records.AFTERSHOCKS)
    }
    for title, group in groups.items():
        cases = (real_passed(*each) for each in group)
        lines.append([title, *np.sum([[*map(count, c.stages().values()), len(c.named)] for c in cases], 0)])
    table(["Real records", "alone", "refined", "clocks called wrong"], *lines)


def with_wrong_clock(given, station, fault):
    """For a record of envelopes, which can be interpolated."""
    stream = given.read()
    for trace in stream:
        times_s = trace.times()
        offsets_s = FAULTS[fault](times_s / times_s[-1]) if trace.id.startswith(f"{station}.") else 0
        trace.data = np.interp(times_s - offsets_s, times_s, trace.data)
    return window_pass(given, stream)


def clock_cases(seed=None):
    """The real Cascadia record or a simulated episode: as it is, and with each fault at each of some stations.

    They are those nearest the tremor, of the ones that see at least half of it.
    """
    with tempfile.TemporaryDirectory() as folder:
        scene = None if seed is None else make_scene("episode", hours=2, seed=seed)
        given = written(scene, folder, envelopes=True) if scene else record("cascadia")
        right = window_pass(given)
        rows = [source for window in sources(right.results).values() for source in window if source.accepted]
        middle = np.median([(row.latitude, row.longitude) for row in rows], axis=0)
        sites = sorted(
            rows[0].measurements.sites, key=lambda s: distance_km(s.latitude, s.longitude, *middle)
        )
        names = [s.name for s in sites if sum(s.name in row.stations for row in rows) >= len(rows) / 2]
        chosen = [names[seed % NEAR_STATIONS]] if scene else names[:NEAR_STATIONS]
        return right, {
            (name, fault): with_wrong_clock(given, name, fault) for name in chosen for fault in FAULTS
        }


def kept_share(right, wrong):
    return np.mean(
        [
            any(other.accepted and miss_km(source, other) <= FOUND_KM for other in wrong.get(start_s, ()))
            for start_s, window in right.items()
            for source in window
            if source.accepted
        ]
    )


def print_clocks(title, records):
    outcomes = {fault: [] for fault in FAULTS}
    for passed, cases in records:
        right = passed.stages()
        first_s, last_s = min(right["alone"]), max(right["alone"]) + WINDOW_S
        for (station, fault), case in cases.items():
            kept = [kept_share(right[stage], located) for stage, located in case.stages().items()]
            errors_s = [
                abs(e.last_offset_s - FAULTS[fault]((e.last_s + WINDOW_S / 2 - first_s) / (last_s - first_s)))
                for e in case.named
                if e.station == station
            ]
            others = len({error.station for error in case.named} - {station})
            outcomes[fault].append((*kept, errors_s[-1] if errors_s else np.nan, others))
    lines = []
    for fault, rows in outcomes.items():
        *kept, errors_s, others = np.transpose(rows)
        errors_s = errors_s[np.isfinite(errors_s)]
        shares = (f"{each.mean():.0%}, least {each.min():.0%}" for each in kept)
        worst = f"{errors_s.max():.1f} s" if len(errors_s) else "–"
        lines.append([fault, *shares, f"{len(errors_s)} of {len(rows)}", worst, int(others.sum())])
    table(
        [title, "kept within 10 km, alone", "refined", "named", "worst offset error", "others named"], *lines
    )


def clocks(seeds):
    print_clocks("Real Cascadia record", [clock_cases()])
    print_clocks("Simulated two-hour episodes", map(clock_cases, seeds))


def moving(seed, jump):
    """An hour of tremor that runs at 50 km/h, or jumps 30 km halfway."""
    scene = make_scene("noise", hours=1, seed=seed)
    azimuth_deg = np.random.default_rng(seed).uniform(0, 360)
    tremors = []
    for minute in range(0, 60, 30 if jump else 1):
        along_km = minute - 15 if jump else (minute - 29.5) * 50 / 60
        place = destination(*CASCADIA, azimuth_deg, along_km)
        span_s = (scene.start_s + 60 * m - 20 for m in (minute, minute + (30 if jump else 1)))
        tremors.append(Tremor(*span_s, *map(float, place), 37.0, tremor_power_w(1.5)))
    return simulated(replace(scene, tremors=tuple(tremors)))


def motion(seeds):
    """The jump is read from the two windows on each side that lie nearest to it and do not hold it."""
    found = {}
    for name in ("streak of 50 km/h", "jump of 30 km"):
        for seed in seeds:
            scene, passed = moving(seed, jump := name.startswith("jump"))
            first, last = scene.tremors[0], scene.tremors[-1]
            for stage, located in passed.stages().items():
                rows = [
                    (s - scene.start_s, one)
                    for s, window in located.items()
                    for one in window
                    if one.accepted
                ]
                times_s = np.array([start_s for start_s, _ in rows])
                along_km = np.array([miss_km(one, first) ** 2 - miss_km(one, last) ** 2 for _, one in rows])
                along_km /= 2 * miss_km(first, last)
                size = (
                    along_km[times_s >= 1800][:2].mean() - along_km[times_s <= 1500][-2:].mean()
                    if jump
                    else 3600 * np.polyfit(times_s, along_km, 1)[0]
                )
                found.setdefault(stage, {}).setdefault(name, []).append(size)
    print_table(
        "Motion: mean (range)",
        {
            stage: {name: f"{np.mean(v):.1f} ({min(v):.1f}–{max(v):.1f})" for name, v in sizes.items()}
            for stage, sizes in found.items()
        },
    )


def cpu_s(folder):
    """This process's, and that of the database server in the folder."""
    server = psutil.Process(int(next(folder.rglob("postmaster.pid")).read_text().split()[0]))
    return time.process_time() + sum(sum(each.cpu_times()[:4]) for each in (server, *server.children()))


def backfill_cost(folder, database, start_s, days):
    """Its CPU seconds a day, and the seconds and megabytes to refine its last day, which has the longest history."""
    overrides = {"catalog": uuid.uuid4().hex}
    project, began_s = Project(load_settings(folder / "tremor.toml", overrides=overrides)), cpu_s(folder)
    deque(Backfill(project, database, start_s, start_s + days * DAY_S - 299).run(1), 0)
    spent_s, day = cpu_s(folder) - began_s, int(start_s // DAY_S + np.ceil(days)) - 1
    due = DueDay(day, 0, project.writer(database).refinements.sources(day))
    refine = partial(RefiningPass(project, project.processor()).rewrite, due)
    tracemalloc.start()
    refine()
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return spent_s / days, best_s(refine), peak_mb


def cost(seeds):
    """Backfills of 17 stations at 100 Hz: six hours of a benchmark scene, over and over (3 GB)."""
    lines = []
    with (
        tempfile.TemporaryDirectory() as name,
        Database.open(None, folder := Path(name), create=True) as database,
    ):
        files = write_scene(folder, make_scene("benchmark", hours=6, seed=seeds[0]))
        start_s = repeated_as_sds(files.waveforms, folder / "sds", 6 * 3600, max(SPANS_DAYS))
        write_config(folder, files.inventory, None, database.url, archive={"source": "sds"})
        backfill_cost(folder, database, start_s, 0.1)  # compiles the kernels
        for days in SPANS_DAYS:
            day_s, refining_s, peak_mb = backfill_cost(folder, database, start_s, days)
            lines.append([days, f"{day_s:.1f}", f"{refining_s:.2f}", f"{peak_mb:.0f}"])
    table(["Days", "CPU s a day", "Seconds to refine the last day", "MB for that"], *lines)


PARTS = {part.__name__: part for part in (scenes, rough, patch, weak, real, clocks, motion, cost)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--seeds", type=int, default=12, help="how many scenes, each on its own network")
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in options.parts or PARTS:
        PARTS[name](range(options.first_seed, options.first_seed + options.seeds))


if __name__ == "__main__":
    main()
