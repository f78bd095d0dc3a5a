"""The one way to a locator, whichever the method."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from monitor.earth.geodesy import Site
from monitor.earth.models import VelocityModel
from monitor.earth.plate import PlateInterface
from monitor.earth.region import Region
from monitor.envelope.results import EnvelopeWindow, MisfitMap, Source
from monitor.envelope.settings import LocatorSettings


class Locator(Protocol):
    """Locates windows of one network. It keeps nothing between windows, so threads may share it."""

    sites: tuple[Site, ...]

    def locate(self, window: EnvelopeWindow) -> tuple[Source, ...]:
        """The window's sources, accepted and rejected, strongest first; none if nothing is coherent."""

    def misfit_map(self, window: EnvelopeWindow) -> MisfitMap | None:
        """What the first search saw; None if the window has too few stations to search with."""

    def travel_times_s(self, latitude: float, longitude: float, depth_km: float) -> np.ndarray:
        """The S time to each site, its delay included."""


def make_locator(
    sites: Sequence[Site],
    model: VelocityModel,
    region: Region,
    settings: LocatorSettings,
    *,
    rate_hz: float,
    plate: PlateInterface | None = None,
    delays_s: Mapping[str, float] | None = None,
) -> Locator:
    """A locator for envelopes sampled at `rate_hz`. Building it takes far longer than a window does.

    Parameters
    ----------
    sites : sequence of Site
        The stations, in the order of a window's rows.
    model : VelocityModel
        For the S times.
    region : Region
        Where to search.
    settings : LocatorSettings
        The method and its numbers.
    rate_hz : float
        The envelopes' sampling rate.
    plate : PlateInterface, optional
        For ``settings.fix_depth_to_plate``.
    delays_s : mapping, optional
        Seconds to add to the named sites' S times.

    Returns
    -------
    Locator
        For any number of windows.

    Raises
    ------
    InputError
        If the grid would be too large, or a plate is needed and not given.
    """
    if settings.method == "wech2008":
        from monitor.envelope.wech2008.locator import Wech2008Locator

        return Wech2008Locator(sites, model, region, settings, float(rate_hz), delays_s or {})
    from monitor.envelope.likelihood.locator import LikelihoodLocator

    return LikelihoodLocator(sites, model, region, settings, float(rate_hz), delays_s or {}, plate)
