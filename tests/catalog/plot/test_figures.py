from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.collections import PathCollection

from monitor.base import InputError
from monitor.base.figures import figure_bytes, save_figure
from monitor.base.times import DAY_S, to_datetime
from monitor.catalog.analysis.points import Points
from monitor.catalog.analysis.strike import Strike
from monitor.catalog.plot.maps import map_figure, section_figure
from monitor.catalog.plot.time_series import hours_figure, migration_figure
from monitor.catalog.query.hours import DailyHours
from monitor.earth.geodesy import Site
from monitor.earth.plate import PlateInterface

DAY = 18406
STRIKE = Strike(-38, 180, 0)
# Ten days of tremor that moves north and east at once, across the 180° meridian.
POINTS = Points.from_rows(
    {"window_start": to_datetime((DAY + i) * DAY_S), "latitude": lat, "longitude": lon, "depth_km": 30.0 + i}
    for i, (lat, lon) in enumerate(STRIKE.to_degrees(10.0 * i, 5.0 * i - 20) for i in range(10))
)
PLATE = PlateInterface(np.array([-41.0, -35]), np.array([178.0, 182]), np.array([[10.0, 70], [10, 70]]))


def dots(figure):
    found = (one for one in figure.axes[0].collections if isinstance(one, PathCollection))
    return next(np.array(one.get_offsets()) for one in found if one.get_array() is not None)


def test_a_map_stays_whole_across_180_degrees_and_keeps_names_as_text(tmp_path):
    name = r"$\frac$ <b>&"
    stations = [Site(name, -38, -179.5), Site("far away", 48, -123)]
    figure = map_figure(POINTS, stations=stations, plate=PLATE, title=f"={name}")
    west, east = figure.axes[0].get_xlim()
    assert east - west < 3
    assert ((dots(figure)[:, 0] > west) & (dots(figure)[:, 0] < east)).all()
    save_figure(figure, path := tmp_path / "map.svg")
    texts = {element.text for element in ElementTree.parse(path).iterfind(".//{*}text")}
    assert {name, f"={name}", "180°", "40 km"} <= texts


def test_a_density_map_counts_every_epicentre():
    assert map_figure(POINTS, colour="density").axes[0].collections[-1].get_array().sum() == len(POINTS)


def test_migration_and_section_show_kilometres_along_and_across():
    assert dots(migration_figure(POINTS, STRIKE))[:, 1] == pytest.approx(10 * np.arange(10), abs=1e-6)
    figure = section_figure(POINTS, STRIKE, plate=PLATE)
    assert dots(figure)[-1] == pytest.approx([25, 39])
    assert np.interp(0, *figure.axes[0].lines[-1].get_data()) == pytest.approx(40, abs=0.1)


def test_a_day_without_data_is_hatched_and_a_quiet_day_is_not():
    hours = DailyHours("x", range(DAY, DAY + 4), np.array([5.0, 0, 0, 0]), np.array([24.0, 24, 0, 12]))
    (hatched,) = hours_figure([hours]).axes[0].collections
    low, high = (
        [hatched.get_paths()[0].contains_point((DAY + i + 0.5, y)) for i in range(4)] for y in (0.2, 0.8)
    )
    assert (low, high) == ([False, False, True, False], [False, False, True, True])


def test_one_epicentre_is_enough_for_every_figure():
    one = POINTS.where(np.array([0]))
    for figure in (map_figure(one), migration_figure(one, STRIKE), section_figure(one, STRIKE)):
        assert len(dots(figure)) == 1
        assert figure_bytes(figure, "pdf").startswith(b"%PDF")


def test_a_quantity_that_no_epicentre_has_is_refused():
    with pytest.raises(InputError, match="has a magnitude"):
        map_figure(POINTS, colour="magnitude")
    with pytest.raises(InputError, match="has a depth"):
        section_figure(replace(POINTS, depth_km=POINTS.magnitude), STRIKE)
