import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.earth import VelocityModel, first_arrival, load_model
from monitor.earth.geodesy import KM_PER_DEGREE
from monitor.earth.rays import travel_time_table

PUGET = load_model("puget-sound")
SLOW_MIDDLE = VelocityModel("lvz", (0, 10, 20, 35), (5.5, 6.4, 5.8, 7.9), (3.2, 3.7, 3.3, 4.5))


def taup_model(model, folder):
    from obspy.taup import TauPyModel
    from obspy.taup.taup_create import build_taup_model

    lines = ["P", "S"]
    for top, bottom, vp, vs in zip(
        model.tops_km, (*model.tops_km[1:], 2891), model.vp_km_s, model.vs_km_s, strict=True
    ):
        lines += [f"{top} {vp} {vs} 3", f"{bottom} {vp} {vs} 3"]
    lines += ["2891 8 0 10", "5150 10 0 12", "5150 11 3.5 13", "6371 11 3.5 13"]
    (folder / "model.tvel").write_text("\n".join(lines) + "\n")
    build_taup_model(str(folder / "model.tvel"), str(folder), verbose=False)
    return TauPyModel(str(folder / "model.npz"))


@pytest.mark.parametrize("model", [PUGET, SLOW_MIDDLE], ids=lambda model: model.name)
def test_first_arrivals_agree_with_taup(model, tmp_path):
    taup = taup_model(model, tmp_path)
    for phase in "PS":
        for depth in (2, 17, 30, 52):
            for distance in (0, 15, 60, 130, 250):
                theirs = taup.get_travel_times(depth, distance / KM_PER_DEGREE, [phase.lower(), phase])[0]
                ours = first_arrival(model, phase, depth, distance)
                assert ours.time_s == pytest.approx(theirs.time, abs=0.03)
                assert ours.slowness_s_km == pytest.approx(theirs.ray_param / 6371, abs=0.002)


def test_a_station_on_a_hill_hears_later():
    delay = first_arrival(PUGET, "S", 30, 0, 1.5).time_s - first_arrival(PUGET, "S", 30, 0).time_s
    assert delay == pytest.approx(1.5 / 2.977)


@given(st.floats(-2, 80), st.floats(0, 300), st.floats(-3, 3), st.sampled_from([PUGET, SLOW_MIDDLE]))
def test_source_and_station_can_swap_and_slowness_is_the_slope(depth, distance, elevation, model):
    here, further = (first_arrival(model, "S", depth, x, elevation) for x in (distance, distance + 0.01))
    assert first_arrival(model, "S", -elevation, distance, -depth).time_s == here.time_s
    low, high = sorted((here.slowness_s_km, further.slowness_s_km))
    assert low - 1e-3 <= (further.time_s - here.time_s) / 0.01 <= high + 1e-3


def test_tables_are_cached_and_a_damaged_cache_is_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setenv("TREMOR_CACHE_DIR", str(tmp_path))
    table = travel_time_table(PUGET, "S", [10, 40], 5.0, 20, 0.2)
    assert table[1, 3] == pytest.approx(first_arrival(PUGET, "S", 40, 15, 0.2).time_s)
    (stored,) = tmp_path.iterdir()
    np.save(stored, table + 1)
    assert np.array_equal(travel_time_table(PUGET, "S", [10, 40], 5.0, 20, 0.2), table + 1)
    stored.write_bytes(b"torn")
    assert np.array_equal(travel_time_table(PUGET, "S", [10, 40], 5.0, 20, 0.2), table)
