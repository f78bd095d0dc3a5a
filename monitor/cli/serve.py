"""`tremor serve`: the map and the APIs, with no daemon."""

import gc
import signal
import sys
import threading
from typing import Annotated

import typer

from monitor.cli.options import Catalogue, Config, Port

Host = Annotated[
    str | None, typer.Option("--host", metavar="ADDRESS", help="0.0.0.0 opens it to other machines.")
]


def command(config: Config, port: Port = None, host: Host = None, catalog: Catalogue = None) -> None:
    """Serve the map and the APIs, read-only, until stopped."""
    from monitor.catalog.plot.window_view import WindowView
    from monitor.catalog.query import reader
    from monitor.cli.logs import start_logging
    from monitor.config.loading import load_settings
    from monitor.pipeline.project import Project
    from monitor.web.app import create_app
    from monitor.web.server import serving

    settings = load_settings(config, catalog)
    project, web = Project(settings), settings.web
    start_logging(settings.log.format, settings.log.level)

    def inspect(start_s: float, name: str) -> WindowView | None:
        from monitor.pipeline.inspection import inspector  # loads the numerics, which only a figure needs

        return inspector(project)(start_s, name)

    with project.open_database(pool_size=1, create=False) as database:
        name, names = settings.catalog, [row["name"] for row in reader.list_catalogues(database)]
        if catalog:
            reader.Catalogue(database, catalog).summary()  # refuses a name that is not there
        elif names and name not in names:
            name = names[0]
            print(
                f"There is no catalogue {settings.catalog!r} yet, so the map opens on {name!r}.",
                file=sys.stderr,
            )

        stop = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        app = create_app(database, name, web, plate=project.plate, inspect_window=inspect)
        gc.freeze()  # or the collector would walk all the libraries again in every large answer
        with serving(app, host or web.host, web.port if port is None else port) as address:
            print(f"The map is at {address}/ and the APIs are described at {address}/docs", flush=True)
            stop.wait()
