"""What goes into a locator and what comes out."""

from dataclasses import dataclass, field

import numpy as np

from monitor.envelope.measurements import Measurements


@dataclass(frozen=True, eq=False)
class EnvelopeWindow:
    """One window of smoothed envelopes: float32, a row for each of the locator's sites, NaN where masked."""

    start_s: float
    rate_hz: float
    envelopes: np.ndarray
    high_band: np.ndarray | None = None  # the same above the tremor band; NaN rows for slow channels
    counts_per_m_s: np.ndarray | None = None  # a site; NaN where the metadata has no velocity response
    n_components: np.ndarray | None = None  # a site: how many components its envelope sums; 1 if not given
    sub_bands: np.ndarray | None = None  # by site, equal part of the tremor band, and sample: RMS amplitudes


@dataclass(frozen=True)
class Source:
    """One located source in one window."""

    latitude: float
    longitude: float
    depth_km: float
    error_km: float  # the bootstrap error of Wech and Creager (2008)
    radius90_km: float  # holds the true epicentre nine times in ten
    stations: tuple[str, ...]  # the sites that constrain it
    reason: str | None = None  # why it is rejected; None if it is accepted
    semi_major_km: float | None = None  # of the 90% ellipse
    semi_minor_km: float | None = None
    azimuth_deg: float | None = None  # of the major axis
    depth_error_km: float | None = None  # one standard deviation
    coherence: float | None = None  # mean correlation between its stations at the solution
    at_grid_edge: bool = False
    outside_network: bool = False
    depth_fixed: bool = False  # to the plate interface
    energy_j: float | None = None
    duration_s: float | None = None
    magnitude: float | None = None  # energy magnitude
    # For the refining pass; None if the source must stay as it is, as an earthquake must.
    measurements: Measurements | None = field(default=None, compare=False, repr=False)

    @property
    def accepted(self) -> bool:
        return self.reason is None


@dataclass(frozen=True, eq=False)
class MisfitMap:
    """The least misfit at any depth, by latitude and longitude. Longitudes run on past 180°."""

    latitudes: np.ndarray
    longitudes: np.ndarray
    misfit: np.ndarray
