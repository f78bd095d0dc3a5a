"""Judge what a locator accepted against the truth of a simulated scene."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from monitor.earth.geodesy import distance_km
from monitor.envelope.results import Source
from monitor.simulate.scene import Scene, Tremor
from monitor.simulate.truth import energy_magnitude, radiated_energy_j, true_events

WINDOW_S = 300
STEP_S = 150
FOUND_KM = 10.0
PAIR_FOUND_KM = 15.0
PAIR_APART_KM = 100.0
ASTRAY_KM = 25.0
TRAVEL_S = 20.0  # tremor is in a window about this long after it is radiated
LINGER_S = 45.0  # and may still be seen this long after it stops

REAL_TREMOR = (47.98, -123.04)


@dataclass(frozen=True)
class Contents:
    """What one window holds."""

    filling: tuple[Tremor, ...]  # radiate for nine tenths of it or more
    touching: tuple[Tremor, ...]  # show in any part of it
    earthquakes: tuple[str, ...]  # their kinds

    @property
    def kind(self) -> str:
        """`tremor` and `pair` must be found. `mixed` may be. The other kinds hold nothing to find."""
        if not self.touching:
            return self.earthquakes[0] if self.earthquakes else "noise"
        if self.earthquakes:
            return "mixed"
        if len(self.filling) == 2 and miss_km(*self.filling) >= PAIR_APART_KM:
            return "pair"
        return "tremor" if len(self.filling) == 1 else "mixed"


def miss_km(one: Source | Tremor, other: Source | Tremor) -> float:
    return float(distance_km(one.latitude, one.longitude, other.latitude, other.longitude))


def window_contents(scene: Scene) -> dict[float, Contents]:
    """Every window that lies wholly in the scene, by its start."""
    quakes = [event for event in true_events(scene) if event.kind != "tremor"]
    contents = {}
    first_s = np.ceil(scene.start_s / STEP_S) * STEP_S
    for start_s in np.arange(first_s, scene.end_s - WINDOW_S + 1, STEP_S).tolist():
        end_s = start_s + WINDOW_S
        touching = tuple(t for t in scene.tremors if t.start_s < end_s and t.end_s + LINGER_S > start_s)
        filling = tuple(
            t
            for t in touching
            if min(t.end_s + TRAVEL_S, end_s) - max(t.start_s + TRAVEL_S, start_s) >= 0.9 * WINDOW_S
        )
        kinds = tuple(q.kind for q in quakes if q.start_s < end_s and q.end_s > start_s)
        contents[start_s] = Contents(filling, touching, kinds)
    return contents


@dataclass
class Score:
    """One entry for each window or row. Scores of several scenes add with `+`."""

    found: list[bool] = field(default_factory=list)  # a tremor window
    pairs_found: list[bool] = field(default_factory=list)  # a window with two sources far apart
    rows: list[str] = field(default_factory=list)  # an accepted row: true, astray or what it mistook
    misses_km: list[float] = field(default_factory=list)  # a true row
    covered: list[bool] = field(default_factory=list)  # a row in a window with tremor and no earthquake
    magnitude_errors: list[float] = field(default_factory=list)  # a found tremor window

    def __add__(self, other: "Score") -> "Score":
        return Score(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))

    def summary(self) -> dict[str, str]:
        """The figures, worded for a table."""
        errors = self.magnitude_errors
        return {
            "tremor windows found within 10 km": _share(self.found),
            "median miss": f"{np.median(self.misses_km):.1f} km" if self.misses_km else "–",
            "accepted rows that are false": _share([row != "true" for row in self.rows], 1),
            "– noise, earthquakes, over 25 km astray": ", ".join(
                str(sum(row.endswith(kind) for row in self.rows))
                for kind in ("noise", "earthquake", "astray")
            ),
            "truth inside `radius90_km`": _share(self.covered),
            "two sources, both found within 15 km": _share(self.pairs_found),
            "magnitude error, mean ± deviation": f"{np.mean(errors):+.2f} ± {np.std(errors):.2f}"
            if errors
            else "–",
        }


def _share(outcomes: list[bool], digits: int = 0) -> str:
    return f"{np.mean(outcomes):.{digits}%} of {len(outcomes)}" if outcomes else "–"


def score(scene: Scene, located: Mapping[float, Sequence[Source]]) -> Score:
    """Score the windows that `located` has a key for. Rejected sources are ignored.

    A row is true if it lies within 25 km of tremor that shows in its window. Each true source
    answers for one row, so a second row on the same source is astray.
    """
    result = Score()
    for start_s, contents in window_contents(scene).items():
        if start_s not in located:
            continue
        accepted = [source for source in located[start_s] if source.accepted]
        _score_rows(result, contents, accepted)
        nearest = [min((miss_km(s, t) for s in accepted), default=np.inf) for t in contents.filling]
        if contents.kind == "pair":
            result.pairs_found.append(max(nearest) <= PAIR_FOUND_KM)
        elif contents.kind == "tremor":
            result.found.append(nearest[0] <= FOUND_KM)
            tremor = contents.filling[0]
            best = min(accepted, key=lambda source: miss_km(source, tremor), default=None)
            if best and result.found[-1] and best.magnitude is not None:
                span_s = start_s - TRAVEL_S, start_s + WINDOW_S - TRAVEL_S
                true_magnitude = energy_magnitude(radiated_energy_j(scene, tremor, *span_s))
                result.magnitude_errors.append(best.magnitude - true_magnitude)
    return result


def _score_rows(result: Score, contents: Contents, accepted: list[Source]) -> None:
    unclaimed = list(contents.touching)
    for source in sorted(accepted, key=lambda s: min((miss_km(s, t) for t in contents.touching), default=0)):
        tremor = min(unclaimed, key=lambda t: miss_km(source, t), default=None)
        miss = miss_km(source, tremor) if tremor else np.inf
        if miss <= ASTRAY_KM:
            unclaimed.remove(tremor)
            result.rows.append("true")
            result.misses_km.append(miss)
        elif contents.earthquakes:
            result.rows.append(contents.earthquakes[0])
        else:
            result.rows.append("astray" if contents.touching else "noise")
        if contents.touching and not contents.earthquakes:
            result.covered.append(bool(miss <= source.radius90_km))


def with_real_timing(scene: Scene) -> Scene:
    """The scene with lags that miss the best solution by as much as the real record's do."""
    stations = tuple(replace(station, delay_s=1.6 * station.delay_s) for station in scene.stations)
    return replace(scene, stations=stations, heterogeneity=1.25)


def real_record_counts(located: Mapping[float, Sequence[Source]]) -> tuple[int, int]:
    """On the two-hour Cascadia record: windows with a row within 15 km of the tremor, and beyond 30 km."""
    windows = [
        [float(distance_km(s.latitude, s.longitude, *REAL_TREMOR)) for s in sources if s.accepted]
        for sources in located.values()
    ]
    return sum(any(km <= 15 for km in w) for w in windows), sum(any(km > 30 for km in w) for w in windows)


def print_table(title: str, columns: Mapping[str, Mapping[str, object]]) -> None:
    """Markdown, from each column's values by the name of their row."""
    print(f"| {title} | {' | '.join(columns)} |\n|---|{'---|' * len(columns)}")
    for row in next(iter(columns.values())):
        print(f"| {row} | {' | '.join(str(column[row]) for column in columns.values())} |")
    print()
