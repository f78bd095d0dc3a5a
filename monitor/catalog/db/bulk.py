"""Moving many rows at once: COPY on the way in, arrays of numbers on the way out."""

import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import cache, lru_cache
from itertools import chain, islice, repeat
from operator import itemgetter
from types import SimpleNamespace
from typing import Any

import numpy as np
import psycopg2
from sqlalchemy import ARRAY, Connection, LargeBinary, Table, Text, text
from sqlalchemy.types import TypeEngine

_NULL = r"\N"
NULL_FIELD = struct.pack(">i", -1)
_REAL = 700  # PostgreSQL's number for the type
_BLOCK_ROWS = 500  # are sent at a time, so that the server works on them while the next are made
_POSTGRES_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)  # its binary times are microseconds since then


def _encoded(value: str) -> bytes:
    """PostgreSQL's text can hold neither NUL nor half a surrogate pair."""
    return value.encode(errors="replace").replace(b"\0", b"?")


def _text(value: str) -> str:
    if value.isprintable() and "\\" not in value:
        return value
    value = _encoded(value).decode()
    return value.replace("\\", r"\\").replace("\t", r"\t").replace("\n", r"\n").replace("\r", r"\r")


def _texts(values: Sequence[str]) -> str:
    together = "".join(values)
    if '"' in together or "\\" in together:
        values = [value.replace("\\", r"\\").replace('"', r"\"") for value in values]
    return _text('{"' + '","'.join(values) + '"}') if values else "{}"


def _numbers(values: Sequence[float | None]) -> str:
    return "{" + ",".join("NULL" if value is None else str(value) for value in values) + "}"


def _formatter(kind: TypeEngine[Any]) -> Callable[[Any], str]:
    """How to write a column's values. Most of them repeat, and are written once."""
    if isinstance(kind, ARRAY):
        listed = cache(_texts if isinstance(kind.item_type, Text) else _numbers)
        return lambda values: _NULL if values is None else listed(tuple(values))
    if isinstance(kind, LargeBinary):
        return lambda value: _NULL if value is None else r"\\x" + value.hex()
    form = _text if isinstance(kind, Text) else str
    return lru_cache(1024)(lambda value: _NULL if value is None else form(value))


def text_rows(table: Table, columns: Mapping[str, Iterable[Any]]) -> Iterator[str]:
    """Some columns of each row, as `copy_text` takes them."""
    return map(
        "\t".join,
        zip(*(map(_formatter(table.c[name].type), values) for name, values in columns.items()), strict=True),
    )


def copy_rows(connection: Connection, table: Table, rows: Iterable[Mapping[str, Any]], **shared: Any) -> None:
    """Insert rows that all have the same keys. `shared` gives the columns that are alike in all of them."""
    if rows := list(rows):
        lines = text_rows(table, {name: map(itemgetter(name), rows) for name in rows[0]})
        copy_text(connection, table, rows[0], lines, **shared)


def copy_text(
    connection: Connection, table: Table, names: Iterable[str], lines: Iterator[str], **shared: Any
) -> None:
    """The same from the text of the named columns."""
    end = "".join("\t" + _formatter(table.c[name].type)(value) for name, value in shared.items()) + "\n"
    blocks = iter(lambda: end.join([*islice(lines, _BLOCK_ROWS), ""]).encode(), b"")
    _copy(connection, table, (*names, *shared), blocks, "text")


def binary(value: int | str | bytes | datetime, size: int = 4) -> bytes:
    """A field for `copy_binary`. An integer has `size` bytes."""
    if isinstance(value, datetime):
        value, size = (value - _POSTGRES_EPOCH) // timedelta(microseconds=1), 8
    if isinstance(value, int):
        value = value.to_bytes(size, signed=True)
    data = _encoded(value) if isinstance(value, str) else value
    return struct.pack(">i", len(data)) + data


def binary_reals(values: Sequence[float]) -> bytes:
    """A field that is an array of them."""
    cells: list[float] = [4] * (2 * len(values))
    cells[1::2] = values
    return struct.pack(">6i" + "if" * len(values), 20 + 8 * len(values), 1, 0, _REAL, len(values), 1, *cells)


def copy_binary(connection: Connection, table: Table, columns: Mapping[str, Iterable[bytes]]) -> None:
    """Insert such fields. The server takes arrays so in half the time, and nobody formats a number."""
    fields = chain.from_iterable(zip(repeat(struct.pack(">h", len(columns))), *columns.values()))
    blocks = iter(lambda: b"".join(islice(fields, _BLOCK_ROWS * (len(columns) + 1))), b"")
    _copy(connection, table, columns, chain([b"PGCOPY\n\xff\r\n" + bytes(9)], blocks), "binary")


def _copy(
    connection: Connection, table: Table, columns: Iterable[str], blocks: Iterator[bytes], form: str
) -> None:
    names, failures = ", ".join(f'"{name}"' for name in columns), list[Exception]()

    def read(_: int) -> bytes:
        try:
            return next(blocks, b"")
        except Exception as error:  # psycopg2 would report it as a cancelled statement, which is tried again
            failures.append(error)
            return b""

    _run_copy(
        connection, f"COPY {table.fullname} ({names}) FROM STDIN (FORMAT {form})", SimpleNamespace(read=read)
    )
    if failures:
        raise failures[0]


def fetch_bytes(connection: Connection, query: str) -> list[memoryview]:
    """The answer to a query of one `bytea` column with no NULL. A cursor would get them in hexadecimal."""
    messages: list[bytes] = []  # the server sends one for each row, and one to end with
    _run_copy(connection, f"COPY ({query}) TO STDOUT (FORMAT binary)", SimpleNamespace(write=messages.append))
    return [memoryview(row)[6 if number else 25 :] for number, row in enumerate(messages[:-1])]


def _run_copy(connection: Connection, statement: str, file: Any) -> None:
    try:
        with closing(connection.connection.cursor()) as cursor:
            cursor.copy_expert(statement, file, size=1 << 18)
    except psycopg2.Error as error:
        # SQLAlchemy does not see this cursor fail, and would hand a dead connection out again.
        connection.invalidate(error)
        raise


def fetch_array(connection: Connection, query: str, **parameters: Any) -> np.ndarray:
    """The answer to a query of numeric columns, as a float64 table."""
    result = connection.execute(text(query), parameters)
    n_columns = len(result.keys())
    return np.fromiter(chain.from_iterable(result.all()), np.float64).reshape(-1, n_columns)
