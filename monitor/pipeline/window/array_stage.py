"""What the arrays add to a window: their own results, better hypocentres, and sources that only they see."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from monitor.arrays.corrections import read_corrections
from monitor.arrays.interpretation import Interpreter
from monitor.arrays.joining import Joined, bearings_of, join, locate_alone
from monitor.arrays.observations import Estimate
from monitor.arrays.results import ArrayResult, ArrayStatus
from monitor.arrays.settings import ArraySettings
from monitor.arrays.window import ArrayWindow, measure_window
from monitor.base.errors import InputError
from monitor.base.times import iso
from monitor.catalog.exchange.earthquakes import ListedEarthquake
from monitor.catalog.results import (
    Epicentre,
    Hypocentre,
    StationWindow,
    SubnetworkResult,
    WindowResult,
    WindowStatus,
)
from monitor.earth.geodesy import distance_km
from monitor.earth.models import VelocityModel, load_model
from monitor.earth.plate import PlateInterface, height_above_km
from monitor.envelope.results import Source
from monitor.pipeline.window.array_records import array_geometry, array_record
from monitor.pipeline.window.earthquake_veto import REASON, vetoed
from monitor.waveforms.faults import Fault, OnFault, ignore_fault
from monitor.waveforms.metadata.channels import Inventory
from monitor.waveforms.segments import Series

log = logging.getLogger(__name__)

ARRAYS = "arrays"
"""The subnetwork of the sources that arrays locate on their own."""

_SIGMAS_IN_90 = math.sqrt(-2 * math.log(0.1))  # of a two-dimensional normal distribution
_LEAST_EPICENTRE_ERROR_KM = 1.0
# La Rocca and others (2009) found envelope depths wrong by far more than their formal errors.
_LEAST_DEPTH_ERROR_KM = 10.0
_SAME_SOURCE_KM = 40.0  # the paper's array locations miss by up to this, so a nearer source may be the same


class ArrayStage:
    """The arrays of a project. Building it reads their tables and models; running it never raises."""

    margin_s = 8.0

    def __init__(
        self,
        arrays: Sequence[ArraySettings],
        inventory: Inventory,
        model: VelocityModel,
        plate: PlateInterface | None,
        network_min_stations: int = 3,
    ) -> None:
        self._inventory, self._model, self._plate = inventory, model, plate
        self._network_min_stations = network_min_stations
        self._geometries = {array.name: array_geometry(array, inventory) for array in arrays}
        self._arrays = [self._interpreter(array) for array in arrays]

    def _interpreter(self, array: ArraySettings) -> Interpreter:
        geometry = self._geometries[array.name]
        centre = geometry.centre if geometry else None
        table = read_corrections(array.corrections, centre) if array.corrections else None
        return Interpreter(array, load_model(array.model) if array.model else self._model, self._plate, table)

    def is_stale(self) -> bool:
        """Whether an array's table of corrections or velocity model has changed on disk since it was read."""
        fresh = [self._interpreter(array.settings) for array in self._arrays]
        return [(a.model, a.corrections) for a in fresh] != [(a.model, a.corrections) for a in self._arrays]

    @property
    def can_locate(self) -> bool:
        """Whether the metadata holds an array that may catalogue sources without the network."""
        return any(a.settings.locate_alone and self._geometries[a.settings.name] for a in self._arrays)

    def wants(self, channel_id: str) -> bool:
        return any(array.settings.has_channel(channel_id) for array in self._arrays)

    def apply(
        self,
        result: WindowResult,
        series: Mapping[str, Series],
        earthquakes: Sequence[ListedEarthquake] = (),
        reach_km: float = 0.0,
        on_fault: OnFault = ignore_fault,
    ) -> WindowResult:
        """The window with all that the arrays add to it."""
        start_s, length_s = result.start.timestamp(), result.length_s
        seen = [epicentre for part in result.subnetworks for epicentre in part.epicentres]
        accepted = [epicentre for epicentre in seen if epicentre.source.accepted]
        arrays, located = self.run(start_s, length_s, series, accepted, on_fault)
        better = dict(zip(accepted, located, strict=False))
        parts = [
            replace(p, epicentres=tuple(better.get(e, e) for e in p.epicentres)) for p in result.subnetworks
        ]

        quakes = [e for e in seen if e.source.reason in ("earthquake", REASON)]
        own = tuple(
            replace(
                epicentre, source=vetoed(epicentre.source, start_s, start_s + length_s, earthquakes, reach_km)
            )
            for epicentre in located[len(accepted) :]
            if not _is_among(epicentre, quakes)
        )
        # Where there is no network, the arrays' record of the window is its only one.
        no_network = self.can_locate and all(
            len(part.stations) < self._network_min_stations for part in parts
        )
        if own or no_network:
            parts = [*([] if no_network else parts), self._part(arrays, own)]
        return replace(result, subnetworks=tuple(parts), arrays=arrays)

    def run(
        self,
        start_s: float,
        length_s: float,
        series: Mapping[str, Series],
        epicentres: Sequence[Epicentre],
        on_fault: OnFault = ignore_fault,
    ) -> tuple[tuple[ArrayResult, ...], tuple[Epicentre, ...]]:
        """A result for each array; the accepted epicentres with what the arrays add, then the arrays' own."""
        results, windows = {}, {}
        for array in self._arrays:
            name = array.settings.name
            try:
                window = self._measure(array, start_s, length_s, series, on_fault)
                results[name] = array.result(window) if window else self._empty(name, "no_data")
                if window and results[name].status == "ok":
                    windows[array] = window
            except Exception as error:
                trace = not isinstance(error, InputError)
                log.error("array %s failed at %s: %s", name, iso(start_s), error, exc_info=trace)
                results[name] = self._empty(name, "failed")
        try:
            revised, located = self._locate(windows, epicentres)
        except Exception:
            log.exception("the arrays could not be joined with the epicentres at %s", iso(start_s))
            revised = [replace(results[array.settings.name], status="failed") for array in windows]
            located = list(epicentres)
        return tuple((results | {result.array: result for result in revised}).values()), tuple(located)

    def _measure(
        self,
        array: Interpreter,
        start_s: float,
        length_s: float,
        series: Mapping[str, Series],
        on_fault: OnFault,
    ) -> ArrayWindow | None:
        settings = array.settings
        own = {channel_id: one for channel_id, one in series.items() if settings.has_channel(channel_id)}
        record = array_record(settings.name, own, self._inventory, start_s + length_s / 2, on_fault)
        fewest = min(settings.slowness.min_stations, max(settings.s_minus_p.min_stations, 2))
        if record is None or len(record.traces) < fewest:
            return None
        window = measure_window(
            replace(record, geometry=array.grounded(record.geometry)), settings, start_s, length_s
        )
        for station, what in window.strays.items():
            on_fault(Fault.STRAY, station, what)
        return window

    def _empty(self, name: str, status: ArrayStatus) -> ArrayResult:
        if (geometry := self._geometries[name]) is None:
            return ArrayResult(name, None, None, status)
        centre = geometry.centre
        return ArrayResult(name, centre.latitude, centre.longitude, status, elevation_m=centre.elevation_m)

    def _locate(
        self, windows: Mapping[Interpreter, ArrayWindow], epicentres: Sequence[Epicentre]
    ) -> tuple[list[ArrayResult], list[Epicentre]]:
        """The results whose S-P time a source has had a say in, and the sources."""
        bearings = [bearing for array, window in windows.items() for bearing in bearings_of(array, window)]
        estimates = [_estimate(epicentre.source) for epicentre in epicentres]
        joins = join(estimates, bearings)
        revised, located = [], []
        for epicentre, estimate, joined in zip(epicentres, estimates, joins, strict=True):
            results = _results(joined, estimate) if joined else []
            located.append(
                self._placed(epicentre.source, joined, results, ["envelope"]) if joined else epicentre
            )
            revised += results
        used = {id(bearing.untimed) for joined in joins if joined for bearing in joined.bearings}
        for joined in locate_alone([bearing for bearing in bearings if id(bearing.untimed) not in used]):
            results = _results(joined)
            if not _is_among(epicentre := self._placed(_source(joined), joined, results, []), located):
                located.append(epicentre)
                revised += results
        # An array that sees two sources keeps the time that it has for one of them.
        return sorted(revised, key=lambda result: result.s_minus_p_s is not None), located

    def _placed(
        self, source: Source, joined: Joined, results: Sequence[ArrayResult], given: list[str]
    ) -> Epicentre:
        location, timed = joined.location, [result for result in results if result.depth_km is not None]
        has_slowness = any(bearing.raw_s_km is not None for bearing in joined.bearings)
        if not timed and not has_slowness:
            return Epicentre(
                source, None, height_above_km(self._plate, source.latitude, source.longitude, source.depth_km)
            )
        position = location.latitude, location.longitude, location.depth_km
        best = Hypocentre(
            *position,
            location.depth_error_km,
            location.epicentre_radius_km(0.9),
            "+".join(given + ["s-p"] * bool(timed) + ["slowness"] * has_slowness),
            min(timed, key=lambda result: result.depth_error_km or 0.0).depth_km if timed else None,
        )
        return Epicentre(source, best, height_above_km(self._plate, *position))

    def _part(self, results: Sequence[ArrayResult], epicentres: tuple[Epicentre, ...]) -> SubnetworkResult:
        """An array stands in it as one site under the name of its first station, as it does in the network."""
        stations = []
        for result in results:
            if geometry := self._geometries[result.array]:
                name = min(site.name for site in geometry.sites).lstrip(".")
                share = min(result.n_stations / len(geometry.sites), 1.0)
                stations.append(StationWindow(name, "ok" if share else "no_data", share))
        statuses = {result.status for result in results}
        status: WindowStatus = (
            "quiet" if statuses & {"ok", "quiet"} else "failed" if "failed" in statuses else "no_data"
        )
        if epicentres:
            status = "located" if any(epicentre.source.accepted for epicentre in epicentres) else "rejected"
        return SubnetworkResult(ARRAYS, status, tuple(dict.fromkeys(stations)), epicentres)


