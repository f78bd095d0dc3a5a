"""`tremor demo`: the whole product on one record, with nothing to set up."""

from enum import StrEnum
from typing import Annotated

import typer

from monitor.cli import options


class DemoRecord(StrEnum):
    SIMULATED = "simulated"
    CASCADIA = "cascadia"


def command(
    record: Annotated[
        DemoRecord,
        typer.Option(case_sensitive=False, help="A simulated episode at 100 Hz, or two real hours."),
    ] = DemoRecord.SIMULATED,
    port: options.Port = None,
    format: options.AsPositions = options.PositionFormat.TABLE,
) -> None:
    """Replay a record over SeedLink into the daemon and an embedded database, and show the catalogue."""
    import signal
    import sys
    from contextlib import suppress

    def say(text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    say(
        f"Preparing the {record} record. The first run also compiles the kernels, which takes about a minute."
    )
    for stop in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)

    from monitor.catalog.analysis.rows import BRIEF_COLUMNS, COLUMNS
    from monitor.catalog.query.reader import Catalogue
    from monitor.cli.output import print_rows
    from monitor.cli.progress import progress
    from monitor.pipeline.demo import running_demo

    with running_demo(record, port or 0) as demo:
        say(f"Replaying {demo.server.n_records} records over SeedLink from 127.0.0.1:{demo.server.port}.")
        with progress("windows", len(demo.starts)) as advance:
            demo.follow(advance)
        catalogue = Catalogue(demo.daemon.database, record)
        print_rows(catalogue.epicentres(), BRIEF_COLUMNS if format == "table" else COLUMNS, format)
        sys.stdout.flush()
        for day in catalogue.daily():
            say(
                f"{day['day']}: {day['tremor_hours']:.2f} hours of tremor in {day['data_hours']:.2f} hours of data."
            )
        if sys.stdout.isatty():
            say(f"\nThe map is at {demo.daemon.address}  (Ctrl-C stops the demo and deletes its database)")
            with suppress(KeyboardInterrupt):
                demo.worker.join()
