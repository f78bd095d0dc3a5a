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
        typer.Option(
            case_sensitive=False, help="Three simulated hours with faults to find, or two real ones."
        ),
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

    say(f"Preparing the {record} record.")
    for stop in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)

    from monitor.catalog.analysis.rows import BRIEF_COLUMNS, COLUMNS
    from monitor.catalog.query.reader import Catalogue
    from monitor.catalog.query.situation import situation
    from monitor.cli.compiling import compile_kernels
    from monitor.cli.output import print_rows
    from monitor.cli.progress import progress
    from monitor.pipeline.demo import running_demo

    compile_kernels()
    with running_demo(record, port or 0) as demo:
        say(f"Replaying {demo.server.n_records} records over SeedLink from 127.0.0.1:{demo.server.port}.")
        with progress("windows", len(demo.starts)) as advance:
            demo.follow(advance)
        catalogue = Catalogue(demo.daemon.database, record)
        print_rows(catalogue.epicentres(), BRIEF_COLUMNS if format == "table" else COLUMNS, format)
        sys.stdout.flush()
        tremor, data, deaf = (
            sum(day[f"{name}_hours"] or 0 for day in catalogue.daily()) for name in ("tremor", "data", "deaf")
        )
        say(f"{tremor:.2f} hours of tremor in {data:.2f} hours of data, {deaf:.2f} of them deaf.")
        say(situation(catalogue).headline)
        for station in catalogue.stations():
            if station["trouble"]:
                say(f"{station['station']} needs a look: {station['explanation']}.")
        if sys.stdout.isatty():
            say(f"\nThe map is at {demo.daemon.address}  (Ctrl-C stops the demo and deletes its database)")
            if record == DemoRecord.SIMULATED:
                say(
                    "To practise: find the storm on the time strip, and two earthquakes among what was rejected."
                )
            say(f"Click a dot to accept or reject it. Your reviewer's token is {demo.token}")
            say(f"In another terminal, try: tremor report --config {demo.config} --output report.html")
            with suppress(KeyboardInterrupt):
                demo.worker.join()
