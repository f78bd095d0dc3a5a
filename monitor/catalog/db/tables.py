"""The tables. They are private and change by migration; the views over them are the promise to SQL users."""

from typing import Any

from sqlalchemy import (
    ARRAY,
    REAL,
    BigInteger,
    Boolean,
    Column,
    Date,
    DateTime,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    func,
)
from sqlalchemy.dialects.postgresql import JSONB

from monitor.catalog.db.migrate import TABLES

metadata = MetaData(schema=TABLES)

_TIME = DateTime(timezone=True)


def _key(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


def _required(kind: Any, names: str) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name in names.split()]


def _optional(kind: Any, names: str) -> list[Column[Any]]:
    return [Column(name, kind) for name in names.split()]


def _now(name: str) -> Column[Any]:
    return Column(name, _TIME, nullable=False, server_default=func.now())


def _of_a_catalogue(name: str, *parts: Any) -> Table:
    owner = ForeignKey(catalogues.c.id, ondelete="CASCADE")
    return Table(name, metadata, Column("catalogue_id", Integer, owner, primary_key=True), *parts)


catalogues = Table(
    "catalogues",
    metadata,
    Column("id", Integer, Identity(), primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    *_required(Boolean, "imported"),
    *_required(JSONB, "detection_settings episode_settings"),
    *_optional(_TIME, "newest_window newest_live_window"),
    Column("longest_window_s", Double, nullable=False, server_default="0"),
    Column("revision", BigInteger, nullable=False, server_default="0"),
    _now("created_at"),
    _now("updated_at"),
)

settings = Table(
    "settings",
    metadata,
    Column("id", Integer, Identity(), primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    *_required(JSONB, "settings"),
)

catalogue_settings = _of_a_catalogue(
    "catalogue_settings",
    Column("settings_id", Integer, ForeignKey(settings.c.id), primary_key=True),
    _now("first_used"),
)

# This and the next have no foreign keys, whose checks would double the cost of a row.
windows = Table(
    "windows",
    metadata,
    _key("catalogue_id", Integer),
    _key("window_start", _TIME),
    _key("subnetwork", Text),
    *_required(Double, "window_length_s coverage"),
    *_required(Integer, "n_stations n_stations_ok settings_id"),
    *_required(Text, "status origin version"),
    _now("stored_at"),
    *_optional(Double, "detectable_magnitude noise_m_s noise_ratio"),
    *_optional(Boolean, "deaf"),
    Index("windows_by_time", "window_start"),
)

# A row a station would be twenty times the rows. `store.packing` has the format.
window_stations = Table(
    "window_stations",
    metadata,
    _key("catalogue_id", Integer),
    _key("window_start", _TIME),
    _key("subnetwork", Text),
    *_required(BigInteger, "list_id"),
    *_required(Text, "letters"),
    *_optional(ARRAY(REAL), "coverages noises"),
)

station_lists = _of_a_catalogue("station_lists", _key("id", BigInteger), *_required(ARRAY(Text), "stations"))

epicentres = _of_a_catalogue(
    "epicentres",
    _key("id", BigInteger),
    *_required(_TIME, "window_start"),
    *_required(Double, "window_length_s latitude longitude"),
    *_optional(Double, "depth_km error_km radius90_km magnitude energy_j duration_s depth_error_km"),
    *_optional(Double, "semi_major_km semi_minor_km azimuth_deg coherence"),
    *_optional(Double, "envelope_latitude envelope_longitude envelope_depth_km"),
    *_optional(Double, "s_minus_p_depth_km height_above_plate_km"),
    *_optional(Integer, "n_stations"),
    *_optional(Boolean, "at_grid_edge outside_network depth_fixed"),
    *_required(Text, "status"),
    *_optional(Text, "reason constrained_by subnetwork"),
    *_optional(ARRAY(Text), "stations"),
    *_optional(Text, "review reviewer review_note unreviewed_status"),
    *_optional(Integer, "review_id"),
    *_optional(_TIME, "reviewed_at"),
    *_optional(Boolean, "refined"),
    *_optional(Double, "window_latitude window_longitude window_depth_km window_radius90_km"),
    Index("epicentres_by_time", "window_start", "catalogue_id"),
    Index(
        "epicentres_by_place",
        "catalogue_id",
        "latitude",
        "longitude",
        postgresql_include=["window_start", "window_length_s", "status"],
    ),
)

# `window_row` holds the window pass's values of the columns that refining rewrites. `revision` is the
# catalogue's when the row was stored.
measurements = _of_a_catalogue(
    "measurements",
    _key("id", BigInteger),
    *_required(BigInteger, "revision"),
    Column("settings_id", Integer, ForeignKey(settings.c.id), nullable=False),
    *_required(Text, "window_row"),  # JSON
    *_required(LargeBinary, "data"),  # monitor.envelope.measurements.Measurements.to_bytes
)

days_to_refine = _of_a_catalogue(
    "days_to_refine",
    Column("settings_id", Integer, ForeignKey(settings.c.id), primary_key=True),
    _key("day_number", Integer),
    *_required(BigInteger, "revision"),
)

station_terms = _of_a_catalogue(
    "station_terms",
    _key("station", Text),
    _key("day", Date),
    *_required(Integer, "n_sources"),
    *_required(_TIME, "last_window"),
    *_required(Double, "delay_s delay_error_s"),
    *_optional(Double, "gain clock_offset_s"),
)

clock_errors = _of_a_catalogue(
    "clock_errors",
    _key("station", Text),
    _key("first_window", _TIME),
    *_required(_TIME, "last_window"),
    *_required(Double, "first_offset_s last_offset_s"),
    *_required(Integer, "n_sources"),
)

days = _of_a_catalogue(
    "days",
    _key("day", Date),
    *_required(Double, "tremor_s"),
    *_optional(Double, "data_s deaf_s detectable_magnitude noise_ratio"),
    *_required(Integer, "n_epicentres"),
    *_optional(
        LargeBinary, "tremor"
    ),  # that starts on it: big-endian float64 of start, end, latitude, longitude
    *_optional(Double, "south north west east"),  # their extremes
)

# `chain_id` is the id of the chain's first patch, and of its episode if it is one.
patches = _of_a_catalogue(
    "patches",
    _key("id", BigInteger),
    *_required(BigInteger, "chain_id"),
    *_required(Integer, "day_number n_epicentres"),
    *_required(Double, "time_s latitude longitude"),
    *_required(LargeBinary, "spans"),  # pairs of little-endian float64
    Index("patches_by_day", "catalogue_id", "day_number"),
    Index("patches_by_chain", "catalogue_id", "chain_id"),
)

episodes = _of_a_catalogue(
    "episodes",
    _key("id", BigInteger),
    *_required(_TIME, "start end"),
    *_required(Integer, "n_epicentres"),
    *_required(Double, "hours latitude longitude area_km2 length_km south north west east"),
    *_optional(Double, "migration_km_day migration_azimuth_deg"),
)

array_results = _of_a_catalogue(
    "array_results",
    _key("window_start", _TIME),
    _key("array", Text),
    *_required(Double, "window_length_s"),
    *_optional(Double, "latitude longitude slowness_s_km slowness_error_s_km"),
    *_optional(Double, "back_azimuth_deg back_azimuth_error_deg"),
    *_optional(Double, "apparent_velocity_km_s apparent_velocity_error_km_s"),
    *_optional(Double, "raw_slowness_s_km raw_back_azimuth_deg correlation coherent_fraction"),
    *_optional(Double, "band_low_hz band_high_hz s_minus_p_s s_minus_p_error_s s_minus_p_prominence"),
    *_optional(Double, "depth_km depth_error_km source_latitude source_longitude ray_angle_deg"),
    *_optional(Double, "envelope_depth_km height_above_plate_km"),
    *_required(Integer, "n_stations"),
    *_required(Boolean, "corrected"),
    *_optional(Boolean, "oblique"),
    *_required(Text, "status"),
    *_optional(Text, "component depth_from s_minus_p_refused"),
    *_optional(Double, "elevation_m"),
    *_optional(ARRAY(Double), "rival_lags_s"),
    *_optional(ARRAY(Text), "strays"),
    Index("array_results_by_time", "window_start"),
)

stations = _of_a_catalogue(
    "stations",
    _key("station", Text),
    *_optional(Double, "latitude longitude elevation_m latency_s"),
    *_optional(BigInteger, "gaps"),
    *_optional(_TIME, "last_sample reported_at"),
)

reviews = _of_a_catalogue(
    "reviews",
    _key("id", Integer),
    *_required(_TIME, "start end"),
    *_optional(Double, "south north west east"),
    *_required(Text, "verdict note reviewer"),
    _now("reviewed_at"),
    *_optional(Text, "undone_by"),
    *_optional(_TIME, "undone_at unrefined_from"),
)

# A day's level of a station's noise or a subnetwork's detectable magnitude, and the usual one up to that day.
usual_levels = _of_a_catalogue(
    "usual_levels",
    _key("name", Text),
    _key("unit", Text),
    _key("day", Date),
    *_required(Double, "level"),
    *_optional(Double, "usual"),
    Index("usual_levels_by_day", "catalogue_id", "day"),
)

notices = _of_a_catalogue(
    "notices",
    _key("id", Integer),
    *_required(Text, "kind place view"),
    *_required(_TIME, "start anchor_time"),
    *_required(Double, "latitude longitude hours"),
    _now("sent_at"),
)

feeds = _of_a_catalogue(
    "feeds",
    *_required(Text, "state"),
    *_optional(Text, "cause"),
    *_optional(_TIME, "last_packet"),
    *_required(_TIME, "reported_at valid_until"),
)

reference_events = Table(
    "reference_events",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    *_required(_TIME, "origin_time"),
    *_required(Double, "latitude longitude"),
    *_optional(Double, "depth_km semi_major_km semi_minor_km azimuth_deg open_azimuth_deg"),
    *_optional(Integer, "n_stations"),
    *_required(Text, "method version"),
    *_optional(Text, "name"),
    _now("stored_at"),
    Index("reference_events_by_time", "origin_time"),
)
