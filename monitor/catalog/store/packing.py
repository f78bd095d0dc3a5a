"""A window in the form that PostgreSQL takes, which a backfill's workers make ahead of the one writer.

A station's state is stored as its first letter, a capital where its noise is in m/s. Numbers have single precision,
and a noise that is not known is 0. Coverages are NULL if all are 1, or 0 for no data.
"""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from statistics import median_low
from typing import Any, NamedTuple, get_args

import numpy as np

from monitor.catalog.analysis.rows import numbered
from monitor.catalog.db import tables
from monitor.catalog.db.bulk import NULL_FIELD, binary_reals, text_rows
from monitor.catalog.results import Epicentre, StationState, StationWindow, SubnetworkResult, WindowResult
from monitor.envelope.results import Source

RATED = ("located", "rejected", "quiet")
"""The statuses of windows that had data enough to say how well they could hear."""

WINDOW_COLUMNS = (
    "window_start", "subnetwork", "window_length_s", "status", "n_stations", "n_stations_ok", "coverage",
    "detectable_magnitude", "noise_m_s",
)  # fmt: skip
_LARGEST_REAL = 3e38
_STATES: dict[str, StationState] = {state[0]: state for state in get_args(StationState)}
_LETTERS = {
    (state, in_m_s): letter.upper() if in_m_s else letter
    for letter, state in _STATES.items()
    for in_m_s in (0, 1)
}


@lru_cache(maxsize=4096)
def _listed(names: tuple[str, ...]) -> tuple[int, tuple[str, ...]]:
    """An id that any process gives these names, and one object for equal lists, so that a pickle holds it once."""
    return int.from_bytes(hashlib.sha256(json.dumps(names).encode()).digest()[:8], signed=True), names


class Parts(NamedTuple):
    """Columns with an entry for each subnetwork of some windows."""

    subnetworks: Sequence[str]
    statuses: Sequence[str]
    magnitudes: Sequence[float | None]
    list_ids: Sequence[int]
    letters: Sequence[str]
    noises: Sequence[bytes]  # this and the next are fields for a binary COPY
    coverages: Sequence[bytes] = ()
    names: Sequence[tuple[str, ...]] = ()
    lines: Sequence[str] = ()  # the text of `WINDOW_COLUMNS`


@dataclass(frozen=True, kw_only=True)
class PackedWindow(WindowResult):
    """Of its `subnetworks` it keeps those with epicentres and one of each status, without stations or measurements.

    The rest is in a few plain columns, which cost the writer a fraction of what so many objects would.
    """

    parts: Parts
    measured: Sequence[tuple[int, str, bytes]]  # an id, the window pass's own row, and its measurements
    data: float  # stations' worth of samples in the subnetworks that did not fail


def packed(result: WindowResult) -> PackedWindow:
    if isinstance(result, PackedWindow):
        return result
    entries, rows = (
        list(map(_entry, result.subnetworks)),
        [_window_row(result, part) for part in result.subnetworks],
    )
    lines = list(text_rows(tables.windows, {name: [row[name] for row in rows] for name in WINDOW_COLUMNS}))
    one_of_each = {part.status: part for part in result.subnetworks}
    kept = tuple(
        replace(part, stations=(), epicentres=tuple(map(_without_measurements, part.epicentres)))
        for part in result.subnetworks
        if part.epicentres or one_of_each[part.status] is part
    )
    return PackedWindow(
        result.start,
        result.length_s,
        kept,
        result.arrays,
        parts=Parts._make([*([entry[n] for entry in entries] for n in range(len(Parts._fields) - 1)), lines]),
        measured=list(_measured(result)),
        data=sum(row["coverage"] * row["n_stations"] for row in rows if row["status"] != "failed"),
    )


def _entry(part: SubnetworkResult) -> tuple[Any, ...]:
    """Its entry in each column of `Parts` but the last."""
    stations, coverages = part.stations, [float(s.coverage) for s in part.stations]
    list_id, names = _listed(tuple([s.station for s in stations]))
    letters = "".join([_LETTERS[s.state, s.in_m_s] for s in stations])
    plain = coverages == [s.state != "no_data" for s in stations]
    arrays = binary_reals(list(map(_noise, stations))), NULL_FIELD if plain else binary_reals(coverages)
    return part.subnetwork, part.status, part.detectable_magnitude, list_id, letters, *arrays, names


def _window_row(result: WindowResult, part: SubnetworkResult) -> dict[str, Any]:
    stations = part.stations
    heard = [noise for s in stations if s.in_m_s and part.status in RATED and (noise := _noise(s))]
    return {
        "window_start": result.start,
        "subnetwork": part.subnetwork,
        "window_length_s": result.length_s,
        "status": part.status,
        "n_stations": len(stations),
        "n_stations_ok": sum(s.state == "ok" for s in stations),
        "coverage": round(sum(float(s.coverage) for s in stations) / max(len(stations), 1), 6),
        "detectable_magnitude": part.detectable_magnitude,
        "noise_m_s": float(f"{np.float32(median_low(heard)):.6g}") if heard else None,
    }


def _noise(station: StationWindow) -> float:
    return (
        station.noise
        if station.state == "ok" and station.noise and 0 < station.noise < _LARGEST_REAL
        else 0.0
    )


def with_stations(window: PackedWindow) -> WindowResult:
    """Every subnetwork again, with its stations and nothing that it located."""
    parts = []
    for name, status, _, _, letters, noises, coverages, names, _ in zip(*window.parts, strict=True):
        states = [_STATES[letter] for letter in letters.lower()]
        shares = [float(state != "no_data") for state in states]
        shares = shares if coverages == NULL_FIELD else _reals(coverages, 1, len(names))[0].tolist()
        levels = [level or None for level in _reals(noises, 1, len(names))[0].tolist()]
        stations = map(StationWindow, names, states, shares, levels, map(str.isupper, letters))
        parts.append(SubnetworkResult(name, status, tuple(stations)))
    return WindowResult(window.start, window.length_s, tuple(parts))


def _without_measurements(epicentre: Epicentre) -> Epicentre:
    window = epicentre.window and _without_measurements(epicentre.window)
    return replace(epicentre, source=replace(epicentre.source, measurements=None), window=window)


def _measured(result: WindowResult) -> Iterator[tuple[int, str, bytes]]:
    for number, _, epicentre in numbered(result):
        own = epicentre.window or epicentre
        if own.source.measurements:
            source = {
                field.name: getattr(own.source, field.name) for field in fields(Source) if field.compare
            }
            row = {
                "source": source,
                "best": own.best and vars(own.best),
                "height_above_plate_km": own.height_above_plate_km,
            }
            text = json.dumps(row, separators=(",", ":"), default=lambda number: number.item())
            yield number, text, own.source.measurements.to_bytes()


def _reals(arrays: bytes, count: int, length: int) -> np.ndarray:
    words = np.frombuffer(arrays, ">f4").reshape(count, -1)  # a header, then each value after its length
    return words[:, words.shape[1] - 2 * length + 1 :: 2].astype(float)


def read_noises(noises: bytes, letters: str, n_windows: int) -> tuple[np.ndarray, np.ndarray]:
    """Such arrays or those of `array_send`, end to end: the noises, NaN if unknown, and whether they are in m/s.

    Both are by window and station.
    """
    in_m_s = np.frombuffer(letters.encode(), np.uint8).reshape(n_windows, -1) < ord("a")
    noise = _reals(noises, *in_m_s.shape)
    return np.where(noise > 0, noise, np.nan), in_m_s
