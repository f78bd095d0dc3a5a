"""Layered velocity models, and the ones that ship with the package."""

import math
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
    """Layers of constant speed. Depths are below sea level; the first layer reaches up to any station."""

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
                    "give depths in km and speeds in km/s, with Vp above Vs and Vs above zero"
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
)


def shipped_model(name: str) -> VelocityModel | None:
    """The shipped model of that name, if there is one."""
    return next((model for model in SHIPPED if model.name == name.lower().replace("_", "-")), None)


def load_model(name_or_path: str | Path) -> VelocityModel:
    """A shipped model by name, a `.tvel` or `.nd` file, or a table of layer top, Vp and Vs."""
    if model := shipped_model(str(name_or_path)):
        return model
    path = Path(name_or_path)
    if not path.is_file():
        names = ", ".join(model.name for model in SHIPPED)
        raise InputError(f"model {path}: no such file, and the shipped models are {names}")
    layers = (
        _layers_between(_read_knots(path)) if path.suffix.lower() in (".tvel", ".nd") else _read_layers(path)
    )
    if not layers:
        raise InputError(f"{path}: holds no solid layer; give rows of depth in km, Vp and Vs in km/s")
    tops, vp, vs = zip(*layers, strict=True)
    return VelocityModel(str(path), tops, vp, vs)


_Knot = tuple[float, float, float]
_MAX_BYTES = 1_000_000
_DEEPEST_KM = 800.0  # the rays of a regional network turn far above this
_SPEED_STEP = 0.004  # the largest relative jump between the layers that stand for a gradient


def _read_layers(path: Path) -> list[_Knot]:
    from monitor.base.tables import read_table

    columns = {
        "top_km": ("layer_top", "top_depth", "depth_to_top", "top_of_layer", "depth", "z"),
        "vp_km_s": ("p", "p_velocity", "p_speed"),
        "vs_km_s": ("s", "s_velocity", "s_speed"),
    }
    rows = read_table(path, columns, required=tuple(columns), headerless=tuple(columns), max_bytes=_MAX_BYTES)
    return [
        (row.number("top_km", -10, 6371), row.number("vp_km_s", 0, 20), row.number("vs_km_s", 0, 20))
        for row in rows
    ]


def _read_knots(path: Path) -> list[_Knot]:
    """Depth, Vp and Vs from TauP's formats, passing over titles and the names of discontinuities."""
    from monitor.base.text import read_text

    knots: list[_Knot] = []
    titles = 2 if path.suffix.lower() == ".tvel" else 0
    for number, line in enumerate(read_text(path, max_bytes=_MAX_BYTES).splitlines(), 1):
        words = line.partition("#")[0].replace(",", ".").split()
        try:
            depth, vp, vs = (float(word) for word in words[:3])
        except ValueError:
            if words and words[0][0] in "0123456789+-." and number > titles:
                raise InputError(f"{path}, line {number}: expected depth, Vp and Vs between blanks") from None
            continue
        if not math.isfinite(depth + vp + vs) or (knots and depth < knots[-1][0]):
            raise InputError(f"{path}, line {number}: depths must increase, and values be finite")
        knots.append((depth, vp, vs))
    return knots


def _layers_between(knots: list[_Knot]) -> list[_Knot]:
    """Thin constant layers for speeds that vary linearly between knots. Water is left out."""
    layers: list[_Knot] = []
    for upper, lower in pairwise(knots):
        if lower[0] == upper[0] or upper[0] >= _DEEPEST_KM or min(*upper[1:], *lower[1:]) <= 0:
            continue
        change = max(abs(math.log(lower[1] / upper[1])), abs(math.log(lower[2] / upper[2])))
        count = min(max(math.ceil(change / _SPEED_STEP), 1), 40)
        for step in range(count):
            vp, vs = (upper[i] + (lower[i] - upper[i]) * (step + 0.5) / count for i in (1, 2))
            if not layers or layers[-1][1:] != (vp, vs):
                layers.append((upper[0] + (lower[0] - upper[0]) * step / count, vp, vs))
    if (
        knots
        and knots[-1][0] < _DEEPEST_KM
        and knots[-1][2] > 0
        and (not layers or layers[-1][1:] != knots[-1][1:])
    ):
        layers.append(knots[-1])
    return layers
