"""How every route reaches the catalogue: on connections of the web's own, and never in the daemon's way."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from fastapi import Response

from monitor.base.output import MEDIA_TYPES, format_cells, format_rows
from monitor.catalog.analysis.rows import COLUMNS
from monitor.catalog.db.connection import Database
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.selection import Selection
from monitor.catalog.query.text_rows import VERBATIM, text_rows
from monitor.web.limits import ConcurrencyLimit, Piece, Result, Streamed
from monitor.web.settings import WebSettings

Row = Mapping[str, Any]
Reader = Callable[[Catalogue, Selection], Generator[Any, None, None]]

SMALL_ROWS = 2000
"""An answer of up to this many epicentres is read at once, and so never waits behind an export."""

_REST_S = 5.0
_SHORT_REST_S = 0.1
_GLANCE_S = 0.005


@dataclass(frozen=True)
class ExportFormat:
    """One way to write epicentres: what it reads for each, and what it makes of that."""

    read: Reader
    write: Callable[[Iterable[Any]], Iterator[str]]
    media_type: str
    headers: Mapping[str, str] = field(default_factory=dict)


def rows_of(columns: Sequence[str]) -> Reader:
    return lambda catalogue, selection: catalogue.epicentres(selection, columns)


def export_layout(format: str, catalogue: str) -> ExportFormat:
    """Every column, in one of the formats of `tremor catalog`."""
    if format in ("csv", "quakeml"):
        write = partial(format_cells, columns=COLUMNS, format=format, verbatim=VERBATIM, catalogue=catalogue)
        return ExportFormat(text_rows, write, MEDIA_TYPES[format])
    return ExportFormat(
        rows_of(COLUMNS), partial(format_rows, columns=COLUMNS, format=format), MEDIA_TYPES[format]
    )


def attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


class Access:
    def __init__(
        self, database: Database, default_name: str, settings: WebSettings, busy: Callable[[], bool] | None
    ) -> None:
        self.database, self.default_name, self.settings = database, default_name, settings
        self._busy = busy or (lambda: False)
        self._catching_up = False
        wait_s = settings.queue_wait_s
        self.queries = ConcurrencyLimit(
            settings.max_queries, wait_s, "Too many requests at once. Try again shortly."
        )
        self.drawing = ConcurrencyLimit(1, wait_s, "Too many figures are being drawn. Try again shortly.")
        self._exports = ConcurrencyLimit(
            settings.max_exports,
            wait_s,
            f"Too many answers of over {SMALL_ROWS} epicentres at once. Try again shortly.",
        )

    def catalogue(self, name: str | None) -> Catalogue:
        return Catalogue(self.database, name or self.default_name)

    async def read(self, name: str | None, query: Callable[[Catalogue], Result]) -> Result:
        return await self.queries.run(lambda: query(self.catalogue(name)))

    def give_way(self) -> None:
        """Rest while the daemon works on a window, as Python runs one thread at a time.

        A daemon that is still busy after a whole rest is catching up: answers then go on, slowly.
        """
        deadline = time.monotonic() + (_SHORT_REST_S if self._catching_up else _REST_S)
        while (busy := self._busy()) and time.monotonic() < deadline:
            time.sleep(_GLANCE_S)
        self._catching_up = busy

    async def epicentres(
        self, name: str | None, selection: Selection, layout: ExportFormat, *, even_if_none: bool = False
    ) -> Response | None:
        """All of a selection as an answer, streamed if it is large; None if nothing matches."""
        probe = replace(selection, limit=min(selection.limit or SMALL_ROWS + 1, SMALL_ROWS + 1))

        def whole(catalogue: Catalogue) -> tuple[int, str]:
            if (count := catalogue.count(probe)) > SMALL_ROWS:
                return count, ""
            rows = list(layout.read(catalogue, probe))  # a write may have added some since
            return len(rows), "".join(layout.write(rows)) if len(rows) <= SMALL_ROWS else ""

        def pieces() -> Generator[Piece, None, None]:
            with closing(layout.read(self.catalogue(name), selection)) as rows:
                for piece in layout.write(rows):
                    yield piece
                    self.give_way()

        n_rows, text = await self.read(name, whole)
        if n_rows > SMALL_ROWS:
            source = self._exports.holding(pieces())
            return Streamed(source, layout.media_type, layout.headers, self.settings.stalled_client_s)
        return Response(text, 200, layout.headers, layout.media_type) if n_rows or even_if_none else None
