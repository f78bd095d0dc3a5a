from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from monitor.base.figures import BLUE, VERMILION, figure_bytes
from monitor.catalog.plot.window import window_figure
from monitor.catalog.plot.window_view import SubnetworkView, WindowView
from monitor.catalog.results import StationWindow
from monitor.earth.geodesy import Site, destination
from monitor.envelope.results import MisfitMap, Source

SITES = tuple(Site(f"XX.$\\S{i}$", *destination(-38, 179.9, 75 * i, 20 + 10 * i)) for i in range(6))
NAMES = tuple(site.name for site in SITES)
SOURCE = Source(-38, 179.9, 30, 1.0, 4.0, NAMES[:4], semi_major_km=5, semi_minor_km=2, azimuth_deg=90)
TRAVEL_S = np.array([[30.0, 10, 20, 45, 50, 60]])


def view(**changes):
    """A pulse that leaves the source at 100 s, beside the 180° meridian. The last station is dead."""
    envelopes = np.exp(-(((np.arange(300) - 100 - TRAVEL_S.T) / 8) ** 2))
    envelopes[-1] = np.nan
    latitudes, longitudes = np.linspace(-39, -37, 21), np.linspace(179, 181, 21)
    misfit = MisfitMap(latitudes, longitudes, np.hypot(latitudes[:, None] + 38, longitudes - 179.9))
    states = tuple(StationWindow(name, "ok" if name != NAMES[-1] else "flat", 1.0) for name in NAMES)
    part = SubnetworkView("all", "located", SITES, states, envelopes, (SOURCE,), TRAVEL_S, misfit)
    return WindowView(datetime(2020, 5, 24, tzinfo=UTC), 300, 1.0, (replace(part, **changes),))


def by_label(figure):
    return {axes.get_label(): axes for axes in figure.axes}


def test_the_envelopes_of_the_stations_used_line_up_and_the_ellipse_points_its_way():
    figure = window_figure(view())
    axes = by_label(figure)
    used = [line for line in axes["envelopes"].lines if line.get_color() == BLUE]
    assert [line.get_xdata()[np.argmin(line.get_ydata())] for line in used] == [110] * 4
    ellipse = next(line for line in axes["close"].lines if line.get_color() == VERMILION)
    assert ellipse.get_xydata().max(axis=0) == pytest.approx([5, 2], abs=0.01)
    assert np.ptp(axes["map"].get_xlim()) < 3
    assert figure_bytes(figure, dpi=40).startswith(b"\x89PNG")


def test_a_rejected_source_says_why_and_can_be_chosen_by_position():
    rejected = replace(SOURCE, latitude=-38.5, reason="earthquake", semi_major_km=None, radius90_km=np.inf)
    two = view(sources=(rejected, SOURCE), travel_times_s=np.vstack([TRAVEL_S] * 2))

    def titles(figure):
        return [title for axes in figure.axes if (title := axes.get_title("left"))]

    assert titles(window_figure(two)) == ["Accepted", "Rejected: earthquake"]
    assert titles(window_figure(two, near=(-38.6, 180))) == ["Rejected: earthquake"]


def test_a_window_with_no_data_is_drawn_too():
    nothing = np.full((6, 300), np.nan)
    figure = window_figure(view(status="no_data", sources=(), misfit=None, envelopes=nothing))
    assert by_label(figure)["envelopes"].get_title("left") == "Too few stations with usable data"
    assert figure_bytes(figure, dpi=40)
