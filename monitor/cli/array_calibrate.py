"""`tremor array calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli.array_options import (
    Band,
    Channels,
    MaxSlowness,
    Stations,
    Window,
    array_settings,
    open_files,
    rounded,
    with_flags,
)
from monitor.cli.figures import Plot
from monitor.cli.options import DEFAULT_MODEL, AsTable, End, InventoryFile, OptionalConfig, Start, TableFormat

if TYPE_CHECKING:
    from monitor.arrays.corrections import Corrections
    from monitor.catalog.exchange.earthquakes import ListedEarthquake
    from monitor.pipeline.arrays.reader import ArrayReader
    from monitor.pipeline.project import Project

_BRIEF = (
    "phase",
    "n_onsets",
    "applied",
    "bias_before_s_km",
    "bias_after_s_km",
    "rms_before_s_km",
    "rms_after_s_km",
    "strike_deg",
)
_MORE = (
    "strike_error_deg",
    "dip_direction_deg",
    "slowness_error_s_km",
    "wavefront_before_deg",
    "wavefront_after_deg",
    "n_bins",
)


def _number(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def calibrate(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILES]", help="Waveform files. Default: the archive of --config."),
    ] = None,
    inventory: InventoryFile = None,
    events: Annotated[
        str | None,
        typer.Option(
            metavar="X",
            help="Reference events: QuakeML, FDSN text, CSV, or an FDSN event service. "
            "Default: those in the database of --config.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="F", help="Store the table here. Default: where --config says, if it does."),
    ] = None,
    config: OptionalConfig = None,
    array: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which array of --config, or a name for this one.")
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="M", help=f"Default: that of --config, or {DEFAULT_MODEL}.")
    ] = None,
    start: Start = None,
    end: End = None,
    stations: Stations = None,
    band: Band = None,
    window: Window = None,
    max_slowness: MaxSlowness = None,
    sta: Annotated[float | None, _number("S", "Short-term average. Default: 0.5.")] = None,
    lta: Annotated[float | None, _number("S", "Long-term average. Default: 10.")] = None,
    trigger: Annotated[float | None, _number("X", "STA/LTA of an onset. Default: 4.")] = None,
    max_time_residual: Annotated[float | None, _number("S", "Of an association. Default: 10.")] = None,
    max_slowness_residual: Annotated[
        float | None, _number("S_PER_DEG", "Of an association. Default: 10.")
    ] = None,
    max_distance: Annotated[float | None, _number("KM", "Of a reference event. Default: 300.")] = None,
    bin_azimuth: Annotated[float | None, _number("DEG", "Width of the bins. Default: 30.")] = None,
    bin_slowness: Annotated[float | None, _number("S_PER_KM", "Width of the bins. Default: 0.05.")] = None,
    min_observations: Annotated[int | None, _number("N", "In a bin. Default: 3.")] = None,
    plot: Plot = None,
    format: AsTable = TableFormat.TABLE,
    channels: Channels = None,
    max_p_residual: Annotated[float | None, _number("S", "Of a P that gives a vector. Default: 4.")] = None,
    max_s_residual: Annotated[float | None, _number("S", "Of an S that gives a vector. Default: 8.")] = None,
) -> None:
    """Find an array's mislocation vectors. They come from earthquakes that were located by other means.

    Prints, for P and S, the residuals of events left out of the table before and after correction.
    """
    from dataclasses import replace

    from monitor.arrays import mislocation
    from monitor.arrays.corrections import write_corrections
    from monitor.arrays.onsets import select
    from monitor.arrays.settings import CalibrationSettings
    from monitor.base.errors import InputError
    from monitor.cli.output import print_rows
    from monitor.cli.progress import progress
    from monitor.earth.models import load_model
    from monitor.pipeline.arrays.calibration import measure_residuals, predicted_arrivals

    settings = with_flags(
        CalibrationSettings(),
        sta_s=("--sta", sta),
        lta_s=("--lta", lta),
        trigger_ratio=("--trigger", trigger),
        max_time_residual_s=("--max-time-residual", max_time_residual),
        max_slowness_residual_s_deg=("--max-slowness-residual", max_slowness_residual),
        max_p_residual_s=("--max-p-residual", max_p_residual),
        max_s_residual_s=("--max-s-residual", max_s_residual),
        max_distance_km=("--max-distance", max_distance),
        bin_azimuth_deg=("--bin-azimuth", bin_azimuth),
        bin_slowness_s_km=("--bin-slowness", bin_slowness),
        min_observations=("--min-observations", min_observations),
    )
    project = None
    if config:
        from monitor.config.loading import load_settings
        from monitor.pipeline.project import Project

        if inventory or stations or channels:
            raise InputError(
                "--config names the stations and their metadata; leave out --inventory, --stations and --channels"
            )
        project = Project(load_settings(config))
        reader = _configured_array(project, array, files)
    elif files and events:
        reader = open_files(files, inventory, array_settings(stations, array, channels), start, end)
    else:
        raise InputError("give waveform files with --events, or a project with --config")
    measuring = with_flags(
        reader.settings.slowness,
        bands_hz=("--band", band and [band]),
        window_s=("--window", window),
        max_slowness_s_km=("--max-slowness", max_slowness),
    )
    model = model or reader.settings.model
    speeds = project.model if project and not model else load_model(model or DEFAULT_MODEL)
    reader = replace(
        reader, settings=reader.settings.model_copy(update={"slowness": measuring}), model=speeds
    )
    out = out or reader.settings.corrections
    if out and (out.suffix.lower() != ".json" or not out.parent.is_dir()):
        raise InputError(f"{out}: the table's name must end in .json, in a folder that exists")

    listed = _reference_events(events, project, reader, start, end, settings.max_distance_km)
    groups = predicted_arrivals(reader, listed, speeds, settings)
    if not groups:
        raise InputError(
            f"none of the {len(listed)} reference events is within {settings.max_distance_km:g} km "
            "and the time of the records; check --events, --start, --end and --max-distance"
        )
    with progress("events", len(groups) if len(groups) > 100 else 0) as advance:
        associated = measure_residuals(reader, groups, settings, advance)
    residuals = select(associated, settings)
    if n_late := len(associated) - len(residuals):
        typer.echo(
            f"{n_late} of {len(associated)} onsets are too far from their predictions to give a vector.",
            err=True,
        )
    corrections = mislocation.calibrate(residuals, reader.geometry.centre, speeds, settings)
    if not corrections.phases:
        raise InputError(
            f"{len(residuals)} onsets belong to the {sum(map(len, groups)) // 2} reference events, "
            f"and a phase needs {settings.min_observations}; "
            "give more events, or check --band, --trigger and --model"
        )
    reader.warn_of_orientations()
    if out:
        write_corrections(corrections, out)
    print_rows(map(rounded, _rows(corrections)), _BRIEF if format == "table" else _BRIEF + _MORE, format)
    typer.echo(
        f"The table is in {out}." if out else "The table was not stored: give --out to keep it.", err=True
    )
    if plot:
        from monitor.arrays.figures_location import mislocation_figure
        from monitor.base.figures import save_figure

        save_figure(mislocation_figure(corrections, residuals), plot)


def _configured_array(project: "Project", name: str | None, files: list[Path] | None) -> "ArrayReader":
    from monitor.base.errors import InputError
    from monitor.pipeline.arrays.reader import ArrayReader
    from monitor.pipeline.window.array_records import array_geometry
    from monitor.waveforms.archives.base import FileArchive

    arrays = [array for array in project.settings.arrays if name in (None, array.name)]
    if len(arrays) != 1:
        names = ", ".join(array.name for array in project.settings.arrays)
        raise InputError(
            f"--array: name one of {names}" if names else "the settings have no [[arrays]]; add one"
        )
    if (geometry := array_geometry(arrays[0], project.inventory)) is None:
        raise InputError(f"array {arrays[0].name}: the inventory has none of its stations; check `stations`")
    if not files:
        return ArrayReader(project.archive, project.inventory, arrays[0], geometry)
    archive = FileArchive(files)
    return ArrayReader(archive, project.inventory, arrays[0], geometry, archive.spans_s())


def _reference_events(
    source: str | None,
    project: "Project | None",
    reader: "ArrayReader",
    start: str | None,
    end: str | None,
    reach_km: float,
) -> "list[ListedEarthquake]":
    from monitor.catalog.exchange.earthquakes import ListedEarthquake, read_earthquakes
    from monitor.cli.reading import time_range
    from monitor.earth.region import Region

    first, last = time_range(start, end)
    if source is None:
        from monitor.catalog.store.reference_events import reference_events

        assert project is not None
        with project.open_database(create=False) as database:
            stored = reference_events(database, first, last)
        return [
            ListedEarthquake(e.origin_time.timestamp(), e.latitude, e.longitude, e.depth_km) for e in stored
        ]
    # The waves of an event that began before the records may still arrive within them.
    spans_s = reader.spans_s
    start_s = first.timestamp() if first else spans_s[0][0] - reach_km / 3 if spans_s else None
    end_s = last.timestamp() if last else spans_s[-1][1] if spans_s else None
    return read_earthquakes(source, start_s, end_s, Region.around([reader.geometry.centre], reach_km))


def _rows(corrections: "Corrections") -> list[dict[str, Any]]:
    layer = corrections.dipping_layer
    structure = {**dict(layer), "strike_error_deg": layer.error_deg} if layer else {}
    return [
        {"phase": phase, "n_onsets": table.n_observations, "n_bins": len(table.bins)}
        | dict(table)
        | dict(table.validation or {})
        | structure
        for phase, table in corrections.phases.items()
    ]
