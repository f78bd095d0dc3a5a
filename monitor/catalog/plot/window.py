"""Why is this dot here: a window's envelopes aligned on each solution, with its misfit map and ellipse."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from monitor.base.figures import BLUE, GREY, VERMILION, literal, new_figure
from monitor.base.times import iso
from monitor.catalog.plot.common import (
    INK,
    SMALL_PT,
    draw_base_map,
    draw_colour_bar,
    name_stations,
    region_around,
    unwrap,
)
from monitor.catalog.plot.window_view import SubnetworkView, WindowView
from monitor.earth.geodesy import LocalFrame, distance_km
from monitor.earth.region import Region
from monitor.envelope.results import MisfitMap, Source

MOST_PANELS = 4
_OUTCOMES = {
    "quiet": "Nothing coherent",
    "no_data": "Too few stations with usable data",
    "failed": "The locator failed; see the log",
}
_STATION_STYLES: dict[str, dict[str, Any]] = {
    "Used": {"marker": "^", "mfc": BLUE, "mec": "white", "ms": 8, "mew": 0.6},
    "Not used": {"marker": "^", "mfc": "white", "mec": INK, "ms": 6.5, "mew": 0.7},
    "No usable data": {"marker": "x", "mec": INK, "ms": 4.5, "mew": 0.8},
}
_STAR: dict[str, Any] = {"marker": "*", "mfc": VERMILION, "mec": "white", "ms": 13, "mew": 0.5, "ls": ""}


def _roles(part: SubnetworkView, source: Source | None) -> list[str]:
    used = source.stations if source else ()
    return [
        "Used" if one.station in used else "Not used" if one.state == "ok" else "No usable data"
        for one in part.stations
    ]


def _scaled(envelope: np.ndarray) -> np.ndarray:
    """From 0 to 1 between the trace's own least and greatest value."""
    known = envelope[np.isfinite(envelope)]
    return (envelope - known.min()) / (np.ptp(known) or 1) if known.size else envelope


def _draw_envelopes(axes: Axes, view: WindowView, part: SubnetworkView, index: int | None) -> None:
    source = None if index is None else part.sources[index]
    travel_s = np.zeros(len(part.sites)) if index is None else np.nan_to_num(part.travel_times_s[index])
    times_s = np.arange(part.envelopes.shape[1]) / view.rate_hz
    roles = _roles(part, source)
    labels, aligned = [], []
    for row, i in enumerate(np.argsort(travel_s, kind="stable")):
        site, state, used = part.sites[i], part.stations[i].state, roles[i] == "Used"
        trace, shifted_s = _scaled(part.envelopes[i]), times_s - (travel_s[i] - travel_s.min())
        axes.plot(shifted_s, row + 0.45 - 1.1 * trace, color=BLUE if used else GREY, lw=0.8 if used else 0.5)
        if state != "ok":
            axes.text(
                view.length_s / 2,
                row,
                state.replace("_", " "),
                color=GREY,
                size=SMALL_PT,
                ha="center",
                va="center",
            )
        if used:
            aligned.append(np.interp(times_s, shifted_s, trace, right=np.nan))
        labels.append(literal(site.name[:24]))
        if source:
            labels[-1] += (
                f"  {distance_km(source.latitude, source.longitude, site.latitude, site.longitude):.0f} km"
            )
    rows = [float(row) for row in range(len(labels))]
    if aligned:
        stack = np.ma.masked_invalid(aligned)
        mean = np.where(2 * stack.count(axis=0) >= len(aligned), stack.mean(axis=0).filled(np.nan), np.nan)
        axes.plot(times_s, -0.9 - 1.6 * _scaled(mean), color=INK, lw=1.1)
        rows, labels = [*rows, -1.6], [*labels, "Mean of those used"]
    axes.set_yticks(rows, labels, size=SMALL_PT if len(rows) <= 32 else SMALL_PT - 2)
    axes.set(xlim=(0, view.length_s), ylim=(len(part.sites) - 0.3, -2.8 if aligned else -1))
    axes.set_xlabel("Time in the window (s)" + (", moved to the first S arrival" if source else ""))
    axes.tick_params(axis="y", length=0)


