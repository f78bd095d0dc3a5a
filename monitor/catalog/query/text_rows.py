"""Epicentres with each value as text. Parsing numbers only to print them again would be most of an export's time."""

from collections.abc import Generator, Sequence

from sqlalchemy import ARRAY, Boolean, DateTime, Double, Integer, Text, func, literal_column

from monitor.catalog.analysis.rows import COLUMNS
from monitor.catalog.db import registry
from monitor.catalog.db.tables import epicentres
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.selection import Selection
from monitor.catalog.query.sql import selected

_BATCH_ROWS = 1000
_AS_PYTHON_PRINTS_IT: dict[type, str] = {
    Double: "{0}::text || CASE WHEN {0} = trunc({0}) AND abs({0}) < 1e15 THEN '.0' ELSE '' END",
    DateTime: "replace(to_json({0}) #>> '{{}}', '+00:00', 'Z')",
    ARRAY: "array_to_string({0}, ' ')",
}

VERBATIM = frozenset(
    c.name for c in epicentres.c if isinstance(c.type, Double | Integer | Boolean | DateTime)
)
"""The columns that can hold no user's text, and so need no escaping."""


def text_rows(catalogue: Catalogue, selection: Selection) -> Generator[Sequence[str], None, None]:
    """The `COLUMNS` of each selected row, empty where unknown, for `format_cells`."""
    with catalogue.database.transaction() as connection:
        query = selected(registry.require(connection, catalogue.name).id, selection, COLUMNS)
        cells = (
            literal_column(_AS_PYTHON_PRINTS_IT[kind].format(column.name))
            if (kind := type(column.type)) in _AS_PYTHON_PRINTS_IT
            else column.cast(Text)
            for column in (epicentres.c.get(name, query.selected_columns[name]) for name in COLUMNS)
        )
        as_text = query.with_only_columns(*(func.coalesce(cell, "", type_=Text) for cell in cells))
        with connection.execute(as_text.execution_options(yield_per=_BATCH_ROWS)) as result:
            for batch in result.partitions(_BATCH_ROWS):
                yield from batch
