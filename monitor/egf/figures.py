"""Figures of a location and of the virtual-source test."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Ellipse as EllipsePatch
from matplotlib.ticker import MaxNLocator

from monitor.base.figures import BLUE, GREEN, GREY, VERMILION, literal, new_figure
from monitor.base.times import iso
from monitor.earth.geodesy import LocalFrame, Site
from monitor.egf.network import coordinates
from monitor.egf.results import EgfLocation, StationResult
from monitor.egf.validation import CurvePoint, VirtualSource, error_curve

_N_DIAGRAMS = 4
_MAX_LABELS = 16


def location_figure(location: EgfLocation) -> Figure:
    """The stations, the misfit map, the residuals by period, and the diagrams of stations on all sides."""
    figure = new_figure(13, 9)
    figure.suptitle(
        f"{iso(round(location.origin_s, 2))}   {location.latitude:.4f}°, {location.longitude:.4f}°   "
        f"{location.n_stations} remote stations, {location.method} delays"
    )
    top, bottom = figure.subfigures(2, 1, squeeze=False)[:, 0]
    stations, misfit, residuals = top.subplots(1, 3)
    _draw_stations(stations, location)
    _draw_misfit(misfit, location)
    _draw_period_residuals(residuals, location)
    _draw_diagrams(bottom, location)
    return figure


def validation_figure(sources: Sequence[VirtualSource]) -> Figure:
    """Each virtual source's miss, and the miss against the number of stations and the open azimuth."""
    figure = new_figure(13, 4.8)
    offsets, counts, azimuths = figure.subplots(1, 3)
    for source in sources:
        frame = LocalFrame(source.site.latitude, source.site.longitude)
        place_km = frame.to_km(source.location.latitude, source.location.longitude)
        offsets.plot(*place_km, "o", color=BLUE, markerfacecolor=BLUE if source.inside_ellipse else "white")
        if len(sources) <= _MAX_LABELS:
            _label(offsets, source.site.name, place_km)
    reach_km = 1.25 * max(source.miss_km for source in sources)
    offsets.plot(0, 0, "*", color=VERMILION, markersize=13)
    offsets.set(xlim=(-reach_km, reach_km), ylim=(-reach_km, reach_km))
    _as_map(offsets, "Misses (hollow: outside the ellipse)")
    _draw_curve(counts, error_curve([source.by_count for source in sources]), "Remote stations")
    _draw_curve(azimuths, error_curve([source.by_open_azimuth for source in sources]), "Open azimuth (°)")
    azimuths.set_xticks(range(60, 301, 60))
    counts.legend(frameon=False)
    return figure


def _as_map(axes: Axes, title: str) -> None:
    axes.set(xlabel="East (km)", ylabel="North (km)", aspect="equal")
    axes.set_title(title, fontsize=11)


def _label(axes: Axes, name: str, place_km: tuple[float, float]) -> None:
    name = name if "/" in name else name.rpartition(".")[2]
    axes.annotate(literal(name), place_km, xytext=(0, 6), textcoords="offset points", fontsize=7, ha="center")


def _draw_stations(axes: Axes, location: EgfLocation) -> None:
    frame = LocalFrame(location.latitude, location.longitude)
    groups: list[tuple[str, Sequence[Site], str, str]] = [
        ("base", location.base, "v", GREEN),
        ("remote", [one.site for one in location.stations if one.used], "^", BLUE),
        ("outlier", [one.site for one in location.stations if not one.used], "x", GREY),
    ]
    for name, sites, marker, colour in groups:
        if sites:
            axes.scatter(*frame.to_km(*coordinates(sites)), marker=marker, color=colour, label=name)
    for one in location.stations:
        if len(location.stations) <= _MAX_LABELS or not one.used:
            _label(axes, one.site.name, frame.to_km(one.site.latitude, one.site.longitude))
    axes.plot(0, 0, "*", color=VERMILION, markersize=13)
    reach_km = 1.2 * max(one.distance_km for one in location.stations)
    axes.set(xlim=(-reach_km, reach_km), ylim=(-reach_km, reach_km))
    axes.legend(fontsize=8, ncols=3, loc="lower center", frameon=False, handletextpad=0.1, borderpad=0)
    _as_map(axes, f"Stations; open azimuth {location.open_azimuth_deg:.0f}°")


