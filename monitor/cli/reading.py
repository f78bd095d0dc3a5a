"""What the commands that print from a catalogue share."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from monitor.catalog.query.reader import Catalogue


def time_range(start: str | None, end: str | None) -> tuple[datetime | None, datetime | None]:
    """The times of `--start` and `--end`."""
    from monitor.base.errors import InputError
    from monitor.base.times import parse_time

    first = None if start is None else parse_time(start, "--start")
    last = None if end is None else parse_time(end, "--end")
    if first and last and last <= first:
        raise InputError(f"--end {end} is not after --start {start}; a date alone means its first moment")
    return first, last


def time_span_s(start: str | None, end: str | None) -> tuple[float, float]:
    """The same in epoch seconds, infinite where a flag is left out."""
    first, last = time_range(start, end)
    return first.timestamp() if first else -math.inf, last.timestamp() if last else math.inf


@contextmanager
def open_catalogue(config: Path, name: str | None) -> Iterator[Catalogue | None]:
    """The catalogue to read. None stands for the project's own before anything is stored: no mistake."""
    from monitor.catalog.errors import NoDatabase, UnknownCatalogue
    from monitor.catalog.query.reader import Catalogue
    from monitor.config.loading import load_settings
    from monitor.pipeline.project import Project

    settings = load_settings(config, name)
    with ExitStack() as stack:
        catalogue: Catalogue | None = None
        try:
            database = stack.enter_context(Project(settings).open_database(create=False))
            catalogue = Catalogue(database, Catalogue(database, settings.catalog).summary()["name"])
        except (NoDatabase, UnknownCatalogue) as error:
            if name:
                raise
            logging.getLogger(__name__).warning("%s", error)
        yield catalogue
