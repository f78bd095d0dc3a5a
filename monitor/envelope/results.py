"""What goes into a locator and what comes out."""

from dataclasses import dataclass, field

import numpy as np

from monitor.envelope.measurements import Measurements


@dataclass(frozen=True, eq=False)
class EnvelopeWindow:
    """One window of smoothed envelopes. Rows are the locator's sites, and masked samples are NaN.

    Attributes
    ----------
    start_s, rate_hz : float
        The first sample's time in seconds since 1970, which seeds the bootstrap, and the sampling rate.
    envelopes : numpy.ndarray
        Of the tremor band, in counts: float32, of shape (sites, samples).
    high_band : numpy.ndarray, optional
        The same above the tremor band, with rows of NaN for slow channels.
    counts_per_m_s : numpy.ndarray, optional
        Of shape (sites,), NaN where there is no velocity response. Sizes need it.
    n_components : numpy.ndarray, optional
        Of shape (sites,): how many components each envelope sums. 1 if not given.
    sub_bands : numpy.ndarray, optional
        RMS amplitudes in equal parts of the tremor band, of shape (sites, parts, samples).
    """

    start_s: float
    rate_hz: float
    envelopes: np.ndarray
    high_band: np.ndarray | None = None
    counts_per_m_s: np.ndarray | None = None
    n_components: np.ndarray | None = None
    sub_bands: np.ndarray | None = None


@dataclass(frozen=True)
class Source:
    """One located source in one window.

    Attributes
    ----------
    latitude, longitude, depth_km : float
        Degrees, and kilometres below sea level.
    error_km : float
        The bootstrap error of Wech and Creager (2008).
    radius90_km : float
        Holds the true epicentre nine times in ten.
    stations : tuple of str
        The sites that constrain it.
    reason : str or None
        Why it is rejected. None if it is accepted.
    semi_major_km, semi_minor_km, azimuth_deg : float or None
        The 90% ellipse, and the direction of its major axis.
    depth_error_km : float or None
        One standard deviation.
    coherence : float or None
        The mean correlation between its stations at the solution.
    at_grid_edge, outside_network, depth_fixed : bool
        Whether it is at the region's border, its stations leave a gap of over 180°, and it is held to the plate.
    energy_j, duration_s, magnitude : float or None
        The energy radiated in the window, the least time that holds 90% of it, and the energy magnitude.
    measurements : Measurements or None
        For the refining pass. None if the source must stay as it is, as an earthquake must.
    """

    latitude: float
    longitude: float
    depth_km: float
    error_km: float
    radius90_km: float
    stations: tuple[str, ...]
    reason: str | None = None
    semi_major_km: float | None = None
    semi_minor_km: float | None = None
    azimuth_deg: float | None = None
    depth_error_km: float | None = None
    coherence: float | None = None
    at_grid_edge: bool = False
    outside_network: bool = False
    depth_fixed: bool = False
    energy_j: float | None = None
    duration_s: float | None = None
    magnitude: float | None = None
    measurements: Measurements | None = field(default=None, compare=False, repr=False)

    @property
    def accepted(self) -> bool:
        return self.reason is None


@dataclass(frozen=True, eq=False)
class MisfitMap:
    """The least misfit at any depth, by latitude and longitude.

    Attributes
    ----------
    latitudes, longitudes : numpy.ndarray
        The grid's axes in degrees. Longitudes run on past 180°.
    misfit : numpy.ndarray
        Of shape (latitudes, longitudes), in the method's own units.
    """

    latitudes: np.ndarray
    longitudes: np.ndarray
    misfit: np.ndarray
