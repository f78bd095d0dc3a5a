"""Daily tremor hours, and migration along strike."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from monitor.base.figures import BLUE, GREY, ORANGE, VERMILION, literal, new_figure
from monitor.base.times import DAY_S, iso
from monitor.catalog.analysis.points import Points
from monitor.catalog.analysis.strike import Strike
from monitor.catalog.plot.common import SMALL_PT, colour_values, draw_dots, draw_legend, mark_times
from monitor.catalog.query.hours import DailyHours

_NO_DATA: dict[str, Any] = {
    "facecolor": "#e4e4e4",
    "edgecolor": "#a8a8a8",
    "hatch": "////",
    "lw": 0,
    "label": "No data",
}
DEAF_STYLE: dict[str, Any] = {
    "facecolor": "#f6d9c4",
    "edgecolor": VERMILION,
    "hatch": "....",
    "lw": 0,
    "label": "Deaf",
}


def _edges(hours: DailyHours) -> np.ndarray:
    return np.arange(hours.days.start, hours.days.stop + 1)


def _shade_missing(axes: Axes, days: DailyHours, missing: np.ndarray) -> None:
    """Hatch, from the top down, the share of each day that is `missing`."""
    if missing.any():
        share = 1 - np.append(missing, missing[-1])
        axes.fill_between(
            _edges(days), share, 1, step="post", transform=axes.get_xaxis_transform(), **_NO_DATA
        )


def hours_figure(catalogues: Sequence[DailyHours], title: str = "") -> Figure:
    """A panel of daily tremor hours for each catalogue. Hours with no data, then deaf ones, hang from the top."""
    figure = new_figure(7.2, 1.1 + 1.9 * len(catalogues))
    panels = figure.subplots(len(catalogues), sharex=True, squeeze=False)[:, 0]
    key: dict[object, Any] = {}
    for axes, days in zip(panels, catalogues, strict=True):
        for start_s, end_s in days.episodes_s:
            axes.axvspan(start_s / DAY_S, end_s / DAY_S, color=ORANGE, alpha=0.25, lw=0, label="Episode")
        _shade_missing(axes, days, np.nan_to_num(1 - days.data_hours / 24))
        if days.deaf_hours is not None and days.deaf_hours.any():
            axes.stairs(
                days.data_hours,
                _edges(days),
                baseline=days.data_hours - days.deaf_hours,
                fill=True,
                **DEAF_STYLE,
            )
        if len(days.tremor_hours) <= 92:
            axes.bar(_edges(days)[:-1] + 0.5, days.tremor_hours, 0.85, color=BLUE, label="Tremor")
        else:
            axes.stairs(days.tremor_hours, _edges(days), fill=True, color=BLUE, label="Tremor")
        axes.set(xlim=_edges(days)[[0, -1]], ylim=(0, 24), yticks=range(0, 25, 6), ylabel="Hours a day")
        if np.isnan(days.data_hours).any():
            axes.set_title(
                "imported: gaps in its data look quiet", loc="right", size=SMALL_PT - 1, color=GREY
            )
        if len(catalogues) > 1:
            axes.set_title(literal(days.name), loc="left", size=SMALL_PT + 1)
        key |= {handle.get_label(): handle for handle in axes.get_legend_handles_labels()[0]}
    if len(shown := catalogues[0].days) <= 7:
        panels[-1].set_xticks(
            [day + 0.5 for day in shown], [iso(day * DAY_S)[:10] for day in shown], size=SMALL_PT + 1
        )
    else:
        mark_times(panels[-1].xaxis)
    panels[-1].set_xlabel("Date (UTC)")
    draw_legend(panels[0], list(key.values()))
    figure.suptitle(literal(title), size=SMALL_PT + 2)
    return figure


def migration_figure(
    points: Points,
    strike: Strike,
    *,
    span_s: tuple[float, float] | None = None,
    days: DailyHours | None = None,
    colour: str = "across",
    title: str = "",
) -> Figure:
    """Distance along the strike against time, coloured by the distance `across` it or as on a map."""
    along_km, across_km = strike.to_km(points.latitude, points.longitude)
    figure = new_figure(7.2, 4.4)
    axes = figure.subplots()
    colours = (
        (across_km, "Distance across strike (km)") if colour == "across" else colour_values(points, colour)
    )
    draw_dots(axes, points.time_s / DAY_S, along_km, *colours)
    start_s, end_s = span_s or (points.time_s[0], points.time_s[-1])
    margin_s = max(0.01 * (end_s - start_s), 150)
    if days is not None:
        _shade_missing(axes, days, days.data_hours == 0)
    axes.set_xlim((start_s - margin_s) / DAY_S, (end_s + margin_s) / DAY_S)
    mark_times(axes.xaxis)
    axes.set(xlabel="Time (UTC)", ylabel=f"Distance along strike (km)\n{strike.describe()}")
    draw_legend(axes)
    axes.set_title(literal(title), size=SMALL_PT + 2)
    return figure
