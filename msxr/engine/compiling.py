"""How kernels are compiled: serial, without the GIL, and cached where a folder is writable.

dask owns the threads. numba's ``parallel=True`` can abort the process under them.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# numba checks only the file of the cached function, not the files of what it calls. With the
# engine's checksum in the cached name, an edit to any of them compiles afresh.
_CHECKSUM = zlib.crc32(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("kernels/*.py")))
)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that Python calls."""
    function.__qualname__ += f"_{_CHECKSUM:08x}"
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # numba found no folder to write to
        return numba.njit(**options)(function)


def bare_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing. Without reference counts, threads share arrays freely."""
    return kernel(function, _nrt=False)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function that only bare kernels call."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(error_model="numpy", forceinline=True, **options)(function)
