import numpy as np
import pytest
from matplotlib.path import Path

from monitor.catalog.plot.coastlines import read_coast
from monitor.earth.region import Region

CASCADIA, PACIFIC = Region(46, 50, -126, -121), Region(-48, -12, 165, -170)


def covers(polygons, longitude, latitude):
    return any(Path(ring).contains_point((longitude, latitude)) for ring in polygons)


@pytest.mark.parametrize(
    ("region", "longitude", "latitude", "is_land"),
    [
        (CASCADIA, -123.5, 47.8, True),
        (CASCADIA, -121.1, 46.1, True),
        (CASCADIA, -123.4, 48.25, False),
        (CASCADIA, -125.5, 47.0, False),
        (PACIFIC, 178.0, -17.8, True),
        (PACIFIC, 360 - 172.4, -13.6, True),
        (PACIFIC, 180.0, -30.0, False),
        (Region(-78.2, -78.1, -84.0, -83.9), -83.95, -78.15, True),
        (Region(19, 20, 204, 206), 204.7, 19.4, True),
    ],
)
def test_known_places_are_land_or_sea(region, longitude, latitude, is_land):
    assert covers(read_coast(region).land, longitude, latitude) == is_land


@pytest.mark.parametrize("region", [CASCADIA, PACIFIC, Region(-90, 90, -180, 180)])
def test_polygons_are_closed_and_inside_the_region(region):
    land = read_coast(region).land
    longitudes, latitudes = np.vstack(land).T
    assert all((ring[0] == ring[-1]).all() for ring in land)
    assert region.west <= longitudes.min() < longitudes.max() <= region.west + region.width_deg
    assert region.south <= latitudes.min() < latitudes.max() <= region.north
    assert len(longitudes) < 20_000


def test_the_border_follows_the_49th_parallel():
    longitudes, latitudes = np.vstack(read_coast(CASCADIA).countries).T
    assert latitudes[longitudes > -122.5] == pytest.approx(49, abs=0.02)


def test_the_open_ocean_is_empty():
    coast = read_coast(Region(30, 35, -150, -140))
    assert coast.land == coast.lakes == coast.countries == ()
