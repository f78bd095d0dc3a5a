"""From an event's waveform files and a folder of correlations to a location."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from monitor.base.errors import InputError
from monitor.base.times import TimeLike, to_seconds
from monitor.earth.geodesy import Site
from monitor.egf.composite import GreenFunctions
from monitor.egf.locate import locate_in
from monitor.egf.network import GreensNetwork
from monitor.egf.records import EventRecord, Trace
from monitor.egf.response import ground_velocity
from monitor.egf.results import EgfLocation
from monitor.egf.settings import LocationSettings
from monitor.pipeline.egf.instruments import Responses, up_sign, verticals, warn_of_missing_responses
from monitor.pipeline.egf.sac import read_correlations, read_sac
from monitor.waveforms.codes import site_of
from monitor.waveforms.faults import log_fault
from monitor.waveforms.files.reader import Waveforms, list_files, paths_and_traces, read_segments
from monitor.waveforms.gridding import assemble
from monitor.waveforms.metadata.channels import Channel, Inventory
from monitor.waveforms.metadata.readers import inventory_from_headers, read_inventory
from monitor.waveforms.segments import Segment

_log = logging.getLogger(__name__)
_MAX_RECORD_S = 26 * 3600


@dataclass(frozen=True)
class _Stream:
    """A channel id and the coordinates in its files' headers. Either may be wrong or missing."""

    id: str
    header: Site | None


@dataclass(frozen=True, eq=False)
class _Records:
    records: list[EventRecord]
    left_out: dict[str, str]  # by station, why
    removed: dict[str, bool]  # by station, whether its response was


def read_network(egfs: Path, inventory: Inventory | None) -> GreensNetwork:
    """The Green's functions of a folder, their stations named as the inventory names those places."""
    channels = inventory.channels if inventory else ()
    known = dict.fromkeys(Site(c.site.lstrip("."), c.latitude, c.longitude) for c in channels)
    return GreensNetwork.from_correlations(read_correlations(egfs), list(known))


def locate_event_files(
    files: Sequence[Path],
    egfs: Path,
    inventory_source: str | None,
    settings: LocationSettings,
    *,
    phase: bool = False,
    start_s: float = -math.inf,
    end_s: float = math.inf,
) -> EgfLocation:
    """Locate the clearest event that the files hold between two times."""
    inventory = read_inventory(inventory_source) if inventory_source else None
    streams = _read_streams(files, start_s, end_s)
    network = read_network(egfs, inventory)
    responses = Responses.read(inventory_source, {stream.id for stream in streams})
    found = _records(streams, (inventory_source, inventory), network, responses, settings, start_s, end_s)
    green = GreenFunctions.analyse(network, settings)
    location = locate_in(green, found.records, phase=phase, left_out=tuple(found.left_out.items()))
    warn_of_missing_responses(found.removed)
    return location


def read_event_records(
    waveforms: Waveforms,
    inventory: Any = None,
    settings: LocationSettings | None = None,
    *,
    start: TimeLike = -math.inf,
    end: TimeLike = math.inf,
) -> list[EventRecord]:
    """Read an event's vertical records for `monitor.egf.locate_event`. Stations that give none are logged.

    Parameters
    ----------
    waveforms : Stream, path or list of paths
        An ObsPy stream, or files and folders.
    inventory : Inventory or path, optional
        ObsPy's, or whatever `--inventory` takes. Its responses are removed. By default the SAC headers.
    settings : LocationSettings, optional
        For the periods that the records must hold.
    start, end : float, str, datetime or UTCDateTime, optional
        The stretch to read. By default all.

    Returns
    -------
    list of EventRecord
        One for each station.

    Raises
    ------
    InputError
        If there are no samples, no station has coordinates, or the records span over 26 hours.
    """
    span_s = to_seconds(start, "start"), to_seconds(end, "end")
    streams = _read_streams(waveforms, *span_s)
    listed = inventory_from_headers(waveforms) if inventory is None else read_inventory(inventory)
    responses = Responses.read(inventory, {stream.id for stream in streams})
    nowhere = GreensNetwork((), np.zeros((0, 2), int), ())
    found = _records(
        streams, ("inventory", listed), nowhere, responses, settings or LocationSettings(), *span_s
    )
    for name, why in found.left_out.items():
        _log.warning("%s is left out: %s", name, why)
    warn_of_missing_responses(found.removed)
    return found.records


