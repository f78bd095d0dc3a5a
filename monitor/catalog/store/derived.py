"""Keeping statuses, daily hours and episodes true as windows come and go.

Each is worked out afresh from what is stored, for the days that a change can reach. Nothing is adjusted by
differences, so the order of the changes leaves no trace. Days are numbers, counted from the epoch.
"""

import math
from collections.abc import Collection, Iterable
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
from sqlalchemy import Connection, text

from monitor.base.times import DAY_S, to_datetime
from monitor.catalog.analysis.clustering import reach_s, settled_before_s, statuses
from monitor.catalog.analysis.episodes import Patch, chains, describe, make_patches
from monitor.catalog.analysis.intervals import day_runs, seconds_by_day
from monitor.catalog.db import tables
from monitor.catalog.db.bulk import copy_rows, fetch_array
from monitor.catalog.db.registry import CatalogueState
from monitor.catalog.store.hearing import read_windows
from monitor.catalog.store.patches import chains_on, patch_row

_IN_RANGE = "catalogue_id = :catalogue AND window_start >= :start AND window_start < :end"
_START_S = "date_part('epoch', window_start)"

# Of the reviews that cover an epicentre the last one holds. One that was made before the epicentre was refined
# also covers it where it lay then.
_IN_BOX = """({0}latitude BETWEEN south AND north AND CASE WHEN west < east THEN {0}longitude BETWEEN west AND east
    ELSE {0}longitude >= west OR {0}longitude <= east END)"""
_APPLY_REVIEWS = f"""
WITH near AS MATERIALIZED (
    SELECT * FROM tremor_data.reviews
    WHERE catalogue_id = :catalogue AND start < :end AND "end" > :start AND undone_at IS NULL
), due AS MATERIALIZED (
    SELECT e.ctid AS place, r.id AS review_id, verdict, r.reviewer, r.reviewed_at, note,
        coalesce(unreviewed_status, status) AS unreviewed_status,
        CASE WHEN verdict = 'accepted' THEN 'tremor' WHEN verdict = 'rejected' THEN 'rejected'
            WHEN :imported THEN unreviewed_status WHEN reason IS NULL THEN 'preliminary' ELSE 'rejected' END AS status
    FROM tremor_data.epicentres e LEFT JOIN LATERAL (
        SELECT * FROM near WHERE window_start >= start AND window_start < "end"
            AND (south IS NULL OR {_IN_BOX.format("")}
                OR window_start >= unrefined_from AND {_IN_BOX.format("window_")})
        ORDER BY near.id DESC LIMIT 1
    ) r ON true
    WHERE e.{_IN_RANGE} AND coalesce(r.id, e.review_id) IS NOT NULL
)
UPDATE tremor_data.epicentres e SET status = due.status, review = verdict, review_id = due.review_id,
    reviewer = due.reviewer, reviewed_at = due.reviewed_at, review_note = note,
    unreviewed_status = CASE WHEN :imported AND verdict IS NOT NULL THEN due.unreviewed_status END
FROM due WHERE e.ctid = place AND (e.status, e.review_id) IS DISTINCT FROM (due.status, due.review_id)
RETURNING {_START_S}
"""
_REVIEWED_SPAN = """
SELECT greatest(min(start), :start), least(max("end"), :end) FROM tremor_data.reviews
WHERE catalogue_id = :catalogue AND start < :end AND "end" > :start HAVING count(*) > 0
"""


def _range(entry: CatalogueState, start_s: float, end_s: float) -> dict[str, Any]:
    return {"catalogue": entry.id, "start": to_datetime(start_s), "end": to_datetime(end_s)}


def _date(day: int) -> date:
    return to_datetime(day * DAY_S).date()


def _settled_s(entry: CatalogueState) -> float | None:
    if entry.newest_window is None:
        return None
    return settled_before_s(entry.newest_window.timestamp(), entry.longest_window_s, entry.detection)


