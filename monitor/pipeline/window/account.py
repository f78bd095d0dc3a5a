"""The account that a run ends with: every channel in the data or the metadata is used, or named with the reason."""

import logging
import threading
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

from monitor.base.text import printable
from monitor.catalog.results import WindowResult
from monitor.pipeline.window.network import NetworkEpoch, StationSelection
from monitor.waveforms.archives.base import Archive, FileArchive
from monitor.waveforms.archives.sds import SdsArchive
from monitor.waveforms.codes import site_of
from monitor.waveforms.faults import Fault
from monitor.waveforms.metadata.channels import Channel, Inventory
from monitor.waveforms.metadata.sensors import is_seismic

log = logging.getLogger(__name__)
_NAMES_A_LINE = 20
_LINES_A_KIND = 3
_MAX_FAULTS = 20_000

_USED = "used"
# Why a channel is not used although nothing is wrong.
_UNSELECTED, _NOT_SEISMIC = "left out by the settings", "no seismometers"
_OTHER_COMPONENT, _STANDBY = "other components", "standing by for a better sensor"
_CLOSED, _UNRECORDED = "closed at the time", "without data beside others with"
_NOT_NEEDED = (_UNSELECTED, _NOT_SEISMIC, _OTHER_COMPONENT, _STANDBY, _CLOSED, _UNRECORDED)
# Why it is lost. The names go in the braces.
_NO_DATA = "no data for {}"
_NO_CODE = "no station code in {}; write one into the files' headers"
_UNKNOWN = "no metadata for {}: the inventory lacks the station; add it"
_OTHER_NETWORK = "no metadata for {}: the inventory has the station in another network; correct either code"
_OTHER_CHANNELS = (
    "no metadata for {}: the inventory has only other channels or location codes there; add these"
)
_OTHER_TIME = "no metadata for {} at the record's time; check the dates of the epochs"
_NO_SEISMOMETER = "no seismometer's code among {}; if they are seismometers, rename them like HHZ"
_TOO_SLOW = "too slow for envelope.band_hz, by the metadata: {}; if they are envelopes, add --envelopes"
_NO_VERTICAL = "no vertical beside {}; give its data or its dip, or set envelope.components to three"
_NO_HORIZONTAL = "no horizontals beside {}; set envelope.components to three"
_OUTSIDE = "in no subnetwork: {}; check the positions, network.region and the subnetworks table"
_SAME_SITE = "counted as one site with a neighbour: {}; check the positions, and network.same_site_km"


def count_states(results: Iterable[WindowResult]) -> Counter[tuple[str, str]]:
    """In how many windows each site had each state."""
    counts = Counter[tuple[str, str]]()
    for result in results:
        counts.update({(s.station, s.state) for part in result.subnetworks for s in part.stations})
    return counts


