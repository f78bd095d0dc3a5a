"""A scene as samples: raw waveforms, or the envelopes of those same waveforms without making them.

Both start from one spectrum of ground velocity: complex white noise at 10 Hz, scaled by the root of the
power and then coloured. One such series holds 0–10 Hz and another 10–20 Hz.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from monitor.base.errors import InputError
from monitor.simulate.draws import Key, Stream, white
from monitor.simulate.power import RATE_HZ, Power, Stretch
from monitor.simulate.propagation import VERTICAL_SHARE
from monitor.simulate.scene import Disturbance, Scene, Station

BLOCK_S = 1800
ENVELOPE_RATE_HZ = 5.0
COMPONENTS = ("Z", "ZNE")
RATES_HZ = (20, 500)

_MARGIN_S = 60
_SIZE = (BLOCK_S + 2 * _MARGIN_S) * RATE_HZ
_MICROSEISM_M_S = 4e-7
_HORIZONTAL_SIGNAL = (1 - VERTICAL_SHARE) / (2 * VERTICAL_SHARE)  # power, relative to the vertical
_HORIZONTAL_NOISE = 1.5


@dataclass(frozen=True, eq=False)
class Chunk:
    """At most half an hour of one channel.

    Attributes
    ----------
    channel : str
        `NET.STA.LOC.CHA`.
    start_s, rate_hz : float
        The first sample's time in seconds since 1970, and the sampling rate.
    counts : numpy.ndarray
        int32, of shape (samples,).
    """

    channel: str
    start_s: float
    rate_hz: float
    counts: np.ndarray


@dataclass(frozen=True, eq=False)
class BandEnvelopes:
    """Moduli of the analytic signal in m/s, with the components summed in quadrature.

    Attributes
    ----------
    start_s, rate_hz : float
        The first sample's time in seconds since 1970, and the sampling rate.
    tremor_band, high_band : numpy.ndarray
        At 1–8 Hz and 10–20 Hz: float32, of shape (stations, samples).
    """

    start_s: float
    rate_hz: float
    tremor_band: np.ndarray
    high_band: np.ndarray


def channel_id(station: Station, rate_hz: float, component: str) -> str:
    return f"{station.site.name}..{'H' if rate_hz >= 80 else 'B' if rate_hz >= 10 else 'M'}H{component}"


def block_starts_s(scene: Scene) -> range:
    """Blocks lie on the UTC grid, so a sample does not depend on where its scene starts or ends."""
    return range(int(scene.start_s // BLOCK_S) * BLOCK_S, int(np.ceil(scene.end_s)), BLOCK_S)


def check_recording(rate_hz: float, components: str) -> None:
    if not RATES_HZ[0] <= rate_hz <= RATES_HZ[1] or rate_hz % 1:
        raise InputError(f"rate: {rate_hz:g} Hz is not a whole number from {RATES_HZ[0]} to {RATES_HZ[1]}")
    if components not in COMPONENTS:
        raise InputError(f"components: {components!r} is not known; use {' or '.join(COMPONENTS)}")


def render_waveforms(scene: Scene, rate_hz: float = 100.0, components: str = "Z") -> Iterator[Chunk]:
    """Raw counts with microseism and offset, half an hour at a time and within it channel by channel.

    Parameters
    ----------
    scene : Scene
        What to record.
    rate_hz : float
        A whole number from 20 to 500.
    components : str
        `Z` or `ZNE`.

    Yields
    ------
    Chunk
        So that memory does not grow with the record's length.

    Raises
    ------
    InputError
        If the rate or the components are not those.
    """
    check_recording(rate_hz, components)
    colours = _Colours()
    size = round(_SIZE * rate_hz / RATE_HZ)
    frequencies_hz = np.arange(min(2 * _SIZE, size // 2)) * RATE_HZ / _SIZE
    anti_alias = np.clip((0.5 - frequencies_hz / rate_hz) / 0.1, 0, 1).astype(np.float32)
    for block_s, index, power in _powers(scene):
        station = scene.stations[index]
        start_s, kept = _kept(scene, block_s, rate_hz)
        offset = np.random.default_rng((scene.seed, Stream.CARRIER, index)).integers(-5000, 5000, 3)
        for n, component in enumerate(components):
            key = (scene.seed, Stream.CARRIER, index, n)
            low, high = colours.spectra(key, block_s, power, horizontal=n > 0)
            low += colours.microseism * fft.fft(_carrier((*key, 3), block_s))
            spectrum = np.concatenate((low, high))[: len(anti_alias)] * anti_alias
            scale = station.counts_per_m_s * size / (2 * _SIZE)
            counts = np.rint(fft.irfft(spectrum, size)[kept] * scale) + offset[n]
            clipped = np.clip(counts, -(2**23), 2**23 - 1).astype(np.int32)  # a 24-bit digitiser
            yield Chunk(channel_id(station, rate_hz, component), start_s, rate_hz, clipped)


def envelope_blocks(scene: Scene, components: str = "Z") -> Iterator[BandEnvelopes]:
    """What `render_envelopes` gives, half an hour at a time."""
    check_recording(RATES_HZ[0], components)
    colours = _Colours()
    rows = []
    for block_s, index, power in _powers(scene):
        squares = np.zeros((2, _SIZE), np.float32)
        for n in range(len(components)):
            spectra = colours.spectra(
                (scene.seed, Stream.CARRIER, index, n), block_s, power, horizontal=n > 0
            )
            squares += np.abs(fft.ifft(np.stack(spectra) * colours.band_passes)) ** 2
        moduli = np.sqrt(squares)
        halved = (np.roll(moduli, 1, 1) + 2 * moduli + np.roll(moduli, -1, 1))[:, ::2] / 4
        start_s, kept = _kept(scene, block_s, ENVELOPE_RATE_HZ)
        rows.append(halved[:, kept])
        if len(rows) == len(scene.stations):
            yield BandEnvelopes(start_s, ENVELOPE_RATE_HZ, *np.stack(rows, axis=1))
            rows = []


def render_envelopes(scene: Scene, components: str = "Z") -> BandEnvelopes:
    """The whole scene's envelopes at 5 Hz, smoothed only enough for that rate.

    Parameters
    ----------
    scene : Scene
        What to record.
    components : str
        `Z` or `ZNE`.

    Returns
    -------
    BandEnvelopes
        Those of the waveforms of `render_waveforms`, which are not made.
    """
    blocks = list(envelope_blocks(scene, components))
    return BandEnvelopes(
        blocks[0].start_s,
        ENVELOPE_RATE_HZ,
        np.hstack([block.tremor_band for block in blocks]),
        np.hstack([block.high_band for block in blocks]),
    )


def _powers(scene: Scene) -> Iterator[tuple[int, int, Power]]:
    """For each block and station: the block's start, the station's number, and the power with margins."""
    disturbances: dict[tuple[str, int], list[Disturbance]] = defaultdict(list)
    for each in scene.disturbances:
        first, last = (each.start_s - _MARGIN_S) // BLOCK_S, (each.end_s + _MARGIN_S) // BLOCK_S
        for block in range(int(first), int(last) + 1):
            disturbances[each.site, block * BLOCK_S].append(each)
    for block_s in block_starts_s(scene):
        stretch = Stretch(scene, block_s - _MARGIN_S, block_s + BLOCK_S + _MARGIN_S)
        for index, site in enumerate(scene.sites):
            yield block_s, index, stretch.power(index, disturbances.get((site.name, block_s), ()))


def _kept(scene: Scene, block_s: int, rate_hz: float) -> tuple[float, slice]:
    """The samples of a block with margins that lie in the block and the scene, and the first one's time."""
    first, last = (
        round((time_s - block_s + _MARGIN_S) * rate_hz)
        for time_s in (max(scene.start_s, block_s), min(scene.end_s, block_s + BLOCK_S))
    )
    return block_s - _MARGIN_S + first / rate_hz, slice(first, last)


