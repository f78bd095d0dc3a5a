"""A window's stations in a quarter of the bytes: their names once in a list, and a letter for each state."""

from alembic import op

revision = "0005"
down_revision = "0004"

_UPGRADE = """
CREATE TABLE station_lists (
    catalogue_id integer REFERENCES catalogues ON DELETE CASCADE,
    id bigint,
    stations text[] NOT NULL,
    PRIMARY KEY (catalogue_id, id)
);
INSERT INTO station_lists
SELECT catalogue_id, row_number() OVER (ORDER BY catalogue_id, stations), stations
FROM (SELECT DISTINCT catalogue_id, stations FROM window_stations) AS each;

ALTER TABLE window_stations ADD list_id bigint, ADD letters text, ALTER coverages DROP NOT NULL;
UPDATE window_stations d SET list_id = l.id, letters = (
    SELECT coalesce(string_agg(CASE WHEN m_s THEN upper(left(state, 1)) ELSE left(state, 1) END, '' ORDER BY n), '')
    FROM unnest(states, in_m_s) WITH ORDINALITY AS one (state, m_s, n)
) FROM station_lists l WHERE (l.catalogue_id, l.stations) = (d.catalogue_id, d.stations);

CREATE OR REPLACE VIEW tremor.window_stations AS
SELECT c.name AS catalogue, window_start, subnetwork, station,
    (ARRAY['ok', 'no_data', 'gaps', 'flat', 'clipped', 'spiking'])[strpos('ongfcs', lower(letter))] AS state,
    coalesce(coverage, (lower(letter) <> 'n')::int::real) AS coverage
FROM window_stations d JOIN catalogues c ON c.id = d.catalogue_id
JOIN station_lists l ON (l.catalogue_id, l.id) = (d.catalogue_id, list_id)
CROSS JOIN unnest(l.stations, string_to_array(letters, NULL), coverages) AS one (station, letter, coverage);

CREATE OR REPLACE VIEW tremor.station_noise AS
SELECT c.name AS catalogue, window_start, subnetwork, station, noise::float8, letter = 'O' AS in_m_s,
    noise / 10 ^ usual AS noise_ratio
FROM window_stations d JOIN catalogues c ON c.id = d.catalogue_id
JOIN station_lists l ON (l.catalogue_id, l.id) = (d.catalogue_id, list_id)
CROSS JOIN unnest(l.stations, noises, string_to_array(letters, NULL)) AS one (station, noise, letter)
LEFT JOIN usual_levels u ON (u.catalogue_id, u.name, u.unit, u.day) = (
    c.id, station, CASE WHEN letter = 'O' THEN 'm/s' ELSE 'counts' END, (window_start AT TIME ZONE 'UTC')::date
)
WHERE noise > 0;

ALTER TABLE window_stations DROP stations, DROP states, DROP in_m_s,
    ALTER list_id SET NOT NULL, ALTER letters SET NOT NULL;
"""


def upgrade() -> None:
    op.execute("SET LOCAL search_path = tremor_data")
    op.execute(_UPGRADE)
