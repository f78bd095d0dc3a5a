"""The smallest tremor that stations with a given noise would locate: what tells a quiet hour from a deaf one."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from monitor.earth.geodesy import LocalFrame, Site, centre, distance_km
from monitor.earth.models import VelocityModel
from monitor.earth.region import Region
from monitor.envelope.grid import depth_range_km
from monitor.envelope.likelihood.size import energy_magnitude, envelope_power, radiated_power_w
from monitor.envelope.settings import LocatorSettings

_QUARTILE_RATIO = (
    1.4  # the upper quartile of an envelope of steady noise over its lower, which is the quiet level
)
_DECIDING_STATION = 5  # the default locator needs five that cohere
# Signal power over noise power at that station, at which nine sources in ten are located. From simulated tremor in
# simulated noise; `python -m benchmarks.detectability` checks it in real noise.
_POWER_RATIO = {"likelihood": 1.4, "wech2008": 3.0}
_PLACES_QUANTILE = 0.7  # of the places beneath the network: with the spread at each, nine in ten overall


def noise_levels(envelopes: np.ndarray, n_components: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The RMS amplitude of one component at each row's quiet level, in the envelopes' unit; NaN for an empty row.

    And the same if shaking that fills over a quarter of the window counts as noise too: it hides tremor.
    """
    ordered, counts = np.sort(envelopes), np.isfinite(envelopes).sum(axis=-1, keepdims=True)  # NaN sorts last
    quiet, loud = (np.take_along_axis(ordered, n * counts // 4, -1)[..., 0] for n in (1, 3))
    scale = np.sqrt(envelope_power(n_components))
    return quiet / scale, np.maximum(quiet, loud / _QUARTILE_RATIO) / scale


class DetectionThreshold:
    """The least energy magnitude that some sites would locate nine times in ten, at each of some places.

    A source of energy E in a window of length T gives site i a mean square velocity of E / (T Pᵢ), where Pᵢ is
    `radiated_power_w` of its range. It is located when that is θ times the noise power Nᵢ² at five sites:

        E = θ T × the fifth smallest of Pᵢ Nᵢ²

    Sources lie at the middle of the depths that are searched in `region`.
    """

    def __init__(
        self,
        sites: Sequence[Site],
        model: VelocityModel,
        region: Region,
        settings: LocatorSettings,
        length_s: float,
        latitudes: ArrayLike,
        longitudes: ArrayLike,
    ) -> None:
        depth_km = sum(depth_range_km(region, settings)) / 2
        places = np.array([(site.latitude, site.longitude, site.elevation_m / 1000) for site in sites]).T
        across_km = distance_km(np.ravel(latitudes)[:, None], np.ravel(longitudes)[:, None], *places[:2])
        ranges_km = np.hypot(across_km, depth_km + places[2])
        mean_speed_km_s = 1 / np.mean(1 / model.speed_km_s("S", np.linspace(0, depth_km, 20)))
        speed_km_s = float(model.speed_km_s("S", depth_km))
        power_w = radiated_power_w(ranges_km, ranges_km / mean_speed_km_s, speed_km_s, settings)
        self._energies_j = _POWER_RATIO[settings.method] * length_s * power_w
        self._fewest = settings.min_stations or (3 if settings.method == "wech2008" else _DECIDING_STATION)

    @classmethod
    def beneath(
        cls,
        sites: Sequence[Site],
        model: VelocityModel,
        region: Region,
        settings: LocatorSettings,
        length_s: float,
    ) -> Self:
        """For places inside the network: a third and two thirds of the way from its centre to each site."""
        latitudes, longitudes = [site.latitude for site in sites], [site.longitude for site in sites]
        frame = LocalFrame(*centre(latitudes, longitudes))
        east_km, north_km = (np.outer([1 / 3, 2 / 3], km) for km in frame.to_km(latitudes, longitudes))
        return cls(sites, model, region, settings, length_s, *frame.to_degrees(east_km, north_km))

    def magnitudes(self, noise_m_s: np.ndarray) -> np.ndarray:
        """At each place, given each site's RMS noise, NaN where it has none. All NaN with too few sites."""
        count = int(np.isfinite(noise_m_s).sum())
        if count < self._fewest:
            return np.full(len(self._energies_j), np.nan)
        deciding = min(max(_DECIDING_STATION, self._fewest), count) - 1
        return energy_magnitude(np.sort(self._energies_j * noise_m_s**2, axis=1)[:, deciding])

    def overall(self, noise_m_s: np.ndarray) -> float | None:
        """One figure for a source at any of the places."""
        magnitudes = np.sort(self.magnitudes(noise_m_s))
        least = float(magnitudes[int(_PLACES_QUANTILE * len(magnitudes))])
        return round(least, 2) + 0.0 if np.isfinite(least) else None
