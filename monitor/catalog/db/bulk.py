"""Moving many rows at once: COPY on the way in, arrays of numbers on the way out."""

import io
import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import chain
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
import psycopg2
from sqlalchemy import ARRAY, Connection, DateTime, LargeBinary, Table, Text, text
from sqlalchemy.types import TypeEngine

_NULL = r"\N"
_ELEMENT_TYPES = {"?": 16, "s": 25, "f": 700}  # PostgreSQL's numbers for boolean, text and real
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
    if rows := list(rows):
        copy_columns(connection, table, {name: [row[name] for row in rows] for name in rows[0]}, **shared)


def copy_columns(
    connection: Connection, table: Table, columns: Mapping[str, Sequence[Any]], **shared: Any
) -> None:
    """The same from a sequence for each column."""
    cells = []
    for name, values in columns.items():
        form = _formatter(table.c[name].type)
        cells.append([_NULL if value is None else form(value) for value in values])
    end = "".join("\t" + _formatter(table.c[name].type)(value) for name, value in shared.items()) + "\n"
    lines = end.join([*map("\t".join, zip(*cells, strict=True)), ""])
    _copy(connection, table, (*columns, *shared), io.BytesIO(lines.encode()), "text")


def binary(value: int | str | datetime) -> bytes:
    """A field for `copy_binary`: an integer of four bytes, text or a time."""
    if isinstance(value, datetime):
        return struct.pack(">iq", 8, (value - _POSTGRES_EPOCH) // timedelta(microseconds=1))
    return struct.pack(">ii", 4, value) if isinstance(value, int) else _with_length(_encoded(value))


def binary_array(kind: str, values: Sequence[Any]) -> bytes:
    """A field that is an array of booleans ("?"), reals ("f") or text ("s")."""
    if kind == "s":
        elements = b"".join(map(binary, values))
    else:
        cells = [struct.calcsize(kind)] * (2 * len(values))
        cells[1::2] = values
        elements = struct.pack(">" + f"i{kind}" * len(values), *cells)
    return _with_length(struct.pack(">5i", 1, 0, _ELEMENT_TYPES[kind], len(values), 1) + elements)


def _with_length(data: bytes) -> bytes:
    return struct.pack(">i", len(data)) + data


def copy_binary(connection: Connection, table: Table, columns: Mapping[str, Sequence[bytes]]) -> None:
    """Insert such fields. The server takes arrays so in half the time, and nobody formats a number."""
    rows = map(b"".join, zip(*columns.values(), strict=True))
    data = struct.pack(">h", len(columns)).join([b"PGCOPY\n\xff\r\n" + bytes(9), *rows])
    _copy(connection, table, columns, io.BytesIO(data), "binary")


def _copy(connection: Connection, table: Table, columns: Iterable[str], data: IO[bytes], form: str) -> None:
    names = ", ".join(f'"{name}"' for name in columns)
    _run_copy(connection, f"COPY {table.fullname} ({names}) FROM STDIN (FORMAT {form})", data)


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
