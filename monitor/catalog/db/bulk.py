"""Moving many rows at once: COPY on the way in, arrays of numbers on the way out."""

import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
import psycopg2
from sqlalchemy import ARRAY, Connection, DateTime, LargeBinary, Table, Text, text
from sqlalchemy.types import TypeEngine

_NULL = r"\N"


def _text(value: str) -> str:
    if value.isprintable() and "\\" not in value:
        return value
    # PostgreSQL's text can hold neither NUL nor half a surrogate pair.
    value = value.encode(errors="replace").decode().replace("\0", "?")
    return value.replace("\\", r"\\").replace("\t", r"\t").replace("\n", r"\n").replace("\r", r"\r")


def _texts(values: Sequence[str]) -> str:
    together = "".join(values)
    if '"' in together or "\\" in together:
        values = [value.replace("\\", r"\\").replace('"', r"\"") for value in values]
    return _text('{"' + '","'.join(values) + '"}') if values else "{}"


def _numbers(values: Sequence[float | None]) -> str:
    return "{" + ",".join("NULL" if value is None else str(value) for value in values) + "}"


def _formatter(kind: TypeEngine[Any]) -> Callable[[Any], str]:
    """How to write a column's values. Names, times and lists of stations repeat, and are written once."""
    if isinstance(kind, ARRAY):
        form = cache(_texts if isinstance(kind.item_type, Text) else _numbers)
        return lambda values: form(tuple(values))
    if isinstance(kind, LargeBinary):
        return lambda value: r"\\x" + value.hex()
    if isinstance(kind, DateTime):
        return cache(str)
    return cache(_text) if isinstance(kind, Text) else str


def copy_rows(connection: Connection, table: Table, rows: Iterable[Mapping[str, Any]], **shared: Any) -> None:
    """Insert rows that all have the same keys. `shared` gives the columns that are alike in all of them."""
    rows = list(rows)
    if not rows:
        return
    cells = []
    for name in rows[0]:
        form = _formatter(table.c[name].type)
        cells.append([_NULL if (value := row[name]) is None else form(value) for row in rows])
    cells += [[_formatter(table.c[name].type)(value)] * len(rows) for name, value in shared.items()]
    names = ", ".join(f'"{name}"' for name in (*rows[0], *shared))
    lines = io.StringIO("\n".join(map("\t".join, zip(*cells, strict=True))))
    try:
        with closing(connection.connection.cursor()) as cursor:
            cursor.copy_expert(f"COPY {table.fullname} ({names}) FROM STDIN", lines, size=1 << 18)
    except psycopg2.Error as error:
        # SQLAlchemy does not see this cursor fail, and would hand a dead connection out again.
        connection.invalidate(error)
        raise


def fetch_array(connection: Connection, query: str, **parameters: Any) -> np.ndarray:
    """The answer to a query of numeric columns, as a float64 table."""
    result = connection.execute(text(query), parameters)
    n_columns = len(result.keys())
    return np.fromiter(chain.from_iterable(result.all()), np.float64).reshape(-1, n_columns)
