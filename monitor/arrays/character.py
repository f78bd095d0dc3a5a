"""Whether the wave that crosses an array is like tremor: lasting, broad in band, without onsets, and S."""

from typing import Literal

import numpy as np
from scipy import fft

from monitor.arrays.onsets import sta_lta
from monitor.arrays.records import EAST, NORTH, UP, Motion
from monitor.arrays.vectors import slowness_of

Character = Literal["tremor", "impulsive", "narrow_band", "p_wave"]

_SHORT_S, _LONG_S, _CODA_S = 1.5, 6.0, 10.0
_ONSET_RATIO = 7.0  # of the power after an onset to that before
# Of the energy above the background, that may follow onsets. Real and simulated tremor stays under 0.2, and nine
# in ten windows of the Ridgecrest aftershocks and the St Helens swarm are over 0.6.
_ONSET_SHARE = 0.3
_LOUDEST_SHARE = 0.8  # of the same, in the loudest tenth of the window: the coda of an onset before it
_SEGMENT_PERIODS = 40  # of the low corner, for a spectrum fine enough to part a machine's lines
_LEAST_BANDWIDTH = 0.15  # of the pass band; the real tremor at Danz Ranch fills about half
_P_SHARE = 0.7  # of the energy, along the direction in which P would move the ground
_STEEP_S_KM = 0.15  # S too can be all vertical, but only near its critical slowness, which is higher
_LEAST_VERTICAL = 0.1  # of the energy of P that grazes the surface


def character_of(motion: Motion, start_s: float, length_s: float, vector_s_km: np.ndarray) -> Character:
    """The first way in which the beam towards a slowness is unlike tremor, if there is one."""
    geometry = motion.geometry
    samples = motion.between(start_s, start_s + length_s)
    leads = np.rint(geometry.positions_km @ geometry.ray_s_km(vector_s_km, "S") * motion.rate_hz).astype(int)
    beam, counts = np.zeros((2, *samples.shape[1:]))
    for station, lead in zip(samples, leads, strict=True):
        known = np.isfinite(station)
        if known.any() and (level := np.median(np.abs(station[known][::7]))) > 0:
            beam += np.roll(np.where(known, station / level, 0), lead, axis=1)
            counts += np.roll(known, lead, axis=1)
    beam /= np.maximum(counts, 1)
    power = np.where(counts.any(axis=0), np.square(beam).sum(axis=0), np.nan)
    if (
        onset_share(power, motion.rate_hz) > _ONSET_SHARE
        or loudest_share(power, motion.rate_hz) > _LOUDEST_SHARE
    ):
        return "impulsive"
    if bandwidth_hz(beam, motion.rate_hz, motion.band_hz[0]) < _LEAST_BANDWIDTH * np.ptp(motion.band_hz):
        return "narrow_band"
    if counts.any(axis=1).all() and _is_p_wave(beam, vector_s_km):
        return "p_wave"
    return "tremor"


def onset_share(power: np.ndarray, rate_hz: float) -> float:
    """The share of the energy above the background that comes within ten seconds of a sharp onset."""
    onsets = np.cumsum(sta_lta(power, round(_SHORT_S * rate_hz), round(_LONG_S * rate_hz)) >= _ONSET_RATIO)
    following = onsets > np.pad(onsets, (round(_CODA_S * rate_hz), 0))[: len(onsets)]
    excess = _excess_by_second(power, rate_hz)
    return float(excess[following[:: round(rate_hz)][: len(excess)]].sum() / max(excess.sum(), 1e-30))


def loudest_share(power: np.ndarray, rate_hz: float) -> float:
    """The share of the energy above the background that comes in the loudest tenth of the seconds."""
    excess = np.sort(_excess_by_second(power, rate_hz))
    return float(excess[len(excess) * 9 // 10 :].sum() / max(excess.sum(), 1e-30))


def _excess_by_second(power: np.ndarray, rate_hz: float) -> np.ndarray:
    second = round(rate_hz)
    seconds = power[: len(power) // second * second].reshape(-1, second).mean(axis=1)
    seconds = np.where(np.isfinite(seconds).any(), seconds, 0.0)
    return np.nan_to_num(np.maximum(seconds - np.nanquantile(seconds, 0.25), 0))


def bandwidth_hz(beam: np.ndarray, rate_hz: float, low_hz: float) -> float:
    """The width of a flat spectrum that is as concentrated: ``(sum P)**2 / sum P**2`` times the bins' width."""
    length = min(round(_SEGMENT_PERIODS / low_hz * rate_hz), beam.shape[1])
    segments = beam[:, : beam.shape[1] // length * length].reshape(-1, length)
    power = np.square(np.abs(fft.rfft(segments * np.hanning(length)))).sum(axis=0)
    return float(power.sum() ** 2 / max(power @ power, 1e-300) * rate_hz / length)


def _is_p_wave(beam: np.ndarray, vector_s_km: np.ndarray) -> bool:
    """P moves the ground up and away from the source together; S moves it up and towards it, or out of step."""
    slowness_s_km = float(slowness_of(vector_s_km))
    east, north = -vector_s_km / max(slowness_s_km, 1e-9)
    up, away = beam[UP], beam[EAST] * east + beam[NORTH] * north
    total = np.sum(beam**2)
    if slowness_s_km < _STEEP_S_KM and up @ up > _P_SHARE * total:
        return True
    in_step = up @ away > _P_SHARE * np.sqrt((up @ up) * (away @ away))
    return bool(in_step and up @ up > _LEAST_VERTICAL * total and up @ up + away @ away > _P_SHARE * total)
