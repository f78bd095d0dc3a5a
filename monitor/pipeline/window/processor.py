"""What happens to a window. The daemon, the backfill and `tremor locate` all come through here."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from monitor.base.errors import InputError
from monitor.base.times import iso, to_datetime
from monitor.catalog.exchange.earthquakes import ListedEarthquake
from monitor.catalog.results import Epicentre, StationWindow, SubnetworkResult, WindowResult, WindowStatus
from monitor.config.sections import matches
from monitor.config.settings import Method
from monitor.earth.models import VelocityModel
from monitor.earth.plate import PlateInterface, height_above_km
from monitor.envelope.detectability import DetectionThreshold
from monitor.envelope.filtering import health
from monitor.envelope.locator import Locator, make_locator
from monitor.envelope.results import EnvelopeWindow, Source
from monitor.pipeline.window import advice, duplicates
from monitor.pipeline.window.channel_envelopes import OK, SPIKING, STATES, margin_s, windowed
from monitor.pipeline.window.earthquake_veto import vetoed
from monitor.pipeline.window.network import NetworkEpoch, StationSelection, Subnetwork
from monitor.pipeline.window.site_envelopes import SiteEnvelopes, site_envelopes
from monitor.pipeline.window.subnetworks import WHOLE
from monitor.waveforms.archives.base import Archive
from monitor.waveforms.faults import Fault, OnFault, ignore_fault, log_fault
from monitor.waveforms.gridding import assemble
from monitor.waveforms.metadata.channels import Inventory
from monitor.waveforms.segments import Segment

if TYPE_CHECKING:
    from monitor.pipeline.window.array_stage import ArrayStage

log = logging.getLogger(__name__)
_ARRAY_READ_S = 1800  # arrays keep their raw samples, so they are read in short stretches


@dataclass(frozen=True, eq=False)
class PreparedWindow:
    """One window, ready to locate."""

    start_s: int
    layout: NetworkEpoch
    sites: SiteEnvelopes
    row: int  # in `sites`

    def place(self, subnetwork: Subnetwork) -> tuple[int, np.ndarray]:
        """The index of a subnetwork's part of it in the arrays of `sites`."""
        return self.row, np.array([self.sites.index[site.name] for site in subnetwork.sites])


