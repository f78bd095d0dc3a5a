"""The rows of the catalogue, made from window results with no database."""

import math
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

import numpy as np

from monitor.catalog.analysis.clustering import settled_before_s, statuses
from monitor.catalog.results import Epicentre, WindowResult
from monitor.catalog.settings import DetectionSettings
from monitor.earth.geodesy import stored_longitude

Row = dict[str, Any]

STATUSES = ("tremor", "preliminary", "isolated", "rejected")

REVIEW_COLUMNS = ("review", "review_id", "reviewer", "reviewed_at", "review_note")

COLUMNS = (
    "window_start",
    "latitude",
    "longitude",
    "depth_km",
    "error_km",
    "radius90_km",
    "n_stations",
    "status",
    "reason",
    "magnitude",
    "energy_j",
    "duration_s",
    "depth_error_km",
    "semi_major_km",
    "semi_minor_km",
    "azimuth_deg",
    "coherence",
    "at_grid_edge",
    "outside_network",
    "depth_fixed",
    "constrained_by",
    "envelope_latitude",
    "envelope_longitude",
    "envelope_depth_km",
    "s_minus_p_depth_km",
    "height_above_plate_km",
    "window_length_s",
    "subnetwork",
    "stations",
    "id",
    *REVIEW_COLUMNS,
    "refined",
    "window_latitude",
    "window_longitude",
    "window_depth_km",
    "window_radius90_km",
)

BRIEF_COLUMNS = COLUMNS[:10]
"""Those that fit across a terminal."""

IDS_PER_START = 1000


def first_id(window_start: datetime) -> int:
    """The id of a window's first row; the others count on from it.

    It is the start in hundredths of a second, times 1000. So ids are in time order, come out the same in
    every run, and have at most the 15 digits that JavaScript and spreadsheets keep.
    """
    return round(window_start.timestamp() * 100) * IDS_PER_START


def catalogue_rows(results: Iterable[WindowResult], detection: DetectionSettings) -> list[Row]:
    """The rows, of every status and in time order, of a catalogue that stored just these windows."""
    windows = {result.start: result for result in results}
    rows = [row for start in sorted(windows) for row in _window_rows(windows[start])]
    if accepted := [row for row in rows if row["reason"] is None]:
        longest_s = max(result.length_s for result in windows.values())
        settled_s = settled_before_s(max(windows).timestamp(), longest_s, detection)
        points = np.array([(r["window_start"].timestamp(), r["latitude"], r["longitude"]) for r in accepted])
        found = statuses(points[:, 0], points[:, 1], points[:, 2], settled_s, detection)
        for row, status in zip(accepted, found.tolist(), strict=True):
            row["status"] = status
    return rows


def numbered(result: WindowResult) -> list[tuple[int, str, Epicentre]]:
    """A window's epicentres with their ids and subnetworks. The window pass decides the ids, so refining keeps them."""
    found = [(part.subnetwork, epicentre) for part in result.subnetworks for epicentre in part.epicentres]
    found.sort(key=lambda item: (not (item[1].window or item[1]).source.accepted, item[0]))
    return [(number, *item) for number, item in enumerate(found, first_id(result.start))]


def _window_rows(result: WindowResult) -> list[Row]:
    start = result.start.astimezone(UTC)
    return [epicentre_row(e, start, result.length_s, name, number) for number, name, e in numbered(result)]


def _rounded(value: float | None, digits: int = 3) -> float | None:
    return None if value is None or not math.isfinite(value) else round(float(value), digits) + 0.0


def epicentre_row(
    epicentre: Epicentre, start: datetime, length_s: float, subnetwork: str, number: int
) -> Row:
    """One row, before the cluster rule and the reviews."""
    source, refined = epicentre.source, epicentre.best
    best = refined or source
    by_envelope = refined is None or "envelope" in refined.constrained_by  # else arrays located it alone
    row = {
        "window_start": start,
        "latitude": _rounded(best.latitude, 5),
        "longitude": stored_longitude(round(float(best.longitude), 5)),
        "depth_km": _rounded(best.depth_km),
        "error_km": _rounded(source.error_km),
        "radius90_km": _rounded(best.radius90_km),
        "n_stations": len(source.stations),
        "status": "preliminary" if source.accepted else "rejected",
        "reason": source.reason,
        "magnitude": _rounded(source.magnitude),
        "energy_j": _rounded(source.energy_j and float(f"{source.energy_j:.5g}"), 30),
        "duration_s": _rounded(source.duration_s),
        "depth_error_km": _rounded(best.depth_error_km),
        "semi_major_km": _rounded(source.semi_major_km),
        "semi_minor_km": _rounded(source.semi_minor_km),
        "azimuth_deg": _rounded(source.azimuth_deg, 1),
        "coherence": _rounded(source.coherence),
        "at_grid_edge": bool(source.at_grid_edge),
        "outside_network": bool(source.outside_network),
        "depth_fixed": bool(source.depth_fixed) and best.depth_km == source.depth_km,
        "constrained_by": refined.constrained_by if refined else "envelope",
        "envelope_latitude": _rounded(source.latitude, 5) if by_envelope else None,
        "envelope_longitude": stored_longitude(round(float(source.longitude), 5)) if by_envelope else None,
        "envelope_depth_km": _rounded(source.depth_km) if by_envelope else None,
        "s_minus_p_depth_km": _rounded(refined.s_minus_p_depth_km) if refined else None,
        "height_above_plate_km": _rounded(epicentre.height_above_plate_km),
        "window_length_s": float(length_s),
        "subnetwork": subnetwork,
        "stations": list(source.stations),
        "id": number,
        **dict.fromkeys(REVIEW_COLUMNS),
        "refined": epicentre.window is not None,
    }
    own = epicentre_row(epicentre.window, start, length_s, subnetwork, number) if epicentre.window else row
    return row | {
        f"window_{name}": own[name] for name in ("latitude", "longitude", "depth_km", "radius90_km")
    }
