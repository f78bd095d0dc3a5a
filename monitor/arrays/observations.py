"""What a probabilistic location rests on, and the table in which users give it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from monitor.arrays.corrections import Corrections
from monitor.arrays.vectors import back_azimuth_of, slowness_of, slowness_vector
from monitor.base.errors import InputError
from monitor.base.tables import Row, read_table
from monitor.base.text import excerpt
from monitor.earth.geodesy import Site
from monitor.earth.models import Phase

SLOWNESS_ERRORS_S_KM: dict[Phase, float] = {"P": 0.021, "S": 0.033}
"""What La Rocca and others (2008) found from well-located earthquakes."""

MAX_OBSERVATIONS_AN_EVENT = 200


@dataclass(frozen=True)
class Observation:
    """One phase at one array. What is None was not measured; an error of None takes its default."""

    array: Site
    phase: Phase = "S"
    slowness_s_km: float | None = None
    back_azimuth_deg: float | None = None  # None for a slowness too small to have a direction
    slowness_error_s_km: float | None = None
    s_minus_p_s: float | None = None
    s_minus_p_error_s: float | None = None
    travel_time_s: float | None = None
    travel_time_error_s: float | None = None
    time_s: float | None = None  # only to label the event

    @property
    def vector_s_km(self) -> np.ndarray:
        if self.slowness_s_km is None or self.back_azimuth_deg is None:
            return np.zeros(2)
        return slowness_vector(self.slowness_s_km, self.back_azimuth_deg)

    @property
    def vector_error_s_km(self) -> float:
        """The standard deviation of each component. A slowness without a direction widens it."""
        error_s_km = self.slowness_error_s_km or SLOWNESS_ERRORS_S_KM[self.phase]
        unresolved_s_km = (self.slowness_s_km or 0.0) if self.back_azimuth_deg is None else 0.0
        return float(np.sqrt(error_s_km**2 + unresolved_s_km**2 / 2))


def calibrated(
    observation: Observation, tables: Iterable[Corrections], error_s_km: float | None = None
) -> Observation:
    """Corrected by the table of its array, if any. Its error is its own, else this one, else the table's."""
    table = next((table for table in tables if table.is_for(observation.array)), None)
    error_s_km = observation.slowness_error_s_km or error_s_km
    if table is None:
        return replace(observation, slowness_error_s_km=error_s_km)
    observation = replace(
        observation, slowness_error_s_km=error_s_km or table.slowness_error_s_km(observation.phase)
    )
    if observation.slowness_s_km is None:
        return observation
    vector = table.correct(observation.phase, observation.vector_s_km)
    return replace(
        observation,
        slowness_s_km=float(slowness_of(vector)),
        back_azimuth_deg=float(back_azimuth_of(vector)),
        slowness_error_s_km=observation.vector_error_s_km,
    )


def time_error_s(time_s: float, model_error: float = 0.03, pick_error_s: float = 0.05) -> float:
    """The error of a time as a measure of distance: that of the pick, and a share for the velocity model."""
    return float(np.hypot(pick_error_s, model_error * time_s))


@dataclass(frozen=True)
class Estimate:
    """A location from other data, with the standard deviations of a normal distribution around it."""

    latitude: float
    longitude: float
    depth_km: float
    major_km: float
    minor_km: float
    azimuth_deg: float  # of the major axis
    depth_error_km: float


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
}
_REQUIRED = ("array", "latitude", "longitude", "phase", "slowness_s_km", "back_azimuth_deg")


def read_observations(path: Path) -> dict[str, list[Observation]]:
    """The observations of each event, in the order of the file. Without an `event` column all are event 1."""
    events: dict[str, list[Observation]] = {}
    table = read_table(path, _COLUMNS, required=_REQUIRED)
    named = any(row.text("event", "") for row in table)
    for row in table:
        observation = _observation(row)
        earlier = events.setdefault(row.text("event") if named else "1", [])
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


def _observation(row: Row) -> Observation:
    written = row.text("phase")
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
        row.optional_number("slowness_s_km", 0, 3),
        row.optional_number("back_azimuth_deg", -360, 360),
        row.optional_number("slowness_error_s_km", 1e-4, 3),
        row.optional_number("s_minus_p_s", 0.001, 200),
        row.optional_number("s_minus_p_error_s", 0.001, 100),
        row.optional_number("travel_time_s", 0.001, 500),
        row.optional_number("travel_time_error_s", 0.001, 100),
        time.timestamp() if (time := row.optional_time("origin_time")) else None,
    )
    if observation.slowness_s_km is None and observation.back_azimuth_deg is not None:
        raise row.error("a back azimuth needs its slowness; fill in slowness_s_km")
    if observation.slowness_s_km is None and not (observation.s_minus_p_s or observation.travel_time_s):
        raise row.error("nothing was measured; give a slowness, an S-P time or a travel time")
    return observation
