"""Station metadata from files, an FDSN station service, ObsPy's and pandas' objects, or SAC headers."""

import io
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import parse_qsl, urlencode

from monitor.base.errors import InputError
from monitor.base.text import MEGABYTE, decode_text, read_bytes, text_stream
from monitor.waveforms.fdsn_client import FdsnClient, RetryPolicy
from monitor.waveforms.metadata.channels import Channel, Inventory, below_ground_m
from monitor.waveforms.metadata.station_table import parse_station_table
from monitor.waveforms.metadata.stationxml import parse_stationxml

__all__ = ["Channel", "Inventory", "inventory_from_headers", "read_inventory", "read_responses"]

Stations: TypeAlias = str | os.PathLike[str] | Inventory | Any
"""Whatever `read_inventory` takes."""

MAX_INVENTORY_BYTES = 256 * MEGABYTE
_RETRY = RetryPolicy(timeout_s=30.0, attempts=3, first_wait_s=0.5)
_HEAD_BYTES = 8192
# What a file's beginning shows it to be, under ObsPy's name for the format. Any other is taken for a table.
_FORMATS = {
    "STATIONXML": r"\A\s*<(?s:.*?)\bFDSNStationXML",
    "SC3ML": r"\A\s*<(?s:.*?)\bseiscomp\b",
    "XSEED": r"\A\s*<(?s:.*?)\bxseed\b",
    "INVENTORYXML": r"\A\s*<(?s:.*?)geofon\.gfz-potsdam\.de/ns/Inventory",
    "XML": r"\A\s*<",
    "SEED": r"\A\d{6}V[ *]0(?:10|11)",
    "RESP": r"(?m)^B05[02]F0\d ",
    "SAC poles and zeros": r"(?m)^ZEROS +\d+\s*$",
}
_WITH_RESPONSES = ("STATIONXML", "SC3ML", "XSEED", "INVENTORYXML", "SEED")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".sta", ".ch")


def read_inventory(source: Stations, patience: RetryPolicy = _RETRY) -> Inventory:
    """Read station metadata.

    Parameters
    ----------
    source : path, str, obspy.Inventory, pandas.DataFrame, or a list of these
        A file of StationXML, SeisComP XML, dataless SEED or FDSN station text; a table of station, latitude,
        longitude and optionally elevation in metres, as a file or a DataFrame; a station file of Hypoinverse,
        HYPO71, VELEST, NonLinLoc, Pyrocko or WIN; a folder of such files; or a station service's address with
        its selection, such as ``https://host/fdsnws/station/1/query?network=UW&channel=?H?``.
    patience : optional
        How often, and for how long, a service is tried.

    Returns
    -------
    Inventory
        Its `notes` say what was mended or left unused.

    Raises
    ------
    InputError
        If the source cannot be read, lists no stations, or holds an impossible value. The message names the place.

    Examples
    --------
    >>> import obspy
    >>> read_inventory(obspy.read_inventory()).find("GR.FUR..HHZ", "2020-01-01").latitude
    48.162899
    """
    if isinstance(source, Inventory):
        return source
    parts, notes = [], list[tuple[str, str]]()
    name = str(source) if isinstance(source, str | os.PathLike) else "the inventory"
    for data, name in _documents(source, "channel", patience, notes):
        if (form := _format(data, name)) in ("RESP", "SAC poles and zeros"):
            raise InputError(
                f"{name} is a {form} file, which describes a response and not where the stations are; "
                "give StationXML, dataless SEED, or a table of station, latitude and longitude"
            )
        if form is None:
            parts.append(parse_station_table(data, name))
            continue
        xml = (
            data
            if form in ("STATIONXML", "XML")
            else _as_stationxml(_read_with_obspy(data, name, form), name)
        )
        parts.append(parse_stationxml(decode_text(xml, name, strict=False), name))
    inventory = Inventory(
        (channel for part in parts for channel in part.channels),
        notes + [note for part in parts for note in part.notes],
        {alias: entry for part in parts for alias, entry in part.aliases.items()},
    )
    if not inventory.channels:
        raise InputError(f"{name} lists no stations; give a station, a latitude and a longitude for each")
    return inventory


def read_responses(source: Stations, patience: RetryPolicy = _RETRY) -> Any | None:
    """ObsPy's inventory, with the full instrument responses; None if the source is a table."""
    import obspy

    found = []
    for data, name in _documents(source, "response", patience, []):
        if (form := _format(data, name)) in _WITH_RESPONSES:
            found += _read_with_obspy(data, name, form).networks
    return obspy.Inventory(found) if found else None


def _format(data: bytes, name: str) -> str | None:
    head = data[:_HEAD_BYTES]
    text = head.decode("latin-1") if head[:6].isdigit() else text_stream(head, name).read()
    return next((form for form, pattern in _FORMATS.items() if re.search(pattern, text)), None)


