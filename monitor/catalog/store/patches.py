"""Patches of tremor as rows of their table, and read back as chains."""

from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, any_, func, select

from monitor.catalog.analysis.episodes import Patch
from monitor.catalog.db.tables import patches


def patch_row(patch: Patch, chain_id: int) -> dict[str, Any]:
    return {
        "id": patch.id,
        "chain_id": chain_id,
        "day_number": patch.day,
        "n_epicentres": patch.n_epicentres,
        "time_s": patch.time_s,
        "latitude": patch.latitude,
        "longitude": patch.longitude,
        "spans": patch.spans.astype("<f8").tobytes(),
    }


def read_patch(row: Row[Any]) -> Patch:
    spans = np.frombuffer(row.spans, "<f8").reshape(-1, 2)
    return Patch(row.id, row.n_epicentres, row.time_s, row.latitude, row.longitude, spans)


def chains_on(
    connection: Connection, catalogue_id: int, first_day: int, last_day: int = 10**6
) -> list[list[Patch]]:
    """The whole of each chain that has tremor on these days. A chain's id is that of its first patch."""
    c, other = patches.c, patches.alias().c
    touching = select(other.chain_id).where(
        other.catalogue_id == catalogue_id, other.day_number.between(first_day, last_day)
    )
    listed = func.array(touching.distinct().scalar_subquery())
    found: dict[int, list[Patch]] = {}
    for row in connection.execute(
        select(patches).where(c.catalogue_id == catalogue_id, c.chain_id == any_(listed))
    ):
        found.setdefault(row.chain_id, []).append(read_patch(row))
    return [sorted(found[number], key=lambda patch: patch.id) for number in sorted(found)]
