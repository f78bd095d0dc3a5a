"""The flags with which `tremor catalog`, `plot` and `compare` choose epicentres."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.reading import time_range

if TYPE_CHECKING:
    from monitor.catalog.analysis.points import Points
    from monitor.catalog.query.reader import Catalogue
    from monitor.catalog.query.selection import Selection
    from monitor.pipeline.project import Project

Box = Annotated[
    tuple[float, float, float, float] | None,
    typer.Option("--region", metavar="S N W E", help="Only this box; west > east crosses 180°."),
]
Depths = Annotated[
    tuple[float, float] | None, typer.Option("--depths", metavar="MIN MAX", help="Only these depths, in km.")
]
MaxRadius = Annotated[
    float | None, typer.Option("--max-radius90", metavar="KM", min=0, help="Largest radius90_km.")
]
MaxError = Annotated[float | None, typer.Option("--max-error", metavar="KM", min=0, help="Largest error_km.")]


def selection_of(
    start: str | None,
    end: str | None,
    box: tuple[float, float, float, float] | None,
    depths: tuple[float, float] | None = None,
    max_error: float | None = None,
    max_radius90: float | None = None,
) -> Selection:
    """What the flags ask for."""
    from monitor.catalog.query.selection import Selection
    from monitor.earth.region import Region

    return Selection(
        *time_range(start, end),
        region=Region(*box) if box else None,
        min_depth_km=depths[0] if depths else None,
        max_depth_km=depths[1] if depths else None,
        max_error_km=max_error,
        max_radius90_km=max_radius90,
    )


@contextmanager
def open_project(config: Path, name: str | None) -> Iterator[tuple[Project, Catalogue]]:
    """The project, and the named catalogue or else its own."""
    from monitor.catalog.query.reader import Catalogue
    from monitor.config.loading import load_settings
    from monitor.pipeline.project import Project

    project = Project(load_settings(config, name))
    with project.open_database(create=False) as database:
        yield project, Catalogue(database, project.settings.catalog)


def selected_points(catalogue: Catalogue, selection: Selection) -> Points:
    """The selected epicentres, as arrays."""
    from monitor.catalog.analysis.points import POINT_COLUMNS, Points

    with closing(catalogue.epicentres(selection, POINT_COLUMNS)) as rows:
        return Points.from_rows(rows)
