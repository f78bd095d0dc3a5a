"""Quiet, or deaf? Each window's noise and detectable magnitude, against what is usual for its stations.

A day's level is the lower quartile of its windows, which daytime traffic and tremor hardly raise. The usual
level is the median of the 30 days before, with the day itself while there are under three. Both follow from what
is stored, in whatever order it came.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any

import numpy as np
from sqlalchemy import Connection, text

from monitor.base.times import DAY_S, to_datetime
from monitor.catalog.db.bulk import fetch_array
from monitor.catalog.store.packing import RATED, Parts, read_noises

USUAL_DAYS = 30
"""Longer than most episodes and storms, and short enough to follow the seasons."""

DEAF_NOISE_RATIO = 4.0
"""Towns raise the noise two or three times by day, which is no fault."""

DEAF_MAGNITUDES = 0.8
"""The same loss as a magnitude: log10(4²) / 1.5."""

DEAF_SHARE = 0.5
"""A window counts towards the deaf hours when this share of the subnetworks that had data were deaf."""

Lists = Mapping[int, Sequence[str]]
"""The stations' names for each id of a list."""

_STEPS = 50  # a decade or a magnitude: rounded so, the usual level seldom changes
_SAMPLED_WINDOWS = 96  # of a day, evenly spread: enough for a quartile, and quick with 500 stations
_LEAST_DAYS = 3
_RATINGS = ("noise_ratio", "deaf")
_IN_RANGE = "catalogue_id = :catalogue AND window_start >= :start AND window_start < :end"

_LIST = "(SELECT stations FROM tremor_data.station_lists WHERE (catalogue_id, id) = (:catalogue, list_id))"
_SAMPLE = f"""
SELECT {_LIST}, count(*), string_agg(array_send(noises), ''), string_agg(letters, '')
FROM tremor_data.window_stations
WHERE noises IS NOT NULL AND ctid = ANY(ARRAY(
    SELECT places[number] FROM (
        SELECT array_agg(ctid ORDER BY window_start) AS places FROM tremor_data.window_stations
        WHERE {_IN_RANGE} GROUP BY subnetwork
    ) AS each, generate_series(1, cardinality(places), 1 + cardinality(places) / {_SAMPLED_WINDOWS}) AS number
)) GROUP BY list_id
"""
_MAGNITUDES = f"""
SELECT subnetwork, string_agg(float8send(detectable_magnitude), '') FROM tremor_data.windows
WHERE {_IN_RANGE} AND detectable_magnitude IS NOT NULL GROUP BY subnetwork
"""
_STORE_LEVELS = """
WITH measured AS (
    SELECT * FROM unnest(CAST(:names AS text[]), CAST(:units AS text[]), CAST(:levels AS float8[]))
        AS m (name, unit, level)
), gone AS (
    DELETE FROM tremor_data.usual_levels
    WHERE catalogue_id = :catalogue AND day = :day AND (name, unit) NOT IN (SELECT name, unit FROM measured)
    RETURNING name
), changed AS (
    INSERT INTO tremor_data.usual_levels AS old (catalogue_id, name, unit, day, level)
    SELECT :catalogue, name, unit, :day, level FROM measured
    ON CONFLICT (catalogue_id, name, unit, day) DO UPDATE SET level = excluded.level WHERE old.level <> excluded.level
    RETURNING name
)
SELECT name, true FROM gone UNION SELECT name, false FROM changed
"""

_UPDATE_USUAL = f"""
WITH due AS MATERIALIZED (
    SELECT place, (
        SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY one)
        FROM unnest(CASE WHEN cardinality(earlier) >= {_LEAST_DAYS} THEN earlier ELSE earlier || level END) one
    ) AS usual
    FROM (
        SELECT ctid AS place, day, level, array_agg(level) OVER (
            PARTITION BY name, unit ORDER BY day RANGE BETWEEN '{USUAL_DAYS} days' PRECEDING AND '1 day' PRECEDING
        ) AS earlier
        FROM tremor_data.usual_levels WHERE catalogue_id = :catalogue AND name = ANY(:names)
            AND day BETWEEN :day - {USUAL_DAYS} AND :day + {USUAL_DAYS}
    ) AS near WHERE day >= :day
)
UPDATE tremor_data.usual_levels u SET usual = due.usual FROM due
WHERE u.ctid = place AND u.usual IS DISTINCT FROM due.usual
RETURNING u.day - DATE '1970-01-01', name
"""

_USUAL = (
    "SELECT name, unit, usual FROM tremor_data.usual_levels WHERE catalogue_id = :catalogue AND day = :day"
)

