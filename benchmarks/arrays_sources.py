"""What the array stage makes of sources and of their look-alikes. `python -m benchmarks.arrays` runs these."""

from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks import arrays_scenes as scenes
from benchmarks.arrays_scenes import BASIN, CENTRE, MODEL, RATE_HZ, SPAN, START_S, TRIANGLE, layout_at, shaken
from benchmarks.measure import table
from monitor.arrays.vectors import slowness_of, slowness_vector
from monitor.earth.geodesy import azimuth_deg, destination, distance_km
from monitor.simulate.arrays import record_earthquakes, record_surface_source, true_arrival
from monitor.simulate.scene import Earthquake

SEEDS = range(200, 220)


def triangle(seed, count=3):
    return [layout_at(site.latitude, site.longitude, n, seed) for n, site in enumerate(TRIANGLE[:count])]


def tremor_among_arrays(seed):
    latitude, longitude, depth_km = scenes.source_among_arrays(np.random.default_rng(seed))
    return replace(scenes.tremor_at(0, 0, depth_km), latitude=latitude, longitude=longitude, burstiness=0.0)


def tremor_near(seed, furthest_km=25):
    rng = np.random.default_rng(seed)
    return scenes.tremor_at(rng.uniform(0, furthest_km), rng.uniform(0, 360), 35.0)


def _located(label, trials):
    found = [(tremor, sources[0].best) for tremor, sources in trials if sources]
    misses = np.array(
        [
            (distance_km(t.latitude, t.longitude, b.latitude, b.longitude), abs(b.depth_km - t.depth_km))
            for t, b in found
        ]
    )
    inside = sum(miss <= best.radius90_km for miss, (_, best) in zip(misses[:, 0], found, strict=True))
    spreads = (f"{np.median(column):.1f}, {column.max():.1f}" for column in misses.T)
    return label, len(found), sum(len(sources) > 1 for _, sources in trials), *spreads, inside


def alone():
    def trial(tremor, layouts, seed, **wavefield):
        return tremor, scenes.through_stage(
            [shaken(layout, tremor, seed, **wavefield) for layout in layouts]
        )[1]

    table(
        (
            "Arrays alone",
            f"Located, of {len(SEEDS)}",
            "Twice",
            "Epicentre miss (km): median, worst",
            "Depth miss (km)",
            "Inside the 90% radius",
        ),
        _located(
            "Three arrays",
            [trial(tremor_among_arrays(s), triangle(s), s, p_ratio=0.2, scattered=0.3) for s in SEEDS],
        ),
        _located(
            "Two arrays, no P", [trial(tremor_among_arrays(s), triangle(s, 2), s, p_ratio=0) for s in SEEDS]
        ),
        _located(
            "One array within 15 km",
            [trial(tremor_near(s, 15), [layout_at(*CENTRE, 0, s)], s) for s in SEEDS],
        ),
    )


def look_alikes(seed):
    """By name, a function that gives one window of something that is not tremor, at three arrays."""
    rng, layouts = np.random.default_rng(seed), triangle(seed)
    latitude, longitude, depth_km = scenes.source_among_arrays(rng)
    under = tuple(
        map(float, destination(TRIANGLE[0].latitude, TRIANGLE[0].longitude, rng.uniform(0, 360), 5))
    )

    def surface(slowness_s_km, lines_hz=()):
        ends = [(one.centre.latitude, one.centre.longitude, latitude, longitude) for one in layouts]
        options = {"lines_hz": lines_hz, "rate_hz": RATE_HZ}
        return [
            record_surface_source(
                one, float(azimuth_deg(*end)), slowness_s_km, *SPAN, seed=10 * seed + n, **options
            )
            for n, (one, end) in enumerate(zip(layouts, ends, strict=True))
        ]

    def quakes(count):
        listed = [Earthquake(START_S + t, *under, depth_km, 1.0) for t in np.sort(rng.uniform(0, 280, count))]
        return [record_earthquakes(one, MODEL, listed, *SPAN, rate_hz=RATE_HZ, seed=seed) for one in layouts]

    return {
        "Noise that crosses the arrays from all sides": lambda: [shaken(one, None, seed) for one in layouts],
        "A Rayleigh wave, and its Love wave 3 s behind": lambda: surface(rng.uniform(0.28, 0.6)),
        "One that is slower than the grid reaches": lambda: surface(rng.uniform(0.7, 2.0)),
        "A machine that hums, as fast as S from depth": lambda: surface(
            rng.uniform(0.12, 0.2), rng.uniform(2, 6, 2)
        ),
        "An earthquake beneath an array": lambda: quakes(1),
        "Twenty of them": lambda: quakes(20),
    }


