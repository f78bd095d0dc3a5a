"""A subnetwork's stations in the bytes that PostgreSQL takes, which a backfill's workers make ahead of the writer."""

import struct
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from monitor.catalog.db.bulk import binary_array
from monitor.catalog.results import StationWindow, WindowResult

_LARGEST_REAL = 3e38


@lru_cache(maxsize=4096)
def _shared(texts: tuple[Any, ...]) -> tuple[Any, ...]:
    """One object for equal tuples, so that a pickle holds them once."""
    return texts


class PackedStations(Sequence[StationWindow]):
    """The numbers have single precision, as in the table. A noise that is not known is 0."""

    def __init__(self, stations: Sequence[StationWindow]) -> None:
        self.names = _shared(tuple([s.station for s in stations]))
        self.states = _shared(tuple([s.state for s in stations]))
        self.n_ok = self.states.count("ok")
        self.coverage = round(sum([float(s.coverage) for s in stations]) / max(len(stations), 1), 6)
        self.coverages = binary_array("f", [s.coverage for s in stations])
        self.noises = binary_array(
            "f", [s.noise if s.state == "ok" and 0 < (s.noise or 0) < _LARGEST_REAL else 0 for s in stations]
        )
        self.in_m_s = binary_array("?", [s.in_m_s for s in stations])

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, at: Any) -> Any:
        name, back = self.names[at], len(self) - at % len(self)
        coverage, noise = (struct.unpack_from(">4xf", d, -8 * back)[0] for d in (self.coverages, self.noises))
        return StationWindow(name, self.states[at], coverage, noise or None, bool(self.in_m_s[4 - 5 * back]))


def packed(stations: Sequence[StationWindow]) -> PackedStations:
    return stations if type(stations) is PackedStations else PackedStations(stations)


def with_packed_stations(result: WindowResult) -> WindowResult:
    return replace(
        result,
        subnetworks=tuple(replace(part, stations=packed(part.stations)) for part in result.subnetworks),
    )


def read_noises(
    noises: bytes, in_m_s: bytes, n_windows: int, n_stations: int
) -> tuple[np.ndarray, np.ndarray]:
    """Such arrays or those of `array_send`, end to end, as tables by window and station. NaN is not known."""

    def table(arrays: bytes, kind: str) -> np.ndarray:
        each = np.dtype([("length", ">i4"), ("value", kind)])
        rows = np.frombuffer(arrays, np.uint8).reshape(n_windows, -1)
        return rows[:, rows.shape[1] - n_stations * each.itemsize :].view(each)["value"]

    noise = table(noises, ">f4").astype(float)
    return np.where(noise > 0, noise, np.nan), table(in_m_s, "?")
