from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.config import load_settings
from monitor.config.sections import SubnetworkSettings
from monitor.earth import LocalFrame, Site, distance_km
from monitor.earth.geodesy import centre
from monitor.pipeline import locate_files
from monitor.pipeline.window import site_envelopes
from monitor.pipeline.window.subnetworks import split
from monitor.simulate import Earthquake, make_scene, write_scene


@given(st.integers(31, 300), st.integers(0, 1000), st.sampled_from([(46, -123), (-39, 179.5)]))
def test_a_margin_is_covered_by_compact_overlapping_subnetworks(count, seed, middle):
    east_km, north_km = np.random.default_rng(seed).uniform((-80, -500), (80, 500), (count, 2)).T
    places = zip(*LocalFrame(*middle).to_degrees(east_km, north_km), strict=True)
    sites = [Site(f"XX.S{i}", *place) for i, place in enumerate(places)]
    groups = split(sites, SubnetworkSettings(), 3).values()
    memberships = Counter(site for group in groups for site in group)
    assert set(memberships) == set(sites)
    assert 1.2 < memberships.total() / count < 4
    for group in groups:
        latitudes, longitudes = np.array([(site.latitude, site.longitude) for site in group]).T
        assert 3 <= len(group) <= 20
        assert distance_km(*centre(latitudes, longitudes), latitudes, longitudes).max() < 300


def test_a_lone_station_far_away_does_not_stretch_the_network():
    near = [Site(f"XX.S{i}", 48 + i / 10, -123) for i in range(8)]
    assert split([*near, Site("XX.FAR", 20, -155)], SubnetworkSettings(), 3) == {"all": tuple(near)}


@pytest.fixture(scope="module")
def margin(tmp_path_factory):
    """Sixty stations along 700 km, and three simultaneous sources beneath them."""
    scene = make_scene("steady", hours=0.25, stations=60)
    sites = sorted(scene.sites, key=lambda site: site.latitude)
    places = (
        centre(*np.array([(s.latitude, s.longitude) for s in sites[i : i + 10]]).T) for i in (3, 25, 47)
    )
    tremors = [
        replace(scene.tremors[0], latitude=lat, longitude=lon, start_s=scene.start_s - 100 * n)
        for n, (lat, lon) in enumerate(places)
    ]
    return write_scene(tmp_path_factory.mktemp("margin"), replace(scene, tremors=tuple(tremors)), rate_hz=40)


def check_one_row_a_source(margin, results):
    assert len(results) == 5
    for result in results:
        found = [e.source for part in result.subnetworks for e in part.epicentres if e.source.accepted]
        assert len(found) == 3
        for truth in margin.scene.tremors:
            assert (
                min(distance_km(truth.latitude, truth.longitude, s.latitude, s.longitude) for s in found) < 8
            )


def test_each_source_is_one_row_and_each_envelope_is_made_once(margin, monkeypatch):
    made, original = Counter(), site_envelopes.windowed

    def counted(segments, *arguments):
        made[segments[0].channel] += 1
        return original(segments, *arguments)

    monkeypatch.setattr(site_envelopes, "windowed", counted)
    results = locate_files(
        margin.waveforms, load_settings(overrides={"network.inventory": str(margin.inventory)})
    )
    check_one_row_a_source(margin, results)
    assert sum(part.status == "located" for part in results[0].subnetworks) > 3
    assert list(made.values()) == [1] * 60


def test_subnetworks_by_hand(margin):
    names = [site.name for site in sorted(margin.scene.sites, key=lambda site: site.latitude)]
    by_hand = {
        "south": names[:22],
        "south-middle": names[14:38],
        "north-middle": names[22:46],
        "north": names[38:],
    }
    overrides = {"network.inventory": str(margin.inventory), "subnetworks.by_hand": by_hand}
    results = locate_files(margin.waveforms, load_settings(overrides=overrides))
    assert {part.subnetwork for part in results[0].subnetworks} == set(by_hand)
    check_one_row_a_source(margin, results)


def test_an_earthquake_that_every_subnetwork_records_is_one_rejected_row(margin, tmp_path):
    place = margin.scene.tremors[1].latitude, margin.scene.tremors[1].longitude
    quake = Earthquake(margin.scene.start_s + 200, *place, depth_km=12, energy_j=1e9)
    scene = replace(margin.scene, end_s=margin.scene.start_s + 460, tremors=(), earthquakes=(quake,))
    written = write_scene(tmp_path, scene, rate_hz=50)
    result = locate_files(written.waveforms, load_settings(), inventory=written.inventory)[1]
    assert sum(part.status == "rejected" for part in result.subnetworks) > 3
    (source,) = (epicentre.source for part in result.subnetworks for epicentre in part.epicentres)
    assert source.reason == "earthquake"
    assert distance_km(*place, source.latitude, source.longitude) < 8
