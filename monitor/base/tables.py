"""The one reader for the tables that users type or save."""

import csv
import math
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from itertools import islice
from pathlib import Path

from monitor.base.errors import InputError
from monitor.base.headers import Columns, find_layout, named_layout, split_lines
from monitor.base.numbers import decimal_mark, degrees, readings
from monitor.base.text import MEGABYTE, UNDECODED, as_typed, excerpt, printable, read_bytes, text_stream
from monitor.base.times import DAY_S, AmbiguousDateError, day_comes_first, parse_time, to_datetime

_HEAD_LINES = 100
_SAMPLE_ROWS = 200
_NO_VALUE = frozenset(("", "-", "--", "na", "n/a", "#n/a", "nan", "none", "null"))
_TOTALS = frozenset(("total", "totals", "sum", "grand total"))
_SERIAL_OF_1970 = 25569  # spreadsheets count days from 1899-12-30
_RULE = re.compile(r"[-=:+ ]*")
_SIDES = {"latitude": "NS", "longitude": "EW"}
_COUNT = re.compile(r"(\d{5}|\d{9,10})(?:[.,](\d*))?")


class Table:
    """The rows of a table, as often as they are asked for. `columns` are the wanted ones that it has.

    `names` stand in for a header. With `local_times`, a heading may name a time zone: the caller sees to it.
    """

    def __init__(
        self,
        data: bytes,
        source: object,
        columns: Columns,
        *,
        required: Collection[str] = (),
        headerless: Sequence[str] = (),
        day_first: bool | None = None,
        names: Sequence[str] = (),
        local_times: bool = False,
    ) -> None:
        self.source = source
        self.day_first = day_first
        self._data = data
        head = list(islice(text_stream(data, source), _HEAD_LINES))
        self.layout = (
            named_layout(head, names, columns, required, source)
            if names
            else find_layout(head, columns, required, headerless, source, local_times)
        )
        self.columns = tuple(self.layout.positions)
        self._orders: dict[str, bool | None] = {}

    def __iter__(self) -> Iterator["Row"]:
        layout, line = self.layout, 0
        lines = islice(text_stream(self._data, self.source), layout.skipped_lines, None)
        header = list(layout.header)
        width = max((i + 1 for i, name in enumerate(header) if name), default=0)
        try:
            for line, cells in split_lines(lines, layout.separator, layout.skipped_lines):
                first = cells[0] if cells and cells[0] else next(filter(None, cells), "")
                if not first[-1:].isdigit() and _is_filler(first, cells, header):
                    continue
                if header and len(cells) > width and any(cells[len(header) :]):
                    raise InputError(
                        f"{self.source}, line {line}: {len(cells)} values under {len(header)} column names; "
                        "put quotes around a value that holds the separator, and write decimals with a point"
                    )
                if "\n" in "".join(cells) and _holds_rows(cells, layout.separator[0]):
                    raise csv.Error
                yield Row(self, line, cells)
        except csv.Error:
            raise InputError(
                f"{self.source}, near line {line}: a value runs on over the lines below; close its quotes"
            ) from None

    @cached_property
    def unused_columns(self) -> list[str]:
        """The headings, or else the numbers, of the columns that hold values and were not asked for."""
        header, used = self.layout.header, set(self.layout.positions.values())
        filled = {i for row in islice(self, _SAMPLE_ROWS) for i, cell in enumerate(row.cells) if cell}
        filled |= {i for i, name in enumerate(header) if name}
        header = header or self.layout.names
        return [(header[i] if i < len(header) else "") or f"number {i + 1}" for i in sorted(filled - used)]

    @cached_property
    def _marks(self) -> dict[str, set[str]]:
        """The decimal marks that the first rows prove, for each column."""
        rows = list(islice(self, _SAMPLE_ROWS))
        return {c: {mark for row in rows if (mark := decimal_mark(row.raw(c)))} for c in self.columns}

    @cached_property
    def may_group_with_points(self) -> bool:
        """Whether some number has a comma, so that 1.234 might mean a thousand and more."""
        cells = (row.raw(column) for row in islice(self, _SAMPLE_ROWS) for column in self.columns)
        return any("," in cell and "," in readings(cell) for cell in cells)

    def decimal_mark(self, column: str) -> str | None:
        """The decimal mark of a column, or else of the table; None if the numbers leave it open."""
        marks = self._marks[column] or set().union(*self._marks.values())
        return next(iter(marks)) if len(marks) == 1 else None

    def date_order(self, column: str) -> bool | None:
        """Whether a column's dates prove that the day comes first; None if they prove both or neither."""
        if column not in self._orders:
            orders = {day_comes_first(row.raw(column)) for row in self} - {None}
            self._orders[column] = orders.pop() if len(orders) == 1 else None
        return self._orders[column]


def _is_filler(first: str, cells: list[str], header: list[str]) -> bool:
    """An empty row, a rule, a row of totals, or the header again where files were joined."""
    return (
        first.casefold().rstrip(":") in _TOTALS
        or _RULE.fullmatch("".join(cells).strip("\x00\x1a")) is not None
        or [cells[0].lstrip("\ufeff"), *cells[1:]] == header
    )


def _holds_rows(cells: list[str], separator: str) -> bool:
    """Whether a value of several lines is not a note, but rows that a stray quote has swallowed."""
    first = next(i for i, cell in enumerate(cells) if "\n" in cell)
    own = [bool(readings(cell)) for cell in cells[:first]]
    for line in "\n".join(cells[first:]).split("\n")[1:]:
        numbers = [bool(readings(part)) for part in line.split(separator)]
        if (any(own) and numbers[:first] == own and separator in line) or (
            sum(numbers) > 1 and len(numbers) > 2
        ):
            return True
    return False


