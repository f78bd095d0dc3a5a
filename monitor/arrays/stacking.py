"""An array's vertical and horizontal stacks, their correlation, and the waves behind each of its peaks."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from monitor.arrays.records import NORTH, UP, Motion
from monitor.arrays.settings import SlownessSettings, SMinusPSettings
from monitor.arrays.slow_waves import scan_one_window
from monitor.arrays.slowness import SlownessScan
from monitor.earth.models import Phase

VP_VS = 1.75  # of the crust as a whole: P from a source has the slowness of its S over this
MIN_LAG_SPANS = 3  # the shortest record, in longest lags
_CLIP = 9.0  # median amplitudes, or six standard deviations of noise: no glitch may make a peak alone
_MIN_COVERAGE = 0.5
_PEAK_PERIODS = 2.0  # the length of a peak
_LEAST_CORRELATION = 0.3  # between the stations' own peaks, for them to be one plane wave
_PARTS = 4


@dataclass(frozen=True, eq=False)
class LevelledStations:
    """One window's stations, brought to one level. A sample that is missing adds nothing to a correlation."""

    motion: Motion
    samples: np.ndarray
    weights: np.ndarray  # one over the number of stations at each sample; zero where they are too few
    reach: int  # the longest lag, in samples


def level_stations(
    motion: Motion, start_s: float, length_s: float, settings: SMinusPSettings
) -> LevelledStations | None:
    """None if the window is too short for the lags, or has enough stations for less than half its length."""
    samples = motion.between(start_s, start_s + length_s)
    levelled, count = np.zeros_like(samples), np.zeros(samples.shape[-1], np.float32)
    for station, out in zip(samples, levelled, strict=True):
        whole = np.isfinite(station).all(axis=0)
        if not whole.any():
            continue
        sparse = np.abs(station[:, np.flatnonzero(whole)[::5]])
        vertical, horizontal = np.median(sparse[UP]), np.median(np.hypot(*sparse[NORTH:])) / 1.75
        if min(vertical, horizontal) > 0:
            levels = np.array([[vertical], [horizontal], [horizontal]], np.float32)
            np.clip(np.where(whole, station, 0) / levels, -_CLIP, _CLIP, out=out)
            count += whole
    weights = (count >= settings.min_stations) / np.maximum(count, 1)
    covered_s = np.count_nonzero(weights) / motion.rate_hz
    if length_s < MIN_LAG_SPANS * settings.lags_s[1] or covered_s < _MIN_COVERAGE * length_s:
        return None
    return LevelledStations(motion, levelled, weights, round((1.1 * settings.lags_s[1] + 1) * motion.rate_hz))


class Stacks:
    """The stacks of one window: plain, which favours waves from straight below, or steered to an S slowness.

    What the horizontals explain of the vertical at zero lag is S, which is far stronger than P. It is taken out,
    since it would raise the level of every lag. The vertical, and the horizontals together, have unit energy.
    """

    def __init__(self, stations: LevelledStations, vector_s_km: np.ndarray | None = None) -> None:
        self._stations, self.rate_hz = stations, stations.motion.rate_hz
        geometry, vector_s_km = stations.motion.geometry, np.zeros(2) if vector_s_km is None else vector_s_km
        rays = np.array([geometry.ray_s_km(vector_s_km / VP_VS, "P"), geometry.ray_s_km(vector_s_km, "S")])
        leads = np.rint(geometry.positions_km @ rays.T * self.rate_hz).astype(int)
        stacks: np.ndarray = np.zeros(stations.samples.shape[1:])
        for station, (p_lead, s_lead) in zip(stations.samples, leads, strict=True):
            stacks[UP] += np.roll(station[UP], p_lead)
            stacks[NORTH:] += np.roll(station[NORTH:], s_lead, axis=1)
        stacks *= stations.weights
        horizontals = stacks[NORTH:]
        self._leak = np.linalg.pinv(horizontals @ horizontals.T, rtol=0.01) @ (horizontals @ stacks[UP])
        stacks[UP] -= self._leak @ horizontals
        stacks[UP] /= np.linalg.norm(stacks[UP]) or 1
        horizontals /= np.linalg.norm(horizontals) or 1
        self._stacks = stacks.astype(np.float32)
        self._n_fft = fft.next_fast_len(stacks.shape[1] + stations.reach, True)
        self._spectra = fft.rfft(self._stacks, self._n_fft)

    def envelope(self) -> tuple[np.ndarray, np.ndarray]:
        """Lags in seconds, and the envelope of the vertical's correlation with both horizontals."""
        analytic = 2 * fft.ifft(self._spectra[NORTH:] * self._spectra[UP].conj(), self._n_fft)
        lags = np.arange(-self._stations.reach, self._stations.reach + 1)
        return lags / self.rate_hz, np.linalg.norm(analytic[:, lags], axis=0).astype(float)

    def persists(self, lag_s: float) -> bool:
        """Whether a peak keeps half its height without the quarter of the window that gives most to it."""
        lag = round(lag_s * self.rate_hz)
        vertical = fft.ifft(2 * self._spectra[UP], self._n_fft)[: self._stacks.shape[1] - lag]
        horizontals = self._stacks[NORTH:, lag:]
        edges = np.linspace(0, len(vertical), _PARTS, endpoint=False).astype(int)
        products, z_energies, h_energies = (
            np.add.reduceat(values, edges, axis=-1)
            for values in (
                horizontals * vertical.conj(),
                vertical.real**2,
                np.square(horizontals).sum(axis=0),
            )
        )
        total = products.sum(axis=1)
        parts = (total.conj() @ products).real
        rest = np.arange(_PARTS) != parts.argmax()
        energy_share = math.sqrt(
            z_energies[rest].sum() / z_energies.sum() * h_energies[rest].sum() / h_energies.sum()
        )
        return bool(2 * parts[rest].sum() > parts.sum() * energy_share)

    def waves(self, lags_s: list[float]) -> list[tuple[SlownessScan, SlownessScan]]:
        """For each peak, the slowness of the wave on the verticals and that of the wave on the horizontals.

        Correlating with the other component's stack compresses a source's tremor into one arrival at each
        station, and leaves out other waves, even those that are stronger for most of the window.
        """
        stations, reach = self._stations, self._stations.reach
        spectra = fft.rfft(stations.samples, self._n_fft)
        verticals = spectra[:, UP] - np.einsum("c,scf->sf", self._leak.astype("f4"), spectra[:, NORTH:])
        window_s = _PEAK_PERIODS / math.sqrt(math.prod(stations.motion.band_hz))
        measuring = SlownessSettings(window_s=window_s, min_stations=3, min_correlation=_LEAST_CORRELATION)

        def scans(products: np.ndarray, phase: Phase, sign: int) -> list[SlownessScan]:
            arrivals = np.zeros((len(products), 3, 2 * reach), np.float32)
            arrivals[:, NORTH:] = fft.irfft(products, self._n_fft)[..., np.arange(-reach, reach)]
            motion = replace(stations.motion, start_s=-reach / self.rate_hz, samples=arrivals)
            return [
                scan_one_window(motion, measuring, sign * lag_s - window_s / 2, phase) for lag_s in lags_s
            ]

        early = scans(verticals[:, None] * self._spectra[NORTH:].conj(), "P", -1)
        return list(zip(early, scans(spectra[:, NORTH:] * self._spectra[UP].conj(), "S", 1), strict=True))
