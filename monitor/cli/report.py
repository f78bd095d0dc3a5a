"""`tremor report`: a span of the catalogue on one page."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.filters import open_project
from monitor.cli.options import Catalogue, Config, End, Start
from monitor.cli.reading import time_range


def command(
    config: Config,
    start: Start = None,
    end: End = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The HTML file to write. Default: standard output.")
    ] = None,
    catalog: Catalogue = None,
) -> None:
    """Write one self-contained page: map, hours, episodes, hearing, stations and reviews.

    With no times it covers the catalogue's last week; with one, the week from or up to it.
    """
    import sys

    from monitor.base.atomic import atomic_write
    from monitor.base.errors import InputError
    from monitor.web.report import report_page, report_span

    first, last = time_range(start, end)
    if output and (output.is_dir() or not output.parent.is_dir()):
        raise InputError(f"--output {output}: name a file in a folder that exists")
    with open_project(config, catalog) as (project, catalogue):
        first, last = report_span(catalogue, first, last)
        page = report_page(catalogue, first, last, project.settings.web.title, project.plate).encode(
            errors="replace"
        )
    if output is None and sys.stdout.isatty():
        output = Path(f"tremor-{first:%Y-%m-%d}.html")
    if output is None:
        sys.stdout.buffer.write(page)
        return
    with atomic_write(output) as draft:
        draft.write_bytes(page)
    print(f"Wrote {output}", file=sys.stderr)
