import numpy as np
import pytest

from monitor.base import InputError
from monitor.earth import first_arrival, load_model, read_plate


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.csv", "top_km,vp,vs\n0,5.2,3\n12.5,6.9,4\n"),
        ("m.csv", "Depth (km);Vp (km/s);Vs (km/s)\n0;5,2;3\n\n12,5;6,9;4\n"),
        ("m.txt", "0 5.2 3\n12.5 6.9 4\n"),
        ("m.tvel", "1D P\n1D S\n0 5.2 3 2.7\n12.5 5.2 3 2.7\n12.5 6.9 4 3\n90 6.9 4 3\n"),
        ("m.ND", "0 5.2 3 2.7\n12.5 5.2 3 2.7\nmantle\n12.5 6.9 4 3\n"),
        ("cake", "0. 5.2 3 2.7 1264 600\n12.5 5.2 3 2.7 1264 600\n12.5 6.9 4 3 1400 600\n"),
        (
            "nlloc.in",
            "TRANS NONE\n# LAYER 0 9 0 9 0\nLAYER 0.0 5.2 0 3 0 2.7 0\nLAYER 12.5 6.9 0.0 4 0.0 3 0\n",
        ),
        (
            "m.mod",
            "Model 1\n  2   vel,depth,vdamp,phase (f5.2,5x,f7.2,2x,f7.3,3x,a1)\n 5.20   0.00  1.000  P-VELOCITY\n"
            " 6.90  12.50  1.000\n  2\n 3.00   0.00  1.000  S-VELOCITY\n 4.00  12.50  1.000\n",
        ),
        ("sea.csv", "top,vp,vs\n-2,1.5,0\n0,5.2,3\n12.5,6.9,4\n"),
        ("sea.in", "LAYER -2 1.5 0 0.001 0 1 0\nLAYER 0 5.2 0 3 0 2.7 0\nLAYER 12.5 6.9 0 4 0 3 0\n"),
    ],
)
def test_every_model_format_gives_the_same_layers(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    model = load_model(tmp_path / name)
    assert (model.tops_km, model.vp_km_s, model.vs_km_s) == ((0, 12.5), (5.2, 6.9), (3, 4))


@pytest.mark.parametrize(
    ("text", "ratio", "warned"),
    [
        ("CRUST 7\n 5.20 0.00\n 6.9012.50\n", 1.732, True),
        ("title\n2\n5.20 0.00 1.0\n6.90 12.50 1.0\n", 1.732, True),
        (
            "LAYER 0 5.2 0 0 0 2 0\nLAYER 12.5 6.9 0 0 0 2 0\nLOCMETH EDT_OT_WT 9999 4 -1 -1 1.8 6\n",
            1.8,
            False,
        ),
    ],
    ids=["Hypoinverse", "VELEST", "NonLinLoc"],
)
def test_a_model_of_p_alone_says_which_ratio_it_assumes(tmp_path, caplog, text, ratio, warned):
    (tmp_path / "m").write_text(text)
    model = load_model(tmp_path / "m")
    assert (model.tops_km, model.vs_km_s) == ((0, 12.5), (5.2 / ratio, 6.9 / ratio))
    assert ("1.732" in caplog.text) == warned


@pytest.mark.parametrize(
    ("name", "text"), [("m.tvel", "P\nS\n0 5 3 2.7\n50 7 4 3\n"), ("m.in", "LAYER 0 5 0.04 3 0.02 2.7 0\n")]
)
def test_a_gradient_gives_the_times_of_its_closed_form(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    exact = np.arccosh(1 + 0.02**2 * (40**2 + 20**2) / (2 * 3 * 3.4)) / 0.02
    assert first_arrival(load_model(tmp_path / name), "S", 20, 40).time_s == pytest.approx(exact, abs=0.03)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("top,vp,vs\n0,5200,3000\n", "line 2: vp_km_s"),
        ("top,vp,vs\n5,5,3\n0,6,4\n", "increase"),
        ("top,vp\n0,5\n", "vs"),
        ("top,vp,vs\n0,5,3\n2,1.5,0\n4,6,3.5\n", "layer at 2 km"),
        ("LAYER 0 5.2 3\n", "line 1: .*NonLinLoc"),
        ("title\n3\n5.2 0 1\n6.9 12 1\n", "announces 3 layers, and 2 follow"),
        ("S MODEL\n 3.00 0.00\n 4.0012.50\n", "of P or of S"),
    ],
)
def test_a_wrong_model_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_model(tmp_path / "m.csv")


def test_a_slab2_grid_is_interpolated_across_180_degrees(tmp_path):
    nodes = [(lon, lat, -(30 + 5 * (lon - 179) + lat + 39)) for lat in (-38, -39) for lon in (179, 180, 181)]
    lines = [f"{lon},{lat},{depth}" for lon, lat, depth in nodes] + ["182,-38,NaN", "182,-39,NaN"]
    (tmp_path / "slab.xyz").write_text("\n".join(lines))
    depths = read_plate(tmp_path / "slab.xyz").depth_km([-38.5, -39, -38.5, -37], [-179.5, 179, -178.5, 180])
    np.testing.assert_allclose(depths, [38, 30, np.nan, np.nan])
