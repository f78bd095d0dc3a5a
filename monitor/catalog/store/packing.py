"""A window in the form that PostgreSQL takes, which a backfill's workers make ahead of the one writer.

A station's state is stored as its first letter, a capital where its noise is in m/s. Numbers have single precision,
and a noise that is not known is 0. Coverages are NULL if all are 1, or 0 for no data.
"""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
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
    parts, rows, data, kept = [], [], 0.0, list[SubnetworkResult]()
    for part in result.subnetworks:
        stations, least = part.stations, part.detectable_magnitude
        letters = "".join([_LETTERS[s.state, s.in_m_s] for s in stations])
        coverages = [float(s.coverage) for s in stations]
        noises = [
            s.noise if s.state == "ok" and s.noise and 0 < s.noise < _LARGEST_REAL else 0 for s in stations
        ]
        plain = coverages == [s.state != "no_data" for s in stations]
        list_id, names = _listed(tuple([s.station for s in stations]))
        arrays = binary_reals(noises), NULL_FIELD if plain else binary_reals(coverages)
        parts.append((part.subnetwork, part.status, least, list_id, letters, *arrays, names))

        coverage = round(sum(coverages) / max(len(stations), 1), 6)
        heard = sorted(noise for noise, s in zip(noises, stations, strict=True) if noise and s.in_m_s)
        m_s = (
            float(f"{np.float32(heard[(len(heard) - 1) // 2]):.6g}")
            if heard and part.status in RATED
            else None
        )
        counts = len(stations), letters.lower().count("o")
        rows.append(
            (result.start, part.subnetwork, result.length_s, part.status, *counts, coverage, least, m_s)
        )
        data += coverage * len(stations) * (part.status != "failed")
        if part.epicentres or all(part.status != other.status for other in kept):
            kept.append(
                replace(part, stations=(), epicentres=tuple(map(_without_measurements, part.epicentres)))
            )
    lines = list(text_rows(tables.windows, dict(zip(WINDOW_COLUMNS, zip(*rows, strict=True), strict=False))))
    columns = Parts._make((*zip(*parts, strict=True), lines)) if parts else Parts((), (), (), (), (), ())
    return PackedWindow(
        result.start,
        result.length_s,
        tuple(kept),
        result.arrays,
        parts=columns,
        measured=list(_measured(result)),
        data=data,
    )


def with_stations(window: PackedWindow) -> WindowResult:
    """Every subnetwork again, with its stations and nothing that it located."""
    parts: list[Any] = []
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
