"""Locating in waveform files, with no database."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from monitor.base.errors import InputError
from monitor.base.times import iso
from monitor.catalog.results import WindowResult
from monitor.config.settings import Settings
from monitor.earth.models import VelocityModel
from monitor.envelope.filtering.filters import band_at
from monitor.pipeline.chunks import even_chunks, process_batches, windows_per_chunk
from monitor.pipeline.fault_log import Report
from monitor.pipeline.project import Project
from monitor.pipeline.refining import RefiningPass
from monitor.pipeline.window.account import ChannelAccount
from monitor.pipeline.window.network import StationSelection
from monitor.pipeline.window.processor import WindowProcessor
from monitor.waveforms.archives.base import FileArchive
from monitor.waveforms.faults import ignore_fault
from monitor.waveforms.files.reader import Waveforms, paths_and_traces
from monitor.waveforms.metadata.channels import Inventory
from monitor.waveforms.metadata.readers import Stations, inventory_from_headers, read_inventory

_WORTH_A_WORKER_S = 6 * 3600


@dataclass(frozen=True, eq=False)
class FileRun:
    """Waveform files that have been found fit to locate in, and their windows."""

    project: Project
    processor: WindowProcessor
    archive: FileArchive
    starts: list[int]
    account: ChannelAccount

    @property
    def chunks(self) -> list[range]:
        return self._chunks(1)

    def _chunks(self, workers: int) -> list[range]:
        step_s = self.project.settings.window.step_s
        workers = max(min(workers, len(self.starts) * step_s // _WORTH_A_WORKER_S), 1)
        return even_chunks(self.starts, step_s, windows_per_chunk(self.processor), workers)

    def results(self, workers: int = 1, *, log_account: bool = True) -> Iterator[list[WindowResult]]:
        """The results, a chunk at a time and in any order. A command prints the `account` itself."""
        chunks = self._chunks(workers)
        for batch in process_batches(
            self.project, self.processor, self.archive, chunks, workers, None, pack=False
        ):
            for chunk in batch:
                chunk.add_to(self.account)
                yield chunk.results
        if log_account:
            self.account.log()

    def refined(self, results: Iterable[WindowResult]) -> list[WindowResult]:
        """The results after the refining pass, in time order."""
        return RefiningPass(self.project, self.processor).in_memory(results)


def open_files(
    files: Waveforms,
    settings: Settings,
    *,
    inventory: Stations | None = None,
    model: VelocityModel | None = None,
    whole_inventory: bool = False,
) -> FileRun:
    """Index the files and check them against the metadata.

    The network is the inventory's, as in the daemon. But its stations that have no files are left out if they
    are most of it, or would split it, unless `whole_inventory` insists.
    """
    held: list[Report] = []  # kept back so that a refusal is the only line
    files = paths_and_traces(files)  # an iterator can be walked only once
    archive = FileArchive(files, lambda *fault: held.append(fault))
    stations = settings.network.inventory if inventory is None else inventory
    whole = inventory_from_headers(files) if stations is None else read_inventory(stations)
    project = Project(settings, whole if whole_inventory else _recorded_part(whole, archive, settings))
    if model is not None:
        project.model = model
    processor = project.processor()

    window = settings.window
    slack_s = (1 - window.min_coverage) * window.length_s
    spans = archive.spans_s(window.length_s)
    runs = [
        window.starting_in(first - slack_s, last - window.length_s + slack_s + 1e-3) for first, last in spans
    ]
    if not any(runs):
        first, last = max(spans, key=lambda span: span[1] - span[0])
        raise InputError(
            f"the record from {iso(round(first))} to {iso(round(last))} holds no whole window of {window.length_s} s "
            f"that starts at a multiple of {window.step_s} s; give more data, --preset volcano, or other windows "
            "with --set window.length_s=60 --set window.step_s=30"
        )
    account = ChannelAccount(processor.network, archive.channel_ids(), whole)
    for fault in held:
        account(*fault)
    _require_stations(processor, archive, runs, account)
    return FileRun(project, processor, archive, sorted({start for run in runs for start in run}), account)


def _recorded_part(inventory: Inventory, archive: FileArchive, settings: Settings) -> Inventory:
    recorded = {epoch.site for channel in archive.channel_ids() for epoch in inventory.epochs(channel)}
    time_s = sum(max(archive.spans_s(), key=lambda span: span[1] - span[0])) / 2
    listed = {epoch.site for epoch in inventory.channels if epoch.is_open(time_s)}
    if listed <= recorded:
        return inventory
    part = Inventory(
        (e for e in inventory.channels if e.site in recorded), inventory.notes, inventory.aliases
    )
    if 2 * len(listed & recorded) < len(listed):
        return part
    counts = {
        len(StationSelection(settings.method, one).layout(time_s).subnetworks) for one in (inventory, part)
    }
    return part if len(counts) > 1 else inventory


def _require_stations(
    processor: WindowProcessor, archive: FileArchive, runs: list[range], account: ChannelAccount
) -> None:
    method, network = processor.method, processor.network
    streams = [channel for channel in archive.channel_ids() if network.is_selected(channel)]
    rates_hz = archive.rates_hz()
    fast = [c for c in streams if method.envelope.ready_made or band_at(method.envelope.band_hz, rates_hz[c])]
    if streams and not fast:
        raise InputError(
            f"at {max(rates_hz.values()):g} Hz the files are too slow for the band up to "
            f"{method.envelope.band_hz[1]:g} Hz; if they hold envelopes, add --envelopes"
        )
    layouts = [layout for run in runs for _, layout in network.split_by_epoch(run)]
    count = max(len(network.sensors(layout, fast, ignore_fault)) for layout in layouts)
    if count >= method.network.min_stations:
        return
    for layout in layouts:
        account.add_time(layout.time_s)
    cause = "; ".join(account.problems(5)[:2]) or account.summary().partition("; ")[2] or "give more of them"
    raise InputError(
        f"too few stations: {count} have both metadata and {method.envelope.components}-component data "
        f"for the region, and {method.network.min_stations} are needed; {cause}"
    )


def locate_files(
    files: Waveforms, settings: Settings, *, inventory: Stations | None = None
) -> list[WindowResult]:
    """Locate tremor in some waveforms, with no database. `monitor.locate` is the shorter way to the rows.

    Parameters
    ----------
    files : path, obspy.Stream, obspy.Trace, or several of these
        Waveform files, folders of them, or traces in counts.
    settings : Settings
        As `monitor.config.load_settings` returns them.
    inventory : path, obspy.Inventory or pandas.DataFrame, optional
        The stations. By default those of ``settings.network.inventory``, or else of the SAC headers.

    Returns
    -------
    list of WindowResult
        Every window's, refined and in time order. The channels that were left out are logged, with the reasons.

    Raises
    ------
    InputError
        If the waveforms hold no whole window, or too few stations have both data and metadata.
    """
    run = open_files(files, settings, inventory=inventory)
    return run.refined(result for chunk in run.results() for result in chunk)
