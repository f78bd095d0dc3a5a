"""Arrays locate tremor on their own, and take nothing else for it."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import arrays_scenes as scenes
from benchmarks.arrays_scenes import (
    BASIN,
    CENTRE,
    MODEL,
    START_S,
    envelope_solution,
    layout_at,
    shaken,
    through_stage,
)
from benchmarks.arrays_sources import look_alikes, tremor_among_arrays, triangle
from monitor.arrays.character import character_of
from monitor.arrays.records import band_pass
from monitor.arrays.rivals import LagPeak, conversion_lags_s, probabilities, unmoving_lags_s
from monitor.arrays.s_minus_p import SMinusP
from monitor.arrays.vectors import slowness_vector
from monitor.earth.geodesy import distance_km
from monitor.pipeline.window.array_stage import ArrayStage
from monitor.simulate.arrays import record_surface_source, true_arrival
from monitor.waveforms.faults import Fault
from monitor.waveforms.metadata.channels import Inventory

LAYOUT, TREMOR = layout_at(*CENTRE), tremor_among_arrays(0)


def miss_km(tremor, best):
    return np.hypot(
        distance_km(tremor.latitude, tremor.longitude, best.latitude, best.longitude),
        best.depth_km - tremor.depth_km,
    )


@pytest.fixture(scope="module")
def three():
    return [shaken(layout, TREMOR, p_ratio=0.2, scattered=0.3) for layout in triangle(0)]


def test_three_arrays_locate_steady_tremor_once(three):
    _, (found,) = through_stage(three)
    assert (found.best.constrained_by, len(found.source.stations)) == ("s-p+slowness", 18)
    assert miss_km(TREMOR, found.best) < 3.5  # its rays are all but level, which leaves the depth loose


def test_tremor_that_the_network_has_is_not_added_even_if_they_disagree(three):
    for shift_deg in (0, 0.3):
        known = envelope_solution(replace(TREMOR, latitude=TREMOR.latitude + shift_deg), 35.0)
        _, (found,) = through_stage(three, [known])
        assert found.source == known.source


def test_two_slownesses_locate_and_one_does_not():
    tremor = tremor_among_arrays(2)
    recordings = [shaken(layout, tremor, p_ratio=0) for layout in triangle(2, 2)]
    _, (found,) = through_stage(recordings)
    assert found.best.constrained_by == "slowness"
    assert miss_km(tremor, found.best) < 5
    assert through_stage(recordings[:1])[1] == ()


def test_two_arrays_over_two_sources_give_both_and_not_the_crossing_of_their_rays():
    layouts = triangle(1, 2)
    tremors = [
        replace(
            TREMOR, latitude=one.centre.latitude + towards_deg, longitude=one.centre.longitude, depth_km=32.0
        )
        for one, towards_deg in zip(layouts, (-0.06, 0.06), strict=True)
    ]
    recordings = [shaken(*pair, p_ratio=0.2, scattered=0.3) for pair in zip(layouts, tremors, strict=True)]
    found = sorted((source.best for source in through_stage(recordings)[1]), key=lambda best: -best.latitude)
    assert max(miss_km(*pair) for pair in zip(tremors, found, strict=True)) < 3


@pytest.mark.parametrize("name", look_alikes(0))
def test_what_is_not_tremor_gives_no_source(name):
    results, sources = through_stage(look_alikes(0)[name]())
    assert sources == ()
    assert "Love" not in name or [result.s_minus_p_s for result in results] == [None] * 3


@pytest.mark.parametrize(("seed", "slowness_s_km"), [(0, 0.7), (1, 1.0), (0, 1.0), (3, 1.5), (11, 2.0)])
def test_a_wave_slower_than_the_grid_makes_no_strays_and_no_side_lobe(seed, slowness_s_km):
    layout = layout_at(*CENTRE, 0, seed)
    recording = record_surface_source(layout, 31 * seed, slowness_s_km, *scenes.SPAN, seed=seed, rate_hz=40)
    (result,), sources = through_stage([recording])
    assert (result.status, result.strays, sources) == ("quiet", None, ())


def test_the_stage_names_reversed_stations_and_unknown_azimuths(three):
    recording = replace(three[0], counts=three[0].counts * np.array([1, -1, 1, 1, -1, 1])[:, None, None])
    arrays, inventory, series = scenes.stage_inputs([recording])
    faults = []

    def run(channels):
        stage = ArrayStage(arrays, Inventory(channels), MODEL, None)
        return stage.run(START_S, 300, series, (), lambda kind, station, _: faults.append((kind, station)))

    (result,), _ = run(inventory.channels)
    assert result.strays == ["XA.A2", "XA.A5"]
    assert faults == [(Fault.STRAY, "XA.A2"), (Fault.STRAY, "XA.A5")]
    run([replace(c, azimuth_deg=None) if c.site == "XA.A3" else c for c in inventory.channels])
    assert [station for kind, station in faults if kind is Fault.NO_AZIMUTH] == ["XA.A3"]


def test_the_coda_of_an_earthquake_before_the_window_is_not_tremor():
    recording = shaken(
        LAYOUT, replace(scenes.tremor_at(9, 90, 35), burstiness=0.0), p_ratio=0.2, scattered=0.2
    )
    decay = 100 * np.exp(-np.arange(recording.counts.shape[-1]) / recording.rate_hz / 20)
    noise = np.random.default_rng(0).normal(0, 300, recording.counts.shape)
    assert len(through_stage([recording])[1]) == 1
    assert through_stage([replace(recording, counts=recording.counts * decay + noise)])[1] == ()


def test_a_wave_that_moves_the_ground_along_its_ray_is_p():
    motion = band_pass(
        scenes.as_record(shaken(LAYOUT, scenes.tremor_at(15, 90, 35), p_ratio=30, scattered=0)), (2, 8)
    )
    vector = true_arrival(LAYOUT, MODEL, scenes.tremor_at(15, 90, 35), "P")[1]
    assert character_of(motion, START_S, 300, vector) == "p_wave"


@pytest.mark.parametrize("p_ratio", [0.2, 0.0])
def test_a_conversion_at_a_basins_floor_is_not_the_sources_p_and_costs_no_slowness(p_ratio):
    tremor = scenes.tremor_at(17, 25, 35)
    recording = shaken(LAYOUT, tremor, 5, BASIN, p_ratio=p_ratio, scattered=0.2)
    (s_time_s, vector), (p_time_s, _) = (true_arrival(LAYOUT, BASIN, tremor, phase) for phase in "SP")
    for known in ([], [envelope_solution(tremor, 38.0)]):
        (result,), sources = through_stage([recording], known)
        assert result.rival_lags_s[0] == pytest.approx(1.95, abs=0.1)
        assert result.s_minus_p_s == (pytest.approx(s_time_s - p_time_s, abs=0.05) if p_ratio else None)
        assert slowness_vector(result.slowness_s_km, result.back_azimuth_deg) == pytest.approx(
            vector, abs=0.015
        )
    assert result.s_minus_p_refused == (None if p_ratio else "conversion")
    assert sources[0].best.constrained_by == ("envelope+s-p+slowness" if p_ratio else "envelope+slowness")


def test_a_time_that_the_envelopes_contradict_is_refused_and_its_slowness_kept():
    tremor = scenes.tremor_at(1, 0, 20)
    recording = shaken(LAYOUT, tremor, p_ratio=0.2, scattered=0.2)
    (agreeing,), _ = through_stage([recording], [envelope_solution(tremor, 22.0)])
    (result,), (found,) = through_stage([recording], [envelope_solution(tremor, 60.0)])
    assert agreeing.depth_km == pytest.approx(20, abs=1)
    assert (result.s_minus_p_s, result.depth_km, result.rival_lags_s) == (
        None,
        None,
        [round(agreeing.s_minus_p_s, 3)],
    )
    assert found.best.constrained_by == "envelope+slowness"


def peak(time_s, height=0.3, persistent=True, slowness_s_km=0.02, odds_ratio=1.0):
    return LagPeak(
        SMinusP(time_s, 0.01, 8.0, height), persistent, np.array([slowness_s_km, 0]), 0.02, odds_ratio
    )


@pytest.mark.parametrize(
    ("peaks", "supports", "sure"),
    [
        ([peak(4.5)], [1], [True]),
        ([peak(1.9)], [1], [False]),  # a basin could make it
        ([peak(1.9, odds_ratio=0.2)], [1], [False]),  # as one steep conversion in twelve has
        ([peak(1.9, odds_ratio=0.2)], [3], [True]),
        ([peak(1.9, odds_ratio=0.1)], [1], [True]),
        ([peak(4.5, persistent=False)], [1], [False]),
        ([peak(4.5, persistent=False)], [3], [True]),
        ([peak(4.5), peak(6.0)], [1, 1], [False, False]),
        ([peak(4.5), peak(6.0)], [0.1, 3], [False, True]),
        ([peak(4.5), peak(6.0, slowness_s_km=0.12)], [1, 1], [True, True]),  # two sources
        (
            [peak(1.9, 0.6, odds_ratio=5), peak(8.9, 0.2, odds_ratio=5)],
            [1, 1],
            [False, False],
        ),  # and its echo
    ],
)
def test_a_peak_is_taken_only_when_the_evidence_is_for_it(peaks, supports, sure):
    assert [chance >= 0.9 for chance in probabilities(peaks, supports, [], False)] == sure


def test_a_models_own_conversions_are_suspect():
    assert conversion_lags_s(MODEL, 0) == []
    assert conversion_lags_s(BASIN, 0) == pytest.approx([6 * (1 / 1.7 - 1 / 3.6)])
    assert probabilities([peak(4.5)], [1], [4.4], False)[0] < 0.5


def test_a_lag_that_stays_while_the_source_moves_is_the_sites():
    slownesses = np.linspace(0.03, 0.14, 8)
    moving = [
        [peak(3.6, slowness_s_km=s), peak(5 / np.sqrt(1 - 16 * s**2), slowness_s_km=s)] for s in slownesses
    ]
    assert unmoving_lags_s(moving) == [3.6]
    assert unmoving_lags_s(8 * [[peak(3.6)]]) == unmoving_lags_s([]) == []