def _ellipse_km(major_km: float, minor_km: float, azimuth_deg: float) -> tuple[np.ndarray, np.ndarray]:
    turn, azimuth = np.linspace(0, 2 * np.pi, 121), np.radians(azimuth_deg)
    along, across = major_km * np.cos(turn), minor_km * np.sin(turn)
    sine, cosine = np.sin(azimuth), np.cos(azimuth)
    return along * sine + across * cosine, along * cosine - across * sine


def _error_outline_km(source: Source) -> tuple[np.ndarray, np.ndarray]:
    """East and north around the 90% ellipse, or around the 90% circle where there is no ellipse."""
    if source.semi_major_km is None or source.semi_minor_km is None or source.azimuth_deg is None:
        radius_km = source.radius90_km if np.isfinite(source.radius90_km) else 0.0
        return _ellipse_km(radius_km, radius_km, 0)
    return _ellipse_km(source.semi_major_km, source.semi_minor_km, source.azimuth_deg)


def _draw_misfit(axes: Axes, misfit: MisfitMap, region: Region) -> None:
    values = np.ma.masked_invalid(misfit.misfit)
    if min(values.shape) < 2 or not values.count() or values.min() == values.max():
        return
    longitudes = misfit.longitudes + (unwrap(misfit.longitudes.mean(), region) - misfit.longitudes.mean())
    filled = axes.contourf(longitudes, misfit.latitudes, values, 14, cmap="cividis_r", alpha=0.55, zorder=1)
    draw_colour_bar(axes, filled, "Misfit at the best depth")


def _draw_map(axes: Axes, part: SubnetworkView, source: Source | None) -> None:
    latitudes = np.array([one.latitude for one in part.sites] + [one.latitude for one in part.sources])
    longitudes = np.array([one.longitude for one in part.sites] + [one.longitude for one in part.sources])
    region = region_around(latitudes, longitudes)
    if part.misfit is not None:
        _draw_misfit(axes, part.misfit, region)
    draw_base_map(axes, region, filled=part.misfit is None)
    axes.locator_params(axis="x", nbins=4)
    for site, role in zip(part.sites, _roles(part, source), strict=True):
        axes.plot(unwrap(site.longitude, region), site.latitude, zorder=5, **_STATION_STYLES[role])
    name_stations(axes, part.sites, region)
    for one in part.sources:
        style = _STAR if one is source else _STAR | {"mfc": "white", "mec": INK, "ms": 9}
        axes.plot(unwrap(one.longitude, region), one.latitude, zorder=7, **style)
    if source:
        lat, lon = LocalFrame(source.latitude, source.longitude).to_degrees(*_error_outline_km(source))
        axes.plot(unwrap(lon, region), lat, color=VERMILION, lw=1.2, zorder=6)


def _draw_close_up(axes: Axes, source: Source) -> None:
    """The ellipse at a scale of its own: on the map it is often smaller than the star."""
    east, north = _error_outline_km(source)
    reach_km = 1.25 * max(np.hypot(east, north).max(), 0.1)
    axes.fill(east, north, fc=VERMILION, alpha=0.15)
    axes.plot(east, north, color=VERMILION, lw=1.2)
    axes.plot(0, 0, **_STAR)
    axes.set(xlim=(-reach_km, reach_km), ylim=(-reach_km, reach_km), aspect="equal")
    axes.set_xlabel("East (km)", size=SMALL_PT)
    axes.set_ylabel("North (km)", size=SMALL_PT)
    axes.tick_params(labelsize=SMALL_PT)


