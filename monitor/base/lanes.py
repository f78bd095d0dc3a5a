"""Arithmetic on several neighbouring numbers at once, inside kernels.

In `for s in lanes(width): total += rows[k, s]`, `s` stands for eight consecutive places on the last axis, and
`rows[k, s]` for their values in a processor's vector register. The compiler makes such code of plain loops only
where they are long, and ours run over a few stations. As plain Python `s` is an array of indices, so a kernel
means what NumPy makes of it. Arrays must be contiguous, and `padded` so that the last lanes lie inside them.
"""

import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model
from numba.np.arrayobj import populate_array

from monitor.base.kernels import helper

LANES, WIDE = 8, 16  # of float64, and of float32 or int32: a cache line


@helper
def padded(count: int) -> int:
    """The next multiple of `LANES`."""
    return count + LANES - 1 & -LANES


def lanes(count: int, width: int = LANES) -> Iterator[Any]:
    """The places from 0 to `count`, and on to the next multiple, so many at a time."""
    return (np.arange(first, first + width) for first in range(0, count, width))


def zeros(dtype: Any, *shape: int) -> np.ndarray:
    """`np.zeros`, but starting on a cache line, and compiled in a tenth of the time."""
    return np.zeros(shape, dtype)


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(condition, then, otherwise)


def minimum(value: Any, limit: Any) -> Any:
    """`value` if either is NaN."""
    return np.where(limit < value, limit, value)


def maximum(value: Any, limit: Any) -> Any:
    """`value` if either is NaN."""
    return np.where(limit > value, limit, value)


def sqrt(values: Any) -> Any:
    return np.sqrt(values)


def total(values: Any) -> Any:
    """The sum over the lanes."""
    return np.sum(values)


def lowest(values: Any) -> Any:
    """Of the lanes."""
    return np.min(values)


def sum_pairs(first: Any, second: Any) -> Any:
    """The sums of neighbouring lanes: those of `first`, and then those of `second`."""
    both = np.concatenate((first, second))
    return both[::2] + both[1::2]


def floor(values: Any) -> Any:
    return np.floor(values)


def bits(conditions: Any) -> int:
    """The lanes as the bits of a number, the first being the lowest."""
    return sum(int(condition) << lane for lane, condition in enumerate(conditions))


def count_bits(number: int) -> int:
    """The ones in a number that is not negative."""
    return int(number).bit_count()


def _exponent(values: Any) -> Any:
    return np.frexp(values)[1] - 1.0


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


# The rest tells numba of all that.


class _Values(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"{width} x {dtype}")

    def unify(self, context: Any, other: Any) -> Any:
        return (
            self if isinstance(other, types.Number | types.Boolean) else None
        )  # so that a sum can start from 0.0


class _Places(types.Type):
    """Held as the first of them."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{width} places")


class _Loop(types.SimpleIteratorType):
    """Held as the address of the next place and the end."""

    def __init__(self, width: int) -> None:
        super().__init__(f"lanes of {width}", _Places(width))


_INT = ir.IntType(64)
_HELD_AS = {
    _Values: lambda manager, kind: ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.width),
    _Places: lambda manager, kind: _INT,
    _Loop: lambda manager, kind: _INT.as_pointer(),
}


class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _HELD_AS[type(kind)](manager, kind))


for _kind in _HELD_AS:
    register_model(_kind)(_Model)


@lower_cast(types.Number, _Values)
def _repeated(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    value = context.cast(builder, value, given, wanted.dtype)
    one = builder.insert_element(context.get_value_type(wanted)(None), value, _INT(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), wanted.width)(None))


def _define(function: Any, signature_of: Callable[..., Any], generate: Callable[..., Any]) -> None:
    """`signature_of` takes the arguments' types, and `generate` makes the code. Other meanings are left as they are."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return signature_of(*arguments) or None

        def get_impl_key(self, signature: Any) -> Any:
            return generate

    infer_global(function)(Template)
    lower_builtin(generate, types.VarArg(types.Any))(generate)


