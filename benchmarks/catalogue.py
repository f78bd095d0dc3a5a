"""The APIs and the map over two million epicentres: `python -m benchmarks.catalogue [SECTION ...]`.

The sections are queries, page, export and live. `--data DIR` keeps the database for the next run.
"""

import argparse
import multiprocessing
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import httpx
import numpy as np
import psutil
from sqlalchemy import text

from benchmarks.measure import table
from monitor.base.times import DAY_S
from monitor.catalog.db import registry
from monitor.catalog.db.connection import Database
from monitor.catalog.exchange.load_rows import vacuum_epicentres
from monitor.catalog.query.reader import list_catalogues
from monitor.catalog.settings import DetectionSettings, EpisodeSettings
from monitor.catalog.store import derived
from monitor.catalog.store.writer import CatalogueWriter
from monitor.config.loading import load_settings
from monitor.pipeline.batch.files import open_files
from monitor.simulate import make_scene, write_scene
from monitor.web.app import create_app
from monitor.web.server import serving
from monitor.web.settings import WebSettings

NAME, N_EPICENTRES = "margin", 2_000_000
START, YEARS = datetime(2006, 1, 1, tzinfo=UTC), 20
MONTH = "start=2016-03-01&end=2016-04-01"
QUERIES = {
    "A month on the map": f"/map/points?{MONTH}",
    "A month as CSV, every column": f"/api/v1/export?{MONTH}",
    "A month from the PNSN route": "/api/v3.0/events?starttime=2016-03-01&endtime=2016-04-01",
    "A month as FDSN text": f"/fdsnws/event/1/query?{MONTH}&format=text",
    "A month as QuakeML": f"/fdsnws/event/1/query?{MONTH}",
    "A page of 1,000": "/api/v1/tremor?start=2025-01-01",
    "Daily hours, all years": "/api/v1/hours",
    "Daily hours in a 1° box, all years": "/api/v1/hours?south=47&north=48",
    "The same in a box around everything": "/api/v1/hours?south=30&north=60",
    "The same in a box that cuts through every day's tremor": "/api/v1/hours?west=-130&east=-122.8",
    "The summary that a page polls": "/api/v1/summary",
}
HEAVY = ("/api/v1/export", "/fdsnws/event/1/query", "/map/points?start=2006-01-01")

# Bursts of about four days, each somewhere along 1,000 km of margin, with every column that the locator fills.
FILL = """
INSERT INTO tremor_data.epicentres (catalogue_id, id, window_start, latitude, longitude, depth_km, magnitude,
    error_km, radius90_km, energy_j, duration_s, depth_error_km, semi_major_km, semi_minor_km, azimuth_deg,
    coherence, envelope_latitude, envelope_longitude, envelope_depth_km, at_grid_edge, outside_network,
    depth_fixed, n_stations, stations, status, constrained_by, subnetwork, window_length_s)
SELECT :catalogue, time_s * 100000, to_timestamp(time_s), y, x, z, round(z * 30) / 1000,
    1.312, 4.871, 1214300, 212, 6.5, 5.214, 3.102, 21.5, 0.625, y, x, z, false, false, false,
    10, :stations, 'tremor', 'envelope', 'all', 300
FROM (
    SELECT :start_s + 150 * (n * :steps / :rows) AS time_s,
        round(1e5 * (40 + mod(n / 1100 * 7919, 900) / 100.0 + 0.2 * (random() - random()))) / 1e5 AS y,
        round(1e5 * (-123 + 0.9 * (random() - random()))) / 1e5 AS x,
        round(1e3 * (35 + 12 * (random() - random()))) / 1e3 AS z
    FROM generate_series(0::bigint, :rows - 1) AS n
) AS places
"""

WATCH_FRAMES = """() => {
    window.frames_ms = [];
    let last = performance.now();
    const tick = (now) => { frames_ms.push(now - last); last = now; requestAnimationFrame(tick); };
    requestAnimationFrame(tick);
}"""


def seconds(function, *arguments):
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began


