"""`tremor backfill`: the daemon's work over an archive."""

from typing import Annotated

import typer

from monitor.cli import options


def command(
    config: options.Config,
    start: Annotated[
        str, typer.Option(metavar="T", help="The first window starts at or after this UTC time.")
    ],
    end: Annotated[str, typer.Option(metavar="T", help="The last window starts before this UTC time.")],
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    catalogue: options.Catalogue = None,
    redo: Annotated[
        bool, typer.Option("--redo", help="Replace every window, even those done already.")
    ] = False,
    assignments: options.Assignments = None,
) -> None:
    """Locate tremor in the archive. Run it again after an interruption, and it goes on."""
    import logging
    import sys

    from monitor.base.times import parse_time
    from monitor.cli.compiling import compile_kernels
    from monitor.cli.process_tuning import prepare_for_batch
    from monitor.cli.progress import progress
    from monitor.config.loading import load_settings, parse_assignments
    from monitor.pipeline.batch.backfill import Backfill
    from monitor.pipeline.project import Project
    from monitor.pipeline.window.outcome import OutcomeCounts

    span_s = parse_time(start, "--start").timestamp(), parse_time(end, "--end").timestamp()
    project = Project(load_settings(config, catalogue, overrides=parse_assignments(assignments or [])))
    prepare_for_batch()
    compile_kernels()
    tally, kept = OutcomeCounts(), 0
    with project.open_database() as database:
        backfill = Backfill(project, database, *span_s, redo=redo)
        try:
            with progress("windows", backfill.to_do) as advance:
                for step in backfill.run(workers, scheduler):
                    tally.add(step.results)
                    kept += len(step.results) - step.written
                    advance(len(step.results))
        finally:  # an interrupted run, too, says what it left out
            if tally.counts:
                print(
                    *backfill.account.lines(project.settings.log.level == "debug"), sep="\n", file=sys.stderr
                )

    notes = [str(tally)]
    if done := backfill.total - backfill.to_do:
        notes.append(f"{done} more were done already")
    if kept:
        notes.append(f"{kept} stay as they were, having been made from more data (--redo replaces them)")
    print("; ".join(notes))
    if not done and tally.counts["no_data"] == backfill.total:
        logging.getLogger(__name__).warning(
            "no window had enough stations; check the times and archive.source"
        )
