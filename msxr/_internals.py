"""The only place that uses names of xarray and dask that they do not promise to keep.

Each has no public counterpart. ``tests/test_internals.py`` fails, and says which, when one moves.
"""

import sys
import threading
from typing import Any

import xarray as xr


def hdf5_lock() -> Any:
    """The lock that xarray holds while it reads or writes the values of a netCDF-4 file."""
    from xarray.backends.locks import HDF5_LOCK

    return HDF5_LOCK


def is_in_memory(variable: xr.Variable) -> bool:
    """False for a dask array, and for values that are still in the file that was opened."""
    return variable._in_memory


def registered_callbacks() -> list[tuple]:
    """The progress bars and profilers that the user has asked dask's local schedulers to call."""
    from dask.callbacks import Callback

    return list(Callback.active)


def forget_thread_pools() -> None:
    """Make dask start new threads when it next needs some."""
    threaded: Any = sys.modules.get("dask.threaded")
    if hasattr(threaded, "pools_lock"):
        threaded.default_pool = None
        threaded.pools.clear()
        threaded.pools_lock = threading.Lock()
