"""What happens in a simulation: who records, what shakes, and when."""

from dataclasses import dataclass

from monitor.earth.geodesy import Site
from monitor.earth.models import VelocityModel


@dataclass(frozen=True)
class Station:
    """A site, and all about it that a locator is not told. Amplitudes are RMS on the vertical, 1–8 Hz."""

    site: Site  # named NET.STA
    noise_m_s: float = 3e-9
    high_noise_ratio: float = 0.4  # noise at 10–20 Hz over noise at 1–8 Hz
    drift: float = 0.0  # standard deviation of the noise level's logarithm
    gain: float = 1.0  # site amplification
    high_gain: float = 1.0  # further amplification at 10–20 Hz
    delay_s: float = 0.0  # of S; P is delayed in proportion
    scattering: float = 1.0  # pulse broadening, relative to the usual
    coda_s: float = 5.0  # decay time of the coda's power
    coda_share: float = 0.3  # of the energy that arrives
    counts_per_m_s: float = 2e9


@dataclass(frozen=True)
class Tremor:
    """A point that radiates in bursts between two times. Migration is a succession of these."""

    start_s: float
    end_s: float
    latitude: float
    longitude: float
    depth_km: float
    power_w: float  # radiated as S waves at 1–8 Hz, on the long-run average
    high_ratio: float = 0.2  # amplitude at 10–20 Hz over that at 1–8 Hz, at the source
    burstiness: float = 1.0  # scales the swings of the amplitude's logarithm


@dataclass(frozen=True)
class Earthquake:
    """One rupture, at any distance."""

    origin_s: float
    latitude: float
    longitude: float
    depth_km: float
    energy_j: float  # radiated as S waves at 1–8 Hz
    high_ratio: float = 1.2
    duration_s: float = 0.3


@dataclass(frozen=True)
class Disturbance:
    """Noise that one station alone records: a passing vehicle, or a machine that switches on and off."""

    site: str
    start_s: float
    end_s: float
    amplitude_m_s: float
    high_amplitude_m_s: float
    steady: bool = False


@dataclass(frozen=True)
class Scene:
    """Everything that decides the samples. Equal scenes render to equal records."""

    start_s: float
    end_s: float
    stations: tuple[Station, ...]
    model: VelocityModel  # the true one, which the locator's may differ from
    tremors: tuple[Tremor, ...] = ()
    earthquakes: tuple[Earthquake, ...] = ()
    disturbances: tuple[Disturbance, ...] = ()
    seed: int = 0
    heterogeneity: float = 1.0  # scales what differs from path to path: time, amplitude and flicker

    @property
    def sites(self) -> tuple[Site, ...]:
        return tuple(station.site for station in self.stations)
