"""Finding a table in a text file: its separator, its header, and the units that the header states."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from monitor.base.errors import InputError
from monitor.base.numbers import readings
from monitor.base.text import excerpt

Columns = Mapping[str, Collection[str]]
"""Each column's own name, which ends in its unit, and the other names that it goes by."""

BLANKS = " "
_WORDS = "  "  # blanks, even between a date and its time
_TAB_STOPS = "\t\t"
_SEPARATORS = ("\t", ";", "|", ",", BLANKS)
_BLANK_SEPARATED = re.compile(r'"([^"]*)"|(#.*)|(\S+(?: \d\d?:\d\d\S*| [(\[][^\d()\[\]]*[)\]])?)')
_WORD_SEPARATED = re.compile(r'"([^"]*)"|(#.*)|(\S+(?: [AP]M\b| [(\[][^\d()\[\]]*[)\]])?)')
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|##+[,;\t][^,;\s])")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
# Read as if they were not there, these would give the wrong hemisphere, hour or size.
_MISLEADING = re.compile(
    r"[(\[]\s*((°|deg\w*)\s*(w|s|west|south)|w|west|south|mi|miles|cm)\s*[)\]]", re.IGNORECASE
)
_LOCAL_TIME = re.compile(r"[(\[]\s*(local.{0,40}|[a-z]{1,2}[sd]t|utc\s*[-+].{0,40})\s*[)\]]", re.IGNORECASE)
_LENGTHS_M = {"m": 1.0, "meters": 1.0, "metres": 1.0, "masl": 1.0, "km": 1e3, "ft": 0.3048, "feet": 0.3048}
# For each unit that ends a column's name, the factors that bring other units to it.
_UNITS = {
    "_km_s": {"kms": 1.0, "kmsec": 1.0, "ms": 1e-3, "msec": 1e-3},
    "_s_km": {"skm": 1.0, "seckm": 1.0, "sm": 1e3, "sdeg": 1 / 111.195, "secdeg": 1 / 111.195},
    "_km": {unit: metres / 1e3 for unit, metres in _LENGTHS_M.items()},
    "_m": _LENGTHS_M,
    "_deg": {"deg": 1.0, "degrees": 1.0, "rad": 57.29577951308232},
    "_s": {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "min": 60.0},
}
_OTHER_UNITS = ("", "unit", "units", "utc", "j", "hz", "degn", "dege", "degreesnorth", "degreeseast")


class NoHeaderError(InputError):
    """No line names all the columns that are needed."""


@dataclass(frozen=True)
class TableDialect:
    """Where the values of a table are."""

    separator: str
    skipped_lines: int  # the header and all above it
    header: tuple[str, ...]  # empty if there is none
    positions: Mapping[str, int]
    scales: Mapping[str, float]  # from the file's unit to the column's, where they differ
    names: tuple[str, ...] = ()  # of the columns, where they were given in place of a header


def split_lines(lines: Iterable[str], separator: str, skipped: int = 0) -> Iterator[tuple[int, list[str]]]:
    """The line number and the trimmed cells of each row, the first line being number `skipped` + 1."""
    if separator in (BLANKS, _WORDS):
        cell = _BLANK_SEPARATED if separator == BLANKS else _WORD_SEPARATED
        for number, line in enumerate(lines, skipped + 1):
            yield number, [quoted or bare for quoted, note, bare in cell.findall(line) if not note]
        return
    number = skipped + 1

    def uncommented() -> Iterator[str]:
        # Comments go before the CSV reader sees them: a lone quote in one would swallow the rows below.
        for at, line in enumerate(lines, skipped + 1):
            if at == number and is_comment(line):
                yield "\n"
            else:
                yield re.sub(r"\s*\t\s*", "\t", line.strip()) if separator == _TAB_STOPS else line

    reader = csv.reader(uncommented(), delimiter=separator[0], skipinitialspace=True)
    for cells in reader:
        yield number, [cell.strip() for cell in cells]
        number = skipped + reader.line_num + 1


def is_comment(line: str) -> bool:
    """Whether a line is a comment or a code fence, as opposed to a row that starts with `#N/A`."""
    line = line.lstrip(' \t"')
    return line.startswith(("#", "```")) and not _SPREADSHEET_ERROR.match(line)


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold().replace("/°", "deg"))


