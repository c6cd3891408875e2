"""Streaming a result into a netCDF file or a Zarr store."""

import errno
import os
import shutil
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from math import ceil, gcd, prod
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.backends.locks import HDF5_LOCK

from ..._messages import import_extra, listed
from ...results import tables
from ...results.blockwise import Block, block_shape, cluster_client, stream
from ..destination import atomic_path, progress_line

DISK_CHUNK_BYTES = 2**20
_MANY_LABELS = 10_000


def format_of(path: str | os.PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".nc", ".nc4", ".csv", ".zarr"):
        raise ValueError(f"{os.fspath(path)} must end in .nc, .csv or .zarr, to name its format.")
    return suffix


def save(
    result: xr.Dataset,
    path: str | os.PathLike,
    *,
    compression: bool | int,
    float32: bool,
    overwrite: bool,
    progress: bool,
) -> None:
    if not isinstance(compression, int | np.integer) or not 0 <= compression <= 9:
        raise ValueError(f"compression={compression!r} must be True, False or a level from 1 to 9.")
    suffix = format_of(path)
    if suffix == ".csv":
        if compression or float32:
            raise ValueError("compression and float32 are for netCDF and Zarr, not for CSV.")
        tables.write_csv(result, path, overwrite=overwrite, progress=progress)
        return
    write = _write_zarr if suffix == ".zarr" else _write_netcdf
    # A reopened file remembers its chunks and the width of its labels, which may no longer fit.
    result = result.drop_encoding()
    dtypes = {
        str(name): np.dtype("f4") if float32 and array.dtype.kind == "f" else array.dtype
        for name, array in result.data_vars.items()
        if array.dtype.kind in "fiub" and array.ndim and array.size
    }
    with atomic_path(path, overwrite=overwrite) as temporary:
        if not compression:
            _check_space(temporary.parent, sum(result[k].size * dtypes[k].itemsize for k in dtypes))
        with progress_line(path, sum(result[k].size for k in dtypes), show=progress) as advance:
            write(result, dtypes, temporary, int(compression), advance)


def _check_space(folder: Path, needed: int) -> None:
    usage = shutil.disk_usage(folder)
    if usage.total and needed > usage.free:  # some network file systems report no size at all
        raise OSError(
            errno.ENOSPC,
            f"The result needs {needed / 1e6:,.0f} MB and {folder} has {usage.free / 1e6:,.0f} MB "
            "free. Choose another disk, fewer profiles or times, float32 or compression",
        )


