"""`tremor egf`: Green's functions from ambient noise, and locating events with them."""

from __future__ import annotations

import logging
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.base.errors import InputError
from monitor.cli.figures import Plot
from monitor.cli.options import (
    AsPositions,
    AsTable,
    End,
    Files,
    InventoryFile,
    OptionalConfig,
    PositionFormat,
    Scheduler,
    Start,
    TableFormat,
    Workers,
)
from monitor.cli.reading import time_span_s

if TYPE_CHECKING:
    from monitor.config.settings import Settings

_log = logging.getLogger(__name__)

command = typer.Typer(rich_markup_mode=None, help="Locate events with Green's functions from ambient noise.")


class Grouping(StrEnum):
    SOURCE = "source"
    STATIONS = "stations"
    AZIMUTH = "azimuth"


Egfs = Annotated[Path, typer.Option("--egfs", metavar="DIR", help="The folder of SAC correlations.")]
Base = Annotated[
    list[str] | None, typer.Option("--base", metavar="NET.STA", help="Base stations; takes *, ? and commas.")
]
Remote = Annotated[
    list[str] | None, typer.Option("--remote", metavar="NET.STA", help="Remote stations, likewise.")
]
Phase = Annotated[bool, typer.Option("--phase", help="Refine with phase, for a source such as a blast.")]
Periods = Annotated[
    tuple[float, float] | None,
    typer.Option("--periods", metavar="MIN MAX", help="In seconds. Default: 5 15."),
]
Speeds = Annotated[
    tuple[float, float] | None,
    typer.Option("--speeds", metavar="MIN MAX", help="Group speeds, km/s. Default: 2.5 4."),
]


@command.command()
def build(
    egfs: Annotated[
        Path, typer.Option("--egfs", "--out", metavar="DIR", help="The folder to make or extend.")
    ],
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILES]", help="Waveform files, or folders of them.")
    ] = None,
    archive: Annotated[
        str | None,
        typer.Option("--archive", metavar="SOURCE", help="An SDS root or FDSN service, instead of files."),
    ] = None,
    inventory: InventoryFile = None,
    config: OptionalConfig = None,
    start: Start = None,
    end: End = None,
    base: Base = None,
    remote: Remote = None,
    two_sided: Annotated[
        bool, typer.Option("--two-sided", help="Write both sides, not the symmetric component.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    format: AsTable = TableFormat.TABLE,
) -> None:
    """Correlate vertical noise between base and remote stations, or among all if neither is named.

    Run it again to add new days or stations; no hour is counted twice.
    """
    from monitor.cli.output import print_rows
    from monitor.cli.progress import progress
    from monitor.pipeline.egf.build import StackBuilder
    from monitor.pipeline.egf.noise import open_noise
    from monitor.pipeline.egf.output import PAIR_COLUMNS, pair_row
    from monitor.pipeline.egf.stack import open_stack

    if files and archive:
        raise InputError("give FILES or --archive, not both")
    settings = _settings(config, inventory)
    source = open_noise(
        files or archive or settings.archive.source, settings.network.inventory, *time_span_s(start, end)
    )
    with open_stack(egfs, settings.egf.noise) as stack:
        work = StackBuilder.plan(stack, source, settings.egf, base or (), remote or ())
        with progress("days", len(work.days)) as advance:
            for _ in work.run(workers, scheduler):
                advance(1)
        summaries = stack.write_sac(settings.egf.location, two_sided=two_sided)
    print_rows(map(pair_row, summaries), PAIR_COLUMNS, format)


@command.command()
def locate(
    files: Files,
    egfs: Egfs,
    inventory: InventoryFile = None,
    phase: Phase = False,
    config: Annotated[
        Path | None,
        typer.Option(
            "--config", metavar="F", help="A settings file; its database gets the event as a reference."
        ),
    ] = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="TEXT", help="The reference event's name.")
    ] = None,
    start: Start = None,
    end: End = None,
    periods: Periods = None,
    speeds: Speeds = None,
    plot: Plot = None,
    residuals: Annotated[
        Path | None,
        typer.Option("--residuals", metavar="FILE", help="Write each station's residuals as CSV."),
    ] = None,
    format: AsPositions = PositionFormat.TABLE,
) -> None:
    """Locate an event from its Rayleigh waves at the remote stations. No first guess is needed."""
    from monitor.base.figures import save_figure
    from monitor.cli.output import print_rows
    from monitor.pipeline.egf import output
    from monitor.pipeline.egf.event import locate_event_files

    if name and not config:
        raise InputError("--name names the event in the database; give --config too")
    settings = _settings(config, inventory, periods, speeds)
    start_s, end_s = time_span_s(start, end)
    location = locate_event_files(
        files,
        egfs,
        settings.network.inventory,
        settings.egf.location,
        phase=phase,
        start_s=start_s,
        end_s=end_s,
    )
    for station, why in location.dropped:
        _log.warning("dropped %s: %s", station, why)
    for warning in location.warnings:
        _log.warning("%s", warning)
    row = output.location_row(location)
    print_rows(
        [row],
        output.BRIEF_COLUMNS if format == PositionFormat.TABLE else list(row),
        format,
        catalogue="egf",
    )
    if residuals:
        output.write_residuals(residuals, location)
    if plot:
        from monitor.egf.figures import location_figure

        save_figure(location_figure(location), plot)
    if config:
        output.store_location(settings, location, name)


