"""Figures of a probabilistic location, and of an array's mislocation vectors."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from monitor.arrays.corrections import Corrections, PhaseCorrections
from monitor.arrays.location import ArrayLocation
from monitor.arrays.mislocation import vectors_of
from monitor.arrays.observations import Observation
from monitor.arrays.onsets import Residual
from monitor.arrays.vectors import back_azimuth_of
from monitor.base.figures import BLUE, GREY, VERMILION, literal, new_figure
from monitor.earth.geodesy import destination

_CREDIBILITIES = {0.9: "#deebf7", 0.7: "#b3d3ea", 0.5: "#7fb5db", 0.3: "#4a94c8", 0.1: "#1766ab"}


def location_figure(location: ArrayLocation, observations: Sequence[Observation], title: str = "") -> Figure:
    """The credible volumes from above and from two sides, as in the 2008 paper's figure 10."""
    figure = new_figure(8.5, 8)
    panels = figure.subplots(2, 2, sharex="col", sharey="row", width_ratios=(2, 1), height_ratios=(2, 1))
    (top, side), (front, spare) = panels
    side.set_xlabel("Depth (km)")
    grid, frame, probability = location.grid, location.frame, location.probability
    east_km, north_km = frame.to_km(location.latitude, location.longitude)
    views = (
        (top, grid.east_km, grid.north_km, probability.max(axis=0), (east_km, north_km)),
        (front, grid.east_km, grid.depths_km, probability.max(axis=1), (east_km, location.depth_km)),
        (side, grid.depths_km, grid.north_km, probability.max(axis=2).T, (location.depth_km, north_km)),
    )
    for credibility, colour in _CREDIBILITIES.items():
        for axes, x, y, shadow, _ in views:
            axes.contourf(x, y, shadow, [0.999 * location.density_holding(credibility), 2], colors=colour)
        spare.fill([], [], color=colour, label=f"{credibility:.0%} credible volume")
    for axes, *_, best in views:
        axes.plot(*best, "*", color=VERMILION, mec="white", ms=13)
    for observation in observations:
        site = observation.array
        position_km = frame.to_km(site.latitude, site.longitude)
        if observation.back_azimuth_deg is not None:
            length_km = np.hypot(position_km[0] - east_km, position_km[1] - north_km)
            end = destination(site.latitude, site.longitude, observation.back_azimuth_deg, length_km)
            top.plot(*zip(position_km, frame.to_km(*end), strict=True), "--", color=GREY, lw=0.8)
    for site in dict.fromkeys(observation.array for observation in observations):
        position_km = frame.to_km(site.latitude, site.longitude)
        top.plot(*position_km, "^", color="black", ms=8)
        top.annotate(literal(site.name), position_km, (0, 7), textcoords="offset points", ha="center", size=9)

    corners_km = top.dataLim.get_points()
    low_km, high_km = corners_km.mean(axis=0) + np.ptp(corners_km, axis=0).max() * np.array([[-0.58], [0.58]])
    top.set(xlim=(low_km[0], high_km[0]), ylim=(low_km[1], high_km[1]), ylabel="North (km)")
    depths_km = (min(grid.depths_km[0], 0), 1.15 * grid.depths_km[-1])
    front.set(
        ylim=depths_km[::-1],
        ylabel="Depth (km)",
        xlabel=f"East of {frame.latitude:.3f}°, {frame.longitude:.3f}° (km)",
    )
    side.set_xlim(depths_km)
    side.tick_params(labelbottom=True)
    spare.set_axis_off()
    spare.legend(loc="center", frameon=False, fontsize="small")
    place = f"{location.latitude:.3f}°, {location.longitude:.3f}°, {location.depth_km:.1f} km deep"
    figure.suptitle(f"{literal(title)}: {place}" if title else place)
    return figure


def _draw_vectors(axes: Axes, table: PhaseCorrections, observed: np.ndarray, expected: np.ndarray) -> None:
    reach_s_km = 1.1 * max(np.abs(observed).max(), np.abs(expected).max())
    for radius_s_km in np.arange(0, 1.5 * reach_s_km, table.bin_slowness_s_km)[1:30]:
        axes.add_patch(Circle((0, 0), radius_s_km, fill=False, color="#e4e4e4", lw=0.6))
    axes.plot(*np.stack([expected, observed]).transpose(2, 0, 1), color="#bbbbbb", lw=0.5)
    if table.bins:
        starts, arrows = np.array([(b.expected_s_km, b.mislocation_s_km) for b in table.bins]).transpose(
            1, 2, 0
        )
        axes.quiver(
            *starts, *arrows, angles="xy", scale_units="xy", scale=1, color=BLUE, width=0.007, zorder=3
        )
        axes.plot(*starts, "o", color="black", ms=3.5, zorder=4)
    limits = (-reach_s_km, reach_s_km)
    axes.set(aspect="equal", xlim=limits, ylim=limits, xlabel="East (s/km)", ylabel="North (s/km)")


def mislocation_figure(corrections: Corrections, residuals: Sequence[Residual]) -> Figure:
    """The bins' vectors, from expected to observed, and the azimuth residuals: Pirli's figures 3 and 4."""
    figure = new_figure(max(5 * len(corrections.phases), 7), 8)
    panels = figure.subplots(2, len(corrections.phases), squeeze=False, height_ratios=(2, 1))
    for (plane, below), (phase, table) in zip(panels.T, corrections.phases.items(), strict=True):
        observed, expected = vectors_of(residuals, phase)
        _draw_vectors(plane, table, observed, expected)
        plane.set_title(
            f"{phase}: {len(observed)} onsets, {len(table.bins)} bins"
            + ("" if table.applied else ", not applied")
        )
        azimuths_deg = back_azimuth_of(expected)
        for vectors, colour, label in (
            (observed, GREY, "raw"),
            (table.corrected(observed), VERMILION, "corrected"),
        ):
            turns_deg = (back_azimuth_of(vectors) - azimuths_deg + 180) % 360 - 180
            below.plot(azimuths_deg, turns_deg, "o", ms=3, color=colour, label=label)
        below.axhline(0, color="black", lw=0.5)
        if layer := corrections.dipping_layer:
            below.axvline(layer.dip_direction_deg, color=BLUE, ls="--", lw=1, label="dip direction")
        below.set(
            xlim=(0, 360), xticks=range(0, 361, 90), xlabel="Expected back azimuth (°)", ylabel="Residual (°)"
        )
    figure.legend(
        *panels[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    layer = corrections.dipping_layer
    strike = f": a layer that strikes {layer.strike_deg:.0f}°" if layer else ""
    figure.suptitle(f"Mislocation at {literal(corrections.array)}{strike}")
    return figure
