"""Analysts' reviews, how well the network could hear, notices, and the state of the feed."""

from alembic import op

revision = "0003"
down_revision = "0002"

TABLES = """
CREATE TABLE reviews (
    catalogue_id integer REFERENCES catalogues ON DELETE CASCADE,
    id integer,
    start timestamptz NOT NULL, "end" timestamptz NOT NULL,
    south float8, north float8, west float8, east float8,
    unrefined_from timestamptz,
    verdict text NOT NULL, note text NOT NULL,
    reviewer text NOT NULL, reviewed_at timestamptz NOT NULL DEFAULT now(),
    undone_by text, undone_at timestamptz,
    PRIMARY KEY (catalogue_id, id)
);

ALTER TABLE epicentres ADD review text, ADD review_id integer, ADD reviewer text, ADD reviewed_at timestamptz,
    ADD review_note text, ADD unreviewed_status text;

ALTER TABLE windows ADD detectable_magnitude float8, ADD noise_m_s float8, ADD noise_ratio float8, ADD deaf boolean;
ALTER TABLE window_stations ADD noises real[], ADD in_m_s boolean[];
-- Checking these keys for each of a large network's rows took as long as storing them.
ALTER TABLE windows DROP CONSTRAINT windows_catalogue_id_fkey, DROP CONSTRAINT windows_settings_id_fkey;
ALTER TABLE window_stations DROP CONSTRAINT window_stations_catalogue_id_fkey;
ALTER TABLE days ADD deaf_s float8, ADD detectable_magnitude float8, ADD noise_ratio float8;

-- Each day's tremor and the box that holds it, so that the hours in any box need no pass over the epicentres.
ALTER TABLE days ADD tremor bytea, ADD south float8, ADD north float8, ADD west float8, ADD east float8;
ALTER TABLE days ALTER tremor SET STORAGE EXTERNAL;
UPDATE days d SET (tremor, south, north, west, east) = (
    SELECT string_agg(
            float8send(start_s) || float8send(start_s + window_length_s) || float8send(latitude)
            || float8send(longitude), '' ORDER BY start_s, id
        ), min(latitude), max(latitude), min(longitude), max(longitude)
    FROM epicentres, date_part('epoch', window_start) AS start_s
    WHERE catalogue_id = d.catalogue_id AND status = 'tremor'
        AND window_start >= d.day::timestamp AT TIME ZONE 'UTC'
        AND window_start < (d.day + 1)::timestamp AT TIME ZONE 'UTC'
) WHERE n_epicentres > 0;

CREATE TABLE usual_levels (
    catalogue_id integer REFERENCES catalogues ON DELETE CASCADE,
    name text, unit text, day date,
    level float8 NOT NULL, usual float8,
    PRIMARY KEY (catalogue_id, name, unit, day)
);
CREATE INDEX usual_levels_by_day ON usual_levels (catalogue_id, day);

CREATE TABLE notices (
    catalogue_id integer REFERENCES catalogues ON DELETE CASCADE,
    id integer,
    kind text NOT NULL, place text NOT NULL, view text NOT NULL,
    start timestamptz NOT NULL, anchor_time timestamptz NOT NULL,
    latitude float8 NOT NULL, longitude float8 NOT NULL, hours float8 NOT NULL,
    sent_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (catalogue_id, id)
);

CREATE TABLE feeds (
    catalogue_id integer PRIMARY KEY REFERENCES catalogues ON DELETE CASCADE,
    state text NOT NULL, cause text, last_packet timestamptz,
    reported_at timestamptz NOT NULL, valid_until timestamptz NOT NULL
);

-- A few hours of tremor say nothing of a speed in kilometres a day.
UPDATE episodes SET migration_km_day = NULL, migration_azimuth_deg = NULL WHERE "end" - start < interval '24 hours';
"""

VIEWS = """
CREATE VIEW tremor.reviews AS
SELECT c.name AS catalogue, r.id, verdict, start AS start_time, "end" AS end_time, south, north, west, east,
    note, reviewer, reviewed_at, undone_by, undone_at
FROM reviews r JOIN catalogues c ON c.id = catalogue_id;

CREATE VIEW tremor.notices AS
SELECT c.name AS catalogue, n.id, kind, sent_at, start AS start_time, place, latitude, longitude, hours
FROM notices n JOIN catalogues c ON c.id = catalogue_id;

CREATE VIEW tremor.station_noise AS
SELECT c.name AS catalogue, window_start, subnetwork, station, noise::float8, one.in_m_s,
    noise / 10 ^ usual AS noise_ratio
FROM window_stations d JOIN catalogues c ON c.id = d.catalogue_id
CROSS JOIN unnest(stations, noises, d.in_m_s) AS one (station, noise, in_m_s)
LEFT JOIN usual_levels u ON (u.catalogue_id, u.name, u.unit, u.day) = (
    c.id, station, CASE WHEN one.in_m_s THEN 'm/s' ELSE 'counts' END, (window_start AT TIME ZONE 'UTC')::date
)
WHERE noise > 0;
"""

NEW_COLUMNS = {
    "epicentres": "review, review_id, reviewer, reviewed_at, review_note",
    "windows": "detectable_magnitude, noise_m_s, noise_ratio, deaf",
    "daily_hours": "round(deaf_s::numeric / 3600, 4)::float8 AS deaf_hours, detectable_magnitude, noise_ratio",
}


def upgrade() -> None:
    op.execute("SET LOCAL search_path = tremor_data")
    op.execute(TABLES)
    op.execute(VIEWS)
    # Columns are appended to what each view has, so that users' own views and grants on it stay.
    connection = op.get_bind()
    for view, columns in NEW_COLUMNS.items():
        query = connection.exec_driver_sql(f"SELECT pg_get_viewdef('tremor.{view}', true)").scalar_one()
        wanted, source = query.split("\n   FROM ", 1)
        op.execute(f"CREATE OR REPLACE VIEW tremor.{view} AS {wanted}, {columns} FROM {source}")
