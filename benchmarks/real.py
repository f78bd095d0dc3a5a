"""The default preset, `wech2008` and enveloc on real records: `python -m benchmarks.real`.

The tests run the parts that concern the default. `python -m benchmarks.constants` sweeps the method's constants.
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import peer
from benchmarks import real_records as records
from benchmarks.measure import table
from benchmarks.real_records import catalogued, locate, record, sources
from benchmarks.scoring import ASTRAY_KM, FOUND_KM, Score, miss_km, real_record_counts, score, window_contents
from monitor.earth.geodesy import distance_km

NO_HIGH_BAND = {"envelope.use_high_band": False}
UNREFINED = {"locator.refine": False}
WECH, VOLCANO = {"preset": "wech2008"}, {"preset": "volcano"}
METHODS = {"default": {}, "default, no high band": NO_HIGH_BAND, "`wech2008`": WECH}
SUMMITS = {
    records.GARELOI: (51.789, -178.794),
    "kilauea": (19.406, -155.281),
    records.ST_HELENS: (46.199, -122.189),
}
SUBSETS = 40
WEAK_SNR = 0.9  # of the tremor that is put into real noise


def accepted(located):
    return [source for found in located.values() for source in found if source.accepted]


def windows_accepted(located):
    return sum(any(source.accepted for source in found) for found in located.values())


def by_peer(one, starts_s):
    return peer.Enveloc(peer.from_waveforms(one.read(), records.sites(one))).locate(starts_s)


def without_tremor(located):
    """From each record's sources by method."""
    methods = list(next(iter(located.values())))
    counts = {
        name: [len(each["default"]), *(windows_accepted(each[method]) for method in methods)]
        for name, each in located.items()
    }
    table(
        ["Records without tremor: windows accepted", "Windows", *methods],
        *([name, *row] for name, row in counts.items()),
        ["all", *np.sum(list(counts.values()), axis=0)],
    )


def earthquake_misses(name, located):
    """The miss and the radius of the row of each window in which one listed earthquake stands out.

    It must be 0.3 magnitudes above all others there, and its waves must lie within the window.
    """
    events, found = catalogued(name), {}
    for start_s, rows in located.items():
        inside = sorted((e for e in events if start_s - 30 < e[0] < start_s + 300), key=lambda e: -e[3])
        if not (inside and rows and 0 < inside[0][0] - start_s < 270):
            continue
        if len(inside) == 1 or inside[0][3] - inside[1][3] >= 0.3:
            miss = float(distance_km(rows[-1].latitude, rows[-1].longitude, *inside[0][1:3]))
            found[start_s] = miss, rows[-1].radius90_km
    return found


def earthquakes(located):
    lines = []
    for method in located[records.RIDGECREST]:
        misses_km, radii_km = np.array(
            [
                pair
                for name in (records.RIDGECREST, records.AFTERSHOCKS)
                for pair in earthquake_misses(name, located[name][method]).values()
            ]
        ).T
        inside = np.mean(misses_km <= radii_km)
        lines.append([method, len(misses_km), f"{np.median(misses_km):.1f} km", f"{inside:.0%}"])
    table(["Catalogued Ridgecrest earthquakes", "Windows", "Median miss", "Inside the radius"], *lines)


def subset_rows(overrides, count=SUBSETS):
    """Keep 8 to 12 of Cascadia's stations at random: each row's distance from the whole network's, and its radius."""
    one, rows = record("cascadia"), []
    names = np.array(sorted(site.name for site in records.sites(one)))
    whole = {
        start_s: [s for s in found if s.accepted]
        for start_s, found in sources(locate(one, overrides)).items()
    }
    for seed in range(count):
        rng = np.random.default_rng(seed)
        kept = {"network.stations": names[rng.permutation(len(names)) < rng.integers(8, 13)].tolist()}
        for start_s, found in sources(locate(one, overrides | kept)).items():
            best = whole.get(start_s)
            rows += [(min(miss_km(s, b) for b in best), s.radius90_km) for s in found if best and s.accepted]
    return np.array(rows).T


