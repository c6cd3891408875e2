"""Streaming a result into a netCDF-4 file.

Only the calling thread touches the file, so workers need neither HDF5 nor a shared disk.
"""

import re
import unicodedata
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..._progress import Advance
from ...results import disk_chunks
from ...results.blocks import cell_count, pieces
from ...results.names import with_stand_ins
from ..netcdf_library import LOCK, writable_path, write_dataset, writing
from .stored import StoredVariable, as_stored, check_space, stored_variables
from .streaming import Block, stream

_QUICK_BYTES = 2**25
_NAME_BYTES = 240  # The library allows 256, and a stand-in may need some more to be unique.


def nearest_legal(name: str) -> str:
    """The name, changed as little as netCDF's rules for names demand."""
    name = unicodedata.normalize("NFC", name)
    name = name.encode()[:_NAME_BYTES].decode(errors="ignore")
    name = re.sub(r"[/\x00-\x1f\x7f]| \Z", "_", name)
    begins_well = re.match(r"[A-Za-z0-9_]|[^\x00-\x7f]", name)
    return name if begins_well else "_" + name


def write(result: xr.Dataset, path: Path, *, level: int, float32: bool, advance: Advance) -> None:
    """Write the file, and pass each fraction of it that is done to ``advance``."""
    result = with_stand_ins(result, nearest_legal)
    # A compressed chunk that is written in parts is stored anew each time, and padding is free.
    lengths = disk_chunks.chunk_lengths(result, aligned=bool(level))
    stored = stored_variables(result, lengths, float32=float32, text="bytes")
    if not level:
        check_space(path.parent, stored)
    total = sum(item.variable.size for item in stored.values())

    with writable_path(path) as usable:
        write_dataset(_small_part(result, stored, lengths), usable)
        with _appending(usable) as file:
            with writing(usable):
                for name, item in stored.items():
                    _create_variable(file, name, item, lengths, level)
                _mark_coordinates(file, result)

            def receive(block: Block, values: NDArray) -> None:
                chunk = [lengths[dim] for dim in stored[block.name].variable.dims]
                # Ctrl-C waits for the library to return, so a slow write goes a chunk at a time.
                is_slow = level or values.nbytes > _QUICK_BYTES
                parts = pieces(block.region, chunk) if is_slow else [(block.region, ())]
                for region, within in parts:
                    with writing(usable):
                        file.variables[block.name][region] = values[within]
                    advance(cell_count(region) / total)

            dtypes = {name: item.dtype for name, item in stored.items()}
            variables = {name: item.variable for name, item in stored.items()}
            stream(variables, partial(_prepare, dtypes), receive, slab=lengths)


def _small_part(
    result: xr.Dataset, stored: Mapping[str, StoredVariable], lengths: Mapping[Hashable, int]
) -> xr.Dataset:
    """What is not streamed. Its coordinates are marked later, with those that are."""
    small = result.drop_vars(stored).compute()
    small = small.reset_coords([name for name in small.coords if name not in small.xindexes])
    for variable in small.data_vars.variables.values():
        if variable.ndim and variable.size and variable.dtype.kind != "O":
            characters = [variable.dtype.itemsize] if variable.dtype.kind == "S" else []
            chunk = [lengths[dim] for dim in variable.dims] + characters
            variable.encoding = {"chunksizes": tuple(chunk)}
    return small


@contextmanager
def _appending(path: Path) -> Iterator[Any]:
    import netCDF4

    with writing(path):
        file = netCDF4.Dataset(path, "a")
    try:
        yield file
    except BaseException:
        with suppress(RuntimeError), LOCK:
            file.close()
        raise
    with writing(path):
        file.close()


def _create_variable(
    file: Any, name: str, item: StoredVariable, lengths: Mapping[Hashable, int], level: int
) -> None:
    sizes = dict(item.variable.sizes)
    chunk = [lengths[dim] for dim in sizes]
    dtype, attrs = item.dtype, item.attrs
    # xarray knows truth values and text by these attributes.
    if dtype.kind == "b":
        dtype, attrs = np.dtype("i1"), attrs | {"dtype": "bool"}
    elif dtype.kind == "S":
        sizes[f"string{dtype.itemsize}"] = dtype.itemsize
        chunk.append(dtype.itemsize)
        dtype, attrs = np.dtype("S1"), attrs | {"_Encoding": "utf-8"}
    for dim, size in sizes.items():
        if dim not in file.dimensions:
            file.createDimension(dim, size)
    variable = file.createVariable(
        name,
        dtype,
        tuple(sizes),
        chunksizes=chunk,
        compression="zlib" if level else None,
        complevel=level,
        shuffle=bool(level),
        fill_value=False,  # Every cell is written, so filling first would write the file twice.
        # Without room in the cache, HDF5 writes straight from the block, with no copy between.
        chunk_cache=8 * disk_chunks.CHUNK_BYTES if level else 1,
    )
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    variable.setncatts(attrs)


def _mark_coordinates(file: Any, result: xr.Dataset) -> None:
    """List each variable's coordinates as the CF conventions do, and the rest as xarray does."""
    unmarked = {name for name in result.coords if name not in result.dims}
    for name, array in result.data_vars.items():
        if coordinates := [other for other in array.coords if other not in array.dims]:
            file.variables[name].setncattr("coordinates", " ".join(map(str, coordinates)))
            unmarked.difference_update(coordinates)
    if unmarked:
        file.setncattr("coordinates", " ".join(sorted(map(str, unmarked))))


def _prepare(dtypes: Mapping[str, np.dtype], block: Block, values: NDArray) -> NDArray:
    values = as_stored(values, dtypes[block.name])
    if values.dtype.kind == "S":  # The file has one more dimension, along the characters.
        return np.ascontiguousarray(values)[..., np.newaxis].view("S1")
    return values
