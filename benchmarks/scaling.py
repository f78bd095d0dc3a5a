"""How `tremor backfill` scales with workers, days and stations, on simulated 100 Hz archives (4 GB)."""

import itertools
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import table, tremor
from benchmarks.records import repeated_as_sds
from monitor.base.times import DAY_S, iso
from monitor.catalog.db.connection import Database
from monitor.simulate import make_scene, write_scene
from tests.daemons import write_config

_names = itertools.count()


def project(folder, database, stations, days, hours):
    written = write_scene(folder, make_scene("benchmark", hours=hours, stations=stations, seed=1000))
    start_s = repeated_as_sds(written.waveforms, folder / "sds", hours * 3600, days)
    return write_config(folder, written.inventory, None, database.url, archive={"source": "sds"}), start_s


def backfill(config, start_s, days, workers):
    span = "--start", iso(start_s), "--end", iso(start_s + days * DAY_S)
    flags = "--config", config, *span, "--workers", workers
    cost = tremor("backfill", *flags, "--catalog", next(_names))
    print(f"{config.parent.name}: {cost.wall_s:.1f} s, {cost.output}", end="", file=sys.stderr)
    return cost


def main(folder):
    with Database.open(None, folder, create=True) as database:
        small = project(folder / "small", database, 17, days=10, hours=6)
        backfill(*small, 0.01, 1)  # compiles and caches the kernels
        day, days, shared = (backfill(*small, *run) for run in ((1, 1), (10, 1), (10, 2)))
        margin = backfill(*project(folder / "margin", database, 170, days=1, hours=1), 1, 1)
        few = backfill(*project(folder / "few", database, 50, days=0.25, hours=0.5), 0.25, 1)
        many = backfill(*project(folder / "many", database, 500, days=0.25, hours=0.5), 0.25, 1)
    runs = [
        (17, 1, 1, day, ""),
        (17, 10, 1, days, f"{days.wall_s / day.wall_s:.1f} times one day (at most 12)"),
        (17, 10, 2, shared, f"{days.wall_s / shared.wall_s:.2f} times as fast as one worker (at least 1.7)"),
        (170, 1, 1, margin, f"{margin.wall_s / day.wall_s:.1f} times 17 stations (at most 12)"),
        (50, 0.25, 1, few, ""),
        (500, 0.25, 1, many, f"{many.wall_s / few.wall_s:.1f} times 50 stations (at most 12)"),
    ]
    lines = ([*size, f"{cost.wall_s:.1f}", f"{cost.peak_mb:.0f}", ratio] for *size, cost, ratio in runs)
    table(["Stations", "Days", "Workers", "Seconds", "Peak MB a process", "Ratio (target)"], *lines)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
