"""A located event, and what each remote station gave to it."""

from dataclasses import dataclass

import numpy as np

from monitor.earth.geodesy import Site
from monitor.egf.fit import Ellipse, RecordDelays
from monitor.egf.ftan import PeriodBand


@dataclass(frozen=True, eq=False)
class StationResult:
    """A remote station whose record was compared with its composite Green's function."""

    site: Site
    distance_km: float
    azimuth_deg: float
    snr: float
    residual_s: float
    period_residuals_s: np.ndarray  # of the envelope, at each period of the band
    used: bool
    record: np.ndarray  # equalised spectra, with time zero at the origin
    composite: np.ndarray


@dataclass(frozen=True, eq=False)
class EgfLocation:
    """An epicentre and origin time, found with Green's functions from ambient noise.

    `band` and `delays` serve the figures, and may change between releases.
    """

    latitude: float
    longitude: float
    origin_s: float
    ellipse: Ellipse
    method: str  # "envelope" or "phase"
    rms_s: float
    open_azimuth_deg: float
    period_drift_km: float  # how far the epicentre of the short periods lies from that of the long ones
    base: tuple[Site, ...]  # those within the base radius
    stations: tuple[StationResult, ...]
    dropped: tuple[tuple[str, str], ...]  # a station, and why
    warnings: tuple[str, ...]
    band: PeriodBand
    delays: RecordDelays  # of `stations`, at the epicentre

    @property
    def n_stations(self) -> int:
        """How many remote stations were used."""
        return sum(station.used for station in self.stations)
