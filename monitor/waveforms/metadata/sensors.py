"""One sensor a site, and which of its channels is which."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from monitor.waveforms.codes import component_of
from monitor.waveforms.metadata.channels import Channel

# Best first. Instruments: seismometer, geophone, low-gain seismometer, synthetic, accelerometer.
_INSTRUMENTS = "HPLXN"
_BANDS = "HEBSDCGFMLVU"
_TILT_DEG = 10.0
_SEED = re.compile(f"[{_BANDS}][{_INSTRUMENTS}].")
# Any other code of three letters is SEED's for another instrument, but for KiK-net's and SEISAN's UD1, SBZ or B0Z.
_THREE_LETTERS = re.compile(r"(?!(?:UD|NS|EW)\d|.[B\d][ZNE])[A-Z0-9]{3}")


@dataclass(frozen=True)
class Sensor:
    """The channels of one instrument. `horizontals` are two at most, in the order of their codes."""

    site: str
    vertical: Channel | None
    horizontals: tuple[Channel, ...]

    @property
    def channels(self) -> tuple[Channel, ...]:
        return (self.vertical, *self.horizontals) if self.vertical else self.horizontals

    @property
    def up_sign(self) -> float:
        """What the vertical's samples are multiplied by for up to be positive."""
        if self.vertical is None:
            return 1.0
        return _polarity(self.vertical) * (-1.0 if (self.vertical.dip_deg or 0) > 0 else 1.0)

    def to_north_east(self) -> np.ndarray | None:
        """The 2 x 2 matrix that turns the horizontals into north and east; None if that cannot be known."""
        directions = [
            [_polarity(channel) * along(math.radians(channel.azimuth_deg)) for along in (math.cos, math.sin)]
            for channel in self.horizontals
            if channel.azimuth_deg is not None
        ]
        if len(directions) < 2 or abs(np.linalg.det(directions)) < 0.5:
            return None
        return np.linalg.inv(directions)


def _polarity(channel: Channel) -> float:
    return math.copysign(1.0, channel.counts_per_m_s or 1.0)


def is_seismic(channel: Channel) -> bool:
    """Whether a channel records ground motion, as opposed to a log, mass position, pressure or the like."""
    code = channel.code
    return channel.rate_hz != 0 and (bool(_SEED.fullmatch(code)) or not _THREE_LETTERS.fullmatch(code))


def sensor_id(channel_id: str) -> str:
    """What the channels of one instrument have in common: their id, less the component."""
    return re.sub(r"(?<=\.)(?:U-?D|N-?S|E-?W|Z(?=.$))(?=[^.]?$)|[^.]$|(?<=\.)$", "?", channel_id, count=1)


def _sensor(channels: list[Channel]) -> Sensor:
    steep = [c for c in channels if c.dip_deg is not None and abs(c.dip_deg) >= 90 - _TILT_DEG]
    # Metadata written without orientations often has a dip of 0 for every channel, the Z included.
    named = [c for c in channels if component_of(c.code) == "Z" and not c.dip_deg]
    named += [c for c in channels if not c.code and c.dip_deg is None]
    vertical = next(iter(sorted(steep, key=lambda c: component_of(c.code) != "Z") or named), None)
    level = [
        c for c in channels if c is not vertical and c.dip_deg is not None and abs(c.dip_deg) <= _TILT_DEG
    ]
    compass = [c for c in level if component_of(c.code) in ("N", "E")]
    return Sensor(channels[0].site, vertical, tuple((compass if len(compass) == 2 else level)[:2]))


def _rank(sensor: Sensor) -> tuple[int, int, str]:
    first = sensor.channels[0]
    if not _SEED.fullmatch(first.code):
        return len(_INSTRUMENTS), 0, first.id
    # A broadband at 1 Hz is of no use for tremor, and ranks below a geophone at 100 Hz.
    band = _BANDS.index(first.code[0])
    return _INSTRUMENTS.index(first.code[1]) + 10 * (first.code[0] in "MLVU"), band, first.id


def list_sensors(channels: Iterable[Channel]) -> dict[str, list[Sensor]]:
    """Each site's seismic sensors, best first: by instrument, by band (H, E, B, S), then by location code."""
    groups: dict[str, list[Channel]] = {}
    for _, channel in sorted({channel.id: channel for channel in channels if is_seismic(channel)}.items()):
        groups.setdefault(sensor_id(channel.id), []).append(channel)
    sites: dict[str, list[Sensor]] = {}
    for sensor in sorted((s for s in map(_sensor, groups.values()) if s.channels), key=_rank):
        sites.setdefault(sensor.site, []).append(sensor)
    return dict(sorted(sites.items()))


def choose_sensors(
    channels: Iterable[Channel], *, vertical: bool = False, horizontals: bool = False
) -> dict[str, Sensor]:
    """The best sensor of each site, among those that have the vertical or both horizontals if asked for.

    `channels` are of one time, as `Inventory.find` and `Inventory.at` give them; their order does not count.
    """
    chosen = {}
    for site, sensors in list_sensors(channels).items():
        for sensor in sensors:
            if (sensor.vertical or not vertical) and (len(sensor.horizontals) == 2 or not horizontals):
                chosen[site] = sensor
                break
    return chosen
