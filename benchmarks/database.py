"""Storing, querying and episodes, on the embedded server: `python -m benchmarks.database [SECTION ...]`."""

import csv
import gc
import logging
import pickle
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.measure import best_s, table
from monitor.base.output import format_rows
from monitor.catalog.analysis.rows import COLUMNS
from monitor.catalog.db.connection import Database
from monitor.catalog.exchange.load_rows import load_catalogue
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.selection import Selection
from monitor.catalog.results import StationWindow
from monitor.catalog.store.packing import packed
from monitor.cli.process_tuning import prepare_for_batch
from monitor.config import load_settings
from monitor.earth.region import Region
from monitor.pipeline.batch.backfill import Backfill
from monitor.pipeline.chunks import ChunkResults, windows_per_chunk
from monitor.pipeline.project import Project
from monitor.pipeline.refining import DueDay, RefiningPass
from monitor.pipeline.window.account import count_states
from monitor.simulate import make_scene, write_scene
from monitor.waveforms.faults import ignore_fault

PNSN = Path(__file__).parents[2] / "shared" / "data" / "pnsn-catalogue"
START = datetime(2006, 1, 1, tzinfo=UTC)
YEARS, N_EPICENTRES = 20, 2_000_000
IN_FLIGHT = 32  # chunks that come in while as many are stored: all that 32 workers have under way


def cpu_s(database):
    """The processor time so far of this process and of the server's, which other load hardly changes."""
    pid = int((Path(database.address) / "data" / "postmaster.pid").read_text().split()[0])
    server, total_s = psutil.Process(pid), time.process_time()
    for process in server.children():
        with suppress(psutil.NoSuchProcess):
            total_s += sum(process.cpu_times()[:2])
    return total_s + sum(server.cpu_times()[:4])


def mean_s(database, calls):
    """The processor time of a call, on average."""
    began_s = cpu_s(database)
    for call in calls:
        call()
    return (cpu_s(database) - began_s) / len(calls)


def simulated(folder, stations, count):
    """So many projects that differ in their catalogue's name, and half an hour of their real results."""
    written = write_scene(
        folder, make_scene("benchmark", hours=0.6, stations=stations, seed=1000), rate_hz=50
    )
    paths = {"network.inventory": str(written.inventory), "archive.source": str(written.waveforms)}
    projects = [
        Project(load_settings(overrides=paths | {"catalog": f"{stations} {n}"})) for n in range(count)
    ]
    project = projects[0]
    starts = project.settings.window.starting_in(written.scene.start_s, written.scene.start_s + 1800)
    return projects, project.processor().process(project.archive, starts, on_fault=ignore_fault)


