"""The results of `tremor egf` as rows to print, and as reference events to store."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from monitor.base.output import format_rows
from monitor.base.times import to_datetime

if TYPE_CHECKING:
    from monitor.config.settings import Settings
    from monitor.egf.results import EgfLocation
    from monitor.egf.validation import VirtualSource
    from monitor.pipeline.egf.stack import PairSummary

Row = dict[str, Any]

PAIR_COLUMNS = ("first", "second", "distance_km", "days", "snr")
BRIEF_COLUMNS = (
    *("latitude", "longitude", "origin_time", "semi_major_km", "semi_minor_km", "azimuth_deg"),
    *("n_stations", "open_azimuth_deg", "rms_s", "method"),
)


def pair_row(pair: PairSummary) -> Row:
    """One correlation of a build."""
    rounded = {"distance_km": round(pair.distance_km, 2), "days": round(pair.days, 2)}
    return vars(pair) | rounded | {"snr": pair.snr and round(pair.snr, 1)}


def location_row(location: EgfLocation) -> Row:
    """The event."""
    return {
        "latitude": round(location.latitude, 5),
        "longitude": round(location.longitude, 5),
        "origin_time": to_datetime(round(location.origin_s, 2)),
        "semi_major_km": round(location.ellipse.semi_major_km, 3),
        "semi_minor_km": round(location.ellipse.semi_minor_km, 3),
        "azimuth_deg": round(location.ellipse.azimuth_deg, 1),
        "n_stations": location.n_stations,
        "open_azimuth_deg": round(location.open_azimuth_deg, 1),
        "rms_s": round(location.rms_s, 3),
        "method": location.method,
        "n_base": len(location.base),
        "period_drift_km": round(location.period_drift_km, 2),
        "dropped": [station for station, _ in location.dropped],
        "warnings": "; ".join(location.warnings),
    }


def write_residuals(path: Path, location: EgfLocation) -> None:
    """A CSV row for each remote station, with a column for each period."""
    rows = [
        {
            "station": one.site.name,
            "distance_km": round(one.distance_km, 2),
            "azimuth_deg": round(one.azimuth_deg, 1),
            "snr": round(one.snr, 1),
            "used": one.used,
            "residual_s": round(one.residual_s, 3),
        }
        | {
            f"residual_at_{period_s:.3g}_s": round(float(residual_s), 3)
            for period_s, residual_s in zip(location.band.periods_s, one.period_residuals_s, strict=True)
        }
        for one in sorted(location.stations, key=lambda one: one.azimuth_deg)
    ]
    path.write_text("".join(format_rows(rows, list(rows[0]), "csv")), encoding="utf-8", newline="")


def store_location(settings: Settings, location: EgfLocation, name: str | None) -> None:
    """Keep the event among the reference events, apart from the tremor."""
    from monitor.catalog.store.reference_events import ReferenceEvent, store_reference_event
    from monitor.pipeline.project import Project

    row: Row = location_row(location) | {"method": f"egf {location.method}", "name": name}
    event = ReferenceEvent(
        **{field.name: row[field.name] for field in fields(ReferenceEvent) if field.name in row}
    )
    with Project(settings).open_database() as database:
        store_reference_event(database, event)


def validation_rows(sources: Sequence[VirtualSource], by: str) -> list[Row]:
    """A row for each `source`, for each number of remote `stations`, or for each open `azimuth`."""
    from monitor.egf.validation import error_curve

    if by == "source":
        return [_source_row(source) for source in sources]
    trials = [source.by_count if by == "stations" else source.by_open_azimuth for source in sources]
    return [
        {
            "n_stations" if by == "stations" else "open_azimuth_deg": point.value,
            "n_trials": point.n_trials,
            "median_miss_km": round(point.median_km, 3),
            "mean_miss_km": round(point.mean_km, 3),
            "deviation_km": round(point.deviation_km, 3),
        }
        for point in error_curve(trials)
    ]


def _source_row(source: VirtualSource) -> Row:
    row = location_row(source.location)
    return {
        "station": source.site.name,
        "miss_km": round(source.miss_km, 3),
        "origin_error_s": round(source.location.origin_s, 2),
        "inside_ellipse": source.inside_ellipse,
    } | {key: row[key] for key in ("semi_major_km", "n_base", "n_stations", "open_azimuth_deg", "method")}
