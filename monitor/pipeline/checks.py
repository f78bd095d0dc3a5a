"""Trying a project's parts one by one, and saying what is wrong with each."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from monitor.base.errors import InputError
from monitor.base.text import listing
from monitor.config.sections import SeedLinkSettings, matches
from monitor.pipeline.project import Project
from monitor.pipeline.window.account import ChannelAccount
from monitor.pipeline.window.processor import WindowProcessor, require_network
from monitor.waveforms.faults import Fault

_FIRST_PACKET_S = 5.0
_LONG_AGO_S = 631152000.0  # 1990: asked from then, a server sends the oldest packet that it holds at once


@dataclass(frozen=True)
class Finding:
    """How one part fared."""

    part: str
    ok: bool
    detail: str


def check_project(project: Project) -> Iterator[Finding]:
    """Everything is tried, whatever fails first."""
    settings = project.settings
    checks: list[tuple[str, Callable[[], str]]] = [("stations", partial(_stations, project))]
    checks += [
        (f"seedlink {server.server.rpartition('@')[2]}", partial(_server, project, server))
        for server in settings.seedlink
    ]
    if settings.archive.source:
        checks.append(("archive", partial(_archive, project)))
    if settings.earthquakes.catalog:
        checks.append(("earthquakes", partial(_earthquakes, project)))
    checks += [("data folder", partial(_data_dir, project)), ("database", project.try_database)]
    failures = set()
    for part, check in checks:
        try:
            yield Finding(part, True, check())
        except (InputError, OSError) as error:
            if str(error) not in failures:  # a missing inventory is one fault, however many parts need it
                yield Finding(part, False, str(error))
            failures.add(str(error))
    with suppress(InputError, OSError):  # which the stations' finding has named
        network = project.processor().network
        account = ChannelAccount(network)
        account.add_time(network.busiest_layout().time_s)
        yield from (Finding("channels", True, line) for line in account.lines(everything=False))


def _stations(project: Project) -> str:
    processor, method = project.processor(), project.settings
    layout, listed = require_network(processor), {epoch.site for epoch in project.inventory.channels}
    named = [
        *method.network.stations,
        *method.delays_s,
        *(p for patterns in method.subnetworks.by_hand.values() for p in patterns),
        *(p for array in method.arrays for p in array.stations),
    ]
    if unknown := [pattern for pattern in named if not any(matches(site, (pattern,)) for site in listed)]:
        raise InputError(
            f"the inventory has no metadata for {listing(unknown)}; add it, or correct the settings"
        )
    count = len(layout.subnetworks)
    return f"{len(layout.sites)} sites in {count} subnetwork{'s' * (count > 1)}, model {project.model.name}"


def _server(project: Project, server: SeedLinkSettings) -> str:
    """Connect as the daemon does, up to a first packet."""
    from monitor.pipeline.live.feeds import make_feed, probe_server, stream_patterns

    info, processor = probe_server(server), project.processor()
    if not (patterns := stream_patterns(processor, server)):
        raise InputError(
            f"no station of the inventory is to be asked of {server.server}; correct its stations"
        )
    faults: dict[Fault, str] = {}
    feed = make_feed(
        server,
        patterns,
        {},
        _LONG_AGO_S,
        lambda *_: None,
        lambda kind, _, detail: faults.update({kind: detail}),
    )
    try:
        record = feed.first_record(_FIRST_PACKET_S)
    except InputError:
        if Fault.REFUSED_STATION in faults:
            _offered(processor, server, patterns, info.stations)  # which names the cause better, if it raises
        raise
    notes = [
        f"{info.software}, protocol {info.version}, {_offered(processor, server, patterns, info.stations)}",
        f"received {record.channel}" if record else f"it sent no packet in {_FIRST_PACKET_S:g} s",
    ]
    if Fault.REFUSED_TIME in faults:
        notes.append(f"it {faults[Fault.REFUSED_TIME]}")
    if server.user and info.version < 4:
        notes.append("this protocol has no login, so user and password are not sent")
    return "; ".join(notes)


def _offered(
    processor: WindowProcessor, server: SeedLinkSettings, patterns: list[str], offered: tuple[str, ...] | None
) -> str:
    from monitor.pipeline.live.feeds import stations_without_metadata

    if offered is None:
        return "no list of stations"
    wanted = sorted({".".join(pattern.split(".")[:2]) for pattern in patterns})
    absent = [name for name in wanted if not any(matches(site, (name,)) for site in offered)]
    if len(absent) == len(wanted):
        raise InputError(
            f"{server.server} has none of the inventory's stations; it offers {listing(list(offered)) or 'none'}"
        )
    detail = f"{len(wanted) - len(absent)} of our {len(wanted)} stations"
    detail += f" (not {listing(absent)})" if absent else ""
    unknown = stations_without_metadata(processor, server, list(offered))
    return detail + (f"; no metadata for {listing(unknown)}" if unknown else "")


def _archive(project: Project) -> str:
    from monitor.waveforms.archives.dataselect import FdsnArchive
    from monitor.waveforms.archives.sds import SdsArchive

    if isinstance(project.archive, FdsnArchive):
        time_s = project.processor().network.busiest_layout().time_s
        project.archive.read(time_s, time_s + 1, [e.id for e in project.inventory.channels if e.code][:1])
        return "an FDSN dataselect service, which answers"
    return "an SDS tree" if isinstance(project.archive, SdsArchive) else "waveform files"


def _earthquakes(project: Project) -> str:
    if project.listed_earthquakes is not None:
        return f"{len(project.listed_earthquakes)} in the file"
    project.earthquakes(1e9, 1e9 + 1)
    return "an FDSN event service, which answers"


def _data_dir(project: Project) -> str:
    folder = project.settings.data_dir
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise InputError(f"data_dir {folder} cannot be written; change its owner, or the setting")
    return str(folder)
