"""An array's height, its rival S-P peaks, why it gives no time, and its stray stations."""

from alembic import op

revision = "0004"
down_revision = "0003"

_UPGRADE = """
ALTER TABLE array_results
    ADD elevation_m float8, ADD rival_lags_s float8[], ADD s_minus_p_refused text, ADD strays text[];

-- `persistent` is monitor.arrays.results.persists, asked of the windows that are stored now.
CREATE OR REPLACE VIEW tremor.array_results AS
SELECT c.name AS catalogue, window_start, "array" AS array_name, window_length_s, status, n_stations,
    latitude, longitude, slowness_s_km, slowness_error_s_km, back_azimuth_deg, back_azimuth_error_deg,
    apparent_velocity_km_s, apparent_velocity_error_km_s, raw_slowness_s_km, raw_back_azimuth_deg, corrected,
    correlation, coherent_fraction, component, band_low_hz, band_high_hz,
    s_minus_p_s, s_minus_p_error_s, s_minus_p_prominence,
    CASE WHEN s_minus_p_s IS NOT NULL THEN EXISTS (
        SELECT FROM array_results other
        WHERE other.catalogue_id = a.catalogue_id AND other."array" = a."array"
            AND other.window_start
                BETWEEN a.window_start - make_interval(secs => greatest(600, a.window_length_s))
                AND a.window_start + make_interval(secs => greatest(600, a.window_length_s))
            AND abs(date_part('epoch', other.window_start - a.window_start)) >= a.window_length_s
            AND abs(other.s_minus_p_s - a.s_minus_p_s) <= 0.2
    ) END AS persistent,
    depth_km, depth_error_km, depth_from, source_latitude, source_longitude, ray_angle_deg, oblique,
    envelope_depth_km, height_above_plate_km, elevation_m, rival_lags_s, s_minus_p_refused, strays
FROM array_results a JOIN catalogues c ON c.id = catalogue_id;
"""


def upgrade() -> None:
    op.execute("SET LOCAL search_path = tremor_data")
    op.execute(_UPGRADE)