def _disk_chunks(variable: xr.Variable, dtype: np.dtype) -> dict[Hashable, int]:
    """Runs of whole profiles that tile the dask chunks if they can, so none is written twice."""
    chunks = variable.chunksizes or {dim: (size,) for dim, size in variable.sizes.items()}
    largest = {dim: max(sizes) for dim, sizes in chunks.items()}
    shape = block_shape(largest, DISK_CHUNK_BYTES // dtype.itemsize)
    for dim, most in shape.items():
        if common := gcd(*chunks[dim][:-1]):
            tiles = (size for size in range(most, most // 4, -1) if common % size == 0)
            shape[dim] = next(tiles, most)
        else:  # equal parts, because a last chunk that is nearly empty takes its full space
            shape[dim] = ceil(largest[dim] / ceil(largest[dim] / most))
    return shape


def _cells(block: Block) -> int:
    return prod(part.stop - part.start for part in block.region)


def _write_netcdf(
    result: xr.Dataset, dtypes: dict[str, np.dtype], path: Path, level: int, advance: Callable
) -> None:
    """Only this thread touches the file, so workers need neither HDF5 nor a shared disk."""
    import netCDF4

    frame = _pack_labels(result.drop_vars(dtypes).compute())
    with _disk_errors(path):
        frame.to_netcdf(path, engine="netcdf4")
    with _disk_errors(path), HDF5_LOCK:
        file = netCDF4.Dataset(path, "a")

    def receive(block: Block, values: NDArray) -> None:
        # HDF5 is not thread-safe, and xarray's readers may be at work on another file.
        with _disk_errors(path), HDF5_LOCK:
            file.variables[block.name][block.region] = values
        advance(_cells(block))

    try:
        with _disk_errors(path), HDF5_LOCK:
            for name, dtype in dtypes.items():
                _create_variable(file, result[name], dtype, level)
        stream({name: result[name].variable for name in dtypes}, receive)
    except BaseException:
        with suppress(RuntimeError), HDF5_LOCK:
            file.close()
        raise
    with _disk_errors(path), HDF5_LOCK:
        file.close()


def _pack_labels(frame: xr.Dataset) -> xr.Dataset:
    """Store long text columns as UTF-8 characters, which xarray reads back as text.

    netCDF's own strings take about a second and 100 MB for each million.
    """
    for name, variable in list(frame.variables.items()):
        if variable.dtype.kind in "OU" and variable.size > _MANY_LABELS:
            codes, distinct = pd.factorize(variable.values.ravel(), use_na_sentinel=False)
            if all(isinstance(label, str) for label in distinct):
                encoded = np.array([label.encode() for label in distinct])
                packed = encoded[codes].reshape(variable.shape)
                attributes = variable.attrs | {"_Encoding": "utf-8"}
                frame = frame.assign({name: (variable.dims, packed, attributes)})
    return frame


@contextmanager
def _disk_errors(path: Path) -> Iterator[None]:
    """The netCDF library reports a full disk as no more than 'HDF error'."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(
            f"Could not write in {path.parent} ({error}). Is the disk or your quota full? "
            "Nothing was saved or replaced."
        ) from error


def _create_variable(file: Any, array: xr.DataArray, dtype: np.dtype, level: int) -> None:
    if "/" in str(array.name):  # netCDF would make a group of it
        raise ValueError(f"netCDF does not allow '/' in the name {array.name!r}. Rename it.")
    for dim, size in array.sizes.items():
        if dim not in file.dimensions:
            file.createDimension(dim, size)
    stored = file.createVariable(
        array.name,
        "i1" if dtype.kind == "b" else dtype,
        array.dims,
        chunksizes=list(_disk_chunks(array.variable, dtype).values()),
        compression="zlib" if level else None,
        complevel=level,
        shuffle=bool(level),
        fill_value=False,  # every cell is written, so filling first would write the file twice
        # Without room in the cache, HDF5 writes straight from the block, with no copy between.
        chunk_cache=8 * DISK_CHUNK_BYTES if level else 1,
    )
    stored.set_auto_maskandscale(False)
    stored.setncatts(array.attrs)
    if dtype.kind == "b":
        stored.setncattr("dtype", "bool")  # xarray's convention
    others = [str(name) for name in array.coords if name not in array.dims]
    if coordinates := " ".join(name for name in others if " " not in name):
        stored.setncattr("coordinates", coordinates)


def _write_zarr(
    result: xr.Dataset, dtypes: dict[str, np.dtype], path: Path, level: int, advance: Callable
) -> None:
    """Each worker writes the chunks that it computes."""
    import_extra("zarr", extra="zarr", purpose="Saving to Zarr")
    import dask.array
    from numcodecs import Blosc

    compressors = [Blosc("zstd", clevel=level)] if level else None
    template = result.drop_vars(dtypes).compute()
    variables, encoding = {}, {}
    for name, dtype in dtypes.items():
        variable = result[name].variable
        shape = _disk_chunks(variable, dtype)
        variables[name] = _whole_chunks(variable, shape)
        empty = dask.array.empty(variable.shape, dtype=dtype, chunks=-1)
        template[name] = xr.Variable(variable.dims, empty, variable.attrs)
        encoding[name] = {"chunks": tuple(shape.values()), "compressors": compressors}
    # Format 2, because format 3 has yet to specify text labels and consolidated metadata.
    template.to_zarr(path, mode="w-", zarr_format=2, encoding=encoding, compute=False)
    if any(variable.chunks is not None for variable in variables.values()):
        _check_workers_see(path)
    stream(variables, lambda _, cells: advance(cells), on_worker=partial(_store, str(path)))


def _whole_chunks(variable: xr.Variable, shape: dict[Hashable, int]) -> xr.Variable:
    """Rechunk where two tasks would otherwise write to one chunk of the store."""
    uneven = {
        dim: max(sizes) // shape[dim] * shape[dim]
        for dim, sizes in variable.chunksizes.items()
        if any(size % shape[dim] for size in sizes[:-1])
    }
    return variable.chunk(uneven) if uneven else variable


def _check_workers_see(path: Path) -> None:
    if client := cluster_client():
        answers = client.run(os.path.isdir, str(path))
        if blind := [worker for worker, sees in answers.items() if not sees]:
            raise OSError(
                f"Workers write a Zarr store themselves, and {listed(blind)} cannot see "
                f"{path.parent}. Choose a shared folder, or save to netCDF, which needs none."
            )


def _store(path: str, block: Block, values: NDArray) -> int:
    import zarr

    # A cluster cannot stop a running task, and zarr 3.0 would remake a failed save's folder.
    if not os.path.isdir(path):
        raise FileNotFoundError(f"{path} was removed during the save. Save again.")
    stored = zarr.open_array(path, path=block.name, mode="r+", zarr_format=2)
    stored[block.region] = values
    return _cells(block)
