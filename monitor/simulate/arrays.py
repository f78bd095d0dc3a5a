"""Three-component records of a small array, in which the waves keep their phase from station to station."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from monitor.earth.geodesy import LocalFrame, Site, azimuth_deg, distance_km
from monitor.earth.models import Phase, VelocityModel
from monitor.earth.rays import first_arrival
from monitor.simulate.arrays_layers import surface_motion
from monitor.simulate.power import radiated_power_w
from monitor.simulate.scene import Earthquake, Tremor

_COUNTS = 1000.0  # the root mean square of direct S
_TOP_HZ = 16.0
_LEAD_S = 60  # for the travel time and the coda
_N_SCATTERERS = 40
_CODA_S = 3.0
_BURSTS: dict[Phase, float] = {"P": 1 / 3, "S": 1.0}


@dataclass(frozen=True, eq=False)
class ArrayLayout:
    """Stations about a centre. Channel 1 of each points `turns_deg` east of north, channel 2 90° further."""

    centre: Site
    sites: tuple[Site, ...]
    offsets_km: np.ndarray  # east and north
    turns_deg: np.ndarray

    @property
    def heights_km(self) -> np.ndarray:
        return np.array([site.elevation_m for site in self.sites]) / 1000


@dataclass(frozen=True, eq=False)
class ArrayRecording:
    """Samples by station, channel (Z, 1, 2) and time."""

    layout: ArrayLayout
    start_s: float
    rate_hz: float
    counts: np.ndarray


@dataclass(frozen=True)
class Wavefield:
    """What comes with tremor's direct S wave. Amplitudes are root mean squares, relative to that wave."""

    p_ratio: float = 0.1  # as they leave the source
    scattered: float = 0.5  # delayed copies of S that cross the array as plane waves from all sides
    noise: float = 0.2  # on each channel, unrelated between channels


@dataclass(frozen=True)
class Basin:
    """A slow layer under the array, whose base dips."""

    strike_deg: float  # it deepens towards strike plus 90°
    dip_deg: float
    speed_ratio: float = 0.6  # to the rock below

    def refract(self, vector_s_km: np.ndarray, speed_km_s: float) -> np.ndarray:
        """Snell's law for a slowness vector (east, north, towards the source) in rock of that speed."""
        dip, down_dip = np.radians([self.dip_deg, self.strike_deg + 90])
        normal = np.array([np.sin(dip) * np.sin(down_dip), np.sin(dip) * np.cos(down_dip), np.cos(dip)])
        ray = np.append(-vector_s_km, np.sqrt(speed_km_s**-2 - vector_s_km @ vector_s_km))
        along = ray - (ray @ normal) * normal
        return -(along + normal * np.sqrt((speed_km_s * self.speed_ratio) ** -2 - along @ along))[:2]


def lay_out_array(
    latitude: float,
    longitude: float,
    *,
    prefix: str = "XA.A",
    stations: int = 6,
    aperture_km: float = 0.6,
    slope_deg: float = 0.0,
    seed: int = 0,
) -> ArrayLayout:
    """One station near the middle of an uneven ring, with horizontals turned at random.

    The ground slopes up towards the east, through sea level at the centre.
    """
    rng = np.random.default_rng(seed)
    angles = (
        2 * np.pi * (np.arange(stations) + rng.uniform(-0.2, 0.2, stations) + rng.random()) / (stations - 1)
    )
    radii = np.append(0.15, rng.uniform(0.8, 1, stations - 1))
    offsets_km = radii[:, None] * np.column_stack([np.sin(angles), np.cos(angles)])
    offsets_km -= offsets_km.mean(axis=0)
    offsets_km *= aperture_km / np.linalg.norm(offsets_km[:, None] - offsets_km, axis=-1).max()
    positions = zip(*LocalFrame(latitude, longitude).to_degrees(*offsets_km.T), strict=True)
    heights_m = 1000 * np.tan(np.radians(slope_deg)) * offsets_km[:, 0] + 0.0
    sites = tuple(
        Site(f"{prefix}{n + 1}", float(lat), float(lon), float(heights_m[n]))
        for n, (lat, lon) in enumerate(positions)
    )
    return ArrayLayout(
        Site(prefix, latitude, longitude), sites, offsets_km, rng.uniform(0, 360, stations).round()
    )


