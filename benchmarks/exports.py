"""Speed and memory of the writers and of the import's reader, beside pandas and ObsPy.

Run as `python -m benchmarks.exports [ROWS]`. Each writer runs in a process of its own, with no database.
"""

import io
import multiprocessing
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path

from monitor.base.output import format_rows

START = datetime(2010, 1, 1, tzinfo=UTC)
SAMPLE = {
    "depth_km": 34.25,
    "error_km": 1.312,
    "radius90_km": 4.871,
    "n_stations": 11,
    "status": "tremor",
    "reason": None,
    "magnitude": 1.123,
    "energy_j": 1214300.0,
    "duration_s": 212.0,
    "depth_error_km": 6.5,
    "semi_major_km": 5.214,
    "semi_minor_km": 3.102,
    "azimuth_deg": 41.5,
    "coherence": 0.712,
    "at_grid_edge": False,
    "outside_network": False,
    "depth_fixed": False,
    "constrained_by": "envelope",
    "envelope_latitude": 47.98123,
    "envelope_longitude": -123.04123,
    "envelope_depth_km": 34.25,
    "s_minus_p_depth_km": None,
    "height_above_plate_km": 2.125,
    "window_length_s": 300.0,
    "subnetwork": "all",
    "stations": [f"UW.ST{number:02}" for number in range(11)],
    **dict.fromkeys(("review", "review_id", "reviewer", "reviewed_at", "review_note")),
    "refined": True,
    "window_latitude": 47.99312,
    "window_longitude": -123.05271,
    "window_depth_km": 36.125,
    "window_radius90_km": 6.204,
}
COLUMNS = ("window_start", "latitude", "longitude", *SAMPLE, "id")


def rows(count):
    for i in range(count):
        place = {"latitude": (4_700_000 + i % 99_991) / 1e5, "longitude": -(12_300_000 + i % 9973) / 1e5}
        yield {"window_start": START + timedelta(seconds=150 * i), **place, **SAMPLE, "id": i}


def peak_mb():
    """From the kernel's own record, which starts afresh in a new program."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1000


def ours(format, count):
    started = time.process_time()
    for _ in format_rows(rows(count), COLUMNS, format):
        pass
    return time.process_time() - started, peak_mb()


def pandas_csv(_, count):
    import pandas

    started = time.process_time()
    pandas.DataFrame(rows(count)).to_csv("/dev/null", index=False)
    return time.process_time() - started, peak_mb()


def obspy_quakeml(_, count):
    """Only the writing is timed: the events are made beforehand."""
    import obspy

    events = obspy.read_events(io.BytesIO("".join(format_rows(rows(count), COLUMNS, "quakeml")).encode()))
    started = time.process_time()
    events.write("/dev/null", "QUAKEML")
    return time.process_time() - started, peak_mb()


def read_pnsn(_, count):
    from monitor.catalog.exchange.read_files import read_epicentres

    with tempfile.NamedTemporaryFile("w") as file:
        file.write("lat,lon,depth,starttime,energy,duration\n")
        line = " {latitude}, {longitude}, {depth_km}, {window_start:%Y-%m-%d %H:%M:%S} , {energy_j}, 300.0\n"
        file.writelines(line.format_map(row) for row in rows(count))
        file.flush()
        started = time.process_time()
        assert sum(1 for _ in read_epicentres(file.name)) == count
    return time.process_time() - started, peak_mb()


def main(count=2_000_000):
    cases = [
        ("CSV", ours, "csv", count // 100),
        ("CSV", ours, "csv", count),
        ("CSV by pandas", pandas_csv, None, count // 10),
        ("JSON", ours, "json", count // 10),
        ("GeoJSON", ours, "geojson", count // 10),
        ("QuakeML", ours, "quakeml", count // 100),
        ("QuakeML", ours, "quakeml", count // 4),
        ("QuakeML by ObsPy", obspy_quakeml, None, count // 1000),
        ("Reading a PNSN CSV", read_pnsn, None, count // 10),
    ]
    print("| Task | Rows | CPU (s) | Rows a second | Peak memory (MB) |\n|---|--:|--:|--:|--:|")
    for label, measure, format, n_rows in cases:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            cpu_s, memory_mb = pool.apply(measure, (format, n_rows))
        print(f"| {label} | {n_rows:,} | {cpu_s:.1f} | {round(n_rows / cpu_s, -2):,.0f} | {memory_mb:.0f} |")


if __name__ == "__main__":
    main(*map(int, islice(sys.argv, 1, 2)))
