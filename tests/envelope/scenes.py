"""Small made-up envelopes with known sources, for the locators' tests."""

import numpy as np

from monitor.earth.geodesy import LocalFrame, Site, distance_km
from monitor.earth.models import load_model
from monitor.earth.rays import first_arrival
from monitor.earth.region import Region
from monitor.envelope import LocatorSettings, make_locator
from monitor.envelope.results import EnvelopeWindow

MODEL = load_model("puget-sound")
CENTRE = (47.9, -123.1)


class Network:
    """Stations on a sunflower spiral, which is even but has no symmetry."""

    def __init__(self, count=16, radius_km=90.0, centre=CENTRE):
        self.frame = LocalFrame(*centre)
        radii, angles = radius_km * np.sqrt((np.arange(count) + 0.5) / count), 2.39996 * np.arange(count)
        self.latitudes, self.longitudes = self.frame.to_degrees(
            radii * np.cos(angles), radii * np.sin(angles)
        )
        places = zip(self.latitudes.tolist(), self.longitudes.tolist(), strict=True)
        self.sites = tuple(Site(f"XX.S{n:02d}", *place) for n, place in enumerate(places))
        self.region = Region.around(self.sites, radius_km / 2)

    def locator(self, rate_hz=1.0, plate=None, delays_s=None, **settings):
        settings = LocatorSettings(**settings)
        return make_locator(
            self.sites, MODEL, self.region, settings, rate_hz=rate_hz, plate=plate, delays_s=delays_s
        )

    def place(self, east_km, north_km, depth_km=35.0):
        return (*map(float, self.frame.to_degrees(east_km, north_km)), depth_km)

    def paths(self, place):
        """S times and hypocentral distances."""
        km = distance_km(*place[:2], self.latitudes, self.longitudes)
        return first_arrival(MODEL, "S", place[2], km).time_s, np.hypot(km, place[2])

    def tremor(self, place, seed, snr=3.0, delays_s=0.0, length_s=300, swell_s=2.0):
        """Power at each station; `snr` is the amplitude at 50 km, and `swell_s` how slowly it varies."""
        times_s, ranges_km = self.paths(place)
        fine_s = np.arange(-300, length_s + 50, 0.25)
        kernel = np.exp(-0.5 * (np.arange(-15 * swell_s, 15 * swell_s + 1) / (4 * swell_s)) ** 2)
        swing = np.convolve(np.random.default_rng([seed, 1]).normal(size=len(fine_s)), kernel, "same")
        history = np.exp(swing / swing.std())
        arriving = np.interp(
            np.arange(length_s) - (times_s + delays_s)[:, None], fine_s, history / history.mean()
        )
        return arriving * (snr * 50 / ranges_km[:, None]) ** 2

    def earthquake(self, place, origin_s, snr=15.0, length_s=300):
        times_s, ranges_km = self.paths(place)
        power = 0
        for arrivals_s, share in ((times_s / 1.732, 0.1), (times_s, 1.0)):
            lapse_s = np.maximum(np.arange(length_s) - origin_s - (arrivals_s - times_s.min())[:, None], 0)
            power += share * (-np.expm1(-lapse_s) * np.exp(-lapse_s / 9)) ** 2
        return power * (snr * ranges_km.min() / ranges_km[:, None]) ** 2

    def window(self, power, seed, high_power=None, scatter=0.15, **fields):
        """Envelopes of that power over noise of power 1, each station with a gain of its own."""
        rng = np.random.default_rng([seed, 2])
        power = power + np.zeros((len(self.sites), 300 if np.isscalar(power) else 1))
        gains = rng.lognormal(3, 1, (len(self.sites), 1))

        def envelopes(total):
            return (gains * np.sqrt(total) * rng.lognormal(0, scatter, power.shape)).astype(np.float32)

        low = envelopes(1 + power)
        return EnvelopeWindow(
            150.0 * seed, 1.0, low, None if high_power is None else envelopes(0.2 + high_power), **fields
        )


def miss_km(source, place):
    return float(distance_km(source.latitude, source.longitude, *place[:2]))


def accepted(sources):
    return [source for source in sources if source.accepted]