class _Spectra:
    """Ground motion (up, north, east) at the stations, built up wave by wave."""

    def __init__(
        self, layout: ArrayLayout, length_s: float, rate_hz: float, rng: np.random.Generator
    ) -> None:
        self.layout, self.rate_hz, self.rng = layout, rate_hz, rng
        self.n_samples = round(length_s * rate_hz)
        frequencies_hz = fft.rfftfreq(self.n_samples, 1 / rate_hz)
        self.frequencies_hz = frequencies_hz[frequencies_hz <= _TOP_HZ].astype(np.float32)
        # Velocity that peaks near 3 Hz, scaled so that it leaves the power of white noise as it is.
        shape = self.frequencies_hz**3 / (1 + (self.frequencies_hz / 2.5) ** 4.5)
        shape *= np.cos(np.pi / 2 * self.frequencies_hz / _TOP_HZ)
        self.shape = shape * np.sqrt(len(frequencies_hz) / np.sum(shape**2))
        self.values = np.zeros((len(layout.sites), 3, len(shape)), np.complex64)

    def coloured(self, samples: np.ndarray) -> np.ndarray:
        return (fft.rfft(samples)[..., : len(self.shape)] * self.shape).astype(np.complex64)

    def add(
        self,
        spectrum: np.ndarray,
        time_s: float,
        vector_s_km: np.ndarray,
        motion: np.ndarray,
        climb_s_km: float = 0.0,
    ) -> None:
        """A plane wave that passes the centre `time_s` after the source. `motion` may vary with frequency."""
        layout = self.layout
        times_s = (time_s - layout.offsets_km @ vector_s_km + layout.heights_km * climb_s_km).astype(
            np.float32
        )
        angles = -2 * np.pi * times_s[:, None] * self.frequencies_hz
        shifted = spectrum * (np.cos(angles) + 1j * np.sin(angles))
        self.values += shifted[:, None] * motion.reshape(3, -1).astype(np.complex64)

    def add_through_layers(
        self, spectrum: np.ndarray, model: VelocityModel, tremor: Tremor, p_ratio: float
    ) -> float:
        """P, SV and SH from the source's depth, with all that the layers make of them. Returns the time of S."""
        turn = self.rng.uniform(0, 2 * np.pi)
        waves: list[tuple[Phase, tuple[float, float, float]]] = [
            ("S", (0.0, np.cos(turn), np.sin(turn))),
            ("P", (p_ratio * self.rng.choice([-1, 1]), 0.0, 0.0)),
        ]
        scale, times_s = 0.0, {}
        for phase, amplitudes in waves:
            times_s[phase], vector_s_km = true_arrival(self.layout, model, tremor, phase)
            motions = surface_motion(model, tremor.depth_km, vector_s_km, amplitudes, self.frequencies_hz)
            scale = scale or float(
                np.linalg.norm(self.shape) / np.linalg.norm(motions.sum(axis=0) * self.shape)
            )
            for motion, speed_km_s in zip(motions, (model.vp_km_s[0], model.vs_km_s[0]), strict=True):
                self.add(
                    spectrum,
                    times_s[phase],
                    vector_s_km,
                    scale * motion,
                    _climb_s_km(vector_s_km, speed_km_s),
                )
        return times_s["S"]

    def add_direct(
        self,
        spectrum: np.ndarray,
        model: VelocityModel,
        source: Earthquake,
        phase: Phase,
        basin: Basin | None = None,
    ) -> float:
        """P along its ray, or S across it in a random direction. Returns the travel time."""
        time_s, vector_s_km = true_arrival(self.layout, model, source, phase)
        speed_km_s = model.speeds_km_s(phase)[0]
        if basin:
            vector_s_km, speed_km_s = basin.refract(vector_s_km, speed_km_s), speed_km_s * basin.speed_ratio
        north, east = -speed_km_s * vector_s_km[::-1]
        motion = np.array([np.sqrt(max(1 - north**2 - east**2, 0)), north, east])
        if phase == "S":
            motion = np.cross(motion, self.rng.normal(size=3))
        self.add(
            spectrum,
            time_s,
            vector_s_km,
            motion / np.linalg.norm(motion),
            _climb_s_km(vector_s_km, speed_km_s),
        )
        return time_s

    def add_noise(self, level: float) -> None:
        self.values += level * self.coloured(
            self.rng.standard_normal((*self.values.shape[:2], self.n_samples), "f4")
        )

    def counts(self) -> np.ndarray:
        up, north, east = _COUNTS * fft.irfft(self.values, self.n_samples).transpose(1, 0, 2)
        turns = np.radians(self.layout.turns_deg)[:, None]
        one, two = north * np.cos(turns) + east * np.sin(turns), east * np.cos(turns) - north * np.sin(turns)
        return np.rint(np.stack([up, one, two], axis=1)).astype(np.int32)


def _climb_s_km(vector_s_km: np.ndarray, speed_km_s: float) -> float:
    return float(np.sqrt(max(speed_km_s**-2 - vector_s_km @ vector_s_km, 0)))


def true_arrival(
    layout: ArrayLayout, model: VelocityModel, source: Tremor | Earthquake, phase: Phase
) -> tuple[float, np.ndarray]:
    """The travel time to the centre, and the slowness vector (east, north, towards the source) there."""
    ends = (layout.centre.latitude, layout.centre.longitude, source.latitude, source.longitude)
    arrival = first_arrival(model, phase, source.depth_km, distance_km(*ends))
    angle = np.radians(azimuth_deg(*ends))
    return float(arrival.time_s), arrival.slowness_s_km * np.array([np.sin(angle), np.cos(angle)])


