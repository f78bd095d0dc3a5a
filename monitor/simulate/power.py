"""How hard the ground shakes at a station, moment by moment. Independent wavefields add in power."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from monitor.simulate.draws import Stream, wander
from monitor.simulate.propagation import TELESEISMIC_KM, Path, source_key, trace_path
from monitor.simulate.scene import Disturbance, Earthquake, Scene, Station, Tremor

RATE_HZ = 10
RAMP_S = 10.0
LOCAL_KM = 250.0  # beyond it an earthquake is distant, and has lost the top of the tremor band

# Time scale in seconds, and standard deviation of the amplitude's logarithm.
_BURSTS = ((1.0, 0.2), (4.0, 0.17), (15.0, 0.23), (60.0, 0.34), (240.0, 0.2))
_FLICKER = (5.0, 0.16)  # a source is a patch, whose parts each station weighs differently
_DRIFT = ((8.0, 0.3), (60.0, 0.4), (900.0, 0.85))  # in units of the station's drift

_TREMOR_REACH_KM = 400.0
_TREMOR_MEMORY_S = 240  # the longest travel time within that reach, and its coda
_TREMOR_P_SHARE = 0.06  # P over S power on the vertical


@dataclass(frozen=True, eq=False)
class Power:
    """Mean square vertical velocity in (m/s)² at `RATE_HZ`, apart for each shape of spectrum."""

    noise: np.ndarray  # 1–8 Hz, strongest at the bottom
    distant: np.ndarray  # the same shape
    near: np.ndarray  # 1–8 Hz, strongest near 3 Hz
    high_noise: np.ndarray  # 10–20 Hz
    high_signal: np.ndarray


def radiated_power_w(seed: int, tremor: Tremor, times_s: np.ndarray) -> np.ndarray:
    """What the source radiates at rising times: log-normal bursts on scales from seconds to minutes."""
    log_power = np.zeros(len(times_s))
    for n, (scale_s, swing) in enumerate(_BURSTS):
        sigma = 2 * swing * tremor.burstiness
        bursts = wander((seed, Stream.BURSTS, n, *source_key(tremor)), times_s, scale_s)
        log_power += sigma * bursts - sigma**2 / 2
    inside = np.clip(np.minimum(times_s - tremor.start_s, tremor.end_s - times_s) / RAMP_S, 0, 1)
    return tremor.power_w * np.exp(log_power) * inside**2


def earthquake_span_s(earthquake: Earthquake, path: Path) -> tuple[float, float]:
    """From the P arrival until the coda of even a large earthquake has died."""
    last_s = path.p_time_s if path.distance_km > TELESEISMIC_KM else path.s_time_s
    return earthquake.origin_s + path.p_time_s, earthquake.origin_s + last_s + 600


class Stretch:
    """The scene between two whole seconds. What the sources radiate is worked out once for all stations."""

    def __init__(self, scene: Scene, start_s: int, end_s: int) -> None:
        self._scene = scene
        self._first = start_s * RATE_HZ
        self._times_s = np.arange(self._first, end_s * RATE_HZ) / RATE_HZ
        self._earthquakes = [q for q in scene.earthquakes if start_s - 2400 < q.origin_s < end_s]
        self._tremors = []
        for tremor in scene.tremors:
            first = int(max(tremor.start_s, start_s - _TREMOR_MEMORY_S) * RATE_HZ)
            last = int(min(tremor.end_s, end_s) * RATE_HZ)
            if last > first:
                radiated = radiated_power_w(scene.seed, tremor, np.arange(first, last) / RATE_HZ)
                size = 2 * fft.next_fast_len((last - first + _TREMOR_MEMORY_S * RATE_HZ) // 2, real=True)
                self._tremors.append((tremor, first, fft.rfft(radiated, size)))

    def power(self, index: int, disturbances: Sequence[Disturbance]) -> Power:
        """At station number `index`, whose disturbances these are."""
        power = Power(*np.zeros((5, len(self._times_s))))
        self._add_noise(power, index)
        for disturbance in disturbances:
            self._add_disturbance(power, disturbance)
        for tremor, first, spectrum in self._tremors:
            self._add_tremor(power, index, tremor, first, spectrum)
        for earthquake in self._earthquakes:
            self._add_earthquake(power, index, earthquake)
        return power

    def _between(self, start_s: float, end_s: float) -> slice:
        return slice(*np.searchsorted(self._times_s, (start_s, end_s)))

    def _add_noise(self, power: Power, index: int) -> None:
        station = self._scene.stations[index]
        key = (self._scene.seed, Stream.DRIFT, index)
        drift = sum(part * wander((*key, n), self._times_s, s) for n, (s, part) in enumerate(_DRIFT))
        high_drift = 0.6 * drift + 0.8 * wander((*key, len(_DRIFT)), self._times_s, 200.0)
        high_noise_m_s = station.noise_m_s * station.high_noise_ratio
        power.noise[:] = station.noise_m_s**2 * np.exp(2 * station.drift * drift)
        power.high_noise[:] = high_noise_m_s**2 * np.exp(2 * station.drift * high_drift)

    def _add_disturbance(self, power: Power, disturbance: Disturbance) -> None:
        span = self._between(disturbance.start_s, disturbance.end_s)
        phase = (self._times_s[span] - disturbance.start_s) / (disturbance.end_s - disturbance.start_s)
        shape = 1.0 if disturbance.steady else np.sin(np.pi * phase) ** 6
        power.noise[span] += disturbance.amplitude_m_s**2 * shape
        power.high_noise[span] += disturbance.high_amplitude_m_s**2 * shape

    def _add_tremor(self, power: Power, index: int, tremor: Tremor, first: int, spectrum: np.ndarray) -> None:
        scene = self._scene
        path = trace_path(scene, tremor, index)
        size = 2 * (len(spectrum) - 1)
        span = self._between(first / RATE_HZ, (first + size) / RATE_HZ)
        if path.distance_km > _TREMOR_REACH_KM or span.start == span.stop:
            return
        response = _tremor_response(path, scene.stations[index], fft.rfftfreq(size, 1 / RATE_HZ))
        arriving = fft.irfft(spectrum * response)[span.start + self._first - first :][
            : span.stop - span.start
        ]
        sigma = 2 * _FLICKER[1] * scene.heterogeneity
        key = (scene.seed, Stream.FLICKER, index, *source_key(tremor))
        flicker = np.exp(sigma * wander(key, self._times_s[span], _FLICKER[0]) - sigma**2 / 2)
        arriving = path.transfer * np.maximum(arriving, 0) * flicker
        power.near[span] += arriving
        power.high_signal[span] += arriving * path.high_ratio**2

    def _add_earthquake(self, power: Power, index: int, earthquake: Earthquake) -> None:
        path = trace_path(self._scene, earthquake, index)
        span = self._between(*earthquake_span_s(earthquake, path))
        lapse_s = self._times_s[span] - earthquake.origin_s
        shape = _earthquake_shape(path, self._scene.stations[index], earthquake, lapse_s)
        arriving = earthquake.energy_j * path.transfer * shape
        # The blend keeps a network from straddling a change of spectrum.
        distant = np.clip(path.distance_km / LOCAL_KM - 0.5, 0, 1)
        power.near[span] += (1 - distant) * arriving
        power.distant[span] += distant * arriving
        coda_loss = np.exp(-0.02 * np.maximum(lapse_s - path.s_time_s, 0))
        power.high_signal[span] += arriving * path.high_ratio**2 * coda_loss


def _tremor_response(path: Path, station: Station, frequencies_hz: np.ndarray) -> np.ndarray:
    """The spectrum of the power that follows a pulse: P and S, each broadened and trailed by its coda."""
    s = 2j * np.pi * frequencies_hz
    onsets = np.exp(-s * path.s_time_s) + _TREMOR_P_SHARE * np.exp(-s * path.p_time_s)
    coda = 1 - station.coda_share + station.coda_share / (1 + s * station.coda_s)
    return onsets * coda / (1 + s * path.broadening_s) ** 2


def _earthquake_shape(
    path: Path, station: Station, earthquake: Earthquake, lapse_s: np.ndarray
) -> np.ndarray:
    """Power for each joule of S waves, against time since the origin."""
    rise_s = path.broadening_s + earthquake.duration_s
    coda_s = station.coda_s + 0.1 * min(path.s_time_s, 200.0)

    def phase(onset_s: float) -> np.ndarray:
        t = np.maximum(lapse_s - onset_s, 0)
        direct = t / rise_s**2 * np.exp(-t / rise_s)
        # A fast decay and a slow one stand for the power law of a real coda.
        tail = 0.85 * np.exp(-t / coda_s) + 0.05 * np.exp(-t / (3 * coda_s))
        coda = -np.expm1(-t / rise_s) * tail / coda_s
        return (1 - station.coda_share) * direct + station.coda_share * coda

    if path.distance_km > TELESEISMIC_KM:  # the mantle has absorbed S at these frequencies
        return phase(path.p_time_s)
    return earthquake.p_share * phase(path.p_time_s) + phase(path.s_time_s)
