"""How much the results hang on each constant of the default locator: `python -m benchmarks.constants [NAME...]`.

Each is made a quarter smaller and a third larger in turn, and the window pass is run again on the same envelopes.
"""

import logging
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks import real
from benchmarks import real_records as records
from benchmarks.measure import table
from benchmarks.real_records import Record, prepare, record, sources
from benchmarks.scoring import FOUND_KM, Score, miss_km, real_record_counts, score, window_contents
from monitor.simulate import make_scene, write_scene

FACTORS = 3 / 4, 4 / 3
SEEDS = range(4)
# Those that compiled kernels read cannot be changed from here.
CONSTANTS = {
    "verdict": ("CERTAIN", "LONE", "AFTERSHOCK", "DULL", "DOUBTFUL", "MOSTLY", "ASYMMETRY", "STEEP", "HUGE"),
    "earthquakes": ("RISE_SHARE", "BEFORE", "RINGING_S", "RINGING_S_PER_FOLD", "CODA_S_PER_FOLD", "CODA_END"),
    "locator": ("BEAM_STATIONS", "MOST_CUTS", "LEAST_REST", "AFTER_CUT", "SAME_PLACE_RADII"),
    "search": ("LEAST_PEAK", "COHERENT_SCORE", "REMAINS"),
    "rivals": ("P_CHANCE", "P_RULES_S", "SCAN_WEIGHT", "PLANE_WAVE_MARGIN", "SAME_PLACE_CELLS", "FAR_CELLS"),
    "earthquake_location": ("LEAST_PEAK_RATIO", "AROUND", "LATERAL_ERROR"),
}
HEADING = (
    "Real windows falsely accepted",
    "Without the high band",
    "Earthquakes' miss, km",
    "Cascadia windows",
    "Simulated: found",
    "Beside an earthquake",
    "Aftershock windows accepted",
)


def run(prepared):
    processor, windows = prepared
    return sources(processor.locate(window, ()) for window in windows)


class Sweep:
    """The records, filtered once."""

    def __init__(self, folder):
        self.real = {name: prepare(record(name)) for name in records.WITHOUT_TREMOR}
        self.bare = [prepare(record(name), real.NO_HIGH_BAND) for name in records.WITHOUT_TREMOR]
        self.cascadia = prepare(record("cascadia"))
        self.scenes = [self._simulated(folder, "benchmark", 5, seed) for seed in SEEDS]
        self.aftershocks = [self._simulated(folder, "aftershocks", 2, seed)[1] for seed in SEEDS]

    @staticmethod
    def _simulated(folder, name, hours, seed):
        scene = make_scene(name, hours=hours, seed=seed)
        written = write_scene(Path(folder, f"{name}-{seed}"), scene, rate_hz=50)
        return scene, prepare(Record(name, written.waveforms, written.inventory))

    def figures(self):
        located = {name: run(prepared) for name, prepared in self.real.items()}
        misses_km = [
            miss
            for name in (records.RIDGECREST, records.AFTERSHOCKS)
            for miss, _ in real.earthquake_misses(name, located[name]).values()
        ]
        total, beside = Score(), []
        for scene, prepared in self.scenes:
            found = run(prepared)
            total += score(scene, found)
            beside += [
                any(s.accepted and miss_km(s, contents.filling[0]) <= FOUND_KM for s in found[start_s])
                for start_s, contents in window_contents(scene).items()
                if contents.earthquakes and contents.filling
            ]
        return [
            sum(map(real.windows_accepted, located.values())),
            sum(real.windows_accepted(run(prepared)) for prepared in self.bare),
            f"{np.median(misses_km):.1f}",
            real_record_counts(run(self.cascadia))[0],
            f"{np.mean(total.found):.0%}",
            f"{sum(beside)} of {len(beside)}",
            sum(real.windows_accepted(run(prepared)) for prepared in self.aftershocks),
        ]


def main(wanted):
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        sweep = Sweep(folder)
    lines = [["as shipped", "", *sweep.figures()]]
    for module_name, names in CONSTANTS.items():
        module = import_module(f"monitor.envelope.likelihood.{module_name}")
        for name in (name for name in names if name in wanted or not wanted):
            shipped = getattr(module, name)
            for factor in FACTORS:
                value = round(shipped * factor) if isinstance(shipped, int) else shipped * factor
                with patch.object(module, name, value):
                    lines.append([f"{module_name}.{name}", f"{value:.3g}", *sweep.figures()])
    table(["Constant", "Value", *HEADING], *lines)


if __name__ == "__main__":
    main(sys.argv[1:])
