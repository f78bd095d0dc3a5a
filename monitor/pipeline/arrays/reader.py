"""An array's records from files or an archive, for the commands that work without the daemon."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from monitor.arrays.geometry import ArrayGeometry
from monitor.arrays.records import ArrayRecord
from monitor.arrays.settings import ArraySettings
from monitor.base.errors import InputError
from monitor.base.text import listing
from monitor.pipeline.window.array_records import array_record, place_of
from monitor.pipeline.window.array_stage import ArrayStage
from monitor.waveforms.archives.base import Archive, FileArchive
from monitor.waveforms.codes import site_of
from monitor.waveforms.gridding import assemble
from monitor.waveforms.metadata.channels import Inventory
from monitor.waveforms.metadata.readers import inventory_from_headers, read_inventory
from monitor.waveforms.metadata.sensors import choose_sensors

log = logging.getLogger(__name__)

MAX_APERTURE_KM = 25.0
MAX_STATIONS = 200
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

    def read(self, start_s: float, end_s: float, margin_s: float = ArrayStage.margin_s) -> ArrayRecord | None:
        """The stretch with its margins; None if fewer than two stations have samples in it."""
        first_s, last_s = start_s - margin_s, end_s + margin_s
        listed = self.archive.channel_ids(first_s, last_s)
        segments = self.archive.read(first_s, last_s, list(filter(self.settings.has_channel, listed)))
        series = {name: one for name, parts in segments.items() if (one := assemble(parts, first_s, last_s))}
        begin_s = min((part.start_s for parts in segments.values() for part in parts), default=start_s)
        record = array_record(self.settings.name, series, self.inventory, max(start_s, begin_s))
        return record if record and len(record.traces) > 1 else None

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
    files: Sequence[Path],
    inventory_source: str | None,
    settings: ArraySettings,
    start_s: float = -math.inf,
    end_s: float = math.inf,
) -> ArrayReader:
    """The array that some files hold. Stations without metadata, or far from the rest, are left out."""
    archive = FileArchive(files)
    inventory = read_inventory(inventory_source) if inventory_source else inventory_from_headers(files)
    spans_s = [(max(a, start_s), min(b, end_s)) for a, b in archive.spans_s(600) if a < end_s and b > start_s]
    if not spans_s:
        raise InputError("the files have no samples between --start and --end; widen the range")
    names = [name for name in archive.channel_ids() if settings.has_channel(name)]
    times_s = [time_s for span_s in spans_s for time_s in span_s]
    channels = [next(filter(None, (inventory.find(name, t) for t in times_s)), None) for name in names]
    sensors = choose_sensors(filter(None, channels))
    unknown = sorted({site_of(name) for name in names} - {channel.site for channel in channels if channel})
    if len(sensors) < 3:
        raise InputError(
            f"an array needs 3 stations or more, and {len(sensors)} have both samples and coordinates; "
            + (f"add {listing(unknown)} to --inventory" if unknown else "check the files and --stations")
        )

    geometry = ArrayGeometry.of([place_of(sensor.channels[0]) for sensor in sensors.values()])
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
    unoriented = [n for n in kept if len(sensors[n].horizontals) == 2 and sensors[n].to_north_east() is None]
    return ArrayReader(
        archive, inventory, settings.model_copy(update={"stations": kept}), geometry, spans_s, unoriented
    )
