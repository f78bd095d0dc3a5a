from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import realism
from benchmarks.scoring import miss_km, window_contents
from monitor.base import InputError
from monitor.earth.geodesy import distance_km
from monitor.earth.models import load_model
from monitor.simulate import make_scene, true_events


def test_the_seed_decides_the_scene():
    assert make_scene(seed=4) == make_scene(seed=4)
    assert make_scene(seed=4).sites != make_scene(seed=5).sites


@given(st.floats(-80, 80), st.floats(-180, 180), st.integers(3, 40), st.integers(0, 999))
def test_a_network_can_lie_anywhere(latitude, longitude, count, seed):
    scene = make_scene(hours=0.5, stations=count, seed=seed, centre=(latitude, longitude))
    assert len({site.name for site in scene.sites}) == count
    for place in (*scene.sites, *scene.tremors):
        assert -180 <= place.longitude <= 180
        assert distance_km(latitude, longitude, place.latitude, place.longitude) < 110 + 6 * count


@pytest.mark.parametrize(("hours", "km_a_day"), [(2, 17 * 24), (120, 10)])
def test_an_episode_migrates(hours, km_a_day):
    tremors = make_scene(hours=hours).tremors
    days = [(tremor.start_s - tremors[0].start_s) / 86400 for tremor in tremors]
    north_km_a_day = 111.2 * np.polyfit(days, [tremor.latitude for tremor in tremors], 1)[0]
    assert north_km_a_day == pytest.approx(km_a_day * np.cos(np.radians(25)), rel=0.2)
    assert all(one.end_s <= following.start_s for one, following in pairwise(tremors))


def test_the_benchmark_holds_every_kind_of_window_and_a_wrong_model():
    scene = make_scene("benchmark", hours=5, seed=1)
    contents = window_contents(scene).values()
    kinds = {"tremor", "pair", "mixed", "noise", "local earthquake", "distant earthquake"}
    assert {window.kind for window in contents} == kinds
    assert all(miss_km(*window.filling) >= 100 for window in contents if len(window.filling) == 2)
    assert abs(scene.model.vs_km_s[0] / load_model("puget-sound").vs_km_s[0] - 1) == pytest.approx(0.02)
    assert len(true_events(scene)) == len(scene.tremors) + len(scene.earthquakes)


def test_as_many_pairs_correlate_as_in_the_real_record():
    counts = []
    for seed in range(8):
        record, windows = realism.simulated(make_scene("benchmark", hours=2.5, seed=seed))
        smoothed = record.envelopes[:, ::5]
        counts += [(realism.pair_peaks(smoothed[:, n : n + 300]) > 0.5).sum() for n, _ in windows]
    assert 24 <= np.median(counts) <= 40


@pytest.mark.parametrize(
    "wrong",
    [{"hours": 0}, {"hours": np.nan}, {"hours": 1e9}, {"stations": 2}, {"seed": -1}, {"centre": (-123, 48)}],
)
def test_what_is_out_of_range_is_refused_by_name(wrong):
    with pytest.raises(InputError, match=f"^{next(iter(wrong))}: "):
        make_scene(**wrong)
