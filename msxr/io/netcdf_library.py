"""Safe use of the netCDF C library, for results and for model files."""

import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from .._internals import hdf5_lock


class _LibraryLock:
    """xarray's lock on HDF5, which one thread may take again while it holds it.

    Two threads in the library crash the process, even if they work on different files. xarray
    locks it to read and write values, but not to define or list variables. So msxr holds this
    lock around whole calls, and hands it to xarray for the parts that xarray locks itself.
    """

    def __init__(self) -> None:
        self._thread = threading.local()

    def acquire(self, blocking: bool = True) -> bool:
        depth = getattr(self._thread, "depth", 0)
        if depth == 0 and not hdf5_lock().acquire(blocking):
            return False
        self._thread.depth = depth + 1
        return True

    def release(self) -> None:
        self._thread.depth -= 1
        if self._thread.depth == 0:
            hdf5_lock().release()

    def locked(self) -> bool:
        return hdf5_lock().locked()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_error: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        return "LOCK"  # A worker that unpickles it gets the lock of its process.


LOCK = _LibraryLock()

# A child that was forked in the middle of another thread's call would find the lock held for ever.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=LOCK.acquire, after_in_parent=LOCK.release, after_in_child=LOCK.release
    )


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Hold the lock, and explain a full disk, which the library reports only as 'HDF error'."""
    try:
        with LOCK:
            yield
    except RuntimeError as error:
        hint = " Is the disk or your quota full?" if "HDF error" in str(error) else ""
        raise OSError(
            f"Could not write in {path.parent} ({error}).{hint} Nothing was saved or replaced."
        ) from error


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    """Do as ``to_netcdf`` does with a Dataset in memory, but wholly under the lock."""
    with writing(path):
        store = xr.backends.NetCDF4DataStore.open(os.fspath(path), mode="w", lock=LOCK)
        try:
            dataset.dump_to_store(store)
        except BaseException:
            with suppress(RuntimeError):
                store.close()
            raise
        store.close()


def open_dataset(path: Path, **options: Any) -> xr.Dataset:
    """Open a file under the lock, and close it so too, which an older xarray would not."""
    with LOCK:
        opened = xr.open_dataset(readable_path(path), engine="netcdf4", lock=LOCK, **options)
    dataset = opened.copy()
    dataset.set_close(partial(_close, opened))
    return dataset


def _close(dataset: xr.Dataset) -> None:
    with LOCK:
        dataset.close()


def readable_path(path: Path) -> Path:
    """A name by which the library can open an existing file or folder, if there is one.

    On Windows it fails on a path that is not ASCII. Most disks there keep a short name that is.
    """
    return path if _is_usable(path) else _short_name(path)


@contextmanager
def writable_path(path: Path) -> Iterator[Path]:
    """Yield a name under which the library can make the file that is to be at ``path``."""
    direct = readable_path(path.parent) / path.name
    if _is_usable(direct):
        yield direct
        return
    with tempfile.TemporaryDirectory(prefix="msxr-") as folder:
        elsewhere = readable_path(Path(folder)) / "unfinished"
        yield elsewhere
        shutil.move(elsewhere, path)


def _is_usable(path: Path) -> bool:
    return not is_windows() or os.fspath(path).isascii()


def is_windows() -> bool:
    return sys.platform == "win32"


def _short_name(path: Path) -> Path:
    if sys.platform == "win32":
        import ctypes

        name = ctypes.create_unicode_buffer(32_768)
        if ctypes.windll.kernel32.GetShortPathNameW(os.fspath(path), name, len(name)):
            return Path(name.value)
    return path
