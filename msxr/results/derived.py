"""Functions of a result's variables, such as limits and sums, that keep its slices cheap."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from .views import Output, Selection, Source, as_index, lazy_variable

if TYPE_CHECKING:
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import Task


def derive(
    function: Callable[..., Any],
    *variables: xr.Variable,
    dtypes: Mapping[str, DTypeLike],
    over: Sequence[Hashable] = (),
    new: Mapping[Any, int] | None = None,
) -> list[xr.Variable]:
    """Apply a function of arrays to variables, as ``xarray.apply_ufunc`` does.

    The function gets the variables broadcast against each other, with the whole of the dimensions
    ``over`` as their last axes. It returns one array, or a tuple with one for each of ``dtypes``,
    whose last axes are the dimensions ``new``. If a variable is lazy, so are the results, and a
    slice of them is made from the same slice of the variables.
    """
    dims = {dim: None for variable in variables for dim in variable.dims if dim not in over}
    step = _ArrayFunction(function, tuple(dims), tuple(over), dict(new or {}), dict(dtypes))
    if all(variable.chunks is None for variable in variables):
        arrays = step([variable.dims for variable in variables], *(v.values for v in variables))
        return [xr.Variable((*step.dims, *step.new), array) for array in arrays.values()]
    source = _Derived(step, variables, f"derive-{uuid4().hex}")
    return [lazy_variable(source, name, {}) for name in dtypes]


@dataclass(frozen=True)
class _ArrayFunction:
    """A function of arrays, with the dimensions that it takes and gives."""

    function: Callable[..., Any]
    dims: tuple[Hashable, ...]  # along which each cell is computed on its own
    over: tuple[Hashable, ...]
    new: dict[Hashable, int]
    dtypes: dict[str, DTypeLike]

    def __call__(self, layouts: Sequence[tuple], *arrays: NDArray) -> dict[str, NDArray]:
        target = (*self.dims, *self.over)
        aligned = [spread(*pair, target) for pair in zip(arrays, layouts, strict=True)]
        results = self.function(*aligned)
        results = results if isinstance(results, tuple) else (results,)
        return {
            name: np.asarray(result, dtype)
            for (name, dtype), result in zip(self.dtypes.items(), results, strict=True)
        }


def spread(array: NDArray, dims: Sequence[Hashable], target: Sequence[Hashable]) -> NDArray:
    """An array with the axes ``target``, having a length of one where it lacks a dimension."""
    ordered = np.transpose(array, [dims.index(dim) for dim in target if dim in dims])
    return ordered[(*(slice(None) if dim in dims else np.newaxis for dim in target), ...)]


class _Derived(Source):
    def __init__(self, step: _ArrayFunction, variables: Sequence[xr.Variable], name: str) -> None:
        self.step, self.name, self.narrowable = step, name, step.dims
        sizes = {dim: size for variable in variables for dim, size in variable.sizes.items()}
        chunks: dict[Hashable, tuple[int, ...]] = {dim: (size,) for dim, size in sizes.items()}
        for variable in reversed(variables):
            if variable.chunks is not None:
                chunks |= {d: cut for d, cut in variable.chunksizes.items() if d in step.dims}
        self.variables = [_rechunked(variable, chunks) for variable in variables]
        self.chunks = {dim: chunks[dim] for dim in step.dims}
        self.sizes = {dim: sizes[dim] for dim in step.dims} | step.new
        dims = tuple(self.sizes)
        self.outputs = {name: Output(dims, np.dtype(kind)) for name, kind in step.dtypes.items()}

    def select(self, selection: Selection, name: str) -> Source:
        indexers = {dim: as_index(positions) for dim, positions in selection.items()}
        parts = [variable.isel(indexers, missing_dims="ignore") for variable in self.variables]
        return _Derived(self.step, parts, name)

    @cached_property
    def _slices(self) -> dict[Hashable, list[slice]]:
        return block_slices(self.chunks)

    def task(self, key: tuple, block: Mapping[Hashable, int]) -> "Task":
        from dask.task_spec import Task

        region = {dim: self._slices[dim][number] for dim, number in block.items()}
        arrays = [chunk_of(v.data, v.dims, block, region) for v in self.variables]
        return Task(key, self.step, [variable.dims for variable in self.variables], *arrays)

    def inputs(self) -> list[tuple[str, "HighLevelGraph"]]:
        return [(v.data.name, v.data.dask) for v in self.variables if v.chunks is not None]


def block_slices(chunks: Mapping[Hashable, tuple[int, ...]]) -> dict[Hashable, list[slice]]:
    """Where each block lies along each dimension."""
    return {
        dim: [slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))]
        for dim, lengths in chunks.items()
    }


def chunk_of(
    array: Any,
    dims: Sequence[Hashable],
    block: Mapping[Hashable, int],
    region: Mapping[Hashable, slice],
) -> Any:
    """An array's part in a block, as a task takes it: the values, or a reference to a chunk."""
    if isinstance(array, np.ndarray):
        index: tuple = (*(region.get(dim, slice(None)) for dim in dims), ...)
        return array[index]
    from dask.task_spec import TaskRef

    return TaskRef((array.name, *(block.get(dim, 0) for dim in dims)))


def _rechunked(variable: xr.Variable, chunks: Mapping[Hashable, tuple[int, ...]]) -> xr.Variable:
    if variable.chunks is None:
        return xr.Variable(variable.dims, variable.values)
    wanted = {dim: chunks[dim] for dim in variable.dims}
    return variable if wanted == variable.chunksizes else variable.chunk(wanted)