def cascadia(with_peer):
    one = record("cascadia")
    methods = {"default": {}, "default, not refined": UNREFINED, "`wech2008`": WECH}
    located = {name: sources(locate(one, overrides)) for name, overrides in methods.items()}
    if with_peer:
        located["enveloc"] = peer.Enveloc.for_cascadia(peer.cascadia_record()).locate(
            list(located["default"])
        )
        located["enveloc, no veto"] = peer.without_veto(located["enveloc"])
    table(
        [f"Cascadia tremor, {len(located['default'])} windows", "Within 15 km of it", "Beyond 30 km"],
        *([name, *real_record_counts(each)] for name, each in located.items()),
    )
    if with_peer:
        apart_km = [
            miss_km(ours, theirs)
            for start_s, found in located["enveloc, no veto"].items()
            for ours, theirs in zip(located["`wech2008`"][start_s], found, strict=False)
            if theirs.accepted and len(theirs.stations) >= 9
        ]
        print(
            f"`wech2008` is a median {np.median(apart_km):.1f} km from enveloc's {len(apart_km)} best rows.\n"
        )
    lines = []
    for name, overrides in methods.items():
        apart_km, radii_km = subset_rows(overrides)
        far, inside = np.mean(apart_km > ASTRAY_KM), np.mean(apart_km <= radii_km)
        lines.append([name, len(apart_km), f"{far:.1%}", f"{inside:.0%}"])
    table([f"{SUBSETS} subsets of 8 to 12 stations", "Rows", "Over 25 km off", "Inside the radius"], *lines)


def volcanoes(folder):
    lines = []
    for name, summit in SUMMITS.items():
        one = record(name)
        located = sources(locate(one, VOLCANO))
        rows = accepted(located)
        apart_km = [distance_km(s.latitude, s.longitude, *summit) for s in rows]
        medians = [
            f"{np.median(km):.1f} km" if rows else "–" for km in (apart_km, [s.radius90_km for s in rows])
        ]
        shifted = [records.scrambled(one, folder / f"volcano-{name}-{seed}", seed) for seed in range(5)]
        false = sum(len(accepted(sources(locate(each, VOLCANO)))) for each in shifted)
        lines.append([name, len(located), len(rows), *medians, false])
    table(["`volcano`", "Windows", "Rows", "From the summit", "Radius", "Rows when scrambled 5 ways"], *lines)


def scrambled(folder):
    lines = []
    for name in ("cascadia", *records.WITHOUT_TREMOR):
        shifted = [records.scrambled(record(name), folder / f"{name}-{seed}", seed) for seed in range(3)]
        located = [[sources(locate(one, overrides)) for one in shifted] for overrides in METHODS.values()]
        lines.append([name, sum(map(len, located[0])), *(sum(map(windows_accepted, m)) for m in located)])
    table(["Scrambled 3 ways: windows accepted", "Windows", *METHODS], *lines)


def interrupted(scene, located, quiet):
    """For each window of tremor where the record alone (`quiet`) has an earthquake, whether the tremor is found."""
    return [
        any(s.accepted and miss_km(s, contents.filling[0]) <= FOUND_KM for s in located.get(start_s, ()))
        for start_s, contents in window_contents(scene).items()
        if contents.kind == "tremor" and any(s.reason == "earthquake" for s in quiet.get(start_s, ()))
    ]


def in_real_noise(folder, quiet, with_peer):
    for snr in (WEAK_SNR, 2 * WEAK_SNR):
        scores, kept = {}, {}
        for seed in range(3):
            one, scene = records.tremor_in_real_noise(folder / f"noise-{snr}-{seed}", snr, seed)
            located = {name: sources(locate(one, overrides)) for name, overrides in METHODS.items()}
            if with_peer and not seed:
                located["enveloc, one record of the three"] = by_peer(one, list(located["default"]))
            for name, each in located.items():
                scores[name] = scores.get(name, Score()) + score(scene, each)
                kept[name] = kept.get(name, []) + interrupted(scene, each, quiet)
        lines = (
            [name, *(total.summary()[key] for key in _FIGURES), f"{sum(kept[name])} of {len(kept[name])}"]
            for name, total in scores.items()
        )
        title = f"Simulated tremor of {snr:g} times the real Ridgecrest noise"
        table([title, *_FIGURES, "found beside a real earthquake"], *lines)


_FIGURES = ("tremor windows found within 10 km", "accepted rows that are false", "truth inside `radius90_km`")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--no-peer", action="store_true", help="leave out enveloc, which takes most of the time"
    )
    with_peer = not parser.parse_args().no_peer
    logging.disable(logging.WARNING)
    located = {}
    for name in records.WITHOUT_TREMOR:
        located[name] = {method: sources(locate(record(name), given)) for method, given in METHODS.items()}
        if with_peer:
            located[name]["enveloc"] = by_peer(record(name), list(located[name]["default"]))
    without_tremor(located)
    earthquakes(located)
    cascadia(with_peer)
    with tempfile.TemporaryDirectory() as scratch:
        volcanoes(Path(scratch))
        scrambled(Path(scratch))
        in_real_noise(Path(scratch), located[records.RIDGECREST]["default"], with_peer)


if __name__ == "__main__":
    main()