class WindowProcessor:
    """Turns an archive's samples into each window's results. It can be pickled for a worker."""

    def __init__(
        self, method: Method, inventory: Inventory, model: VelocityModel, plate: PlateInterface | None = None
    ) -> None:
        self.method, self.inventory, self._model, self._plate = method, inventory, model, plate
        self.network = StationSelection(method, inventory)
        self._locators: dict[Subnetwork, Locator] = {}
        self._thresholds: dict[Subnetwork, DetectionThreshold] = {}
        self.arrays: ArrayStage | None = None
        if method.arrays:
            from monitor.pipeline.window import array_stage

            self.arrays = array_stage.ArrayStage(
                method.arrays, inventory, model, plate, method.network.min_stations
            )

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_locators": {}}

    @cached_property
    def margin_s(self) -> int:
        """How far beyond a window the samples that decide its results can lie."""
        return max(margin_s(self.method), math.ceil(self.arrays.margin_s) if self.arrays else 0)

    @cached_property
    def delays_s(self) -> dict[str, float]:
        """The settings' delays under the stations' own names, however the keys are spelt. The exact name wins."""
        given = self.method.delays_s
        names = {epoch.site.lstrip(".") for epoch in self.network.epochs}
        return {name: given[key] for key in given for name in names if matches(name, (key,))} | given

    def wants(self, channel_id: str) -> bool:
        """Whether any stage could use a stream."""
        return self.network.could_use(channel_id) or bool(self.arrays and self.arrays.wants(channel_id))

    def warm_up(self, time_s: float) -> None:
        """Build the locators and load the kernels, so that the first real window is as quick as any."""
        length_s = self.method.window.length_s
        rate_hz = 4 * math.ceil(self.method.envelope.high_band_hz[1])
        times_s = np.arange((length_s + 2 * self.margin_s) * rate_hz) / rate_hz
        noise = np.random.default_rng(0).normal(size=len(times_s)) * (2 + np.sin(times_s * 30 / length_s))
        segment = Segment("...", -self.margin_s * 10**9, rate_hz, noise)
        made = windowed([segment], range(1), self.method, ignore_fault)
        for subnetwork in self.network.layout(time_s).subnetworks:
            locator = self.locator(subnetwork)
            if made is not None:
                first = np.zeros(len(subnetwork.sites), int)
                parts = None if made.sub_bands is None else made.sub_bands[first]
                locator.locate(
                    EnvelopeWindow(0.0, self.method.envelope.rate_hz, made.envelopes[first], sub_bands=parts)
                )

    def process(
        self,
        archive: Archive,
        starts: range,
        earthquakes: Sequence[ListedEarthquake] = (),
        on_fault: OnFault = log_fault,
    ) -> list[WindowResult]:
        """The results of the windows that begin at `starts`, in epoch seconds on the grid of the step."""
        windows = list(self.prepare_windows(archive, starts, on_fault))
        results = [self.locate(prepared, earthquakes) for prepared in windows]
        self._advise(windows, results, on_fault)
        return (
            list(self._with_arrays(self.arrays, archive, starts, results, earthquakes, on_fault))
            if self.arrays
            else results
        )

    def prepare_windows(
        self, archive: Archive, starts: range, on_fault: OnFault = log_fault
    ) -> Iterator[PreparedWindow]:
        """Make every site's envelope once, for however many windows and subnetworks use it."""
        for run, layout in self.network.split_by_epoch(starts):
            self._locators = {key: self._locators[key] for key in layout.subnetworks if key in self._locators}
            self._thresholds = {key: t for key, t in self._thresholds.items() if key in self._locators}
            sensors = self.network.sensors(layout, self._channel_ids(archive, run), on_fault)
            sites = site_envelopes(archive, list(layout.sites), sensors, run, self.method, on_fault)
            _set_aside_pulses(sites, layout, on_fault)
            yield from (PreparedWindow(start_s, layout, sites, row) for row, start_s in enumerate(run))

    def locator(self, subnetwork: Subnetwork) -> Locator:
        """The subnetwork's locator, built once."""
        locator = self._locators.get(subnetwork)
        if locator is None:
            locator = self._locators[subnetwork] = make_locator(
                subnetwork.sites,
                self._model,
                subnetwork.region,
                self.method.locator,
                rate_hz=self.method.envelope.rate_hz,
                plate=self._plate,
                delays_s=self.delays_s,
            )
        return locator

    def locator_input(
        self, prepared: PreparedWindow, subnetwork: Subnetwork
    ) -> tuple[tuple[StationWindow, ...], EnvelopeWindow]:
        """The state of each of a subnetwork's sites, and the envelopes that its locator gets."""
        sites = prepared.sites
        at = prepared.place(subnetwork)
        window = EnvelopeWindow(
            start_s=float(prepared.start_s),
            rate_hz=self.method.envelope.rate_hz,
            envelopes=sites.envelopes[at],
            high_band=None if sites.high_band is None else sites.high_band[at],
            counts_per_m_s=sites.counts_per_m_s[at],
            n_components=sites.n_components[at],
            sub_bands=None if sites.sub_bands is None else sites.sub_bands[at],
        )
        noise, in_m_s = sites.noises[0][at], sites.counts_per_m_s[at] > 0
        columns = (values.tolist() for values in (sites.states[at], sites.coverage[at], noise, in_m_s))
        return tuple(
            StationWindow(site.name, STATES[state], share, float(f"{rms:.3g}") if rms > 0 else None, known)
            for site, state, share, rms, known in zip(subnetwork.sites, *columns, strict=True)
        ), window

    def locate(self, prepared: PreparedWindow, earthquakes: Sequence[ListedEarthquake]) -> WindowResult:
        """The method's steps: locate in each subnetwork, veto catalogued earthquakes, merge what is seen twice."""
        method, end_s = self.method, prepared.start_s + self.method.window.length_s
        outcomes = []
        found: dict[str, Sequence[Source]] = {}
        for subnetwork in prepared.layout.subnetworks:
            stations, window = self.locator_input(prepared, subnetwork)
            status: WindowStatus = "no_data"
            if self._enough(stations):
                locator = self.locator(subnetwork)
                try:
                    sources = locator.locate(window)
                except Exception:  # one window that breaks the numerics must not stop years of others
                    log.exception(
                        "the window at %s failed in subnetwork %s", iso(prepared.start_s), subnetwork.name
                    )
                    status = "failed"
                else:
                    reach_km = method.earthquakes.reach_km
                    kept = found[subnetwork.name] = [
                        vetoed(s, prepared.start_s, end_s, earthquakes, reach_km) for s in sources
                    ]
                    status = "located" if any(s.accepted for s in kept) else "rejected" if kept else "quiet"
            least = self._detectable(prepared, subnetwork, status)
            outcomes.append((subnetwork.name, status, stations, least))

        if len(found) > 1:
            envelopes, index = prepared.sites.envelopes[prepared.row], prepared.sites.index
            correlation = duplicates.stack_correlation(
                prepared.layout.sites,
                lambda name: envelopes[index[name]],
                method.envelope.rate_hz,
                self._model,
            )
            found = dict(duplicates.merge(found, method.subnetworks.merge_km, correlation))
            found = dict(
                duplicates.merge_earthquakes(
                    found, prepared.layout.sites, lambda name: envelopes[index[name]], method.envelope.rate_hz
                )
            )
        parts = [
            SubnetworkResult(name, status, stations, tuple(map(self._placed, found.get(name, ()))), least)
            for name, status, stations, least in outcomes
        ]
        return WindowResult(
            to_datetime(prepared.start_s),
            method.window.length_s,
            tuple(parts) or (SubnetworkResult(WHOLE, "no_data", ()),),
        )

    def _advise(self, windows: list[PreparedWindow], results: list[WindowResult], on_fault: OnFault) -> None:
        """Say if the settings do not suit the records, from a few windows of each subnetwork with data."""
        having = defaultdict(list)
        for prepared, result in zip(windows, results, strict=True):
            for part in result.subnetworks if prepared.layout is windows[-1].layout else ():
                if part.status not in ("no_data", "failed"):
                    having[part.subnetwork].append(
                        (prepared, [epicentre.source for epicentre in part.epicentres])
                    )
        for subnetwork in windows[-1].layout.subnetworks if windows else ():
            chosen = sorted(having[subnetwork.name], key=lambda pair: not any(s.accepted for s in pair[1]))
            if chosen:
                inputs = [
                    (self.locator_input(prepared, subnetwork)[1], found)
                    for prepared, found in chosen[: advice.MOST_WINDOWS]
                ]
                advice.advise(subnetwork, inputs, self.method, self._model, on_fault)

    def _detectable(
        self, prepared: PreparedWindow, subnetwork: Subnetwork, status: WindowStatus
    ) -> float | None:
        if status in ("no_data", "failed"):
            return None
        at = prepared.place(subnetwork)
        noise = prepared.sites.noises[status != "located"][at]
        noise_m_s = np.where(prepared.sites.counts_per_m_s[at] > 0, noise, np.nan)
        if 2 * np.count_nonzero(np.isfinite(noise_m_s)) <= np.count_nonzero(
            np.isfinite(noise)
        ):  # most have no response
            return None
        if subnetwork not in self._thresholds:
            self._thresholds[subnetwork] = DetectionThreshold.beneath(
                subnetwork.sites,
                self._model,
                subnetwork.region,
                self.method.locator,
                self.method.window.length_s,
            )
        return self._thresholds[subnetwork].overall(noise_m_s)

    def _enough(self, stations: Sequence[StationWindow]) -> bool:
        return sum(station.state == "ok" for station in stations) >= self.method.network.min_stations

    def _placed(self, source: Source) -> Epicentre:
        """With its height above the plate interface, where that is known."""
        height_km = height_above_km(self._plate, source.latitude, source.longitude, source.depth_km)
        return Epicentre(source, height_above_plate_km=height_km)

    def _channel_ids(self, archive: Archive, starts: range) -> list[str]:
        end_s = starts[-1] + self.method.window.length_s
        return archive.channel_ids(starts[0] - self.margin_s, end_s + self.margin_s)

    def _with_arrays(
        self,
        stage: "ArrayStage",
        archive: Archive,
        starts: range,
        results: list[WindowResult],
        earthquakes: Sequence[ListedEarthquake],
        on_fault: OnFault,
    ) -> Iterator[WindowResult]:
        length_s, reach_s = self.method.window.length_s, stage.margin_s
        count = max(_ARRAY_READ_S // starts.step, 1)
        for first in range(0, len(starts), count):
            run = starts[first : first + count]
            wanted = list(filter(stage.wants, self._channel_ids(archive, run)))
            segments = archive.read(run[0] - reach_s, run[-1] + length_s + reach_s, wanted, on_fault)
            for start_s, result in zip(run, results[first : first + count], strict=True):
                prepared = (
                    assemble(parts, start_s - reach_s, start_s + length_s + reach_s)
                    for parts in segments.values()
                )
                series = {one.channel: one for one in prepared if one}
                yield stage.apply(result, series, earthquakes, self.method.earthquakes.reach_km, on_fault)


def require_network(processor: WindowProcessor) -> NetworkEpoch:
    """The fullest layout, once it is sure that the settings and the inventory can locate something."""
    method, layout = processor.method, processor.network.busiest_layout()
    most = max((len(subnetwork.sites) for subnetwork in layout.subnetworks), default=0)
    if most < method.network.min_stations:
        if processor.arrays and processor.arrays.can_locate:
            return layout
        raise InputError(
            f"too few stations: {most} can be used together and {method.network.min_stations} are needed; check the "
            "inventory and network.stations, .channels and .region, and envelope.ready_made if the data is envelopes"
        )
    processor.locator(
        max(layout.subnetworks, key=lambda subnetwork: len(subnetwork.sites))
    )  # refuses a huge grid
    return layout


def _set_aside_pulses(sites: SiteEnvelopes, layout: NetworkEpoch, on_fault: OnFault) -> None:
    ratios = health.peak_ratio(sites.envelopes)
    lone = sites.states == OK
    for subnetwork in layout.subnetworks:  # lone in every subnetwork that the site belongs to
        columns = [sites.index[site.name] for site in subnetwork.sites]
        lone[:, columns] &= health.lone_pulses(ratios[:, columns])
    sites.states[lone], sites.envelopes[lone] = SPIKING, np.nan
    if sites.high_band is not None:
        sites.high_band[lone] = np.nan
    for name, column in sites.index.items():
        if lone[:, column].any():
            on_fault(
                Fault.PULSE, name, "has a pulse that its neighbours lack, and is set aside while it lasts"
            )
