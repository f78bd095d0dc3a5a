"""`tremor simulate`: a synthetic record with known truth."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class SceneName(StrEnum):
    EPISODE = "episode"
    STEADY = "steady"
    BENCHMARK = "benchmark"
    AFTERSHOCKS = "aftershocks"
    NOISE = "noise"


def command(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write into.")],
    scene: Annotated[
        SceneName,
        typer.Option(
            case_sensitive=False,
            help="Migrating tremor; one clear source; weak tremor among earthquakes; aftershocks; or noise alone.",
        ),
    ] = SceneName.EPISODE,
    hours: Annotated[float, typer.Option(metavar="H", help="The record's length.")] = 3.0,
    stations: Annotated[int, typer.Option(metavar="N", help="More than 17 lengthen the margin.")] = 17,
    seed: Annotated[int, typer.Option(metavar="N", help="Another seed, another network and record.")] = 0,
    start: Annotated[str, typer.Option(metavar="T", help="The first sample's UTC time.")] = "2021-09-01",
    centre: Annotated[
        tuple[float, float], typer.Option(metavar="LAT LON", help="The middle of the network.")
    ] = (47.9, -123.1),
    rate: Annotated[float, typer.Option(metavar="HZ", help="Samples a second, 20 to 500.")] = 100,
    components: Annotated[str, typer.Option(metavar="Z|ZNE", help="Vertical, or all three.")] = "Z",
    envelopes: Annotated[bool, typer.Option("--envelopes", help="Write 5 Hz envelopes instead.")] = False,
    sds: Annotated[bool, typer.Option("--sds", help="Lay the waveforms out as an SDS archive.")] = False,
) -> None:
    """Write simulated waveforms, their stations and the true sources."""
    from monitor.base.times import iso, parse_time
    from monitor.cli.progress import progress
    from monitor.simulate.files import write_scene
    from monitor.simulate.render import block_starts_s
    from monitor.simulate.scenes import make_scene

    start_s = parse_time(start, "--start").timestamp()
    made = make_scene(scene.value, hours=hours, stations=stations, seed=seed, start_s=start_s, centre=centre)
    with progress("Simulating", len(block_starts_s(made))) as advance:
        written = write_scene(
            directory,
            made,
            rate_hz=rate,
            components=components.upper(),
            envelopes=envelopes,
            sds=sds,
            advance=advance,
        )
    locate = ["tremor", "locate", str(written.waveforms), "--inventory", str(written.inventory)]
    print(f"Wrote {stations} stations from {iso(made.start_s)} to {iso(made.end_s)}.")
    print(f"The true sources are in {written.truth}. To find them:\n")
    print(" ", shlex.join(locate + ["--envelopes"] * envelopes))
