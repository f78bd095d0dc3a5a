import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.base import InputError
from monitor.earth import LocalFrame, Region, Site, distance_km
from monitor.earth.geodesy import azimuthal_gap_deg


def test_a_degree_at_the_equator_has_its_known_length():
    assert distance_km(0, 179.5, 0, -179.5) == pytest.approx(111.3195, abs=1e-4)


@given(st.floats(-80, 80), st.floats(-180, 180), st.floats(-500, 500), st.floats(-500, 500))
def test_the_local_frame_goes_there_and_back(latitude, longitude, east, north):
    frame = LocalFrame(latitude, longitude)
    assert frame.to_km(*frame.to_degrees(east, north)) == pytest.approx((east, north), abs=1e-6)


def test_the_gap_may_span_north():
    assert azimuthal_gap_deg([100, 180, 250]) == 210


def test_a_region_goes_the_short_way_across_180_degrees():
    region = Region.around([Site("A", -39, 179.5), Site("B", -38, -179.5)], margin_km=10)
    assert region.width_deg == pytest.approx(1.24)
    assert region.contains([-38.5, -38.5], [180, 0]).tolist() == [True, False]
    assert region.overlap(Region(-40, -38.5, -179.9, -170)) == Region(
        region.south, -38.5, -179.9, region.east
    )
    assert region.overlap(Region(-40, -38, 0, 10)) is None


def test_a_region_in_the_wrong_order_is_refused():
    with pytest.raises(InputError, match="south, north, west, east"):
        Region(-124, -122, 47, 49)
