"""Run a job over profiles: at once, or as dask arrays with one task for each block."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import prod
from operator import getitem
from typing import Any, Protocol
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit, listed
from .._types import Chunks
from ..engine.kernels.lanes import WIDTH
from ..results.blocks import MODEL_KEY, Region, even_chunks, regions
from .profiles import Columns, Profiles

# A chunk is short enough that one slice feels instant, and long enough to hide dask's overhead.
_CHUNK_SECONDS = 0.04
_CHUNK_BYTES = 2**24
_MOST_PROFILES = 2**14
_EAGER_SECONDS = 0.5


class Task(Protocol):
    """Computes variables, each as (profiles, ...), for a block of profiles."""

    @property
    def variables(self) -> dict[str, dict[str, int]]: ...

    @property
    def seconds(self) -> float: ...

    def __call__(self, sides: Sequence[Columns], size: int) -> dict[str, NDArray]: ...


class _BlockJob:
    """A job, with what it needs to spread a block's covariates over its dimensions."""

    def __init__(self, job: Task, profiles: Profiles) -> None:
        self.job, self.dims, self.sides = job, list(profiles.sizes), len(profiles.sides)
        self.fixed = [(s, name, own.values) for s, name, own in profiles.arrays() if not own.dim]
        self.varied = [(s, name, own.dim) for s, name, own in profiles.arrays() if own.dim]

    def compute(self, *arrays: NDArray) -> dict[str, NDArray]:
        """Takes one array as long as each dimension, and then each of the varied covariates."""
        shape = [len(array) for array in arrays[: len(self.dims)]]
        sides: list[Columns] = [{} for _ in range(self.sides)]
        for side, name, value in self.fixed:
            sides[side][name] = value.repeat(prod(shape))
        for (side, name, dim), values in zip(self.varied, arrays[len(shape) :], strict=True):
            along = values.reshape([-1 if other == dim else 1 for other in self.dims])
            sides[side][name] = np.broadcast_to(along, shape).ravel()
        found = self.job(sides, prod(shape))
        return {
            name: found[name].reshape((*shape, *layout.values()))
            for name, layout in self.job.variables.items()
        }


def _dtype(name: str) -> type:
    return bool if name == "improper" else float


