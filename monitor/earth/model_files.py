"""Velocity models as tables, and as TauP, Pyrocko, NonLinLoc, VELEST and Hypoinverse write them."""

import logging
import math
import re
from itertools import pairwise
from pathlib import Path

from monitor.base.errors import InputError
from monitor.base.tables import read_table
from monitor.base.text import excerpt, listing, read_text

log = logging.getLogger(__name__)

Layer = tuple[float, float, float]
"""A depth in km, Vp and Vs in km/s."""

_MAX_BYTES = 1_000_000
_DEEPEST_KM = 800.0  # the rays of a regional network turn far above this
_SPEED_STEP = 0.004  # the largest relative jump between the layers that stand for a gradient
_LAST_GRADIENT_KM = 100.0  # how far down the gradient of NonLinLoc's last layer is followed
_WATER_KM_S = (1.55, 0.05)  # Vp and Vs are below these
_VP_VS = 1.732  # of a Poisson solid
_FASTEST_S_KM_S = 5.0  # above the transition zone
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_COLUMNS = {
    "top_km": ("layer_top", "top_depth", "depth_to_top", "top_of_layer", "depth", "z"),
    "vp_km_s": ("p", "p_velocity", "p_speed"),
    "vs_km_s": ("s", "s_velocity", "s_speed"),
}


def read_layers(path: Path) -> list[Layer]:
    """The solid layers of a file in any of the forms, each with its top."""
    text = read_text(path, _MAX_BYTES, strict=False)
    lines = [
        (n, bare)
        for n, line in enumerate(text.split("\n"), 1)
        if (bare := line.partition("#")[0][:400].rstrip())
    ]
    if path.suffix.lower() in (".tvel", ".nd") or any(
        line.strip() in ("mantle", "moho") for _, line in lines
    ):
        layers = _layers_between(_knots(path, lines))
    else:
        layers = _nonlinloc(path, lines) or _velest(path, lines) or _hypoinverse(path, lines) or _table(path)
    solid = next((i for i, layer in enumerate(layers) if not _is_water(layer)), len(layers))
    if 0 < solid < len(layers):
        log.warning(
            "%s: the water is left out; the layer at %g km reaches up to the stations", path, layers[solid][0]
        )
    return layers[solid:]


def _is_water(layer: Layer) -> bool:
    return layer[1] <= _WATER_KM_S[0] and layer[2] <= _WATER_KM_S[1]


def _table(path: Path) -> list[Layer]:
    """A depth that stands twice is a discontinuity, and shows that the rows are knots and not layers."""
    table = read_table(
        path, _COLUMNS, required=tuple(_COLUMNS), headerless=tuple(_COLUMNS), max_bytes=_MAX_BYTES
    )
    rows = [
        (r.number("top_km", -10, 6371), r.number("vp_km_s", 0, 20), r.optional_number("vs_km_s", 0, 20))
        for r in table
    ]
    layers = [(top, vp, vs or 0.0) for top, vp, vs in rows]
    if table.unused_columns:
        log.warning("%s: columns that were not used: %s", path, listing(table.unused_columns))
    tops = [top for top, _, _ in layers]
    return _layers_between(layers) if len(set(tops)) < len(tops) and tops == sorted(tops) else layers


def _with_vs(path: Path, program: str, layers: list[Layer], ratio: float | None = None) -> list[Layer]:
    """Tremor travels as S, so a model of P alone needs a ratio."""
    if any(vs > 0 for _, _, vs in layers):
        return layers
    if ratio is None:
        ratio = _VP_VS
        log.warning(
            "%s: this %s model has no S speeds, so Vp/Vs is taken as %g; for another, give a table of top, Vp and Vs",
            *(path, program, ratio),
        )
    return [(top, vp, vp / ratio if vp > _WATER_KM_S[0] else 0.0) for top, vp, _ in layers]


def _nonlinloc(path: Path, lines: list[tuple[int, str]]) -> list[Layer]:
    """LAYER depth Vp gradient Vs gradient density gradient, alone or in a control file."""
    rows: list[list[float]] = []
    ratio = None
    for number, line in lines:
        keyword, *words = line.split()
        numbers = [float(word) for word in words if re.fullmatch(rf"{_NUMBER}(?:[eE][-+]?\d)?", word)]
        if keyword == "LAYER" and numbers:
            if len(numbers) < 5 or len(numbers) < len(words[:7]) or (rows and numbers[0] <= rows[-1][0]):
                raise InputError(
                    f"{path}, line {number}: {excerpt(line)} is not NonLinLoc's LAYER with a depth below the last, "
                    "Vp, its gradient, Vs and its gradient; correct it"
                )
            rows.append(numbers[:5])
        elif keyword == "LOCMETH" and len(numbers) > 4 and numbers[4] > 1:
            ratio = numbers[4]
    if not rows:
        return []
    knots = []
    bottoms_km = [*(row[0] for row in rows[1:]), rows[-1][0] + _LAST_GRADIENT_KM]
    for (top, vp, vp_per_km, vs, vs_per_km), bottom in zip(rows, bottoms_km, strict=True):
        knots += [(top, vp, vs), (bottom, vp + vp_per_km * (bottom - top), vs + vs_per_km * (bottom - top))]
    return _layers_between(_with_vs(path, "NonLinLoc", knots, ratio))


