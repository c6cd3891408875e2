"""The chunks in which a result lies in a file.

All variables share one length along each dimension, because xarray's ``chunks`` and ``map_blocks``
need that of a reopened file. A chunk holds whole profiles, so that reading one profile is quick.
"""

from collections.abc import Hashable, Mapping
from math import ceil, gcd, prod

import numpy as np
import xarray as xr

from .._internals import is_in_memory
from .blocks import block_shape, innermost_first

CHUNK_BYTES = 2**20
LARGE_BYTES = 2**24  # A smaller result can be read whole.
# A chunk that hangs over the edge of an array takes its full space. This bounds the file's growth.
MOST_PADDING = 1.03


def chunk_lengths(result: xr.Dataset, *, aligned: bool = False) -> dict[Hashable, int]:
    """The length of a chunk along each dimension.

    Chunks tile the result's dask blocks if that wastes little space. With ``aligned`` they do so
    at any cost in space, for formats in which a chunk has to be written in one piece.
    """
    lengths: dict[Hashable, int] = {}
    for variable in sorted(result.variables.values(), key=lambda variable: -variable.size):
        if variable.size and not lengths.keys() >= set(variable.dims):
            lengths = _lengths_for(variable, aligned=aligned) | lengths
    return {dim: lengths.get(dim, 1) for dim in result.dims}


def padding(sizes: Mapping[Hashable, int], lengths: Mapping[Hashable, int]) -> float:
    """The space that an array takes in whole chunks, as a multiple of its own size."""
    return prod(ceil(size / lengths[dim]) * lengths[dim] / size for dim, size in sizes.items())


def _lengths_for(variable: xr.Variable, *, aligned: bool) -> dict[Hashable, int]:
    cells = CHUNK_BYTES // 8
    blocks = variable.chunksizes or {dim: (size,) for dim, size in variable.sizes.items()}
    targets = block_shape({dim: max(sizes) for dim, sizes in blocks.items()}, cells)
    if not aligned and prod(targets.values()) < cells // 64:
        # The file's index of such small chunks would rival the values in size.
        targets = block_shape(variable.sizes, cells)

    lengths = {}
    allowed_padding = MOST_PADDING
    shortfall = 1.0  # What the chunk has lost along one dimension, it may gain along the next.
    for dim in innermost_first(targets):
        size, target = variable.sizes[dim], targets[dim]
        step = gcd(*blocks[dim][:-1])  # Zero for a single block, which every length tiles.
        if target == size:
            lengths[dim] = size
            continue
        wanted = target * shortfall
        lengths[dim] = _best_length(size, wanted, step, allowed_padding, aligned=aligned)
        allowed_padding /= padding({dim: size}, lengths)
        shortfall = wanted / lengths[dim]
    return lengths


def _best_length(
    size: int, wanted: float, step: int, allowed_padding: float, *, aligned: bool
) -> int:
    """A length near ``wanted``. Best is one that divides ``step`` and leaves little padding."""
    candidates = np.arange(1, min(size, max(int(4 * wanted), 1)) + 1)
    distance = np.abs(np.log(candidates / min(wanted, size)))
    is_near = distance <= np.log(4)
    tiles = step % candidates == 0
    is_tight = np.ceil(size / candidates) * candidates <= size * max(allowed_padding, 1)
    preferences = [is_near & tiles & is_tight, is_near & tiles if aligned else is_tight]
    for suitable in preferences:
        if suitable.any():
            return int(candidates[suitable][distance[suitable].argmin()])
    if wanted < step <= 16 * wanted:
        return step  # A larger chunk is better than cutting the blocks anew.
    return int(candidates[distance.argmin()])


def set_encoding(result: xr.Dataset) -> xr.Dataset:
    """Make plain ``to_netcdf`` write a large result in chunks. This changes ``result`` in place."""
    if result.nbytes <= LARGE_BYTES:
        return result
    lengths = chunk_lengths(result)
    for name, variable in result.variables.items():
        if variable.ndim and variable.size and name not in result.xindexes:
            # xarray ignores the chunks once the shape differs from `original_shape`. That lets a
            # slice be saved although it is smaller than a chunk, or has fewer dimensions.
            variable.encoding = variable.encoding | {
                "chunksizes": tuple(lengths[dim] for dim in variable.dims),
                "original_shape": variable.shape,
                "contiguous": False,
            }
    return result


def lazy_if_large(result: xr.Dataset) -> xr.Dataset:
    """Put dask behind a large file that was opened without it, so that it is never read whole."""
    unread = [
        variable
        for variable in result.variables.values()
        if variable.chunks is None and not is_in_memory(variable)
    ]
    if sum(variable.nbytes for variable in unread) <= LARGE_BYTES:
        return result
    # Several of the file's chunks go to a block, which keeps the graph of a huge file small.
    largest = max(unread, key=lambda variable: variable.size)
    stored = chunk_lengths(result) | largest.encoding.get("preferred_chunks", {})
    if largest.encoding.get("original_shape", largest.shape) != largest.shape:
        stored = chunk_lengths(result)
    counts = {dim: ceil(size / stored[dim]) for dim, size in largest.sizes.items()}
    chunk_bytes = largest.dtype.itemsize * prod(stored[dim] for dim in counts)
    together = block_shape(counts, max(4 * CHUNK_BYTES // chunk_bytes, 1))
    return result.chunk({dim: stored[dim] * together.get(dim, 1) for dim in result.dims})