def _records(
    streams: dict[_Stream, list[Segment]],
    metadata: tuple[str | None, Inventory | None],
    network: GreensNetwork,
    responses: Responses,
    settings: LocationSettings,
    start_s: float,
    end_s: float,
) -> _Records:
    inventory_source, inventory = metadata
    places: dict[int | str, dict[Channel, list[Segment]]] = defaultdict(dict)
    left_out = {}
    for stream, segments in streams.items():
        if channel := _place(stream, segments[0].start_s, inventory, network):
            station = network.find(Site("", channel.latitude, channel.longitude))
            places[channel.site if station is None else station].setdefault(channel, []).extend(segments)
        else:
            left_out[site_of(stream.id).lstrip(".")] = "the inventory has no coordinates for it"
    if not places:
        raise InputError(
            f"{inventory_source}: has coordinates for none of the stations that recorded, "
            f"such as {min(left_out)}; add them"
            if inventory
            else "the waveform files hold no station coordinates; give them with --inventory"
        )

    records, removed = [], {}
    names = [next(iter(channels)).site.lstrip(".") for channels in places.values()]
    for (place, channels), name in zip(places.items(), names, strict=True):
        if isinstance(place, int) and (not name or names.count(name) > 1):
            name = network.sites[place].name
        traces = (
            (channel, _join(channels[channel], start_s, end_s))
            for candidates in verticals(channels).values()
            for channel in candidates
        )
        found = [(channel, trace) for channel, trace in traces if np.isfinite(trace.samples).sum() > 10]
        if not found:
            left_out[name] = "it has no vertical record"
            continue
        channel, trace = max(found, key=lambda one: one[1].step_s <= settings.min_period_s / 2)
        response = responses.find(channel.id, (trace.start_s + trace.end_s) / 2)
        trace = replace(trace, samples=trace.samples * up_sign(channel, response))
        site = Site(name, channel.latitude, channel.longitude)
        records.append(EventRecord(site, ground_velocity(trace, response, settings) if response else trace))
        removed[name] = response is not None
    return _Records(records, left_out, removed)


def _read_streams(files: Waveforms, start_s: float, end_s: float) -> dict[_Stream, list[Segment]]:
    streams = defaultdict(list)
    faults: list[tuple] = []
    for path in list_files(files):
        segments = read_segments(path, start_s, end_s, on_fault=lambda *fault: faults.append(fault))
        sac = read_sac(path) if segments else None
        for segment in segments:
            streams[_Stream(segment.channel, sac.station if sac else None)].append(segment)
    paths, traces = paths_and_traces(files)
    for segment in read_segments(traces, start_s, end_s) if traces else ():
        streams[_Stream(segment.channel, None)].append(segment)
    if not streams:
        cause = (
            f"{faults[0][1]}: {faults[0][2]}"
            if faults
            else f"{paths[0] if paths else 'waveforms'}: no waveforms found"
        )
        within = " between --start and --end" if math.isfinite(start_s) or math.isfinite(end_s) else ""
        raise InputError(f"{cause}{within}; give the event's records at the remote stations")
    for fault in faults:
        log_fault(*fault)
    return streams


def _place(
    stream: _Stream, time_s: float, inventory: Inventory | None, network: GreensNetwork
) -> Channel | None:
    """The stream's metadata. A header's coordinates overrule the name if the correlations know that place."""
    listed = None
    if inventory and (epochs := inventory.epochs(stream.id)):
        # A correlation that stands in for a record has no true date, so any epoch is better than none.
        listed = inventory.find(stream.id, time_s) or replace(epochs[0], id=stream.id)
    if stream.header is None:
        return listed
    station = network.find(stream.header)
    if listed and station in (None, network.find(Site("", listed.latitude, listed.longitude))):
        return listed
    # Under a name that belongs elsewhere, the stream would get another station's response.
    name = ".".join(["", "", *stream.id.split(".")[2:]]) if listed else stream.id
    return Channel(name, stream.header.latitude, stream.header.longitude)


def _join(segments: list[Segment], start_s: float, end_s: float) -> Trace:
    first_s = max(start_s, min(segment.start_s for segment in segments))
    last_s = min(end_s, max(segment.end_s for segment in segments))
    if last_s - first_s > _MAX_RECORD_S:
        raise InputError(
            f"{segments[0].channel}: its records span {(last_s - first_s) / 3600:.0f} hours, more than the "
            f"{_MAX_RECORD_S // 3600} that are searched; cut them to the event with --start and --end"
        )
    if len(segments) == 1:
        whole = Trace(segments[0].start_s, 1 / segments[0].rate_hz, segments[0].samples)
        return whole.between(first_s, last_s)
    series = assemble(segments, first_s, last_s)
    return (
        Trace(series.start_s, 1 / series.rate_hz, series.samples)
        if series
        else Trace(first_s, 1, np.zeros(0))
    )
