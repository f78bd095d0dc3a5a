"""Rayleigh waves through a crust of varying speed: Green's functions, events and continuous noise."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from monitor.earth.geodesy import LocalFrame, Site, destination, distance_km

_N_WAVES = 200
_NOISE_BLOCK_S = 1800
_NOISE_SOURCES_A_BLOCK = 12


@dataclass(frozen=True, eq=False)
class Crust:
    """Phase slowness that varies from place to place, differently at short and at long periods.

    It is a sum of plane waves, so that its mean along a straight path is exact.
    """

    frame: LocalFrame
    wavenumbers: np.ndarray  # [layer, wave, east and north], rad/km
    phases: np.ndarray  # [layer, wave]
    variation: float

    @classmethod
    def random(
        cls, centre: Site, rng: np.random.Generator, variation: float = 0.02, scale_km: float = 100.0
    ) -> "Crust":
        """A crust with this rms variation, whose correlation falls to 1/e over `scale_km`."""
        wavenumbers = rng.normal(0, np.sqrt(2) / scale_km, (2, _N_WAVES, 2))
        phases = rng.uniform(0, 2 * np.pi, (2, _N_WAVES))
        return cls(LocalFrame(centre.latitude, centre.longitude), wavenumbers, phases, variation)

    def transfer(self, source: Site, receiver: Site, frequencies_hz: np.ndarray) -> np.ndarray:
        """The spectrum at `receiver` of a unit pulse at `source`: dispersion, spreading and attenuation."""
        a, b = (np.array(self.frame.to_km(site.latitude, site.longitude)) for site in (source, receiver))
        along = np.sinc(self.wavenumbers @ (b - a) / (2 * np.pi))
        waves = np.cos(self.wavenumbers @ (a + b) / 2 + self.phases) * along
        shallow, deep = self.variation * np.sqrt(2 / _N_WAVES) * waves.sum(axis=1)
        period_s = 1 / np.maximum(frequencies_hz, 1e-4)
        depth_mix = np.pi / 2 * (1 - np.exp(-period_s / 25))
        anomaly = shallow * np.cos(depth_mix) + deep * np.sin(depth_mix)
        length_km = distance_km(source.latitude, source.longitude, receiver.latitude, receiver.longitude)
        time_s = length_km * (1 + anomaly) / (3.75 - 0.85 * np.exp(-period_s / 18))
        return np.exp(-np.pi * frequencies_hz * time_s * (2j + 1 / 300)) / np.sqrt(max(length_km, 1.0))


@dataclass(frozen=True)
class SurfaceSource:
    """An event. Its spectrum and phase differ from those of the Green's functions."""

    site: Site
    peak_period_s: float = 7.0
    phase_rad: float = 1.0
    phase_swing_rad: float = 0.0  # how far the phase varies with azimuth: 0 for a blast
    group_delay_s: float = 0.0  # a buried source's delay at 5 s, odd in azimuth and fading with period
    strike_deg: float = 0.0

    def spectrum(self, azimuth_rad: float, frequencies_hz: np.ndarray) -> np.ndarray:
        """What the source radiates towards one azimuth."""
        angle = azimuth_rad - np.radians(self.strike_deg)
        delay_phase = 2 * np.pi * self.group_delay_s * np.cos(angle) * frequencies_hz**3 / (3 * 0.2**2)
        phase = self.phase_rad + self.phase_swing_rad * np.sin(2 * angle) - delay_phase
        return _bell(frequencies_hz, self.peak_period_s, 0.5) * np.exp(1j * phase)


