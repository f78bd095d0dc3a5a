"""What the catalogue's figures share: the base map, time axes, and dots coloured by a quantity."""

import math
from collections.abc import Sequence
from datetime import UTC
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.dates import DAILY, AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, MaxNLocator

from monitor.base.errors import InputError
from monitor.base.figures import GREY, literal
from monitor.base.times import DAY_S
from monitor.catalog.analysis.points import Points
from monitor.catalog.plot.coastlines import read_coast
from monitor.earth.geodesy import KM_PER_DEGREE, Site, centre, wrap_longitude
from monitor.earth.plate import PlateInterface
from monitor.earth.region import Region

INK = "#222222"
SMALL_PT = 8
_SEA, _LAND, _SHORE = "#e3edf4", "#fbfaf6", "#7d8c96"
_MOST_VECTOR_DOTS = 5000


def unwrap(longitude: Any, region: Region) -> Any:
    """Longitudes as a map of the region has them: within half a turn of its middle."""
    middle = region.west + region.width_deg / 2
    return middle + wrap_longitude(np.subtract(longitude, middle))


def map_shape(region: Region) -> float:
    """The height of a true-shaped map of the region, over its width."""
    shrink = max(math.cos(math.radians((region.south + region.north) / 2)), 0.01)
    return (region.north - region.south) / (region.width_deg * shrink)


def region_around(latitudes: np.ndarray, longitudes: np.ndarray) -> Region:
    """A box around points, with a margin, and neither very tall nor very wide."""
    middle_lat, middle_lon = centre(latitudes, longitudes)
    east = wrap_longitude(longitudes - middle_lon)
    shrink = max(math.cos(math.radians(middle_lat)), 0.01)
    height, width = np.ptp(latitudes), np.ptp(east) * shrink
    margin = max(0.07 * height, 0.07 * width, 0.02)
    half_height = max(height / 2, width / 3.2) + margin
    half_width = min((max(width / 2, height / 4) + margin) / shrink, 179.9)
    lat, lon = (latitudes.min() + latitudes.max()) / 2, middle_lon + (east.min() + east.max()) / 2
    west, east = wrap_longitude([lon - half_width, lon + half_width])
    return Region(max(lat - half_height, -90), min(lat + half_height, 90), west, east)


def _degrees(value: float, positive: str, negative: str) -> str:
    value = round(value, 6)
    return f"{abs(value):g}°{'' if abs(value) in (0, 180) else positive if value > 0 else negative}"


def _scale_bar(axes: Axes, region: Region) -> None:
    latitude = region.south + 0.035 * (region.north - region.south)
    width_km = region.width_deg * KM_PER_DEGREE * math.cos(math.radians(latitude))
    power = 10 ** math.floor(math.log10(width_km / 4))
    length_km = max(step * power for step in (1, 2, 5) if step * power <= width_km / 4)
    left, right = 0.05, 0.05 + length_km / width_km
    axes.plot(
        [left, right], [0.035] * 2, color=INK, lw=2, solid_capstyle="butt", transform=axes.transAxes, zorder=9
    )
    axes.annotate(
        f"{length_km:g} km", ((left + right) / 2, 0.035), (0, 3), "axes fraction", "offset points",
        ha="center", size=SMALL_PT, zorder=9,
    )  # fmt: skip


def draw_base_map(axes: Axes, region: Region, *, filled: bool = True) -> None:
    """Shores, borders, degree ticks and a scale. Unfilled, the shores lie over whatever is drawn later."""
    coast = read_coast(region)
    shores = [*coast.land, *coast.lakes, *coast.lake_islands]
    if filled:
        # Filling over the outlines hides the seam where land is split at 180°.
        axes.set_facecolor(_SEA)
        axes.add_collection(LineCollection(coast.land, color=_SHORE, lw=1.0, zorder=0.1))
        axes.add_collection(PolyCollection(coast.land, fc=_LAND, ec=_LAND, lw=0.1, zorder=0.2))
        axes.add_collection(PolyCollection(coast.lakes, fc=_SEA, ec=_SHORE, lw=0.3, zorder=0.3))
        axes.add_collection(PolyCollection(coast.lake_islands, fc=_LAND, ec=_SHORE, lw=0.3, zorder=0.4))
    else:
        axes.add_collection(LineCollection(shores, color=INK, lw=0.35, zorder=2))
    axes.add_collection(LineCollection(coast.countries, color=_SHORE, lw=0.7, ls="-.", zorder=2))
    axes.add_collection(LineCollection(coast.states, color=_SHORE, lw=0.4, zorder=2))
    axes.set(xlim=(region.west, region.west + region.width_deg), ylim=(region.south, region.north))
    axes.set_aspect(map_shape(region) * region.width_deg / (region.north - region.south))
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: _degrees(wrap_longitude(x), "E", "W")))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: _degrees(y, "N", "S")))
    axes.tick_params(labelsize=SMALL_PT + 1)
    if region.north - region.south < 30:
        _scale_bar(axes, region)


