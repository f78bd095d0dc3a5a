"""The short, commented settings file that `tremor init` writes."""

from pathlib import Path

from monitor.config.reference import toml_value
from monitor.config.settings import Settings
from monitor.earth.models import shipped_model


def starter_file(settings: Settings, region: tuple[float, float, float, float] | None, folder: Path) -> str:
    """What was given is set; what was not stands commented out, with an example.

    Files inside `folder` get relative paths, so that it can be moved, or mounted in a container.
    """

    def portable(name: str | None) -> str | None:
        if name and Path(name).is_absolute():
            path = Path(name)
            for place in (path, path.parent.resolve() / path.name):
                if place.is_relative_to(folder.resolve()):
                    relative = str(place.relative_to(folder.resolve()))
                    return (
                        f"./{relative}" if shipped_model(relative) or relative.startswith("~") else relative
                    )
        return name

    def line(key: str, value: object, example: object) -> str:
        return f"{key} = {toml_value(value)}" if value else f"# {key} = {toml_value(example)}"

    network, url = settings.network, settings.database.url
    server = settings.seedlink[0].server if settings.seedlink else None
    arrays = "".join(
        f"""
# These stations stand close enough together to be an array. Delete this table to use them one by one.
[[arrays]]
name = {toml_value(array.name)}
stations = {toml_value(array.stations)}
# The velocity model beneath it, and what `tremor array calibrate` wrote for it.
# model = "beneath.csv"
# corrections = "corrections.json"
"""
        for array in settings.arrays
    )
    return f"""\
# Settings for tremor-monitor. A relative path counts from this file's folder.
# `tremor check --config <this file>` tries them; docs/settings.md lists every key.

# "default" is the most accurate; "wech2008" is the published method; "volcano" suits a small network.
preset = {toml_value(portable(settings.preset))}
# The catalogue's name. One database holds any number, so a reprocessing can stand beside this one.
catalog = {toml_value(settings.catalog)}
# The embedded database and the rolling buffer live here.
data_dir = "data"

[network]
{line("inventory", portable(network.inventory), "stations.xml")}
# Which stations and channels of the inventory to use. * and ? are wildcards.
stations = ["*"]
channels = ["*"]
# "puget-sound", "iasp91", a .tvel or .nd file, or a CSV of layer top, Vp and Vs.
model = {toml_value(portable(network.model))}
# Where to search: south, north, west, east. Taken from the stations.
{line("region", region, (47.0, 49.0, -125.0, -122.0))}
# The plate interface, as a Slab2 xyz file.
# plate = "slab.xyz"

[envelope]
# true if the input is already smoothed envelopes.
ready_made = {toml_value(settings.envelope.ready_made)}

[locator]
# min_depth_km = 20
# max_depth_km = 60
{arrays}
# Where `tremor run` gets its streams. Repeat the table for more servers.
{"" if server else "# "}[[seedlink]]
{line("server", server, "localhost:18000")}

[archive]
# For `tremor backfill`, and for filling outages: an SDS root, a folder of files or an FDSN dataselect address.
{line("source", portable(settings.archive.source), "/data/sds")}

[database]
# With no URL an embedded PostgreSQL runs in the data folder. TREMOR_DATABASE__URL keeps a password out of this file.
{line("url", url and url.get_secret_value(), "postgresql://tremor@localhost/tremor")}

[web]
# The map, the APIs and /metrics. Only this machine can reach 127.0.0.1.
host = "127.0.0.1"
port = {settings.web.port}
"""