def _by_lane(function: Any, make: Callable[..., Any], result: Any = None) -> None:
    """Numbers among the arguments are repeated in each lane. `make` takes the builder and the values."""

    def signature_of(*given: Any) -> Any:
        kinds = {kind for kind in given if isinstance(kind, _Values)}
        if len(kinds) != 1 or not all(isinstance(kind, _Values | types.Number) for kind in given):
            return None
        (kind,) = kinds
        return (_Values(result, kind.width) if result else kind)(*[kind] * len(given))

    _define(function, signature_of, lambda context, builder, signature, values: make(builder, *values))


def _is_whole(values: Any) -> bool:
    return isinstance(values.type.element, ir.IntType)


def _arithmetic(name: str) -> Callable[..., Any]:
    """A product may be fused with a sum. Nothing is reordered."""
    return lambda builder, a, b: (
        getattr(builder, name)(a, b)
        if _is_whole(a)
        else getattr(builder, f"f{name}")(a, b, flags=["contract"])
    )


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: (builder.icmp_signed if _is_whole(a) else builder.fcmp_ordered)(sign, a, b)


def _intrinsic(builder: Any, name: str, result: Any, *values: Any, flags: tuple[str, ...] = ()) -> Any:
    vector, kind = values[-1].type, ir.FunctionType(result, [value.type for value in values])
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values, fastmath=flags)


def _sum_pairs(builder: Any, first: Any, second: Any) -> Any:
    kind, places = ir.VectorType(ir.IntType(32), first.type.count), list(range(2 * first.type.count))
    return builder.fadd(*(builder.shuffle_vector(first, second, kind(places[odd::2])) for odd in (0, 1)))


def _exponent_bits(builder: Any, values: Any) -> Any:
    """The bits of 2^52 + n, for a small whole n, are those of 2^52 and then n's own."""
    whole = ir.VectorType(_INT, values.type.count)
    bits = builder.or_(builder.lshr(builder.bitcast(values, whole), whole(52)), whole(1075 << 52))
    return builder.fsub(builder.bitcast(bits, values.type), values.type(2.0**52 + 1023))


def _power_bits(builder: Any, values: Any) -> Any:
    whole = ir.VectorType(_INT, values.type.count)
    bits = builder.bitcast(builder.fadd(values, values.type(2.0**52 + 1023)), whole)
    return builder.bitcast(builder.shl(bits, whole(52)), values.type)


