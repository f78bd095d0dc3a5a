"""A selection as a pandas DataFrame or an ObsPy Catalog."""

from __future__ import annotations

import io
from collections.abc import Sequence
from contextlib import closing
from typing import TYPE_CHECKING

from monitor.base.output import format_rows
from monitor.catalog.analysis.rows import COLUMNS
from monitor.catalog.db.tables import epicentres
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.selection import Selection

if TYPE_CHECKING:
    import obspy
    import pandas

_PANDAS_TYPES = {"float": "float64", "int": "Int64", "bool": "boolean", "datetime": "datetime64[us, UTC]"}


def to_dataframe(
    catalogue: Catalogue, selection: Selection | None = None, columns: Sequence[str] = COLUMNS
) -> pandas.DataFrame:
    """The selected epicentres. Each column has the same type whether it is full, has gaps or is empty."""
    try:
        import pandas
    except ImportError:
        raise ImportError("a DataFrame needs pandas: pip install 'tremor-monitor[pandas]'") from None

    types = {
        column.name: _PANDAS_TYPES.get(column.type.python_type.__name__, "object")
        for column in epicentres.c
        if column.name in columns
    }

    def frame(batch: Sequence[Sequence[object]]) -> pandas.DataFrame:
        return pandas.DataFrame(list(map(tuple, batch)), columns=list(columns)).astype(types)

    with closing(catalogue.batches(selection or Selection(), columns)) as batches:
        return pandas.concat([*map(frame, batches)] or [frame([])], ignore_index=True)


def to_obspy(catalogue: Catalogue, selection: Selection | None = None) -> obspy.Catalog:
    """The selected epicentres, just as ObsPy reads their QuakeML. It takes milliseconds an event."""
    from obspy import read_events

    with closing(catalogue.epicentres(selection or Selection())) as rows:
        document = "".join(format_rows(rows, COLUMNS, "quakeml", catalogue=catalogue.name))
    return read_events(io.BytesIO(document.encode()), format="QUAKEML")
