"""The event's records at the remote stations, and their Rayleigh waves as seen from a trial origin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from monitor.base.errors import InputError
from monitor.earth.geodesy import LocalFrame, Site, azimuth_deg, distance_km
from monitor.egf.composite import GreenFunctions
from monitor.egf.fit import MIN_STATIONS
from monitor.egf.ftan import Spectra, band_limited, rayleigh_spectra
from monitor.egf.network import coordinates
from monitor.egf.records import EventRecord, Trace

Reasons = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Origin:
    """A trial epicentre and time."""

    latitude: float
    longitude: float
    time_s: float

    def moved(self, east_km: float, north_km: float, later_s: float) -> "Origin":
        """The origin a step away."""
        latitude, longitude = LocalFrame(self.latitude, self.longitude).to_degrees(east_km, north_km)
        return Origin(float(latitude), float(longitude), float(self.time_s + later_s))


@dataclass(frozen=True, eq=False)
class Waves:
    """The Rayleigh waves that are fit to use, a row a station."""

    stations: np.ndarray
    lengths_km: np.ndarray
    azimuths_deg: np.ndarray
    spectra: Spectra
    left_out: Reasons


@dataclass(frozen=True, eq=False)
class RemoteRecords:
    """One band-limited record for each station that has both a record and Green's functions."""

    green: GreenFunctions
    stations: np.ndarray  # indices of the network's sites
    sites: tuple[Site, ...]  # with the records' names and the correlations' coordinates
    traces: tuple[Trace, ...]
    unmatched: Reasons

    @classmethod
    def match(
        cls, green: GreenFunctions, records: Sequence[EventRecord], left_out: Reasons = ()
    ) -> "RemoteRecords":
        """Pair records with stations by their coordinates. Of two records at one place, the first counts."""
        network, settings = green.network, green.band.settings
        found: dict[int, tuple[Site, Trace]] = {}
        unmatched = list(left_out)
        for record in records:
            station, name, trace = network.find(record.site), record.site.name, record.trace
            present = trace.samples[np.isfinite(trace.samples)]
            if station is None or station not in network.pairs:
                unmatched.append((name, "no usable correlation has a station at its coordinates"))
            elif len(present) * trace.step_s < 2 * settings.max_period_s or np.ptp(present) == 0:
                unmatched.append((name, "its record is flat or too short"))
            elif trace.step_s > settings.min_period_s / 2:
                unmatched.append((name, f"its rate of {1 / trace.step_s:g} Hz is too low"))
            elif station not in found:
                found[station] = (replace(network.sites[station], name=name), band_limited(trace, settings))
        _require_enough(len(found), unmatched)
        stations = sorted(found)
        sites, traces = zip(*(found[station] for station in stations), strict=True)
        return cls(green, np.array(stations), sites, traces, tuple(unmatched))

    def site(self, station: int) -> Site:
        """A station of the network, under the name that its record gives it."""
        return self.sites[int(np.searchsorted(self.stations, station))]

    def without(self, stations: np.ndarray) -> "RemoteRecords":
        """The records of all other stations."""
        rows = np.flatnonzero(~np.isin(self.stations, stations))
        sites, traces = tuple(self.sites[row] for row in rows), tuple(self.traces[row] for row in rows)
        return replace(self, stations=self.stations[rows], sites=sites, traces=traces)

    @property
    def base(self) -> np.ndarray:
        """The stations that are correlated with a remote one. A station may be both."""
        pairs = self.green.network.pairs
        return np.unique(pairs[np.isin(pairs, self.stations)[:, ::-1]])

    def base_near(self, origin: Origin, radius_km: float) -> np.ndarray:
        """The base stations within a distance of the origin."""
        return self.base[
            self.green.network.distances_km(origin.latitude, origin.longitude)[self.base] <= radius_km
        ]

    def require_base_near(self, origin: Origin, radius_km: float) -> None:
        """Refuse an event that the Green's functions say nothing about."""
        if not len(self.base_near(origin, radius_km)):
            nearest_km = self.green.network.distances_km(origin.latitude, origin.longitude)[self.base].min()
            raise InputError(
                f"the event is outside the base network: it seems to lie near {origin.latitude:.1f}, "
                f"{origin.longitude:.1f}, {nearest_km:.0f} km from the nearest base station; add "
                f"correlations of stations within {self.green.band.settings.base_radius_km:g} km of it"
            )

    def waves(self, origin: Origin) -> Waves:
        """Cut out the waves that would have left this origin."""
        settings, places = self.green.band.settings, coordinates(self.sites)
        lengths_km = distance_km(origin.latitude, origin.longitude, *places)
        spectra = rayleigh_spectra(self.green.band, list(self.traces), lengths_km, origin.time_s)
        left_out = {}
        for row, (length_km, snr) in enumerate(zip(lengths_km, spectra.snr, strict=True)):
            if not settings.min_distance_km <= length_km <= settings.max_distance_km:
                left_out[row] = (
                    f"too {'near' if length_km < settings.min_distance_km else 'far'}, at {length_km:.0f} km"
                )
            elif snr == 0:
                left_out[row] = "its record lacks the time of the Rayleigh wave"
            elif snr <= settings.min_snr:
                left_out[row] = f"no clear Rayleigh wave (signal-to-noise ratio {snr:.1f})"
        reasons = tuple((self.sites[row].name, why) for row, why in left_out.items())
        rows = np.setdiff1d(np.arange(len(lengths_km)), list(left_out))
        _require_enough(len(rows), [*reasons, *self.unmatched])
        self.require_base_near(origin, 2 * settings.base_radius_km)
        azimuths_deg = azimuth_deg(origin.latitude, origin.longitude, *places)
        return Waves(self.stations[rows], lengths_km[rows], azimuths_deg[rows], spectra.select(rows), reasons)


def _require_enough(n_usable: int, left_out: Sequence[tuple[str, str]]) -> None:
    if n_usable < MIN_STATIONS:
        examples = "; ".join(f"{name}: {why}" for name, why in left_out[:2])
        more = f"; {len(left_out) - 2} more left out" if len(left_out) > 2 else ""
        raise InputError(
            f"too few remote stations: {n_usable} usable, {MIN_STATIONS} needed"
            + (f" ({examples}{more})" if left_out else "")
            + "; give the event's records at more stations that have correlations"
        )
