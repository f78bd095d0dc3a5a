"""Arguments and flags that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class TableFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


class PositionFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    GEOJSON = "geojson"
    QUAKEML = "quakeml"


DEFAULT_MODEL = "puget-sound"

Files = Annotated[list[Path], typer.Argument(metavar="FILES", help="Waveform files, or folders of them.")]
Config = Annotated[
    Path, typer.Option("--config", metavar="F", envvar="TREMOR_CONFIG", help="The settings file.")
]
OptionalConfig = Annotated[Path | None, typer.Option("--config", metavar="F", help="A settings file.")]
Catalogue = Annotated[
    str | None,
    typer.Option("--catalog", metavar="NAME", help="A named catalogue, instead of the one in the settings."),
]
InventoryFile = Annotated[
    str | None,
    typer.Option(
        "--inventory",
        metavar="X",
        help="StationXML, FDSN station text, or a CSV of station, latitude, longitude and elevation.",
    ),
]
_MODEL = typer.Option(
    "--model", metavar="M", help="puget-sound, iasp91, a .tvel or .nd file, or a CSV of top, Vp and Vs."
)
Model = Annotated[str, _MODEL]
OptionalModel = Annotated[str | None, _MODEL]
Preset = Annotated[
    str | None, typer.Option("--preset", metavar="P", help="default, wech2008, volcano, or a settings file.")
]
Box = Annotated[
    tuple[float, float, float, float] | None,
    typer.Option("--region", metavar="S N W E", help="A box of latitude and longitude."),
]
Depths = Annotated[
    tuple[float, float] | None,
    typer.Option("--depths", metavar="MIN MAX", help="Depths to search, in km below sea level."),
]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any setting, as window.length_s=120.")
]
Envelopes = Annotated[bool, typer.Option("--envelopes", help="The input is already smoothed envelopes.")]
Start = Annotated[str | None, typer.Option("--start", metavar="T", help="From this UTC time.")]
End = Annotated[str | None, typer.Option("--end", metavar="T", help="Up to this UTC time.")]
Port = Annotated[
    int | None, typer.Option("--port", metavar="N", min=0, max=65535, help="0 takes a free one.")
]
Workers = Annotated[
    int | None, typer.Option("--workers", metavar="N", min=1, max=1024, help="Processes. Default: all cores.")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
]
AsTable = Annotated[TableFormat, typer.Option("--format", case_sensitive=False, help="How to print.")]
AsPositions = Annotated[PositionFormat, typer.Option("--format", case_sensitive=False, help="How to print.")]


def as_overrides(
    preset: Preset,
    inventory: InventoryFile,
    model: OptionalModel,
    envelopes: Envelopes,
    region: Box,
    depths: Depths,
) -> dict[str, object]:
    """The settings that these flags stand for."""
    return {
        "preset": preset,
        "network.inventory": inventory,
        "network.model": model,
        "network.region": region,
        "envelope.ready_made": envelopes or None,
        "locator.min_depth_km": depths and depths[0],
        "locator.max_depth_km": depths and depths[1],
    }
