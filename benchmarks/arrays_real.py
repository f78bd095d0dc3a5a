"""How the stated errors hold on real records."""

import csv
from dataclasses import replace

import numpy as np

from benchmarks.measure import table
from monitor.arrays import (
    ArrayGeometry,
    SlownessSettings,
    band_pass,
    depth_below_epicentre,
    summarise,
)
from monitor.arrays.observations import OWN_MODEL_ERROR, REGIONAL_MODEL_ERROR, time_error_s
from monitor.arrays.window import scan_window
from monitor.earth.geodesy import distance_km
from monitor.earth.models import load_model
from monitor.pipeline.arrays.reader import read_array


def danz_ranch_subsets(data, count, size=6, seed=1):
    """Rows of a subset's difference from the whole array and its stated error, in s/km."""
    folder = data / "array-danz-ranch"
    record = read_array(folder / "waveforms.mseed", folder / "stations.csv")
    motion, rng = band_pass(record, (2, 8)), np.random.default_rng(seed)

    def summary(stations):
        geometry = ArrayGeometry.of([motion.geometry.sites[n] for n in stations])
        some = replace(motion, geometry=geometry, samples=motion.samples[stations])
        return summarise(scan_window(some, SlownessSettings(component="E"), *record.span_s)[0])

    whole = summary(np.arange(len(record.traces)))
    found = filter(
        None, (summary(np.sort(rng.choice(len(record.traces), size, replace=False))) for _ in range(count))
    )
    return np.array([(np.linalg.norm(one.vector_s_km - whole.vector_s_km), one.error_s_km) for one in found])


def olympic_depths(data, model=None):
    """Rows of a depth less its authors', and its stated error, in km. Without a model each array has its own."""
    folder = data / "s-minus-p-olympic"
    with (folder / "stations.csv").open() as file:
        places = {
            (float(row["latitude"]), float(row["longitude"])): row["station"] for row in csv.DictReader(file)
        }
    models = {place: load_model(model or folder / f"model_{name}.csv") for place, name in places.items()}
    rows = []
    for latitude, longitude, depth_km, _, time_s, *array in np.loadtxt(folder / "table_supp.txt"):
        own = models[min(places, key=lambda place: distance_km(*place, *array))]
        error_s = time_error_s(time_s, REGIONAL_MODEL_ERROR if model else OWN_MODEL_ERROR, 0.0)
        found = depth_below_epicentre(
            own, time_s, distance_km(latitude, longitude, *array), time_error_s=error_s
        )
        rows.append((found.depth_km - depth_km, found.error_km))
    return np.array(rows)


def errors_table(data):
    def row(label, found, sigmas, digits):
        misses, errors = found.T
        inside = np.mean(np.abs(misses) <= sigmas * errors)
        return (
            label,
            len(found),
            f"{np.median(misses):.{digits}f}",
            f"{np.median(errors):.{digits}f}",
            f"{inside:.0%}",
        )

    table(
        ("Real records", "Count", "Median miss", "Median stated error", "Inside the 90% interval"),
        *(
            row(f"Danz Ranch, {n} stations against all 11 (s/km)", danz_ranch_subsets(data, 150, n), 2.146, 3)
            for n in (5, 6, 8)
        ),
        *(
            row(f"Olympic depths, `{name}` (km)", olympic_depths(data, name), 1.645, 1)
            for name in ("puget-sound", "iasp91")
        ),
        row("Olympic depths, each array's own model (km)", olympic_depths(data), 1.645, 1),
    )
