"""A selection as a pandas DataFrame or an ObsPy Catalog."""

from __future__ import annotations

import io
from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import TYPE_CHECKING

from monitor.base.output import format_rows
from monitor.catalog.analysis.rows import COLUMNS, Row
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
    """The selected epicentres as a table.

    Parameters
    ----------
    catalogue : Catalogue
        Where they are stored.
    selection : Selection, optional
        Which rows. By default all that are tremor or preliminary.
    columns : sequence of str
        Columns of the view `tremor.epicentres`. By default all.

    Returns
    -------
    pandas.DataFrame
        A row an epicentre, with times in UTC. A column has the same type whether it is full, has gaps or is empty.

    Raises
    ------
    InputError
        If the catalogue or a column does not exist, or the database fails.
    ImportError
        If pandas is not installed.
    """
    empty = typed_frame([], columns)
    import pandas

    with closing(catalogue.batches(selection or Selection(), columns)) as batches:
        return pandas.concat([typed_frame(batch, columns) for batch in batches] or [empty], ignore_index=True)


def to_obspy(catalogue: Catalogue, selection: Selection | None = None) -> obspy.Catalog:
    """The selected epicentres, just as ObsPy reads their QuakeML. It takes milliseconds an event.

    Parameters
    ----------
    catalogue : Catalogue
        Where they are stored.
    selection : Selection, optional
        Which rows. By default all that are tremor or preliminary.

    Returns
    -------
    obspy.Catalog
        An event an epicentre, with depths and errors in metres. Columns that QuakeML lacks are in `event.extra`.

    Raises
    ------
    InputError
        If the catalogue does not exist, or the database fails.
    """
    with closing(catalogue.epicentres(selection or Selection())) as rows:
        return obspy_catalog(rows, catalogue.name)


def typed_frame(rows: Iterable[Sequence[object]], columns: Sequence[str]) -> pandas.DataFrame:
    """Each column gets the type that it has in the database."""
    try:
        import pandas
    except ImportError:
        raise ImportError("a DataFrame needs pandas: pip install pandas") from None

    types = {
        column.name: _PANDAS_TYPES.get(column.type.python_type.__name__, "object")
        for column in epicentres.c
        if column.name in columns
    }
    return pandas.DataFrame(list(map(tuple, rows)), columns=list(columns)).astype(types)


def obspy_catalog(rows: Iterable[Row], name: str) -> obspy.Catalog:
    """By way of QuakeML, so that the two can never differ."""
    from obspy import read_events

    document = "".join(format_rows(rows, COLUMNS, "quakeml", catalogue=name))
    return read_events(io.BytesIO(document.encode()), format="QUAKEML")
