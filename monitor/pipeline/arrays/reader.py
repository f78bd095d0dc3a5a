"""An array's records from files or an archive, for the commands that work without the daemon."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from monitor.arrays.corrections import Corrections
from monitor.arrays.geometry import ArrayGeometry
from monitor.arrays.interpretation import grounded
from monitor.arrays.records import ArrayRecord
from monitor.arrays.settings import ArraySettings
from monitor.base.errors import InputError
from monitor.base.text import listing
from monitor.base.times import DAY_S, TimeLike, to_seconds
from monitor.earth.models import VelocityModel
from monitor.pipeline.window.array_records import array_record, array_sensors, lacks_azimuths, place_of
from monitor.pipeline.window.array_stage import ArrayStage
from monitor.waveforms.archives.base import Archive, FileArchive
from monitor.waveforms.codes import site_of
from monitor.waveforms.files.reader import Waveforms
from monitor.waveforms.gridding import assemble
from monitor.waveforms.metadata.channels import Inventory
from monitor.waveforms.metadata.readers import inventory_from_headers, read_inventory
from monitor.waveforms.metadata.sensors import is_seismic

log = logging.getLogger(__name__)

MAX_APERTURE_KM = 25.0
MAX_STATIONS = 200
_SOUND_S_KM = 4.0  # beyond that of sound in the coldest air
_OUTLYING = 8.0  # times the median distance from the array's middle


@dataclass(frozen=True, eq=False)
class ArrayReader:
    """Reads one array, a stretch at a time."""

    archive: Archive
    inventory: Inventory
    settings: ArraySettings
    geometry: ArrayGeometry
    spans_s: Sequence[tuple[float, float]] | None = None  # the times that have data, where that is known
    unoriented: Sequence[str] = ()  # stations whose horizontals have no azimuths
    model: VelocityModel | None = None  # for the speeds between the stations
    corrections: Corrections | None = None

    def read(self, start_s: float, end_s: float, margin_s: float = ArrayStage.margin_s) -> ArrayRecord | None:
        """The stretch with its margins; None if fewer than two stations have samples in it."""
        first_s, last_s = start_s - margin_s, end_s + margin_s
        listed = self.archive.channel_ids(first_s, last_s)
        segments = self.archive.read(first_s, last_s, list(filter(self.settings.has_channel, listed)))
        series = {name: one for name, parts in segments.items() if (one := assemble(parts, first_s, last_s))}
        begin_s = min((part.start_s for parts in segments.values() for part in parts), default=start_s)
        record = array_record(self.settings.name, series, self.inventory, max(start_s, begin_s))
        if record is None or len(record.traces) < 2:
            return None
        return (
            replace(record, geometry=grounded(record.geometry, self.model, self.corrections))
            if self.model
            else record
        )

    def stretches(self, length_s: float) -> Iterator[tuple[float, float]]:
        """Each stretch of the UTC grid that has data, cut down to the data."""
        for first_s, last_s in self.spans_s or ():
            for index in range(math.floor(first_s / length_s), math.ceil(last_s / length_s)):
                yield max(index * length_s, first_s), min((index + 1) * length_s, last_s)

    def windows(self, length_s: float, step_s: float) -> Iterator[tuple[float, float]]:
        """The start and length of the windows that the data all but fill. A shorter record is one window."""
        slack_s = length_s / 10
        for first_s, last_s in self.spans_s or ():
            steps = range(
                math.ceil((first_s - slack_s) / step_s),
                math.floor((last_s + slack_s - length_s) / step_s) + 1,
            )
            yield from [(index * step_s, length_s) for index in steps] or [
                (first_s, min(length_s, last_s - first_s))
            ]

    def warn_of_orientations(self) -> None:
        if self.unoriented:
            log.warning(
                "the metadata has no azimuths for the horizontals of %s: they are taken as north and east",
                listing(self.unoriented),
            )


def open_array_files(
    files: Waveforms,
    inventory_source: Any,
    settings: ArraySettings,
    start_s: float = -math.inf,
    end_s: float = math.inf,
) -> ArrayReader:
    """The array that some files hold. Stations without metadata, or far from the rest, are left out."""
    archive = FileArchive(files)
    inventory = (
        read_inventory(inventory_source) if inventory_source is not None else inventory_from_headers(files)
    )
    spans_s = [(max(a, start_s), min(b, end_s)) for a, b in archive.spans_s(600) if a < end_s and b > start_s]
    if not spans_s:
        raise InputError("the files have no samples between --start and --end; widen the range")
    names = [name for name in archive.channel_ids() if settings.has_channel(name)]
    times_s = [time_s for span_s in spans_s for time_s in span_s]
    channels = [next(filter(None, (inventory.find(name, t) for t in times_s)), None) for name in names]
    sensors = {site: ranked[0] for site, ranked in array_sensors(filter(None, channels)).items()}
    unknown = sorted({site_of(name) for name in names} - {channel.site for channel in channels if channel})
    if len(sensors) < 3:
        raise InputError(
            f"an array needs 3 stations or more, and {len(sensors)} can be used: "
            + _why_too_few(archive.channel_ids(), settings, unknown, set(sensors))
        )
    if any(is_seismic(sensor.channels[0]) for sensor in sensors.values()):
        if others := [site for site, sensor in sensors.items() if not is_seismic(sensor.channels[0])]:
            log.warning("left out, with no seismometer: %s", listing(others))
        sensors = {site: sensor for site, sensor in sensors.items() if site not in others}
    elif settings.slowness.max_slowness_s_km is None:
        slowness = settings.slowness.model_copy(update={"max_slowness_s_km": _SOUND_S_KM})
        settings = settings.model_copy(update={"slowness": slowness})

    geometry = ArrayGeometry.of([place_of(sensor) for sensor in sensors.values()])
    radii_km = np.linalg.norm(geometry.offsets_km - np.median(geometry.offsets_km, axis=0), axis=1)
    near = radii_km <= _OUTLYING * np.median(radii_km) + 1e-3
    sites = [site for site, kept in zip(geometry.sites, near, strict=True) if kept]
    geometry = ArrayGeometry.of(sites, settings.name)
    if geometry.aperture_km > MAX_APERTURE_KM or len(sites) > MAX_STATIONS:
        raise InputError(
            f"these {len(sites)} stations are {geometry.aperture_km:.3g} km across, and an array has at most "
            f"{MAX_STATIONS} within {MAX_APERTURE_KM:g} km; name those of one array with --stations"
        )
    kept = tuple(site.name for site in sites)
    if unknown:
        log.warning("left out, with no metadata: %s", listing(unknown))
    if not near.all():
        log.warning(
            "left out, far from the array: %s", listing([name for name in sensors if name not in kept])
        )
    unoriented = [n for n in kept if lacks_azimuths(sensors[n])]
    stations = tuple(dict.fromkeys(sensors[name].channels[0].site for name in kept))
    return ArrayReader(
        archive, inventory, settings.model_copy(update={"stations": stations}), geometry, spans_s, unoriented
    )


def _why_too_few(
    offered: Sequence[str], settings: ArraySettings, unknown: Sequence[str], used: set[str]
) -> str:
    chosen = [name for name in offered if settings.has_station(site_of(name))]
    unused = [name for name in chosen if site_of(name) not in used]
    if unknown:
        return f"add {listing(unknown)} to --inventory"
    if unused:
        codes = sorted({name.rpartition(".")[2] for name in unused})
        return f"the others have the channels {listing(codes)}; name a seismometer's, or one alone, with --channels"
    sites = sorted({site_of(name) for name in offered})
    if len({name.rpartition(".")[0] for name in chosen}) >= 3:
        return "if the location codes are the elements, give each its own position, as NET.STA.LOC, in --inventory"
    return f"the files hold {listing(sites)}" + ("; check --stations" if len(chosen) < len(offered) else "")


def read_array(
    waveforms: Waveforms,
    inventory: Any = None,
    *,
    stations: Sequence[str] = ("*",),
    channels: Sequence[str] = ("*",),
    start: TimeLike = -math.inf,
    end: TimeLike = math.inf,
) -> ArrayRecord:
    """Read an array's record, with the positions, orientations and gains of its metadata.

    Parameters
    ----------
    waveforms : Stream, path or list of paths
        An ObsPy stream, or files and folders.
    inventory : Inventory or path, optional
        ObsPy's, or whatever `--inventory` takes. By default the SAC headers.
    stations, channels : sequence of str
        Those to use, with ``*`` and ``?``.
    start, end : float, str, datetime or UTCDateTime, optional
        The stretch to read, of a day at most. By default all.

    Returns
    -------
    ArrayRecord
        For `monitor.arrays.band_pass`.

    Raises
    ------
    InputError
        If there are under 3 stations, they are over 25 km across, or the stretch is over a day.
    """
    patterns = ((one,) if isinstance(one, str) else tuple(one) for one in (stations, channels))
    settings = ArraySettings(name="array", stations=next(patterns), channels=next(patterns))
    reader = open_array_files(
        waveforms, inventory, settings, to_seconds(start, "start"), to_seconds(end, "end")
    )
    assert reader.spans_s
    first_s, last_s = reader.spans_s[0][0], reader.spans_s[-1][1]
    if last_s - first_s > DAY_S:
        raise InputError("the waveforms span more than a day; give start and end")
    if (record := reader.read(first_s, last_s, 0.0)) is None:
        raise InputError(
            "fewer than two of the array's stations have metadata at the start; give a later one"
        )
    return record
