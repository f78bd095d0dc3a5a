"""The settings of an array: one `[[arrays]]` entry of the settings file."""

from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from monitor.base.section import Section

Component = Literal["Z", "N", "E", "H", "R", "T"]
"""Vertical, north, east, both horizontals together, radial, transverse."""


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if not 0 < pair[0] < pair[1]:
        raise ValueError("give two positive numbers, the lower first")
    return pair


Range = Annotated[tuple[float, float], AfterValidator(_rising)]


class SlownessSettings(Section):
    """Zero-lag cross-correlation over a slowness grid."""

    bands_hz: tuple[Range, ...] | None = Field(None, min_length=1, max_length=8)
    """Pass bands, such as [[2, 4], [3, 6], [4, 8]]; the one with the sharpest summary is kept. Unset: one
    band that suits the aperture, 2-8 Hz for arrays from 300 m to 1.2 km across."""
    component: Component = "H"
    """Z, N, E, R, T, or H for both horizontals together. An array without horizontals falls back to Z."""
    window_s: float | None = Field(None, gt=0, le=60)
    """Length of the sliding windows, which overlap by half. Unset: four periods of the band's low corner."""
    max_slowness_s_km: float = Field(0.5, gt=0, le=20)
    """The grid reaches this far east, west, north and south."""
    step_s_km: float | None = Field(None, gt=0, le=1)
    """Spacing of the grid; the peak is refined between its nodes. Unset: from the band and the aperture."""
    min_stations: int = Field(4, ge=3, le=100)
    """A window with fewer complete stations is not measured."""
    min_correlation: float | None = Field(None, ge=-1, le=1)
    """A window counts as coherent from this mean correlation on. Unset: the level that unrelated noise
    seldom reaches with these stations, band and window, and at least 0.5."""
    correlation_drop: float = Field(0.02, gt=0, lt=1)
    """A window's slowness error is the radius within which the correlation stays this close to its peak."""
    min_coherent_fraction: float = Field(0.05, gt=0, le=1)
    """A summary needs this share of the sliding windows to be coherent and to agree."""


class SMinusPSettings(Section):
    """The lag of the horizontals behind the vertical."""

    band_hz: Range = (2.0, 8.0)
    """Pass band of the stacks."""
    lags_s: Range = (2.0, 10.0)
    """The S-P times that are searched."""
    min_stations: int = Field(3, ge=1, le=100)
    """Fewest three-component stations in a stack."""
    min_prominence: float = Field(4.0, gt=1, le=100)
    """A peak must be this many times the root mean square of the envelope at negative lags."""
    min_contrast: float = Field(1.5, ge=1, le=100)
    """A peak must also be this many times the highest peak at negative lags."""
    max_ray_angle_deg: float = Field(15.0, gt=0, le=90)
    """Rays that reach the array further than this from the vertical are flagged as oblique."""
    model_error: float = Field(0.03, ge=0, le=0.5)
    """Relative error of the S-P times that the velocity model predicts; part of every depth's error."""


class ArraySettings(Section):
    """A small array, whose slowness and S-P time refine the envelope locations."""

    name: str = Field(pattern=r"^\w[\w.-]{0,31}$")
    """The name under which its results are stored."""
    stations: tuple[str, ...] = Field(min_length=1, max_length=100)
    """Its stations as NET.STA, with * and ? as wildcards."""
    channels: tuple[str, ...] = Field(("?[HPL]?",), min_length=1)
    """Channel codes to use, with wildcards. Of a station's sensors, the fastest complete one is taken."""
    corrections: Path | None = None
    """The table of mislocation vectors that `tremor array calibrate` wrote for it."""
    slowness_error_s_km: float | None = Field(None, gt=0, le=1)
    """Error of its S slownesses in a location. Unset: that in its table of corrections, or else 0.033."""
    max_distance_km: float = Field(100.0, gt=0, le=1000)
    """It has no say in epicentres further away than this."""
    slowness: SlownessSettings = SlownessSettings()
    """How its slowness is measured."""
    s_minus_p: SMinusPSettings = SMinusPSettings()
    """How its S-P time is measured."""

    def has_station(self, site: str) -> bool:
        """Whether NET.STA belongs to the array. A pattern without a network matches in any network."""
        station = site.rpartition(".")[2]
        return any(fnmatchcase(site if "." in p else station, p) for p in self.stations)

    def has_channel(self, channel_id: str) -> bool:
        """Whether the array uses NET.STA.LOC.CHA."""
        site, _, code = channel_id.rsplit(".", 2)
        return self.has_station(site) and any(fnmatchcase(code, p) for p in self.channels)
