"""`tremor plot`: figures for papers, and the figure that explains one window."""

from __future__ import annotations

import logging
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.base.errors import InputError
from monitor.base.figures import save_figure
from monitor.base.text import excerpt, printable
from monitor.base.times import iso, parse_time
from monitor.cli.figures import checked_figure
from monitor.cli.filters import Box, Depths, MaxError, MaxRadius, open_project, selected_points, selection_of
from monitor.cli.options import Catalogue, Config, End, Start

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from monitor.catalog.analysis.points import Points
    from monitor.catalog.analysis.strike import Strike
    from monitor.catalog.query import reader
    from monitor.catalog.query.selection import Selection
    from monitor.earth.geodesy import Site
    from monitor.earth.plate import PlateInterface
    from monitor.pipeline.project import Project

command = typer.Typer(rich_markup_mode=None, help="Draw figures, as PNG, SVG or PDF.")

Colour = StrEnum("Colour", ("time", "depth", "magnitude"))
MapColour = StrEnum("MapColour", ("time", "depth", "magnitude", "density"))
MigrationColour = StrEnum("MigrationColour", ("across", "time", "depth", "magnitude"))

Output = Annotated[
    Path,
    typer.Option(
        "--output", "-o", metavar="FILE", callback=checked_figure, help="Ends in .png, .svg or .pdf."
    ),
]
Title = Annotated[str | None, typer.Option(metavar="TEXT", help="Instead of the catalogue's name and dates.")]
Azimuth = Annotated[
    float | None,
    typer.Option(
        "--strike",
        metavar="DEG",
        min=-360,
        max=360,
        help="Default: the plate's, or the epicentres' long axis.",
    ),
]
_COLOUR = typer.Option("--colour", "--color", help="What the colours show.")


def _save(figure: Figure, output: Path) -> None:
    save_figure(figure, output, dpi=300)
    print(printable(str(output)))


def _points(catalogue: reader.Catalogue, selection: Selection) -> Points:
    if not len(points := selected_points(catalogue, selection)):
        summary = catalogue.summary()
        span = f"; it runs from {summary['first_day']} to {summary['last_day']}" * bool(summary["first_day"])
        raise InputError(
            f"catalogue {excerpt(catalogue.name)} has no such epicentres{span}; widen the filters"
        )
    return points


def _title(given: str | None, name: str, points: Points) -> str:
    days = dict.fromkeys(iso(time_s)[:10] for time_s in points.time_s[[0, -1]])
    count = f"{len(points):,} epicentre{'s' * (len(points) > 1)}"
    return f"{name}: {count}, {' to '.join(days)}" if given is None else given


def _stations(project: Project, catalogue: reader.Catalogue) -> list[Site]:
    """The catalogue's own stations; for one that has none, as an imported one, those of the settings."""
    from monitor.earth.geodesy import Site

    placed = (row for row in catalogue.stations() if row["latitude"] is not None)
    sites = [
        Site(row["station"], row["latitude"], row["longitude"], row["elevation_m"] or 0) for row in placed
    ]
    if sites or not project.settings.network.inventory:
        return sites
    try:
        channels = project.inventory.channels
    except InputError as error:
        logging.getLogger(__name__).warning("no stations are drawn: %s", error)
        return []
    return list(
        {c.site: Site(c.site, c.latitude, c.longitude, c.elevation_m or 0) for c in channels}.values()
    )


def _strike(points: Points, plate: PlateInterface | None, azimuth_deg: float | None) -> Strike:
    from monitor.catalog.analysis.strike import fit_strike

    strike = fit_strike(points.latitude, points.longitude, plate)
    if azimuth_deg is not None and not abs(azimuth_deg) <= 360:
        raise InputError("--strike must be a number of degrees clockwise from north")
    return strike if azimuth_deg is None else replace(strike, azimuth_deg=azimuth_deg % 360)


@command.command("map")
def plot_map(
    config: Config,
    output: Output = Path("map.png"),
    catalog: Catalogue = None,
    start: Start = None,
    end: End = None,
    region: Box = None,
    depths: Depths = None,
    max_error: MaxError = None,
    max_radius90: MaxRadius = None,
    everything: Annotated[bool, typer.Option("--all", help="Add, in grey, what is not tremor.")] = False,
    colour: Annotated[MapColour, _COLOUR] = MapColour.time,
    title: Title = None,
) -> None:
    """Epicentres, with the stations and the plate's contours."""
    from monitor.catalog.analysis.rows import STATUSES
    from monitor.catalog.plot.maps import map_figure

    selection = selection_of(start, end, region, depths, max_error, max_radius90)
    with open_project(config, catalog) as (project, catalogue):
        points = _points(catalogue, replace(selection, statuses=STATUSES) if everything else selection)
        stations = _stations(project, catalogue)
    title = _title(title, catalogue.name, points)
    figure = map_figure(
        points, region=selection.region, stations=stations, plate=project.plate, colour=colour, title=title
    )
    _save(figure, output)