def mark_isolated(connection: Connection, before: CatalogueState, after: CatalogueState) -> None:
    """Call isolated the lone locations that the newest window has left behind."""
    start_s, end_s = _settled_s(before), _settled_s(after)
    if start_s is not None and end_s is not None and end_s > start_s:
        connection.execute(
            text(
                "UPDATE tremor_data.epicentres SET status = 'isolated'"
                f" WHERE {_IN_RANGE} AND status = 'preliminary'"
            ),
            _range(after, start_s, end_s),
        )


def apply_reviews(connection: Connection, entry: CatalogueState, starts: Collection[datetime]) -> set[float]:
    """Put the reviews in force on the rows from the first of these windows to the last.

    Returns the times of the rows that changed, whose clusters, hours and episodes are then due.
    """
    if not starts:
        return set()
    where = {"catalogue": entry.id, "start": min(starts), "end": max(starts) + timedelta(microseconds=1)}
    if (span := connection.execute(text(_REVIEWED_SPAN), where).first()) is None:
        return set()
    where |= {"start": span[0], "end": span[1], "imported": entry.imported}
    return set(connection.scalars(text(_APPLY_REVIEWS), where))


def update_statuses(connection: Connection, entry: CatalogueState, times_s: Collection[float]) -> set[int]:
    """Apply the cluster rule around the times whose locations changed. Returns the days whose tremor did."""
    changed_days: set[int] = set()
    reach, settled_s, all_s = reach_s(entry.detection), _settled_s(entry) or 0, np.array(list(times_s))
    for first_day, last_day in day_runs(int(time_s // DAY_S) for time_s in times_s):
        run_s = all_s[(all_s >= first_day * DAY_S) & (all_s < (last_day + 1) * DAY_S)]
        start_s, end_s = run_s.min() - reach - 1, run_s.max() + reach + 1
        ids, starts_s, latitudes, longitudes, was_tremor, was_isolated, accepted = fetch_array(
            connection,
            f"SELECT id, {_START_S}, latitude, longitude, status = 'tremor', status = 'isolated',"
            " review IS NOT NULL"
            f" FROM tremor_data.epicentres WHERE {_IN_RANGE} AND status <> 'rejected' ORDER BY window_start",
            **_range(entry, start_s - reach, end_s + reach),
        ).T
        found = statuses(starts_s, latitudes, longitudes, settled_s, entry.detection)
        found[accepted > 0] = "tremor"
        judged = (starts_s >= start_s) & (starts_s <= end_s)  # the others are only here as neighbours
        flipped = judged & ((found == "tremor") != was_tremor)
        wrong = flipped | (judged & ((found == "isolated") != was_isolated))
        for status in set(found[wrong].tolist()):
            connection.execute(
                text(
                    "UPDATE tremor_data.epicentres SET status = :status"
                    " WHERE catalogue_id = :catalogue AND id = ANY(:ids)"
                ),
                {
                    "catalogue": entry.id,
                    "status": status,
                    "ids": ids[wrong & (found == status)].astype(np.int64).tolist(),
                },
            )
        changed_days.update((starts_s[flipped] // DAY_S).astype(int).tolist())
    return changed_days


def update_days(connection: Connection, entry: CatalogueState, days: Iterable[int]) -> None:
    """Count the hours of the days in which windows changed, and of those that such windows run into."""
    spill = math.ceil(entry.longest_window_s / DAY_S)
    for first, last in day_runs(day + later for day in days for later in range(spill + 1)):
        where = _range(entry, first * DAY_S - entry.longest_window_s, (last + 1) * DAY_S)
        tremor = fetch_array(
            connection,
            f"SELECT {_START_S}, {_START_S} + window_length_s, latitude, longitude FROM tremor_data.epicentres"
            f" WHERE {_IN_RANGE} AND status = 'tremor' ORDER BY window_start, id",
            **where,
        )
        windows = read_windows(
            connection, entry.id, first * DAY_S - entry.longest_window_s, (last + 1) * DAY_S
        )
        seconds = (
            seconds_by_day(spans, first, last)
            for spans in (tremor[:, :2], windows.data_spans, windows.deaf_spans)
        )
        rows = []
        for day, tremor_s, data_s, deaf_s in zip(range(first, last + 1), *seconds, strict=True):
            own = windows.deaf_share[windows.starting(day * DAY_S, (day + 1) * DAY_S)]
            magnitude, ratio = windows.medians(day * DAY_S, (day + 1) * DAY_S)
            if tremor_s or data_s or len(own):
                rows.append(
                    {
                        "day": _date(day),
                        "tremor_s": tremor_s,
                        "data_s": None if entry.imported else data_s,
                        **_tremor_columns(tremor[tremor[:, 0] // DAY_S == day]),
                        "deaf_s": deaf_s if deaf_s or np.isfinite(own).any() else None,
                        "detectable_magnitude": magnitude,
                        "noise_ratio": ratio,
                    }
                )
        stale = tables.days.c.day.between(_date(first), _date(last))
        connection.execute(tables.days.delete().where(tables.days.c.catalogue_id == entry.id, stale))
        copy_rows(connection, tables.days, rows, catalogue_id=entry.id)


def _tremor_columns(tremor: np.ndarray) -> dict[str, Any]:
    sides = [
        float(end(tremor[:, axis])) if len(tremor) else None for axis in (2, 3) for end in (np.min, np.max)
    ]
    box = dict(zip(("south", "north", "west", "east"), sides, strict=True))
    return {"n_epicentres": len(tremor), "tremor": tremor.astype(">f8").tobytes() or None, **box}


def update_episodes(connection: Connection, entry: CatalogueState, days: Iterable[int]) -> None:
    """Chain again all the tremor that is, or was, linked to the days whose tremor changed."""
    for first, last in day_runs(days):
        tremor = fetch_array(
            connection,
            f"SELECT id, {_START_S}, {_START_S} + window_length_s, latitude, longitude"
            f" FROM tremor_data.epicentres WHERE {_IN_RANGE} AND status = 'tremor'",
            **_range(entry, first * DAY_S, (last + 1) * DAY_S),
        )
        kept, old_chains = _patches_around(connection, entry, first, last)
        patches = sorted([*kept, *make_patches(tremor, entry.episodes.cell_deg)], key=lambda patch: patch.id)
        found = chains(patches, entry.episodes)
        written = [(patch, c[0].id) for c in found for patch in c if kept.get(patch) != c[0].id]

        table = tables.patches
        moved = [patch.id for patch, _ in written if patch in kept]
        for stale in (table.c.day_number.between(first, last), *([table.c.id.in_(moved)] if moved else [])):
            connection.execute(table.delete().where(table.c.catalogue_id == entry.id, stale))
        copy_rows(connection, table, (patch_row(*item) for item in written), catalogue_id=entry.id)

        table = tables.episodes
        connection.execute(table.delete().where(table.c.catalogue_id == entry.id, table.c.id.in_(old_chains)))
        episodes = filter(None, (describe(chain, entry.episodes) for chain in found))
        copy_rows(connection, table, episodes, catalogue_id=entry.id)


def rebuild(connection: Connection, entry: CatalogueState) -> None:
    """Work out everything again, as is needed when the rules have changed."""
    located = fetch_array(
        connection,
        f"SELECT min({_START_S}), max({_START_S}) FROM tremor_data.epicentres"
        f" WHERE catalogue_id = :catalogue GROUP BY floor({_START_S} / {DAY_S})",
        catalogue=entry.id,
    )
    apply_reviews(connection, entry, [to_datetime(time_s) for time_s in located.ravel()])
    if not entry.imported:
        update_statuses(connection, entry, located.ravel().tolist())
    for table in (tables.patches, tables.episodes):
        connection.execute(table.delete().where(table.c.catalogue_id == entry.id))
    days = (located[:, 0] // DAY_S).astype(int).tolist()
    update_days(connection, entry, days)
    update_episodes(connection, entry, days)


def _patches_around(
    connection: Connection, entry: CatalogueState, first: int, last: int
) -> tuple[dict[Patch, int], list[int]]:
    """Of the chains that come within a link of these days: their patches on other days, and their ids."""
    reach = math.ceil((entry.episodes.gap_hours * 3600 + entry.longest_window_s) / DAY_S)
    found = chains_on(connection, entry.id, first - reach, last + reach)
    kept = {patch: chain[0].id for chain in found for patch in chain if not first <= patch.day <= last}
    return kept, [chain[0].id for chain in found]
