"""How kernels are compiled: serial, without the GIL, and cached where a folder is writable.

dask owns the threads. numba's ``parallel=True`` can abort the process under them.

Every name that numba does not promise to keep is used in this file and nowhere else. With
``NUMBA_DISABLE_JIT=1`` nothing is compiled, and the kernels run slowly as plain Python.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

# Without reference counts, threads can share arrays and a slice costs nothing.
NO_REFERENCE_COUNTS = {"_nrt": False}
# A function that Python never calls compiles faster without the code that would let it.
NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

# numba checks only the file of a cached function, not the files of what it calls. With the
# checksum of these shared files in the cached name, an edit to any of them compiles afresh.
SHARED_SOURCES = (Path(__file__), *sorted(Path(__file__).parent.glob("kernels/*.py")))
_CHECKSUM = zlib.crc32(b"".join(path.read_bytes() for path in SHARED_SOURCES))


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that Python calls."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        # Compiled arithmetic overflows and divides by zero without a warning.
        return np.errstate(all="ignore")(function)
    function.__qualname__ += f"_{_CHECKSUM:08x}"
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # numba found no folder to write to
        return numba.njit(**options)(function)


def bare_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls and that allocates nothing."""
    return kernel(function, **NO_REFERENCE_COUNTS)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function that only bare kernels call, and copy it into each of them."""
    return _internal(function, forceinline=True)


def subroutine(function: Callable[..., Any]) -> Any:
    """As ``inlined``, for a function that runs too seldom to be worth copying."""
    return _internal(function)


def _internal(function: Callable[..., Any], **options: Any) -> Any:
    options |= NO_REFERENCE_COUNTS | NO_WRAPPERS
    return numba.njit(error_model="numpy", **options)(function)


def compiled_as(result_type: Callable[..., Any], emit: Callable[..., Any]) -> Callable[..., Any]:
    """Give a plain function the machine code that stands for it inside kernels.

    ``result_type`` maps the arguments' numba types to the result's. ``emit`` takes numba's
    context, an LLVM builder, the signature and the arguments, and writes the instructions.
    """

    def register(function: Callable[..., Any]) -> Any:
        type_callable(function)(lambda context: result_type)
        lower_builtin(function, types.VarArg(types.Any))(emit)
        return function

    return register


def emit_call(builder: Any, name: str, kind: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own functions."""
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def emit_fields(context: Any, builder: Any, kind: Any, array: Any) -> tuple[Any, list, list]:
    """An array's pointer to its data, its shape and its strides."""
    fields = context.make_array(kind)(context, builder, array)
    shape, strides = (cgutils.unpack_tuple(builder, x) for x in (fields.shape, fields.strides))
    return fields.data, shape, strides


def emit_view(context: Any, builder: Any, kind: Any, data: Any, shape: list, strides: list) -> Any:
    """A contiguous array of this numba type, over memory that it does not own."""
    # The kernels' loops are short, so unrolling them would only lengthen compilation.
    builder.function.attributes.add("optsize")
    view = context.make_array(kind)(context, builder)
    context.populate_array(
        view,
        data=builder.bitcast(data, view.data.type),
        shape=shape,
        strides=strides,
        itemsize=strides[-1],
        meminfo=None,
    )
    return view._getvalue()
