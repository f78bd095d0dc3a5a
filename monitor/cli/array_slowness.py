"""`tremor array slowness`."""

import logging
from collections.abc import Iterable, Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli.array_options import (
    Band,
    Channels,
    CorrectionsFile,
    MaxSlowness,
    Stations,
    Window,
    array_settings,
    open_files,
    rounded,
    with_flags,
)
from monitor.cli.figures import Plot
from monitor.cli.options import DEFAULT_MODEL, AsTable, End, Files, InventoryFile, Model, Start, TableFormat

if TYPE_CHECKING:
    import numpy as np

    from monitor.arrays.corrections import Corrections
    from monitor.arrays.slowness import SlownessScan
    from monitor.arrays.summary import SlownessSummary
    from monitor.earth.models import Phase
    from monitor.pipeline.arrays.reader import ArrayReader

log = logging.getLogger(__name__)

_STRETCH_S = 300.0
_BRIEF = (
    "window_start",
    "slowness_s_km",
    "back_azimuth_deg",
    "correlation",
    "slowness_error_s_km",
    "back_azimuth_error_deg",
)
_MORE = ("apparent_velocity_km_s", "apparent_velocity_error_km_s")
_RAW = ("raw_slowness_s_km", "raw_back_azimuth_deg")


class Component(StrEnum):
    Z = "Z"
    N = "N"
    E = "E"
    H = "H"
    R = "R"
    T = "T"


def slowness(
    files: Files,
    inventory: InventoryFile = None,
    band: Band = None,
    window: Window = None,
    component: Annotated[
        Component,
        typer.Option(case_sensitive=False, help="H is both horizontals together, R radial, T transverse."),
    ] = Component.Z,
    max_slowness: MaxSlowness = None,
    everything: Annotated[bool, typer.Option("--all", help="Add the windows that are not coherent.")] = False,
    summary: Annotated[
        bool, typer.Option("--summary", help="One robust row for each five minutes instead.")
    ] = False,
    step: Annotated[
        float | None, typer.Option(metavar="S_PER_KM", help="Of the grid. Default: from band and aperture.")
    ] = None,
    min_correlation: Annotated[
        float | None,
        typer.Option(metavar="C", help="Of a coherent window. Default: what noise seldom reaches."),
    ] = None,
    min_stations: Annotated[int | None, typer.Option(metavar="N", help="In a window. Default: 4.")] = None,
    back_azimuth: Annotated[
        float | None, typer.Option(metavar="DEG", help="Turn R and T to this. Default: each window's own.")
    ] = None,
    stations: Stations = None,
    corrections: CorrectionsFile = None,
    phase: Annotated[
        str | None,
        typer.Option(
            metavar="P|S",
            help="The wave, for its climb to the higher stations and its corrections. Default: P on Z, otherwise S.",
        ),
    ] = None,
    start: Start = None,
    end: End = None,
    plot: Plot = None,
    format: AsTable = TableFormat.TABLE,
    channels: Channels = None,
    model: Model = DEFAULT_MODEL,
) -> None:
    """Slowness and back azimuth at one array. They come from zero-lag cross-correlation in sliding windows."""
    from dataclasses import replace

    from monitor.arrays.corrections import read_corrections
    from monitor.base.errors import InputError
    from monitor.cli.output import print_rows
    from monitor.earth.models import load_model

    phase = (phase or ("P" if component == "Z" else "S")).upper()
    if phase not in ("P", "S"):
        raise InputError("--phase: write P or S")
    if back_azimuth is not None and (component not in "RT" or not -360 <= back_azimuth <= 360):
        raise InputError("--back-azimuth: give degrees from 0 to 360, with --component R or T")
    if summary and everything:
        raise InputError("--summary rests on the coherent windows alone; leave out --all")
    settings = array_settings(stations, channels=channels)
    measuring = with_flags(
        settings.slowness,
        component=("--component", component.value),
        bands_hz=("--band", band and [band]),
        window_s=("--window", window),
        max_slowness_s_km=("--max-slowness", max_slowness),
        step_s_km=("--step", step),
        min_correlation=("--min-correlation", min_correlation),
        min_stations=("--min-stations", min_stations),
    )
    reader = open_files(files, inventory, settings.model_copy(update={"slowness": measuring}), start, end)
    if len(reader.geometry.sites) < (min_stations or 0):
        raise InputError(f"--min-stations: the array has only {len(reader.geometry.sites)}; ask for fewer")
    table = read_corrections(corrections, reader.geometry.centre) if corrections else None
    reader = replace(reader, model=load_model(model), corrections=table)
    wave: Phase = "P" if phase == "P" else "S"
    if table and not table.applies_to(wave):
        log.warning("%s holds no corrections that help %s; the values are raw", corrections, phase)

    scans: Iterable[tuple[float, SlownessScan, SlownessSummary | None]] = _scans(
        reader, back_azimuth, wave, summary
    )
    if plot:
        scans = list(scans)
    rows = (
        row
        for start_s, scan, found in scans
        for row in (
            _summary_rows(start_s, found, table, phase)
            if summary
            else _window_rows(scan, everything, table, phase)
        )
    )
    own = (
        ("n_windows", "coherent_fraction")
        if summary
        else ("n_stations", "coherent")
        if everything
        else ("n_stations",)
    )
    print_rows(
        map(rounded, rows),
        (*_BRIEF, *(() if format == "table" else _MORE), *own, *(_RAW if table else ())),
        format,
    )
    if plot:
        _draw(reader, [scan for _, scan, _ in scans], plot)