def fill(database):
    """In SQL, which is several times quicker than an import. Episodes are left out."""
    start_s, n_days = int(START.timestamp()), YEARS * 365
    with database.transaction() as connection:
        connection.execute(text("SET LOCAL statement_timeout = 0; SELECT setseed(0)"))
        registry.create(connection, NAME, True, DetectionSettings(), EpisodeSettings())
        entry = registry.lock_for_writing(connection, NAME)
        given = {"catalogue": entry.id, "start_s": start_s, "steps": n_days * 576, "rows": N_EPICENTRES}
        connection.execute(text(FILL), given | {"stations": [f"XX.S{i:03}" for i in range(10)]})
        connection.execute(text("ANALYZE tremor_data.epicentres"))
        newest = connection.scalar(text("SELECT max(window_start) FROM tremor_data.epicentres"))
        entry = replace(entry, newest_window=newest, longest_window_s=300.0)
        registry.save(connection, entry)
        derived.update_days(connection, entry, range(start_s // DAY_S, start_s // DAY_S + n_days))
    vacuum_epicentres(database)


@contextmanager
def tremor_serve(database):
    """The command in a process of its own; yields that process and a client."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "tremor.toml")
        config.write_text(f'catalog = "{NAME}"\n[database]\nurl = "{database.url}"\n')
        command = [sys.executable, "-m", "monitor", "serve", "--config", config, "--port", "0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                address = re.search(r"http://[\d.:]+", server.stdout.readline())[0]
                with client_of(address) as client:
                    yield psutil.Process(server.pid), client
            finally:
                server.terminate()


def client_of(address):
    return httpx.Client(
        base_url=address, trust_env=False, timeout=120, headers={"Accept-Encoding": "identity"}
    )


def cpu_s(server, database):
    """What the server and its connections have used so far, which other work on the machine hardly changes."""
    with database.transaction() as connection:
        pids = connection.scalars(
            text("SELECT pid FROM pg_stat_activity WHERE application_name = 'tremor-web'")
        )
        return sum(sum(process.cpu_times()[:2]) for process in (server, *map(psutil.Process, pids)))


def queries(database):
    rows = []
    with tremor_serve(database) as (server, client):
        in_month = client.get(QUERIES["A month as CSV, every column"]).text.count("\n") - 1
        for label, path in QUERIES.items():
            size_kb = len(client.get(path).raise_for_status().content) / 1e3
            before_s = cpu_s(server, database)
            wall_s = statistics.median(seconds(client.get, path) for _ in range(5))
            used_s = (cpu_s(server, database) - before_s) / 5
            rows.append((label, f"{size_kb:,.1f} kB", f"{wall_s:.2f} s", f"{used_s:.2f} s"))
    table((f"Request (the month has {in_month:,} epicentres)", "Size", "Time", "CPU time"), *rows)


def export(database):
    with tremor_serve(database) as (server, client):
        client.get(QUERIES["A month as CSV, every column"])
        lines, memory_mb, began = 0, {}, time.perf_counter()
        with client.stream("GET", "/api/v1/export") as response:
            for piece in response.iter_bytes():
                lines += piece.count(b"\n")
                memory_mb[lines] = server.memory_info().rss / 1e6
    assert lines == N_EPICENTRES + 1
    peaks = [max(mb for n, mb in memory_mb.items() if n <= share * lines) for share in (0.01, 0.5, 1)]
    took = f"{time.perf_counter() - began:.0f} s"
    table(
        ("Full export as CSV", "Time", "Server's peak memory by 1%", "by half", "by the end"),
        (f"{N_EPICENTRES:,} rows", took, *(f"{mb:.0f} MB" for mb in peaks)),
    )


def page(database):
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        print("There is no chromium on PATH.\n")
        return

    def drawn(colour):
        tab.wait_for_selector(f'#map[data-drawn="{N_EPICENTRES} by {colour}"]', timeout=300_000)

    def load():
        tab.get_by_role("button", name="All", exact=True).click()
        drawn("time")

    def pan():
        tab.mouse.move(600, 400)
        tab.mouse.down()
        tab.mouse.move(700, 480, steps=90)
        tab.mouse.up()

    def zoom():
        for turn in [-40] * 20 + [40] * 20:
            tab.mouse.wheel(0, turn)

    def recolour(colour):
        tab.get_by_label(colour.capitalize(), exact=True).check()
        drawn(colour)

    actions = {
        "Load and draw": load,
        "Pan": pan,
        "Zoom": zoom,
        "Colour by depth": lambda: recolour("depth"),
        "Density": lambda: recolour("density"),
    }
    rows = []
    with tremor_serve(database) as (_, client), sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        tab = browser.new_page(viewport={"width": 1440, "height": 900})
        tab.goto(str(client.base_url))
        tab.wait_for_selector("#map[data-drawn]")
        tab.evaluate(WATCH_FRAMES)
        for label, action in actions.items():
            tab.wait_for_timeout(1000)
            tab.evaluate("frames_ms.length = 0")
            took = f"{seconds(action):.1f} s"
            frames_ms = np.percentile(tab.evaluate("frames_ms"), (50, 95, 100))
            rows.append((label, "" if action in (pan, zoom) else took, *(f"{ms:.0f} ms" for ms in frames_ms)))
    table((f"All {N_EPICENTRES:,} selected", "Takes", "Median frame", "95th percentile", "Longest"), *rows)


def _download_for_ever(address, path, running):
    with client_of(address) as client:
        while True:
            with client.stream("GET", path) as response:
                for _ in response.raise_for_status().iter_raw():
                    running.set()


@contextmanager
def _heavy_clients(address):
    context = multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        for path in HEAVY:
            running = context.Event()
            process = context.Process(target=_download_for_ever, args=(address, path, running))
            process.start()
            stack.callback(process.join)
            stack.callback(process.terminate)
            assert running.wait(120), f"{path} did not start"
        yield


def live(database):
    """A window is processed and stored, as the daemon does it, in the process that serves."""
    with tempfile.TemporaryDirectory() as folder:
        written = write_scene(Path(folder), make_scene("steady", hours=0.5, start_s=START.timestamp()))
        settings = load_settings(overrides={"network.inventory": str(written.inventory)})
        record = open_files([written.waveforms], settings)
        writer, busy = CatalogueWriter(database, "live"), threading.Event()

        def window(start_s):
            busy.set()
            starts = settings.window.starting_in(start_s, start_s + 1)
            writer.store(record.project.processor().process(record.archive, starts))
            busy.clear()

        def timings():
            times_s = [(time.sleep(0.4), seconds(window, start_s))[1] for start_s in record.starts]
            return f"{statistics.median(times_s):.2f} s", f"{max(times_s):.2f} s"

        window(record.starts[0])
        rows = [("No request", *timings())]
        for label, signal in (("", busy.is_set), (", if they did not give way", None)):
            app = create_app(database, NAME, WebSettings(), busy=signal)
            with serving(app) as address, _heavy_clients(address):
                rows.append((f"Two full exports and a full map{label}", *timings()))
    table(("A 17-station window, located and stored during", "Median", "Longest"), *rows)


def main():
    sections = {"queries": queries, "page": page, "export": export, "live": live}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--data", metavar="DIR")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        Database.open(None, options.data or folder, create=True) as database,
    ):
        if NAME not in [row["name"] for row in list_catalogues(database)]:
            fill(database)
        for name in options.sections:
            sections[name](database)


if __name__ == "__main__":
    main()
