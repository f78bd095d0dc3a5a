"""Epicentres as CSV and QuakeML, the same as `format_rows` writes them but faster: PostgreSQL spells the numbers."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from html import escape
from itertools import chain, groupby, islice
from typing import Any

from sqlalchemy import ARRAY, Boolean, DateTime, Double, Text, bindparam, text

from monitor.base.output import format_rows
from monitor.base.text import printable
from monitor.catalog.analysis.rows import COLUMNS
from monitor.catalog.db import registry
from monitor.catalog.db.tables import epicentres
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.selection import Selection
from monitor.catalog.query.sql import selected

Escape = Callable[[list[str]], list[str]]
Field = tuple[str, Escape | None]
"""The SQL for a stretch of a row, and if that is users' text, what makes its values safe."""

_BATCH_ROWS = 1000
_SPELLINGS: dict[type, str] = {
    Double: "{0}::text || CASE WHEN {0} = trunc({0}) AND abs({0}) < 1e15 THEN '.0' ELSE '' END",
    Boolean: "{0}::text",
    DateTime: "replace(to_json({0}) #>> '{{}}', '+00:00', 'Z')",
    ARRAY: "array_to_string({0}, ' ')",
}
_IN_QUAKEML = (
    *("id", "window_start", "latitude", "longitude", "depth_km", "depth_error_km", "radius90_km"),
    *("semi_major_km", "semi_minor_km", "azimuth_deg", "n_stations", "magnitude"),
)


def csv_lines(catalogue: Catalogue, selection: Selection) -> Generator[str, None, None]:
    """A line for each selected row."""
    fields: list[Field] = []
    for is_text, run in groupby(COLUMNS, _is_text):
        if is_text:
            fields += [(f"concat({_spelled(column)})", _csv_cells) for column in run]
        else:
            fields.append(("concat(" + ", ',', ".join(map(_spelled, run)) + ")", None))
    return _joined(catalogue, selection, fields, ",")


def csv_pieces(lines: Iterable[str]) -> Iterator[str]:
    """The file that holds these lines."""
    return _pieces(chain([",".join(COLUMNS)], lines))


def quakeml_lines(catalogue: Catalogue, selection: Selection) -> Generator[str, None, None]:
    """An `event` element for each selected row."""
    root = _quakeml_frame(catalogue.name)[0].partition('publicID="')[2].partition('"')[0]
    fields: list[Field] = [(_event_start(), None)]
    for is_text, run in groupby((name for name in COLUMNS if name not in _IN_QUAKEML), _is_text):
        if is_text:
            fields += [(_spelled(column), _xml_elements(f"tremor:{column}")) for column in run]
        else:
            fields.append((_concat(*(_element(f"tremor:{name}", _spelled(name)) for name in run)), None))
    return _joined(catalogue, selection, [*fields, ("'</event>'", None)], "", root=root)


def quakeml_pieces(lines: Iterable[str], catalogue: str) -> Iterator[str]:
    """The document that holds these events."""
    opening, closing = _quakeml_frame(catalogue)
    return _pieces(chain([opening], lines, [closing]))


def _joined(
    catalogue: Catalogue, selection: Selection, fields: Sequence[Field], separator: str, **values: str
) -> Generator[str, None, None]:
    wanted: Any = text(", ".join(sql for sql, _ in fields)).bindparams(
        *map(bindparam, values, values.values())
    )
    with catalogue.database.transaction() as connection:
        query = selected(registry.require(connection, catalogue.name).id, selection, ["id"])
        query = query.with_only_columns(wanted).select_from(epicentres)
        with connection.execute(query.execution_options(yield_per=_BATCH_ROWS)) as result:
            for batch in result.partitions(_BATCH_ROWS):
                columns = zip(fields, zip(*batch, strict=True), strict=True)
                safe = [_escaped(cells, how) if how else cells for (_, how), cells in columns]
                yield from map(separator.join, zip(*safe, strict=True))


def _escaped(cells: Sequence[str | None], how: Escape) -> Iterator[str]:
    """Names repeat, so each is escaped once."""
    distinct = [cell for cell in set(cells) if cell is not None]
    safe: dict[str | None, str] = dict(zip(distinct, how(distinct), strict=True))
    safe[None] = ""
    return map(safe.__getitem__, cells)


