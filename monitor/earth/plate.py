"""The depth of a plate interface, from a grid such as Slab2's."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from monitor.base.errors import InputError
from monitor.earth.geodesy import centre, wrap_longitude

MAX_NODES = 4_000_000


@dataclass(frozen=True, eq=False)
class PlateInterface:
    """Depths below sea level by latitude and longitude, NaN where the plate is not mapped.

    Attributes
    ----------
    latitudes : numpy.ndarray, shape (m,)
        Degrees north, increasing.
    longitudes : numpy.ndarray, shape (n,)
        Degrees east, increasing, so they run past 180 where the grid crosses that meridian.
    depths_km : numpy.ndarray, shape (m, n)
        Positive downwards.
    """

    latitudes: np.ndarray
    longitudes: np.ndarray
    depths_km: np.ndarray

    def depth_km(self, latitude: ArrayLike, longitude: ArrayLike) -> Any:
        """Bilinear between the nodes; NaN outside the grid or beside a node with no depth."""
        unwrapped = self.longitudes[0] + (np.subtract(longitude, self.longitudes[0]) + 1e-9) % 360 - 1e-9
        (row, up), (column, right) = _cell(self.latitudes, latitude), _cell(self.longitudes, unwrapped)
        south = self.depths_km[row, column] * (1 - right) + self.depths_km[row, column + 1] * right
        north = self.depths_km[row + 1, column] * (1 - right) + self.depths_km[row + 1, column + 1] * right
        return south * (1 - up) + north * up


def height_above_km(
    plate: PlateInterface | None, latitude: float, longitude: float, depth_km: float
) -> float | None:
    """How far a point lies above the plate interface; None where there is none."""
    height_km = np.nan if plate is None else float(plate.depth_km(latitude, longitude)) - depth_km
    return height_km if np.isfinite(height_km) else None


def _cell(axis: np.ndarray, value: ArrayLike) -> tuple[Any, Any]:
    index = np.clip(np.searchsorted(axis, value) - 1, 0, len(axis) - 2)
    share = (value - axis[index]) / (axis[index + 1] - axis[index])
    return index, np.where(np.abs(share - 0.5) <= 0.5 + 1e-6, share, np.nan)[()]


def read_plate(path: str | Path) -> PlateInterface:
    """Read a plate interface.

    Parameters
    ----------
    path : str or path
        Rows of longitude, latitude and depth in km on a regular grid, such as a Slab2 ``.xyz`` file. Slab2's
        negative depths and NaN are understood.

    Returns
    -------
    PlateInterface

    Raises
    ------
    InputError
        If the file cannot be read, or its points are no grid of at most four million nodes.
    """
    from monitor.base.tables import read_table

    columns = {"longitude": ("lon", "long", "x"), "latitude": ("lat", "y"), "depth_km": ("dep", "z")}
    rows = read_table(
        Path(path), columns, required=tuple(columns), headerless=tuple(columns), max_bytes=100_000_000
    )
    nodes = np.array(
        [
            (
                row.number("longitude", -360, 360),
                row.number("latitude", -90, 90),
                row.number("depth_km", -800, 800),
            )
            for row in rows
            if row.text("depth_km", "").lower() not in ("", "nan")
        ]
    ).reshape(-1, 3)
    if len(nodes) < 4:
        raise InputError(f"{path}: holds fewer than four depths; give rows of longitude, latitude and km")
    middle = centre(nodes[:, 1], nodes[:, 0])[1]
    longitudes, column = np.unique(
        np.round(middle + wrap_longitude(nodes[:, 0] - middle), 6), return_inverse=True
    )
    latitudes, row = np.unique(nodes[:, 1].round(6), return_inverse=True)
    size = len(latitudes) * len(longitudes)
    if min(len(latitudes), len(longitudes)) < 2 or size > min(MAX_NODES, 20 * len(nodes)):
        raise InputError(f"{path}: the points must lie on a regular grid of at most {MAX_NODES} nodes")
    depths = np.full((len(latitudes), len(longitudes)), np.nan)
    depths[row, column] = -nodes[:, 2] if np.median(nodes[:, 2]) < 0 else nodes[:, 2]
    return PlateInterface(latitudes, longitudes + (360 if longitudes[0] < -180 else 0), depths)
