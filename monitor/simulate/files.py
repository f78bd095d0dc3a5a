"""A scene as the files that an observatory would have, and its truth beside them."""

import csv
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pymseed import DataEncoding, MS3Record, nslc2sourceid

from monitor.base.errors import InputError
from monitor.base.times import DAY_S, iso, to_datetime
from monitor.simulate.render import (
    ENVELOPE_RATE_HZ,
    Chunk,
    channel_id,
    check_recording,
    envelope_blocks,
    render_waveforms,
)
from monitor.simulate.scene import Scene
from monitor.simulate.truth import energy_magnitude, true_events

_ENVELOPE_GAIN = 100.0  # envelopes are a few counts high, too coarse to round
_ORIENTATIONS_DEG = {"Z": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}
_YEARS_S = (0, 4102444800)  # 1970 to 2100


@dataclass(frozen=True)
class Simulation:
    """Where a scene was written.

    Attributes
    ----------
    scene : Scene
        What it holds.
    waveforms : Path
        A folder of miniSEED files, or the root of an SDS archive.
    inventory, truth : Path
        The StationXML, and the CSV of `true_events`.
    """

    scene: Scene
    waveforms: Path
    inventory: Path
    truth: Path


def write_scene(
    directory: str | Path,
    scene: Scene,
    *,
    rate_hz: float = 100.0,
    components: str = "Z",
    envelopes: bool = False,
    sds: bool = False,
    advance: Callable[[int], None] | None = None,
) -> Simulation:
    """Write `waveforms/`, `stations.xml` and `truth.csv`, or nothing: none of them may exist already.

    Parameters
    ----------
    directory : str or Path
        The folder to write into.
    scene : Scene
        What to record.
    rate_hz, components
        As for `render_waveforms`.
    envelopes : bool
        Write 5 Hz envelopes of the tremor band, one channel a station, in place of waveforms.
    sds : bool
        Lay the files out as an SDS archive.
    advance : callable, optional
        Called with 1 as each half hour is done.

    Returns
    -------
    Simulation
        Where the files are.

    Raises
    ------
    InputError
        If one of the three exists, or an argument is out of range.
    """
    folder = Path(directory)
    written = Simulation(scene, folder / "waveforms", folder / "stations.xml", folder / "truth.csv")
    check_recording(rate_hz, components)
    if not _YEARS_S[0] <= scene.start_s < scene.end_s <= _YEARS_S[1]:
        raise InputError("start: the record must lie in the years 1970 to 2099")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder to write into")
    for path in (written.waveforms, written.inventory, written.truth):
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} exists already; name a new folder, or remove it")

    if envelopes:
        chunks, rate_hz, components = _envelope_chunks(scene, components), ENVELOPE_RATE_HZ, "Z"
    else:
        chunks = render_waveforms(scene, rate_hz, components)
    channels = len(scene.stations) * len(components)
    _check_room(folder, channels * (scene.end_s - scene.start_s) * rate_hz * (2.5 if envelopes else 1.5))
    written.waveforms.mkdir(parents=True)
    try:
        for done, chunk in enumerate(chunks, 1):
            _append(written.waveforms / _file_name(chunk, sds), chunk)
            if advance and done % channels == 0:
                advance(1)
        _write_inventory(written.inventory, scene, rate_hz, components, _ENVELOPE_GAIN if envelopes else 1.0)
        _write_truth(written.truth, scene)
    except BaseException:
        shutil.rmtree(written.waveforms, ignore_errors=True)
        written.inventory.unlink(missing_ok=True)
        written.truth.unlink(missing_ok=True)
        raise
    return written


def _check_room(folder: Path, needed_bytes: float) -> None:
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    free_bytes = shutil.disk_usage(existing).free
    if needed_bytes > free_bytes:
        raise InputError(
            f"{folder}: this needs about {needed_bytes / 1e9:.1f} GB and {free_bytes / 1e9:.1f} GB are free; "
            "ask for fewer hours or stations"
        )


def _envelope_chunks(scene: Scene, components: str) -> Iterator[Chunk]:
    for block in envelope_blocks(scene, components):
        for station, row in zip(scene.stations, block.tremor_band, strict=True):
            counts = np.minimum(np.rint(row * station.counts_per_m_s * _ENVELOPE_GAIN), 2**28)
            channel = channel_id(station, block.rate_hz, "Z")
            yield Chunk(channel, block.start_s, block.rate_hz, counts.astype(np.int32))


def _file_name(chunk: Chunk, sds: bool) -> str:
    """A file a channel and day. No chunk crosses midnight."""
    day = to_datetime(chunk.start_s // DAY_S * DAY_S)
    if not sds:
        return f"{chunk.channel}.{day:%Y-%m-%d}.mseed"
    network, station, _, code = chunk.channel.split(".")
    return f"{day:%Y}/{network}/{station}/{code}.D/{chunk.channel}.D.{day:%Y.%j}"


def _append(path: Path, chunk: Chunk) -> None:
    record = MS3Record()
    record.sourceid = nslc2sourceid(*chunk.channel.split("."))
    record.formatversion = 2
    record.reclen = 512
    record.encoding = DataEncoding.STEIM2
    record.samprate = chunk.rate_hz
    record.starttime = round(chunk.start_s * 1e6) * 1000
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        if len(chunk.counts):
            file.writelines(record.generate(chunk.counts, "i"))


def _write_inventory(path: Path, scene: Scene, rate_hz: float, components: str, gain: float) -> None:
    """StationXML, with responses that are flat in velocity."""
    from obspy import UTCDateTime
    from obspy.core.inventory import Channel, Inventory, Network, Response, Station

    opened = UTCDateTime(scene.start_s // DAY_S * DAY_S - DAY_S)
    networks: dict[str, Network] = {}
    for station in scene.stations:
        site = station.site
        network, code = site.name.split(".")
        place = (site.latitude, site.longitude, site.elevation_m)
        response = Response.from_paz([], [], gain * station.counts_per_m_s, output_units="COUNTS")
        channels = [
            Channel(
                channel_id(station, rate_hz, component)[-3:],
                "",
                *place,
                0.0,
                *_ORIENTATIONS_DEG[component],
                sample_rate=rate_hz,
                start_date=opened,
                response=response,
            )
            for component in components
        ]
        networks.setdefault(network, Network(network, description="Simulated", start_date=opened))
        networks[network].stations.append(Station(code, *place, channels=channels, start_date=opened))
    inventory = Inventory(list(networks.values()), source="tremor simulate", created=opened)
    inventory.write(str(path), format="STATIONXML")


def _write_truth(path: Path, scene: Scene) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(("kind", "start", "end", "latitude", "longitude", "depth_km", "energy_j", "magnitude"))
        for event in true_events(scene):
            span = iso(round(event.start_s, 1)), iso(round(event.end_s, 1))
            size = f"{event.energy_j:.4g}", f"{energy_magnitude(event.energy_j):.2f}"
            table.writerow((event.kind, *span, event.latitude, event.longitude, event.depth_km, *size))
