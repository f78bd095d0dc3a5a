"""The virtual-source test of a folder of correlations, a station a task."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from monitor.base.errors import InputError
from monitor.egf.composite import GreenFunctions
from monitor.egf.network import GreensNetwork
from monitor.egf.settings import LocationSettings
from monitor.egf.validation import VirtualSource, likely_base_stations, locate_virtual_source
from monitor.pipeline.egf.event import read_network
from monitor.pipeline.egf.instruments import choose_stations
from monitor.pipeline.parallel import run_tasks
from monitor.waveforms.metadata.readers import read_inventory


@dataclass(frozen=True, eq=False)
class VirtualSourceTest:
    """The stations to be located, and how."""

    green: GreenFunctions
    base: list[int]
    remote: list[int] | None
    phase: bool

    @classmethod
    def plan(
        cls,
        egfs: Path,
        inventory_source: str | None,
        settings: LocationSettings,
        base: Sequence[str] = (),
        remote: Sequence[str] = (),
        *,
        phase: bool = False,
    ) -> "VirtualSourceTest":
        """Stations are named by patterns; with none, their geometry decides."""
        network = read_network(egfs, read_inventory(inventory_source) if inventory_source else None)
        green = GreenFunctions.analyse(network, settings)
        sources = _named(network, "--base", base) or likely_base_stations(green)
        if not sources:
            raise InputError(
                f"{egfs}: no station has two neighbours within {settings.base_radius_km:g} km and remote "
                "stations around it; name the virtual sources with --base"
            )
        sources.sort(key=lambda station: network.sites[station].name)
        return cls(green, sources, _named(network, "--remote", remote) or None, phase)

    def __call__(self, station: int) -> VirtualSource | str:
        """The result for one station, or the reason why there is none."""
        try:
            return locate_virtual_source(self.green, station, self.remote, phase=self.phase)
        except InputError as error:
            return f"{self.green.network.sites[station].name}: {error}"

    def run(self, workers: int | None = None) -> Iterator[VirtualSource | str]:
        """Each station's outcome as it finishes."""
        return run_tasks(self, self.base, workers)


def _named(network: GreensNetwork, flag: str, patterns: Sequence[str]) -> list[int]:
    # A header may lack the network code, and so may the user's pattern.
    ids = [f"{'' if '.' in site.name else '.'}{site.name.upper()}.." for site in network.sites]
    chosen = choose_stations(flag, patterns, ids)
    return [station for station, name in enumerate(ids) if name in chosen]
