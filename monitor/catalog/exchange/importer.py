"""Loading files as a named catalogue, all or nothing, and with no epicentre twice."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from monitor.catalog.analysis.compare import compare
from monitor.catalog.analysis.points import Points
from monitor.catalog.analysis.rows import STATUSES, Row
from monitor.catalog.db.connection import Database
from monitor.catalog.errors import UnknownCatalogue
from monitor.catalog.exchange.load_rows import load_catalogue
from monitor.catalog.exchange.read_files import FileConventions, read_epicentres
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.selection import Selection
from monitor.catalog.settings import EpisodeSettings

# A spreadsheet that saves a file again rounds it, so the same epicentre is not always the same numbers.
_SAME_S = 0.005
_SAME_KM = 0.1
_BATCH_ROWS = 20_000


@dataclass
class FileCount:
    """How many rows of a file were read, and how many of them were new."""

    file: Path
    read: int = 0
    added: int = 0


def _stored(database: Database, name: str) -> Points:
    columns = ("window_start", "latitude", "longitude")
    with suppress(UnknownCatalogue):
        catalogue = Catalogue(database, name)
        if catalogue.summary()["imported"]:
            with closing(catalogue.epicentres(Selection(statuses=STATUSES), columns)) as rows:
                return Points.from_rows(rows)
    return Points.from_rows(())


def _new_rows(counts: Sequence[FileCount], known: Points, conventions: FileConventions) -> Iterator[Row]:
    for count in counts:
        rows, added = read_epicentres(count.file, **vars(conventions)), []
        while batch := sorted(islice(rows, _BATCH_ROWS), key=lambda row: row["window_start"]):
            points = Points.from_rows(batch)
            is_new = np.ones(len(batch), bool)
            is_new[compare(points, known, tolerance_s=_SAME_S, max_distance_km=_SAME_KM).in_first] = False
            added.append(points.where(is_new))
            count.read += len(batch)
            count.added += int(is_new.sum())
            yield from (row for row, new in zip(batch, is_new, strict=True) if new)
        known = Points.joined([known, *added])


def import_files(
    database: Database,
    name: str,
    paths: Sequence[Path],
    *,
    replace: bool = False,
    conventions: FileConventions | None = None,
    episodes: EpisodeSettings | None = None,
) -> list[FileCount]:
    """Add the files' epicentres to an imported catalogue, or with `replace` make them all that it holds.

    A row is left out if the catalogue or an earlier file has one at the same time within 100 m.
    """
    counts = [FileCount(path) for path in paths]
    known = Points.from_rows(()) if replace else _stored(database, name)
    rows = _new_rows(counts, known, conventions or FileConventions())
    load_catalogue(database, name, rows, mode="replace" if replace else "append", episodes=episodes)
    return counts
