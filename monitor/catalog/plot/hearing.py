"""How well the network could hear: through time, and on a map."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from monitor.base.figures import BLUE, GREEN, GREY, new_figure
from monitor.base.times import DAY_S
from monitor.catalog.analysis.intervals import merged
from monitor.catalog.plot.common import SMALL_PT, draw_legend, mark_times
from monitor.catalog.plot.time_series import DEAF_STYLE
from monitor.catalog.query.hearing_map import HearingMap
from monitor.catalog.query.hours import SpanHours

_MOST_STEPS = 700


def hearing_figure(hours: SpanHours) -> Figure:
    """The detectable magnitude, where there is one, and the noise over its usual level. Lines break with no data."""
    windows, (start_s, end_s) = hours.windows, hours.span_s
    step_s = max((end_s - start_s) / _MOST_STEPS, np.median(np.diff(windows.spans)))
    edges_s = np.append(np.arange(start_s, end_s, step_s), end_s)
    magnitudes, ratios = np.array(
        [windows.medians(time_s, time_s + step_s) for time_s in edges_s[:-1]], float
    ).T
    series = [(magnitudes, "Detectable Me", GREEN), (ratios, "Noise over usual", BLUE)]
    series = [one for one in series if np.isfinite(one[0]).any()] or series[1:]
    figure = new_figure(7.2, 0.8 + 1.25 * len(series))
    panels = figure.subplots(len(series), sharex=True, squeeze=False)[:, 0]
    deaf = [(first / DAY_S, (last - first) / DAY_S) for first, last in merged(windows.deaf_spans)]
    for axes, (values, label, colour) in zip(panels, series, strict=True):
        axes.stairs(values, edges_s / DAY_S, baseline=None, color=colour, lw=1.2)
        if deaf:
            axes.broken_barh(deaf, (0, 1), transform=axes.get_xaxis_transform(), zorder=0, **DEAF_STYLE)
        axes.set_ylabel(label, size=SMALL_PT + 1)
        if values is ratios:
            axes.axhline(1, color=GREY, lw=0.5)
            axes.set_yscale("log")
            axes.set_ylim(0.5, 1.5 * np.nanmax([*ratios, 10]))
            axes.yaxis.set_major_formatter("{x:g}")
    panels[-1].set(xlim=(start_s / DAY_S, end_s / DAY_S), xlabel="Time (UTC)")
    mark_times(panels[-1].xaxis)
    draw_legend(panels[0])
    return figure


def draw_hearing(axes: Axes, grid: HearingMap) -> None:
    """Labelled contours of the detectable magnitude, on a map that is already drawn."""
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    longitudes = grid.longitudes + 360 * round((np.mean(limits["xlim"]) - grid.longitudes.mean()) / 360)
    if grid.levels:
        contours = axes.contour(
            longitudes,
            grid.latitudes,
            grid.magnitudes,
            grid.levels,
            colors=GREEN,
            linewidths=0.7,
            linestyles="-",
        )
        axes.set(**limits)
        axes.clabel(contours, fmt="Me %g", fontsize=SMALL_PT - 1)