def repeated(results, random, steps):
    """Those results over and over, with other noise and with one accepted source in half of the windows."""
    found = [
        (p.subnetwork, e) for r in results for p in r.subnetworks for e in p.epicentres if e.source.accepted
    ]
    for step in steps:
        result, parts = results[step % len(results)], []
        name, epicentre = found[step // 1152 % len(found)] if random.random() < 0.5 else (None, None)
        for part in result.subnetworks:
            factors = zip(part.stations, random.lognormal(0, 0.2, len(part.stations)).tolist(), strict=True)
            stations = tuple(
                StationWindow(s.station, s.state, s.coverage, s.noise and s.noise * factor, s.in_m_s)
                for s, factor in factors
            )
            status, epicentres = ("located", (epicentre,)) if part.subnetwork == name else ("quiet", ())
            parts.append(replace(part, status=status, stations=stations, epicentres=epicentres))
        yield replace(
            result, start=results[0].start + timedelta(seconds=150 * step), subnetworks=tuple(parts)
        )


def arriving(sent):
    """Batches of chunks. A thread unpickles each while the one before is stored, as a pool's or Dask's does."""
    with ThreadPoolExecutor(1) as receiver:
        waiting = None
        for first in range(0, len(sent), IN_FLIGHT):
            coming = [receiver.submit(pickle.loads, chunk) for chunk in sent[first : first + IN_FLIGHT]]
            if waiting:
                yield [chunk.result() for chunk in waiting]
            waiting = coming
        yield [chunk.result() for chunk in waiting]


def backfill_s(database, project, start_s, count, sent):
    """The storing process's time for these chunks and for its part in refining, and then the workers' part."""
    backfill, refining = (
        Backfill(project, database, start_s, start_s + 150 * count),
        RefiningPass(project, project.processor()),
    )
    storing_s = best_s(lambda: [list(backfill.store(batch)) for batch in arriving(sent)], 1)
    store, began_s, workers_s = project.writer(database).refinements, time.perf_counter(), 0.0
    for day, revision in store.due().items():
        due = pickle.dumps(DueDay(day, revision, store.sources(day)))
        sent_s = time.perf_counter()
        done = pickle.dumps(refining.rewrite(pickle.loads(due)))
        workers_s += time.perf_counter() - sent_s
        refining.keep(store, pickle.loads(done))
    return storing_s, time.perf_counter() - began_s - workers_s, workers_s


def storing(database, days=8, runs=5):
    """All that a backfill's one storing process does with what its workers send, when it is they who wait."""
    logging.disable(logging.WARNING)  # one source repeated all day makes its errors look like wrong clocks
    prepare_for_batch()
    gc.set_threshold(200_000)  # as the command does
    rows, random, count = [], np.random.default_rng(0), days * 576
    for stations in (20, 500):
        with tempfile.TemporaryDirectory() as folder:
            projects, results = simulated(Path(folder), stations, runs)
            size, sent = windows_per_chunk(projects[0].processor()), []
            for first in range(0, count, size):
                made = list(repeated(results, random, range(first, min(first + size, count))))
                sent.append(pickle.dumps(ChunkResults(list(map(packed, made)), [], count_states(made))))
            times_s = np.array(
                [backfill_s(database, one, results[0].start.timestamp(), count, sent) for one in projects]
            )
            writer = projects[0].writer(database)
        live = [partial(writer.store, [one]) for one in repeated(results, random, range(count - 20, count))]
        rates = np.sort(count / np.array([times_s[:, 0], times_s[:, :2].sum(axis=1), times_s[:, 2]]))
        rows.append(
            (
                f"{stations} in {len(results[0].subnetworks)}",
                *(f"{np.median(each):,.0f} ({each[0]:,.0f}-{each[-1]:,.0f})" for each in rates),
                f"{mean_s(database, live) * 1000:.0f} ms",
            )
        )
    heads = (
        "Windows stored a second",
        "With their refined rows",
        "Refined a second by a worker",
        "One live window",
    )
    table(("Stations in subnetworks", *heads), *rows)


def margin_rows():
    """A four-day burst after another, each somewhere along 1,000 km of margin."""
    random = np.random.default_rng(1)
    steps = np.sort(random.integers(0, YEARS * 365 * 576, N_EPICENTRES))
    latitudes = random.uniform(40, 49, steps[-1] // 2304 + 1)[steps // 2304]
    for step, latitude in zip(steps, latitudes, strict=True):
        north, east, depth_km, size = random.normal(0, (0.05, 0.07, 5, 0.3)).round(4).tolist()
        yield {
            "window_start": START + timedelta(seconds=150 * int(step)),
            "latitude": round(float(latitude) + north, 5),
            "longitude": round(east - 123, 5),
            "depth_km": round(35 + depth_km, 3),
            "magnitude": round(1 + size, 3),
            "n_stations": 10,
            "stations": [f"XX.S{i:03}" for i in range(10)],
            **dict.fromkeys(
                ("error_km", "radius90_km", "semi_major_km", "semi_minor_km", "coherence"), 0.625
            ),
        }


def querying(database):
    load_catalogue(database, "margin", margin_rows())
    table(("Of two million epicentres in 20 years", "Rows", "Time"), *query_rows(database))


def query_rows(database):
    catalogue = Catalogue(database, "margin")
    month = {"start": datetime(2016, 3, 1, tzinfo=UTC), "end": datetime(2016, 4, 1, tzinfo=UTC)}
    box = Region(47.9, 48.0, -123.05, -122.95)
    late_id = next(catalogue.epicentres(Selection(start=datetime(2025, 1, 1, tzinfo=UTC), limit=1)))["id"]
    queries = {
        "A month, every column": lambda: list(catalogue.epicentres(Selection(**month))),
        "A 0.1° box, all years": lambda: list(catalogue.epicentres(Selection(region=box))),
        "A page in the last year": lambda: list(
            catalogue.epicentres(Selection(after_id=late_id, limit=1000))
        ),
        "Daily hours, all years": catalogue.daily,
        "Episodes, all years": catalogue.episodes,
    }
    for label, query in queries.items():
        yield label, f"{len(query()):,}", f"{mean_s(database, [query] * 10):.2f} s"
    years = Selection(end=START.replace(year=START.year + 4))
    process, began_s = psutil.Process(), cpu_s(database)
    memory = [process.memory_info().rss for _ in format_rows(catalogue.epicentres(years), COLUMNS, "csv")]
    cost = f"{cpu_s(database) - began_s:.0f} s; memory grows {(max(memory) - memory[0]) / 1e6:.0f} MB"
    yield "Four years as CSV", f"{catalogue.count(years):,}", cost


def episodes(database):
    if not PNSN.is_dir():
        print("The PNSN catalogue is not beside this checkout.\n")
        return
    lines = (line for path in sorted(PNSN.glob("*.csv")) for line in path.read_text().splitlines()[1:])
    rows = (
        {"window_start": datetime.fromisoformat(f"{t.strip()}Z"), "latitude": float(y), "longitude": float(x)}
        for y, x, _, t in csv.reader(filter(str.strip, lines))
    )
    count = load_catalogue(database, "pnsn", rows)
    found = Catalogue(database, "pnsn").episodes()
    share = sum(episode["n_epicentres"] for episode in found) / count
    print(f"{len(found)} episodes hold {share:.0%} of {count:,} epicentres. Those of over 150 hours:\n")
    table(
        ("Start", "End", "Hours", "Latitudes", "Area, km²", "Migration"),
        *[
            (
                e["start"].date(),
                e["end"].date(),
                f"{e['hours']:.0f}",
                f"{e['south']}–{e['north']}° N",
                f"{e['area_km2']:,.0f}",
                "none steady"
                if e["migration_km_day"] is None
                else f"{e['migration_km_day']:.1f} km a day towards {e['migration_azimuth_deg']:.0f}°",
            )
            for e in found
            if e["hours"] > 150
        ],
    )


def main():
    sections = {"storing": storing, "episodes": episodes, "querying": querying}
    with tempfile.TemporaryDirectory() as folder, Database.open(None, folder, create=True) as database:
        for name in sys.argv[1:] or sections:
            sections[name](database)


if __name__ == "__main__":
    main()
