"""Epicentres as arrays, for figures and comparisons."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from monitor.earth.region import Region

POINT_COLUMNS = (
    *("window_start", "window_length_s", "latitude", "longitude", "depth_km", "depth_error_km"),
    *("magnitude", "status", "constrained_by"),
)
_USUAL_WINDOW_S = 300.0


@dataclass(frozen=True, eq=False)
class Points:
    """An array a column, in time order, with NaN for what is unknown."""

    time_s: np.ndarray
    window_length_s: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray
    depth_km: np.ndarray
    depth_error_km: np.ndarray
    magnitude: np.ndarray
    is_tremor: np.ndarray  # neither isolated nor rejected
    has_s_minus_p: np.ndarray

    def __len__(self) -> int:
        return len(self.time_s)

    def where(self, chosen: np.ndarray) -> Self:
        """The points that a mask or an array of indices picks."""
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def within(self, start_s: float, end_s: float, region: Region | None = None) -> Self:
        """The points from `start_s` up to `end_s`, and inside the region if one is given."""
        inside = region is None or region.contains(self.latitude, self.longitude)
        return self.where((self.time_s >= start_s) & (self.time_s < end_s) & inside)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """All the points of one or more parts."""
        whole = cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))
        return whole.where(np.argsort(whole.time_s, kind="stable"))

    @classmethod
    def from_rows(cls, rows: Iterable[Mapping[str, Any]]) -> Self:
        """From catalogue rows, which need a `window_start` and a position. `POINT_COLUMNS` are used."""
        records = (
            (
                row["window_start"].timestamp(),
                row.get("window_length_s") or _USUAL_WINDOW_S,
                row["latitude"],
                row["longitude"],
                row.get("depth_km"),
                row.get("depth_error_km"),
                row.get("magnitude"),
                row.get("status") not in ("isolated", "rejected"),
                "s-p" in (row.get("constrained_by") or ""),
            )
            for row in rows
        )
        table = np.fromiter(
            records, [(field.name, "f8" if i < 7 else "?") for i, field in enumerate(fields(cls))]
        )
        table = table[np.argsort(table["time_s"], kind="stable")]
        return cls(*(table[field.name] for field in fields(cls)))
