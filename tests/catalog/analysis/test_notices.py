import csv
from collections import Counter
from datetime import datetime
from itertools import groupby

import numpy as np
import pytest

from monitor.base.times import DAY_S, iso
from monitor.catalog.analysis.episodes import chains, covered_hours, make_patches
from monitor.catalog.analysis.notices import HISTORY_DAYS, due_notices
from monitor.catalog.settings import EpisodeSettings, NoticeSettings

EPISODES = EpisodeSettings()


def replay(tremor, **settings):
    """Feed rows of time, latitude and longitude a day at a time. Gives the day, notice and chain of each notice."""
    tremor = tremor[np.argsort(tremor[:, 0], kind="stable")]
    rows = np.column_stack([np.arange(len(tremor)), tremor[:, 0], tremor[:, 0] + 300, tremor[:, 1:]])
    patches, under_way, told = make_patches(rows, 0.1), [], []

    days, latitudes = np.array([(patch.day, patch.latitude) for patch in patches]).T

    def history(day, south, north):
        found = np.flatnonzero((days < day) & (latitudes >= south) & (latitudes <= north))
        return min(day - days[0], HISTORY_DAYS), [patches[i] for i in found]

    for day, new in groupby(patches, lambda patch: patch.day):
        old = [patch for chain in under_way if chain[-1].day >= day - 2 for patch in chain]
        under_way = chains(sorted([*old, *new], key=lambda patch: patch.id), EPISODES)
        sent = [notice for _, notice, _ in told]
        told += [
            (day, *due) for due in due_notices(under_way, sent, history, EPISODES, NoticeSettings(**settings))
        ]
    return told, patches


def burst(day, hours, latitude):
    times_s = day * DAY_S + np.arange(0, hours * 3600, 300)
    return np.column_stack([times_s, np.full((len(times_s), 2), (latitude, -123.05))])


def kinds(*bursts, **settings):
    return [(day, notice.kind) for day, notice, _ in replay(np.vstack(bursts), **settings)[0]]


def test_episodes_that_grow_together_are_not_announced_again():
    apart = [burst(0, 24, 47.05), burst(0.5, 12, 47.55)]
    assert kinds(*apart, burst(1, 96, 47.3)) == [(0, "begun"), (0, "begun"), (4, "large")]


@pytest.mark.setting("notices.min_hours", "notices.large_hours")
def test_the_sizes_that_are_announced_can_be_chosen():
    assert kinds(burst(0, 100, 47), burst(0, 10, 45), min_hours=30, large_hours=80) == [
        (1, "begun"),
        (3, "large"),
    ]


def test_two_hours_are_news_only_where_tremor_is_rare():
    habit = [burst(day, 2, 47.05) for day in range(0, 101, 5)]
    assert kinds(*habit, burst(10, 2, 43.05), burst(100, 2, 45.05)) == [(100, "unusual")]


def test_two_years_of_the_pnsn_announce_every_great_episode_in_time_and_little_else(shared_data):
    tremor = [
        (datetime.fromisoformat(row[3].strip() + "Z").timestamp(), float(row[0]), float(row[1]))
        for path in sorted((shared_data / "pnsn-catalogue").glob("*.csv"))
        for row in list(csv.reader(path.read_text().splitlines()))[1:]
        if len(row) == 4
    ]
    told, patches = replay(np.array(tremor))
    great = [chain for chain in chains(patches, EPISODES) if covered_hours(chain) > 100]
    assert len(great) == 14
    assert "2019-05-02T10:20:00Z" in [iso(chain[0].spans[0, 0]) for chain in great]
    for chain in great:
        own = [(day, notice.kind, part) for day, notice, part in told if part[0] in chain]
        for kind, hours in (("begun", 3), ("large", 100)):
            first = min(day for day, said, _ in own if said == kind)
            before = chains([patch for patch in chain if patch.day < first], EPISODES)
            assert max(map(covered_hours, before), default=0) < hours
            # Parts that lay apart when they were announced may have joined since, but none is announced twice.
            assert (
                max(Counter(patch for _, said, part in own if said == kind for patch in part).values()) == 1
            )
        assert [kind for _, kind, _ in own].count("large") == 1
        print(iso(chain[0].spans[0, 0]), Counter(kind for _, kind, _ in own))
    counts = Counter(notice.kind for _, notice, _ in told)
    print(counts)
    assert counts["unusual"] <= 20
    assert counts.total() / 2 <= 3 * 52
