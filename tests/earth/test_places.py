import pytest

from monitor.earth.places import place_name, towns_in
from monitor.earth.region import Region


@pytest.mark.parametrize(
    ("position", "name"),
    [
        ((47.9, -123.1), "20 km south of Sequim"),
        ((48.08, -123.1), "near Sequim"),
        ((-38.66, -179.99), "175 km east of Gisborne"),
        ((46.99, 6.93), "near Neuchâtel"),
        ((-1, 220), "at 1.00°S 140.00°W"),
    ],
)
def test_a_place_is_named_from_a_town_or_else_by_its_coordinates(position, name):
    assert place_name(*position) == name


def test_a_map_gets_its_largest_towns_first_also_across_180_degrees():
    assert towns_in(Region(47, 48.5, -124, -122))[0].name == "Seattle"
    assert {town.longitude > 0 for town in towns_in(Region(-22, -15, 177, -174))} == {True, False}