def evaluate(job: Task, profiles: Profiles, chunks: Chunks) -> dict[str, tuple[list[str], Any]]:
    """Each variable's dimensions and array, as ``xarray.Dataset`` takes them."""
    layouts, count = job.variables, prod(profiles.sizes.values())
    each = sum(prod(own.values()) * np.dtype(_dtype(n)).itemsize for n, own in layouts.items())
    remedy = "Ask for fewer times or starting states, or leave out the covariance."
    check_limit("Bytes for one profile", each, _limits.PROFILE_BYTES, remedy)
    by_bytes = max(_CHUNK_BYTES // each, 1)
    small = count == 1 or (count <= by_bytes and count * job.seconds <= _EAGER_SECONDS)
    budget = int(min(by_bytes, _MOST_PROFILES, _by_time(job.seconds)))
    if chunks is None:
        remedy = "Use chunks='auto', which computes only what is sliced or saved."
        check_limit("Bytes of an eager result", count * each, _limits.EAGER_BYTES, remedy)

    block = _BlockJob(job, profiles)
    inner = {dim: size for layout in layouts.values() for dim, size in layout.items()}
    sizes = _chunk_sizes(chunks, profiles.sizes, inner, budget)
    largest = each * prod(sizes[dim] for dim in profiles.sizes)
    check_limit("Bytes of one chunk", largest, _limits.EAGER_BYTES, "Give chunks= fewer profiles.")
    eager = chunks is None or (small and chunks == "auto")
    arrays = (_eager if eager else _lazy)(block, profiles, sizes)
    return {name: ([*profiles.sizes, *layouts[name]], arrays[name]) for name in layouts}


def _by_time(seconds: float) -> float:
    """The kernels take WIDTH profiles in the time of one, unless each is slow anyway."""
    fitting = _CHUNK_SECONDS / max(seconds, 1e-9)
    return max(fitting // WIDTH * WIDTH, WIDTH) if fitting >= 8 else max(4 * fitting, 1)


def _chunk_sizes(
    chunks: Chunks, sizes: Mapping[str, int], inner: Mapping[str, int], budget: int
) -> dict[str, int]:
    """Blocks are near cubes, so that a slice along any one dimension touches few of them."""
    chosen: dict[str, int] = {}
    if isinstance(chunks, Mapping):
        known = {**sizes, **inner}
        for dim, size in chunks.items():
            if dim not in known:
                raise ValueError(f"chunks= names {dim!r}, but the dimensions are {listed(known)}.")
            if size != "auto":
                chosen[dim] = known[dim] if size in (-1, None) else min(_count(size), known[dim])
    elif chunks is not None and chunks != "auto":
        budget = prod(sizes.values()) if chunks == -1 else _count(chunks)
    budget //= prod(size for dim, size in chosen.items() if dim in sizes)
    free = sorted((dim for dim in sizes if dim not in chosen), key=sizes.__getitem__)
    for done, dim in enumerate(free):
        budget = max(budget, 1)
        chosen[dim] = min(sizes[dim], int(budget ** (1 / (len(free) - done)) + 1e-6))
        budget //= chosen[dim]
    return chosen


def _count(size: Any) -> int:
    if isinstance(size, bool) or not isinstance(size, int | np.integer) or size < 1:
        raise ValueError(
            f"chunks={size!r} is not known. Give 'auto', None, a number of profiles, or a mapping "
            "from dimensions to lengths."
        )
    return int(size)


def _lazy(block: _BlockJob, profiles: Profiles, sizes: Mapping[str, int]) -> dict[str, Any]:
    import dask.array as da
    from dask import delayed

    token, dims = uuid4().hex, tuple(profiles.sizes)
    # Two layers deep. If every input were a root, dask would write out every block's task to fuse
    # them, each time that a slice is computed.
    model = delayed(block, name=f"{MODEL_KEY}-{token}", traverse=False)
    held = da.from_delayed(model, (), meta=np.empty((), object), name=f"{MODEL_KEY}-{uuid4().hex}")
    inputs: list[Any] = [held, ()]
    for dim, size in profiles.sizes.items():
        inputs += [da.zeros(size, chunks=sizes[dim], dtype=bool), (dim,)]
    for _, _, (along, values) in profiles.arrays():
        if along:
            inputs += [da.from_array(values, chunks=sizes[along], name=False), (along,)]
    # Each element of `blocks` is a dict of all the variables, so that they are computed together.
    blocks = da.blockwise(
        _BlockJob.compute,
        dims,
        *inputs,
        name=f"msxr-predict-{token}",
        meta=np.empty((0,) * len(dims), object),
        align_arrays=False,
    )
    arrays = {}
    for name, layout in block.job.variables.items():
        array = da.blockwise(
            getitem,
            (*dims, *layout),
            *(blocks, dims, name, None),
            new_axes=layout,
            name=f"{name}-{token}",
            meta=np.empty((0,) * (len(dims) + len(layout)), _dtype(name)),
            align_arrays=False,
        )
        split = {len(dims) + axis: sizes[dim] for axis, dim in enumerate(layout) if dim in sizes}
        arrays[name] = array.rechunk(split) if split else array
    return arrays


def _eager(block: _BlockJob, profiles: Profiles, sizes: Mapping[str, int]) -> dict[str, NDArray]:
    """On this machine's threads, straight into the result."""

    def compute(region: Region) -> dict[str, NDArray]:
        along = dict(zip(profiles.sizes, region, strict=True))
        lengths = [np.broadcast_to(0, part.stop - part.start) for part in region]
        varied = [own.values[along[own.dim]] for _, _, own in profiles.arrays() if own.dim]
        return block.compute(*lengths, *varied)

    parts = list(regions(even_chunks(dict(profiles.sizes.items()), dict(sizes.items()))))
    if len(parts) == 1:
        return compute(parts[0])

    from dask.threaded import get

    results: dict[str, NDArray] = {
        name: np.empty((*profiles.sizes.values(), *layout.values()), _dtype(name))
        for name, layout in block.job.variables.items()
    }

    def fill(region: Region) -> None:
        for name, values in compute(region).items():
            results[name][region] = values

    graph = {f"block-{i}": (partial(fill, region),) for i, region in enumerate(parts)}
    get(graph, list(graph))
    return results