def record_tremor(
    layout: ArrayLayout,
    model: VelocityModel,
    tremor: Tremor | None,
    start_s: float,
    length_s: float,
    *,
    wavefield: Wavefield | None = None,
    rate_hz: float = 100.0,
    seed: int = 0,
) -> ArrayRecording:
    """Tremor with the bursts that it has in a scene of that seed.

    Without tremor there is noise alone: that of each channel, and unrelated plane waves from all sides.
    """
    wavefield, rng = wavefield or Wavefield(), np.random.default_rng(seed)
    spectra = _Spectra(layout, _LEAD_S + length_s, rate_hz, rng)

    def hiss() -> np.ndarray:
        return rng.standard_normal(spectra.n_samples, "f4")

    if tremor:
        power_w = radiated_power_w(seed, tremor, start_s - _LEAD_S + np.arange(spectra.n_samples) / rate_hz)
        source = spectra.coloured(hiss() * np.sqrt(power_w / tremor.power_w))
        s_time_s = spectra.add_through_layers(source, model, tremor, wavefield.p_ratio)
    for _ in range(_N_SCATTERERS if wavefield.scattered else 0):
        angle, slowness_s_km = rng.uniform(0, 2 * np.pi), np.sqrt(rng.random()) / model.vs_km_s[0]
        vector_s_km = slowness_s_km * np.array([np.sin(angle), np.cos(angle)])
        motion = wavefield.scattered * rng.normal(size=3) / np.sqrt(3 * _N_SCATTERERS)
        if tremor:
            spectra.add(source, s_time_s + rng.exponential(_CODA_S), vector_s_km, motion)
        else:
            spectra.add(spectra.coloured(hiss()), 0.0, vector_s_km, motion)
    spectra.add_noise(wavefield.noise)
    return ArrayRecording(layout, start_s, rate_hz, spectra.counts()[..., round(_LEAD_S * rate_hz) :])


def record_surface_source(
    layout: ArrayLayout,
    back_azimuth_deg: float,
    slowness_s_km: float,
    start_s: float,
    length_s: float,
    *,
    love_delay_s: float = 3.0,
    lines_hz: Sequence[float] = (),
    rate_hz: float = 100.0,
    seed: int = 0,
) -> ArrayRecording:
    """A steady Rayleigh wave and, behind it, its Love wave. With `lines_hz` the source hums, as a machine does."""
    rng = np.random.default_rng(seed)
    spectra = _Spectra(layout, length_s, rate_hz, rng)
    source = spectra.coloured(rng.standard_normal(spectra.n_samples, "f4"))
    if len(lines_hz):
        hum = source * np.exp(-(((spectra.frequencies_hz - np.array(lines_hz)[:, None]) / 0.02) ** 2)).sum(
            axis=0
        )
        source = hum * np.linalg.norm(source) / np.linalg.norm(hum)
    east, north = np.sin(np.radians(back_azimuth_deg)), np.cos(np.radians(back_azimuth_deg))
    vector_s_km = slowness_s_km * np.array([east, north])
    spectra.add(source, 0.0, vector_s_km, np.array([0.8, 0.55j * north, 0.55j * east]))
    spectra.add(source, love_delay_s, 1.05 * vector_s_km, np.array([0, -east, north]))
    spectra.add_noise(Wavefield.noise)
    return ArrayRecording(layout, start_s, rate_hz, spectra.counts())


def record_earthquakes(
    layout: ArrayLayout,
    model: VelocityModel,
    earthquakes: Sequence[Earthquake],
    start_s: float,
    length_s: float,
    *,
    basin: Basin | None = None,
    noise: float = 0.05,
    rate_hz: float = 100.0,
    seed: int = 0,
) -> ArrayRecording:
    """Earthquakes within 200 km, all alike in size: a burst of P, and one of S three times as strong."""
    rng = np.random.default_rng(seed)
    background = _Spectra(layout, length_s, rate_hz, rng)
    background.add_noise(noise)
    counts = background.counts()
    for earthquake in earthquakes:
        spectra = _Spectra(layout, 80, rate_hz, rng)
        first = round((earthquake.origin_s - start_s) * rate_hz)
        decay = np.exp(-np.arange(spectra.n_samples) / rate_hz)
        for phase, size in _BURSTS.items():
            burst = spectra.coloured(size * decay * rng.standard_normal(spectra.n_samples))
            spectra.add_direct(burst, model, earthquake, phase, basin)
        stretch = counts[..., first : first + spectra.n_samples]
        stretch += spectra.counts()[..., : stretch.shape[-1]]
    return ArrayRecording(layout, start_s, rate_hz, counts)
