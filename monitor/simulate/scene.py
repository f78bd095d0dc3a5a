"""What happens in a simulation: who records, what shakes, and when."""

from dataclasses import dataclass

from monitor.earth.geodesy import Site
from monitor.earth.models import VelocityModel


@dataclass(frozen=True)
class Station:
    """A site, and all about it that a locator is not told. Amplitudes are RMS on the vertical, 1–8 Hz.

    Attributes
    ----------
    site : Site
        Named `NET.STA`.
    noise_m_s, high_noise_ratio, drift : float
        The noise; that at 10–20 Hz over it; and the standard deviation of its level's logarithm.
    gain, high_gain : float
        The site's amplification, and its further amplification at 10–20 Hz.
    delay_s : float
        Of S. P is delayed in proportion.
    scattering : float
        The broadening of pulses, relative to the usual.
    coda_s, coda_share : float
        The decay time of the coda's power, and its share of the energy that arrives.
    counts_per_m_s : float
        The instrument's sensitivity.
    """

    site: Site
    noise_m_s: float = 3e-9
    high_noise_ratio: float = 0.4
    drift: float = 0.0
    gain: float = 1.0
    high_gain: float = 1.0
    delay_s: float = 0.0
    scattering: float = 1.0
    coda_s: float = 5.0
    coda_share: float = 0.3
    counts_per_m_s: float = 2e9


@dataclass(frozen=True)
class Tremor:
    """A point that radiates in bursts between two times. Migration is a succession of these.

    Attributes
    ----------
    start_s, end_s : float
        At the source, in seconds since 1970.
    latitude, longitude, depth_km : float
        Degrees, and kilometres below sea level.
    power_w : float
        Radiated as S waves at 1–8 Hz, on the long-run average. See `tremor_power_w`.
    high_ratio : float
        The amplitude at 10–20 Hz over that at 1–8 Hz, at the source.
    burstiness : float
        Scales the swings of the amplitude's logarithm.
    """

    start_s: float
    end_s: float
    latitude: float
    longitude: float
    depth_km: float
    power_w: float
    high_ratio: float = 0.2
    burstiness: float = 1.0


@dataclass(frozen=True)
class Earthquake:
    """One rupture, at any distance.

    Attributes
    ----------
    origin_s : float
        Seconds since 1970.
    latitude, longitude, depth_km : float
        Degrees, and kilometres below sea level.
    energy_j : float
        Radiated as S waves at 1–8 Hz.
    high_ratio : float
        The amplitude at 10–20 Hz over that at 1–8 Hz, at the source.
    duration_s : float
        The time in which it rises, before scattering.
    p_share : float
        The power of P over that of S, on the vertical.
    """

    origin_s: float
    latitude: float
    longitude: float
    depth_km: float
    energy_j: float
    high_ratio: float = 1.2
    duration_s: float = 0.3
    p_share: float = 0.25


@dataclass(frozen=True)
class Disturbance:
    """Noise that one station alone records: a passing vehicle, or a machine that switches on and off.

    Attributes
    ----------
    site : str
        `NET.STA`.
    start_s, end_s : float
        Seconds since 1970.
    amplitude_m_s, high_amplitude_m_s : float
        The greatest RMS at 1–8 Hz, and at 10–20 Hz.
    steady : bool
        Whether it holds that level throughout, or swells and fades.
    """

    site: str
    start_s: float
    end_s: float
    amplitude_m_s: float
    high_amplitude_m_s: float
    steady: bool = False


@dataclass(frozen=True)
class Scene:
    """Everything that decides the samples. Equal scenes render to equal records.

    Attributes
    ----------
    start_s, end_s : float
        Seconds since 1970.
    stations : tuple of Station
        Who records.
    model : VelocityModel
        The true one, which the locator's may differ from.
    tremors, earthquakes, disturbances : tuple
        Of `Tremor`, `Earthquake` and `Disturbance`.
    seed : int
        Decides every random draw.
    heterogeneity : float
        Scales what differs from path to path: time, amplitude and flicker.
    """

    start_s: float
    end_s: float
    stations: tuple[Station, ...]
    model: VelocityModel
    tremors: tuple[Tremor, ...] = ()
    earthquakes: tuple[Earthquake, ...] = ()
    disturbances: tuple[Disturbance, ...] = ()
    seed: int = 0
    heterogeneity: float = 1.0

    @property
    def sites(self) -> tuple[Site, ...]:
        """The stations' positions."""
        return tuple(station.site for station in self.stations)
