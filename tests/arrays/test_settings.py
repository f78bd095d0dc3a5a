"""Each key of `[[arrays]]` does what the manual says."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import arrays_scenes as scenes
from benchmarks.arrays_scenes import (
    BASIN,
    CENTRE,
    MODEL,
    envelope_solution,
    layout_at,
    shaken,
    through_stage,
)
from monitor.arrays import ArrayGeometry, SlownessSettings, band_pass, scan_slowness, slowness_vector
from monitor.arrays.plan import bands_for, plan_scan
from monitor.arrays.settings import ArraySettings
from monitor.pipeline.window.array_stage import ArrayStage
from monitor.simulate.arrays import lay_out_array
from tests.corrections import write_table

setting = pytest.mark.setting
LAYOUT, TREMOR = layout_at(*CENTRE), scenes.tremor_at(9, 60, 38)
KNOWN = envelope_solution(TREMOR, 45.0)


@pytest.fixture(scope="module")
def recording():
    return shaken(LAYOUT, TREMOR, p_ratio=0.2, scattered=0.2)


def measured(recording, **settings):
    return through_stage([recording], **{"locate_alone": False, **settings})[0][0]


@pytest.fixture(scope="module")
def usual(recording):
    return measured(recording)


def best(recording, **settings):
    return through_stage([recording], [KNOWN], **settings)[1][0].best


@setting("arrays.name", "arrays.stations", "arrays.channels")
def test_it_is_stored_under_its_name_and_made_of_its_stations_and_channels(recording, usual):
    result = measured(recording, name="sequim", stations=("xa_a[1-4]", "A5"), channels=("?hz",))
    assert (usual.n_stations, usual.component) == (6, "H")
    assert (result.array, result.n_stations, result.s_minus_p_s) == ("sequim", 5, None)
    array = ArraySettings(name="a", stations=("UW_DOSE",), channels=("EDF",))
    assert [array.has_channel(name) for name in ("UW.DOSE..EDF", "UW.DOSE..EHZ", "PB.DOSE..EDF")] == [
        True,
        False,
        False,
    ]


def write_model(path, model):
    layers = zip(model.tops_km, model.vp_km_s, model.vs_km_s, strict=True)
    path.write_text("top_km,vp,vs\n" + "".join(f"{top},{vp},{vs}\n" for top, vp, vs in layers))
    return str(path)


@setting("arrays.model", "arrays.s_minus_p.model_error")
def test_its_own_model_gives_the_depth_and_a_smaller_error(tmp_path):
    recording = shaken(LAYOUT, scenes.tremor_at(3, 60, 35), model=BASIN, p_ratio=0.2, scattered=0.2)
    model = write_model(tmp_path / "basin.csv", BASIN)
    regional, own = measured(recording), measured(recording, model=model)
    assert (regional.depth_km, own.depth_km) == pytest.approx((45.5, 35), abs=1)
    assert (regional.depth_error_km, own.depth_error_km) == pytest.approx((6, 1.7), rel=0.2)
    for model_error, error_km in ((0, 0.6), (0.2, 11)):
        found = measured(recording, model=model, s_minus_p={"model_error": model_error})
        assert found.depth_error_km == pytest.approx(error_km, rel=0.2, abs=0.5)
    alone, regional = (through_stage([recording], model=name)[1][0].best for name in (model, None))
    assert alone.depth_km == pytest.approx(35, abs=1)
    assert alone.depth_error_km < 2.5 < 5 < regional.depth_error_km


@setting("arrays.corrections")
def test_a_table_from_before_heights_is_not_applied_on_top_of_them_and_a_new_one_is_noticed(tmp_path, usual):
    sloping = shaken(layout_at(*CENTRE, slope_deg=-10), TREMOR, p_ratio=0.2, scattered=0.2)
    path = write_table(tmp_path / "table.json")
    expected = slowness_vector(usual.slowness_s_km, usual.back_azimuth_deg)
    old = measured(sloping, corrections=path)
    assert slowness_vector(old.slowness_s_km, old.back_azimuth_deg) == pytest.approx(expected, abs=0.005)
    arrays, inventory, _ = scenes.stage_inputs([sloping], corrections=path)
    stage = ArrayStage(arrays, inventory, MODEL, None)
    assert not stage.is_stale()
    new = measured(sloping, corrections=write_table(path, heights=True))
    assert slowness_vector(new.slowness_s_km, new.back_azimuth_deg) == pytest.approx(
        expected - (0.058, 0), abs=0.005
    )
    assert stage.is_stale()


@setting("arrays.slowness_error_s_km", "arrays.max_distance_km", "arrays.locate_alone")
def test_how_much_and_how_far_it_counts(recording):
    assert best(recording, slowness_error_s_km=0.01).radius90_km < 0.85 * best(recording).radius90_km
    assert best(recording, max_distance_km=5) is None
    choices = ({}, {"locate_alone": False}, {"max_distance_km": 5})
    assert [len(through_stage([recording], **settings)[1]) for settings in choices] == [1, 0, 0]


@pytest.mark.parametrize(
    ("slowness", "field", "expected"),
    [
        pytest.param(
            {"bands_hz": [(17, 19), (3, 6)]}, "band_low_hz", 3, marks=setting("arrays.slowness.bands_hz")
        ),
        pytest.param({"component": "N"}, "component", "N", marks=setting("arrays.slowness.component")),
        pytest.param(
            {"max_slowness_s_km": 0.02},
            "slowness_s_km",
            None,
            marks=setting("arrays.slowness.max_slowness_s_km"),
        ),
        pytest.param(
            {"min_stations": 7}, "slowness_s_km", None, marks=setting("arrays.slowness.min_stations")
        ),
        pytest.param(
            {"min_correlation": 0.99}, "slowness_s_km", None, marks=setting("arrays.slowness.min_correlation")
        ),
        pytest.param(
            {"min_coherent_fraction": 1},
            "slowness_s_km",
            None,
            marks=setting("arrays.slowness.min_coherent_fraction"),
        ),
    ],
)
def test_the_slowness_keys(recording, usual, slowness, field, expected):
    assert getattr(measured(recording, slowness=slowness), field) == expected != getattr(usual, field)


@setting("arrays.slowness.window_s", "arrays.slowness.step_s_km", "arrays.slowness.correlation_drop")
def test_the_windows_the_grid_and_the_error_of_a_window(recording):
    motion = band_pass(scenes.as_record(replace(recording, counts=recording.counts[..., :1200])), (2, 8))
    plain, other, wider = (
        scan_slowness(motion, SlownessSettings(**settings))
        for settings in ({}, {"window_s": 5, "step_s_km": 0.02}, {"correlation_drop": 0.08})
    )
    assert (np.diff(plain.starts_s)[0], np.diff(other.starts_s)[0], other.plan.step_s_km) == pytest.approx(
        (1, 2.5, 0.02)
    )
    assert wider.errors_s_km == pytest.approx(2 * plain.errors_s_km)


@pytest.mark.parametrize(
    ("aperture_km", "bands_hz", "reach_s_km"),
    [(0.1, ((20, 40), (2, 8)), 1), (1, ((2, 8),), 0.5), (6, ((1, 4),), 0.5), (24, ((0.5, 2),), 0.3)],
)
def test_what_is_left_unset_follows_the_aperture(aperture_km, bands_hz, reach_s_km):
    geometry = ArrayGeometry.of(lay_out_array(*CENTRE, aperture_km=aperture_km).sites)
    found = bands_for(geometry, 100, SlownessSettings())
    assert [high for _, high in found] == [high for _, high in bands_hz]
    assert plan_scan(geometry, found[-1], SlownessSettings()).max_slowness_s_km == reach_s_km
    assert len(plan_scan(geometry, (2, 8), SlownessSettings()).axis_s_km) <= 501


@pytest.mark.parametrize(
    ("timing", "refusal"),
    [
        pytest.param({"band_hz": (16.5, 19)}, None, marks=setting("arrays.s_minus_p.band_hz")),
        pytest.param({"lags_s": (6, 12)}, None, marks=setting("arrays.s_minus_p.lags_s")),
        pytest.param({"min_stations": 7}, None, marks=setting("arrays.s_minus_p.min_stations")),
        pytest.param({"min_prominence": 100}, None, marks=setting("arrays.s_minus_p.min_prominence")),
        pytest.param({"min_contrast": 100}, None, marks=setting("arrays.s_minus_p.min_contrast")),
        pytest.param({"site_lags_s": [4.4]}, "conversion", marks=setting("arrays.s_minus_p.site_lags_s")),
    ],
)
def test_the_keys_that_rule_a_peak_out(recording, usual, timing, refusal):
    result = measured(recording, s_minus_p=timing)
    assert usual.s_minus_p_s == pytest.approx(4.4, abs=0.1)
    assert (result.s_minus_p_s, result.s_minus_p_refused, result.slowness_s_km) == (
        None,
        refusal,
        usual.slowness_s_km,
    )


@setting("arrays.s_minus_p.site_lags_s")
def test_a_short_lag_from_straight_below_is_trusted_only_where_the_site_is_known_to_make_none():
    recording = shaken(LAYOUT, scenes.tremor_at(0, 0, 15), p_ratio=0.2, scattered=0.2)
    assert measured(recording).s_minus_p_refused == "in_doubt"
    assert measured(recording, s_minus_p={"site_lags_s": []}).depth_km == pytest.approx(15, abs=0.5)


@setting("arrays.s_minus_p.min_stations")
def test_two_stations_may_give_a_time_without_a_slowness(recording):
    result = measured(recording, stations=("A[12]",), s_minus_p={"min_stations": 1})
    assert (result.slowness_s_km, result.depth_from) == (None, "vertical")


@setting("arrays.s_minus_p.max_ray_angle_deg")
def test_an_oblique_ray_is_flagged_and_moves_the_depth_less(recording, usual):
    timing = {"max_ray_angle_deg": 3}
    assert (usual.oblique, measured(recording, s_minus_p=timing).oblique) == (False, True)
    assert 37 < best(recording).depth_km < best(recording, s_minus_p=timing).depth_km - 0.3 < 45