def _facts(source: Source, n_sites: int) -> str:
    def known(value: float | None, template: str) -> str:
        return template.format(value) if value is not None and np.isfinite(value) else ""

    depth = " (on the plate)" if source.depth_fixed else known(source.depth_error_km, " ± {:.1f}")
    lines = (
        f"{source.latitude:.3f}°, {source.longitude:.3f}°",
        f"Depth {source.depth_km:.1f}{depth} km",
        known(source.radius90_km, "90% within {:.1f} km"),
        known(source.error_km, "Bootstrap error {:.1f} km"),
        f"{len(source.stations)} of {n_sites} stations" + known(source.coherence, ", coherence {:.2f}"),
        known(source.magnitude, "Energy magnitude {:.1f}"),
        "At the edge of the grid" * source.at_grid_edge,
        "Outside the network" * source.outside_network,
    )
    return "\n".join(filter(None, lines))


def _draw_panel(panel: SubFigure, view: WindowView, part: SubnetworkView, index: int | None) -> None:
    source = None if index is None else part.sources[index]
    right = [["map", "map"], ["close", "facts"] if source else ["map", "map"]]
    mosaic: Any = [["envelopes", *row] for row in right]
    axes = panel.subplot_mosaic(mosaic, width_ratios=(2.7, 0.9, 1.2), height_ratios=(3, 1))
    _draw_envelopes(axes["envelopes"], view, part, index)
    _draw_map(axes["map"], part, source)
    outcome = _OUTCOMES.get(part.status, part.status)
    if source:
        outcome = "Accepted" if source.accepted else f"Rejected: {source.reason}".replace("_", " ")
        _draw_close_up(axes["close"], source)
        axes["facts"].axis("off")
        axes["facts"].text(
            0, 1, _facts(source, len(part.sites)), size=SMALL_PT + 1, va="top", linespacing=1.4
        )
    name = f"{part.name}: " if len(view.subnetworks) > 1 else ""
    axes["envelopes"].set_title(literal(name + outcome), loc="left", size=SMALL_PT + 3, weight="bold")


def _panels(view: WindowView, near: tuple[float, float] | None) -> list[tuple[SubnetworkView, int | None]]:
    """The solutions, accepted ones first, or the nearest one; failing any, the subnetworks."""
    solved = [(part, i, source) for part in view.subnetworks for i, source in enumerate(part.sources)]
    if not solved:
        parts = sorted(view.subnetworks, key=lambda part: part.status == "no_data")
        return [(part, None) for part in parts if part.sites]
    if near:
        part, i, _ = min(solved, key=lambda one: distance_km(*near, one[2].latitude, one[2].longitude))
        return [(part, i)]
    return [(part, i) for part, i, _ in sorted(solved, key=lambda one: not one[2].accepted)]


def window_figure(view: WindowView, near: tuple[float, float] | None = None) -> Figure:
    """A panel for each solution, up to `MOST_PANELS`, or for only the one `near` a latitude and longitude."""
    panels = _panels(view, near)
    shown = panels[:MOST_PANELS]
    figure = new_figure(10.5, 0.6 + 6.0 * len(shown))
    if shown:
        places = figure.subfigures(len(shown), squeeze=False)[:, 0]
        for place, (part, index) in zip(places, shown, strict=True):
            _draw_panel(place, view, part, index)
    key = [Line2D([], [], ls="", label=role, **style) for role, style in _STATION_STYLES.items()]
    if any(index is not None for _, index in shown):
        key += [
            Line2D([], [], label="Epicentre", **_STAR),
            Line2D([], [], color=VERMILION, label="90% region"),
        ]
    figure.legend(handles=key, loc="outside lower center", ncols=5, frameon=False, fontsize=SMALL_PT + 1)
    more = f" (the first {len(shown)} of {len(panels)} panels)" if len(panels) > len(shown) else ""
    figure.suptitle(f"{view.length_s:g} s from {iso(view.start)}{more}", size=SMALL_PT + 3)
    return figure
