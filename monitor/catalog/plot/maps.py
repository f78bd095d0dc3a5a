"""The map and the cross-section of a catalogue."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from monitor.base.errors import InputError
from monitor.base.figures import GREY, VERMILION, literal, new_figure
from monitor.catalog.analysis.points import Points
from monitor.catalog.analysis.strike import Strike
from monitor.catalog.plot.common import (
    INK,
    SMALL_PT,
    colour_values,
    dot_style,
    draw_base_map,
    draw_colour_bar,
    draw_dots,
    draw_legend,
    draw_plate_contours,
    map_shape,
    name_stations,
    region_around,
    unwrap,
)
from monitor.earth.geodesy import KM_PER_DEGREE, Site, distance_km, wrap_longitude
from monitor.earth.places import towns_in
from monitor.earth.plate import PlateInterface
from monitor.earth.region import Region

_MOST_NAMED_STATIONS = 30
_MOST_ERROR_BARS = 300
_NEAR_KM = 150


def _draw_density(axes: Axes, points: Points, region: Region) -> None:
    shape = map_shape(region)
    n_rows = round(np.clip(np.sqrt(len(points)), 25, 200) * min(shape, 1)) + 1
    counts, latitudes, longitudes = np.histogram2d(
        points.latitude,
        unwrap(points.longitude, region),
        (n_rows, round(n_rows / shape) + 1),
        ((region.south, region.north), (region.west, region.west + region.width_deg)),
    )
    norm = LogNorm(1, max(counts.max(), 2))
    cells = axes.pcolormesh(
        longitudes, latitudes, np.ma.masked_equal(counts, 0), norm=norm, cmap="viridis_r", rasterized=True
    )
    side_km = (latitudes[1] - latitudes[0]) * KM_PER_DEGREE
    bar = draw_colour_bar(axes, cells, f"Epicentres in a cell of about {side_km:.2g} km")
    bar.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    bar.yaxis.set_major_formatter("{x:g}")
    bar.minorticks_off()


def _stations_near(stations: Sequence[Site], points: Points) -> list[Site]:
    """Those worth making room for in a figure of these points."""
    some = points.where(np.arange(0, len(points), 1 + len(points) // 500))
    return [
        site
        for site in stations
        if (distance_km(site.latitude, site.longitude, some.latitude, some.longitude) <= _NEAR_KM).any()
    ]


def _draw_stations(axes: Axes, stations: Sequence[Site], region: Region) -> None:
    if shown := [site for site in stations if region.contains(site.latitude, site.longitude)]:
        x, y = unwrap([site.longitude for site in shown], region), [site.latitude for site in shown]
        axes.scatter(x, y, s=32, marker="^", c="white", edgecolors=INK, lw=0.8, zorder=5, label="Station")
        if len(shown) <= _MOST_NAMED_STATIONS:
            name_stations(axes, shown, region)


def draw_towns(axes: Axes, stations: Sequence[Site]) -> None:
    """Name the larger towns on a finished map, where they are clear of the stations and of each other."""
    (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
    region = Region(south, north, *map(float, wrap_longitude([west, east])))
    taken = [(unwrap(site.longitude, region), site.latitude) for site in stations]
    for town in towns_in(region, columns=4, rows=6):
        x, y = unwrap(town.longitude, region), town.latitude
        near = (abs(x - u) < 0.13 * (east - west) and abs(y - v) < 0.03 * (north - south) for u, v in taken)
        if not any(near) and x < east - 0.15 * (east - west):
            taken.append((x, y))
            axes.plot(x, y, "s", ms=2, color=GREY)
            style: dict[str, Any] = {"size": SMALL_PT - 1, "style": "italic", "color": GREY, "clip_on": True}
            axes.annotate(literal(town.name), (x, y), (3, -2), textcoords="offset points", **style)


def map_figure(
    points: Points,
    *,
    region: Region | None = None,
    stations: Sequence[Site] = (),
    plate: PlateInterface | None = None,
    colour: str = "time",
    title: str = "",
) -> Figure:
    """Epicentres coloured by `time`, `depth` or `magnitude`, or their `density`. Non-tremor is grey."""
    near = _stations_near(stations, points)
    region = region or region_around(
        np.append(points.latitude, [site.latitude for site in near]),
        np.append(points.longitude, [site.longitude for site in near]),
    )
    map_height_in = min(5.4 * map_shape(region), 7.5)
    figure = new_figure(max(map_height_in / map_shape(region) + 1.8, 4.5), max(map_height_in + 1.0, 3.0))
    axes = figure.subplots()
    draw_base_map(axes, region)
    tremor, others = points.where(points.is_tremor), points.where(~points.is_tremor)
    if len(others):
        style = dot_style(len(points), edgecolors=GREY, linewidths=0.5, facecolors="none")
        axes.scatter(unwrap(others.longitude, region), others.latitude, label="Isolated or rejected", **style)
    if colour == "density":
        _draw_density(axes, tremor, region)
    else:
        draw_dots(axes, unwrap(tremor.longitude, region), tremor.latitude, *colour_values(tremor, colour))
    if plate is not None:
        draw_plate_contours(axes, region, plate)
    _draw_stations(axes, stations, region)
    draw_legend(axes)
    axes.set_title(literal(title), size=SMALL_PT + 2)
    return figure


def _draw_plate_profile(axes: Axes, plate: PlateInterface, strike: Strike, along_km: np.ndarray) -> None:
    """The interface under the middle of the epicentres, and its range under the central 90% of them."""
    across_km = np.linspace(*axes.get_xlim(), 200)
    offsets_km = np.percentile(along_km, np.linspace(5, 95, 9))[:, None]
    depths_km = np.ma.masked_invalid(plate.depth_km(*strike.to_degrees(offsets_km, across_km)))
    if depths_km.count():
        axes.fill_between(
            across_km, depths_km.min(axis=0), depths_km.max(axis=0), color=INK, alpha=0.12, lw=0
        )
        axes.plot(
            across_km, depths_km[4], color=INK, lw=1.2, zorder=4, label="Plate interface, and its range"
        )


def section_figure(
    points: Points,
    strike: Strike,
    *,
    stations: Sequence[Site] = (),
    plate: PlateInterface | None = None,
    colour: str = "time",
    title: str = "",
) -> Figure:
    """Depth against distance across the strike. Depths that an S-P time constrains are ringed."""
    points = points.where(np.isfinite(points.depth_km))
    if not len(points):
        raise InputError("none of these epicentres has a depth; draw a map or the migration instead")
    along_km, across_km = strike.to_km(points.latitude, points.longitude)
    figure = new_figure(7.2, 4.0)
    axes = figure.subplots()
    if len(points) <= _MOST_ERROR_BARS and np.isfinite(error_km := points.depth_error_km).any():
        top, bottom = points.depth_km - error_km, points.depth_km + error_km
        axes.vlines(across_km, top, bottom, color=GREY, lw=0.5, alpha=0.6, label="±1σ in depth")
    values, label = colour_values(points, colour)
    dots = draw_dots(axes, across_km, points.depth_km, values, label)
    if (ringed := points.has_s_minus_p).any():
        at_km, style = (across_km[ringed], points.depth_km[ringed]), dot_style(len(points), zorder=3.5)
        ring = {"s": 3 * style["s"], "edgecolors": VERMILION, "linewidths": 0.7, "facecolors": "none"}
        axes.scatter(*at_km, label="Depth from S–P", **style | ring)
        if dots:  # once more on top, or a crowd of rings would hide their colours
            axes.scatter(*at_km, c=values[ringed], cmap=dots.cmap, norm=dots.norm, **style)
    deepest_km = max(points.depth_km.max(), 1.0)
    margin_km = max(0.05 * np.ptp(across_km), deepest_km - np.ptp(across_km) / 2)
    axes.set_xlim(across_km.min() - margin_km, across_km.max() + margin_km)
    axes.set_ylim(1.25 * deepest_km, min(points.depth_km.min(), 0) - 0.07 * deepest_km)
    axes.axhline(0, color=GREY, lw=0.5)
    if stations := _stations_near(stations, points):
        _, station_km = strike.to_km([s.latitude for s in stations], [s.longitude for s in stations])
        depths_km = [-site.elevation_m / 1000 for site in stations]
        axes.scatter(
            station_km, depths_km, s=32, marker="^", c="white", edgecolors=INK, zorder=5, label="Station"
        )
    if plate is not None:
        _draw_plate_profile(axes, plate, strike, along_km)
    axes.set(xlabel=f"Distance across strike (km)\n{strike.describe(90)}", ylabel="Depth (km)")
    draw_legend(axes)
    axes.set_title(literal(title), size=SMALL_PT + 2)
    return figure