class Row:
    """One row. Each method reads a column, or raises an `InputError` that names file, line and value."""

    __slots__ = ("_table", "cells", "line")

    def __init__(self, table: Table, line: int, cells: list[str]) -> None:
        self._table = table
        self.line = line
        self.cells = cells

    def error(self, message: str) -> InputError:
        """An error to raise that blames this row."""
        layout = self._table.layout
        if not layout.header and not layout.names:
            message += f" (with no header, the columns are taken as {', '.join(layout.positions)})"
        return InputError(f"{self._table.source}, line {self.line}: {message}")

    def raw(self, column: str) -> str:
        """The cell as it stands; empty if the row or the table lacks it."""
        try:
            return self.cells[self._table.layout.positions[column]]
        except LookupError:
            return ""

    def has(self, column: str) -> bool:
        """Whether the cell holds a value, as opposed to nothing, `NaN` or `n/a`."""
        return self.raw(column).lower() not in _NO_VALUE

    def text(self, column: str, default: str | None = None) -> str:
        """The cell as text. An empty one is refused unless there is a `default`."""
        text = printable(as_typed(self.raw(column))).strip()
        if UNDECODED in text:
            raise self.error(f"{column} {excerpt(text)} is in a legacy encoding; save the file as UTF-8")
        if text:
            return text[1:] if re.match(r"'+[-=+@]", text) else text
        if default is None:
            raise self.error(f"{column} is empty; fill it in or remove the row")
        return default

    def number(self, column: str, low: float = -math.inf, high: float = math.inf) -> float:
        """A finite number from `low` to `high`, in the unit that ends the column's name."""
        table, text = self._table, self.raw(column)
        scale = table.layout.scales.get(column, 1.0)
        try:
            value = float(text) * scale
            plain = "_" not in text and not (text[-4:-3] == "." and table.may_group_with_points)
        except ValueError:
            plain = False
        spelt = (
            column in _SIDES and not (plain and low <= value <= high) and not re.fullmatch(r"[-+\d.,]*", text)
        )
        if spelt and (angle := degrees(text, _SIDES[column])) is not None:
            value = angle
        elif not plain:
            value = self._spelled_number(column, scale, low, high)
        if not math.isfinite(value):
            raise self.error(f"{column} {excerpt(text)} is not a finite number; correct it or remove the row")
        if not low <= value <= high:
            raise self.error(f"{column} {excerpt(text)} is not between {low:g} and {high:g}; correct it")
        return value

    def _spelled_number(self, column: str, scale: float, low: float, high: float) -> float:
        text = self.raw(column)
        if not text:
            raise self.error(f"{column} is empty; fill it in or remove the row")
        values = {mark: value * scale for mark, value in readings(text.partition(" #")[0]).items()}
        if not values:
            raise self.error(f"{column} {excerpt(text)} is not a number; write it like -12.5")
        possible = {value for value in values.values() if low <= value <= high} or {min(values.values())}
        if len(possible) == 1:
            return possible.pop()
        if mark := self._table.decimal_mark(column):
            return values[mark]
        raise self.error(
            f"{column} {excerpt(text)} could be {min(possible):g} or {max(possible):g}; "
            "write numbers with a decimal point and no mark between thousands"
        )

    def optional_number(self, column: str, low: float = -math.inf, high: float = math.inf) -> float | None:
        """Like `number`, but None where there is no value."""
        return self.number(column, low, high) if self.has(column) else None

    def time(self, column: str) -> datetime:
        """A UTC time: any spelling of `parse_time`, a spreadsheet's serial number, or epoch seconds."""
        table, text = self._table, self.raw(column).lstrip("'")
        if count := _COUNT.fullmatch(text):
            return _counted_time(count[1], count[2] or "")
        try:
            with suppress(AmbiguousDateError):
                return parse_time(text, column, day_first=table.day_first)
            return parse_time(text, column, day_first=table.date_order(column))
        except InputError as error:
            raise type(error)(*self.error(str(error)).args) from None

    def optional_time(self, column: str) -> datetime | None:
        """Like `time`, but None where there is no value."""
        return self.time(column) if self.has(column) else None


def _counted_time(whole: str, decimals: str) -> datetime:
    count = float(f"{whole}.{decimals}")
    if len(whole) > 5:
        return to_datetime(count)
    # Eight decimals of a day resolve a millisecond; with fewer, a fraction of a second is rounding.
    return to_datetime(round((count - _SERIAL_OF_1970) * DAY_S, 3 if len(decimals) > 8 else 0))


def read_table(
    path: Path | str,
    columns: Columns,
    *,
    required: Collection[str] = (),
    headerless: Sequence[str] = (),
    max_bytes: int = 16 * MEGABYTE,
    day_first: bool | None = None,
) -> Table:
    """A table with any separator, encoding, decimal mark and column order, below any title.

    `columns` maps each wanted column to its other names; letter case and punctuation do not count. A header
    that states another unit than the one that ends the column's name, as `Elevation (km)` does for
    `elevation_m`, has its numbers converted. `headerless` is the order of the columns in a file with no
    header, if such a file is allowed.
    """
    data = read_bytes(path, max_bytes)
    return Table(data, path, columns, required=required, headerless=headerless, day_first=day_first)