def _estimate(source: Source) -> Estimate:
    major_km, minor_km = (
        max((axis_km or source.radius90_km) / _SIGMAS_IN_90, _LEAST_EPICENTRE_ERROR_KM)
        for axis_km in (source.semi_major_km, source.semi_minor_km)
    )
    depth_error_km = max(source.depth_error_km or 0.0, _LEAST_DEPTH_ERROR_KM)
    position = source.latitude, source.longitude, source.depth_km
    return Estimate(*position, major_km, minor_km, source.azimuth_deg or 0.0, depth_error_km)


def _results(joined: Joined, estimate: Estimate | None = None) -> list[ArrayResult]:
    """Those of the arrays that had a peak on their way to this source."""
    decided = [bearing for bearing in joined.bearings if bearing.choice.peak or bearing.choice.refusal]
    return [bearing.array.result(bearing.window, estimate, bearing.choice) for bearing in decided]


def _source(joined: Joined) -> Source:
    """There is no bootstrap, so the error is the radius that holds half of the probability."""
    location = joined.location
    correlations = [b.window.summary.correlation for b in joined.bearings if b.window.summary]
    return Source(
        location.latitude,
        location.longitude,
        location.depth_km,
        location.epicentre_radius_km(0.5),
        location.epicentre_radius_km(0.9),
        tuple(sorted({station for bearing in joined.bearings for station in bearing.window.stations})),
        depth_error_km=location.depth_error_km,
        coherence=sum(correlations) / len(correlations) if correlations else None,
    )


def _is_among(epicentre: Epicentre, others: Sequence[Epicentre]) -> bool:
    """Whether it may be the same source as one of the others."""
    new = epicentre.source
    return any(
        distance_km(new.latitude, new.longitude, old.latitude, old.longitude)
        <= max(_SAME_SOURCE_KM, new.radius90_km + min(old.radius90_km, _SAME_SOURCE_KM))
        for old in (other.source for other in others)
    )
