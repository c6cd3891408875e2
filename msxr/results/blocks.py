"""The geometry of blocks: how an array is cut up, and where each piece lies."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import accumulate, pairwise, product
from math import prod

from . import schema

Region = tuple[slice, ...]

# A key of a dask graph that has this in its name holds a fit. Saving sends it to a cluster once.
MODEL_KEY = "msxr-model"


def block_shape(sizes: Mapping[Hashable, int], cells: int) -> dict[Hashable, int]:
    """A block of at most ``cells`` that holds as many whole profiles as it can."""
    shape = dict.fromkeys(sizes, 1)
    for dim in innermost_first(sizes):
        shape[dim] = max(1, min(sizes[dim], cells))
        cells //= shape[dim]
    return shape


def innermost_first(sizes: Mapping[Hashable, int]) -> list[Hashable]:
    """The dimensions of one profile's answer and then those of the profiles, each from the last."""
    backwards = list(sizes)[::-1]
    within = [dim for dim in backwards if dim in schema.COORDINATES and dim != "profile"]
    return within + [dim for dim in backwards if dim not in within]


def even_chunks(
    sizes: Mapping[Hashable, int], shape: Mapping[Hashable, int]
) -> tuple[tuple[int, ...], ...]:
    """The lengths of the blocks along each dimension, as dask gives them. The last may be short."""
    return tuple(
        tuple(min(shape[dim], size - first) for first in range(0, max(size, 1), shape[dim]))
        for dim, size in sizes.items()
    )


def regions(chunks: tuple[tuple[int, ...], ...]) -> Iterator[Region]:
    """The slices of each block, in C order."""
    edges = [pairwise(accumulate(lengths, initial=0)) for lengths in chunks]
    return product(*([slice(*edge) for edge in axis] for axis in edges))


def cell_count(region: Region) -> int:
    return prod(part.stop - part.start for part in region)


def pieces(region: Region, chunk: Sequence[int]) -> Iterator[tuple[Region, Region]]:
    """Cut a region at the edges of chunks of the shape ``chunk``.

    Yields the slices of each piece in the whole array, and its slices within the region.
    """
    axes = []
    for part, length in zip(region, chunk, strict=True):
        first_edge = (part.start // length + 1) * length
        edges = [part.start, *range(first_edge, part.stop, length), part.stop]
        axes.append([slice(start, stop) for start, stop in pairwise(edges) if start < stop])
    for piece in product(*axes):
        within = (
            slice(part.start - whole.start, part.stop - whole.start)
            for part, whole in zip(piece, region, strict=True)
        )
        yield piece, tuple(within)
