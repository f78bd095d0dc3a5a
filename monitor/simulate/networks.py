"""Made-up networks along a subduction margin, with the faults of real sites."""

from dataclasses import dataclass

import numpy as np

from monitor.earth.geodesy import Site, destination, wrap_longitude
from monitor.simulate.draws import Stream, log_uniform
from monitor.simulate.scene import Disturbance, Station

CASCADIA = (47.9, -123.1)
TYPICAL_NOISE_M_S = 3e-9


@dataclass(frozen=True)
class Margin:
    """The ground that a network covers. The plate dips to the right of the strike."""

    latitude: float
    longitude: float
    length_km: float
    width_km: float
    strike_deg: float = 335.0

    @classmethod
    def for_stations(cls, count: int, centre: tuple[float, float] = CASCADIA) -> "Margin":
        """As dense as northern Washington's network. Past 17 stations it grows along strike only."""
        shrink = min(1.0, np.sqrt(count / 17))
        return cls(*centre, float(np.clip(12.0 * count, 204 * shrink, 2400)), float(160 * shrink))

    def position(self, along_km: float, down_dip_km: float) -> tuple[float, float]:
        """Latitude and longitude of a point measured from the centre."""
        azimuth_deg = self.strike_deg + np.degrees(np.arctan2(down_dip_km, along_km))
        latitude, longitude = destination(
            self.latitude, self.longitude, azimuth_deg, np.hypot(along_km, down_dip_km)
        )
        return round(float(latitude), 5), round(float(wrap_longitude(longitude)), 5)

    def plate_depth_km(self, down_dip_km: float) -> float:
        return 37.0 + 0.22 * down_dip_km


def lay_out_sites(margin: Margin, count: int, seed: int) -> tuple[Site, ...]:
    """Uneven, as real networks are, and denser above the tremor. Numbered along strike."""
    rng = np.random.default_rng((seed, Stream.LAYOUT))
    points = rng.uniform(-10, 10, (1, 2))
    while len(points) < count:
        across = (rng.random(3) + rng.triangular(0, 0.5, 1, 3)) / 2
        across = np.where(rng.random(3) < 0.5, across, rng.random(3))
        tries = np.column_stack(((rng.random(3) - 0.5) * margin.length_km, (across - 0.5) * margin.width_km))
        room_km = np.linalg.norm(tries[:, None] - points, axis=2).min(axis=1)
        points = np.vstack((points, tries[room_km.argmax()]))
    digits = max(2, len(str(count)))
    return tuple(
        Site(f"XX.S{n:0{digits}d}", *margin.position(*point), float(round(log_uniform(rng, 20, 1000))))
        for n, point in enumerate(points[np.argsort(points[:, 0])], 1)
    )


def draw_stations(sites: tuple[Site, ...], seed: int) -> tuple[Station, ...]:
    """Gains, noise, delays and codas that spread like those of the real Cascadia record."""
    rng = np.random.default_rng((seed, Stream.SITES))
    stations = []
    for site in sites:
        gain = rng.lognormal(0, 0.4)
        stations.append(
            Station(
                site,
                noise_m_s=TYPICAL_NOISE_M_S * gain * rng.lognormal(0, 0.5),
                high_noise_ratio=rng.lognormal(np.log(0.5), 0.6),
                drift=log_uniform(rng, 0.06, 0.25),
                gain=gain,
                high_gain=rng.lognormal(0, 0.5),
                delay_s=rng.normal(0, 0.7),
                scattering=rng.lognormal(0, 0.25),
                coda_s=log_uniform(rng, 3, 9),
                coda_share=rng.uniform(0.25, 0.5),
                counts_per_m_s=float(rng.choice((1.5e9, 2e9, 3e9, 6e9))),
            )
        )
    return tuple(stations)


def draw_disturbances(
    stations: tuple[Station, ...], start_s: float, end_s: float, seed: int
) -> tuple[Disturbance, ...]:
    """Traffic everywhere, from a vehicle in hours to one a minute, and machines at one site in five."""
    hours = (end_s - start_s) / 3600
    found = []
    for index, station in enumerate(stations):
        rng = np.random.default_rng((seed, Stream.TRAFFIC, index))
        vehicles_an_hour = min(rng.lognormal(np.log(5), 1.2), 60)
        machines_an_hour = 2.0 if rng.random() < 0.2 else 0.0
        for steady, rate, lasting_s in (
            (False, vehicles_an_hour, (8, 90)),
            (True, machines_an_hour, (60, 900)),
        ):
            for time_s in np.sort(rng.uniform(start_s, end_s, rng.poisson(rate * hours))).tolist():
                level = station.noise_m_s * (rng.lognormal(-0.9, 0.4) if steady else rng.lognormal(0.2, 0.8))
                high_level = level * rng.lognormal(0.7 if steady else 0.2, 0.6)
                until_s = time_s + log_uniform(rng, *lasting_s)
                found.append(Disturbance(station.site.name, time_s, until_s, level, high_level, steady))
    return tuple(found)
