"""Settings, and the things that they name, opened when first needed."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from monitor.base.errors import InputError
from monitor.catalog.errors import NoDatabase
from monitor.config.settings import Settings

if TYPE_CHECKING:
    from monitor.catalog.db.connection import Database
    from monitor.catalog.exchange.earthquakes import ListedEarthquake
    from monitor.catalog.store.writer import CatalogueWriter
    from monitor.earth.models import VelocityModel
    from monitor.earth.plate import PlateInterface
    from monitor.earth.region import Region
    from monitor.pipeline.window.processor import WindowProcessor
    from monitor.waveforms.archives.base import Archive
    from monitor.waveforms.metadata.readers import Inventory

_BEYOND_STATIONS_KM = 150.0  # a subnetwork searches 50 km beyond its sites, and an array 100 km


class Project:
    """One settings file's stations, model, archive and database. Importing it loads none of the numerics."""

    def __init__(self, settings: Settings, inventory: Inventory | None = None) -> None:
        self.settings = settings
        if inventory is not None:
            self.inventory = inventory

    @cached_property
    def inventory(self) -> Inventory:
        """The station metadata."""
        from monitor.waveforms.metadata.readers import read_inventory

        if not self.settings.network.inventory:
            raise InputError("network.inventory is not set; name the file or service that has the stations")
        return read_inventory(self.settings.network.inventory)

    @cached_property
    def model(self) -> VelocityModel:
        """The velocity model."""
        from monitor.earth.models import load_model

        return load_model(self.settings.network.model)

    @cached_property
    def plate(self) -> PlateInterface | None:
        """The plate interface, if the settings name one."""
        from monitor.earth.plate import read_plate

        return read_plate(self.settings.network.plate) if self.settings.network.plate else None

    @cached_property
    def archive(self) -> Archive:
        """The waveform archive."""
        from monitor.waveforms.archives.base import open_archive

        settings = self.settings.archive
        if not settings.source:
            raise InputError(
                "archive.source is not set; name an SDS root, a folder of files or an FDSN service"
            )
        return open_archive(settings.source, self.inventory, max_connections=settings.max_connections)

    @property
    def buffer_dir(self) -> Path:
        """The folder of this catalogue's rolling buffer. A catalogue's name can be any text, so it is hashed."""
        return (
            self.settings.data_dir
            / "buffer"
            / hashlib.sha256(self.settings.catalog.encode()).hexdigest()[:12]
        )

    def processor(self) -> WindowProcessor:
        """A new instance of the pipeline that turns samples into results."""
        from monitor.pipeline.window.processor import WindowProcessor

        return WindowProcessor(self.settings.method, self.inventory, self.model, self.plate)

    @cached_property
    def listed_earthquakes(self) -> list[ListedEarthquake] | None:
        """The earthquakes of the file that the settings name; None if they name a service instead."""
        from monitor.catalog.exchange.earthquakes import is_service, read_earthquakes

        source = self.settings.earthquakes.catalog
        return [] if not source else None if is_service(source) else read_earthquakes(source)

    def earthquakes(self, start_s: float, end_s: float, attempts: int = 1) -> list[ListedEarthquake]:
        """The catalogued earthquakes that could shake the network between two times.

        A service is asked only for those, each question up to `attempts` times.
        """
        from monitor.catalog.exchange.earthquakes import read_earthquakes
        from monitor.pipeline.window.earthquake_veto import LONGEST_S, searches

        if self.listed_earthquakes is not None:
            return [quake for quake in self.listed_earthquakes if start_s - LONGEST_S < quake.time_s < end_s]
        settings = self.settings.earthquakes
        found = dict.fromkeys(
            quake
            for box, least in searches(self._source_region, settings.reach_km)
            for quake in read_earthquakes(
                settings.catalog or "", start_s - LONGEST_S, end_s, box, least, attempts=attempts
            )
        )
        return sorted(found, key=lambda quake: quake.time_s)

    @cached_property
    def _source_region(self) -> Region:
        """A box that holds every epicentre that these settings can give."""
        from monitor.earth.geodesy import Site
        from monitor.earth.region import Region

        network = self.settings.network
        if network.region:
            return Region(*network.region)
        sites = [
            Site(c.site, c.latitude, c.longitude) for c in self.inventory.channels if network.uses(c.site)
        ]
        return Region.around(sites, _BEYOND_STATIONS_KM) if sites else Region(-90, 90, -180, 180)

    def open_database(self, *, pool_size: int = 5, migrate: bool = True, create: bool = True) -> Database:
        """Connect, starting the embedded server if there is no URL, and bring the tables up to date.

        A command that only reads passes `create=False`, and gets `NoDatabase` where there is none.
        """
        from monitor.catalog.db.connection import Database

        settings = self.settings.database
        return Database.open(
            settings.url.get_secret_value() if settings.url else None,
            self.settings.data_dir,
            connect_timeout_s=settings.connect_timeout_s,
            statement_timeout_s=settings.statement_timeout_s,
            pool_size=pool_size,
            migrate=migrate,
            create=create,
        )

    def try_database(self) -> str:
        """Where the database is. If there is none yet, one is made on trial and nothing is left of it."""
        from monitor.catalog.db.connection import Database
        from monitor.catalog.db.migrate import upgrade

        with suppress(NoDatabase), self.open_database(create=False) as database:
            return database.address
        if self.settings.database.url:
            with (
                self.open_database(migrate=False) as database,
                database.translate_errors(),
                database.engine.connect() as uncommitted,
            ):
                upgrade(uncommitted, database.address)
                return f"{database.address} has no tables of ours yet; the first run will make them"
        folder = self.settings.data_dir
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder, prefix="trial-") as trial:
            Database.open(None, trial, create=True).close()
        return f"none in {folder} yet; the first run will make an embedded one"

    def writer(self, database: Database) -> CatalogueWriter:
        """What stores this project's results, labelled with the settings that made them."""
        from monitor.catalog.store.writer import CatalogueWriter

        settings = self.settings
        # The model's speeds and the tables' contents decide results; where the inventory lies does not.
        recorded: dict[str, Any] = settings.method.model_dump(
            mode="json", exclude={"network": {"inventory", "refresh_s"}, "earthquakes": {"refresh_s"}}
        )
        model = self.model
        recorded["network"]["model"] = {
            "tops_km": model.tops_km,
            "vp_km_s": model.vp_km_s,
            "vs_km_s": model.vs_km_s,
        }
        tables = [settings.network.plate, *(array.corrections for array in settings.arrays)]
        tables += [Path(array.model) for array in settings.arrays if array.model]
        recorded["sha256"] = [
            hashlib.sha256(path.read_bytes()).hexdigest() for path in tables if path and path.is_file()
        ]
        return CatalogueWriter(
            database,
            settings.catalog,
            settings=recorded,
            detection=settings.detection,
            episodes=settings.episodes,
        )