def _pieces(lines: Iterator[str]) -> Iterator[str]:
    while piece := list(islice(lines, _BATCH_ROWS)):
        yield "\n".join([*piece, ""])


def _is_text(column: str) -> bool:
    return isinstance(epicentres.c[column].type, Text | ARRAY)


def _spelled(column: str) -> str:
    return _SPELLINGS.get(type(epicentres.c[column].type), "{0}::text").format(column)


def _csv_cells(texts: list[str]) -> list[str]:
    """Through the one writer that knows how to keep text from running in a spreadsheet."""
    return "".join(format_rows(({"": one} for one in texts), [""], "csv")).split("\n")[1:-1]


def _xml_elements(tag: str) -> Escape:
    return lambda texts: [f"<{tag}>{escape(printable(one), quote=False)}</{tag}>" for one in texts]


def _quakeml_frame(catalogue: str) -> tuple[str, str]:
    """What comes before the events and after them."""
    empty = "".join(format_rows([], COLUMNS, "quakeml", catalogue=catalogue))
    opening, _, closing = empty.rpartition("\n</eventParameters>")
    return opening, "</eventParameters>" + closing.rstrip()


def _concat(*parts: str) -> str:
    """SQL for the parts that are not NULL."""
    return f"concat({', '.join(parts)})"


def _element(tag: str, *content: str) -> str:
    """SQL for an element, which is NULL if any of its content is."""
    return f"'<{tag}>' || ({' || '.join(content)}) || '</{tag}>'"


def _metres(column: str) -> str:
    return _SPELLINGS[Double].format(f"(round({column} * 1e6::float8) / 1e3::float8)")


def _identified(kind: str) -> str:
    return f":root || '/{kind}/' || id::text"


def _event_start() -> str:
    """SQL for the opening of an event, and all that QuakeML has elements of its own for."""
    depth = _element(
        "depth",
        _element("value", _metres("depth_km")),
        _concat(_element("uncertainty", _metres("depth_error_km"))),
    )
    fixed = "CASE WHEN depth_fixed THEN '<depthType>operator assigned</depthType>' ELSE '' END"
    radius = _element("horizontalUncertainty", _metres("radius90_km"))
    ellipse = (
        _element("minHorizontalUncertainty", _metres("semi_minor_km")),
        _element("maxHorizontalUncertainty", _metres("semi_major_km")),
        _element("azimuthMaxHorizontalUncertainty", _spelled("azimuth_deg")),
        _element("preferredDescription", "'uncertainty ellipse'"),
    )
    circle = _element("preferredDescription", "'horizontal uncertainty'")
    uncertainty = f"coalesce({_concat(radius)} || {' || '.join(ellipse)}, {radius} || {circle})"
    evaluation = (
        "CASE status WHEN 'tremor' THEN 'confirmed' WHEN 'rejected' THEN status ELSE 'preliminary' END"
    )
    magnitude = (
        _element("preferredMagnitudeID", _identified("magnitude")),
        f"""'<magnitude publicID="' || {_identified("magnitude")} || '">'""",
        _element("mag", _element("value", _spelled("magnitude"))),
        "'<type>Me</type>'",
        _element("originID", _identified("origin")),
        "'</magnitude>'",
    )
    return _concat(
        f"""'<event publicID="' || {_identified("event")} || '"><type>other event</type>'""",
        _element("preferredOriginID", _identified("origin")),
        f"""'<origin publicID="' || {_identified("origin")} || '">'""",
        _element("time", _element("value", _spelled("window_start"))),
        *(_element(name, _element("value", _spelled(name))) for name in ("latitude", "longitude")),
        f"{depth} || {fixed}",
        _element("originUncertainty", uncertainty, "'<confidenceLevel>90</confidenceLevel>'"),
        _element("quality", _element("usedStationCount", "nullif(n_stations, 0)::text")),
        "'<evaluationMode>automatic</evaluationMode>'",
        _element("evaluationStatus", evaluation),
        "'</origin>'",
        " || ".join(magnitude),
    )
