"""A number type that holds one float64 for each of ``WIDTH`` profiles.

Kernels written on it read as if for one profile, and every operation is vector code. Left to
itself the compiler vectorises short loops poorly, for fear that arrays overlap.

Lanes can be added, subtracted and multiplied, with each other or with plain floats. They cannot be
compared, since the profiles could disagree: ``largest`` gives one plain number to branch on, and
``where_below`` chooses lane by lane.

Examples
--------
A kernel takes its scratch arrays as a named tuple. Here each profile has its own hazard ratio,
and all share a baseline's jumps.

>>> from typing import NamedTuple
>>> class Scratch(NamedTuple):
...     ratio: np.ndarray
...     survival: np.ndarray
>>> def survive(raw, jumps):
...     scratch = as_lanes(raw)  # the same memory, without the last axis
...     alive = everywhere(1.0)
...     for i in range(len(jumps)):
...         alive -= alive * scratch.ratio[0] * jumps[i]  # for all the profiles at once
...         scratch.survival[i] = alive

Outside the kernel the arrays are ordinary ones, with the profiles on the last axis. In the package
``survive`` would be marked ``@bare_kernel``. It gives the same numbers without.

>>> raw = Scratch(*allocate((1,), (2,)))
>>> raw.survival.shape
(2, 32)
>>> raw.ratio[0, :3] = [0.5, 1.0, 2.0]
>>> survive(raw, np.array([0.1, 0.25]))
>>> raw.survival[1, :3]
array([0.83125, 0.675  , 0.4    ])
"""

import operator
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from ..compiling import compiled_as, emit_call, emit_fields, emit_view

WIDTH = 32
_CACHE_LINE = 64  # bytes
_RESIDUE = 1e-12  # a sum this much smaller than one of its terms is rounding

# A value of the type. numba knows it as _LANES, and plain Python as _PlainLanes.
Lanes = Any


def allocate(*shapes: tuple[int, ...]) -> list[NDArray]:
    """Zeros of each shape with a last axis of lanes, end to end from the start of a cache line."""
    sizes = [prod(shape) * WIDTH for shape in shapes]
    buffer = np.zeros(sum(sizes) + _CACHE_LINE // 8)
    firsts = accumulate(sizes, initial=-buffer.ctypes.data % _CACHE_LINE // 8)
    return [
        buffer[first : first + size].reshape(*shape, WIDTH)
        for shape, first, size in zip(shapes, firsts, sizes, strict=False)
    ]


# The type in plain Python.


class _PlainLanes(np.ndarray):
    """Like any number, it is replaced by ``+=`` rather than changed in place."""

    __iadd__, __isub__, __imul__ = np.ndarray.__add__, np.ndarray.__sub__, np.ndarray.__mul__  # type: ignore[assignment]


class _PlainArray:
    """An array whose elements are lanes."""

    def __init__(self, raw: NDArray) -> None:
        self.raw, self.shape = raw, raw.shape[:-1]

    def __len__(self) -> int:
        return len(self.raw)

    def __getitem__(self, index: Any) -> Any:
        part = self.raw[index]
        return part.copy().view(_PlainLanes) if part.ndim == 1 else _PlainArray(part)

    def __setitem__(self, index: Any, value: Lanes) -> None:
        self.raw[index] = value


# The type in compiled code: an LLVM vector.

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType()


def _as_vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first_lane = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first_lane, first_lane, ir.VectorType(_INDEX, WIDTH)(None))


def _lane_by_lane(emit: Any) -> Any:
    """Machine code from ``emit(builder, *vectors)``. A plain float goes in every lane."""

    def emit_on_vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *(_as_vector(builder, argument) for argument in arguments))

    return emit_on_vectors


