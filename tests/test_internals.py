"""A failure here means that xarray or dask has moved a name that msxr/_internals.py uses."""

import re
from pathlib import Path

import dask.threaded
import xarray as xr
from dask.callbacks import Callback

import msxr
from msxr import _internals


def test_xarray_reads_netcdf_under_the_lock_that_msxr_takes(tmp_path):
    xr.Dataset().to_netcdf(tmp_path / "file.nc", engine="netcdf4")
    store = xr.backends.NetCDF4DataStore.open(tmp_path / "file.nc")
    with _internals.hdf5_lock():
        shared = store.lock.locked()
    store.close()
    assert shared, "xarray now guards HDF5 with another lock. Update hdf5_lock."


def test_xarray_says_what_is_in_memory(tmp_path):
    xr.Dataset({"a": ("x", [1.0])}).to_netcdf(tmp_path / "file.nc")
    with xr.open_dataset(tmp_path / "file.nc") as file:
        assert not _internals.is_in_memory(file.a.variable)
        assert _internals.is_in_memory(file.a.variable.load())


def test_dask_lists_its_callbacks():
    with Callback(posttask=print):
        assert (None, None, None, print, None) in _internals.registered_callbacks()


def test_dask_keeps_its_pools_where_msxr_resets_them():
    missing = {"default_pool", "pools", "pools_lock"} - set(vars(dask.threaded))
    assert not missing, "dask has moved its thread pools. Update forget_thread_pools."


def test_no_other_file_uses_these_names():
    private = re.compile(r"backends\.locks|\._in_memory|Callback\.active|ContextAware|default_pool")
    sources = Path(msxr.__file__).parent.rglob("*.py")
    users = [path.name for path in sources if private.search(path.read_text(encoding="utf-8"))]
    assert users == ["_internals.py"]
