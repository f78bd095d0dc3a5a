"""What one array makes of one window, as it is stored."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

ArrayStatus = Literal["ok", "quiet", "no_data", "failed"]
"""A slowness or an S-P time; enough stations but neither; too few usable stations; an internal error."""

Refusal = Literal["conversion", "surface_wave", "no_plane_wave", "disagrees", "in_doubt"]
"""Why a peak that stands out gives no S-P time."""

REFUSALS = {
    "conversion": "the peak is of a wave converted beneath the array",
    "surface_wave": "the peak's wave is too slow to come from depth",
    "no_plane_wave": "the peak is no plane wave",
    "disagrees": "the peak does not fit what else is known of the source",
    "in_doubt": "the peak may as well be a conversion, an echo or an accident",
}

PERSISTENCE_REACH_S = 600.0
"""Windows that start at most this far apart are neighbours."""

PERSISTENCE_TOLERANCE_S = 0.2
"""Two S-P times that differ by no more than this are the same peak."""


@dataclass(frozen=True)
class ArrayResult:
    """One array in one window. Errors are one standard deviation; None means not measured."""

    array: str
    latitude: float | None  # of the array's centre; None if the metadata has none of its stations
    longitude: float | None
    status: ArrayStatus
    n_stations: int = 0

    # The robust summary of the short windows, after any mislocation correction.
    slowness_s_km: float | None = None
    slowness_error_s_km: float | None = None
    back_azimuth_deg: float | None = None  # None where the slowness is below its error
    back_azimuth_error_deg: float | None = None
    apparent_velocity_km_s: float | None = None
    apparent_velocity_error_km_s: float | None = None
    raw_slowness_s_km: float | None = None
    raw_back_azimuth_deg: float | None = None
    corrected: bool = False
    correlation: float | None = None
    coherent_fraction: float | None = None  # the share of the short windows that the summary rests on
    component: str | None = None
    band_low_hz: float | None = None
    band_high_hz: float | None = None

    s_minus_p_s: float | None = None
    s_minus_p_error_s: float | None = None
    s_minus_p_prominence: float | None = None  # the peak over the level of the negative lags

    # The source that the S-P time implies.
    depth_km: float | None = None
    depth_error_km: float | None = None
    depth_from: str | None = None  # "epicentre", "slowness" or "vertical": what gave the ray its direction
    source_latitude: float | None = None
    source_longitude: float | None = None
    ray_angle_deg: float | None = None  # from the vertical, at the array
    oblique: bool | None = None  # the ray is further from the vertical than the settings trust
    envelope_depth_km: float | None = None  # of the epicentre that was used
    height_above_plate_km: float | None = None

    elevation_m: float | None = None  # of the array's centre
    rival_lags_s: list[float] | None = None  # the peaks that stand out and are not the S-P time
    s_minus_p_refused: str | None = None  # a `Refusal`, where none of them is
    strays: list[str] | None = None  # the stations that were turned over or left out


def persists(
    start_s: float, length_s: float, s_minus_p_s: float | None, others: Iterable[tuple[float, float | None]]
) -> bool | None:
    """Whether an S-P peak is seen again nearby in time; None for a window without one.

    `others` are the window starts and S-P times of the same array, in any order. Windows that overlap this
    one share its samples, and so its accidents: only those that do not can confirm it.
    """
    if s_minus_p_s is None:
        return None
    return any(
        other is not None
        and length_s <= abs(other_start_s - start_s) <= max(PERSISTENCE_REACH_S, length_s)
        and abs(other - s_minus_p_s) <= PERSISTENCE_TOLERANCE_S
        for other_start_s, other in others
    )
