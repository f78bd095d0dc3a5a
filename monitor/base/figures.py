"""Making and saving figures, in one style and without pyplot's global state."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING

from monitor.base.errors import InputError
from monitor.base.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_FORMATS = ("png", "svg", "pdf")

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE = "#0072b2"
VERMILION = "#d55e00"
GREEN = "#009e73"
ORANGE = "#e69f00"
SKY = "#56b4e9"
PURPLE = "#cc79a7"
GREY = "#777777"


def new_figure(width_in: float = 7.2, height_in: float = 4.8) -> Figure:
    """An empty figure that lays itself out. The default width is a journal's full page."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width_in, height_in), layout="constrained")


def literal(text: str) -> str:
    """A user's text, for a label: two dollar signs in it would otherwise start a formula."""
    return printable(text).replace("$", r"\$")


def figure_format(path: Path) -> str:
    """The format that a file's name asks for. Call it before slow work, to refuse a wrong name early."""
    format = path.suffix.lower().lstrip(".")
    if format not in FIGURE_FORMATS:
        raise InputError(f"{path}: a figure's name must end in .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}; create it first")
    return format


def figure_bytes(figure: Figure, format: str = "png", dpi: int = 200) -> bytes:
    """The figure as the content of a file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=format, dpi=dpi, bbox_inches="tight", pad_inches=0.08)
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path, dpi: int = 200) -> None:
    """Write PNG, SVG or PDF, as the name says. A failure in drawing leaves an older file as it was."""
    from matplotlib import rc_context

    # Journals ask for embedded TrueType fonts, and authors for labels that they can still edit.
    with rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}):
        path.write_bytes(figure_bytes(figure, figure_format(path), dpi))
