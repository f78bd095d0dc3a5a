import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.arrays_scenes import CENTRE
from monitor.arrays import ArrayGeometry, array_response, describe, slowness_vector, wavefront_angle_deg
from monitor.arrays.results import persists
from monitor.arrays.vectors import vertical_slowness_s_km
from monitor.simulate.arrays import lay_out_array


@given(st.floats(0.05, 1), st.floats(0.1, 359.9))
def test_a_vector_is_described_by_what_made_it(slowness, azimuth):
    values = describe(slowness_vector(slowness, azimuth), 0.02)
    assert values["slowness_s_km"] == pytest.approx(slowness)
    assert values["back_azimuth_deg"] == pytest.approx(azimuth)
    assert values["apparent_velocity_error_km_s"] == pytest.approx(
        (1 / (slowness - 0.02) - 1 / (slowness + 0.02)) / 2
    )


def test_an_error_of_half_the_slowness_is_thirty_degrees():
    assert describe(np.array([0.1, 0]), 0.05)["back_azimuth_error_deg"] == pytest.approx(30)


def test_a_slowness_below_its_error_has_no_direction_or_velocity():
    values = describe(np.array([0.01, 0]), 0.02)
    assert [name for name, value in values.items() if np.isfinite(value)] == [
        "slowness_s_km",
        "slowness_error_s_km",
    ]


def test_wavefronts_thirty_degrees_either_side_of_the_vertical_differ_by_sixty():
    assert vertical_slowness_s_km(0.125, 4.0) == pytest.approx(np.cos(np.pi / 6) / 4)
    assert wavefront_angle_deg(np.array([0.125, 0]), np.array([-0.125, 0]), 4.0) == pytest.approx(60)


@pytest.mark.parametrize("centre", [CENTRE, (-39.0, 180.0), (-78.1, -83.9)])
def test_the_response_is_the_power_of_a_delayed_sum_anywhere_on_earth(centre):
    layout = lay_out_array(*centre)
    geometry, axis = ArrayGeometry.of(layout.sites), np.linspace(-0.4, 0.4, 9)
    response = array_response(geometry, 6.0, axis)
    expected = abs(np.exp(2j * np.pi * 6 * layout.offsets_km @ (axis[7], axis[2])).mean()) ** 2
    assert geometry.aperture_km == pytest.approx(0.6, abs=1e-4)
    assert (response[4, 4], response[2, 7]) == pytest.approx((1, expected), abs=1e-3)


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        ([(300, 4.6)], True),
        ([(-600, 4.4)], True),
        ([(0, 4.5), (150, 4.5)], False),
        ([(300, 5), (450, None), (750, 4.5)], False),
    ],
)
def test_a_peak_persists_if_a_near_window_with_other_samples_has_it(others, expected):
    assert persists(0, 300, 4.5, others) is expected
    assert persists(0, 300, None, others) is None