def name_stations(axes: Axes, sites: Sequence[Site], region: Region) -> None:
    """Each station's code to its right, or to its left if that is taken; with both taken, none."""
    taken: list[tuple[float, float]] = []  # the middles of the labels, as shares of the map's width
    for site in sites:
        longitude = unwrap(site.longitude, region)
        x = (longitude - region.west) / region.width_deg
        y = map_shape(region) * (site.latitude - region.south) / (region.north - region.south)
        for side in (1, -1):
            middle = x + 0.05 * side
            if 0.04 < middle < 0.96 and not any(
                abs(middle - u) < 0.08 and abs(y - v) < 0.025 for u, v in taken
            ):
                taken.append((middle, y))
                label = axes.annotate(
                    literal(site.name.rpartition(".")[2][:16]), (longitude, site.latitude), (4 * side, 2),
                    textcoords="offset points", ha="left" if side > 0 else "right", size=SMALL_PT - 2, zorder=5,
                )  # fmt: skip
                label.set_in_layout(False)
                break


def draw_plate_contours(axes: Axes, region: Region, plate: PlateInterface) -> None:
    """Labelled contours of the plate interface's depth."""
    latitudes = np.linspace(region.south, region.north, 150)
    longitudes = region.west + np.linspace(0, region.width_deg, 150)
    depths_km = plate.depth_km(*np.meshgrid(latitudes, longitudes, indexing="ij"))
    if not np.isfinite(depths_km).any():
        return
    shallowest, deepest = np.nanmin(depths_km), min(np.nanmax(depths_km), np.nanmin(depths_km) + 90)
    levels = np.array(MaxNLocator(9, steps=[1, 2, 5, 10]).tick_values(shallowest, deepest))
    if (levels := levels[(levels > shallowest) & (levels < deepest)]).size:
        contours = axes.contour(
            longitudes, latitudes, depths_km, levels, colors=INK, linewidths=0.5, linestyles="--", zorder=4
        )
        axes.clabel(contours, fmt="%g km", fontsize=SMALL_PT - 1)


def mark_times(axis: Axis) -> None:
    """Label an axis whose values are days since 1970 with UTC dates."""
    locator = AutoDateLocator(tz=UTC, minticks=4, maxticks=9)
    locator.intervald[DAILY] = [1, 2, 7, 14]  # every fourth day would put the 29th against the 1st
    axis.set_major_locator(locator)
    # A format for ticks that are years, months, days, hours, minutes and seconds apart.
    usual = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    on_the_turn = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"]
    in_the_corner = ["", "%Y", "%Y", *["%d %b %Y"] * 3]
    axis.set_major_formatter(ConciseDateFormatter(locator, UTC, usual, in_the_corner, on_the_turn))


def dot_style(n_points: int, **changes: Any) -> dict[str, Any]:
    """Smaller dots as there are more of them; very many go into SVG and PDF as one picture."""
    area_pt2 = float(np.clip(350 / math.sqrt(max(n_points, 1)), 1.5, 24))
    rim_pt = 0.3 if n_points < 500 else 0
    return {
        "s": area_pt2,
        "linewidths": rim_pt,
        "edgecolors": INK,
        "rasterized": n_points > _MOST_VECTOR_DOTS,
        **changes,
    }


def colour_values(points: Points, colour: str) -> tuple[np.ndarray, str]:
    """The values and the label for colouring by `time`, `depth` or `magnitude`."""
    values, label = {
        "time": (points.time_s / DAY_S, "Time (UTC)"),
        "depth": (points.depth_km, "Depth (km)"),
        "magnitude": (points.magnitude, "Magnitude"),
    }[colour]
    if len(values) and not np.isfinite(values).any():
        raise InputError(f"--colour: none of these epicentres has a {colour}; colour them by time")
    return values, label


def draw_dots(axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, label: str) -> Any:
    """Dots with a colour bar beside the axes. A dot with no value is grey. Returns the others, if any."""
    known = np.isfinite(values)
    style = dot_style(len(x), zorder=3)
    axes.scatter(x[~known], y[~known], c=GREY, **style)
    if not known.any():
        return None
    is_time, is_depth = label.startswith("Time"), label.startswith("Depth")
    low, high = np.percentile(values[known], [0, 100] if is_time else [0.5, 99.5])
    pad = 0 if high > low else 0.002 if is_time else 0.5
    dots = axes.scatter(
        x[known], y[known], c=values[known], cmap="viridis_r" if is_depth else "viridis",
        vmin=low - pad, vmax=high + pad, **style,
    )  # fmt: skip
    bar = draw_colour_bar(axes, dots, label)
    if is_time:
        mark_times(bar.yaxis)
        bar.yaxis.get_offset_text().set(size=SMALL_PT, ha="left")
        bar.yaxis.OFFSETTEXTPAD = 7  # clear of a tick at the very top
    if is_depth:
        bar.invert_yaxis()
    return dots


def draw_colour_bar(axes: Axes, mappable: Any, label: str) -> Axes:
    """A slim colour bar to the right of the axes, which follows their height whatever their shape."""
    bar = axes.inset_axes((1.025, 0.1, 0.03, 0.8))
    axes.figure.colorbar(mappable, cax=bar, label=label)
    bar.tick_params(labelsize=SMALL_PT)
    return bar


def draw_legend(axes: Axes, handles: Sequence[Any] | None = None) -> None:
    """The key, in rows under the figure, where it hides nothing."""
    handles = axes.get_legend_handles_labels()[0] if handles is None else handles
    if handles:
        axes.figure.legend(
            handles=handles, loc="outside lower center", ncols=4, frameon=False, fontsize=SMALL_PT
        )
