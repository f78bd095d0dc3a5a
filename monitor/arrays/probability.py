"""The probability of a source position: equations 8-12 of La Rocca and others (2008), on a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.arrays.observations import Estimate, Observation, time_error_s
from monitor.earth.geodesy import LocalFrame, Site, destination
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

    def time_residuals(
        self, table: np.ndarray, time_s: float, error_s: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The residuals, and the time itself, in errors. The spread of times across a node's cell adds to those."""
        down, along = np.gradient(table, self._grid.depths_km, self._traced_km)
        depth_step, *map_steps = self._grid.steps_km
        variance = error_s**2 + ((down * depth_step) ** 2 + (along * max(map_steps)) ** 2) / 12
        return self.at_nodes((table - time_s) / np.sqrt(variance)), self.at_nodes(time_s / np.sqrt(variance))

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


def s_minus_p_on(grid: Grid, frame: LocalFrame, array: Site, model: VelocityModel) -> np.ndarray:
    """The S-P time from each node to an array."""
    rays = _Rays(grid, model, *frame.to_km(array.latitude, array.longitude), array.elevation_m / 1000)
    return rays.at_nodes(rays.table("S")[0] - rays.table("P")[0])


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

    @property
    def doubts_model(self) -> bool:
        return any(o.model_error and (o.s_minus_p_s or o.travel_time_s) for o in self._observations)

    def on(self, grid: Grid, model_is_right: bool = False) -> np.ndarray:
        """Unless the model is taken to be right, all times may be off together, each by its `model_error`.

        Integrating that one unknown out takes ``(sum r g)**2 / (1 + sum g**2)`` off the sum of the squared
        residuals ``r``, where ``g`` is each time's shared error over its own.
        """
        total, shared, weight = np.zeros((3, *(len(axis) for axis in grid.axes)), np.float32)
        seen_from: dict[tuple[Site, int], _Rays] = {}
        for o in self._observations:
            model = o.model or self._model
            if (key := (o.array, id(model))) not in seen_from:
                east_km, north_km = self.positions_km[o.array]
                seen_from[key] = _Rays(grid, model, east_km, north_km, o.array.elevation_m / 1000)
            rays, times = seen_from[key], []
            if o.slowness_s_km is not None:
                total += rays.slowness_misfit(
                    o.phase, self._turns[o.array] @ o.vector_s_km, o.vector_error_s_km
                )
            if o.travel_time_s is not None:
                times.append((rays.table(o.phase)[0], o.travel_time_s, o.travel_time_error_s))
            if o.s_minus_p_s is not None:
                times.append((rays.table("S")[0] - rays.table("P")[0], o.s_minus_p_s, o.s_minus_p_error_s))
            for table, time_s, error_s in times:
                residuals, size = rays.time_residuals(table, time_s, error_s or time_error_s(time_s))
                total += residuals**2
                if o.model_error and not model_is_right:
                    shared += o.model_error * size * residuals
                    weight += (o.model_error * size) ** 2
        total -= shared**2 / (1 + weight)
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
