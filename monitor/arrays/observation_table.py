"""The table of observations that `tremor array locate` reads: a user's own, or what `catalog --arrays` prints."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

from monitor.arrays.observations import (
    MAX_OBSERVATIONS_AN_EVENT,
    OWN_MODEL_ERROR,
    SLOWNESS_ERRORS_S_KM,
    Observation,
    for_oblique_ray,
    with_model_error,
)
from monitor.arrays.settings import SMinusPSettings
from monitor.base.documents import DocumentRow, parse_rows
from monitor.base.errors import InputError
from monitor.base.tables import Row
from monitor.base.text import MEGABYTE, excerpt, read_bytes
from monitor.base.times import iso
from monitor.earth.geodesy import Site
from monitor.earth.models import VelocityModel, load_model, shipped_model

_COLUMNS = {
    "event": ("event_id", "event_name", "id"),
    "array": ("array_name", "name", "station"),
    "latitude": ("lat", "array_latitude"),
    "longitude": ("lon", "long", "lng", "array_longitude"),
    "elevation_m": ("elev_m",),
    "phase": ("wave",),
    "slowness_s_km": (),
    "back_azimuth_deg": ("baz_deg",),
    "slowness_error_s_km": (),
    "s_minus_p_s": ("s_p_s", "sp_time_s"),
    "s_minus_p_error_s": (),
    "travel_time_s": (),
    "travel_time_error_s": (),
    "origin_time": ("time", "window_start"),
    "model": ("velocity_model",),
    "window_length_s": (),
    "n_stations": (),
    "ray_angle_deg": (),
}
_REQUIRED = ("array", "latitude", "longitude", "slowness_s_km", "back_azimuth_deg")


def read_observations(
    path: Path,
    model_error: float = OWN_MODEL_ERROR,
    arrays: Mapping[str, tuple[VelocityModel, float]] | None = None,
) -> dict[str, list[Observation]]:
    """The observations of each event, in the order of the file. Without an `event` column all are event 1.

    In what `catalog --arrays` prints, each window is an event. `arrays` has, by name, the model beneath an array
    and its error. `model_error` is for the other arrays, unless their rows name a model.
    """
    data = read_bytes(path, 64 * MEGABYTE)
    if re.match(rb"window_start +array +status ", data):
        raise InputError(
            f"{path}: this table has no positions; print it with `catalog --arrays --format csv`"
        )
    rows = list(parse_rows(data, path, _COLUMNS, required=_REQUIRED))
    named = any(row.text("event", "") for row in rows)
    load = cache(lambda name: load_model(name if shipped_model(name) else path.parent / name))
    usual_angle_deg = SMinusPSettings().max_ray_angle_deg
    events: dict[str, list[Observation]] = {}
    for row in rows:
        stored = row.has("window_length_s") and row.has("n_stations")
        if stored and not (row.has("slowness_s_km") or row.has("s_minus_p_s")):
            continue
        observation = _observation(row, stored)
        model, error = (arrays or {}).get(observation.array.name, (None, model_error))
        if row.has("model"):
            model, error = _model(row, load), min(error, OWN_MODEL_ERROR)
        observation = _with_errors(replace(observation, model=model), error, stored)
        if stored and (angle_deg := row.optional_number("ray_angle_deg", 0, 180)):
            observation = for_oblique_ray(observation, angle_deg, usual_angle_deg)
        name = row.text("event") if named else iso(row.time("origin_time").timestamp()) if stored else "1"
        earlier = events.setdefault(name, [])
        # An array's S-P time is one measurement, though it may stand on both its P and its S row.
        if any(o.array == observation.array and o.s_minus_p_s == observation.s_minus_p_s for o in earlier):
            observation = replace(observation, s_minus_p_s=None)
        earlier.append(observation)
        if len(earlier) > MAX_OBSERVATIONS_AN_EVENT:
            raise row.error(
                f"an event has at most {MAX_OBSERVATIONS_AN_EVENT} rows; name the events in a column `event`"
            )
    if not events:
        raise InputError(f"{path}: holds no observation; give a row for each array and phase")
    return events


def _model(row: Row | DocumentRow, load: Callable[[str], VelocityModel]) -> VelocityModel:
    try:
        return load(row.text("model"))
    except InputError as error:
        raise row.error(str(error)) from None


def _with_errors(given: Observation, model_error: float, stored: bool) -> Observation:
    """A user's errors are all that there is. Stored ones are those of the measurement, and know no model."""
    if stored:
        error_s_km = given.slowness_error_s_km
        if error_s_km is not None and error_s_km < SLOWNESS_ERRORS_S_KM["S"]:
            given = replace(given, slowness_error_s_km=None)
        return with_model_error(given, model_error, given.s_minus_p_error_s or 0.0)
    return (
        given
        if given.s_minus_p_error_s or given.travel_time_error_s
        else with_model_error(given, model_error)
    )


def _observation(row: Row | DocumentRow, stored: bool) -> Observation:
    if not (stored or row.has("phase")):
        raise row.error("phase is missing; write P or S in a column `phase`")
    written = row.text("phase", "S")
    if written.upper() not in ("P", "PG", "PB", "PN", "S", "SG", "SB", "SN", "SH", "SV"):
        raise row.error(f"phase {excerpt(written)} is not a first arrival; write P or S")
    observation = Observation(
        Site(
            row.text("array"),
            row.number("latitude", -90, 90),
            row.number("longitude", -180, 360),
            row.optional_number("elevation_m", -11000, 9000) or 0.0,
        ),
        "P" if written[0] in "Pp" else "S",
        row.optional_number("slowness_s_km", 0, 20 if stored else 3),
        row.optional_number("back_azimuth_deg", -360, 360),
        row.optional_number("slowness_error_s_km", *((0, 40) if stored else (1e-4, 3))),
        row.optional_number("s_minus_p_s", 0.001, 200),
        row.optional_number("s_minus_p_error_s", 0 if stored else 0.001, 100),
        row.optional_number("travel_time_s", 0.001, 500),
        row.optional_number("travel_time_error_s", 0.001, 100),
        row.time("origin_time").timestamp() if row.has("origin_time") else None,
    )
    if observation.slowness_s_km is None and observation.back_azimuth_deg is not None:
        raise row.error("a back azimuth needs its slowness; fill in slowness_s_km")
    if observation.slowness_s_km is None and not (observation.s_minus_p_s or observation.travel_time_s):
        raise row.error("nothing was measured; give a slowness, an S-P time or a travel time")
    return observation
