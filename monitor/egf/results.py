"""A located event, and what each remote station gave to it."""

from dataclasses import dataclass

import numpy as np

from monitor.earth.geodesy import Site
from monitor.egf.fit import Ellipse, RecordDelays
from monitor.egf.ftan import PeriodBand


@dataclass(frozen=True, eq=False)
class StationResult:
    """A remote station whose record was compared with its composite Green's function.

    Attributes
    ----------
    site : Site
        The station.
    distance_km, azimuth_deg : float
        From the epicentre.
    snr : float
        Its Rayleigh wave's peak over the noise.
    residual_s : float
        How much later the record is than the composite.
    period_residuals_s : ndarray, shape (periods,)
        The same for the envelope at each period of the band; NaN where it cannot be read.
    used : bool
        False for an outlier.
    record, composite : ndarray of complex, shape (frequencies,)
        Their equalised spectra, with time zero at the origin.
    """

    site: Site
    distance_km: float
    azimuth_deg: float
    snr: float
    residual_s: float
    period_residuals_s: np.ndarray
    used: bool
    record: np.ndarray
    composite: np.ndarray


@dataclass(frozen=True, eq=False)
class EgfLocation:
    """An epicentre and origin time, found with Green's functions from ambient noise.

    Attributes
    ----------
    latitude, longitude : float
        Degrees.
    origin_s : float
        Epoch seconds.
    ellipse : Ellipse
        Holds the true epicentre nine times in ten.
    method : {"envelope", "phase"}
        What the delays were read from.
    rms_s : float
        Of the residuals of the stations that were used.
    open_azimuth_deg : float
        The widest gap between them.
    period_drift_km : float
        How far the epicentre of the short periods lies from that of the long ones.
    base : tuple of Site
        The base stations within the base radius.
    stations : tuple of StationResult
        The remote stations.
    dropped : tuple of (str, str)
        A station, and why it was not used.
    warnings : tuple of str
        Reasons to doubt the result.
    band, delays
        These serve the figures, and may change between releases.
    """

    latitude: float
    longitude: float
    origin_s: float
    ellipse: Ellipse
    method: str
    rms_s: float
    open_azimuth_deg: float
    period_drift_km: float
    base: tuple[Site, ...]
    stations: tuple[StationResult, ...]
    dropped: tuple[tuple[str, str], ...]
    warnings: tuple[str, ...]
    band: PeriodBand
    delays: RecordDelays

    @property
    def n_stations(self) -> int:
        """How many remote stations were used."""
        return sum(station.used for station in self.stations)
