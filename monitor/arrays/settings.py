"""The settings of an array: one `[[arrays]]` entry of the settings file."""

from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from monitor.base.section import Section

Component = Literal["Z", "N", "E", "H", "R", "T"]
"""Vertical, north, east, both horizontals together, radial, transverse."""


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if not 0.05 <= pair[0] < pair[1]:
        raise ValueError("give two numbers of 0.05 or more, the lower first")
    return pair


Range = Annotated[tuple[float, float], AfterValidator(_rising)]


class SlownessSettings(Section):
    """Zero-lag cross-correlation over a slowness grid."""

    bands_hz: tuple[Range, ...] | None = Field(default=None, min_length=1, max_length=8)
    """Pass bands, such as [[2, 4], [3, 6], [4, 8]]; the one with the sharpest summary is kept. Unset: 2-8 Hz,
    with a higher band beside it for an array under 200 m across; 1-4 Hz over 4 km, and 0.5-2 Hz over 10 km."""
    component: Component = "H"
    """Z, N, E, R, T, or H for both horizontals together. An array without horizontals falls back to Z."""
    window_s: float | None = Field(default=None, gt=0, le=60)
    """Length of the sliding windows, which overlap by half. Unset: four periods of the band's low corner."""
    max_slowness_s_km: float | None = Field(default=None, gt=0, le=20)
    """The grid reaches this far east, west, north and south. Unset: 0.5; 1 for an array under 200 m across,
    and 0.3 for one over 10 km."""
    step_s_km: float | None = Field(default=None, gt=0, le=1)
    """Spacing of the grid; the peak is refined between its nodes. Unset: from the band and the aperture."""
    min_stations: int = Field(default=4, ge=3, le=100)
    """A window with fewer complete stations is not measured."""
    min_correlation: float | None = Field(default=None, ge=-1, le=1)
    """A window counts as coherent from this mean correlation on. Unset: the level that unrelated noise
    seldom reaches with these stations, band and window, and at least 0.4."""
    correlation_drop: float = Field(default=0.02, gt=0, lt=1)
    """A window's slowness error is the radius within which the correlation stays this close to its peak."""
    min_coherent_fraction: float = Field(default=0.05, gt=0, le=1)
    """A summary needs this share of the sliding windows to be coherent and to agree."""


class SMinusPSettings(Section):
    """The lag of the horizontals behind the vertical."""

    band_hz: Range = (2.0, 8.0)
    """Pass band of the stacks."""
    lags_s: Range = (1.5, 12.0)
    """The S-P times that are searched."""
    min_stations: int = Field(default=3, ge=1, le=100)
    """Fewest three-component stations in a stack."""
    min_prominence: float = Field(default=3.5, gt=1, le=100)
    """A peak must be this many times the usual level of the envelope at negative lags."""
    min_contrast: float = Field(default=1.3, ge=1, le=100)
    """A peak must also be this many times the highest of the negative lags of about its own size;
    its square for the shortest fifth of the lags, where reverberation is strong."""
    max_ray_angle_deg: float = Field(default=15.0, gt=0, le=90)
    """Rays further than this from the vertical are flagged as oblique, and their times count for less in a
    location."""
    model_error: float | None = Field(default=None, ge=0, le=0.5)
    """Relative error of the S-P times that the velocity model predicts; part of every depth's error. Unset: 0.03
    for an array with a `model` of its own, otherwise 0.11."""
    site_lags_s: tuple[Annotated[float, Field(gt=0, le=200)], ...] | None = Field(default=None, max_length=20)
    """Lags that the ground beneath the array makes, and that are never an S-P time; `[]` if it makes none. Unset:
    any lag under 3.2 s may be one, and needs more evidence than a longer lag."""


class ArraySettings(Section):
    """A small array, whose slowness and S-P time refine the envelope locations, or stand in for them."""

    name: str = Field(pattern=r"^\w[\w.-]{0,31}$")
    """The name under which its results are stored."""
    stations: tuple[str, ...] = Field(min_length=1, max_length=100)
    """Its stations as NET.STA, with * and ? as wildcards."""
    channels: tuple[str, ...] = Field(default=("?[HPL]?",), min_length=1)
    """Channel codes to use, with wildcards. Of a station's sensors, the best complete one is taken."""
    model: str | None = None
    """The velocity model beneath it, given as `network.model` is. Unset: the network's."""
    corrections: Path | None = None
    """The table of mislocation vectors that `tremor array calibrate` wrote for it."""
    slowness_error_s_km: float | None = Field(default=None, gt=0, le=1)
    """Error of its S slownesses in a location. Unset: that in its table of corrections, or else 0.033
    or the measured error, whichever is larger."""
    max_distance_km: float = Field(default=100.0, gt=0, le=1000)
    """It has no say in epicentres further away than this."""
    locate_alone: bool = True
    """Whether it may catalogue tremor that the network does not locate."""
    slowness: SlownessSettings = SlownessSettings()
    """How its slowness is measured."""
    s_minus_p: SMinusPSettings = SMinusPSettings()
    """How its S-P time is measured."""

    def has_station(self, site: str) -> bool:
        """Whether NET.STA belongs to the array. A network code that either side lacks matches any."""
        network, _, station = site.upper().rpartition(".")
        patterns = (pattern.upper().replace("_", ".").rpartition(".") for pattern in self.stations)
        return any(
            fnmatchcase(station, code) and (not network or fnmatchcase(network, net or "*"))
            for net, _, code in patterns
        )

    def has_channel(self, channel_id: str) -> bool:
        """Whether the array uses NET.STA.LOC.CHA."""
        site, _, code = channel_id.rsplit(".", 2)
        return self.has_station(site) and any(fnmatchcase(code.upper(), p.upper()) for p in self.channels)


class CalibrationSettings(Section):
    """How mislocation vectors are found (Pirli and others)."""

    sta_s: float = Field(default=0.5, gt=0, le=60)
    """Length of the short-term average."""
    lta_s: float = Field(default=10.0, gt=0, le=600)
    """Length of the long-term average, which ends where the short one starts."""
    trigger_ratio: float = Field(default=4.0, gt=1)
    """The ratio of their powers that makes an onset."""
    max_time_residual_s: float = Field(default=10.0, gt=0, le=120)
    """An onset belongs to a reference event only this close to its predicted arrival."""
    max_slowness_residual_s_deg: float = Field(default=10.0, gt=0)
    """And only with a slowness vector this close to the predicted one, in seconds per degree."""
    max_p_residual_s: float = Field(default=4.0, gt=0, le=120)
    """Of the onsets that belong to an event, a P gives a vector only this close to its predicted arrival."""
    max_s_residual_s: float = Field(default=8.0, gt=0, le=120)
    """The same for an S."""
    max_distance_km: float = Field(default=300.0, gt=0, le=1000)
    """Reference events further away are left out: a layered crust does not predict their slowness."""
    bin_azimuth_deg: float = Field(default=30.0, ge=1, le=360)
    """Width of the bins in back azimuth."""
    bin_slowness_s_km: float = Field(default=0.05, ge=0.001, le=10)
    """Width of the bins in slowness."""
    min_observations: int = Field(default=3, ge=2)
    """Fewest observations in a bin that gets a vector."""
