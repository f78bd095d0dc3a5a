"""The flags that the array commands share, and how they become settings."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

if TYPE_CHECKING:
    from monitor.arrays.settings import ArraySettings
    from monitor.base.section import Section
    from monitor.pipeline.arrays.reader import ArrayReader

_Settings = TypeVar("_Settings", bound="Section")

Band = Annotated[
    tuple[float, float] | None,
    typer.Option(
        "--band", metavar="LO HI", help="In Hz. Default: 2 8, higher under 200 m across, lower over 4 km."
    ),
]
Window = Annotated[
    float | None, typer.Option("--window", metavar="S", help="In seconds. Default: four periods of LO.")
]
MaxSlowness = Annotated[
    float | None,
    typer.Option(
        "--max-slowness",
        metavar="S_PER_KM",
        help="Default: 0.5; 1 under 200 m across, 0.3 over 10 km, 4 for sound.",
    ),
]
Stations = Annotated[
    str | None,
    typer.Option(
        "--stations", metavar="LIST", help="Only these, as STA or NET.STA with * and ?, between commas."
    ),
]
Channels = Annotated[
    str | None,
    typer.Option("--channels", metavar="LIST", help="Only these codes, with * and ?, such as EH? or EDF."),
]
ModelError = Annotated[
    float | None,
    typer.Option(
        "--model-error",
        metavar="SHARE",
        help="Of the model's S-P times. Default: 0.11 for a shipped model, 0.03 for a file.",
    ),
]
CorrectionsFile = Annotated[
    Path | None,
    typer.Option("--corrections", metavar="F", help="A table that `tremor array calibrate` wrote."),
]


def with_flags(settings: _Settings, **flags: tuple[str, Any]) -> _Settings:
    """The settings with each field set from its flag's name and value, if the flag was given."""
    from pydantic import ValidationError

    from monitor.base.errors import InputError

    given = {field: value for field, (_, value) in flags.items() if value is not None}
    try:
        return type(settings)(**{**dict(settings), **given})
    except ValidationError as error:
        fault = error.errors()[0]
        reason = fault["msg"].removeprefix("Value error, ").replace("Input", "it")
        raise InputError(f"{flags[str(fault['loc'][0])][0]}: {reason}") from None


def array_settings(
    stations: str | None, name: str | None = None, channels: str | None = None
) -> ArraySettings:
    """The settings of the array in some files: any channel of any station, but for `--stations` and `--channels`."""
    from monitor.arrays.settings import ArraySettings

    def patterns(text: str | None) -> list[str] | None:
        return text.upper().replace(",", " ").split() if text else None

    return with_flags(
        ArraySettings(name="array", stations=("*",), channels=("*",)),
        stations=("--stations", patterns(stations)),
        channels=("--channels", patterns(channels)),
        name=("--array", name),
    )


def open_files(
    files: list[Path], inventory: str | None, settings: ArraySettings, start: str | None, end: str | None
) -> ArrayReader:
    """The array in the files. One of three stations needs no flag to be measured."""
    from dataclasses import replace

    from monitor.cli.reading import time_span_s
    from monitor.pipeline.arrays.reader import open_array_files

    reader = open_array_files(files, inventory, settings, *time_span_s(start, end))
    if len(reader.geometry.sites) > 3:
        return reader
    slowness = reader.settings.slowness.model_copy(update={"min_stations": 3})
    return replace(reader, settings=reader.settings.model_copy(update={"slowness": slowness}))


def rounded(row: Mapping[str, Any]) -> dict[str, Any]:
    """The row without digits that mean nothing."""
    return {
        name: round(float(value), 5) if isinstance(value, float) else value for name, value in row.items()
    }