def _velest(path: Path, lines: list[tuple[int, str]]) -> list[Layer]:
    """A title; then for P, and perhaps for S, the number of layers and each one's speed, top and damping."""
    counts = [re.fullmatch(r"\s*(\d{1,3})(?:\s+vel.*)?", line, re.IGNORECASE) for _, line in lines]
    starts = [(i, int(count[1])) for i, count in enumerate(counts) if count]
    if not starts or starts[0][0] > 1:
        return []
    blocks = []
    for (start, count), (end, _) in list(pairwise([*starts, (len(lines), 0)]))[:2]:
        rows = [re.match(rf"\s*({_NUMBER})\s+({_NUMBER})", line) for _, line in lines[start + 1 : end]]
        blocks.append({float(row[2]): float(row[1]) for row in rows if row})
        if len(blocks[-1]) != count or not count:
            raise InputError(
                f"{path}, line {lines[start][0]}: this VELEST model announces {count} layers, and "
                f"{len(blocks[-1])} follow, each with a speed and a top of its own; correct it"
            )

    def speed(block: dict[float, float], depth_km: float) -> float:
        return block[max((top for top in block if top <= depth_km), default=min(block))]

    p, s = blocks[0], blocks[1] if len(blocks) > 1 else {0.0: 0.0}
    tops = sorted(set().union(*blocks))
    return _with_vs(path, "VELEST", [(top, speed(p, top), speed(s, top)) for top in tops])


def _hypoinverse(path: Path, lines: list[tuple[int, str]]) -> list[Layer]:
    """A title, and each layer's Vp and top, which may touch in their five columns each."""
    rows = [re.fullmatch(rf"\s*(\d\.\d\d|{_NUMBER}\s)\s*({_NUMBER})", line) for _, line in lines]
    rows = rows[rows[:1] == [None] :]
    layers = [(float(row[2]), float(row[1]), 0.0) for row in rows if row]
    if not layers or len(layers) < len(rows) or not layers[0][0] <= 0 < layers[0][1]:
        return []
    if max(vp for _, vp, _ in layers) < _FASTEST_S_KM_S:
        raise InputError(
            f"{path}: this Hypoinverse model could be of P or of S; give a table of top, Vp and Vs"
        )
    return _with_vs(path, "Hypoinverse", layers)


def _knots(path: Path, lines: list[tuple[int, str]]) -> list[Layer]:
    """Depth, Vp and Vs from TauP's formats, passing over titles and the names of discontinuities."""
    knots: list[Layer] = []
    titles = 2 if path.suffix.lower() == ".tvel" else 0
    for number, line in lines:
        words = line.replace(",", ".").split()
        try:
            depth, vp, vs = (float(word) for word in words[:3])
        except ValueError:
            if words[0][0] in "0123456789+-." and number > titles:
                raise InputError(f"{path}, line {number}: expected depth, Vp and Vs between blanks") from None
            continue
        if not math.isfinite(depth + vp + vs) or (knots and depth < knots[-1][0]):
            raise InputError(f"{path}, line {number}: depths must increase, and values be finite")
        knots.append((depth, vp, vs))
    return knots


def _layers_between(knots: list[Layer]) -> list[Layer]:
    """Thin constant layers for speeds that vary linearly between knots."""
    layers: list[Layer] = []
    for upper, lower in pairwise(knots):
        if lower[0] == upper[0] or upper[0] >= _DEEPEST_KM:
            continue
        speeds = [max(speed, 1e-3) for speed in (*upper[1:], *lower[1:])]
        change = max(abs(math.log(speeds[2] / speeds[0])), abs(math.log(speeds[3] / speeds[1])))
        count = min(max(math.ceil(change / _SPEED_STEP), 1), 40)
        for step in range(count):
            vp, vs = (upper[i] + (lower[i] - upper[i]) * (step + 0.5) / count for i in (1, 2))
            if not layers or layers[-1][1:] != (vp, vs):
                layers.append((upper[0] + (lower[0] - upper[0]) * step / count, vp, vs))
    if knots and knots[-1][0] < _DEEPEST_KM and (not layers or layers[-1][1:] != knots[-1][1:]):
        layers.append(knots[-1])
    return layers