for _name, _operation in {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div"}.items():
    _by_lane(getattr(operator, _name), _arithmetic(_operation))
    _by_lane(getattr(operator, f"i{_name}"), _arithmetic(_operation))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _by_lane(getattr(operator, _name), _comparison(_sign), types.boolean)
_by_lane(operator.and_, lambda builder, a, b: builder.and_(a, b))
_by_lane(operator.or_, lambda builder, a, b: builder.or_(a, b))
_by_lane(minimum, lambda builder, a, b: builder.select(_comparison("<")(builder, b, a), b, a))
_by_lane(maximum, lambda builder, a, b: builder.select(_comparison(">")(builder, b, a), b, a))
_by_lane(abs, lambda builder, a: _intrinsic(builder, "fabs", a.type, a))
_by_lane(sqrt, lambda builder, a: _intrinsic(builder, "sqrt", a.type, a))
_by_lane(floor, lambda builder, a: _intrinsic(builder, "floor", a.type, a))
_by_lane(operator.lshift, lambda builder, a, b: builder.shl(a, b))
_by_lane(operator.rshift, lambda builder, a, b: builder.ashr(a, b))
_by_lane(sum_pairs, _sum_pairs)
_by_lane(_exponent, _exponent_bits)
_by_lane(_power_of_two, _power_bits)


def _where_signature(condition: Any, *given: Any) -> Any:
    if not isinstance(condition, _Values):
        return None
    usual = _Values(types.float64 if condition.width == LANES else types.float32, condition.width)
    kind = next((kind for kind in given if isinstance(kind, _Values)), usual)
    return kind(condition, kind, kind)


def _over_lanes(function: Any, make: Callable[..., Any]) -> None:
    """One number from all the lanes. Conditions give a whole number."""

    def signature_of(kind: Any) -> Any:
        return isinstance(kind, _Values) and (types.intp if kind.dtype == types.boolean else kind.dtype)(kind)

    _define(
        function,
        signature_of,
        lambda context, builder, signature, values: make(builder, values[0], values[0].type.element),
    )


_define(where, _where_signature, lambda context, builder, signature, values: builder.select(*values))
_define(
    count_bits,
    lambda number: types.intp(types.intp),
    lambda context, builder, _, values: builder.ctpop(*values),
)
_over_lanes(bits, lambda builder, a, _: builder.zext(builder.bitcast(a, ir.IntType(a.type.count)), _INT))
_over_lanes(
    total,
    lambda builder, a, kind: _intrinsic(builder, "vector.reduce.fadd", kind, kind(0), a, flags=("reassoc",)),
)
_over_lanes(
    lowest,
    lambda builder, a, kind: _intrinsic(builder, f"vector.reduce.{'s' if _is_whole(a) else 'f'}min", kind, a),
)


def _values_at(array: Any, index: Any) -> Any:
    """The type of `array[index]`, if the index ends in places."""
    *others, last = index if isinstance(index, types.BaseTuple) else [index]
    fits = isinstance(array, types.Array) and (array.layout, array.ndim) == ("C", len(others) + 1)
    return _Values(array.dtype, last.width) if fits and isinstance(last, _Places) else None


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (kind, index_kind), (array, index) = signature.args[:2], values[:2]
    fields = context.data_model_manager[kind].get_field_position
    indices, offset = cgutils.unpack_tuple(builder, index) if kind.ndim > 1 else [index], _INT(0)
    for axis in range(kind.ndim - 1):
        offset = builder.add(offset, context.cast(builder, indices[axis], index_kind[axis], types.intp))
        offset = builder.mul(offset, builder.extract_value(array, [fields("shape"), axis + 1]))
    first = builder.gep(builder.extract_value(array, fields("data")), [builder.add(offset, indices[-1])])
    return builder.bitcast(first, context.get_value_type(_values_at(kind, index_kind)).as_pointer())


def _gather(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    out = context.get_value_type(signature.return_type)(None)
    for lane in map(_INT, range(out.type.count)):
        place = builder.zext(builder.extract_element(values[1], lane), _INT)
        out = builder.insert_element(out, builder.load(builder.gep(data, [place])), lane)
    return out


_define(
    operator.getitem,
    lambda array, index: (kind := _values_at(array, index)) and kind(array, index),
    lambda context, builder, *call: builder.load(_address(context, builder, *call), align=4),
)
_define(
    operator.setitem,
    lambda array, index, value: (kind := _values_at(array, index)) and types.none(array, index, kind),
    lambda context, builder, *call: (
        builder.store(call[1][2], _address(context, builder, *call), align=4) and None
    ),
)
_define(
    operator.getitem,
    lambda array, index: (
        _Values(array.dtype, index.width)(array, index) if isinstance(index, _Values) else None
    ),
    _gather,
)
_define(
    operator.add,
    lambda places, by: places(places, types.intp) if isinstance(places, _Places) else None,
    lambda context, builder, signature, values: builder.add(*values),
)


def _loop_signature(*given: Any) -> Any:
    width = getattr(given[1], "literal_value", None) if len(given) > 1 else LANES
    return width and _Loop(width)(*[types.intp] * len(given))


def _begin_loop(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    state = cgutils.alloca_once(builder, _INT, 2)
    builder.store(_INT(0), state)
    builder.store(values[0], builder.gep(state, [_INT(1)]))
    return state


@lower_builtin("iternext", _Loop)
@iternext_impl(RefType.UNTRACKED)
def _next_places(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    first, end = builder.load(values[0]), builder.load(builder.gep(values[0], [_INT(1)]))
    result.set_valid(builder.icmp_signed("<", first, end))
    result.yield_(first)
    builder.store(builder.add(first, _INT(signature.args[0].yield_type.width)), values[0])


def _allocate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, shape = signature.return_type, values[1:]
    strides = [_INT(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in reversed(shape):
        strides.insert(0, builder.mul(strides[0], length))
    memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], 8 * LANES)
    data, array = context.nrt.meminfo_data(builder, memory), context.make_array(kind)(context, builder)
    cgutils.memset(builder, data, strides[0], 0)
    populate_array(array, builder.bitcast(data, array.data.type), shape, strides[1:], strides[-1], memory)
    return array._getvalue()


_define(lanes, _loop_signature, _begin_loop)
_define(
    zeros,
    lambda dtype, *shape: types.Array(dtype.dtype, len(shape), "C")(dtype, *[types.intp] * len(shape)),
    _allocate,
)
