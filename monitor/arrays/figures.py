"""Figures of one array's record: slowness through time, lag envelopes, and a cross-section."""

from collections.abc import Sequence

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from monitor.arrays.geometry import ArrayGeometry, array_response
from monitor.arrays.results import ArrayResult
from monitor.arrays.s_minus_p import LagEnvelope
from monitor.arrays.slowness import SlownessScan
from monitor.arrays.vectors import describe
from monitor.base.figures import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, literal, new_figure
from monitor.earth.geodesy import LocalFrame, centre
from monitor.earth.plate import PlateInterface

_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)


def _days(times_s: Sequence[float] | np.ndarray) -> np.ndarray:
    return dates.date2num(np.rint(np.multiply(times_s, 1e3)).astype("datetime64[ms]"))


def _show_times(axis: Axis) -> None:
    locator = dates.AutoDateLocator()
    axis.set_major_locator(locator)
    axis.set_major_formatter(dates.ConciseDateFormatter(locator))


def _slowness_plane(axes: Axes, axis_s_km: np.ndarray, values: np.ndarray, title: str) -> None:
    image = axes.pcolormesh(axis_s_km, axis_s_km, values, cmap="viridis", shading="gouraud", rasterized=True)
    axes.set(aspect="equal", xlabel="East (s/km)", ylabel="North (s/km)")
    axes.set_title(title, fontsize="medium")
    axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)))


def slowness_figure(geometry: ArrayGeometry, scans: Sequence[SlownessScan], spectrum: np.ndarray) -> Figure:
    """Successive scans of one band, as in figures 2, 4 and 5 of La Rocca and others (2008).

    `spectrum` is the correlation on the grid in the best window.
    """
    figure = new_figure(10, 8.5)
    upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=(2, 1))[:, 0]
    first, (low_hz, high_hz) = scans[0], scans[0].band_hz
    series = upper.subplots(3, 1, sharex=True)
    series[0].set_title(
        f"Component {first.component}, {low_hz:g}–{high_hz:g} Hz, {first.plan.window_s:g} s windows"
    )
    days = _days(np.concatenate([scan.starts_s for scan in scans]))
    coherent = np.concatenate([scan.coherent for scan in scans])
    values = describe(
        np.concatenate([s.vectors_s_km for s in scans]), np.concatenate([s.errors_s_km for s in scans])
    )
    values["correlation"] = np.concatenate([scan.correlations for scan in scans])
    for axes, name in zip(series, ("correlation", "slowness_s_km", "back_azimuth_deg"), strict=True):
        for chosen, colour, size, label in (
            (~coherent, "#cccccc", 2, "incoherent"),
            (coherent, BLUE, 3, "coherent"),
        ):
            axes.plot(
                days[chosen],
                values[name][chosen],
                "o",
                ms=size,
                mew=0,
                c=colour,
                label=label,
                rasterized=True,
            )
    series[0].set(ylabel="Correlation", ylim=(0, 1))
    series[0].legend(loc="lower right", ncols=2, fontsize="small", markerscale=2)
    series[1].set(ylabel="Slowness (s/km)", ylim=(0, first.plan.max_slowness_s_km))
    series[2].set(ylabel="Back azimuth (°)", ylim=(0, 360), yticks=range(0, 361, 90), xlabel="Time (UTC)")
    _show_times(series[2].xaxis)

    layout, response, best = lower.subplots(1, 3)
    layout.plot(*1000 * geometry.offsets_km.T, "^", color=VERMILION)
    reach_m = 1250 * np.abs(geometry.offsets_km).max()
    labelled: list[np.ndarray] = []
    for site, offset_m in zip(geometry.sites, 1000 * geometry.offsets_km, strict=True):
        name = site.name.rpartition(".")[2]
        room_m = reach_m * np.array([0.06 * len(name), 0.08])  # about what a label covers
        if all((np.abs(offset_m - other) > room_m).any() for other in labelled):
            labelled.append(offset_m)
            layout.annotate(literal(name), offset_m, (0, 4), textcoords="offset points", ha="center", size=6)
    layout.set(
        aspect="equal",
        xlim=(-reach_m, reach_m),
        ylim=(-reach_m, reach_m),
        xlabel="East (m)",
        ylabel="North (m)",
    )
    layout.set_title("Stations", fontsize="medium")
    axis_s_km, middle_hz = first.plan.axis_s_km, float(np.sqrt(low_hz * high_hz))
    _slowness_plane(
        response, axis_s_km, array_response(geometry, middle_hz, axis_s_km), f"Response at {middle_hz:.3g} Hz"
    )
    _slowness_plane(best, axis_s_km, spectrum, "Correlation, best window")
    return figure


