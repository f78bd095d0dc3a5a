"""The answers of our own API, which the OpenAPI document describes to its clients."""

from dataclasses import fields
from datetime import date, datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, create_model

from monitor.arrays.results import ArrayResult
from monitor.catalog.results import StationState, WindowStatus
from monitor.catalog.store.reviews import Verdict


class Answer(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class ErrorResponse(Answer):
    message: str
    """One line that names the parameter, or says why the request cannot be met now."""


class EpicentreResponse(Answer):
    id: int
    """Unique within the catalogue, and in order of time."""
    window_start: datetime
    latitude: float
    longitude: float
    depth_km: float | None
    """Below sea level."""
    error_km: float | None
    """The bootstrap error of Wech and Creager (2008)."""
    radius90_km: float | None
    """The radius that holds the true epicentre nine times in ten."""
    n_stations: int | None
    status: Literal["tremor", "preliminary", "isolated", "rejected"]
    """Clustered; not yet clustered; never clustered; or failing a test."""
    reason: str | None
    """Why the program rejected it."""
    magnitude: float | None
    """Energy magnitude."""
    energy_j: float | None
    duration_s: float | None
    depth_error_km: float | None
    """One standard deviation."""
    semi_major_km: float | None
    """Of the 90% ellipse."""
    semi_minor_km: float | None
    azimuth_deg: float | None
    """Of the ellipse's major axis."""
    coherence: float | None
    """The mean correlation between its stations at the solution."""
    at_grid_edge: bool | None
    outside_network: bool | None
    depth_fixed: bool | None
    """To the plate interface."""
    constrained_by: str | None
    """`envelope`, `s-p` and `slowness`, joined by `+`."""
    envelope_latitude: float | None
    """The solution before arrays refined it."""
    envelope_longitude: float | None
    envelope_depth_km: float | None
    s_minus_p_depth_km: float | None
    height_above_plate_km: float | None
    window_length_s: float
    subnetwork: str | None
    stations: list[str] | None
    refined: bool | None
    """Whether it has been located again together with its neighbours, and so can differ from `window_*`."""
    window_latitude: float | None
    """The solution from its own window alone."""
    window_longitude: float | None
    window_depth_km: float | None
    window_radius90_km: float | None
    review: Verdict | None
    """An analyst's decision, which sets `status`. `reason` stays the program's own."""
    review_id: int | None
    reviewer: str | None
    reviewed_at: datetime | None
    review_note: str | None


class Page(Answer):
    next: str | None
    """The next page's address, relative to this one's; null on the last."""


class TremorPage(Page):
    epicentres: list[EpicentreResponse]


_ARRAY_FIELDS: dict[str, Any] = {field.name: (field.type, ...) for field in fields(ArrayResult)}
ArrayRow: Any = create_model(
    "ArrayResult",
    window_start=(datetime, ...),
    **_ARRAY_FIELDS,
    persistent=(bool | None, ...),
    window_length_s=(float, ...),
)


class ArrayPage(Page):
    results: list[ArrayRow]


class WindowStation(Answer):
    station: str
    latitude: float | None
    longitude: float | None
    used: bool
    """Whether it constrains this epicentre."""
    state: StationState | None
    """What it gave to the window; null once that detail has been dropped."""


class Explanation(Answer):
    epicentre: EpicentreResponse
    stations: list[WindowStation]
    arrays: list[ArrayRow]
    place: str
    """Where it lies from a town."""


class Day(Answer):
    day: date
    tremor_hours: float
    """Windows that overlap are counted once."""
    data_hours: float | None
    """The hours in which tremor could have been found: 0 is no data. Null in an imported catalogue."""
    n_epicentres: int
    deaf_hours: float | None
    """The hours of data in which only tremor far stronger than usual would have been located."""
    detectable_magnitude: float | None
    """The median of the day's windows."""
    noise_ratio: float | None
    """Likewise."""


class Episode(Answer):
    id: int
    start: datetime
    end: datetime
    hours: float
    """Of tremor."""
    n_epicentres: int
    latitude: float
    longitude: float
    area_km2: float
    length_km: float
    migration_km_day: float | None
    migration_azimuth_deg: float | None
    south: float
    north: float
    west: float
    east: float
    place: str
    """Where its mean epicentre lies from a town."""


class Review(Answer):
    id: int
    verdict: Verdict
    start: datetime
    end: datetime
    """It covers the windows that start before this."""
    south: float | None
    """The box; null for everywhere."""
    north: float | None
    west: float | None
    east: float | None
    n_epicentres: int
    """Those that it decides now."""
    note: str
    reviewer: str
    reviewed_at: datetime
    undone_by: str | None
    undone_at: datetime | None


class StationResponse(Answer):
    station: str
    """NET.STA"""
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    last_sample: datetime | None
    latency_s: float | None
    """As the daemon last reported it."""
    gaps: int | None
    reported_at: datetime | None
    state: StationState | None
    """In the newest window."""
    ok_share: float | None
    """The share of recent windows in which it was usable."""
    solution_share: float | None
    """The share of recent accepted solutions that used it."""
    noise_m_s: float | None
    """In the tremor band, over the newest quarter of an hour; null with no response."""
    noise_ratio: float | None
    """That over its usual level."""
    noisy: bool
    behind_s: float | None
    """How far its newest sample is behind the median station's."""
    delay_s: float | None
    """What refining last found: its delay, its gain, and how far its clock is ahead if that is wrong."""
    gain: float | None
    clock_offset_s: float | None
    clock_checked_at: datetime | None
    trouble: str | None
    """`late`, a state other than `ok`, `noisy` or `clock`; null if it is in order."""
    explanation: str | None


class Window(Answer):
    window_start: datetime
    subnetwork: str
    window_length_s: float
    status: WindowStatus
    origin: str
    """`live` or `archive`."""
    n_stations: int
    n_stations_ok: int
    coverage: float
    settings_digest: str
    version: str
    stored_at: datetime
    detectable_magnitude: float | None
    """The least energy magnitude that would have been located nine times in ten; null with no responses."""
    noise_m_s: float | None
    """The median station's, in the tremor band."""
    noise_ratio: float | None
    """The median of the stations' noise over its usual level."""
    deaf: bool | None
    """Nothing was accepted, and only tremor far stronger than usual would have been."""


class WindowPage(Page):
    windows: list[Window]


class CatalogueEntry(Answer):
    name: str
    imported: bool
    first_day: date | None
    last_day: date | None
    n_epicentres: int
    """Those that are tremor."""
    revision: int
    """Rises with every change."""


class Summary(CatalogueEntry):
    start: datetime | None
    """Of the first window."""
    end: datetime | None
    """Of the last window."""
    newest_epicentre: datetime | None
