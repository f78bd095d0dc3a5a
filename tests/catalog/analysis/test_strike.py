import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.catalog.analysis.strike import Strike, fit_strike
from monitor.earth.geodesy import destination
from monitor.earth.plate import PlateInterface


@given(st.floats(-60, 60), st.sampled_from([-123.0, 179.9]), st.floats(-85, 85))
def test_the_long_axis_is_found_anywhere(latitude, longitude, azimuth):
    distances = np.linspace(-100, 100, 21)
    positions = destination(latitude, longitude, azimuth, distances)
    along, across = fit_strike(*positions).to_km(*positions)
    assert along == pytest.approx(distances, abs=0.1)
    assert across == pytest.approx(0, abs=0.1)


def test_across_is_to_the_right_and_degrees_undo_kilometres():
    strike = Strike(48, -123, 340)
    position = destination(48, -123, 70, 30)
    assert strike.to_km(*position) == pytest.approx((0, 30), abs=1e-6)
    assert strike.to_degrees(0, 30) == pytest.approx(position)


def test_a_plate_beneath_the_epicentres_sets_the_strike():
    plate = PlateInterface(np.array([47.0, 49]), np.array([-125.0, -121]), np.array([[60.0, 20], [60, 20]]))
    longitudes = np.linspace(-123.5, -122.5, 9)
    assert np.cos(np.radians(fit_strike([48] * 9, longitudes, plate).azimuth_deg)) > 0.999
    assert abs(np.sin(np.radians(fit_strike([40] * 9, longitudes, plate).azimuth_deg))) > 0.999
