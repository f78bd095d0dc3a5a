import numpy as np
import pytest

from benchmarks.arrays_scenes import CENTRE, MODEL, earthquake_residuals
from monitor.arrays import read_corrections, slowness_vector
from monitor.arrays.corrections import write_corrections
from monitor.arrays.mislocation import calibrate, vectors_of
from monitor.arrays.onsets import Onset, Prediction, Residual, associate, predict, select, sta_lta
from monitor.arrays.settings import CalibrationSettings
from monitor.arrays.vectors import back_azimuth_of, slowness_of
from monitor.base import InputError
from monitor.earth.geodesy import Site
from monitor.simulate.arrays import Basin, lay_out_array

LAYOUT = lay_out_array(*CENTRE)


def residuals_with(bias, count=200, noise=0.01, azimuths_deg=(0, 360)):
    rng = np.random.default_rng(0)
    expected = slowness_vector(rng.uniform(0.2, 0.25, count), rng.uniform(*azimuths_deg, count))
    return [
        Residual(
            Onset(n, "H", vector + bias(vector) + rng.normal(0, noise, 2), 0.9), Prediction(n, "S", n, vector)
        )
        for n, vector in enumerate(expected)
    ]


def test_a_dipping_layer_is_found_in_waveforms_and_its_bias_removed_from_other_events():
    basin = Basin(strike_deg=200, dip_deg=10)
    corrections = calibrate(earthquake_residuals(LAYOUT, 40, basin, seed=0), LAYOUT.centre, MODEL)
    unseen = earthquake_residuals(LAYOUT, 30, basin, seed=1)
    assert corrections.dipping_layer.strike_deg == pytest.approx(200, abs=15)
    for phase in "PS":
        observed, expected = vectors_of(unseen, phase)
        before, after = (
            slowness_of((v - expected).mean(axis=0)) for v in (observed, corrections.correct(phase, observed))
        )
        assert len(observed) >= 20
        assert after < 0.3 * before


def test_back_azimuth_residuals_turn_positive_clockwise_through_the_dip_direction():
    turns = [back_azimuth_of(Basin(90, 10).refract(slowness_vector(0.2, a), 3.0)) - a for a in (160, 200)]
    assert turns[0] < 0 < turns[1]


def test_corrections_that_do_not_help_are_not_applied():
    corrections = calibrate(residuals_with(lambda _: 0, noise=0.02), LAYOUT.centre, MODEL)
    assert corrections.correct("S", np.array([0.2, 0.1])).tolist() == [0.2, 0.1]
    assert corrections.dipping_layer is None
    assert corrections.slowness_error_s_km("S") == pytest.approx(0.02, rel=0.1)


def test_a_model_that_is_too_fast_is_no_dipping_layer_though_events_lie_on_one_side():
    corrections = calibrate(residuals_with(lambda v: 0.1 * v, azimuths_deg=(0, 120)), LAYOUT.centre, MODEL)
    assert corrections.dipping_layer is None
    assert corrections.phases["S"].stretch == pytest.approx(0.1, abs=0.02)


def test_a_bias_of_one_sector_is_corrected_there_alone():
    residuals = residuals_with(lambda v: np.array([0, 0.03]) * (60 < back_azimuth_of(v) < 120))
    corrections = calibrate(residuals, LAYOUT.centre, MODEL)
    east, west = np.array([0.22, 0.02]), np.array([-0.22, 0.02])
    assert corrections.correct("S", np.array([east + np.array([0, 0.03]), west])) == pytest.approx(
        np.array([east, west]), abs=0.008
    )


def test_only_bins_with_three_observations_get_a_vector_which_is_their_mean():
    residuals = residuals_with(lambda _: np.array([0.02, -0.01]), count=24, noise=0)
    counts = np.bincount((back_azimuth_of(vectors_of(residuals, "S")[1]) // 30).astype(int))
    bins = calibrate(residuals, LAYOUT.centre, MODEL).phases["S"].bins
    assert [entry.sector for entry in bins] == np.flatnonzero(counts >= 3).tolist()
    assert bins[0].mislocation_s_km == pytest.approx((0.02, -0.01))


def test_sta_lta_peaks_at_the_onset_and_not_after_a_gap():
    power = np.repeat([1.0, 9.0, np.nan, 100.0], 200)
    assert (sta_lta(power, 10, 100).argmax(), sta_lta(power, 10, 100).max()) == (200, 9)


@pytest.mark.parametrize(
    ("late_s", "off_s_km", "phases"), [(-9, 0.08, ["P"]), (-11, 0, []), (0, 0.1, []), (7, 0.08, ["S"])]
)
def test_association_keeps_to_ten_seconds_and_ten_seconds_a_degree(late_s, off_s_km, phases):
    p, s = predict(MODEL, LAYOUT.centre, 0, 48.5, -123, 30)
    onset = Onset(p.time_s + late_s, "Z", p.vector_s_km + np.array([0, off_s_km]), 0.9)
    assert [pair.prediction.phase for pair in associate([onset], [p, s], CalibrationSettings())] == phases


def test_the_table_survives_its_file_and_others_are_refused(tmp_path):
    path, corrections = (
        tmp_path / "table.json",
        calibrate(residuals_with(lambda _: 0.03), LAYOUT.centre, MODEL),
    )
    write_corrections(corrections, path)
    assert read_corrections(path, LAYOUT.centre) == corrections
    with pytest.raises(InputError, match="was made for array"):
        read_corrections(path, Site("other", 48.5, -123))
    path.write_text(path.read_text().replace('"version": 1', '"version": 2'))
    with pytest.raises(InputError, match="version 1"):
        read_corrections(path)
    path.write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match="not a table of corrections"):
        read_corrections(path)


def test_the_second_selection_keeps_p_within_4_s_and_s_within_8_s():
    vector = np.array([0.1, 0.0])
    cases = [("P", 3.9, 0), ("P", -4.1, 0), ("S", -7.9, 0), ("S", 8.1, 0), ("P", 0, 0.1), ("S", 0, 0.1)]
    residuals = [
        Residual(Onset(late_s, "Z", vector + np.array([0, off_s_km]), 0.9), Prediction(0, phase, 0, vector))
        for phase, late_s, off_s_km in cases
    ]
    assert select(residuals, CalibrationSettings()) == [residuals[n] for n in (0, 2, 5)]
    assert select(residuals[:4], CalibrationSettings(max_p_residual_s=5, max_s_residual_s=1)) == residuals[:2]
