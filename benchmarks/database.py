"""Storing, querying and episodes, on the embedded server: `python -m benchmarks.database [SECTION ...]`."""

import csv
import sys
import tempfile
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.measure import table
from monitor.base.output import format_rows
from monitor.catalog.analysis.rows import COLUMNS
from monitor.catalog.db.connection import Database
from monitor.catalog.exchange.load_rows import load_catalogue
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.selection import Selection
from monitor.catalog.results import Epicentre, StationWindow, SubnetworkResult, WindowResult
from monitor.catalog.store.writer import CatalogueWriter
from monitor.earth.region import Region
from monitor.envelope.results import Source

PNSN = Path(__file__).parents[2] / "shared" / "data" / "pnsn-catalogue"
START = datetime(2006, 1, 1, tzinfo=UTC)
YEARS, N_EPICENTRES = 20, 2_000_000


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


def windows(count, n_subnetworks, tremor_share):
    """Subnetworks of 20 stations, in the first of which a front moves 8 km a day."""
    random = np.random.default_rng(0)
    names = [[f"XX.S{part:02}{i:02}" for i in range(20)] for part in range(n_subnetworks)]
    states = [tuple(StationWindow(name, "ok", 1.0) for name in part) for part in names]
    quiet = [SubnetworkResult(f"part{i}", "quiet", part) for i, part in enumerate(states)]
    for step in range(count):
        first = quiet[0]
        if random.random() < tremor_share:
            position = random.normal((44 + step / 576 * 0.072, -123, 35), (0.08, 0.12, 5)).tolist()
            source = Source(*position, 2.0, 4.0, tuple(names[0][:10]), None, 5.0, 3.0, 20.0, 6.0, 0.6)
            first = SubnetworkResult("part0", "located", states[0], (Epicentre(source),))
        yield WindowResult(START + timedelta(seconds=150 * step), 300.0, (first, *quiet[1:]))


def storing(database):
    rows = []
    for label, n_subnetworks, days in (("20 stations", 1, 30), ("500 stations in 25 subnetworks", 25, 6)):
        results = list(windows(days * 576, n_subnetworks, 0.5))
        writer = CatalogueWriter(database, label)
        bulk, live = results[:-40], results[-40:]
        batches = [partial(writer.store, bulk[i : i + 576], "archive") for i in range(0, len(bulk), 576)]
        rate = len(bulk) / len(batches) / mean_s(database, batches)
        one_s = mean_s(database, [partial(writer.store, [result]) for result in live])
        rows.append((label, days, f"{rate:,.0f}", f"{one_s * 1000:.0f} ms"))
    table(("Network", "Days of episode", "Windows a second, a day at a time", "One live window"), *rows)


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