def _carrier(key: Key, block_s: int) -> np.ndarray:
    """Complex white noise over a block and its margins. Its real part has unit variance."""
    first = (block_s - _MARGIN_S) * RATE_HZ
    # Pages are counted from the margin's start, so that a block draws little that it does not use.
    return white(key, 2 * (first + _MARGIN_S * RATE_HZ), 2 * _SIZE, page=BLOCK_S * 4).view(np.complex64)


def _band_pass(frequencies_hz: np.ndarray, low_hz: float, high_hz: float, poles: int) -> np.ndarray:
    """The gain of a Butterworth band-pass run forwards and backwards."""
    off_centre = (frequencies_hz**2 - low_hz * high_hz) / (frequencies_hz * (high_hz - low_hz))
    return 1 / (1 + off_centre ** (2 * poles))


class _Colours:
    """Amplitude spectra, each scaled to put unit power through its band's filter."""

    def __init__(self) -> None:
        low_hz = np.maximum(np.arange(_SIZE), 0.5) * RATE_HZ / _SIZE
        high_hz = low_hz + RATE_HZ
        low_pass, high_pass = _band_pass(low_hz, 1, 8, 4), _band_pass(high_hz, 10, 20, 4)
        # Each series fades at the ends of its range, where its spectrum wraps around.
        fade = np.sin(np.pi / 2 * np.clip(np.minimum(low_hz, RATE_HZ - low_hz) / 0.5, 0, 1)) ** 2

        def unit(shape: np.ndarray, through: np.ndarray | float) -> np.ndarray:
            return (fade * shape / np.sqrt(np.mean((fade * shape * through) ** 2))).astype(np.float32)

        self.band_passes = np.stack((low_pass, high_pass)).astype(np.float32)
        self.red = unit(1 / (1 + (low_hz / 1.5) ** 2) ** 0.75, low_pass)
        self.peaked = unit(low_hz / (1 + (low_hz / 2.5) ** 2) ** 1.5, low_pass)
        self.high = unit(1 / high_hz, high_pass)
        self.microseism = _MICROSEISM_M_S * unit(np.exp(-0.5 * (np.log(low_hz / 0.16) / 0.25) ** 2), 1.0)

    def spectra(
        self, key: Key, block_s: int, power: Power, horizontal: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """One component's analytic signal at 0–10 Hz and at 10–20 Hz."""
        signal, noise = (_HORIZONTAL_SIGNAL, _HORIZONTAL_NOISE) if horizontal else (1.0, 1.0)
        parts = (
            noise * power.noise + signal * power.distant,
            signal * power.near,
            noise * power.high_noise + signal * power.high_signal,
        )
        red, peaked, high = (
            fft.fft(np.sqrt(part).astype(np.float32) * _carrier((*key, n), block_s))
            for n, part in enumerate(parts)
        )
        return self.red * red + self.peaked * peaked, self.high * high
