"""The probability of a source position: equations 8-12 of La Rocca and others (2008), on a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.arrays.observations import Estimate, Observation, time_error_s
from monitor.earth.geodesy import LocalFrame, destination
from monitor.earth.models import Phase, VelocityModel
from monitor.earth.rays import first_arrival


@dataclass(frozen=True, eq=False)
class Grid:
    """Even axes in a local frame. Values on it are indexed [depth, north, east]."""

    depths_km: np.ndarray
    north_km: np.ndarray
    east_km: np.ndarray

    @property
    def axes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.depths_km, self.north_km, self.east_km

    @property
    def steps_km(self) -> np.ndarray:
        return np.array([axis[1] - axis[0] for axis in self.axes])


class _Rays:
    """The rays from the nodes of a grid to one array, traced at a few distances and interpolated."""

    def __init__(
        self, grid: Grid, model: VelocityModel, east_km: float, north_km: float, up_km: float
    ) -> None:
        self._grid, self._model, self._up_km = grid, model, up_km
        east, north = np.meshgrid(grid.east_km - east_km, grid.north_km - north_km)
        distances_km = np.hypot(east, north) + 1e-9
        self.east, self.north = (east / distances_km).astype("f4"), (north / distances_km).astype("f4")
        self._traced_km = np.linspace(distances_km.min(), distances_km.max() + 1e-6, len(grid.east_km) + 8)
        fraction, index = np.modf((distances_km - self._traced_km[0]) / np.diff(self._traced_km[:2]))
        self._index, self._fraction = index.astype(np.intp), fraction.astype("f4")
        self._tables: dict[Phase, tuple[np.ndarray, np.ndarray]] = {}

    def table(self, phase: Phase) -> tuple[np.ndarray, np.ndarray]:
        """Times and slownesses, [depth, distance]."""
        if phase not in self._tables:
            depths_km = self._grid.depths_km[:, None]
            arrival = first_arrival(self._model, phase, depths_km, self._traced_km, self._up_km)
            self._tables[phase] = arrival.time_s, arrival.slowness_s_km
        return self._tables[phase]

    def at_nodes(self, table: np.ndarray) -> np.ndarray:
        table = table.astype("f4")
        return table[:, self._index] + np.diff(table)[:, self._index] * self._fraction

    def time_misfit(self, table: np.ndarray, time_s: float, error_s: float) -> np.ndarray:
        """A node stands for its cell, so the spread of times across the cell adds to the error."""
        down, along = np.gradient(table, self._grid.depths_km, self._traced_km)
        depth_step, *map_steps = self._grid.steps_km
        variance = error_s**2 + ((down * depth_step) ** 2 + (along * max(map_steps)) ** 2) / 12
        return self.at_nodes((table - time_s) / np.sqrt(variance)) ** 2

    def slowness_misfit(self, phase: Phase, vector_s_km: np.ndarray, error_s_km: float) -> np.ndarray:
        """Likewise, by the angle that the cell subtends."""
        table = self.table(phase)[1]
        cell_km = self._grid.steps_km.max()
        length_km = np.hypot(self._traced_km, self._grid.depths_km[:, None] + self._up_km) + cell_km
        speeds_km_s = self._model.speed_km_s(phase, self._grid.depths_km)[:, None]
        variance = error_s_km**2 + (cell_km / length_km / speeds_km_s) ** 2 / 12
        east, north = vector_s_km.astype("f4")
        radial, across = east * self.east + north * self.north, east * self.north - north * self.east
        return ((self.at_nodes(table) - radial) ** 2 + across**2) / self.at_nodes(variance)


class Misfit:
    """Minus twice the logarithm of the product of the observations' probabilities."""

    def __init__(
        self,
        observations: Sequence[Observation],
        model: VelocityModel,
        frame: LocalFrame,
        estimate: Estimate | None = None,
    ) -> None:
        """With an estimate, the frame's origin is its epicentre."""
        self._observations, self._model, self._estimate = observations, model, estimate
        self.positions_km = {}
        self._turns = {}
        for site in dict.fromkeys(observation.array for observation in observations):
            position = np.array(frame.to_km(site.latitude, site.longitude))
            # Meridians converge: north at an array is not north in the frame.
            east, north = np.array(frame.to_km(*destination(site.latitude, site.longitude, 0, 1))) - position
            self.positions_km[site] = position
            self._turns[site] = np.array([[north, east], [-east, north]]) / math.hypot(east, north)

    @property
    def n_data(self) -> int:
        return (0 if self._estimate is None else 3) + sum(
            2 * (o.slowness_s_km is not None) + (o.s_minus_p_s is not None) + (o.travel_time_s is not None)
            for o in self._observations
        )

    def on(self, grid: Grid) -> np.ndarray:
        total = np.zeros([len(axis) for axis in grid.axes], np.float32)
        seen_from = {
            site: _Rays(grid, self._model, east_km, north_km, site.elevation_m / 1000)
            for site, (east_km, north_km) in self.positions_km.items()
        }
        for o in self._observations:
            rays = seen_from[o.array]
            if o.slowness_s_km is not None:
                total += rays.slowness_misfit(
                    o.phase, self._turns[o.array] @ o.vector_s_km, o.vector_error_s_km
                )
            if o.travel_time_s is not None:
                error_s = o.travel_time_error_s or time_error_s(o.travel_time_s)
                total += rays.time_misfit(rays.table(o.phase)[0], o.travel_time_s, error_s)
            if o.s_minus_p_s is not None:
                error_s = o.s_minus_p_error_s or time_error_s(o.s_minus_p_s)
                total += rays.time_misfit(rays.table("S")[0] - rays.table("P")[0], o.s_minus_p_s, error_s)
        if known := self._estimate:
            east, north = np.meshgrid(grid.east_km, grid.north_km)
            sine, cosine = (
                math.sin(math.radians(known.azimuth_deg)),
                math.cos(math.radians(known.azimuth_deg)),
            )
            total += ((east * sine + north * cosine) / known.major_km) ** 2
            total += ((east * cosine - north * sine) / known.minor_km) ** 2
            total += ((grid.depths_km[:, None, None] - known.depth_km) / known.depth_error_km) ** 2
        return total
