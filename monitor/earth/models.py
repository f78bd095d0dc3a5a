"""Layered velocity models, and the ones that ship with the package."""

from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from monitor.base.errors import InputError

Phase = Literal["P", "S"]
MAX_LAYERS = 1000


@dataclass(frozen=True)
class VelocityModel:
    """Layers of constant speed. Depths are below sea level; the first layer reaches up to any station.

    Attributes
    ----------
    name : str
        A shipped model's name, or the file that it came from.
    tops_km : tuple of float
        The depth of each layer's top, increasing. The last layer has no bottom.
    vp_km_s, vs_km_s : tuple of float
        Each layer's P and S speed.

    Raises
    ------
    InputError
        If the tops do not increase, or a layer is not a solid with speeds in km/s.

    Examples
    --------
    >>> model = VelocityModel("crust", (0.0, 30.0), (6.0, 8.0), (3.5, 4.5))
    >>> model.speed_km_s("S", [10, 30]).tolist()
    [3.5, 4.5]
    """

    name: str
    tops_km: tuple[float, ...]
    vp_km_s: tuple[float, ...]
    vs_km_s: tuple[float, ...]

    def __post_init__(self) -> None:
        if not 0 < len(self.tops_km) == len(self.vp_km_s) == len(self.vs_km_s) <= MAX_LAYERS:
            raise InputError(f"{self.name}: a model has 1 to {MAX_LAYERS} layers, each with top, Vp and Vs")
        for upper, lower in pairwise(self.tops_km):
            if not upper < lower:
                raise InputError(
                    f"{self.name}: layer tops must increase, but {lower:g} km follows {upper:g} km"
                )
        for top, vp, vs in zip(self.tops_km, self.vp_km_s, self.vs_km_s, strict=True):
            if not (0 < vs < vp < 20 and -10 <= top < 3000):
                raise InputError(
                    f"{self.name}: the layer at {top:g} km has Vp {vp:g} and Vs {vs:g}; "
                    "give top, Vp and Vs in km and km/s, with Vp above Vs, and Vs above zero below any water"
                )

    def speeds_km_s(self, phase: Phase) -> tuple[float, ...]:
        """The speed of each layer."""
        return {"P": self.vp_km_s, "S": self.vs_km_s}[phase]

    def speed_km_s(self, phase: Phase, depth_km: ArrayLike) -> Any:
        """The speed at a depth; on an interface, the speed below it."""
        layer = np.maximum(np.searchsorted(self.tops_km, depth_km, side="right") - 1, 0)
        return np.asarray(self.speeds_km_s(phase))[layer]

    def scaled(self, factor: float) -> Self:
        """The same layers with every speed multiplied."""
        return replace(
            self,
            vp_km_s=tuple(speed * factor for speed in self.vp_km_s),
            vs_km_s=tuple(speed * factor for speed in self.vs_km_s),
        )


# The speeds of the default model of enveloc (A. Wech, USGS, CC0), with Vp/Vs 1.732.
_PUGET_VS = (2.977, 3.146, 3.483, 3.876, 4.157, 4.326, 4.438, 4.551, 4.663)
_PUGET_TOPS = (0.0, 4.0, 10.0, 15.0, 20.0, 25.0, 33.0, 47.0, 65.0)
SHIPPED = (
    VelocityModel("puget-sound", _PUGET_TOPS, tuple(round(vs * 1.732, 4) for vs in _PUGET_VS), _PUGET_VS),
    # The crust and uppermost mantle of Kennett and Engdahl (1991), for a region with no model of its own.
    VelocityModel("iasp91", (0.0, 20.0, 35.0), (5.8, 6.5, 8.04), (3.36, 3.75, 4.47)),
    # Scattered waves carry envelopes across a volcano more slowly than S: Gareloi and Kilauea fit 1 to 2 km/s.
    VelocityModel("edifice", (0.0,), (2.6,), (1.5,)),
)


def shipped_model(name: str) -> VelocityModel | None:
    """The shipped model of that name, if there is one."""
    return next((model for model in SHIPPED if model.name == name.lower().replace("_", "-")), None)


def load_model(name_or_path: str | Path) -> VelocityModel:
    """Load a shipped velocity model, or read one from a file.

    Parameters
    ----------
    name_or_path : str or path
        ``puget-sound``, ``iasp91`` or ``edifice``; a table of layer top in km, Vp and Vs in km/s; or a model of TauP or
        Pyrocko (``.tvel``, ``.nd``), NonLinLoc, VELEST or Hypoinverse.

    Returns
    -------
    VelocityModel
        Gradients become layers whose speeds differ by 0.4%, and water on top is left out. A model of P alone
        is given a Vp/Vs of 1.732, with a warning.

    Raises
    ------
    InputError
        If there is no such model or file, or it holds an impossible layer.

    Examples
    --------
    >>> load_model("iasp91").vs_km_s
    (3.36, 3.75, 4.47)
    """
    if model := shipped_model(str(name_or_path)):
        return model
    path = Path(name_or_path)
    if not path.is_file():
        names = ", ".join(model.name for model in SHIPPED)
        raise InputError(f"model {path}: no such file, and the shipped models are {names}")
    from monitor.earth.model_files import read_layers

    layers = read_layers(path)
    if not layers:
        raise InputError(f"{path}: holds no solid layer; give rows of depth in km, Vp and Vs in km/s")
    tops, vp, vs = zip(*layers, strict=True)
    return VelocityModel(str(path), tops, vp, vs)
