"""Epicentres as CSV, the same as `format_rows` writes it but faster: PostgreSQL spells the numbers."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import groupby, islice
from typing import Any

from sqlalchemy import ARRAY, Boolean, DateTime, Double, Text, literal_column

from monitor.base.output import format_rows
from monitor.catalog.queries import selected
from monitor.catalog.reader import Catalogue
from monitor.catalog.rows import COLUMNS
from monitor.catalog.selection import Selection
from monitor.catalog.tables import epicentres

_PIECE_ROWS = 2000
_SPELLINGS: dict[type, str] = {
    Double: "{0}, CASE WHEN {0} = trunc({0}) AND abs({0}) < 1e15 THEN '.0' END",
    Boolean: "{0}::text",
    DateTime: "replace(to_json({0}) #>> '{{}}', '+00:00', 'Z')",
    ARRAY: "array_to_string({0}, ' ')",
}


def _spelled(column: str) -> str:
    return _SPELLINGS.get(type(epicentres.c[column].type), "{0}").format(column)


def _fields() -> Iterator[tuple[bool, str]]:
    """Whether each field is text, and its SQL. A run of columns that are not text is one field."""
    for is_text, run in groupby(COLUMNS, lambda name: isinstance(epicentres.c[name].type, Text | ARRAY)):
        cells = [_spelled(column) for column in run]
        for field in cells if is_text else [", ',', ".join(cells)]:
            yield is_text, f"concat({field})"


def _quoted(texts: Sequence[str]) -> Iterator[str]:
    """Users' text goes through the one writer that knows how to keep it text, each value once."""
    distinct = list(set(texts))
    cells = "".join(format_rows(({"": text} for text in distinct), [""], "csv")).split("\n")[1:-1]
    return map(dict(zip(distinct, cells, strict=True)).__getitem__, texts)


def csv_lines(catalogue: Catalogue, selection: Selection) -> Generator[str, None, None]:
    """A line for each selected row, without its line end."""
    are_text, fields = zip(*_fields(), strict=True)
    query: Any = selected(catalogue._id(), selection, ["id"]).with_only_columns(*map(literal_column, fields))
    with closing(catalogue._stream(query.select_from(epicentres))) as batches:
        for batch in batches:
            columns: Any = zip(are_text, zip(*batch, strict=True), strict=True)
            safe = [_quoted(values) if is_text else values for is_text, values in columns]
            yield from map(",".join, zip(*safe, strict=True))


def csv_pieces(lines: Iterable[str]) -> Iterator[str]:
    """The heading and the lines, in pieces."""
    remaining, heading = iter(lines), [",".join(COLUMNS)]
    while piece := heading + list(islice(remaining, _PIECE_ROWS)):
        yield "\n".join(piece) + "\n"
        heading = []