def _across_lanes(combine: Any) -> Any:
    """Machine code that combines the two halves of a vector until one number is left."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, size = arguments[0], WIDTH
        while size := size // 2:
            halves = [
                builder.shuffle_vector(value, value, ir.VectorType(_INDEX, size)(list(part)))
                for part in (range(size), range(size, 2 * size))
            ]
            value = combine(builder, *halves)
        return builder.extract_element(value, _INDEX(0))

    return emit


def _define_operator(operation: Any, instruction: str) -> None:
    pairs = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]

    def result_type(left: Any, right: Any) -> Any:
        return _LANES if (left, right) in pairs else None

    def emit(builder: Any, left: Any, right: Any) -> Any:
        # "contract" allows fused multiply-adds and no other rewriting.
        return getattr(builder, instruction)(left, right, flags=("contract",))

    type_callable(operation)(lambda context: result_type)
    for pair in pairs:
        lower_builtin(operation, *pair)(_lane_by_lane(emit))


for _name in ("add", "sub", "mul"):
    _define_operator(getattr(operator, _name), f"f{_name}")
    _define_operator(getattr(operator, f"i{_name}"), f"f{_name}")


def _emit_magnitude(builder: Any, value: Any) -> Any:
    return emit_call(builder, f"llvm.fabs.v{WIDTH}f64", ir.FunctionType(_VECTOR, [_VECTOR]), value)


def _emit_reciprocal(builder: Any, value: Any) -> Any:
    return builder.fdiv(_as_vector(builder, ir.DoubleType()(1.0)), value)


def _emit_where_below(builder: Any, test: Any, limit: Any, value: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", test, limit), value, other)


def _emit_unless_rounding(builder: Any, value: Any, term: Any) -> Any:
    share = _as_vector(builder, ir.DoubleType()(_RESIDUE))
    residue = builder.fmul(_emit_magnitude(builder, term), share)
    size = _emit_magnitude(builder, value)
    return _emit_where_below(builder, size, residue, _VECTOR(None), value)


def _emit_larger(builder: Any, left: Any, right: Any) -> Any:
    return _emit_where_below(builder, right, left, left, right)


def _type_of_views(arrays: Any) -> Any:
    views = [types.Array(_LANES, array.ndim - 1, "C", aligned=False) for array in arrays]
    return types.BaseTuple.from_types(views, arrays.instance_class)


def _emit_views(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    views = []
    for i, (old, new) in enumerate(zip(signature.args[0], signature.return_type, strict=True)):
        array = builder.extract_value(arguments[0], i)
        data, shape, strides = emit_fields(context, builder, old, array)
        views.append(emit_view(context, builder, new, data, shape[:-1], strides[:-1]))
    return context.make_tuple(builder, signature.return_type, views)


# What kernels call. Each body is what the machine code above it does.


@compiled_as(_type_of_views, _emit_views)
def as_lanes(arrays: Any) -> Any:
    """View each array of a named tuple, made by ``allocate``, as an array of lanes."""
    return arrays._make(_PlainArray(array) for array in arrays)


@compiled_as(lambda value: _LANES(types.float64), _lane_by_lane(lambda builder, value: value))
def everywhere(value: float) -> Lanes:
    """The same number in every lane."""
    return np.full(WIDTH, float(value)).view(_PlainLanes)


@compiled_as(lambda value: _LANES, _lane_by_lane(_emit_magnitude))
def magnitude(value: Lanes) -> Lanes:
    """The absolute value of each lane."""
    return np.abs(value)


@compiled_as(lambda value: _LANES, _lane_by_lane(_emit_reciprocal))
def reciprocal(value: Lanes) -> Lanes:
    """One over each lane."""
    return 1.0 / value


@compiled_as(lambda test, limit, value, other: _LANES, _lane_by_lane(_emit_where_below))
def where_below(test: Lanes, limit: Lanes, value: Lanes, other: Lanes) -> Lanes:
    """``value`` in the lanes where ``test < limit``; ``other`` in the rest, NaN included."""
    return np.asarray(np.where(test < limit, value, other)).view(_PlainLanes)


@compiled_as(lambda value, term: _LANES, _lane_by_lane(_emit_unless_rounding))
def unless_rounding(value: Lanes, term: Lanes) -> Lanes:
    """``value``, or zero in the lanes where it is only what rounding left of adding ``term``."""
    return where_below(np.abs(value), np.abs(term) * _RESIDUE, 0.0, value)


@compiled_as(lambda value: types.float64, _across_lanes(lambda builder, a, b: builder.fadd(a, b)))
def total(value: Lanes) -> float:
    """The sum over the lanes."""
    return float(np.sum(value))


@compiled_as(lambda value: types.float64, _across_lanes(_emit_larger))
def largest(value: Lanes) -> float:
    """The maximum over the lanes, none of which may be NaN."""
    return float(np.max(value))
