"""Quiet, or deaf? Each window's noise and detectable magnitude, against what is usual for its stations.

A day's level is the lower quartile of its windows, which daytime traffic and tremor hardly raise. The usual
level is the median of the 30 days before, with the day itself while there are under three. Both follow from what
is stored, in whatever order it came.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection, text

from monitor.base.times import DAY_S, to_datetime
from monitor.catalog.analysis.intervals import day_runs
from monitor.catalog.db.bulk import fetch_array
from monitor.catalog.db.registry import CatalogueState

USUAL_DAYS = 30
"""Longer than most episodes and storms, and short enough to follow the seasons."""

DEAF_NOISE_RATIO = 4.0
"""Towns raise the noise two or three times by day, which is no fault."""

DEAF_MAGNITUDES = 0.8
"""The same loss as a magnitude: log10(4²) / 1.5."""

DEAF_SHARE = 0.5
"""A window counts towards the deaf hours when this share of the subnetworks that had data were deaf."""

_STEPS = 50  # a decade or a magnitude: rounded so, the usual level seldom changes
_SAMPLED_WINDOWS = 96  # of a day, evenly spread: enough for a quartile, and quick with 500 stations
_LEAST_DAYS = 3
_DAY = "(window_start AT TIME ZONE 'UTC')::date"
_UNIT = "CASE WHEN one.in_m_s THEN 'm/s' ELSE 'counts' END"
_SITES = "unnest(d.stations, d.states, d.noises, d.in_m_s) AS one (station, state, noise, in_m_s)"
_IN_RANGE = "catalogue_id = :catalogue AND window_start >= :start AND window_start < :end"

# A station's level is the logarithm of its noise; a subnetwork's is its detectable magnitude.
_MEASURE = f"""
WITH measured AS (
    SELECT name, unit, day, round({_STEPS} * percentile_disc(0.25) WITHIN GROUP (ORDER BY level)) / {_STEPS} AS level
    FROM (
        SELECT station AS name, {_UNIT} AS unit, {_DAY} AS day, log(noise::float8) AS level
        FROM (
            SELECT window_start, stations, states, noises, in_m_s,
                row_number() OVER day AS number, count(*) OVER whole_day AS n_windows
            FROM tremor_data.window_stations WHERE {_IN_RANGE}
            WINDOW whole_day AS (PARTITION BY {_DAY}, subnetwork), day AS (whole_day ORDER BY window_start)
        ) AS d, {_SITES}
        WHERE mod(number - 1, 1 + n_windows / {_SAMPLED_WINDOWS}) = 0 AND state = 'ok' AND noise > 0
        UNION ALL
        SELECT subnetwork, 'magnitude', {_DAY}, detectable_magnitude
        FROM tremor_data.windows WHERE {_IN_RANGE} AND detectable_magnitude IS NOT NULL
    ) AS each GROUP BY name, unit, day
), gone AS (
    DELETE FROM tremor_data.usual_levels
    WHERE catalogue_id = :catalogue AND day BETWEEN :first AND :last
        AND (name, unit, day) NOT IN (SELECT name, unit, day FROM measured)
    RETURNING name, unit
), changed AS (
    INSERT INTO tremor_data.usual_levels AS old (catalogue_id, name, unit, day, level)
    SELECT :catalogue, name, unit, day, level FROM measured
    ON CONFLICT (catalogue_id, name, unit, day) DO UPDATE SET level = excluded.level WHERE old.level <> excluded.level
    RETURNING name, unit
)
SELECT name FROM gone UNION SELECT name FROM changed
"""

_UPDATE_USUAL = f"""
WITH due AS MATERIALIZED (
    SELECT ctid AS place, (
        SELECT CASE WHEN count(*) > {_LEAST_DAYS}
            THEN percentile_disc(0.5) WITHIN GROUP (ORDER BY level) FILTER (WHERE earlier.day < one.day)
            ELSE percentile_disc(0.5) WITHIN GROUP (ORDER BY level) END
        FROM tremor_data.usual_levels earlier
        WHERE (earlier.catalogue_id, earlier.name, earlier.unit) = (:catalogue, one.name, one.unit)
            AND earlier.day BETWEEN one.day - {USUAL_DAYS} AND one.day
    ) AS usual
    FROM tremor_data.usual_levels one
    WHERE catalogue_id = :catalogue AND name = ANY(:names) AND day BETWEEN :first AND :last + {USUAL_DAYS}
)
UPDATE tremor_data.usual_levels u SET usual = due.usual FROM due
WHERE u.ctid = place AND u.usual IS DISTINCT FROM due.usual
RETURNING u.day - DATE '1970-01-01'
"""

# Tremor raises the measured noise too, so a window with an accepted source is never deaf. The newest day is one
# that the planner's statistics have not seen, and it would join its rows pair by pair: hence LIMIT 1 and ctid.
_RATE = f"""
WITH usual AS MATERIALIZED (
    SELECT jsonb_object_agg(unit || name, usual) AS levels FROM tremor_data.usual_levels
    WHERE catalogue_id = :catalogue AND day = :first
), measured AS MATERIALIZED (
    SELECT w.ctid AS place, status, noise.*,
        detectable_magnitude - (levels ->> ('magnitude' || subnetwork))::float8 AS loss
    FROM usual, tremor_data.windows w, LATERAL (
        SELECT stations, states, noises, in_m_s FROM tremor_data.window_stations
        WHERE (catalogue_id, window_start, subnetwork) = (w.catalogue_id, w.window_start, w.subnetwork) LIMIT 1
    ) AS d, LATERAL (
        SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY noise) FILTER (WHERE one.in_m_s)::numeric::float8 AS m_s,
            round(percentile_disc(0.5) WITHIN GROUP (
                ORDER BY noise / 10 ^ (levels ->> ({_UNIT} || station))::float8
            )::numeric, 2)::float8 AS ratio
        FROM {_SITES} WHERE state = 'ok' AND noise > 0
    ) AS noise
    WHERE {_IN_RANGE} AND (:anew OR deaf IS NOT false) AND status IN ('located', 'rejected', 'quiet')
), rated AS (
    SELECT *, status <> 'located'
        AND (coalesce(ratio, 0) >= {DEAF_NOISE_RATIO} OR coalesce(loss, 0) >= {DEAF_MAGNITUDES}) AS deaf
    FROM measured WHERE coalesce(ratio, loss) IS NOT NULL
)
UPDATE tremor_data.windows w SET noise_m_s = m_s, noise_ratio = ratio, deaf = rated.deaf FROM rated
WHERE w.ctid = place AND (w.noise_ratio, w.deaf) IS DISTINCT FROM (ratio, rated.deaf)
"""

_WINDOWS = f"""
SELECT date_part('epoch', window_start), date_part('epoch', window_start) + window_length_s,
    bool_or(status IN ('located', 'rejected', 'quiet')), coalesce(avg(deaf::int)::float8, 'NaN'),
    coalesce(avg(detectable_magnitude::numeric)::float8, 'NaN'), coalesce(avg(noise_ratio::numeric)::float8, 'NaN')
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


def _days(entry: CatalogueState, first: int, last: int) -> dict[str, object]:
    start, end = to_datetime(first * DAY_S), to_datetime((last + 1) * DAY_S)
    dates = {"first": start.date(), "last": to_datetime(last * DAY_S).date()}
    return {"catalogue": entry.id, "start": start, "end": end, **dates}


def update_hearing(connection: Connection, entry: CatalogueState, days: Iterable[int]) -> set[int]:
    """Rate the windows of the days that changed. Returns those days, and later ones whose usual level moved."""
    days, moved = set(days), set[int]()
    for first, last in day_runs(days):
        where = _days(entry, first, last)
        if names := list(connection.scalars(text(_MEASURE), where)):
            moved.update(connection.scalars(text(_UPDATE_USUAL), where | {"names": names}))
    for day in sorted(days | moved):
        connection.execute(text(_RATE), _days(entry, day, day) | {"anew": day in moved})
    return days | moved