@command.command("hours")
def plot_hours(
    config: Config,
    output: Output = Path("hours.png"),
    catalog: Catalogue = None,
    start: Start = None,
    end: End = None,
    region: Box = None,
    against: Annotated[
        str | None, typer.Option(metavar="NAME", help="Add a panel for this catalogue.")
    ] = None,
    episode_hours: Annotated[
        float, typer.Option(metavar="H", min=0, help="Shade episodes with at least this much tremor.")
    ] = 150.0,
    title: Title = None,
) -> None:
    """Daily hours of tremor, with the hours that had no data."""
    from monitor.catalog.plot.time_series import hours_figure
    from monitor.catalog.query.hours import days_covered, read_hours

    selection = selection_of(start, end, region)
    with open_project(config, catalog) as (_, catalogue):
        days = days_covered(catalogue, selection)
        panels = [read_hours(catalogue, selection, days, episode_hours)]
    if against:
        with open_project(config, against) as (_, other):
            panels.append(read_hours(other, selection, days, episode_hours))
    _save(hours_figure(panels, ("" if against else catalogue.name) if title is None else title), output)


@command.command("migration")
def plot_migration(
    config: Config,
    output: Output = Path("migration.png"),
    catalog: Catalogue = None,
    start: Start = None,
    end: End = None,
    region: Box = None,
    depths: Depths = None,
    max_error: MaxError = None,
    max_radius90: MaxRadius = None,
    strike: Azimuth = None,
    colour: Annotated[MigrationColour, _COLOUR] = MigrationColour.across,
    title: Title = None,
) -> None:
    """Distance along strike against time."""
    from monitor.catalog.plot.time_series import migration_figure
    from monitor.catalog.query.hours import days_covered, read_hours

    selection = selection_of(start, end, region, depths, max_error, max_radius90)
    with open_project(config, catalog) as (project, catalogue):
        points = _points(catalogue, selection)
        days = read_hours(catalogue, replace(selection, region=None), days_covered(catalogue, selection))
    span_s = (
        selection.start.timestamp() if selection.start else points.time_s[0],
        selection.end.timestamp() if selection.end else points.time_s[-1],
    )
    line, title = _strike(points, project.plate, strike), _title(title, catalogue.name, points)
    _save(migration_figure(points, line, span_s=span_s, days=days, colour=colour, title=title), output)


@command.command("section")
def plot_section(
    config: Config,
    output: Output = Path("section.png"),
    catalog: Catalogue = None,
    start: Start = None,
    end: End = None,
    region: Box = None,
    depths: Depths = None,
    max_error: MaxError = None,
    max_radius90: MaxRadius = None,
    strike: Azimuth = None,
    colour: Annotated[Colour, _COLOUR] = Colour.time,
    title: Title = None,
) -> None:
    """Depths across the strike, with the plate interface."""
    from monitor.catalog.plot.maps import section_figure

    selection = selection_of(start, end, region, depths, max_error, max_radius90)
    with open_project(config, catalog) as (project, catalogue):
        points, stations = _points(catalogue, selection), _stations(project, catalogue)
    if box := selection.region:
        stations = [site for site in stations if box.contains(site.latitude, site.longitude)]
    line, title = _strike(points, project.plate, strike), _title(title, catalogue.name, points)
    figure = section_figure(points, line, stations=stations, plate=project.plate, colour=colour, title=title)
    _save(figure, output)


@command.command("window")
def plot_window(
    config: Config,
    start: Annotated[
        str,
        typer.Option("--start", "--time", metavar="T", help="The window's start, or a time just after it."),
    ],
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILES]", help="Waveforms to use instead of the buffer and the archive."),
    ] = None,
    output: Output = Path("window.png"),
    catalog: Catalogue = None,
) -> None:
    """One window's envelopes, misfit, ellipse and stations.

    The window is located again, with the present settings, from the daemon's buffer or the archive.
    """
    from monitor.catalog.plot.window import window_figure
    from monitor.config.loading import load_settings
    from monitor.pipeline.inspection import inspect_window
    from monitor.pipeline.project import Project
    from monitor.waveforms.archives.base import FileArchive

    settings = load_settings(config, catalog)
    start_s = int(parse_time(start, "--start").timestamp() // settings.window.step_s) * settings.window.step_s
    if (view := inspect_window(Project(settings), start_s, FileArchive(files) if files else None)) is None:
        place = "the files" if files else "the daemon's buffer or the archive"
        raise InputError(
            f"--start: no data for {iso(start_s)} in {place}; check the time, or name files that hold it"
        )
    _save(window_figure(view), output)
