"""`tremor locate`: epicentres from waveform files, with no database."""

import gc
from typing import Annotated

import typer

from monitor.cli import options


def command(
    files: options.Files,
    inventory: options.InventoryFile = None,
    model: options.OptionalModel = None,
    envelopes: options.Envelopes = False,
    region: options.Box = None,
    depths: options.Depths = None,
    preset: options.Preset = None,
    everything: Annotated[bool, typer.Option("--all", help="Add rejected sources, with the reason.")] = False,
    config: options.OptionalConfig = None,
    assignments: options.Assignments = None,
    workers: options.Workers = None,
    format: options.AsPositions = options.PositionFormat.TABLE,
) -> None:
    """Locate tremor in waveform files, with no database."""
    gc.set_threshold(1_000_000)  # past what the libraries and kernels make as they load
    import logging
    import sys

    from monitor.catalog.analysis.rows import BRIEF_COLUMNS, COLUMNS, catalogue_rows
    from monitor.cli.compiling import compile_kernels
    from monitor.cli.output import print_rows
    from monitor.cli.process_tuning import prepare_for_batch
    from monitor.cli.progress import progress
    from monitor.config.loading import load_settings, parse_assignments
    from monitor.pipeline.batch.files import open_files
    from monitor.pipeline.parallel import available_cores
    from monitor.pipeline.window.outcome import OutcomeCounts

    overrides = options.as_overrides(preset, inventory, model, envelopes, region, depths)
    settings = load_settings(config, overrides=overrides | parse_assignments(assignments or []))
    prepare_for_batch()
    compile_kernels()
    record = open_files(files, settings, whole_inventory=config is not None)
    results, tally = [], OutcomeCounts()
    with progress("windows", len(record.starts), only_in_terminal=True) as advance:
        for chunk in record.results(workers or available_cores(), log_account=False):
            # The last window stays, as it tells whether a lone location may yet find company.
            results += [r for r in chunk if r is chunk[-1] or any(part.epicentres for part in r.subnetworks)]
            tally.add(chunk)
            advance(len(chunk))

    rows = [
        row
        for row in catalogue_rows(record.refined(results), settings.detection)
        if everything or row["status"] != "rejected"
    ]
    print_rows(rows, BRIEF_COLUMNS if format == "table" else COLUMNS, format)
    if not rows:
        logging.getLogger(__name__).warning("nothing located in %s", tally)
    print(*record.account.lines(settings.log.level == "debug"), sep="\n", file=sys.stderr)
