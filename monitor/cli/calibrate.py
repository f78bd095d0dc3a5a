"""`tremor calibrate`: weights and station delays from a network's own residuals."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli import options


def command(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILES]", help="Waveform files or folders. Default: the settings' archive."),
    ] = None,
    inventory: options.InventoryFile = None,
    model: options.OptionalModel = None,
    envelopes: options.Envelopes = False,
    region: options.Box = None,
    depths: options.Depths = None,
    preset: options.Preset = None,
    config: options.OptionalConfig = None,
    start: options.Start = None,
    end: options.End = None,
    assignments: options.Assignments = None,
) -> None:
    """Refit the pair weights and estimate station delays, printed as settings."""
    import math

    from monitor.base.errors import InputError
    from monitor.base.times import parse_time
    from monitor.cli.progress import progress
    from monitor.config.loading import load_settings, parse_assignments
    from monitor.pipeline.batch.calibration import calibrate, refuse_long_span, toml_lines
    from monitor.pipeline.batch.files import open_files
    from monitor.pipeline.chunks import even_chunks, windows_per_chunk
    from monitor.pipeline.project import Project
    from monitor.waveforms.archives.base import Archive

    if not files and not (config and start and end):
        raise InputError("give waveform FILES, or --config with --start and --end to read its archive")
    start_s = parse_time(start, "--start").timestamp() if start else -math.inf
    end_s = parse_time(end, "--end").timestamp() if end else math.inf
    if end_s <= start_s:
        raise InputError(f"--end {end} is not after --start {start}; swap them")
    overrides = options.as_overrides(preset, inventory, model, envelopes, region, depths)
    settings = load_settings(config, overrides=overrides | parse_assignments(assignments or []))
    archive: Archive
    starts: list[int] | range
    if files:
        record = open_files(files, settings, whole_inventory=config is not None)
        project, archive = record.project, record.archive
        record.account.log()
        starts = [start_at for start_at in record.starts if start_s <= start_at < end_s]
    else:
        project = Project(settings)
        archive, starts = project.archive, settings.window.starting_in(start_s, end_s)
    refuse_long_span(len(starts))
    chunks = even_chunks(list(starts), settings.window.step_s, windows_per_chunk(project.processor()), 1)
    with progress("windows", len(starts), only_in_terminal=True) as advance:
        calibration = calibrate(project, archive, chunks, advance)
    print("\n".join(toml_lines(calibration)))
