"""How `tremor backfill` grows with days and stations, on local workers and through Dask, from 3 GB of archives.

`python -m benchmarks.scaling [FOLDER]` keeps the archives in that folder, for the next run.
"""

import itertools
import logging
import os
import sys
import tempfile
from pathlib import Path

import distributed

from benchmarks.measure import peak_mb, table, tremor
from benchmarks.records import repeated_as_sds
from monitor.base.times import DAY_S, iso
from monitor.catalog.db.connection import Database
from monitor.simulate import make_scene, write_scene
from tests.daemons import write_config

_names = itertools.count()
LOOPBACK = "127.0.0.1:0"


def project(folder, database, stations, days, hours):
    scene = make_scene("benchmark", hours=hours, stations=stations, seed=1000)
    if not folder.exists():
        repeated_as_sds(write_scene(folder, scene).waveforms, folder / "sds", hours * 3600, days)
    config = write_config(folder, folder / "stations.xml", None, database.url, archive={"source": "sds"})
    return config, scene.start_s // DAY_S * DAY_S


def backfill(config, start_s, days, *flags):
    """Its seconds, and the peak memory of its largest process."""
    span = "--start", iso(start_s), "--end", iso(start_s + days * DAY_S)
    cost = tremor("backfill", "--config", config, *span, *flags, "--catalog", next(_names))
    print(f"{config.parent.name}: {cost.wall_s:.1f} s, {cost.output}", end="", file=sys.stderr)
    return cost.wall_s, cost.peak_mb


def on_dask(*work):
    """A new scheduler each time, whose two workers are processes of their own and talk over TCP."""
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=LOOPBACK,
            worker_dashboard_address=LOOPBACK,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.ERROR,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        seconds, own_mb = backfill(*work, "--scheduler", cluster.scheduler_address)
        return seconds, max(own_mb, *map(peak_mb, client.run(os.getpid).values()))


def main(folder, scratch):
    ways = {
        "1 local worker": lambda *work: backfill(*work, "--workers", 1),
        "2 local workers": lambda *work: backfill(*work, "--workers", 2),
        "2 Dask workers": on_dask,
    }
    with Database.open(None, scratch, create=True) as database:
        small = project(folder / "small", database, 17, days=10, hours=6)
        large = project(folder / "large", database, 170, days=1, hours=1)
        backfill(*small, 0.1)  # compiles and caches the kernels
        lines = []
        for label, way in ways.items():
            costs = way(*small, 1), way(*small, 10), way(*large, 1)
            lines.append([label, *(f"{seconds:.1f} s, {mb:.0f} MB" for seconds, mb in costs)])
    table(["", "17 stations, 1 day", "17 stations, 10 days", "170 stations, 1 day"], *lines)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(*sys.argv[1:] or [scratch]).absolute(), scratch)
