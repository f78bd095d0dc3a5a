"""The types and the LLVM code behind `lanes`, through numba's interface for extensions."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model
from numba.np.arrayobj import populate_array

from monitor.base.kernels import Function

LANES = 8
_INT = ir.IntType(64)


class _Values(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"{width} x {dtype}")

    def unify(self, context: Any, other: Any) -> Any:
        """So that a sum can start from 0.0."""
        return self if isinstance(other, types.Number | types.Boolean) else None


class _Places(types.Type):
    """Held as the first of them."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{width} places")


class _Loop(types.SimpleIteratorType):
    """Held as the address of the next place and the end."""

    def __init__(self, width: int) -> None:
        super().__init__(f"lanes of {width}", _Places(width))


@register_model(_Values)
@register_model(_Places)
@register_model(_Loop)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        if isinstance(kind, _Values):
            held = ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.width)
        else:
            held = _INT if isinstance(kind, _Places) else _INT.as_pointer()
        super().__init__(manager, kind, held)


@lower_cast(types.Number, _Values)
def _repeated(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    value = context.cast(builder, value, given, wanted.dtype)
    one = builder.insert_element(context.get_value_type(wanted)(None), value, _INT(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), wanted.width)(None))


def compiled_as(
    signature_of: Callable[..., Any], generate: Callable[..., Any]
) -> Callable[[Function], Function]:
    """`signature_of` takes the arguments' types. Where it gives none, the function keeps its other meanings."""

    def define(function: Function) -> Function:
        class Template(AbstractTemplate):
            key = function

            def generic(self, arguments: Any, keywords: Any) -> Any:
                return signature_of(*arguments) or None

            def get_impl_key(self, signature: Any) -> Any:
                return generate

        infer_global(function, types.Function(Template))
        lower_builtin(generate, types.VarArg(types.Any))(generate)
        return function

    return define


def by_lane(make: Callable[..., Any], result: Any = None) -> Callable[[Function], Function]:
    """Numbers among the arguments are repeated in each lane. `make` takes the builder and the values."""

    def signature_of(*given: Any) -> Any:
        kinds = {kind for kind in given if isinstance(kind, _Values)}
        if len(kinds) != 1 or not all(isinstance(kind, _Values | types.Number) for kind in given):
            return None
        (kind,) = kinds
        return (_Values(result, kind.width) if result else kind)(*[kind] * len(given))

    return compiled_as(signature_of, lambda context, builder, signature, values: make(builder, *values))


def over_lanes(make: Callable[..., Any]) -> Callable[[Function], Function]:
    """One number from all the lanes. Conditions give a whole number."""

    def signature_of(kind: Any) -> Any:
        return isinstance(kind, _Values) and (types.intp if kind.dtype == types.boolean else kind.dtype)(kind)

    return compiled_as(signature_of, lambda context, builder, signature, values: make(builder, *values))


def choice_signature(condition: Any, *given: Any) -> Any:
    if not isinstance(condition, _Values):
        return None
    usual = _Values(types.float64 if condition.width == LANES else types.float32, condition.width)
    kind = next((kind for kind in given if isinstance(kind, _Values)), usual)
    return kind(condition, kind, kind)


def whole_signature(number: Any) -> Any:
    return types.intp(types.intp)


def loop_signature(*given: Any) -> Any:
    width = getattr(given[1], "literal_value", None) if len(given) > 1 else LANES
    return width and _Loop(width)(*[types.intp] * len(given))


def array_signature(dtype: Any, *shape: Any) -> Any:
    return types.Array(dtype.dtype, len(shape), "C")(dtype, *[types.intp] * len(shape))


def _is_whole(values: Any) -> bool:
    return isinstance(values.type.element, ir.IntType)


def _arithmetic(name: str, builder: Any, a: Any, b: Any) -> Any:
    """A product may be fused with a sum. Nothing is reordered."""
    return (
        getattr(builder, name)(a, b)
        if _is_whole(a)
        else getattr(builder, f"f{name}")(a, b, flags=["contract"])
    )


def compare(sign: str, builder: Any, a: Any, b: Any) -> Any:
    return (builder.icmp_signed if _is_whole(a) else builder.fcmp_ordered)(sign, a, b)


def intrinsic(builder: Any, name: str, result: Any, *values: Any, flags: tuple[str, ...] = ()) -> Any:
    vector, kind = values[-1].type, ir.FunctionType(result, [value.type for value in values])
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values, fastmath=flags)


def sum_pairs(builder: Any, first: Any, second: Any) -> Any:
    kind, places = ir.VectorType(ir.IntType(32), first.type.count), list(range(2 * first.type.count))
    return builder.fadd(*(builder.shuffle_vector(first, second, kind(places[odd::2])) for odd in (0, 1)))


