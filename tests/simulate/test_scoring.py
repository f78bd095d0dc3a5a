from dataclasses import replace

import pytest

from benchmarks.scoring import score, window_contents
from monitor.earth.geodesy import destination
from monitor.envelope.results import Source
from monitor.simulate import make_scene

SCENE = make_scene("benchmark", hours=5, seed=1)


def first(kind):
    return next((start_s, c) for start_s, c in window_contents(SCENE).items() if c.kind == kind)


def beside(place, km):
    return Source(*map(float, destination(place.latitude, place.longitude, 65, km)), 35.0, 1.0, 5.0, ())


@pytest.mark.parametrize(
    ("km", "found", "row", "covered"),
    [(4, True, "true", True), (12, False, "true", False), (300, False, "astray", False)],
)
def test_a_row_is_judged_by_its_distance(km, found, row, covered):
    start_s, contents = first("tremor")
    result = score(SCENE, {start_s: [beside(contents.filling[0], km)]})
    assert (result.found, result.rows, result.covered) == ([found], [row], [covered])


def test_a_rejected_row_counts_neither_way():
    start_s, contents = first("tremor")
    result = score(SCENE, {start_s: [replace(beside(contents.filling[0], 1), reason="earthquake")]})
    assert (result.found, result.rows) == ([False], [])


@pytest.mark.parametrize("kind", ["noise", "local earthquake", "distant earthquake"])
def test_any_row_is_false_where_there_is_no_tremor(kind):
    assert score(SCENE, {first(kind)[0]: [beside(SCENE.tremors[0], 0)]}).rows == [kind]


def test_one_source_reported_twice_is_not_a_pair():
    start_s, contents = first("pair")
    one, other = contents.filling
    twice = score(SCENE, {start_s: [beside(one, 1), beside(one, 3)]})
    both = score(SCENE, {start_s: [beside(one, 1), beside(other, 14)]})
    assert (twice + both).pairs_found == [False, True]
    assert twice.rows == ["true", "astray"]
