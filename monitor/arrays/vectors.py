"""Slowness vectors and their errors: equations 2-4, 6 and 7 of La Rocca and others (2008).

A vector is (east, north) in s/km along the last axis, and points towards the source.
"""

import numpy as np
from numpy.typing import ArrayLike


def slowness_vector(slowness_s_km: ArrayLike, back_azimuth_deg: ArrayLike) -> np.ndarray:
    """Turn a slowness and a back azimuth into a vector.

    Parameters
    ----------
    slowness_s_km, back_azimuth_deg : array_like
        They broadcast. The back azimuth is the direction of the source, clockwise from north.

    Returns
    -------
    ndarray, shape (..., 2)
        East and north in s/km, towards the source.

    Examples
    --------
    >>> from monitor.arrays import slowness_vector
    >>> slowness_vector(0.2, 30.0).round(3).tolist()
    [0.1, 0.173]
    """
    angle = np.radians(back_azimuth_deg)
    return np.stack([slowness_s_km * np.sin(angle), slowness_s_km * np.cos(angle)], axis=-1)


def slowness_of(vector_s_km: np.ndarray) -> np.ndarray:
    """The length of a vector, in s/km."""
    return np.hypot(vector_s_km[..., 0], vector_s_km[..., 1])


def back_azimuth_of(vector_s_km: np.ndarray) -> np.ndarray:
    """The direction of a vector, in degrees clockwise from north."""
    return (np.degrees(np.arctan2(vector_s_km[..., 0], vector_s_km[..., 1])) + 360) % 360


def _resolved(slowness_s_km: ArrayLike, error_s_km: ArrayLike) -> np.ndarray:
    return np.where(np.greater(slowness_s_km, error_s_km), slowness_s_km, np.nan)


def back_azimuth_error_deg(slowness_s_km: ArrayLike, error_s_km: ArrayLike) -> np.ndarray:
    """Equations 2 and 3. NaN where the slowness is below its error, and so has no direction."""
    return np.degrees(np.arcsin(error_s_km / _resolved(slowness_s_km, error_s_km)))


def apparent_velocity_error_km_s(slowness_s_km: ArrayLike, error_s_km: ArrayLike) -> np.ndarray:
    """Equation 4. NaN where the slowness is below its error, and so the velocity has no upper limit."""
    return error_s_km / (_resolved(slowness_s_km, error_s_km) ** 2 - np.square(error_s_km))


def incidence_angle_deg(slowness_s_km: ArrayLike, speed_km_s: float) -> np.ndarray:
    """Equation 7: the ray's angle from the vertical in rock of that speed; 90 for slower waves."""
    return np.degrees(np.arcsin(np.minimum(np.multiply(slowness_s_km, speed_km_s), 1.0)))


def vertical_slowness_s_km(slowness_s_km: ArrayLike, speed_km_s: float) -> np.ndarray:
    """Equation 6."""
    return np.cos(np.radians(incidence_angle_deg(slowness_s_km, speed_km_s))) / speed_km_s


def wavefront_angle_deg(
    observed_s_km: np.ndarray, expected_s_km: np.ndarray, speed_km_s: float
) -> np.ndarray:
    """The angle between two wavefronts: the xi of La Rocca and others (2008).

    Each vector gets the vertical slowness ``sqrt(1 / v**2 - S**2)`` of their equations 6 and 7.

    Parameters
    ----------
    observed_s_km, expected_s_km : ndarray, shape (..., 2)
        East and north.
    speed_km_s : float
        That of the wave beneath the array, ``v``.

    Returns
    -------
    ndarray, shape (...)
        Degrees.
    """

    def normal(vector: np.ndarray) -> np.ndarray:
        upward = vertical_slowness_s_km(slowness_of(vector), speed_km_s)
        full = np.concatenate([vector, np.expand_dims(upward, -1)], axis=-1)
        return full / np.linalg.norm(full, axis=-1, keepdims=True)

    cosine = np.sum(normal(observed_s_km) * normal(expected_s_km), axis=-1)
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))


def describe(
    vector_s_km: np.ndarray, error_s_km: ArrayLike, scatter_s_km: float | None = None
) -> dict[str, np.ndarray]:
    """Turn slowness vectors into the columns that are reported: equations 2 to 4 of La Rocca and others (2008).

    For a slowness S with error dS, the back azimuth's error is ``arcsin(dS / S)``, and that of the apparent
    velocity ``dS / (S**2 - dS**2)``.

    Parameters
    ----------
    vector_s_km : ndarray, shape (..., 2)
        East and north, towards the source.
    error_s_km : array_like, shape (...)
        Their errors.
    scatter_s_km : float, optional
        A summary's. Its back azimuth is given while the windows agree on one, even if the whole error is larger.

    Returns
    -------
    dict of str to ndarray
        `slowness_s_km`, `back_azimuth_deg` and `apparent_velocity_km_s`, each with its error, such as
        `slowness_error_s_km`. What a slowness below its error leaves open is NaN.
    """
    slowness = slowness_of(vector_s_km)
    resolved = _resolved(slowness, error_s_km)
    directed = resolved if scatter_s_km is None else _resolved(slowness, scatter_s_km)
    return {
        "slowness_s_km": slowness,
        "slowness_error_s_km": np.asarray(error_s_km),
        "back_azimuth_deg": np.where(np.isnan(directed), np.nan, back_azimuth_of(vector_s_km)),
        "back_azimuth_error_deg": back_azimuth_error_deg(slowness, error_s_km),
        "apparent_velocity_km_s": 1 / resolved,
        "apparent_velocity_error_km_s": apparent_velocity_error_km_s(slowness, error_s_km),
    }