# The newest day is one that the planner's statistics have not seen, and it would join its rows pair by pair: hence
# LIMIT 1 and ctid.
_STORED = f"""
SELECT w.ctid, noise_ratio, deaf, subnetwork, status, detectable_magnitude, d.*
FROM tremor_data.windows w, LATERAL (
    SELECT list_id, letters, array_send(noises) AS noises
    FROM tremor_data.window_stations
    WHERE (catalogue_id, window_start, subnetwork) = (w.catalogue_id, w.window_start, w.subnetwork)
        AND noises IS NOT NULL AND (window_start = ANY(CAST(:starts AS timestamptz[]))
            OR subnetwork = ANY(CAST(:names AS text[])) OR list_id = ANY(ARRAY(
                SELECT id FROM tremor_data.station_lists
                WHERE catalogue_id = :catalogue AND stations && CAST(:names AS text[]))))
    LIMIT 1
) AS d WHERE {_IN_RANGE}
"""
_LISTS = (
    "SELECT id, stations FROM tremor_data.station_lists WHERE catalogue_id = :catalogue AND id = ANY(:ids)"
)
_STORE_RATINGS = """
UPDATE tremor_data.windows w SET noise_ratio = new.ratio, deaf = new.deaf
FROM ROWS FROM (json_to_recordset(CAST(:rows AS json)) AS (place tid, ratio float8, deaf boolean)) new
WHERE w.ctid = place
"""

# Sums of whole numbers are the same in any order.
_WINDOWS = f"""
SELECT date_part('epoch', window_start), date_part('epoch', window_start) + window_length_s,
    bool_or(status IN ('located', 'rejected', 'quiet')), coalesce(avg(deaf::int::float8), 'NaN'),
    coalesce(avg(round(detectable_magnitude * 1e6)) / 1e6, 'NaN'), coalesce(avg(round(noise_ratio * 1e6)) / 1e6, 'NaN')
FROM tremor_data.windows WHERE {_IN_RANGE} GROUP BY window_start, window_length_s ORDER BY window_start
"""


@dataclass(frozen=True, eq=False)
class NetworkWindows:
    """Windows in time order, each as a mean over its subnetworks. What is not known is NaN."""

    spans: np.ndarray
    had_data: np.ndarray
    deaf_share: np.ndarray
    detectable_magnitude: np.ndarray
    noise_ratio: np.ndarray

    @property
    def data_spans(self) -> np.ndarray:
        return self.spans[self.had_data > 0]

    @property
    def deaf_spans(self) -> np.ndarray:
        return self.spans[self.deaf_share >= DEAF_SHARE]

    def starting(self, start_s: float, end_s: float) -> slice:
        return slice(*np.searchsorted(self.spans[:, 0], (start_s, end_s)))

    def medians(self, start_s: float, end_s: float) -> list[float | None]:
        """The detectable magnitude and the noise ratio of the windows that start between two times."""
        columns = (
            values[self.starting(start_s, end_s)] for values in (self.detectable_magnitude, self.noise_ratio)
        )
        known = (values[np.isfinite(values)] for values in columns)
        return [round(float(np.median(values)), 2) if len(values) else None for values in known]


def read_windows(connection: Connection, catalogue_id: int, start_s: float, end_s: float) -> NetworkWindows:
    """The windows that start between two times."""
    table = fetch_array(
        connection, _WINDOWS, catalogue=catalogue_id, start=to_datetime(start_s), end=to_datetime(end_s)
    )
    return NetworkWindows(table[:, :2], *table[:, 2:].T)


