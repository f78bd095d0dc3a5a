"""What the window pass measured, and the refined solutions."""

from alembic import op

revision = "0002"
down_revision = "0001"

TABLES = """
ALTER TABLE epicentres ADD refined boolean,
    ADD window_latitude float8, ADD window_longitude float8,
    ADD window_depth_km float8, ADD window_radius90_km float8;

-- Rows stored so far have no measurements, and stay as their windows left them.
UPDATE epicentres SET refined = false, window_latitude = latitude, window_longitude = longitude,
    window_depth_km = depth_km, window_radius90_km = radius90_km
WHERE catalogue_id IN (SELECT id FROM catalogues WHERE NOT imported);

CREATE TABLE measurements (
    catalogue_id integer REFERENCES catalogues ON DELETE CASCADE,
    settings_id integer NOT NULL REFERENCES settings,
    id bigint,
    revision bigint NOT NULL,
    window_row text NOT NULL,
    data bytea NOT NULL,
    PRIMARY KEY (catalogue_id, id)
);
-- Correlograms are noise to a compressor, which would only spend time on them.
ALTER TABLE measurements ALTER data SET STORAGE EXTERNAL;

CREATE TABLE days_to_refine (
    catalogue_id integer REFERENCES catalogues ON DELETE CASCADE,
    settings_id integer REFERENCES settings,
    day_number integer,
    revision bigint NOT NULL,
    PRIMARY KEY (catalogue_id, settings_id, day_number)
);

CREATE TABLE station_terms (
    catalogue_id integer REFERENCES catalogues ON DELETE CASCADE,
    day date,
    last_window timestamptz NOT NULL,
    delay_s float8 NOT NULL, delay_error_s float8 NOT NULL, gain float8, clock_offset_s float8,
    n_sources integer NOT NULL,
    station text,
    PRIMARY KEY (catalogue_id, station, day)
);

CREATE TABLE clock_errors (
    catalogue_id integer REFERENCES catalogues ON DELETE CASCADE,
    n_sources integer NOT NULL,
    first_window timestamptz,
    last_window timestamptz NOT NULL,
    first_offset_s float8 NOT NULL, last_offset_s float8 NOT NULL,
    station text,
    PRIMARY KEY (catalogue_id, station, first_window)
);
"""

VIEWS = """
CREATE OR REPLACE VIEW tremor.epicentres AS
SELECT c.name AS catalogue, e.id, window_start, latitude, longitude, depth_km, error_km, radius90_km,
    n_stations, status, reason, magnitude, energy_j, duration_s, depth_error_km,
    semi_major_km, semi_minor_km, azimuth_deg, coherence, at_grid_edge, outside_network, depth_fixed,
    constrained_by, envelope_latitude, envelope_longitude, envelope_depth_km, s_minus_p_depth_km,
    height_above_plate_km, window_length_s, subnetwork, stations,
    refined, window_latitude, window_longitude, window_depth_km, window_radius90_km
FROM epicentres e JOIN catalogues c ON c.id = catalogue_id;

CREATE VIEW tremor.station_terms AS
SELECT c.name AS catalogue, day, station, delay_s, delay_error_s, gain, clock_offset_s, n_sources, last_window
FROM station_terms JOIN catalogues c ON c.id = catalogue_id;

CREATE VIEW tremor.clock_errors AS
SELECT c.name AS catalogue, station, first_window, last_window, first_offset_s, last_offset_s, n_sources
FROM clock_errors JOIN catalogues c ON c.id = catalogue_id;
"""


def upgrade() -> None:
    op.execute("SET LOCAL search_path = tremor_data")
    op.execute(TABLES)
    op.execute(VIEWS)
