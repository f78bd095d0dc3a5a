import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.arrays_scenes import MODEL, TRIANGLE, observe, source_among_arrays
from monitor.arrays import ArrayLocation, NoSolution, Observation, locate
from monitor.arrays.observation_table import read_observations
from monitor.arrays.onsets import predict
from monitor.base import InputError
from monitor.earth.geodesy import Site, destination, distance_km

SOURCE = (48.05, -123.0, 38.0)
HEADER = "array,latitude,longitude,phase,slowness_s_km,back_azimuth_deg"


def miss_km(location, source):
    return np.hypot(
        distance_km(*source[:2], location.latitude, location.longitude), location.depth_km - source[2]
    )


def with_s_minus_p(observation, source=SOURCE):
    p, s = predict(MODEL, observation.array, 0, *source)
    return replace(observation, s_minus_p_s=s.time_s - p.time_s)


@pytest.mark.parametrize("phase", "PS")
def test_exact_slownesses_give_the_source(phase):
    rng = np.random.default_rng(0)
    for source in (source_among_arrays(rng) for _ in range(5)):
        assert miss_km(locate(observe(source, phase=phase), MODEL), source) < 0.5


def test_far_south_across_the_date_line():
    arrays = [Site(str(a), *destination(-70, 180, a, 35)) for a in (0, 120, 240)]
    assert miss_km(locate(observe((-70.05, -179.8, 30), arrays=arrays), MODEL), (-70.05, -179.8, 30)) < 0.5


def test_the_70_percent_volume_holds_the_truth_about_that_often():
    rng = np.random.default_rng(0)
    sources = [source_among_arrays(rng) for _ in range(100)]
    found = [(locate(observe(source, 0.033, rng), MODEL, nodes_a_side=29), source) for source in sources]
    held = sum(isinstance(at, ArrayLocation) and at.credibility_of(*source) <= 0.7 for at, source in found)
    assert 58 <= held <= 82


def test_more_observations_shrink_the_volume():
    s, p = observe(SOURCE), observe(SOURCE, phase="P")
    volumes = [
        locate(o, MODEL).credible_volume(0.7).volume_km3 for o in (s, s + p, [*map(with_s_minus_p, s), *p])
    ]
    assert volumes[0] > 1.5 * volumes[1] > 3 * volumes[2]


def test_one_array_locates_only_with_a_time():
    alone = observe(SOURCE)[1]
    timed = replace(alone, travel_time_s=predict(MODEL, alone.array, 0, *SOURCE)[1].time_s)
    assert locate([alone, observe(SOURCE, phase="P")[1]], MODEL) == NoSolution("too few observations")
    assert miss_km(locate([with_s_minus_p(alone)], MODEL), SOURCE) < 1
    assert miss_km(locate([timed], MODEL), SOURCE) < 1


def test_arrays_that_look_away_from_each_other_have_no_solution():
    observations = [
        replace(o, back_azimuth_deg=o.back_azimuth_deg + 180) for o in observe((48.26, -123.17, 30))
    ]
    assert locate(observations, MODEL).reason == "arrays disagree"


def test_a_source_below_the_search_is_at_its_edge():
    assert locate(observe(SOURCE), MODEL, depths_km=(0, 30)).at_edge
    assert not locate(observe(SOURCE), MODEL).at_edge


def test_the_table_groups_events_and_counts_an_s_minus_p_time_once(tmp_path):
    path = tmp_path / "observations.csv"
    path.write_text(
        f"event,{HEADER},s_minus_p_s\na,south,47.98,-122.93,Pg,0.1,20,4.5\nb,south,47.98,-122.93,s,0.01,,\na,south,47.98,-122.93,S,0.2,20,4.5\n"
    )
    events = read_observations(path)
    assert [(o.phase, o.s_minus_p_s) for o in events["a"]] == [("P", 4.5), ("S", None)]
    assert events["b"] == [Observation(TRIANGLE[1], "S", 0.01)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("", "no observation"),
        ("a,48,-123,Lg,0.2,10", "write P or S"),
        ("a,48,-123,S,,10", "needs its slowness"),
        ("a,48,-123,S,,", "nothing was measured"),
        ("a,48,-123,S,22,10", "line 2"),
    ],
)
def test_a_wrong_row_is_refused(tmp_path, row, message):
    path = tmp_path / "observations.csv"
    path.write_text(f"{HEADER}\n{row}\n")
    with pytest.raises(InputError, match=message):
        read_observations(path)


def test_a_doubt_of_the_model_widens_the_depth_and_leaves_the_best_point():
    seen = [with_s_minus_p(o) for o in observe(SOURCE)]
    sure, unsure = (locate([replace(o, model_error=error) for o in seen], MODEL) for error in (0, 0.11))
    assert unsure.depth_km == pytest.approx(sure.depth_km, abs=0.2)
    assert unsure.depth_error_km > 1.5 * sure.depth_error_km


def test_a_stored_time_on_an_oblique_ray_counts_for_less_as_in_the_daemon(tmp_path):
    header = "window_start,array,latitude,longitude,n_stations,window_length_s,slowness_s_km,back_azimuth_deg"
    rows = [f"2021-09-01,a{angle},48,-123,6,300,0.1,30,5,{angle}" for angle in (10, 30, 60)]
    (tmp_path / "arrays.csv").write_text("\n".join([f"{header},s_minus_p_s,ray_angle_deg", *rows]))
    (seen,) = read_observations(tmp_path / "arrays.csv").values()
    assert [one.s_minus_p_error_s for one in seen] == pytest.approx([0.15, 0.3, 0.45])


def test_the_catalogues_rows_are_events_by_window_and_a_row_may_name_its_model(tmp_path):
    rows = [
        {
            "window_start": f"2021-09-01T00:0{minute}:00Z",
            "array": "a",
            "latitude": 48,
            "longitude": -123,
            "n_stations": 6,
            "window_length_s": 300,
            "slowness_s_km": slowness,
            "slowness_error_s_km": error,
            "back_azimuth_deg": slowness and 30,
            "model": model,
        }
        for minute, slowness, error, model in (
            (0, 0.1, 0.01, None),
            (2, None, None, None),
            (5, 0.1, 0.05, "iasp91"),
        )
    ]
    path = tmp_path / "arrays.json"
    path.write_text(json.dumps(rows))
    (first,), (last,) = read_observations(path).values()
    assert (first.vector_error_s_km, first.model, last.vector_error_s_km, last.model.name) == (
        0.033,
        None,
        0.05,
        "iasp91",
    )
    path.write_text("window_start          array  status  slowness_s_km\n")
    with pytest.raises(InputError, match="--format csv"):
        read_observations(path)