class ChannelAccount:
    """What became of each channel. It is the run's `OnFault`, so that flaws of one kind share a line.

    `channel_ids` are the streams that there are, or None if that is not known. `inventory` is the whole, where
    the network was given only a part of it.
    """

    def __init__(
        self,
        network: StationSelection,
        channel_ids: Collection[str] | None = None,
        inventory: Inventory | None = None,
    ) -> None:
        self._network, self._channel_ids = network, channel_ids
        self._inventory = inventory or network.inventory
        self._station_codes = {epoch.site.partition(".")[2] for epoch in self._inventory.channels}
        self._reasons: dict[str, str] = {}
        self._faults: dict[Fault, dict[str, str]] = {}
        self._lock = threading.Lock()
        self._eras: set[int] = set()
        self._states: dict[str, Counter[str]] = defaultdict(Counter)
        self._sites: set[str] = set()
        self._recording: set[str] = set()
        self._absent: set[str] = set()

    def __call__(self, kind: Fault, subject: str, detail: str) -> None:
        with self._lock:
            if len(held := self._faults.setdefault(kind, {})) < _MAX_FAULTS:
                held.setdefault(subject, detail)

    def add_time(self, time_s: float) -> None:
        """Take in the network as it is at a time. A channel that is used at any time counts as used."""
        if (era := self._network.era(time_s)) in self._eras:
            return
        self._eras.add(era)
        layout = self._network.layout(time_s)
        self._sites |= set(layout.sites)
        for name, reason in self._judge(layout):
            self._reasons[name] = min(self._reasons.get(name, reason), reason, key=_weight)

    def add(self, results: Sequence[WindowResult], states: Counter[tuple[str, str]]) -> None:
        """Take in the times of some windows, and their `count_states`."""
        for result in results:
            self.add_time(result.start.timestamp() + result.length_s / 2)
        for (site, state), count in states.items():
            self._states[site][state] += count

    def problems(self, limit: int | None = _NAMES_A_LINE) -> list[str]:
        """A line for each cause that cost a channel or some of its samples, with at most `limit` names."""
        lines = [
            reason.format(_listed(names, limit))
            for reason, names in sorted(self._by_reason().items(), key=lambda item: item[0] == _NO_DATA)
            if "{}" in reason
        ]
        if self._absent & self._sites:
            lines[-1] += "; if they are retired, add them to network.exclude, or they still shape the network"
        coverage = self._network.method.window.min_coverage
        for state, line in (
            ("gaps", f"set aside for gaps, having less than window.min_coverage ({coverage:g}): {{}}"),
            ("no_data", "no usable samples in some windows: {}"),
        ):
            if names := [
                f"{site} ({counts[state]} of {counts.total()})"
                for site, counts in sorted(self._states.items())
                if counts[state] and site not in self._absent
            ]:
                lines.append(line.format(_listed(names, limit)))
        lines += _grouped(self._inventory.notes, limit)
        for kind, held in self._faults.items():
            # A channel that is never used has its reason above, if it needs one.
            told = [name for name in held if self._reasons.get(name, _USED) != _USED] * (
                kind == Fault.NO_METADATA
            )
            lines += _grouped(sorted((name, held[name]) for name in held.keys() - told), limit)
        return [printable(line) for line in lines]

    def summary(self, limit: int | None = 3) -> str:
        """One line on the sites that were used, and the channels that were not needed."""
        by_reason = self._by_reason()
        used = [
            site
            for site in self._recording
            if not self._states or self._states.get(site, Counter[str]())["ok"]
        ]
        line = f"{len(used)} site{'s' * (len(used) != 1)} {'used' if self._states else 'can be used'}"
        for reason in filter(by_reason.__contains__, _NOT_NEEDED):
            line += f"; {reason}: {_listed(by_reason[reason], limit)}"
        return printable(line)

    def lines(self, everything: bool = False) -> list[str]:
        """The whole account, in a few lines however many stations there are; with `everything`, every name."""
        return (
            [*self.problems(None), self.summary(None)] if everything else [*self.problems(), self.summary()]
        )

    def log(self) -> None:
        """Warn of the problems, for a caller that is no command."""
        for line in self.problems():
            log.warning("%s", line)
        log.info("%s", self.summary())

    def _by_reason(self) -> dict[str, list[str]]:
        groups: dict[str, list[str]] = {}
        for name, reason in sorted(self._reasons.items()):
            groups.setdefault(reason, []).append(name.strip("."))
        return groups

    def _judge(self, layout: NetworkEpoch) -> Iterator[tuple[str, str]]:
        inventory, time_s = self._inventory, layout.time_s
        entries = list(dict.fromkeys(epoch.id for epoch in inventory.channels))
        stations: dict[str, list[Channel]] = {}
        answering, recorded, unknown = set(), set(), set[str]()
        for name in entries if self._channel_ids is None else self._channel_ids:
            epochs = inventory.epochs(name)
            answering |= {epoch.id for epoch in epochs}
            recorded |= {epoch.site for epoch in epochs}
            unknown |= set() if epochs else {name.split(".")[1]}
            if not self._network.selects(name, is_entry=self._channel_ids is None):
                yield name, _UNSELECTED
            elif channel := inventory.find(name, time_s):
                station = next(epoch.site for epoch in epochs if epoch.is_open(time_s))
                stations.setdefault(station.lstrip("."), []).append(channel)
            elif self._channel_ids is None:
                yield name, _CLOSED
            else:
                yield name, self._why_unknown(name) if is_seismic(Channel(name, 0, 0)) else _NOT_SEISMIC
        for station, channels in stations.items():
            yield from self._judge_station(station, channels, layout)
        for name in set(entries) - answering:
            if not self._network.selects(name, is_entry=True):
                yield name, _UNSELECTED
            elif not inventory.find(name, time_s):
                yield name, _CLOSED
            elif site_of(name) in recorded or name.split(".")[1] in unknown:
                yield name, _UNRECORDED
            else:
                self._absent.add(site_of(name).lstrip("."))
                yield site_of(name), _NO_DATA

    def _why_unknown(self, name: str) -> str:
        network, station, *_ = name.split(".")
        if self._inventory.epochs(name):
            return _OTHER_TIME
        if station not in self._station_codes:
            return _UNKNOWN if station else _NO_CODE
        listed = {e.site for e in self._inventory.channels if e.site.endswith(f".{station}")}
        found = {f"{network}.{station}", f".{station}"} & listed or (not network and len(listed) == 1)
        return _OTHER_CHANNELS if found else _OTHER_NETWORK

    def _judge_station(
        self, station: str, channels: list[Channel], layout: NetworkEpoch
    ) -> Iterator[tuple[str, str]]:
        network, site = self._network, layout.site_names.get(station)
        sensors = network.ranked(channels) or [
            (c,) for c in channels if self._channel_ids is None and not c.code
        ]
        ranks = {channel.id: rank for rank, sensor in enumerate(sensors) for channel in sensor}
        seismic = [channel for channel in channels if is_seismic(channel)]
        fast = [channel for channel in seismic if network.fast_enough(channel)]
        arrays = any(array.has_station(station) for array in network.method.arrays)
        if site and sensors:
            self._recording.add(site)
        for channel in channels:
            if channel.id in ranks and site is None:
                reason = _USED if arrays else _OUTSIDE
            elif channel.id in ranks and site != station:
                reason = _USED if arrays else _SAME_SITE
            elif channel.id in ranks:
                reason = _STANDBY if ranks[channel.id] else _USED
            elif channel not in seismic:
                reason = _NOT_SEISMIC if seismic else _NO_SEISMOMETER
            elif channel not in fast:
                reason = _STANDBY if fast else _TOO_SLOW
            elif sensors:
                reason = _USED if arrays else _OTHER_COMPONENT
            else:
                reason = (
                    _NO_HORIZONTAL if network.method.envelope.components == "horizontal" else _NO_VERTICAL
                )
            yield channel.id, reason


