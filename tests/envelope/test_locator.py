"""What holds for both methods."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from pydantic import ValidationError

from monitor.base import InputError
from monitor.earth.geodesy import Site, distance_km
from monitor.earth.region import Region
from monitor.envelope import LocatorSettings, make_locator
from monitor.envelope.results import EnvelopeWindow
from tests.envelope.scenes import MODEL, Network, accepted, miss_km
from tests.support import rows

NETWORK = Network()
PLACE = NETWORK.place(14, -22)
WINDOW = NETWORK.window(NETWORK.tremor(PLACE, 0), 0)
both = pytest.mark.parametrize("method", ["likelihood", "wech2008"])


@both
@pytest.mark.parametrize("centre", [(47.9, -123.1), (-39.0, 179.9), (64.0, -20.0)])
def test_a_clear_source_is_found_anywhere_on_earth(method, centre):
    network = Network(centre=centre)
    place = network.place(25, 10)
    (source,) = network.locator(method=method).locate(network.window(network.tremor(place, 1), 1))
    assert source.accepted
    assert miss_km(source, place) < 3
    assert abs(source.longitude) <= 180
    assert not source.at_grid_edge
    assert not source.outside_network


@both
@pytest.mark.parametrize("value", [np.nan, 7.0, np.inf])
def test_a_site_without_data_is_as_good_as_absent(method, value):
    envelopes = WINDOW.envelopes.copy()
    envelopes[-1] = value
    fewer = make_locator(NETWORK.sites[:-1], MODEL, NETWORK.region, LocatorSettings(method=method), rate_hz=1)
    expected = fewer.locate(replace(WINDOW, envelopes=envelopes[:-1]))
    assert accepted(expected)
    assert NETWORK.locator(method=method).locate(replace(WINDOW, envelopes=envelopes)) == expected


@both
def test_a_wider_region_does_not_move_a_source_inside(method):
    wider = make_locator(
        NETWORK.sites, MODEL, Region.around(NETWORK.sites, 83), LocatorSettings(method=method), rate_hz=1
    )
    assert wider.locate(WINDOW) == NETWORK.locator(method=method).locate(WINDOW)


@both
def test_gaps_and_units_change_little(method):
    envelopes = WINDOW.envelopes * np.float32(1e-11)
    envelopes[::3, 100:150] = envelopes[:, :3] = np.nan
    (source,) = accepted(NETWORK.locator(method=method).locate(replace(WINDOW, envelopes=envelopes)))
    assert miss_km(source, PLACE) < 3


@both
@pytest.mark.parametrize("shape", [np.s_[:, :0], np.s_[:, :1], np.s_[:, :9], np.s_[:, :20]])
def test_a_stub_of_a_window_is_no_error(method, shape):
    sources = NETWORK.locator(method=method).locate(replace(WINDOW, envelopes=WINDOW.envelopes[shape].copy()))
    assert all(np.isfinite([s.latitude, s.longitude, s.radius90_km]).all() for s in sources)


@both
def test_two_stations_locate_nothing(method):
    window = replace(
        WINDOW, envelopes=np.where(np.arange(16)[:, None] < 2, WINDOW.envelopes, np.float32("nan"))
    )
    locator = NETWORK.locator(method=method)
    assert locator.locate(window) == ()
    assert locator.misfit_map(window) is None


@both
def test_the_misfit_map_is_lowest_at_the_source(method):
    found = NETWORK.locator(method=method).misfit_map(WINDOW)
    row, column = np.unravel_index(found.misfit.argmin(), found.misfit.shape)
    assert distance_km(found.latitudes[row], found.longitudes[column], *PLACE[:2]) < 9


@both
def test_travel_times_are_the_rays_plus_the_delays(method):
    times_s = NETWORK.locator(method=method, delays_s={"XX.S03": 1.5}).travel_times_s(*PLACE)
    assert times_s == pytest.approx(NETWORK.paths(PLACE)[0] + 1.5 * (np.arange(16) == 3), abs=0.06)


@both
@pytest.mark.parametrize(
    ("region", "settings"),
    [
        (Region(-80, 80, -170, 170), {}),
        (NETWORK.region, {"grid_step_deg": 1e-4}),
        (NETWORK.region, {"fine_depth_step_km": 0.001}),
    ],
)
def test_a_huge_grid_is_refused(method, region, settings):
    with pytest.raises(InputError, match=r"raise \w*step"):
        make_locator(NETWORK.sites, MODEL, region, LocatorSettings(method=method, **settings), rate_hz=1)


@both
def test_one_depth_can_be_searched(method):
    (source,) = NETWORK.locator(method=method, min_depth_km=35, max_depth_km=35).locate(WINDOW)
    assert source.depth_km == 35
    assert miss_km(source, PLACE) < 3


@both
@pytest.mark.parametrize("change", [{"rate_hz": 5.0}, {"envelopes": np.ones((20, 300), np.float32)}])
def test_a_window_for_another_locator_is_refused(method, change):
    with pytest.raises(InputError, match="16 sites at 1 Hz"):
        NETWORK.locator(method=method).locate(replace(WINDOW, **change))


@both
def test_odd_networks_and_envelopes_give_finite_rows(method):
    rng = np.random.default_rng(0)
    for trial in range(24):
        count = rng.integers(5, 10)
        north, east = rng.uniform(-0.6, 0.6, (2, count)) * [[[1], [1]], [[1], [0]], [[0], [0]]][trial % 3]
        sites = [Site(f"XX.S{n}", 47.9 + north[n], -123.1 + east[n]) for n in range(count)]
        locator = make_locator(sites, MODEL, NETWORK.region, LocatorSettings(method=method), rate_hz=1)
        shared = [np.arange(300), np.arange(300) == 150, WINDOW.envelopes[0], rng.normal(size=300)][trial % 4]
        envelopes = (shared * 10.0 ** rng.uniform(-15, 15, (count, 1))).astype(np.float32)
        envelopes[0, rng.random(300) < 0.3] = np.nan
        for source in locator.locate(EnvelopeWindow(0.0, 1.0, envelopes, envelopes / 9, np.ones(count))):
            assert np.isfinite([value for value in astuple(source) if isinstance(value, float)]).all()


def test_depths_the_wrong_way_round_are_refused():
    with pytest.raises(ValidationError, match="swap"):
        LocatorSettings(min_depth_km=50, max_depth_km=10)


def test_the_real_cascadia_tremor_is_found(enveloc_examples):
    record, stations = (
        enveloc_examples / f"cascadia_long_{name}" for name in ("envelope.mseed", "stations.xml")
    )
    found = rows("locate", record, "--inventory", stations, "--envelopes")
    km = np.array(
        [distance_km(float(row["latitude"]), float(row["longitude"]), 47.98, -123.04) for row in found]
    )
    assert (km < 15).sum() >= 22
    assert (km > 30).sum() <= 2  # two windows hold a second, real source to the north


def test_kilauea_locates_at_the_summit_through_settings_alone(enveloc_examples):
    record, stations = (
        enveloc_examples / f"kilauea_short_{name}" for name in ("filtered.mseed", "stations.xml")
    )
    (row,) = rows(
        "locate", record, "--inventory", stations, "--preset", "volcano", "--set", "locator.method=wech2008"
    )
    assert distance_km(float(row["latitude"]), float(row["longitude"]), 19.407, -155.283) < 2
