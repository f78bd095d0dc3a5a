from datetime import UTC, datetime

import pytest

from monitor.catalog import Catalogue, Selection, to_dataframe, to_obspy
from monitor.catalog.exchange.load_rows import load_catalogue

START = datetime(2020, 5, 24, tzinfo=UTC)


@pytest.fixture
def catalogue(database):
    place = {"window_start": START, "latitude": 48.0, "longitude": -123.0}
    load_catalogue(
        database, "a <b>", [place | {"depth_km": 30.0, "n_stations": 7}, place | {"depth_km": 50.0}]
    )
    return Catalogue(database, "a <b>")


def test_a_dataframe_has_the_same_types_full_or_empty(catalogue):
    frame, empty = to_dataframe(catalogue), to_dataframe(catalogue, Selection(min_depth_km=90))
    assert (list(frame.depth_km), frame.window_start[0], frame.n_stations.sum()) == ([30, 50], START, 7)
    assert frame.magnitude.dtype == float
    assert len(empty) == 0
    assert frame.dtypes.equals(empty.dtypes)


def test_an_obspy_catalog_holds_the_selection(catalogue):
    (event,) = to_obspy(catalogue, Selection(min_depth_km=40))
    assert (event.preferred_origin().depth, event.extra.status.value) == (50_000, "tremor")
