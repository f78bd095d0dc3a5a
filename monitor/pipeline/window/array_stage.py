"""What the arrays add to a window: their own results, and better hypocentres."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from monitor.arrays.corrections import read_corrections
from monitor.arrays.interpretation import Interpreter
from monitor.arrays.joining import Joined, join
from monitor.arrays.observations import Estimate
from monitor.arrays.results import ArrayResult, ArrayStatus
from monitor.arrays.settings import ArraySettings
from monitor.arrays.window import ArrayWindow, measure_window
from monitor.base.errors import InputError
from monitor.base.times import iso
from monitor.catalog.exchange.earthquakes import ListedEarthquake
from monitor.catalog.results import Epicentre, Hypocentre, WindowResult
from monitor.earth.models import VelocityModel, load_model
from monitor.earth.plate import PlateInterface, height_above_km
from monitor.envelope.results import Source
from monitor.pipeline.window.array_records import array_geometry, array_record
from monitor.waveforms.faults import OnFault, ignore_fault
from monitor.waveforms.metadata.channels import Inventory
from monitor.waveforms.segments import Series

log = logging.getLogger(__name__)

_SIGMAS_IN_90 = math.sqrt(-2 * math.log(0.1))  # of a two-dimensional normal distribution
_LEAST_EPICENTRE_ERROR_KM = 1.0
# La Rocca and others (2009) found envelope depths wrong by far more than their formal errors.
_LEAST_DEPTH_ERROR_KM = 10.0


class ArrayStage:
    """The arrays of a project. Building it reads their tables of corrections; running it never raises."""

    margin_s = 8.0

    def __init__(
        self,
        arrays: Sequence[ArraySettings],
        inventory: Inventory,
        model: VelocityModel,
        plate: PlateInterface | None,
    ) -> None:
        self._inventory, self._model, self._plate = inventory, model, plate
        self._centres = {a.name: (g.centre if (g := array_geometry(a, inventory)) else None) for a in arrays}
        self._arrays = [self._interpreter(array) for array in arrays]

    def _interpreter(self, array: ArraySettings) -> Interpreter:
        table = read_corrections(array.corrections, self._centres[array.name]) if array.corrections else None
        return Interpreter(array, load_model(array.model) if array.model else self._model, self._plate, table)

    def is_stale(self) -> bool:
        """Whether an array's table of corrections or velocity model has changed on disk since it was read."""
        fresh = [self._interpreter(array.settings) for array in self._arrays]
        return [(a.model, a.corrections) for a in fresh] != [(a.model, a.corrections) for a in self._arrays]

    @property
    def can_locate(self) -> bool:
        """Whether the metadata holds an array that may catalogue sources without the network."""
        return any(self._centres.values())

    def apply(
        self,
        result: WindowResult,
        series: Mapping[str, Series],
        earthquakes: Sequence[ListedEarthquake] = (),
        reach_km: float = 0.0,
        on_fault: OnFault = ignore_fault,
    ) -> WindowResult:
        """The window with all that the arrays add to it."""
        accepted = [e for part in result.subnetworks for e in part.epicentres if e.source.accepted]
        arrays, refined = self.run(result.start.timestamp(), result.length_s, series, accepted)
        better = dict(zip(accepted, refined, strict=True))
        parts = (
            replace(p, epicentres=tuple(better.get(e, e) for e in p.epicentres)) for p in result.subnetworks
        )
        return replace(result, subnetworks=tuple(parts), arrays=arrays)

    def wants(self, channel_id: str) -> bool:
        return any(array.settings.has_channel(channel_id) for array in self._arrays)

    def run(
        self, start_s: float, length_s: float, series: Mapping[str, Series], epicentres: Sequence[Epicentre]
    ) -> tuple[tuple[ArrayResult, ...], tuple[Epicentre, ...]]:
        """A result for each array, and the accepted epicentres with what the arrays add to them."""
        results, windows = {}, {}
        for array in self._arrays:
            name = array.settings.name
            try:
                window = self._measure(array.settings, start_s, length_s, series)
                results[name] = array.result(window) if window else self._empty(name, "no_data")
                if window and results[name].status == "ok":
                    windows[array] = window
            except Exception as error:
                log.error(
                    "array %s failed at %s: %s",
                    name,
                    iso(start_s),
                    error,
                    exc_info=not isinstance(error, InputError),
                )
                results[name] = self._empty(name, "failed")
        refined = tuple(epicentres)
        if windows and epicentres:
            try:
                located, refined = self._refine(windows, epicentres)
            except Exception:
                log.exception("the arrays could not be joined with the epicentres at %s", iso(start_s))
                located = {
                    a.settings.name: replace(results[a.settings.name], status="failed") for a in windows
                }
            results |= located
        return tuple(results.values()), refined

    def _measure(
        self, settings: ArraySettings, start_s: float, length_s: float, series: Mapping[str, Series]
    ) -> ArrayWindow | None:
        own = {channel_id: one for channel_id, one in series.items() if settings.has_channel(channel_id)}
        record = array_record(settings.name, own, self._inventory, start_s + length_s / 2)
        if record is None or len(record.traces) < min(
            settings.slowness.min_stations, max(settings.s_minus_p.min_stations, 2)
        ):
            return None
        return measure_window(record, settings, start_s, length_s)

    def _empty(self, name: str, status: ArrayStatus) -> ArrayResult:
        centre = self._centres[name]
        if centre is None:
            return ArrayResult(name, None, None, status)
        return ArrayResult(name, centre.latitude, centre.longitude, status)

    def _refine(
        self, windows: Mapping[Interpreter, ArrayWindow], epicentres: Sequence[Epicentre]
    ) -> tuple[dict[str, ArrayResult], tuple[Epicentre, ...]]:
        """The results of the arrays whose S-P time belongs to an epicentre, and the epicentres."""
        owners = {o: array for array, window in windows.items() for o in array.observations(window)}
        estimates = [_estimate(epicentre.source) for epicentre in epicentres]
        joins = join(
            estimates, {o: array.settings.max_distance_km for o, array in owners.items()}, self._model
        )
        results: dict[str, ArrayResult] = {}
        refined = []
        for epicentre, estimate, joined in zip(epicentres, estimates, joins, strict=True):
            if joined is None:
                refined.append(epicentre)
                continue
            timed = [owners[o] for o in joined.observations if o.s_minus_p_s is not None]
            own = [array.result(windows[array], estimate) for array in timed]
            results |= {result.array: result for result in own}
            best = _hypocentre(joined, own)
            height_km = height_above_km(self._plate, best.latitude, best.longitude, best.depth_km)
            refined.append(replace(epicentre, best=best, height_above_plate_km=height_km))
        return results, tuple(refined)


def _estimate(source: Source) -> Estimate:
    major_km, minor_km = (
        max((axis_km or source.radius90_km) / _SIGMAS_IN_90, _LEAST_EPICENTRE_ERROR_KM)
        for axis_km in (source.semi_major_km, source.semi_minor_km)
    )
    depth_error_km = max(source.depth_error_km or 0.0, _LEAST_DEPTH_ERROR_KM)
    position = source.latitude, source.longitude, source.depth_km
    return Estimate(*position, major_km, minor_km, source.azimuth_deg or 0.0, depth_error_km)


def _hypocentre(joined: Joined, timed: Sequence[ArrayResult]) -> Hypocentre:
    """`timed` are the results of the arrays whose S-P time went into it."""
    location = joined.location
    constraints = ["envelope"]
    if timed:
        constraints.append("s-p")
    if any(observation.slowness_s_km for observation in joined.observations):
        constraints.append("slowness")
    surest = min(timed, key=lambda result: result.depth_error_km or math.inf, default=None)
    return Hypocentre(
        location.latitude,
        location.longitude,
        location.depth_km,
        location.depth_error_km,
        location.epicentre_radius_km(0.9),
        "+".join(constraints),
        surest.depth_km if surest else None,
    )