def draw_lag_envelopes(axes: Axes, envelopes: Sequence[tuple[float, LagEnvelope, float | None]]) -> None:
    """A trace for each window's start, envelope and S-P time: figure 2 of La Rocca and others (2009)."""
    days = _days([start_s for start_s, _, _ in envelopes])
    spacing = np.diff(days).min() if len(days) > 1 else 150 / 86400
    scale = 1.5 * spacing / np.median([envelope.values.max() for _, envelope, _ in envelopes])
    for day, (_, envelope, s_minus_p_s) in zip(days, envelopes, strict=True):
        heights = day + scale * envelope.values
        axes.plot(envelope.lags_s, heights, color="black", lw=min(0.7, 30 / len(days)))
        if s_minus_p_s is not None:
            axes.plot(
                s_minus_p_s, np.interp(s_minus_p_s, envelope.lags_s, heights), "o", color=VERMILION, ms=3.5
            )
    axes.axvline(0, color=GREY, lw=0.5)
    axes.margins(x=0)
    axes.set(xlabel="Lag of the horizontals behind the vertical (s)", ylabel="Window start (UTC)")
    _show_times(axes.yaxis)


def draw_section(axes: Axes, results: Sequence[ArrayResult], plate: PlateInterface | None = None) -> None:
    """Depths from S-P beside those from envelopes, as in figure 4 of La Rocca and others (2009).

    The section runs down the plate's dip where that is known, and else along the points' longest axis.
    """
    located = [result for result in results if result.depth_km is not None]
    axes.set_ylabel("Depth (km)")
    if not located:
        axes.text(0.5, 0.5, "No depth was measured", ha="center", transform=axes.transAxes)
        return
    sources = np.array([(r.source_latitude, r.source_longitude) for r in located], dtype=float)
    stations = np.array([(r.latitude, r.longitude) for r in located], dtype=float)
    frame = LocalFrame(*centre(*stations.T))
    points_km = np.array(frame.to_km(*np.vstack([sources, stations]).T))
    direction = np.linalg.eigh(np.cov(points_km) + np.diag([1e-6, 0]))[1][:, -1]
    direction *= np.sign(direction[0]) or 1
    if plate is not None:
        east, west, north, south = plate.depth_km(*frame.to_degrees([10, -10, 0, 0], [0, 0, 10, -10]))
        if (slope := np.hypot(east - west, north - south)) > 0:
            direction = np.array([east - west, north - south]) / slope
    sources_km, stations_km = np.split(direction @ points_km, 2)

    depths_km, errors_km, envelope_km = np.array(
        [(r.depth_km, r.depth_error_km, r.envelope_depth_km) for r in located], dtype=float
    ).T
    oblique, names = np.array([bool(r.oblique) for r in located]), np.array([r.array for r in located])
    if np.isfinite(envelope_km).any():
        axes.plot(sources_km, envelope_km, ".", color=GREY, ms=3, label="envelopes alone")
    for index, name in enumerate(dict.fromkeys(names)):
        colour, own = _COLOURS[index % len(_COLOURS)], names == name
        axes.plot(stations_km[own][:1], 0, "v", color=colour, ms=10, clip_on=False)
        for chosen, face, note in ((own & ~oblique, colour, ""), (own & oblique, "none", ", oblique")):
            if chosen.any():
                points = sources_km[chosen], depths_km[chosen], errors_km[chosen]
                label = f"S–P at {literal(name)}{note}"
                axes.errorbar(*points, fmt="o", color=colour, mfc=face, ms=5, elinewidth=0.4, label=label)
    along_km = np.linspace(min(*sources_km, *stations_km) - 15, max(*sources_km, *stations_km) + 15, 100)
    if plate is not None:
        interface_km = plate.depth_km(*frame.to_degrees(*np.outer(direction, along_km)))
        axes.plot(along_km, interface_km, color="black", label="plate interface")
    axes.set(
        xlim=along_km[[0, -1]],
        ylim=(max(1.2 * depths_km.max(), axes.get_ylim()[1]), min(0, depths_km.min())),
        xlabel=f"Distance towards {np.degrees(np.arctan2(*direction)) % 360:.0f}° (km)",
    )
    axes.legend(fontsize="small", loc="center left" if plate is None else "best")


def s_minus_p_figure(
    envelopes: Sequence[tuple[float, LagEnvelope, float | None]],
    results: Sequence[ArrayResult],
    plate: PlateInterface | None = None,
) -> Figure:
    """The lag envelopes through time, if there are any, and the cross-section."""
    figure = new_figure(11 if envelopes else 7.2, 5.5)
    panels = figure.subplots(1, 2 if envelopes else 1, squeeze=False)[0]
    if envelopes:
        draw_lag_envelopes(panels[0], envelopes)
    draw_section(panels[-1], results, plate)
    return figure
