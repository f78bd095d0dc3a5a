"""Arithmetic on several neighbouring numbers at once, inside kernels.

In `for s in lanes(width): total += rows[k, s]`, `s` stands for eight consecutive places on the last axis, and
`rows[k, s]` for their values in a processor's vector register. The compiler makes such code of plain loops only
where they are long, and ours run over a few stations. As plain Python `s` is an array of indices, so a kernel
means what NumPy makes of it. Arrays must be contiguous, and `padded` so that the last lanes lie inside them.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from monitor.base import lane_code as code
from monitor.base.kernels import helper

LANES: int = code.LANES  # of float64: a cache line
WIDE: int = 2 * LANES  # of float32 or int32


@helper
def padded(count: int) -> int:
    """The next multiple of `LANES`."""
    return count + LANES - 1 & -LANES


@code.compiled_as(code.loop_signature, code.begin_loop)
def lanes(count: int, width: int = LANES) -> Iterator[Any]:
    """The places from 0 to `count`, and on to the next multiple, so many at a time."""
    return (np.arange(first, first + width) for first in range(0, count, width))


@code.compiled_as(code.array_signature, code.allocate)
def zeros(dtype: Any, *shape: int) -> np.ndarray:
    """`np.zeros`, but starting on a cache line, and quick to compile."""
    return np.zeros(shape, dtype)


@code.compiled_as(code.choice_signature, lambda context, builder, signature, values: builder.select(*values))
def where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(condition, then, otherwise)


@code.by_lane(lambda builder, a, b: builder.select(code.compare("<", builder, b, a), b, a))
def minimum(value: Any, limit: Any) -> Any:
    """`value` if either is NaN."""
    return np.where(limit < value, limit, value)


@code.by_lane(lambda builder, a, b: builder.select(code.compare(">", builder, b, a), b, a))
def maximum(value: Any, limit: Any) -> Any:
    """`value` if either is NaN."""
    return np.where(limit > value, limit, value)


@code.by_lane(lambda builder, a: code.intrinsic(builder, "sqrt", a.type, a))
def sqrt(values: Any) -> Any:
    return np.sqrt(values)


@code.by_lane(lambda builder, a: code.intrinsic(builder, "floor", a.type, a))
def floor(values: Any) -> Any:
    return np.floor(values)


@code.by_lane(code.sum_pairs)
def sum_pairs(first: Any, second: Any) -> Any:
    """The sums of neighbouring lanes: those of `first`, and then those of `second`."""
    both = np.concatenate((first, second))
    return both[::2] + both[1::2]


@code.over_lanes(code.total)
def total(values: Any) -> Any:
    """The sum over the lanes."""
    return np.sum(values)


@code.over_lanes(code.lowest)
def lowest(values: Any) -> Any:
    """Of the lanes, none of which is NaN."""
    return np.min(values)


@code.over_lanes(code.bits)
def bits(conditions: Any) -> int:
    """The lanes as the bits of a number, the first being the lowest."""
    return sum(int(condition) << lane for lane, condition in enumerate(conditions))


@code.compiled_as(code.whole_signature, lambda context, builder, signature, values: builder.ctpop(*values))
def count_bits(number: int) -> int:
    """The ones in a number that is not negative."""
    return int(number).bit_count()


@code.by_lane(code.exponent)
def _exponent(values: Any) -> Any:
    return np.frexp(values)[1] - 1.0


@code.by_lane(code.power_of_two)
def _power_of_two(exponents: Any) -> Any:
    return 2.0**exponents


@helper
def exp(values: Any) -> Any:
    """Of float64 between ±700, to which others are held; within a part in 1e12."""
    values = minimum(maximum(values, -700.0), 700.0)
    twos = values * (1 / math.log(2)) + 1.5 * 2.0**52 - 1.5 * 2.0**52  # rounds
    rest, series = values - twos * math.log(2), 1.0
    for n in range(10):
        series = 1 + rest * (1 / (10 - n)) * series
    return series * _power_of_two(twos)


@helper
def log(values: Any) -> Any:
    """Of float64 between 1e-300 and 1e300, within 1e-12; NaN stays."""
    twos = _exponent(values * math.sqrt(2))
    rest = values * _power_of_two(0 - twos)
    ratio, series = (rest - 1) / (rest + 1), 0.0
    for n in range(7):
        series = 2 / (13 - 2 * n) + ratio * ratio * series
    return twos * math.log(2) + ratio * series