@command.command()
def validate(
    egfs: Egfs,
    inventory: InventoryFile = None,
    phase: Phase = False,
    config: OptionalConfig = None,
    base: Base = None,
    remote: Remote = None,
    by: Annotated[
        Grouping,
        typer.Option("--by", help="A row for each source, number of remote stations, or open azimuth."),
    ] = Grouping.SOURCE,
    periods: Periods = None,
    speeds: Speeds = None,
    plot: Plot = None,
    workers: Workers = None,
    format: AsTable = TableFormat.TABLE,
) -> None:
    """Locate each base station as if it were an event, with its own correlations left out."""
    from statistics import median

    from monitor.base.figures import save_figure
    from monitor.cli.output import print_rows
    from monitor.cli.progress import progress
    from monitor.pipeline.egf.output import validation_rows
    from monitor.pipeline.egf.validation import VirtualSourceTest

    settings = _settings(config, inventory, periods, speeds)
    test = VirtualSourceTest.plan(
        egfs, settings.network.inventory, settings.egf.location, base or (), remote or (), phase=phase
    )
    outcomes = []
    with progress("virtual sources", len(test.base)) as advance:
        for outcome in test.run(workers):
            outcomes.append(outcome)
            advance(not isinstance(outcome, str))
    failures = sorted(outcome for outcome in outcomes if isinstance(outcome, str))
    sources = sorted((one for one in outcomes if not isinstance(one, str)), key=lambda one: one.site.name)
    if not sources:
        raise InputError(f"no virtual source could be located; {failures[0]}")
    for failure in failures:
        _log.warning("%s", failure)
    rows = validation_rows(sources, by)
    print_rows(rows, list(rows[0]), format)
    sys.stdout.flush()
    print(
        f"median miss {median(source.miss_km for source in sources):.2f} km; "
        f"{sum(source.inside_ellipse for source in sources)} of {len(sources)} inside their 90% ellipse",
        file=sys.stderr,
    )
    if plot:
        from monitor.egf.figures import validation_figure

        save_figure(validation_figure(sources), plot)


def _settings(
    config: Path | None,
    inventory: str | None,
    periods: tuple[float, float] | None = None,
    speeds: tuple[float, float] | None = None,
) -> Settings:
    from monitor.config.loading import load_settings

    ranges = {"period_s": periods, "speed_km_s": speeds}
    overrides = {
        f"egf.location.{end}_{name}": value
        for name, values in ranges.items()
        if values
        for end, value in zip(("min", "max"), values, strict=True)
    }
    return load_settings(config, overrides={"network.inventory": inventory, **overrides})
