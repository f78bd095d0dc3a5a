"""The default method on real records: the quick part of `python -m benchmarks.real`."""

import logging
from functools import cache

import numpy as np
import pytest

from benchmarks import real
from benchmarks import real_records as records
from benchmarks.real_records import Record, locate, record, sources
from benchmarks.scoring import score
from monitor.earth.geodesy import distance_km
from monitor.envelope.likelihood.hypocentre import grown
from monitor.pipeline.project import Project
from monitor.simulate import make_scene, write_scene


@cache
def located(name):
    return sources(locate(record(name)))


def test_records_without_tremor_give_next_to_none(shared_data):
    assert sum(len(located(name)) for name in records.WITHOUT_TREMOR) > 175
    assert sum(real.windows_accepted(located(name)) for name in records.WITHOUT_TREMOR) <= 2


def test_a_swarm_is_rejected_without_the_high_band_too(shared_data):
    assert real.windows_accepted(sources(locate(record(records.ST_HELENS), real.NO_HIGH_BAND))) <= 2


def test_an_earthquakes_row_is_at_the_earthquake_and_its_radius_holds(shared_data):
    names = records.RIDGECREST, records.AFTERSHOCKS
    misses_km, radii_km = np.array(
        [p for n in names for p in real.earthquake_misses(n, located(n)).values()]
    ).T
    assert len(misses_km) > 20
    assert np.median(misses_km) < 2.6
    assert np.mean(misses_km < radii_km) > 0.8


def test_rejected_rows_stay_near_the_region(shared_data):
    for name in (records.GRAFENBERG, records.YELLOWKNIFE):
        (subnetwork,) = Project(record(name).settings()).processor().network.busiest_layout().subnetworks
        south, north, west, east = grown(subnetwork.region, 0.101)
        rows = [source for found in located(name).values() for source in found]
        assert rows
        assert all(south < s.latitude < north and west < s.longitude < east for s in rows)


def test_tremor_in_real_noise_is_found_beside_real_earthquakes(shared_data, tmp_path):
    one, scene = records.tremor_in_real_noise(tmp_path, snr=1.8)
    found = sources(locate(one))
    assert np.mean(score(scene, found).found) > 0.85
    assert set(score(scene, found).rows) == {"true"}
    assert np.mean(real.interrupted(scene, found, located(records.RIDGECREST))) > 0.6


def test_a_sparse_network_seldom_takes_the_mirror_image(enveloc_examples):
    apart_km, radii_km = real.subset_rows(real.UNREFINED, count=12)
    assert len(apart_km) > 100
    assert np.mean(apart_km > 25) <= 0.06
    assert np.mean(apart_km <= radii_km) >= 0.9


def test_the_volcano_preset_finds_gareloi_and_nothing_when_scrambled(shared_data, tmp_path):
    one = record(records.GARELOI)
    rows = real.accepted(sources(locate(one, real.VOLCANO)))
    assert len(rows) > 40
    assert np.median([distance_km(s.latitude, s.longitude, *real.SUMMITS[one.name]) for s in rows]) < 2.5
    assert min(source.radius90_km for source in rows) > 0.3
    assert not real.accepted(sources(locate(records.scrambled(one, tmp_path), real.VOLCANO)))


def test_the_volcano_preset_finds_kilauea(enveloc_examples):
    (source,) = real.accepted(sources(locate(record("kilauea"), real.VOLCANO)))
    assert distance_km(source.latitude, source.longitude, *real.SUMMITS["kilauea"]) < 2.5


def test_the_volcano_preset_rejects_the_swarm(shared_data):
    assert real.windows_accepted(sources(locate(record(records.ST_HELENS), real.VOLCANO))) <= 3


@pytest.mark.parametrize(
    ("overrides", "advice"),
    [
        (real.VOLCANO, None),
        ({"window.length_s": 120, "window.step_s": 60, "envelope.smoothing_hz": 0.05}, "too coarse"),
        (real.VOLCANO | {"network.model": "puget-sound", "locator.method": "wech2008"}, "is too fast"),
    ],
)
def test_settings_that_do_not_suit_the_lags_are_named(shared_data, caplog, overrides, advice):
    with caplog.at_level(logging.WARNING):
        locate(record(records.GARELOI), overrides)
    assert (advice in caplog.text) if advice else ("too coarse" not in caplog.text)
    assert advice or "is too" not in caplog.text


def test_an_empty_high_band_is_named(shared_data, caplog):
    locate(record(records.YELLOWKNIFE))
    assert "the high band" in caplog.text


def test_simulated_aftershocks_and_convoys_are_not_tremor(tmp_path):
    written = write_scene(tmp_path, make_scene("aftershocks", hours=2, seed=1000), rate_hz=50)
    found = sources(locate(Record("aftershocks", written.waveforms, written.inventory)))
    assert sum(any(s.reason == "earthquake" for s in rows) for rows in found.values()) > 30
    assert real.windows_accepted(found) <= 1
