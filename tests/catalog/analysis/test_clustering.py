import numpy as np
import pytest

from monitor.catalog.analysis.clustering import statuses
from monitor.catalog.analysis.intervals import seconds_by_day
from monitor.catalog.analysis.rows import catalogue_rows
from monitor.catalog.settings import DetectionSettings
from monitor.earth.geodesy import distance_km
from tests.catalog.windows import at, source, window

CELLS, NEIGHBOURS = DetectionSettings(method="cells"), DetectionSettings()


def found(results, settings):
    return [row["status"] for row in catalogue_rows(results, settings)]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (window(1, source(47.995)), window(2, source(48.004))),
        (window(23.9, source()), window(24.1, source())),
        (window(1, source(-38.55, 179.995)), window(2, source(-38.55, -179.995))),
    ],
    ids=["cell border", "midnight", "180 degrees"],
)
def test_neighbours_cluster_where_the_papers_cells_part_them(first, second):
    results = [first, second, window(72)]
    assert found(results, NEIGHBOURS) == ["tremor", "tremor"]
    assert found(results, CELLS) == ["isolated", "isolated"]


def test_a_cell_holds_its_southern_border_and_the_whole_day():
    results = [window(0, source(48.3, -123.1)), window(23.9, source(48.399, -123.001))]
    assert found(results, CELLS) == ["tremor", "tremor"]


def test_a_rejected_location_makes_no_cluster():
    results = [window(1, source(reason="earthquake"), source())]
    assert found(results, CELLS) == found(results, NEIGHBOURS) == ["preliminary", "rejected"]


def test_with_cells_a_lone_location_waits_for_the_last_window_of_its_day():
    assert found([window(1, source()), window(574 / 24)], CELLS) == ["preliminary"]
    assert found([window(1, source()), window(575 / 24)], CELLS) == ["isolated"]


def test_ids_depend_on_the_window_alone_and_fit_a_spreadsheet():
    both = catalogue_rows([window(2, source(), source(46.0)), window(1, source())], NEIGHBOURS)
    alone = catalogue_rows([window(2, source(), source(46.0))], CELLS)
    assert [row["id"] for row in both[1:]] == [row["id"] for row in alone]
    assert [row["id"] for row in alone] == [int(at(2).timestamp()) * 100_000 + n for n in (0, 1)]
    assert both[0]["id"] < both[1]["id"] < 10**15


@pytest.mark.parametrize("min_count", [1, 2, 4])
def test_the_neighbour_search_equals_comparing_every_pair(min_count):
    random = np.random.default_rng(min_count)
    times_s = np.sort(random.integers(0, 1500, 600)) * 150.0
    lat, lon = random.normal(-40, 0.4, 600), random.normal(180, 0.4, 600)
    near = distance_km(lat[:, None], lon[:, None], lat, lon) <= 7.5
    expected = (near & (abs(times_s[:, None] - times_s) <= 12 * 3600)).sum(axis=1) >= min_count
    got = statuses(times_s, lat, lon, 0, DetectionSettings(min_count=min_count))
    np.testing.assert_array_equal(got == "tremor", expected)


@pytest.mark.parametrize("count", [0, 1, 40, 400])
def test_seconds_by_day_equal_ticking_off_each_second(count):
    random = np.random.default_rng(count)
    starts = random.integers(0, 4 * 86400, count)
    spans = np.column_stack([starts, starts + random.integers(1, 9000, count)])
    covered = np.zeros(5 * 86400, dtype=bool)
    for start, end in spans:
        covered[start:end] = True
    expected = covered.reshape(5, -1).sum(axis=1)[1:4]
    np.testing.assert_array_equal(seconds_by_day(spans.astype(float), 1, 3), expected)
