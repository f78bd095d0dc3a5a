"""`tremor init`: a settings file to start from."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli import options


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write tremor.toml.")],
    inventory: Annotated[
        str | None,
        typer.Option(
            metavar="X", help="The stations: a file, a folder or a service. Not needed to import catalogues."
        ),
    ] = None,
    model: options.Model = options.DEFAULT_MODEL,
    envelopes: options.Envelopes = False,
    seedlink: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="The SeedLink server.")] = None,
    archive: Annotated[
        str | None,
        typer.Option(metavar="SDS_ROOT", help="An SDS tree, a folder of files or a dataselect address."),
    ] = None,
    database: Annotated[
        str | None, typer.Option(metavar="URL", help="PostgreSQL. Default: an embedded one.")
    ] = None,
    preset: options.Preset = None,
) -> None:
    """Write a commented DIR/tremor.toml for your stations."""
    import os
    import shlex
    from contextlib import suppress
    from dataclasses import astuple

    from monitor.arrays.discovery import find_arrays
    from monitor.base.errors import InputError
    from monitor.config.loading import load_settings
    from monitor.config.template import starter_file
    from monitor.earth.geodesy import Site
    from monitor.earth.models import shipped_model
    from monitor.pipeline.project import Project
    from monitor.pipeline.window.processor import require_network
    from monitor.pipeline.window.subnetworks import search_region
    from monitor.waveforms.seedlink.connection import parse_server

    def anchored(name: str | None) -> str | None:
        return os.path.abspath(os.path.expanduser(name)) if name and "://" not in name else name

    path = folder / "tremor.toml"
    if path.exists():
        raise InputError(f"{path} exists already; edit it, or choose another folder")
    if not inventory and (seedlink or archive):
        raise InputError("--inventory is missing; waveforms need the stations' positions")
    if seedlink:
        parse_server(seedlink)
    if archive and "://" not in archive and not os.path.exists(os.path.expanduser(archive)):
        raise InputError(f"--archive {archive}: no such folder")
    overrides = {
        "preset": anchored(preset) if preset and os.path.isfile(preset) else preset,
        "network.inventory": anchored(inventory),
        "network.model": model if shipped_model(model) else anchored(model),
        "envelope.ready_made": envelopes or None,
        "seedlink.0.server": seedlink,
        "archive.source": anchored(archive),
        "database.url": database,
    }
    settings = load_settings(overrides=overrides, environment={})
    project = Project(settings)

    def write(text: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        private = any(
            "@" in (address or "") or "password" in (address or "")
            for address in (database, inventory, archive)
        )
        path.touch(0o600 if private else 0o666, exist_ok=False)
        path.write_text(text, encoding="utf-8")

    if not inventory:
        write(starter_file(settings, None, folder))
        print(
            f"Wrote {path}, with no stations. Next: tremor import FILE --catalog NAME --config {shlex.quote(str(path))}"
        )
        return
    stations = [
        Site(epoch.site.lstrip("."), epoch.latitude, epoch.longitude, epoch.elevation_m)
        for epoch in project.processor().network.epochs
    ]
    if not envelopes and (arrays := find_arrays(stations)):
        with_arrays = Project(settings.model_copy(update={"arrays": tuple(arrays)}), project.inventory)
        with suppress(InputError):  # as an array they locate nothing, but they may as a small network
            require_network(with_arrays.processor())
            project = with_arrays
    sites = list(require_network(project.processor()).sites.values())
    region = astuple(search_region(sites)) if len(sites) >= settings.network.min_stations else None
    write(starter_file(project.settings, region, folder))
    found = f"{len(sites)} site{'s' * (len(sites) != 1)}"
    if names := [array.name for array in project.settings.arrays]:
        found += f", with the array{'s' * (len(names) > 1)} {', '.join(names)}"
    print(f"Wrote {path} for {found}. Next: tremor check --config {shlex.quote(str(path))}")
