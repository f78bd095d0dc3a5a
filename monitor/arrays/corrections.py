"""An array's table of mislocation vectors: what it holds, how it corrects, and its file."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, ValidationError

from monitor.arrays.vectors import back_azimuth_of, slowness_of
from monitor.base.atomic import atomic_write
from monitor.base.errors import InputError
from monitor.base.section import Section
from monitor.base.text import excerpt, read_text
from monitor.earth.geodesy import Site, distance_km
from monitor.earth.models import Phase

_SAME_ARRAY_KM = 2.0

_Component = Annotated[float, Field(ge=-20, le=20)]
Vector = tuple[_Component, _Component]
"""East and north in s/km, towards the source."""


class Bin(Section):
    """The observations whose expected slowness falls in one ring and sector."""

    ring: int = Field(ge=0)
    sector: int = Field(ge=0)
    count: int = Field(ge=1)
    expected_s_km: Vector
    """Their mean."""
    mislocation_s_km: Vector
    """Their mean of observed less expected: the paper's equation 1."""
    departure_s_km: Vector
    """As much of its difference from the trend as its observations support."""


class Validation(Section):
    """Residuals of events that were left out of the table that corrected them."""

    bias_before_s_km: float
    bias_after_s_km: float
    rms_before_s_km: float
    rms_after_s_km: float
    wavefront_before_deg: float
    wavefront_after_deg: float


class PhaseCorrections(Section):
    """One phase's mislocation: a trend, `shift + stretch * expected`, and the bins' departures from it."""

    n_observations: int
    bin_azimuth_deg: float = Field(ge=1, le=360)
    bin_slowness_s_km: float = Field(ge=0.001)
    shift_s_km: Vector = (0.0, 0.0)
    stretch: float = Field(default=0.0, gt=-0.9, lt=10)
    bins: tuple[Bin, ...] = ()
    validation: Validation | None = None
    applied: bool = False
    """Whether the corrections helped the events that were left out; if not, nothing is corrected."""
    slowness_error_s_km: float | None = Field(default=None, gt=0)
    """The standard deviation of each component that remains."""

    def bin_of(self, vectors_s_km: np.ndarray) -> np.ndarray:
        """Ring and sector. The innermost ring is one bin, since direction means little there."""
        ring = slowness_of(vectors_s_km) // self.bin_slowness_s_km
        sector = np.where(ring > 0, back_azimuth_of(vectors_s_km) // self.bin_azimuth_deg, 0)
        return np.stack([ring, sector], axis=-1).astype(int)

    def without_trend(self, vectors_s_km: np.ndarray) -> np.ndarray:
        return (vectors_s_km - self.shift_s_km) / (1 + self.stretch)

    def corrected(self, vectors_s_km: np.ndarray) -> np.ndarray:
        result = self.without_trend(vectors_s_km)
        places = self.bin_of(result)
        for entry in self.bins:
            result -= (places == (entry.ring, entry.sector)).all(
                axis=-1, keepdims=True
            ) * entry.departure_s_km
        return result


class DippingLayer(Section):
    """The base of a slow layer that would shift the slownesses as observed."""

    strike_deg: float
    dip_direction_deg: float
    """Strike plus 90."""
    error_deg: float


class Corrections(Section):
    """The table of mislocation vectors that `tremor array calibrate` writes for one array.

    Attributes
    ----------
    format, version
        What kind of file it is.
    array : str
        The array's name.
    latitude, longitude : float
        Its centre.
    model : str
        The velocity model that predicted the slownesses.
    phases : dict of str to PhaseCorrections
        For P and S, the trend, the bins and their cross-validation.
    dipping_layer : DippingLayer or None
        The structure that would explain the trend, if that is significant.
    heights : bool
        Whether the stations' heights were allowed for. If not, the table holds their effect, and suits only
        slownesses that were measured on `ArrayGeometry.levelled`.
    """

    format: Literal["tremor-monitor array corrections"] = "tremor-monitor array corrections"
    version: Literal[1] = 1
    array: str
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=360)
    model: str
    phases: dict[Phase, PhaseCorrections]
    dipping_layer: DippingLayer | None = None
    heights: bool = False

    def applies_to(self, phase: Phase) -> bool:
        """Whether `correct` changes that phase's vectors."""
        return phase in self.phases and self.phases[phase].applied

    def correct(self, phase: Phase, vectors_s_km: np.ndarray) -> np.ndarray:
        """Measured vectors less their mislocation; unchanged for a phase whose corrections did not help."""
        return self.phases[phase].corrected(vectors_s_km) if self.applies_to(phase) else vectors_s_km

    def slowness_error_s_km(self, phase: Phase) -> float | None:
        """The phase's error in cross-validation, if it is known."""
        return self.phases[phase].slowness_error_s_km if phase in self.phases else None

    def is_for(self, centre: Site) -> bool:
        """Whether the table was made where an array stands."""
        return bool(
            distance_km(self.latitude, self.longitude, centre.latitude, centre.longitude) < _SAME_ARRAY_KM
        )


def write_corrections(corrections: Corrections, path: Path) -> None:
    """Replaces the file in one step, so that a daemon that starts meanwhile reads a whole table."""
    try:
        with atomic_write(path) as draft:
            draft.write_text(corrections.model_dump_json(indent=1) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another place") from None


def read_corrections(path: Path | str, centre: Site | None = None) -> Corrections:
    """Read a table that `tremor array calibrate` wrote.

    Parameters
    ----------
    path : path
        The JSON file.
    centre : Site, optional
        That of the array for which it is wanted.

    Returns
    -------
    Corrections
        Its `correct` gives ``(observed - shift) / (1 + stretch)``, less the departure of that vector's bin.

    Raises
    ------
    InputError
        If it is no such table, is of another version, or was made over 2 km from `centre`.
    """
    try:
        corrections = Corrections.model_validate_json(read_text(path))
    except ValidationError as error:
        faults = {".".join(map(str, fault["loc"])): fault["msg"] for fault in error.errors()}
        if "version" in faults:
            raise InputError(
                f"{path}: this release reads tables of version 1; upgrade, or calibrate again"
            ) from None
        where, what = next(iter(faults.items()))
        raise InputError(
            f"{path}: not a table of corrections ({where or 'the file'}: {what}); "
            "make one with `tremor array calibrate`"
        ) from None
    if centre is not None and not corrections.is_for(centre):
        raise InputError(
            f"{path}: was made for array {excerpt(corrections.array)} at {corrections.latitude:.3f}, "
            f"{corrections.longitude:.3f}, not for one at {centre.latitude:.3f}, {centre.longitude:.3f}; "
            "calibrate this array"
        )
    return corrections