def _suffix(column: str) -> str:
    return next((suffix for suffix in _UNITS if column.endswith(suffix)), "")


def _spellings(columns: Columns) -> dict[str, tuple[str, float, int]]:
    """For each way to head a column: the column, the factor to its unit, and a rank, the lowest best."""
    stated: dict[str, tuple[str, float, int]] = {}
    derived: dict[str, tuple[str, float, int]] = {}
    for column, aliases in columns.items():
        suffix = _suffix(column)
        for rank, name in enumerate((column, *aliases)):
            stated.setdefault(_key(name), (column, 1.0, rank))
            for unit, scale in {"": 1.0, **_UNITS.get(suffix, {})}.items():
                derived.setdefault(_key(name.removesuffix(suffix)) + unit, (column, scale, rank))
    return derived | stated


def _match(
    cells: Sequence[str], spellings: Mapping[str, tuple[str, float, int]]
) -> dict[str, list[tuple[int, int, float]]]:
    """For each column that the cells name: the rank, position and scale of each such cell, the best first."""
    found: dict[str, list[tuple[int, int, float]]] = {}
    for position, cell in enumerate(cells):
        bare = re.sub(r"[ _/](deg|degrees|utc|°)$", "", _BRACKETS.sub("", cell).strip(), flags=re.IGNORECASE)
        if spelling := spellings.get(_key(cell)) or spellings.get(_key(bare)):
            column, scale, rank = spelling
            found.setdefault(column, []).append((rank, position, scale))
    return {column: sorted(places) for column, places in found.items()}


def _cells(line: str, separator: str) -> list[str]:
    line = re.sub(r'^(\s*"?)[#%\s]+(?![,;|])', r"\1", line) if line.lstrip(' "')[:1] in "#%" else line
    return next(split_lines([line[:10_000]], separator))[1]


def _is_units_row(cells: Sequence[str]) -> bool:
    known = {unit for units in _UNITS.values() for unit in units}.union(_OTHER_UNITS)
    return any(cells) and all(
        _key(cell) in known or (_BRACKETS.fullmatch(cell) and not readings(cell)) for cell in cells
    )


def _with_tab_stops(lines: Sequence[str], separator: str) -> str:
    """Tell columns lined up by eye, with as many tabs as it took, from a spreadsheet's empty cells."""
    if separator != "\t":
        return separator
    rows = [line.split("\t") for line in lines if line.strip() and not is_comment(line)]
    filled = {sum(bool(cell.strip()) for cell in row) for row in rows}
    return _TAB_STOPS if len(filled) == 1 and len(set(map(len, rows))) > 1 else separator


def _headed(
    head: Sequence[str], index: int, separator: str, columns: Columns, source: object, local_times: bool
) -> TableDialect:
    separator = _with_tab_stops(head[index:], separator)
    header = _cells(head[index], separator)
    found = _match(header, _spellings(columns))
    for column, places in found.items():
        if len(places) > 1 and places[0][0] == places[1][0] and places[0][2] == places[1][2]:
            raise InputError(f"{source}, line {index + 1}: two columns hold {column}; remove or rename one")
        if _MISLEADING.search(name := header[places[0][1]]) or (_LOCAL_TIME.search(name) and not local_times):
            raise InputError(
                f"{source}, line {index + 1}: convert the column {excerpt(name)} and its name to UTC, "
                "to degrees north or east, or to m or km"
            )
    positions = {column: places[0][1] for column, places in found.items()}
    scales = {column: places[0][2] for column, places in found.items()}
    below = _cells(head[index + 1], separator) if index + 1 < len(head) else []
    if _is_units_row(below):
        index += 1
        if separator != BLANKS or len(below) == len(header):
            for column, position in positions.items():
                unit = _key(below[position]) if position < len(below) else ""
                scales[column] = _UNITS.get(_suffix(column), {}).get(unit, scales[column])
    scales = {column: scale for column, scale in scales.items() if scale != 1}
    return TableDialect(_between_words(separator, positions), index + 1, tuple(header), positions, scales)


def _between_words(separator: str, columns: Collection[str]) -> str:
    return _WORDS if separator == BLANKS and "date" in columns and "time" in columns else separator


