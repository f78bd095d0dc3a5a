"""All settings in one tree."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from monitor.arrays.settings import ArraySettings
from monitor.base.section import Section
from monitor.catalog.settings import DatabaseSettings, DetectionSettings, EpisodeSettings, NoticeSettings
from monitor.config.sections import (
    ArchiveSettings,
    EarthquakeSettings,
    LiveSettings,
    LogSettings,
    NetworkSettings,
    SeedLinkSettings,
    SubnetworkSettings,
    WindowSettings,
)
from monitor.egf.settings import EgfSettings
from monitor.envelope.settings import EnvelopeSettings, LocatorSettings
from monitor.web.settings import WebSettings


class Method(Section):
    """The settings that decide a window's results. They are stored with them, and hold no password."""

    preset: str = "default"
    """What the other settings start from: `default`, `wech2008`, `volcano`, or a settings file."""
    network: NetworkSettings = Field(default_factory=NetworkSettings)
    window: WindowSettings = Field(default_factory=WindowSettings)
    envelope: EnvelopeSettings = Field(default_factory=EnvelopeSettings)
    locator: LocatorSettings = Field(default_factory=LocatorSettings)
    delays_s: dict[str, float] = Field(default_factory=dict)
    """Seconds added to the travel times to each `NET.STA`, as `tremor calibrate` estimates them."""
    subnetworks: SubnetworkSettings = Field(default_factory=SubnetworkSettings)
    earthquakes: EarthquakeSettings = Field(default_factory=EarthquakeSettings)
    detection: DetectionSettings = Field(default_factory=DetectionSettings)
    arrays: tuple[ArraySettings, ...] = ()

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        for name in ("length_s", "step_s"):
            samples = getattr(self.window, name) * self.envelope.rate_hz
            if abs(samples - round(samples)) > 1e-9:
                raise ValueError(f"window.{name} must be a whole number of samples at envelope.rate_hz")
        names = [array.name for array in self.arrays]
        if len(set(names)) < len(names):
            raise ValueError("two arrays have the same name; give each its own")
        return self


class Settings(Method):
    """A whole settings file."""

    catalog: str = Field("tremor", min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]+$")
    """The name of the catalogue to write and read. One database holds any number of them."""
    data_dir: Path = Path("data")
    """The folder for the embedded database and the rolling buffer."""
    seedlink: tuple[SeedLinkSettings, ...] = ()
    live: LiveSettings = Field(default_factory=LiveSettings)
    archive: ArchiveSettings = Field(default_factory=ArchiveSettings)
    database: DatabaseSettings = Field(default_factory=DatabaseSettings)
    episodes: EpisodeSettings = Field(default_factory=EpisodeSettings)
    notices: NoticeSettings = Field(default_factory=NoticeSettings)
    web: WebSettings = Field(default_factory=WebSettings)
    log: LogSettings = Field(default_factory=LogSettings)
    egf: EgfSettings = Field(default_factory=EgfSettings)

    @property
    def method(self) -> Method:
        """The part that workers need, without the addresses from which its inputs were read."""
        parts = {name: getattr(self, name) for name in Method.model_fields}
        parts["network"] = self.network.model_copy(update={"inventory": None})
        source = self.earthquakes.catalog
        parts["earthquakes"] = self.earthquakes.model_copy(
            update={"catalog": source and source.rpartition("@")[2].partition("?")[0]}
        )
        return Method.model_construct(**parts)
