"""What a window looked like to the locator, for the figure that explains an epicentre."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from monitor.catalog.results import StationWindow, WindowStatus
from monitor.earth.geodesy import Site
from monitor.envelope.results import MisfitMap, Source


@dataclass(frozen=True, eq=False)
class SubnetworkView:
    """One subnetwork's envelopes and solutions."""

    name: str
    status: WindowStatus
    sites: tuple[Site, ...]
    stations: tuple[StationWindow, ...]  # one for each site
    envelopes: np.ndarray  # a row a site, NaN where masked or set aside
    sources: tuple[Source, ...]  # accepted and rejected
    travel_times_s: np.ndarray  # by source and site
    misfit: MisfitMap | None  # None where too little correlates


@dataclass(frozen=True, eq=False)
class WindowView:
    """A window run again from its samples, with the present settings."""

    start: datetime
    length_s: float
    rate_hz: float
    subnetworks: tuple[SubnetworkView, ...]