def not_tremor():
    counts = Counter()
    for seed in SEEDS:
        for name, make in look_alikes(seed).items():
            results, sources = scenes.through_stage(make())
            counts[name, "sources"] += len(sources)
            counts[name, "times"] += sum(result.s_minus_p_s is not None for result in results)
    rows = [(name, counts[name, "sources"], counts[name, "times"]) for name in look_alikes(0)]
    table((f"{len(SEEDS)} windows at three arrays of", "Sources", "S–P times"), *rows)


def basin():
    rows = []
    for label, p_ratio in (("P a fifth of S", 0.2), ("P a tenth", 0.1), ("No P", 0.0)):
        counts = Counter()
        for seed in SEEDS:
            layout, tremor = layout_at(*CENTRE, 0, seed), tremor_near(seed)
            recording = shaken(layout, tremor, seed, BASIN, p_ratio=p_ratio, scattered=0.2)
            true_s = true_arrival(layout, BASIN, tremor, "S")[0] - true_arrival(layout, BASIN, tremor, "P")[0]
            for joined in (False, True):
                (result,), _ = scenes.through_stage(
                    [recording], [scenes.envelope_solution(tremor, 38.0)][:joined]
                )
                time_s = result.s_minus_p_s
                counts[
                    joined, "none" if time_s is None else "right" if abs(time_s - true_s) < 0.2 else "wrong"
                ] += 1
        rows.append(
            (
                label,
                *(
                    ", ".join(str(counts[j, kind]) for kind in ("right", "none", "wrong"))
                    for j in (False, True)
                ),
            )
        )
    table(("Over a 6 km basin", "Array alone: right, none, wrong", "With an envelope location"), *rows)
    steep = (
        shaken(layout_at(*CENTRE, 0, seed), tremor_near(seed, 16), seed, BASIN, p_ratio=0, scattered=0.2)
        for seed in range(900, 1000)
    )
    wrong = sum(scenes.through_stage([one])[0][0].s_minus_p_s is not None for one in steep)
    print(f"No P, within 16 km of the array: {wrong} of 100 windows have an S–P time.\n")


def slope():
    rows = []
    for slope_deg, reversed_stations in ((0, 0), (10, 0), (20, 0), (0, 2)):
        misses = []
        for seed in SEEDS:
            layout, tremor = layout_at(*CENTRE, 0, seed, slope_deg=slope_deg), tremor_near(seed, 50)
            recording = shaken(layout, tremor, seed, scattered=0.3)
            recording.counts[np.random.default_rng(seed).choice(6, reversed_stations, replace=False)] *= -1
            (result,), _ = scenes.through_stage([recording], locate_alone=False)
            if result.slowness_s_km is not None:
                vector = slowness_vector(result.slowness_s_km, result.back_azimuth_deg or 0.0)
                misses.append(slowness_of(vector - true_arrival(layout, MODEL, tremor, "S")[1]))
        label = (
            f"{reversed_stations} of 6 stations reversed" if reversed_stations else f"A slope of {slope_deg}°"
        )
        rows.append(
            (
                label,
                len(misses),
                f"{np.median(misses):.3f}, {max(misses):.3f}",
                sum(m <= 0.02 for m in misses),
            )
        )
    table(
        ("Tremor 0–50 km away", f"Measured, of {len(SEEDS)}", "Miss (s/km): median, worst", "Within 0.02"),
        *rows,
    )
