"""A number type that holds one float64 for each of ``WIDTH`` profiles.

Kernels written on it read as if for one profile, and every operation is vector code. Left to
itself the compiler vectorises short loops poorly, for fear that arrays overlap.
"""

import operator
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

WIDTH = 32
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
_CACHE_LINE = 64
_RESIDUE = 1e-12
# Callers leave out an intrinsic's first argument, which its annotations do not know.
intrinsic: Any = extending.intrinsic


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = LanesType()


def allocate(*shapes: tuple[int, ...]) -> list[NDArray]:
    """Zeros of each shape with a last axis of lanes, end to end from the start of a cache line."""
    sizes = [prod(shape) * WIDTH for shape in shapes]
    buffer = np.zeros(sum(sizes) + _CACHE_LINE // 8)
    firsts = accumulate(sizes, initial=-buffer.ctypes.data % _CACHE_LINE // 8)
    return [
        buffer[first : first + size].reshape(*shape, WIDTH)
        for shape, first, size in zip(shapes, firsts, sizes, strict=False)
    ]


def _vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    one = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INDEX, WIDTH)(None))


def _absolute(builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    fabs = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{WIDTH}f64")
    return builder.call(fabs, [value])


def _define(operation: Any, instruction: str) -> None:
    pairs = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]

    @type_callable(operation)
    def _(context: Any) -> Any:
        return lambda left, right: _LANES if (left, right) in pairs else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = (_vector(builder, argument) for argument in arguments)
        # "contract" allows fused multiply-adds and no other rewriting.
        return getattr(builder, instruction)(left, right, flags=("contract",))

    for pair in pairs:
        lower_builtin(operation, *pair)(lower)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), f"f{_name}")
    _define(getattr(operator, f"i{_name}"), f"f{_name}")


@intrinsic
def everywhere(typing: Any, value: Any) -> Any:
    """The same number in every lane."""
    return _LANES(types.float64), lambda context, builder, _, args: _vector(builder, args[0])


@intrinsic
def magnitude(typing: Any, value: Any) -> Any:
    """The absolute value of each lane."""
    return _LANES(_LANES), lambda context, builder, _, args: _absolute(builder, args[0])


@intrinsic
def where_below(typing: Any, test: Any, limit: Any, value: Any, other: Any) -> Any:
    """``value`` in the lanes where ``test < limit``; ``other`` in the rest, NaN included."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        test, limit, value, other = (_vector(builder, argument) for argument in arguments)
        return builder.select(builder.fcmp_ordered("<", test, limit), value, other)

    return _LANES(_LANES, types.float64, _LANES, types.float64), lower


@intrinsic
def unless_rounding(typing: Any, value: Any, term: Any) -> Any:
    """``value``, or zero in the lanes where it is only what rounding left of adding ``term``."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size, scale = (_absolute(builder, argument) for argument in arguments)
        residue = builder.fmul(scale, _vector(builder, ir.DoubleType()(_RESIDUE)))
        return builder.select(builder.fcmp_ordered("<", size, residue), _VECTOR(None), arguments[0])

    return _LANES(_LANES, _LANES), lower


def _across(combine: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, size = arguments[0], WIDTH
        while size := size // 2:
            halves = [
                builder.shuffle_vector(value, value, ir.VectorType(_INDEX, size)(list(part)))
                for part in (range(size), range(size, 2 * size))
            ]
            value = combine(builder, *halves)
        return builder.extract_element(value, _INDEX(0))

    return types.float64(_LANES), lower


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum over the lanes."""
    return _across(lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def largest(typing: Any, value: Any) -> Any:
    """The maximum over the lanes."""
    return _across(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def keep_loops_rolled(builder: Any) -> None:
    """The kernels' loops are short, so unrolling them would only lengthen compilation."""
    builder.function.attributes.add("optsize")


@intrinsic
def as_lanes(typing: Any, arrays: Any) -> Any:
    """View each array of a named tuple, made by ``allocate``, as an array of lanes."""
    views = [types.Array(_LANES, array.ndim - 1, "C", aligned=False) for array in arrays]
    result = types.NamedTuple(views, arrays.instance_class)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        keep_loops_rolled(builder)
        members = []
        for index, (old_type, new_type) in enumerate(zip(arrays, views, strict=True)):
            value = builder.extract_value(arguments[0], index)
            old = context.make_array(old_type)(context, builder, value)
            new = context.make_array(new_type)(context, builder)
            context.populate_array(
                new,
                data=builder.bitcast(old.data, new.data.type),
                shape=cgutils.unpack_tuple(builder, old.shape)[:-1],
                strides=cgutils.unpack_tuple(builder, old.strides)[:-1],
                itemsize=8 * WIDTH,
                meminfo=None,
            )
            members.append(new._getvalue())
        return context.make_tuple(builder, result, members)

    return result(arrays), lower
