import numpy as np
import pytest

from monitor.catalog.analysis.episodes import chains, describe, make_patches
from monitor.catalog.settings import EpisodeSettings
from monitor.earth.geodesy import destination

SETTINGS = EpisodeSettings()


def front(latitude, longitude, days, speed_km_day=0.0, azimuth_deg=0.0, first_day=0.0, seed=0):
    """Tremor in every window, scattered 6 km about a moving point."""
    random = np.random.default_rng(seed)
    elapsed_s = np.arange(round(days * 576)) * 150.0
    middle = destination(latitude, longitude, azimuth_deg, speed_km_day * elapsed_s / 86400)
    n = len(elapsed_s)
    lat, lon = destination(*middle, random.uniform(0, 360, n), random.rayleigh(6, n))
    starts_s = 1_590_278_400 + first_day * 86400 + elapsed_s
    return np.column_stack([starts_s, starts_s + 300, lat, lon])


def episodes(*fronts):
    tremor = np.concatenate(fronts)
    tremor = np.column_stack([np.arange(len(tremor)), tremor[np.argsort(tremor[:, 0])]])
    found = (describe(chain, SETTINGS) for chain in chains(make_patches(tremor, 0.1), SETTINGS))
    return [episode for episode in found if episode]


@pytest.mark.parametrize(("latitude", "longitude", "azimuth_deg"), [(47.5, -123, 320), (-38.5, 179.6, 70)])
def test_a_moving_front_gives_its_speed_direction_and_size(latitude, longitude, azimuth_deg):
    (episode,) = episodes(front(latitude, longitude, 10, 8.0, azimuth_deg))
    assert episode["migration_km_day"] == pytest.approx(8, abs=0.2)
    assert episode["migration_azimuth_deg"] == pytest.approx(azimuth_deg, abs=2)
    assert episode["hours"] == pytest.approx(240 + 150 / 3600, abs=0.001)
    assert (episode["end"] - episode["start"]).total_seconds() == 10 * 86400 + 150
    assert episode["length_km"] == pytest.approx(0.9 * 80, abs=6)
    assert 80 * 24 < episode["area_km2"] < 110 * 50
    assert (episode["west"] > episode["east"]) == (longitude > 0)


def test_tremor_that_stays_or_spreads_both_ways_has_no_migration():
    (still,) = episodes(front(48, -123, 3))
    (spreading,) = episodes(front(48, -123, 6, 8, 0), front(48, -123, 6, 8, 180, seed=1))
    assert still["migration_km_day"] is spreading["migration_km_day"] is None
    assert spreading["hours"] < 145


def test_distance_or_a_pause_parts_episodes_and_a_short_burst_is_none():
    first = front(48, -123, 1)
    assert len(episodes(first, front(48, -123, 1, first_day=1.9))) == 1
    assert len(episodes(first, front(48, -123, 1, first_day=2.1))) == 2
    assert len(episodes(first, front(47, -123, 1))) == 2
    assert len(episodes(first, front(47, -123, 0.1))) == 1
