"""What a probabilistic location rests on, and the table in which users give it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from monitor.arrays.corrections import Corrections
from monitor.arrays.vectors import back_azimuth_of, slowness_of, slowness_vector
from monitor.earth.geodesy import Site
from monitor.earth.models import Phase, VelocityModel, shipped_model

SLOWNESS_ERRORS_S_KM: dict[Phase, float] = {"P": 0.021, "S": 0.033}
"""What La Rocca and others (2008) found from well-located earthquakes."""

OWN_MODEL_ERROR = 0.03
"""The relative error of times in a model of the ground beneath the array: the 2009 paper's 2 km, or a little less."""

REGIONAL_MODEL_ERROR = 0.11
"""That in a regional model. Nine in ten of 77 real S-P times at six Olympic arrays are within 1.645 times this of
what `puget-sound` predicts for the depths that their authors found in models of their own."""

MAX_OBSERVATIONS_AN_EVENT = 200
_MOST_WIDENING = 3.0  # of a time's error, for an oblique ray


@dataclass(frozen=True)
class Observation:
    """One phase at one array. What is None was not measured; an error of None takes its default.

    Attributes
    ----------
    array : Site
        The array's centre.
    phase : {"P", "S"}
        The wave that the slowness and the travel time are of.
    slowness_s_km, back_azimuth_deg : float or None
        The back azimuth is None for a slowness too small to have a direction.
    slowness_error_s_km : float or None
        One standard deviation of each component. By default 0.021 for P and 0.033 for S.
    s_minus_p_s, travel_time_s : float or None
        The time from P to S, and from the origin time to this phase.
    s_minus_p_error_s, travel_time_error_s : float or None
        One standard deviation. By default 0.05 s and 3% in quadrature.
    time_s : float or None
        Epoch seconds, only to label the event.
    model : VelocityModel or None
        The model beneath this array, if not the one given to `locate`.
    model_error : float
        A further relative error of its times, which all arrays share because the model is too fast or too slow.
    """

    array: Site
    phase: Phase = "S"
    slowness_s_km: float | None = None
    back_azimuth_deg: float | None = None
    slowness_error_s_km: float | None = None
    s_minus_p_s: float | None = None
    s_minus_p_error_s: float | None = None
    travel_time_s: float | None = None
    travel_time_error_s: float | None = None
    time_s: float | None = None
    model: VelocityModel | None = None
    model_error: float = 0.0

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


def time_error_s(time_s: float, model_error: float = OWN_MODEL_ERROR, pick_error_s: float = 0.05) -> float:
    """The error of a time as a measure of distance: that of the pick, and a share for the velocity model."""
    return float(np.hypot(pick_error_s, model_error * time_s))


def for_oblique_ray(observation: Observation, angle_deg: float, max_angle_deg: float) -> Observation:
    """With the error of its S-P time grown in step with its ray's angle from the vertical, beyond a limit."""
    error_s, widening = observation.s_minus_p_error_s, min(max(angle_deg / max_angle_deg, 1), _MOST_WIDENING)
    return replace(observation, s_minus_p_error_s=error_s and error_s * widening)


def default_model_error(name: str) -> float:
    """For a model that is named to an array's own command: a shipped one is regional, and a file is its own."""
    return REGIONAL_MODEL_ERROR if shipped_model(name) else OWN_MODEL_ERROR


def with_model_error(observation: Observation, model_error: float, pick_error_s: float = 0.05) -> Observation:
    """With its times' errors split into each array's own, which is 3% at most, and what all arrays share."""
    own = min(model_error, OWN_MODEL_ERROR)
    s_minus_p_s, travel_time_s = observation.s_minus_p_s, observation.travel_time_s
    return replace(
        observation,
        s_minus_p_error_s=s_minus_p_s and time_error_s(s_minus_p_s, own, pick_error_s),
        travel_time_error_s=travel_time_s and time_error_s(travel_time_s, own, pick_error_s),
        model_error=float(np.sqrt(model_error**2 - own**2)),
    )


@dataclass(frozen=True)
class Estimate:
    """A location from other data, with the standard deviations of a normal distribution around it.

    Attributes
    ----------
    latitude, longitude : float
        Degrees.
    depth_km : float
        Below sea level.
    major_km, minor_km : float
        One standard deviation along the epicentre's two axes.
    azimuth_deg : float
        Of the major axis, clockwise from north.
    depth_error_km : float
        One standard deviation.
    """

    latitude: float
    longitude: float
    depth_km: float
    major_km: float
    minor_km: float
    azimuth_deg: float
    depth_error_km: float