def archive_account(
    network: StationSelection, archive: Archive, start_s: float, end_s: float
) -> ChannelAccount:
    """An account of what an archive has in a span. A service cannot list that, so its metadata stands in."""
    is_local = isinstance(archive, FileArchive | SdsArchive)
    return ChannelAccount(network, archive.channel_ids(start_s, end_s) if is_local else None)


def _weight(reason: str) -> int:
    """Of a channel's reasons at several times, the lightest is told."""
    return 0 if reason == _USED else 2 if reason in (_CLOSED, _OTHER_TIME) else 1


def _listed(names: Sequence[str], limit: int | None) -> str:
    shown = names[:limit]
    return ", ".join(shown) + (f" and {len(names) - len(shown)} more" if len(shown) < len(names) else "")


def _grouped(reports: Iterable[tuple[str, str]], limit: int | None) -> list[str]:
    """Subjects of which the same is said share a line, and past a few lines so do all the rest."""
    subjects: dict[str, list[str]] = {}
    for subject, detail in reports:
        subjects.setdefault(detail, []).append(subject)
    groups = list(subjects.items())
    told = len(groups) if limit is None or len(groups) <= _LINES_A_KIND else _LINES_A_KIND - 1
    rest = [name for _, names in groups[told:] for name in names]
    lines = [f"{_listed(names, limit)}: {detail}" for detail, names in groups[:told]]
    return lines + [f"likewise {_listed(rest, limit)}"] * bool(rest)