def _draw_misfit(axes: Axes, location: EgfLocation) -> None:
    ellipse = location.ellipse
    axis_km = np.linspace(-3, 3, 121) * ellipse.semi_major_km
    delays = location.delays.select(np.array([one.used for one in location.stations]))
    misfit_s = delays.misfit_s(*np.meshgrid(axis_km, axis_km))
    filled = axes.contourf(axis_km, axis_km, misfit_s, levels=14, cmap="viridis")
    axes.figure.colorbar(filled, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="Weighted rms residual (s)")
    size_km = (2 * ellipse.semi_minor_km, 2 * ellipse.semi_major_km)
    axes.add_patch(EllipsePatch((0, 0), *size_km, angle=-ellipse.azimuth_deg, fill=False, color="white"))
    axes.plot(0, 0, "*", color=VERMILION, markersize=13)
    _as_map(axes, f"Misfit; 90% ellipse {ellipse.semi_major_km:.2f} by {ellipse.semi_minor_km:.2f} km")


def _draw_period_residuals(axes: Axes, location: EgfLocation) -> None:
    used = sorted((one for one in location.stations if one.used), key=lambda one: one.azimuth_deg)
    residuals_s = np.array([one.period_residuals_s for one in used])
    for column, colour, marker in (
        (0, VERMILION, "o"),
        (residuals_s.shape[1] // 2, GREY, "s"),
        (-1, BLUE, "D"),
    ):
        label = f"{location.band.periods_s[column]:.2g} s"
        axes.plot(
            [one.azimuth_deg for one in used], residuals_s[:, column], marker, color=colour, ms=4, label=label
        )
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set(xlim=(0, 360), xticks=range(0, 361, 90), xlabel="Azimuth (°)", ylabel="Envelope residual (s)")
    axes.set_title(f"Residuals by period; drift {location.period_drift_km:.1f} km", fontsize=11)
    axes.set_box_aspect(1)
    axes.legend(fontsize=8)


def _draw_diagrams(figure: SubFigure, location: EgfLocation) -> None:
    used = sorted((one for one in location.stations if one.used), key=lambda one: one.azimuth_deg)
    shown = [used[index * len(used) // _N_DIAGRAMS] for index in range(_N_DIAGRAMS)]
    grid = figure.subplots(2, _N_DIAGRAMS, sharex="col", sharey=True)
    for (above, below), station in zip(grid.T, shown, strict=True):
        _draw_diagram(above, location, station, station.record)
        _draw_diagram(below, location, station, station.composite)
        title = f"{literal(station.site.name)}, {station.distance_km:.0f} km at {station.azimuth_deg:.0f}°"
        above.set_title(title, fontsize=10)
        below.set_xlabel("Time after the origin (s)")
    grid[0, 0].set_ylabel("Event\nPeriod (s)")
    grid[1, 0].set_ylabel("Composite\nPeriod (s)")


def _draw_diagram(axes: Axes, location: EgfLocation, station: StationResult, spectrum: np.ndarray) -> None:
    settings = location.band.settings
    first_s, last_s = (station.distance_km / v for v in (settings.max_speed_km_s, settings.min_speed_km_s))
    times_s = np.linspace(first_s - settings.max_period_s / 2, last_s + settings.max_period_s, 200)
    periods_s = np.linspace(settings.min_period_s, settings.max_period_s, 40)
    diagram = location.band.diagram(spectrum, times_s, periods_s)
    axes.pcolormesh(times_s, periods_s, diagram / diagram.max(axis=1, keepdims=True), vmin=0, rasterized=True)
    axes.plot(times_s[diagram.argmax(axis=1)], periods_s, ".", color="black", markersize=2)


def _draw_curve(axes: Axes, curve: list[CurvePoint], label: str) -> None:
    if not curve:
        return
    values = [point.value for point in curve]
    means_km, deviations_km = np.array([(point.mean_km, point.deviation_km) for point in curve]).T
    bars_km = (np.minimum(deviations_km, means_km), deviations_km)
    axes.errorbar(values, means_km, bars_km, fmt="o", color=GREY, ms=4, capsize=2, label="mean and deviation")
    axes.plot(values, [point.median_km for point in curve], color=BLUE, label="median")
    axes.set(xlabel=label, ylabel="Miss (km)", ylim=(0, None))
    axes.set_box_aspect(1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