def _scans(
    reader: "ArrayReader", back_azimuth_deg: float | None, phase: "Phase", summary: bool
) -> Iterator[tuple[float, "SlownessScan", "SlownessSummary | None"]]:
    """Five minutes at a time, so that memory does not grow with the record."""
    from monitor.arrays.plan import bands_for, plan_scan
    from monitor.arrays.records import band_pass
    from monitor.arrays.search import AXES
    from monitor.arrays.strays import describe_strays
    from monitor.arrays.summary import summarise
    from monitor.arrays.window import scan_window, without_rising_p
    from monitor.base.errors import InputError
    from monitor.base.times import iso
    from monitor.cli.progress import progress

    settings, stretches = reader.settings.slowness, list(reader.stretches(_STRETCH_S))
    n_windows, n_coherent, n_summaries, band_hz, strays = 0, 0, 0, None, set()
    offered: set[str] = set()
    with progress("slowness", len(stretches) if len(stretches) > 50 else 0) as advance:
        for start_s, end_s in stretches:
            advance(1)
            if band_hz is None and (record := reader.read(start_s, min(start_s + 1, end_s))):
                band_hz = bands_for(reader.geometry, record.rate_hz, settings)[0]
            if band_hz is None:
                continue
            margin_s = 2 * plan_scan(reader.geometry, band_hz, settings).window_s + 4 / band_hz[0]
            if (record := reader.read(start_s, end_s, margin_s)) is None:
                continue
            motion = band_pass(record, band_hz)
            offered |= {one for one, axes in AXES.items() if motion.has(*axes).sum() >= settings.min_stations}
            scan, signs = scan_window(motion, settings, start_s, end_s, back_azimuth_deg, phase)
            for name, what in describe_strays(record.geometry, signs).items():
                if name not in strays:
                    strays.add(name)
                    log.warning("from %s, %s %s", iso(start_s), name, what)
            n_windows, n_coherent = n_windows + len(scan.starts_s), n_coherent + scan.coherent.sum()
            found = summarise(scan) if summary else None
            if found and phase == "S":
                found = without_rising_p(motion.signed(signs), settings, scan, found)
            n_summaries += found is not None
            if len(scan.starts_s):
                yield start_s // _STRETCH_S * _STRETCH_S, scan, found
    if not n_windows:
        others = "" if settings.component in offered else " or ".join(one for one in "ZHNE" if one in offered)
        raise InputError(
            f"no window has whole records of component {settings.component} at {settings.min_stations} stations; "
            + (f"give --component {others}" if others else "check --component, --window and --min-stations")
        )
    if settings.component != "Z":
        reader.warn_of_orientations()
    if not n_coherent:
        log.warning(
            "none of the %d windows is coherent; try another --band, --component or --max-slowness", n_windows
        )
    elif summary and not n_summaries:
        log.warning("too few of the %d coherent windows agree for a summary; leave out --summary", n_coherent)


def _values(
    vectors: "np.ndarray", errors: Any, table: "Corrections | None", phase: Any, scatter: float | None = None
) -> dict[str, Any]:
    from monitor.arrays.vectors import describe

    raw = describe(vectors, errors, scatter)
    if table is None:
        return raw
    return describe(table.correct(phase, vectors), errors, scatter) | {
        name: raw[name.removeprefix("raw_")] for name in _RAW
    }


def _window_rows(
    scan: "SlownessScan", everything: bool, table: "Corrections | None", phase: str
) -> Iterator[dict[str, Any]]:
    from monitor.base.times import to_datetime

    columns = _values(scan.vectors_s_km, scan.errors_s_km, table, phase)
    columns |= {"correlation": scan.correlations, "n_stations": scan.n_stations, "coherent": scan.coherent}
    kept = scan.coherent | everything
    for start_s, *values in zip(
        scan.starts_s[kept], *(c[kept].tolist() for c in columns.values()), strict=True
    ):
        yield {"window_start": to_datetime(round(start_s, 4)), **dict(zip(columns, values, strict=True))}


def _summary_rows(
    start_s: float, summary: "SlownessSummary | None", table: "Corrections | None", phase: str
) -> Iterator[dict[str, Any]]:
    from monitor.base.times import to_datetime

    if summary:
        values = _values(summary.vector_s_km, summary.error_s_km, table, phase, summary.scatter_s_km)
        yield {
            "window_start": to_datetime(start_s),
            **vars(summary),
            **{k: float(v) for k, v in values.items()},
        }


def _draw(reader: "ArrayReader", scans: "list[SlownessScan]", path: Any) -> None:
    from monitor.arrays.figures import slowness_figure
    from monitor.arrays.records import band_pass
    from monitor.arrays.slowness import slowness_spectrum
    from monitor.base.figures import save_figure

    best = max(scans, key=lambda scan: scan.correlations.max())
    starts_s = best.starts_s[[best.correlations.argmax()]]
    record = reader.read(starts_s[0], starts_s[0], 2 * best.plan.window_s + 4 / best.band_hz[0])
    assert record is not None
    spectrum = slowness_spectrum(
        band_pass(record, best.band_hz), reader.settings.slowness, starts_s, best.phase
    )
    save_figure(slowness_figure(record.geometry, scans, spectrum), path)