def total(builder: Any, values: Any) -> Any:
    kind = values.type.element
    return intrinsic(builder, "vector.reduce.fadd", kind, kind(0), values, flags=("reassoc",))


def lowest(builder: Any, values: Any) -> Any:
    return intrinsic(
        builder, f"vector.reduce.{'s' if _is_whole(values) else 'f'}min", values.type.element, values
    )


def bits(builder: Any, conditions: Any) -> Any:
    return builder.zext(builder.bitcast(conditions, ir.IntType(conditions.type.count)), _INT)


def exponent(builder: Any, values: Any) -> Any:
    """The bits of 2^52 + n, for a small whole n, are those of 2^52 and then n's own."""
    whole = ir.VectorType(_INT, values.type.count)
    both = builder.or_(builder.lshr(builder.bitcast(values, whole), whole(52)), whole(1075 << 52))
    return builder.fsub(builder.bitcast(both, values.type), values.type(2.0**52 + 1023))


def power_of_two(builder: Any, values: Any) -> Any:
    whole = ir.VectorType(_INT, values.type.count)
    both = builder.bitcast(builder.fadd(values, values.type(2.0**52 + 1023)), whole)
    return builder.bitcast(builder.shl(both, whole(52)), values.type)


def begin_loop(context: Any, builder: Any, signature: Any, values: Any) -> Any:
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


def allocate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, shape = signature.return_type, values[1:]
    strides = [_INT(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in reversed(shape):
        strides.insert(0, builder.mul(strides[0], length))
    memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], 8 * LANES)
    data, array = context.nrt.meminfo_data(builder, memory), context.make_array(kind)(context, builder)
    cgutils.memset(builder, data, strides[0], 0)
    populate_array(array, builder.bitcast(data, array.data.type), shape, strides[1:], strides[-1], memory)
    return array._getvalue()


def _values_at(array: Any, index: Any) -> Any:
    """The type of `array[index]`, if the index ends in places."""
    indices = getattr(index, "types", [index])
    fits = isinstance(array, types.Array) and array.layout == "C" and array.ndim == len(indices) > 0
    return _Values(array.dtype, indices[-1].width) if fits and isinstance(indices[-1], _Places) else None


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (kind, index_kind), (array, index) = signature.args[:2], values[:2]
    field = context.data_model_manager[kind].get_field_position
    indices, offset = cgutils.unpack_tuple(builder, index) if kind.ndim > 1 else [index], _INT(0)
    for axis in range(kind.ndim - 1):
        offset = builder.add(offset, context.cast(builder, indices[axis], index_kind[axis], types.intp))
        offset = builder.mul(offset, builder.extract_value(array, [field("shape"), axis + 1]))
    first = builder.gep(builder.extract_value(array, field("data")), [builder.add(offset, indices[-1])])
    return builder.bitcast(first, context.get_value_type(_values_at(kind, index_kind)).as_pointer())


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=4)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> None:
    builder.store(values[2], _address(context, builder, signature, values), align=4)


def _look_up(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    out = context.get_value_type(signature.return_type)(None)
    for lane in map(_INT, range(out.type.count)):
        place = builder.zext(builder.extract_element(values[1], lane), _INT)
        out = builder.insert_element(out, builder.load(builder.gep(data, [place])), lane)
    return out


def _define_operators() -> None:
    for name, operation in {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div"}.items():
        for spelling in (name, f"i{name}"):
            by_lane(partial(_arithmetic, operation))(getattr(operator, spelling))
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        by_lane(partial(compare, sign), types.boolean)(getattr(operator, name))
    for name, operation in {"and_": "and_", "or_": "or_", "lshift": "shl", "rshift": "ashr"}.items():
        by_lane(getattr(ir.IRBuilder, operation))(getattr(operator, name))
    by_lane(lambda builder, a: intrinsic(builder, "fabs", a.type, a))(abs)
    compiled_as(lambda array, at: (kind := _values_at(array, at)) and kind(array, at), _load)(
        operator.getitem
    )
    compiled_as(lambda array, at, _: (kind := _values_at(array, at)) and types.none(array, at, kind), _store)(
        operator.setitem
    )
    compiled_as(
        lambda table, at: isinstance(at, _Values) and _Values(table.dtype, at.width)(table, at), _look_up
    )(operator.getitem)
    compiled_as(
        lambda places, by: isinstance(places, _Places) and places(places, types.intp),
        lambda context, builder, signature, values: builder.add(*values),
    )(operator.add)


_define_operators()
