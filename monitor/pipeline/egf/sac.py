"""Noise correlations as SAC files: this program's, and those that other programs wrote."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from monitor.base.atomic import atomic_write
from monitor.base.errors import InputError
from monitor.base.text import printable
from monitor.earth.geodesy import Site, wrap_longitude
from monitor.egf.records import Correlation, Trace
from monitor.waveforms.files.reader import list_files

_log = logging.getLogger(__name__)

_HEADER_BYTES = 632
_NOT_VERTICAL = re.compile(r"(?!ZZ)[ZRTNE12]{2}|[BHLSEM][HXLN][RTNE12]")


@dataclass(frozen=True, eq=False)
class SacFile:
    """The little that is needed of a SAC file. A station whose coordinates are not set is None."""

    event: Site | None
    station: Site | None
    component: str
    trace: Trace


def read_sac(path: Path) -> SacFile | None:
    """The file's content, or None if it is not binary SAC. Raises `InputError` if it is damaged."""
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    if len(head) < _HEADER_BYTES or head[304:308].strip(b"\0") not in (b"\6", b"\7"):
        return None
    from obspy.io.sac import arrayio, header
    from obspy.io.sac.util import SacError

    try:
        with path.open("rb") as file:
            floats, _, strings, samples = arrayio.read_sac(file, byteorder="little" if head[304] else "big")
    except (SacError, ValueError, MemoryError):
        raise InputError("is cut short or damaged") from None

    def number(name: str) -> float:
        # By way of text, so that a step of 0.1 s does not become 0.10000000149.
        value = float(str(floats[header.FLOATHDRS.index(name)]))
        return np.nan if value == header.FNULL else value

    def text(*names: str) -> str:
        raw = b"".join(strings[header.STRHDRS.index(name)].ljust(8) for name in names)
        return printable(raw.split(b"\0")[0].decode("ascii", "replace").replace("-12345", "")).strip()

    def site(name: str, latitude: float, longitude: float) -> Site | None:
        known = abs(latitude) <= 90 and abs(longitude) <= 360 and (latitude, longitude) != (0, 0)
        return Site(name, latitude, float(wrap_longitude(longitude))) if known else None

    return SacFile(
        site(text("kevnm", "kevnm2"), number("evla"), number("evlo")),
        site(".".join(filter(None, (text("knetwk"), text("kstnm")))), number("stla"), number("stlo")),
        text("kcmpnm").upper(),
        Trace(number("b"), number("delta"), samples),
    )


def read_correlations(folder: str | Path) -> list[Correlation]:
    """Read the vertical noise correlations in a folder and its subfolders. Unusable files are skipped and named.

    Parameters
    ----------
    folder : path
        Of SAC files with zero lag at header time 0, one station in `evla` and `evlo`, and the other in `stla` and
        `stlo`: those of `tremor egf build`, or of another program.

    Returns
    -------
    list of Correlation

    Raises
    ------
    InputError
        If the folder does not exist, or holds none.
    """
    if not Path(folder).exists():
        raise InputError(f"--egfs {folder}: no such folder; give the folder of SAC correlations")
    correlations = []
    skipped: dict[str, list[Path]] = {}
    for path in list_files(folder):
        try:
            if (sac := read_sac(path)) is not None and not _NOT_VERTICAL.fullmatch(sac.component):
                correlations.append(_as_correlation(sac))
        except InputError as error:
            skipped.setdefault(str(error), []).append(path)
    problems = [
        f"{paths[0]} {cause}" + (f", as {len(paths) - 1} more files do" if len(paths) > 1 else "")
        for cause, paths in skipped.items()
    ]
    if not correlations:
        cause = (
            problems[0]
            if problems
            else "it holds no vertical SAC correlations; make them with `tremor egf build`"
        )
        raise InputError(f"--egfs {folder}: {cause}")
    for problem in problems:
        _log.warning("skipped: %s", problem)
    return correlations


def _as_correlation(sac: SacFile) -> Correlation:
    trace = sac.trace
    if sac.event is None or sac.station is None:
        raise InputError("lacks a station's coordinates (set evla, evlo, stla and stlo)")
    if not (np.isfinite(trace.start_s) and 0 < trace.step_s < np.inf):
        raise InputError("lacks a time axis (set b and delta)")
    if not (np.isfinite(trace.samples).all() and trace.samples.any()):
        raise InputError("holds NaN or only zeros")
    return Correlation(sac.event, sac.station, trace)


def write_correlation(path: Path, correlation: Correlation, **more: float | None) -> None:
    """Write a file that is either whole or as it was. `more` are numbers of the header, such as `dist`."""
    from obspy.io.sac import arrayio, header

    first, second, trace = correlation.first, correlation.second, correlation.trace
    samples = trace.samples.astype(np.float32)
    network, _, station = second.name.rpartition(".")
    floats = {"b": trace.start_s, "e": trace.end_s, "delta": trace.step_s, "o": 0.0, **more}
    floats |= {"evla": first.latitude, "evlo": first.longitude}
    floats |= {"stla": second.latitude, "stlo": second.longitude}
    floats |= {"depmin": samples.min(), "depmax": samples.max(), "depmen": samples.mean()}
    integers = {"nzyear": 1970, "nzjday": 1, "nzhour": 0, "nzmin": 0, "nzsec": 0, "nzmsec": 0}
    integers |= {"nvhdr": 6, "npts": len(samples), "leven": 1, "lpspol": 1, "lovrok": 1, "lcalda": 1}
    integers |= {"iftype": header.ENUM_VALS["itime"], "iztype": header.ENUM_VALS["io"]}
    texts = {
        "kevnm": first.name,
        "kevnm2": first.name[8:],
        "knetwk": network,
        "kstnm": station,
        "kcmpnm": "ZZ",
    }
    # The arrays are filled here because ObsPy's own way takes longer than the correlating does.
    arrays = (
        np.array(
            [header.FNULL if (v := floats.get(key)) is None else v for key in header.FLOATHDRS], np.float32
        ),
        np.array([integers.get(key, header.INULL) for key in header.INTHDRS], np.int32),
        np.array(
            [texts.get(key, header.SNULL).ljust(8).encode("ascii", "replace") for key in header.STRHDRS], "S8"
        ),
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path, only_writer=True) as draft:
        arrayio.write_sac(str(draft), *arrays, samples)