@dataclass(frozen=True, eq=False)
class SurfaceWaveScene:
    """Base stations on a square grid, remote ones around them, and the crust beneath."""

    base: tuple[Site, ...]
    remote: tuple[Site, ...]
    crust: Crust

    @classmethod
    def random(
        cls,
        rng: np.random.Generator,
        *,
        n_base: int = 9,
        n_remote: int = 12,
        variation: float = 0.02,
        scale_km: float = 100.0,
        latitude: float = 39.0,
        longitude: float = -116.0,
    ) -> "SurfaceWaveScene":
        """Base stations 70 km apart, and remote ones 220 to 400 km from their middle."""
        crust = Crust.random(Site("", latitude, longitude), rng, variation, scale_km)
        side = int(np.ceil(np.sqrt(n_base)))
        grid_km = 70.0 * np.array(np.divmod(np.arange(n_base), side))
        base = crust.frame.to_degrees(*(grid_km - grid_km.mean(axis=1, keepdims=True)))
        azimuths_deg = (np.arange(n_remote) + rng.uniform(0, 1, n_remote)) * 360 / n_remote
        remote = destination(latitude, longitude, azimuths_deg, rng.uniform(220, 400, n_remote))
        return cls(_sites("B", *base), _sites("R", *remote), crust)

    def site_at(self, east_km: float, north_km: float) -> Site:
        """A place given from the middle of the base network."""
        latitude, longitude = self.crust.frame.to_degrees(east_km, north_km)
        return Site("event", float(latitude), float(longitude))

    def random_source(self, rng: np.random.Generator, *, blast: bool = False) -> SurfaceSource:
        """An event within 60 km east and north of the middle, with a spectrum and a phase of its own."""
        return SurfaceSource(
            self.site_at(*rng.uniform(-60, 60, 2)),
            peak_period_s=rng.uniform(6, 9),
            phase_rad=rng.uniform(-np.pi, np.pi),
            phase_swing_rad=0.0 if blast else np.pi / 2,
            strike_deg=rng.uniform(0, 360),
        )

    def green_function(
        self, first: Site, second: Site, rng: np.random.Generator, noise: float = 0.04, rate_hz: float = 1.0
    ) -> np.ndarray:
        """600 s from zero lag, with white noise whose rms is `noise` times the peak."""
        n_samples = round(600 * rate_hz)
        frequencies_hz = fft.rfftfreq(2 * n_samples, 1 / rate_hz)
        spectrum = _bell(frequencies_hz, 11.0, 0.6) * self.crust.transfer(first, second, frequencies_hz)
        return _with_noise(fft.irfft(spectrum * np.exp(0.25j * np.pi))[:n_samples], noise, rng)

    def record(
        self,
        source: SurfaceSource,
        station: Site,
        rng: np.random.Generator,
        noise: float = 0.04,
        rate_hz: float = 1.0,
        lead_s: float = 60.0,
    ) -> np.ndarray:
        """600 s that start `lead_s` before the origin time, with noise as for a Green's function."""
        n_samples = round(600 * rate_hz)
        frequencies_hz = fft.rfftfreq(2 * n_samples, 1 / rate_hz)
        local = LocalFrame(source.site.latitude, source.site.longitude)
        spectrum = source.spectrum(
            np.arctan2(*local.to_km(station.latitude, station.longitude)), frequencies_hz
        )
        spectrum *= self.crust.transfer(source.site, station, frequencies_hz)
        wave = fft.irfft(spectrum * np.exp(-2j * np.pi * frequencies_hz * lead_s))[:n_samples]
        return _with_noise(wave, noise, rng)

    def ambient_noise(self, duration_s: int, rng: np.random.Generator, rate_hz: float = 1.0) -> np.ndarray:
        """[base then remote station, sample]: waves from ever new sources 700 km away, and local noise."""
        stations = self.base + self.remote
        block = round(_NOISE_BLOCK_S * rate_hz)
        n_blocks = -(-duration_s // _NOISE_BLOCK_S)
        frequencies_hz = fft.rfftfreq(2 * block, 1 / rate_hz)
        band = frequencies_hz[frequencies_hz < 0.4]
        # Steps of the golden angle light the network evenly from all sides in the shortest time.
        azimuths_rad = rng.uniform(0, 2 * np.pi) + 2.399963 * np.arange(n_blocks * _NOISE_SOURCES_A_BLOCK)
        samples = np.zeros((len(stations), (n_blocks + 1) * block))
        for index, azimuths in enumerate(azimuths_rad.reshape(n_blocks, -1)):
            spectra = np.zeros((len(stations), len(band)), complex)
            for azimuth in azimuths:
                source = self.site_at(700 * np.sin(azimuth), 700 * np.cos(azimuth))
                emitted = fft.rfft(rng.normal(size=block), 2 * block)[: len(band)] * _bell(band, 8.0, 0.7)
                spectra += emitted * np.array([self.crust.transfer(source, site, band) for site in stations])
            samples[:, index * block : (index + 2) * block] += fft.irfft(spectra, 2 * block)
        samples = samples[:, : round(duration_s * rate_hz)] / samples.std()
        return samples + rng.normal(0, 0.2, samples.shape)


def _sites(prefix: str, latitudes: np.ndarray, longitudes: np.ndarray) -> tuple[Site, ...]:
    return tuple(
        Site(f"XX.{prefix}{number:02d}", float(latitude), float(longitude))
        for number, (latitude, longitude) in enumerate(zip(latitudes, longitudes, strict=True), 1)
    )


def _bell(frequencies_hz: np.ndarray, period_s: float, log_width: float) -> np.ndarray:
    return np.exp(-0.5 * (np.log(np.maximum(frequencies_hz, 1e-9) * period_s) / log_width) ** 2)


def _with_noise(wave: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    return wave / np.abs(wave).max() + rng.normal(0, noise, len(wave))
