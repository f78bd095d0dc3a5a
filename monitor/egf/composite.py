"""Composite Green's functions: the waves that a source at a trial epicentre would send to remote stations."""

from dataclasses import dataclass

import numpy as np

from monitor.base.errors import InputError
from monitor.earth.geodesy import LocalFrame
from monitor.egf.delays import Gauge
from monitor.egf.dispersion import Dispersion
from monitor.egf.ftan import PeriodBand, Spectra, band_limited, rayleigh_spectra
from monitor.egf.kriging import Basis, DelayMap, Paths, fit_delay_map
from monitor.egf.network import GreensNetwork, coordinates
from monitor.egf.settings import LocationSettings

_ALONG_PATH_DISCOUNT = 3.0  # an offset along the path is mostly undone by rescaling; one across it is not


@dataclass(frozen=True, eq=False)
class GreenFunctions:
    """A network's usable Green's functions, as equalised spectra."""

    network: GreensNetwork
    band: PeriodBand
    spectra: Spectra

    @classmethod
    def analyse(cls, network: GreensNetwork, settings: LocationSettings) -> "GreenFunctions":
        """Keep the paths that have a fitting length and a clear Rayleigh wave."""
        lengths_km = network.lengths_km
        fitting = np.flatnonzero(
            (lengths_km >= settings.min_distance_km) & (lengths_km <= settings.max_distance_km)
        )
        if not len(fitting):
            raise InputError(
                f"no correlation is of stations {settings.min_distance_km:.0f} to "
                f"{settings.max_distance_km:.0f} km apart; add such pairs, "
                "or choose periods that suit the network with --periods"
            )
        network, lengths_km = network.select(fitting), lengths_km[fitting]
        band = PeriodBand.covering(settings, lengths_km.max() + settings.base_radius_km)
        last_s = lengths_km.max() / settings.min_speed_km_s + 30 * settings.max_period_s
        traces = [band_limited(trace.between(0, last_s), settings) for trace in network.traces]
        everything = cls(network, band, rayleigh_spectra(band, traces, lengths_km))
        clear = np.flatnonzero(everything.spectra.snr > settings.min_snr)
        if not len(clear):
            raise InputError(
                f"no correlation shows a Rayleigh wave at {settings.min_speed_km_s:g} to "
                f"{settings.max_speed_km_s:g} km/s with a signal-to-noise ratio above {settings.min_snr:g}; "
                "stack more days, and check that zero lag is at header time 0"
            )
        return everything.select(clear)

    def select(self, paths: np.ndarray) -> "GreenFunctions":
        """Only the paths of these indices."""
        return GreenFunctions(self.network.select(paths), self.band, self.spectra.select(paths))


@dataclass(frozen=True, eq=False)
class Compositor:
    """Green's functions moved back to their sources and aligned, and the map of the delays taken out."""

    dispersion: Dispersion
    gauge: Gauge
    aligned: np.ndarray
    frame: LocalFrame
    stations_km: np.ndarray
    pairs: np.ndarray
    delay_map: DelayMap

    @classmethod
    def calibrate(
        cls,
        green: GreenFunctions,
        dispersion: Dispersion,
        measured: tuple[Gauge, np.ndarray],
        frame: LocalFrame,
        remote: np.ndarray,
    ) -> "Compositor":
        """From the `measured` delays of the Green's functions, for an event near the middle of `frame`."""
        (gauge, delays_s), network = measured, green.network
        stations_km = np.column_stack(frame.to_km(*coordinates(network.sites)))
        # The farther station comes second, so that paths group into fans, one to each far station.
        order = np.linalg.norm(stations_km, axis=1)[network.pairs].argsort(axis=1)
        pairs = np.take_along_axis(network.pairs, order, axis=1)
        paths = Paths(stations_km[pairs], pairs)
        basis = Basis.spanning(paths, np.isin(np.arange(len(stations_km)), remote))
        cycle_s = gauge.period_s if gauge.phase else None
        delay_map = fit_delay_map(basis, paths, delays_s, gauge.noise_s2(green.spectra), cycle_s)
        aligned = gauge.align(dispersion.rescale(green.spectra.values, -network.lengths_km), delays_s)
        return cls(dispersion, gauge, aligned, frame, stations_km, pairs, delay_map)

    def composites(
        self, latitude: float, longitude: float, remote: np.ndarray, lengths_km: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The composite spectrum for each remote station, and the covariance of the errors of their times."""
        source_km = np.array(self.frame.to_km(latitude, longitude))
        stacks = np.array([self._stack(source_km, station) for station in remote])
        ends_km = np.stack(np.broadcast_arrays(source_km, self.stations_km[remote]), axis=1)
        delays_s, covariance = self.delay_map.predict(
            Paths(ends_km, np.column_stack([np.full_like(remote, -1), remote]))
        )
        return self.gauge.band.advance(self.dispersion.rescale(stacks, lengths_km), -delays_s), covariance

    def _stack(self, source_km: np.ndarray, station: int) -> np.ndarray:
        """The mean over base stations, each weighted by its nearness to the path."""
        rows, end = np.nonzero(self.pairs == station)
        offsets_km = self.stations_km[self.pairs[rows, 1 - end]] - source_km
        path_km = self.stations_km[station] - source_km
        along_km = offsets_km @ path_km / np.linalg.norm(path_km)
        away_km2 = (offsets_km**2).sum(axis=1) - along_km**2 * (1 - _ALONG_PATH_DISCOUNT**-2)
        wavelength_km = self.gauge.period_s / self.dispersion.mean_slowness_s_km
        weights = 1 / (1 + away_km2 / wavelength_km**2) ** 2
        # Where no base station is near, the region's mean wave stands in.
        return (weights @ self.aligned[rows] + 0.05 * self.aligned.mean(axis=0)) / (weights.sum() + 0.05)
