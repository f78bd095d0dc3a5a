"""Stations and regions, as ObsPy and pandas users hold them."""

import numpy as np
import obspy
import pandas as pd
import pytest

from monitor.base import InputError
from monitor.earth import Region, Site
from monitor.earth.geodesy import as_sites
from monitor.earth.region import as_region

FUR = Site("GR.FUR", 48.162899, 11.2752, 565.0)
COLUMNS = {"Latitude": [FUR.latitude], "Longitude": [FUR.longitude], "Elevation": [565]}


@pytest.mark.parametrize(
    "held",
    [
        [FUR],
        [("GR.FUR", 48.162899, 11.2752, 565)],
        obspy.read_inventory().select(station="FUR"),
        pd.DataFrame({"Network": ["GR"], "Station": ["FUR"], **COLUMNS}),
        pd.DataFrame({"station": ["GR.FUR"], **COLUMNS}).set_index("station"),
    ],
)
def test_stations_become_sites(held):
    assert as_sites(held) == (FUR,)
    assert Region.around(held, 10).contains(FUR.latitude, FUR.longitude)


@pytest.mark.parametrize("held", ["stations.xml", None, pd.DataFrame(COLUMNS), [(48.1, 11.2)]])
def test_what_holds_no_stations_is_refused(held):
    with pytest.raises(InputError, match="sites: give an ObsPy Inventory"):
        as_sites(held)


def test_any_four_numbers_are_a_region():
    sides = (47, 49, -125, -122)
    assert {as_region(held) for held in (sides, list(sides), np.array(sides), Region(*sides))} == {
        Region(*sides)
    }
    for wrong in ("1234", sides[:3], 47, None):
        with pytest.raises(InputError, match="south, north, west, east"):
            as_region(wrong)
