"""Windows of made-up envelopes, located one by one and then refined."""

from functools import cache

import numpy as np

from monitor.envelope import LocatorSettings
from monitor.refine.day import Refiner
from monitor.refine.results import WindowSource
from tests.envelope.scenes import MODEL, Network, miss_km

NETWORK = Network()
DELAYS_S = np.random.default_rng(0).normal(0, 0.9, 16)
REFINER = Refiner(MODEL, LocatorSettings(), 300, 150)


@cache
def locator_of(network=NETWORK, plate=None, **delays_s):
    """These envelopes swell so fast that some would pass for earthquakes."""
    return network.locator(1.0, plate, delays_s, reject_earthquakes=False, fix_depth_to_plate=bool(plate))


def located(places, delays_s=DELAYS_S, snr=2.0, network=NETWORK, locator=None, gains=None):
    """The window pass's sources for a place a window. Delays and `snr` may be given by window too."""
    delays_s = np.broadcast_to(delays_s, (len(places), len(network.sites)))
    sources = []
    for n, (place, strength) in enumerate(zip(places, np.broadcast_to(snr, len(places)), strict=True)):
        window = network.window(network.tremor(place, n, strength, delays_s[n]), n)
        if gains is not None:  # the noise has an amplitude of 1 before the station's gain
            noise = network.window(0.0, n, scatter=0).envelopes[:, 0]
            window = network.window(
                network.tremor(place, n, strength, delays_s[n]), n, counts_per_m_s=1e8 * noise / gains
            )
        found = (locator or locator_of(network)).locate(window)
        sources += [WindowSource(10 * n + k, window.start_s, "all", source) for k, source in enumerate(found)]
    return sources


def patches(count, windows, seed=0, network=NETWORK):
    """So many places all over the network, each for so many windows."""
    offsets_km = np.random.default_rng(seed).uniform(-55, 55, (count, 2))
    return [network.place(*offset) for offset in offsets_km for _ in range(windows)]


def refined(sources, refiner=REFINER):
    """Each window's first source before and after, and the whole result."""
    day = refiner.refine_day(0, sources)
    first = [one for one in sources if one.id % 10 == 0]
    before = {one.id // 10: one.source for one in first}
    return before, {one.id // 10: day.sources.get(one.id, one.source) for one in first}, day


def misses_km(sources, places):
    return np.array([miss_km(source, places[n]) for n, source in sources.items() if source.accepted])
