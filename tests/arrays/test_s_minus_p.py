from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import arrays_scenes as scenes
from benchmarks.arrays_scenes import CENTRE, MODEL, SETTINGS, START_S
from monitor.arrays import (
    ArrayRecord,
    LagEnvelope,
    band_pass,
    depth_along_ray,
    depth_below_epicentre,
    lag_envelope,
    pick_s_minus_p,
)
from monitor.arrays.depth import predicted_s_minus_p_s
from monitor.arrays.interpretation import Interpreter
from monitor.arrays.window import measure_window
from monitor.earth.rays import first_arrival
from monitor.simulate.arrays import Wavefield, lay_out_array, record_tremor

LAGS_S = np.arange(-300, 301) / 20


def envelope_with(*peaks):
    return LagEnvelope(
        LAGS_S, 0.01 + sum(height * np.exp(-(((LAGS_S - lag_s) / 0.2) ** 2)) for lag_s, height in peaks)
    )


@pytest.mark.parametrize(
    ("peaks", "expected_s"),
    [
        ([(4.52, 0.1), (0, 0.5)], 4.52),
        ([(4.52, 0.1), (1.8, 0.2), (-1.5, 0.2)], 4.52),
        ([(4.5, 0.02)], None),
        ([(-4.5, 0.1)], None),
        ([(4.5, 0.1), (-4.5, 0.1)], None),
        ([(4.5, 0.2), (-4.5, 0.2), (9, 0.1)], None),
    ],
)
def test_only_a_peak_that_the_negative_lags_lack_is_picked(peaks, expected_s):
    pick = pick_s_minus_p(envelope_with(*peaks))
    assert (pick and pick.time_s) == pytest.approx(expected_s, abs=0.005)


def test_big_skidder_has_its_published_time_and_none_when_reversed(shared_data):
    stored = np.load(shared_data / "s-minus-p-big-skidder" / "BS_000_000_lin.npz")
    stack = stored["EW_UD"].mean(axis=0)
    assert 4.5 <= pick_s_minus_p(LagEnvelope.of(stored["lag_s"], stack)).time_s <= 4.9
    assert pick_s_minus_p(LagEnvelope.of(stored["lag_s"], stack[::-1])) is None


@pytest.mark.parametrize("seed", range(4))
def test_tremor_beneath_the_array_has_its_time_and_depth(seed):
    trial = scenes.tremor_trial(seed, (0, 5), Wavefield(scattered=0.3))
    assert trial.result.s_minus_p_s == pytest.approx(trial.s_minus_p_s, abs=0.05)
    assert trial.result.depth_km == pytest.approx(trial.depth_km, abs=1)
    assert trial.result.oblique is False


def test_a_source_to_the_side_is_flagged():
    trial = scenes.tremor_trial(1, (24, 26), Wavefield(p_ratio=0.2, scattered=0.2))
    assert (trial.result.oblique, trial.result.depth_from) == (True, "slowness")
    assert abs(trial.result.depth_km - trial.depth_km) < min(trial.result.depth_error_km, 2)


@pytest.mark.parametrize("seed", range(3))
def test_noise_and_tremor_without_p_give_no_time(seed):
    layout = lay_out_array(*CENTRE, seed=seed)
    assert scenes.window_result(layout, None, seed).s_minus_p_s is None
    assert (
        scenes.window_result(layout, scenes.tremor_at(3, 0, 35), seed, Wavefield(p_ratio=0)).s_minus_p_s
        is None
    )


def test_the_depth_rests_on_the_slowness_of_the_peak_and_not_on_that_of_a_stronger_wave():
    layout = lay_out_array(*CENTRE)
    below, aside = (
        record_tremor(layout, MODEL, tremor, START_S, 300, wavefield=Wavefield(p_ratio, 0, 0.1), seed=seed)
        for seed, (tremor, p_ratio) in enumerate(
            [(scenes.tremor_at(2, 0, 38), 0.2), (scenes.tremor_at(30, 90, 30), 0)]
        )
    )
    record = scenes.as_record(replace(below, counts=below.counts + 2 * aside.counts))
    interpreter, window = Interpreter(SETTINGS, MODEL), measure_window(record, SETTINGS, START_S, 300)
    result = interpreter.result(window)
    assert result.slowness_s_km > 0.12
    assert (result.depth_km, result.oblique) == (pytest.approx(38, abs=1), False)
    assert [seen.slowness_s_km > 0.12 for seen, _ in interpreter.bearings(window)] == [True, False]


def test_two_glitches_are_no_peak_and_half_a_window_is_too_little():
    samples = np.random.default_rng(0).normal(size=(6, 3, 15000))
    samples[1, 0, 5000] = samples[4, 1, 5200] = 1e4
    motion = band_pass(ArrayRecord.from_samples(lay_out_array(*CENTRE).sites, START_S, 50, samples), (2, 8))
    assert pick_s_minus_p(lag_envelope(motion, START_S, 300)) is None
    assert lag_envelope(motion, START_S + 160, 300) is None


@pytest.mark.parametrize(("time_s", "depth_km"), [(4.5, 39), (3.7, 31)])
def test_the_papers_times_give_its_depths(time_s, depth_km):
    assert depth_below_epicentre(MODEL, time_s).depth_km == pytest.approx(depth_km, abs=2)


@given(st.floats(26, 60), st.floats(0, 25), st.floats(0, 2))
def test_both_ways_to_a_depth_undo_the_travel_times(depth_km, distance_km, elevation_km):
    time_s = predicted_s_minus_p_s(MODEL, depth_km, distance_km, elevation_km)
    slowness = first_arrival(MODEL, "S", depth_km, distance_km, elevation_km).slowness_s_km
    along = depth_along_ray(MODEL, time_s, slowness, elevation_km=elevation_km)
    below = depth_below_epicentre(MODEL, time_s, distance_km, elevation_km=elevation_km)
    assert (along.depth_km, below.depth_km, along.distance_km) == pytest.approx(
        (depth_km, depth_km, distance_km), abs=0.2
    )


def test_the_error_grows_with_distance_and_impossible_paths_have_no_depth():
    near, far = (depth_below_epicentre(MODEL, 5.5, d, time_error_s=0.1, distance_error_km=4) for d in (2, 35))
    assert 0.8 < near.error_km < 1.5 < 3 < far.error_km
    assert depth_below_epicentre(MODEL, 4.0, 80) is None
    assert depth_along_ray(MODEL, 4.5, 0.45) is None
