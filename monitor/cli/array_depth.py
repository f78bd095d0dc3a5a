"""`tremor array sp`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.array_options import (
    CorrectionsFile,
    Stations,
    array_settings,
    open_files,
    rounded,
    with_flags,
)
from monitor.cli.figures import Plot
from monitor.cli.options import (
    DEFAULT_MODEL,
    AsPositions,
    End,
    Files,
    InventoryFile,
    Model,
    PositionFormat,
    Start,
)

log = logging.getLogger(__name__)

_BRIEF = (
    "window_start",
    "s_minus_p_s",
    "depth_km",
    "depth_error_km",
    "ray_angle_deg",
    "oblique",
    "persistent",
)
_MORE = (
    *("s_minus_p_error_s", "s_minus_p_prominence", "depth_from", "latitude", "longitude"),
    "n_stations",
)


def s_minus_p(
    files: Files,
    inventory: InventoryFile = None,
    model: Model = DEFAULT_MODEL,
    band: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LO HI", help="In Hz. Default: 2 8.")
    ] = None,
    window: Annotated[float, typer.Option(metavar="S", help="In seconds; windows overlap by half.")] = 300.0,
    lags: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="MIN MAX", help="S-P times to search, in s. Default: 1.5 12."),
    ] = None,
    min_prominence: Annotated[
        float | None, typer.Option(metavar="X", help="Of a peak, over the negative lags. Default: 3.5.")
    ] = None,
    epicentre: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="LAT LON", help="The source lies below this. Default: along the array's own slowness."
        ),
    ] = None,
    plate: Annotated[
        Path | None, typer.Option(metavar="F", help="The plate interface, as Slab2 xyz.")
    ] = None,
    stations: Stations = None,
    corrections: CorrectionsFile = None,
    start: Start = None,
    end: End = None,
    plot: Plot = None,
    format: AsPositions = PositionFormat.TABLE,
) -> None:
    """S-P time and depth at one array. It prints a row for each window that has them."""
    from monitor.arrays.corrections import read_corrections
    from monitor.arrays.interpretation import Interpreter
    from monitor.arrays.observations import Estimate
    from monitor.arrays.results import persists
    from monitor.arrays.s_minus_p import MIN_LAG_SPANS
    from monitor.arrays.window import measure_window
    from monitor.base.errors import InputError
    from monitor.base.times import to_datetime
    from monitor.cli.output import print_rows
    from monitor.cli.progress import progress
    from monitor.earth.models import load_model
    from monitor.earth.plate import read_plate

    settings = array_settings(stations)
    timing = with_flags(
        settings.s_minus_p,
        band_hz=("--band", band),
        lags_s=("--lags", lags),
        min_prominence=("--min-prominence", min_prominence),
    )
    shortest_s = MIN_LAG_SPANS * timing.lags_s[1]
    if not shortest_s <= window <= 3600:
        raise InputError(f"--window: give {shortest_s:g} s, which is three times the longest lag, to 3600 s")
    if epicentre and not (abs(epicentre[0]) <= 90 and abs(epicentre[1]) <= 360):
        raise InputError("--epicentre: give a latitude and then a longitude, in degrees")
    steering = with_flags(settings.slowness, bands_hz=("--band", [timing.band_hz]))
    speeds, interface = load_model(model), read_plate(plate) if plate else None
    reader = open_files(
        files, inventory, settings.model_copy(update={"s_minus_p": timing, "slowness": steering}), start, end
    )
    table = read_corrections(corrections, reader.geometry.centre) if corrections else None
    interpreter = Interpreter(reader.settings, speeds, interface, table)
    known = Estimate(*epicentre, float("nan"), 0, 0, 0, 0) if epicentre else None

    windows, results, envelopes, n_usable = list(reader.windows(window, window / 2)), {}, [], 0
    with progress("S-P", len(windows) if len(windows) > 50 else 0) as advance:
        for start_s, length_s in windows:
            record = reader.read(start_s, start_s + length_s)
            measured = measure_window(record, reader.settings, start_s, length_s) if record else None
            if measured and measured.envelope:
                n_usable += 1
                result = interpreter.result(measured, known)
                if result.s_minus_p_s:
                    results[start_s] = result
                if plot:
                    envelopes.append((start_s, measured.envelope, result.s_minus_p_s))
            advance(1)
    if not n_usable:
        raise InputError(
            f"no window has {shortest_s:g} s or more of all three components at "
            f"{timing.min_stations} stations; give the horizontals with the verticals, and a longer record"
        )
    reader.warn_of_orientations()
    if not results:
        log.warning("in none of the %d windows does a positive lag stand out", n_usable)

    if known and (n_apart := sum(result.depth_from != "epicentre" for result in results.values())):
        log.warning(
            "--epicentre is too far for %d S-P times; their depths follow the array's slowness", n_apart
        )

    times_s = [(start_s, result.s_minus_p_s) for start_s, result in results.items()]
    rows = [
        vars(result)
        | {
            "window_start": to_datetime(start_s),
            "latitude": result.source_latitude,
            "longitude": result.source_longitude,
            "persistent": persists(start_s, window, result.s_minus_p_s, times_s[max(n - 40, 0) : n + 40]),
        }
        for n, (start_s, result) in enumerate(results.items())
        if result.depth_km is not None or format != "quakeml"
    ]
    columns = (*_BRIEF, *(("height_above_plate_km",) if plate else ()), *(() if format == "table" else _MORE))
    print_rows(map(rounded, rows), columns, format)
    if plot:
        from monitor.arrays.figures import s_minus_p_figure
        from monitor.base.figures import save_figure

        save_figure(s_minus_p_figure(envelopes, list(results.values()), interface), plot)