def update_hearing(
    connection: Connection, catalogue_id: int, starts: Sequence[datetime], new: Parts, lists: Lists
) -> tuple[dict[str, list[Any]], set[int]]:
    """Take in windows whose stations are stored, and whose own rows are about to be: so these are written once.

    Returns their ratings as columns, and their days with the later ones whose usual level moved.
    """
    day_of = cache(lambda start: int(start.timestamp() // DAY_S))
    on_day, moved = _grouped(map(day_of, starts)), defaultdict(set)
    for day, members in sorted(on_day.items()):
        where = _day(catalogue_id, day)
        levels = _measure(connection, where, [(new.subnetworks[i], new.magnitudes[i]) for i in members])
        names = []
        for name, gone in connection.execute(text(_STORE_LEVELS), where | levels):
            names.append(name)
            if gone:
                moved[day].add(name)
        if names:
            for later, name in connection.execute(text(_UPDATE_USUAL), where | {"names": names}):
                moved[later].add(name)
    for day, changed in moved.items():
        rate_again(connection, catalogue_id, day, names=changed)
    ratings = np.full((len(starts), len(_RATINGS)), None)
    for day, members in on_day.items():
        _rate(connection, _day(catalogue_id, day), new, lists, members, ratings)
    return dict(zip(_RATINGS, ratings.T.tolist(), strict=True)), {*on_day, *moved}


def rate_again(
    connection: Connection,
    catalogue_id: int,
    day: int,
    *,
    names: Collection[str] = (),
    starts: Collection[datetime] = (),
) -> None:
    """Rate a day's stored windows that have one of these stations, subnetworks or starts."""
    where = _day(catalogue_id, day)
    if not (
        rows := connection.execute(text(_STORED), where | {"names": [*names], "starts": [*starts]}).all()
    ):
        return
    heard = Parts(*list(zip(*rows, strict=True))[3:])
    lists = {
        row.id: row.stations
        for row in connection.execute(text(_LISTS), where | {"ids": [*set(heard.list_ids)]})
    }
    ratings = np.full((len(rows), len(_RATINGS)), None)
    _rate(connection, where, heard, lists, range(len(rows)), ratings)
    changed = [
        {"place": row[0], "ratio": ratio, "deaf": deaf}
        for row, (ratio, deaf) in zip(rows, ratings.tolist(), strict=True)
        if row[1:3] != (ratio, deaf)
    ]
    if changed:
        connection.execute(text(_STORE_RATINGS), {"rows": json.dumps(changed)})


def _day(catalogue_id: int, day: int) -> dict[str, Any]:
    start = to_datetime(day * DAY_S)
    return {
        "catalogue": catalogue_id,
        "start": start,
        "end": to_datetime((day + 1) * DAY_S),
        "day": start.date(),
    }


def _grouped(keys: Iterable[Any], numbers: Iterable[int] | None = None) -> dict[Any, list[int]]:
    groups = defaultdict(list)
    for number, key in enumerate(keys) if numbers is None else zip(numbers, keys, strict=True):
        groups[key].append(number)
    return groups


def _median(values: np.ndarray) -> np.ndarray:
    """The lower median of what is known in each row."""
    ordered = np.sort(np.column_stack([values, np.full(len(values), np.nan)]), axis=1)
    return ordered[np.arange(len(values)), ((~np.isnan(values)).sum(axis=1) - 1) // 2]


def _measure(
    connection: Connection, where: Mapping[str, Any], new: Iterable[tuple[str, float | None]]
) -> dict[str, list[Any]]:
    """A day's levels. A station's is the logarithm of its noise; a subnetwork's is its detectable magnitude."""
    found: dict[tuple[str, str], list[Any]] = defaultdict(list)  # in several parts
    for name, magnitudes in connection.execute(text(_MAGNITUDES), where):
        found[name, "magnitude"].append(np.frombuffer(magnitudes, ">f8"))
    known = [(name, magnitude) for name, magnitude in new if magnitude is not None]
    for name, members in _grouped(name for name, _ in known).items():
        found[name, "magnitude"].append([known[i][1] for i in members])
    for names, count, noises, letters in connection.execute(text(_SAMPLE), where):
        noise, in_m_s = read_noises(noises, letters, count)
        for unit, heard in (("m/s", in_m_s & (noise > 0)), ("counts", ~in_m_s & (noise > 0))):
            for column in np.flatnonzero(heard.any(axis=0)):
                found[names[column], unit].append(np.log10(noise[heard[:, column], column]))
    ordered = (np.sort(np.concatenate(parts)) for parts in found.values())
    quartiles = np.array([levels[(len(levels) - 1) // 4] for levels in ordered])
    return {
        "names": [name for name, _ in found],
        "units": [unit for _, unit in found],
        "levels": (np.round(_STEPS * quartiles) / _STEPS).tolist(),
    }


def _rate(
    connection: Connection,
    where: Mapping[str, Any],
    heard: Parts,
    lists: Lists,
    members: Iterable[int],
    ratings: np.ndarray,
) -> None:
    """Fill in the ratings of some of one day's windows."""
    usual = {(name, unit): level for name, unit, level in connection.execute(text(_USUAL), where)}
    members = [i for i in members if heard.statuses[i] in RATED]
    groups = _grouped([(heard.subnetworks[i], heard.list_ids[i]) for i in members], members)
    for (subnetwork, list_id), rows in groups.items():
        names, letters = lists[list_id], "".join([heard.letters[i] for i in rows])
        noise, in_m_s = read_noises(b"".join([heard.noises[i] for i in rows]), letters, len(rows))
        levels = (np.array([usual.get((name, unit)) for name in names], float) for unit in ("m/s", "counts"))
        ratio = _median(noise / 10 ** np.where(in_m_s, *levels)).round(2)
        magnitudes = np.array([heard.magnitudes[i] for i in rows], float)
        loss = magnitudes - usual.get((subnetwork, "magnitude"), np.nan)
        # Tremor raises the measured noise too, so a window with an accepted source is never deaf.
        deaf = (ratio >= DEAF_NOISE_RATIO) | (loss >= DEAF_MAGNITUDES)
        deaf &= [heard.statuses[i] != "located" for i in rows]
        ratings[rows, 0] = np.where(np.isnan(ratio), np.array(None), ratio)
        ratings[rows, 1] = np.where(np.isnan(ratio) & np.isnan(loss), np.array(None), deaf)