def named_layout(
    head: Sequence[str], names: Sequence[str], columns: Columns, required: Collection[str], source: object
) -> TableDialect:
    """The layout of a table whose columns are `names`, whatever its own header says, if it has one."""
    found = _match(names, _spellings(columns))
    if wrong := [c for c in required if c not in found] or [c for c in found if len(found[c]) > 1]:
        raise InputError(f"the columns {excerpt(','.join(names))} must name {wrong[0]} once; correct them")
    positions = {column: places[0][1] for column, places in found.items()}
    scales = {column: places[0][2] for column, places in found.items() if places[0][2] != 1}
    for index, line in enumerate(head):
        for separator in () if is_comment(line) else (_between_words(one, found) for one in _SEPARATORS):
            cells = _cells(line, separator)
            numbers = sum(bool(readings(cell)) for cell in cells)
            if len(cells) > max(positions[column] for column in required) and numbers >= max(
                len(found) // 2, 2
            ):
                return TableDialect(separator, index, (), positions, scales, tuple(names))
    raise InputError(f"{source} has no row with the {len(names)} columns {','.join(names)}; check them")


def _headerless(head: Sequence[str], names: Sequence[str], least: int) -> TableDialect | None:
    for index, line in enumerate(head):
        if is_comment(line):
            continue
        # A comma is tried last: between blanks it is a decimal mark.
        for separator in ("\t", ";", "|", *((",",) if re.search(r"\D,|,\D", line) else ()), BLANKS, ","):
            cells = [cell for cell in _cells(line, separator) if cell]
            if len(cells) >= least and 2 * sum(bool(readings(cell)) for cell in cells[:least]) >= least:
                blanks = separator == "\t" and any(
                    re.search(r"\d +[-\d][\d.,]*\s", row) for row in head[index:]
                )
                separator = BLANKS if blanks else _with_tab_stops(head[index:], separator)
                return TableDialect(separator, index, (), {name: i for i, name in enumerate(names)}, {})
    return None


def _refuse_lost_row(head: Sequence[str], layout: TableDialect, source: object) -> None:
    """A line shaped like the rows below it is no title: it is a damaged row, or a header we cannot read."""
    if not (number := layout.skipped_lines) or is_comment(line := head[number - 1]):
        return
    above, first = (list(filter(None, _cells(text, layout.separator))) for text in (line, head[number]))
    alike = len(above) == len(first) or (layout.separator != BLANKS and 1 < len(above) < len(first))
    worded = layout.separator == BLANKS and sum(bool(re.search(r"\d", cell)) for cell in above) < 2
    if alike and not worded and not _is_units_row(above):
        raise InputError(
            f"{source}, line {number}: {excerpt(line)} is neither a row of numbers nor a header of "
            f"{', '.join(layout.positions)}; correct it, or start it with #"
        )


def find_layout(
    head: Sequence[str],
    columns: Columns,
    required: Collection[str],
    headerless: Sequence[str],
    source: object,
    local_times: bool = False,
) -> TableDialect:
    """The layout of the table whose first lines are `head`. Titles and notes above it are passed over."""
    if not any(line.strip() for line in head):
        raise InputError(f"{source} is empty; it needs the columns {', '.join(required or columns)}")
    spellings = _spellings(columns)
    candidates = []
    for index, line in enumerate(head):
        for preference, separator in enumerate(_SEPARATORS):
            cells = _cells(line, separator)
            found = _match(cells, spellings)
            prose = separator == BLANKS and is_comment(line) and len(cells) > 2 * len(found)
            if found and not prose:
                complete = all(column in found for column in required)
                rank = (complete, not is_comment(line), len(found), -index, -preference)
                candidates.append((rank, index, separator, found))
    plain = (
        _headerless(head, headerless, max(2, len(set(required) & set(headerless)))) if headerless else None
    )
    if plain:
        candidates = [entry for entry in candidates if entry[1] < plain.skipped_lines]
    if candidates:
        (complete, uncommented, *_), index, separator, found = max(candidates, key=lambda entry: entry[0])
        if complete:
            return _headed(head, index, separator, columns, source, local_times)
        if not plain or (len(found) > 1 and uncommented):
            missing = " or ".join(column for column in required if column not in found)
            raise NoHeaderError(
                f"{source}, line {index + 1}: the header {excerpt(head[index])} has no column {missing}; "
                "add it, or rename the column that holds it"
            )
    if plain:
        _refuse_lost_row(head, plain, source)
        return plain
    raise NoHeaderError(f"{source} has no header; start it with the line {','.join(required or columns)}")
