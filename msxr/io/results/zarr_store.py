"""Streaming a result into a Zarr store. Each worker writes the chunks that it computes.

xarray and zarr lay the store out in memory, and this module puts the files on disk. zarr would
write on threads that outlive an error and remake the folder of a save that was given up, and it
leaves out chunks of zeros, which other versions read as garbage when there is no fill value.
"""

import json
import os
import re
from collections.abc import Hashable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..._messages import import_extra, listed
from ..._progress import Advance
from ..._threads import cluster_client
from ...results import disk_chunks
from ...results.blocks import cell_count, pieces
from ...results.names import with_stand_ins
from .. import netcdf_library
from .stored import StoredVariable, as_stored, check_space, stored_variables
from .streaming import Block, stream

_NAME_BYTES = 240  # Most file systems allow 255.
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|\Z)", re.IGNORECASE)


def nearest_legal(name: str) -> str:
    """The name, changed as little as is needed to make a folder of it."""
    name = name.encode()[:_NAME_BYTES].decode(errors="ignore")
    name = re.sub(r"[/\\\x00]", "_", name)
    if netcdf_library.is_windows():
        name = re.sub(r'[<>:"|?*\x01-\x1f]|[. ]\Z', "_", name)
        if _WINDOWS_DEVICES.match(name):
            return "_" + name
    is_reserved = name in ("", ".", "..", "zarr.json") or name.startswith(".z")
    return "_" + name if is_reserved else name


def _check_xarray_version() -> None:
    """An older xarray cannot ask zarr 3 to write chunks of zeros."""
    if [int(part) for part in re.findall(r"\d+", xr.__version__)[:3]] < [2025, 3, 1]:
        raise ImportError(
            f"Saving to Zarr needs xarray 2025.3.1 or later, and this is {xr.__version__}. Install "
            "msxr with its 'zarr' extra: pip install '.[zarr]' in a checkout."
        )


def write(result: xr.Dataset, path: Path, *, level: int, float32: bool, advance: Advance) -> None:
    """Write the store, and pass each fraction of it that is done to ``advance``."""
    import_extra("zarr", extra="zarr", purpose="Saving to Zarr")
    _check_xarray_version()
    path.mkdir()
    result = with_stand_ins(result, nearest_legal, ignores_case=ignores_case(path))
    lengths = disk_chunks.chunk_lengths(result, aligned=True)
    stored = stored_variables(result, lengths, float32=float32, text="unicode")
    if not level:
        check_space(path.parent, stored)

    files = _lay_out(result, stored, lengths, level)
    for name, content in files.items():
        (path / name).parent.mkdir(exist_ok=True)
        (path / name).write_bytes(content)

    variables = {name: _in_whole_chunks(item.variable, lengths) for name, item in stored.items()}
    if any(variable.chunks is not None for variable in variables.values()):
        _check_workers_see(path)
    metadata = {name: json.loads(files[f"{name}/.zarray"]) for name in stored}
    total = sum(variable.size for variable in variables.values())
    stream(
        variables,
        partial(write_block, os.fspath(path), metadata),
        lambda block, _: advance(cell_count(block.region) / total),
        slab=lengths,
    )


def ignores_case(folder: Path) -> bool:
    """Whether the disk takes `Time` and `time` for one name, as is usual on macOS and Windows."""
    return folder.with_name(folder.name.swapcase()).exists()


def _lay_out(
    result: xr.Dataset,
    stored: Mapping[str, StoredVariable],
    lengths: Mapping[Hashable, int],
    level: int,
) -> dict[str, bytes]:
    """Every file of the store, but the chunks of the variables that are streamed."""
    import dask.array
    from zarr.storage import MemoryStore

    small = result.drop_vars(stored).compute()
    variables = dict(small.variables)
    for name, item in stored.items():
        empty = dask.array.empty(item.variable.shape, dtype=item.dtype, chunks=-1)
        variables[name] = xr.Variable(item.variable.dims, empty, item.attrs)
    # Without indexes, the labels of a dimension can wait to be streamed like the rest.
    coordinates = xr.Coordinates({name: variables[name] for name in result.coords}, indexes={})
    data = {name: variables[name] for name in result.data_vars}
    template = xr.Dataset(data, coordinates, result.attrs)

    encoding: dict[Hashable, dict[str, Any]] = {}
    for key, variable in variables.items():
        if variable.ndim and variable.size and (key in stored or key not in result.xindexes):
            encoding[key] = {"chunks": tuple(lengths[dim] for dim in variable.dims)}
        if key in stored:
            encoding[key]["compressors"] = _compressors(variable.sizes, lengths, level)
    files: dict[str, Any] = {}
    # Format 3 has yet to specify text labels and consolidated metadata.
    template.to_zarr(
        MemoryStore(files),
        mode="w",
        zarr_format=2,
        encoding=encoding,
        compute=False,
        write_empty_chunks=True,
    )
    return {name: content.to_bytes() for name, content in files.items()}


def _compressors(
    sizes: Mapping[Hashable, int], lengths: Mapping[Hashable, int], level: int
) -> list | None:
    from numcodecs import Blosc

    if level:
        return [Blosc("zstd", clevel=level)]
    if disk_chunks.padding(sizes, lengths) > disk_chunks.MOST_PADDING:
        # Chunks at the edges are filled up with zeros, which the quickest codec takes out again.
        return [Blosc("lz4", clevel=1, shuffle=Blosc.NOSHUFFLE)]
    return None


def _in_whole_chunks(variable: xr.Variable, lengths: Mapping[Hashable, int]) -> xr.Variable:
    """Cut the blocks anew where two tasks would otherwise write to one chunk of the store."""
    uneven = {
        dim: max(max(sizes) // lengths[dim], 1) * lengths[dim]
        for dim, sizes in variable.chunksizes.items()
        if any(size % lengths[dim] for size in sizes[:-1])
    }
    return variable.chunk(uneven) if uneven else variable


def _check_workers_see(path: Path) -> None:
    if client := cluster_client():
        answers = client.run(os.path.isdir, os.fspath(path))
        if blind := [worker for worker, sees in answers.items() if not sees]:
            raise OSError(
                f"Workers write a Zarr store themselves, and {listed(blind)} cannot see "
                f"{path.parent}. Choose a shared folder, or save to netCDF, which needs none."
            )


def write_block(path: str, metadata: Mapping[str, dict], block: Block, values: NDArray) -> None:
    """Write a file for each chunk of a block. This makes no folder, so a late worker just fails."""
    from numcodecs import get_codec

    array = metadata[block.name]
    shape = tuple(array["chunks"])
    values = as_stored(values, np.dtype(array["dtype"]))
    for region, within in pieces(block.region, shape):
        chunk = values[within]
        if chunk.shape != shape:
            chunk = np.zeros(shape, values.dtype)
            chunk[tuple(map(slice, values[within].shape))] = values[within]
        content: Any = np.ravel(chunk, order=array["order"])
        # zarr 3.0 gives text a filter, where later versions have none.
        for codec in filter(None, [*(array["filters"] or ()), array["compressor"]]):
            content = get_codec(codec).encode(content)
        position = (part.start // length for part, length in zip(region, shape, strict=True))
        with open(os.path.join(path, block.name, ".".join(map(str, position))), "wb") as file:
            file.write(content)
