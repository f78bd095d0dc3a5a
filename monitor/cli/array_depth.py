"""`tremor array sp`."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.array_options import (
    Channels,
    CorrectionsFile,
    ModelError,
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

if TYPE_CHECKING:
    from monitor.arrays.results import ArrayResult
    from monitor.arrays.settings import ArraySettings
    from monitor.arrays.window import ArrayWindow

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
    *("n_stations", "rival_lags_s"),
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
    channels: Channels = None,
    model_error: ModelError = None,
) -> None:
    """S-P time and depth at one array. It prints a row for each window that has them."""
    from dataclasses import replace

    from monitor.arrays.corrections import read_corrections
    from monitor.arrays.interpretation import Interpreter
    from monitor.arrays.observations import Estimate, default_model_error
    from monitor.arrays.results import persists
    from monitor.arrays.stacking import MIN_LAG_SPANS
    from monitor.arrays.window import measure_window
    from monitor.base.errors import InputError
    from monitor.base.times import to_datetime
    from monitor.cli.output import print_rows
    from monitor.cli.progress import progress
    from monitor.earth.models import load_model
    from monitor.earth.plate import read_plate

    settings = array_settings(stations, channels=channels)
    timing = with_flags(
        settings.s_minus_p,
        band_hz=("--band", band),
        lags_s=("--lags", lags),
        min_prominence=("--min-prominence", min_prominence),
        model_error=("--model-error", default_model_error(model) if model_error is None else model_error),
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
    reader = replace(reader, model=speeds, corrections=table)
    known = Estimate(*epicentre, float("nan"), 0, 0, 0, 0) if epicentre else None

    spans, windows = list(reader.windows(window, window / 2)), {}
    strays: dict[str, str] = {}
    with progress("S-P", len(spans) if len(spans) > 50 else 0) as advance:
        for start_s, length_s in spans:
            if record := reader.read(start_s, start_s + length_s):
                measured = measure_window(record, reader.settings, start_s, length_s)
                strays |= measured.strays
                if measured.envelope:
                    windows[start_s] = measured if plot else replace(measured, envelope=None)
            advance(1)
    for name, what in strays.items():
        log.warning("%s %s", name, what)
    if not windows and reader.settings.name not in strays:
        raise InputError(
            f"no window has {shortest_s:g} s or more of all three components at "
            f"{timing.min_stations} stations; give the horizontals with the verticals, and a longer record"
        )
    reader.warn_of_orientations()
    interpreter = Interpreter(
        _with_site_lags(reader.settings, list(windows.values())), speeds, interface, table
    )
    outcomes = {start_s: interpreter.result(measured, known) for start_s, measured in windows.items()}
    results = {start_s: result for start_s, result in outcomes.items() if result.s_minus_p_s}
    if not _warn_of_refusals(outcomes.values()) and not results:
        log.warning("in none of the %d windows does a positive lag stand out", len(windows))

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
    ]
    columns = (*_BRIEF, *(("height_above_plate_km",) if plate else ()), *(() if format == "table" else _MORE))
    print_rows(map(rounded, rows), columns, format)
    if plot:
        from monitor.arrays.figures import s_minus_p_figure
        from monitor.base.figures import save_figure

        envelopes = [(t, one.envelope, outcomes[t].s_minus_p_s) for t, one in windows.items() if one.envelope]
        save_figure(s_minus_p_figure(envelopes, list(results.values()), interface), plot)


def _with_site_lags(settings: "ArraySettings", windows: "Sequence[ArrayWindow]") -> "ArraySettings":
    from monitor.arrays.rivals import unmoving_lags_s

    if not (lags_s := unmoving_lags_s([window.peaks for window in windows])):
        return settings
    log.warning(
        "a lag that stays while the source moves is the site's own, and is not used; "
        "tell the daemon with s_minus_p.site_lags_s = %s",
        lags_s,
    )
    timing = settings.s_minus_p.model_copy(update={"site_lags_s": tuple(lags_s)})
    return settings.model_copy(update={"s_minus_p": timing})


def _warn_of_refusals(results: "Iterable[ArrayResult]") -> bool:
    from monitor.arrays.results import REFUSALS

    counts = Counter(result.s_minus_p_refused for result in results if result.s_minus_p_refused)
    for reason, count in counts.items():
        log.warning("no S-P time in %d window%s: %s", count, "s" * (count > 1), REFUSALS[reason])
    return bool(counts)
