"""Which tremor is worth telling a seismologist about, and has not been told yet.

An episode's id changes when it joins another, and its start when data comes late. So a notice is tied to a time
and a place at which there was tremor, and holds for whichever chain has that tremor now.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import numpy as np

from monitor.base.times import DAY_S
from monitor.catalog.analysis.episodes import Patch, covered_hours, middle
from monitor.catalog.settings import EpisodeSettings, NoticeSettings
from monitor.earth.geodesy import KM_PER_DEGREE, earth_centred_km

NoticeKind = Literal["unusual", "begun", "large"]

HISTORY_DAYS = 730
"""A place is judged by this many days, which hold one or two of Cascadia's great episodes."""

_LEAST_HISTORY_DAYS = 60  # with fewer, any tremor would be unusual
_LEAST_UNUSUAL_HOURS = 1.0
_UNUSUAL_SHARE = 0.005  # of the days: under two a year


@dataclass(frozen=True)
class Notice:
    """What was said of a chain of tremor. At `time_s` the chain had tremor at the position."""

    kind: NoticeKind
    time_s: float
    latitude: float
    longitude: float


History = Callable[[int, float, float], tuple[int, Sequence[Patch]]]
"""How many of the `HISTORY_DAYS` before a day had data, and their patches between two latitudes."""


def _near(patches: Sequence[Patch], place: Patch | Notice, km: float) -> list[Patch]:
    points_km = earth_centred_km(*np.array([(p.latitude, p.longitude) for p in (place, *patches)]).T)
    within = np.linalg.norm(points_km[1:] - points_km[0], axis=1) <= km
    return [patch for patch, is_near in zip(patches, within.tolist(), strict=True) if is_near]


def _told(chain: Sequence[Patch], sent: Iterable[Notice], settings: EpisodeSettings) -> set[str]:
    start_s, end_s = chain[0].spans[0, 0], max(patch.spans[-1, 1] for patch in chain)
    return {
        notice.kind
        for notice in sent
        if start_s - DAY_S <= notice.time_s <= end_s + DAY_S
        and _near([p for p in chain if p.day == notice.time_s // DAY_S], notice, settings.link_km)
    }


def _is_unusual(chain: Sequence[Patch], history: History, link_km: float) -> bool:
    """Whether the chain's newest day has more tremor than all but one day in 200 has had around there."""
    day = max(patch.day for patch in chain)
    today = [patch for patch in chain if patch.day == day]
    if (hours := covered_hours(today)) < _LEAST_UNUSUAL_HOURS:
        return False
    place, reach_deg = middle(today), link_km / KM_PER_DEGREE
    n_days, earlier = history(day, place.latitude - reach_deg, place.latitude + reach_deg)
    by_day: dict[int, list[Patch]] = {}
    for patch in _near(earlier, place, link_km):
        by_day.setdefault(patch.day, []).append(patch)
    as_much = (patches for patches in by_day.values() if covered_hours(patches) >= hours)
    return n_days >= _LEAST_HISTORY_DAYS and not any(islice(as_much, int(_UNUSUAL_SHARE * n_days), None))


def due_notices(
    chains: Iterable[Sequence[Patch]],
    sent: Sequence[Notice],
    history: History,
    episodes: EpisodeSettings,
    settings: NoticeSettings,
) -> Iterator[tuple[Notice, Sequence[Patch]]]:
    """The notices that chains under way have earned, each with its chain. A chain earns at most one at a time."""
    for chain in chains:
        hours = covered_hours(chain)
        if hours < min(_LEAST_UNUSUAL_HOURS, episodes.min_hours):
            continue
        told = _told(chain, sent, episodes)
        kind: NoticeKind
        if hours >= max(episodes.min_hours, settings.min_hours) and "begun" not in told:
            kind = "begun"
        elif hours >= settings.large_hours and "begun" in told and "large" not in told:
            kind = "large"
        elif not told and _is_unusual(chain, history, episodes.link_km):
            kind = "unusual"
        else:
            continue
        busiest = max(chain, key=lambda patch: patch.n_epicentres)
        yield Notice(kind, busiest.spans[0, 0], busiest.latitude, busiest.longitude), chain
