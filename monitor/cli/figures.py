"""The flags that name a figure's file."""

from pathlib import Path
from typing import Annotated

import typer


def checked_figure(path: Path | None) -> Path | None:
    """A flag's callback, which refuses a bad name before the work rather than after it."""
    if path:
        from monitor.base.figures import figure_format

        figure_format(path)
    return path


PLOT = typer.Option("--plot", metavar="F", callback=checked_figure, help="Draw into this .png, .svg or .pdf.")
Plot = Annotated[Path | None, PLOT]
