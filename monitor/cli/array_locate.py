"""`tremor array locate`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli.array_options import ModelError, rounded
from monitor.cli.figures import checked_figure
from monitor.cli.options import DEFAULT_MODEL, AsPositions, OptionalConfig, OptionalModel, PositionFormat

if TYPE_CHECKING:
    from monitor.arrays.location import ArrayLocation
    from monitor.earth.models import VelocityModel

log = logging.getLogger(__name__)

_BRIEF = ("event", "latitude", "longitude", "depth_km", "depth_error_km", "radius90_km", "status")
_MORE = (
    *("misfit", "n_arrays", "at_grid_edge", "origin_time"),
    *(
        name.format(level)
        for level in (70, 90)
        for name in ("volume{}_km3", "volume{}_radius_km", "volume{}_top_km", "volume{}_bottom_km")
    ),
)


def locate(
    observations: Annotated[
        Path,
        typer.Argument(
            metavar="OBSERVATIONS.csv",
            help="Columns array, latitude, longitude, phase, slowness_s_km, back_azimuth_deg; "
            "optionally event, s_minus_p_s, travel_time_s, model. Or what `catalog --arrays` prints as csv or json.",
        ),
    ],
    model: OptionalModel = None,
    depths: Annotated[tuple[float, float], typer.Option(metavar="MIN MAX", help="To search, in km.")] = (
        0.0,
        100.0,
    ),
    margin: Annotated[float, typer.Option(metavar="KM", help="How far around the arrays to search.")] = 200.0,
    p_error: Annotated[
        float | None, typer.Option(metavar="S_PER_KM", help="Of a P slowness. Default: 0.021.")
    ] = None,
    s_error: Annotated[
        float | None, typer.Option(metavar="S_PER_KM", help="Of an S slowness. Default: 0.033.")
    ] = None,
    corrections: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="F", help="The table of an array whose slownesses are raw. Repeat for each array."
        ),
    ] = None,
    event: Annotated[str | None, typer.Option(metavar="NAME", help="Only this event.")] = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="F",
            callback=checked_figure,
            help="Draw the first located event into this .png, .svg or .pdf.",
        ),
    ] = None,
    format: AsPositions = PositionFormat.TABLE,
    model_error: ModelError = None,
    config: OptionalConfig = None,
) -> None:
    """Locate events from several arrays. Each gets a row with its best point and credible volumes."""
    from monitor.arrays import location
    from monitor.arrays.corrections import read_corrections
    from monitor.arrays.observation_table import read_observations
    from monitor.arrays.observations import calibrated
    from monitor.base.errors import InputError
    from monitor.base.text import excerpt
    from monitor.base.times import to_datetime
    from monitor.cli.output import print_rows
    from monitor.cli.progress import progress

    if not -10 <= depths[0] < depths[1] <= 800:
        raise InputError("--depths: give the shallower first, both from -10 to 800 km")
    for flag, value, most in (
        ("--margin", margin, 1000),
        ("--p-error", p_error, 1),
        ("--s-error", s_error, 1),
    ):
        if value is not None and not 0 < value <= most:
            raise InputError(f"{flag}: give a number above 0, and {most} at most")
    if model_error is not None and not 0 <= model_error <= 0.5:
        raise InputError("--model-error: give a share from 0 to 0.5")
    speeds, error, own = _models(model, model_error, config)
    events = read_observations(observations, error, own)
    tables = {path: read_corrections(path) for path in corrections or ()}
    sites = {observation.array for seen in events.values() for observation in seen}
    for path, table in tables.items():
        if not any(map(table.is_for, sites)):
            raise InputError(
                f"{path}: no array of {observations} stands where this table was made; leave it out"
            )
    if event is not None:
        if event not in events:
            raise InputError(
                f"--event: {observations} has no event {excerpt(event)}; check its column `event`"
            )
        events = {event: events[event]}
    times_s = {
        name: next((o.time_s for o in seen if o.time_s is not None), None) for name, seen in events.items()
    }
    if format == "quakeml" and None in times_s.values():
        raise InputError(f"--format quakeml needs each event's time; add a column `time` to {observations}")

    rows, drawn = [], None
    with progress("events", len(events) if len(events) > 100 else 0) as advance:
        for name, raw in events.items():
            seen = [calibrated(o, tables.values(), p_error if o.phase == "P" else s_error) for o in raw]
            found = location.locate(seen, speeds, depths_km=depths, margin_km=margin)
            row: dict[str, Any] = {
                "event": name,
                "misfit": found.misfit,
                "n_arrays": len({o.array for o in seen}),
            }
            if (time_s := times_s[name]) is not None:
                row["origin_time"] = to_datetime(time_s)
            if isinstance(found, location.ArrayLocation):
                rows.append(row | _solution(found))
                drawn = drawn or (found, seen, f"Event {name}")
            elif format == "quakeml":
                log.warning("event %s has no solution: %s", excerpt(name), found.reason)
            else:
                rows.append(row | {"status": f"no solution: {found.reason}"})
            advance(1)
    print_rows(map(rounded, rows), _BRIEF if format == "table" else _BRIEF + _MORE, format)
    if plot and drawn:
        from monitor.arrays.figures_location import location_figure
        from monitor.base.figures import save_figure

        save_figure(location_figure(*drawn), plot)
    elif plot:
        log.warning("%s is not drawn: no event has a solution", plot)


def _models(
    name: str | None, model_error: float | None, config: Path | None
) -> "tuple[VelocityModel, float, dict[str, tuple[VelocityModel, float]]]":
    """The model and its error; and by name, those of the arrays in the settings."""
    from monitor.arrays.interpretation import Interpreter
    from monitor.arrays.observations import default_model_error
    from monitor.config.loading import load_settings
    from monitor.earth.models import load_model

    settings = load_settings(config) if config else None
    name = name or (settings.network.model if settings else DEFAULT_MODEL)
    model, own = load_model(name), {}
    for array in settings.arrays if settings else ():
        one = Interpreter(array, load_model(array.model) if array.model else model)
        own[array.name] = one.model, one.model_error if model_error is None else model_error
    return model, default_model_error(name) if model_error is None else model_error, own


def _solution(found: "ArrayLocation") -> dict[str, Any]:
    row = {
        "latitude": found.latitude,
        "longitude": found.longitude,
        "depth_km": found.depth_km,
        "depth_error_km": found.depth_error_km,
        "radius90_km": found.epicentre_radius_km(0.9),
        "status": "located at the edge of the search" if found.at_edge else "located",
        "at_grid_edge": found.at_edge,
    }
    for level in (70, 90):
        volume = found.credible_volume(level / 100)
        row[f"volume{level}_km3"], row[f"volume{level}_radius_km"] = volume.volume_km3, volume.radius_km
        row[f"volume{level}_top_km"], row[f"volume{level}_bottom_km"] = (
            volume.shallowest_km,
            volume.deepest_km,
        )
    return row
