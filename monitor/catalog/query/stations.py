"""The stations of a catalogue: their health, their noise, and which of them need a look."""

import statistics
from collections.abc import Sequence
from datetime import datetime, timedelta

from sqlalchemy import Connection, text

from monitor.catalog.analysis.reasons import STATION_STATES
from monitor.catalog.analysis.rows import Row
from monitor.catalog.db import registry
from monitor.catalog.db.connection import Database

NOISY_RATIO = 10.0
"""A station is noisy at this many times its usual level. Traffic and wind seldom give more than five."""

NOISY_BESIDE_OTHERS = 20.0
"""Or at this many times the median station's noise, which finds one that has always been noisy."""

NOISE_SPAN = timedelta(minutes=15)
"""A station is noisy now if it was in most windows of this span, which a lorry or an earthquake does not fill."""

LATE_S = 300.0
"""A station is late when its newest sample is this far behind the median station's."""

_SILENT_S = 60.0

# Tremor raises every station's level, so while it is located the network's rise is taken out. A storm does the
# same, and is no fault of the station's: `noisy_alone_share` never counts such a rise.
_NOISY = f"""avg((coalesce(n.noise_ratio, 0) >= {NOISY_RATIO} * greatest({{}}, 1)
    OR coalesce(in_m_s AND noise >= {NOISY_BESIDE_OTHERS} * w.noise_m_s, false))::int)::float8"""
_NOISE = f"""
SELECT station, percentile_disc(0.5) WITHIN GROUP (ORDER BY noise) FILTER (WHERE in_m_s) AS noise_m_s,
    round(percentile_disc(0.5) WITHIN GROUP (ORDER BY n.noise_ratio)::numeric, 2)::float8 AS noise_ratio,
    {_NOISY.format("CASE WHEN status = 'located' THEN w.noise_ratio END")} > 0.5 AS noisy,
    {_NOISY.format("w.noise_ratio")} AS noisy_alone_share
FROM tremor.station_noise n, LATERAL (
    SELECT status, noise_ratio, noise_m_s FROM tremor_data.windows
    WHERE (catalogue_id, window_start, subnetwork) = (:catalogue, n.window_start, n.subnetwork) LIMIT 1
) AS w
WHERE catalogue = :name AND window_start > :noise_since AND window_start <= :newest
GROUP BY station
"""

_STATIONS = f"""
WITH offered AS (
    SELECT station, avg((state = 'ok')::int)::float8 AS ok_share,
        max(state) FILTER (WHERE window_start = :newest) AS state,
        mode() WITHIN GROUP (ORDER BY state) FILTER (WHERE state <> 'ok') AS commonest_fault
    FROM tremor.window_stations WHERE catalogue = :name AND window_start > :since AND window_start <= :newest
    GROUP BY station
), solutions AS (
    SELECT stations FROM tremor_data.epicentres
    WHERE catalogue_id = :catalogue AND window_start > :since AND window_start <= :newest AND status <> 'rejected'
), used AS (
    SELECT station, count(*)::float8 AS n FROM solutions, unnest(stations) AS station GROUP BY station
), noise AS ({_NOISE})
SELECT station, latitude, longitude, elevation_m, last_sample, latency_s, gaps, reported_at, state, ok_share,
    coalesce(n, 0) / nullif((SELECT count(*) FROM solutions), 0) AS solution_share, commonest_fault,
    noise_m_s, noise_ratio, noisy_alone_share, coalesce(noisy, false) AS noisy,
    delay_s, gain, clock_offset_s, clock_checked_at
FROM tremor_data.stations LEFT JOIN offered USING (station) LEFT JOIN used USING (station)
LEFT JOIN noise USING (station) LEFT JOIN LATERAL (
    SELECT delay_s, gain, clock_offset_s, last_window AS clock_checked_at FROM tremor_data.station_terms t
    WHERE t.catalogue_id = :catalogue AND t.station = stations.station AND day <= CAST(:newest AS date)
    ORDER BY day DESC LIMIT 1
) AS terms ON true
WHERE catalogue_id = :catalogue ORDER BY station
"""


def read_stations(
    connection: Connection,
    catalogue_id: int,
    name: str,
    since: datetime,
    noise_since: datetime,
    newest: datetime,
) -> list[Row]:
    """A row a station, from the windows after `since` up to the one that starts at `newest`."""
    times = {"since": since, "noise_since": noise_since, "newest": newest}
    rows = connection.execute(text(_STATIONS), {"catalogue": catalogue_id, "name": name, **times})
    return [{str(key): value for key, value in row.items()} for row in rows.mappings()]


def stations_during(database: Database, name: str, start: datetime, end: datetime) -> list[Row]:
    """The same for the windows that start from `start` up to `end`."""
    since, newest = (time - timedelta(microseconds=1) for time in (start, end))
    with database.transaction() as connection:
        return read_stations(connection, registry.require(connection, name).id, name, since, since, newest)


def describe_noise(station: Row) -> str:
    """Why a station counts as noisy."""
    ratio = station["noise_ratio"] or 0
    if ratio >= NOISY_RATIO:
        return f"{float(f'{ratio:.2g}'):g} times its usual noise"
    return f"over {NOISY_BESIDE_OTHERS:g} times the noise of the median station"


def describe_clock(offset_s: float) -> str:
    return f"its clock is {abs(offset_s):.1f} s {'ahead' if offset_s > 0 else 'behind'}"


def with_troubles(stations: Sequence[Row]) -> list[Row]:
    """The stations with `behind_s` the median one, and with a `trouble` and its `explanation` if they have one."""
    newest_s = [row["last_sample"].timestamp() for row in stations if row["last_sample"]]
    bulk_s = statistics.median_high(newest_s) if newest_s else 0.0

    def judged(row: Row) -> Row:
        behind_s = row["last_sample"] and max(bulk_s - row["last_sample"].timestamp(), 0.0)
        found: tuple[str | None, str | None] = None, None
        # One that has just fallen silent leaves a window short, though it has had no gap.
        if behind_s and behind_s > (_SILENT_S if row["state"] in ("gaps", "no_data") else LATE_S):
            found = "late", "its newest sample is far behind the others'"
        elif row["state"] not in ("ok", None):
            found = row["state"], STATION_STATES.get(row["state"])
        elif row["noisy"]:
            found = "noisy", describe_noise(row)
        if row["clock_offset_s"] is not None:
            clock = f"{describe_clock(row['clock_offset_s'])}, as of {row['clock_checked_at']:%Y-%m-%d %H:%M}"
            found = found[0] or "clock", "; ".join(filter(None, (found[1], clock)))
        return row | {"behind_s": behind_s, "trouble": found[0], "explanation": found[1]}

    return list(map(judged, stations))