def _read_with_obspy(data: bytes, name: str, form: str) -> Any:
    import obspy

    if form != "SEED":  # an editor may have made the declared encoding untrue
        text = decode_text(data, name, strict=False).lstrip()
        if "<!DOCTYPE" in text:
            raise InputError(f"{name} has a DOCTYPE, which station metadata does not use; remove it")
        data = (text.partition("?>")[2] if text.startswith("<?xml") else text).encode()
    try:
        with warnings.catch_warnings(action="ignore"):
            return obspy.read_inventory(io.BytesIO(data), form)
    except Exception as error:  # ObsPy raises errors of every class
        kind = {"SEED": "dataless SEED", "SC3ML": "SeisComP XML"}.get(form, "XML")
        raise InputError(
            f"{name} is {kind} that ObsPy cannot read ({' '.join(str(error).split())[:200]}); "
            "get it again, or export it as StationXML"
        ) from None


def _as_stationxml(inventory: Any, name: str) -> bytes:
    try:
        with warnings.catch_warnings(action="ignore"):
            inventory.write(xml := io.BytesIO(), "STATIONXML")
    except Exception as error:  # ObsPy raises errors of every class
        raise InputError(f"{name} is incomplete: ObsPy cannot write it as StationXML ({error})") from None
    return xml.getvalue()


def _documents(
    source: Any, level: str, patience: RetryPolicy, notes: list[tuple[str, str]]
) -> Iterator[tuple[bytes, str]]:
    if isinstance(source, str) and "://" in source:
        service = FdsnClient(source, "station", patience)
        query = {"level": level, **dict(parse_qsl(service.url_query)), "nodata": "204"}
        if level == "response":
            query |= {"level": level, "format": "xml"}
        data = service.query(MAX_INVENTORY_BYTES, query=urlencode(query, safe="*?,:"))
        if not data:
            raise InputError(f"{service.address} has no stations that match; check the query in the address")
        yield data, service.address
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        for file in _metadata_files(path, notes) if path.is_dir() else [path]:
            yield read_bytes(file, MAX_INVENTORY_BYTES), str(file)
    elif hasattr(source, "to_csv"):
        labelled = source.index.dtype.kind not in "iu" or any(source.index.names)
        labels = [name or "id" for name in source.index.names]
        yield (
            source.to_csv(index=labelled, index_label=labels if labelled else None).encode(),
            "the DataFrame",
        )
    elif hasattr(source, "networks"):
        yield _as_stationxml(source, "the ObsPy inventory"), "the ObsPy inventory"
    elif hasattr(source, "stations") and hasattr(source, "code"):  # one of ObsPy's networks
        import obspy

        yield from _documents(obspy.Inventory([source]), level, patience, notes)
    elif isinstance(source, list | tuple):
        for one in source:
            yield from _documents(one, level, patience, notes)
    else:
        raise InputError(
            f"stations cannot be read from {type(source).__name__}; give a path, an ObsPy Inventory or a DataFrame"
        )


def _metadata_files(folder: Path, notes: list[tuple[str, str]]) -> list[Path]:
    """A folder's files of full metadata, or else its tables; or else those of its subfolders."""
    entries = sorted(folder.glob("[!.]*"))
    forms = {file: _file_format(file) for file in entries if file.is_file()}
    files = (
        [file for file, form in forms.items() if form in _WITH_RESPONSES]
        or [file for file, form in forms.items() if not form and file.suffix.lower() in _TABLE_SUFFIXES]
        or [
            file
            for sub in entries
            if sub.is_dir() and not sub.is_symlink()
            for file in _metadata_files(sub, notes)
        ]
        or [file for file, form in forms.items() if form][:1]  # for its refusal to name the cause
    )
    used = {part for file in files for part in (file, *file.parents)}
    notes += [(str(entry), "was not read as station metadata") for entry in entries if entry not in used]
    return files


def _file_format(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return _format(file.read(_HEAD_BYTES), str(path))
    except InputError:  # not text
        return None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check its permissions") from None


def inventory_from_headers(waveforms: Any) -> Inventory:
    """The stations whose coordinates stand in the SAC headers of files or traces."""
    from monitor.waveforms.files.obspy_formats import read_headers, trace_channel
    from monitor.waveforms.files.reader import is_miniseed, list_files, paths_and_traces

    paths, traces = paths_and_traces(waveforms)
    traces += [trace for path in list_files(paths) if not is_miniseed(path) for trace in read_headers(path)]
    channels: dict[str, Channel] = {}
    for trace in traces:
        if channel := _from_sac(trace_channel(trace), trace.stats.sampling_rate, trace.stats.get("sac", {})):
            channels.setdefault(channel.id, channel)
    if not channels:
        raise InputError("the waveforms hold no station coordinates; give them with --inventory")
    return Inventory(channels.values())


def _from_sac(name: str, rate_hz: float, header: Mapping[str, Any]) -> Channel | None:
    # Through text, a float32 becomes the decimal that was written into it.
    latitude, longitude, ground_m, depth_m, azimuth_deg, from_up_deg = (
        float(str(header[key])) if key in header else None
        for key in ("stla", "stlo", "stel", "stdp", "cmpaz", "cmpinc")
    )
    if latitude is None or longitude is None or not (abs(latitude) <= 90 and abs(longitude) <= 360):
        return None
    dip_deg = None if from_up_deg is None else from_up_deg - 90
    longitude = longitude - 360 if longitude > 180 else longitude
    return Channel(
        name, latitude, longitude, below_ground_m(ground_m or 0.0, depth_m), azimuth_deg, dip_deg, rate_hz
    )
