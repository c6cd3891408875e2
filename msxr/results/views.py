"""Lazy variables whose slices compute only the cells that they show.

Dask slices an array by computing each chunk that the slice touches and cutting it down. Here the
array's graph carries a ``View``, which says how the array was made. Slicing the variable asks the
view's ``Source`` for a smaller source, and builds a new dask array on that. The data is a plain
dask array throughout, so whatever else is done to it works as usual.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import blake2b
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .blocks import even_chunks

if TYPE_CHECKING:
    from dask.array import Array
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import Task

Positions: TypeAlias = range | NDArray
Selection: TypeAlias = Mapping[Hashable, Positions]  # A dimension that is not named is kept whole.


class Output(NamedTuple):
    """One of the variables that a source computes."""

    dims: tuple[Hashable, ...]
    dtype: np.dtype


class Source(ABC):
    """Computes several variables together, one block at a time.

    Attributes
    ----------
    name
        Of its tasks. Equal selections of one source get one name, so that they share their work.
    outputs, sizes
        The variables, and the length of each of their dimensions.
    chunks
        The lengths of the blocks along the dimensions that are cut up.
    narrowable
        The dimensions of which a part can be computed alone. They include those that are cut up.
    """

    name: str
    outputs: dict[str, Output]
    sizes: dict[Hashable, int]
    chunks: dict[Hashable, tuple[int, ...]]
    narrowable: Collection[Hashable]

    @abstractmethod
    def select(self, selection: Selection, name: str) -> "Source":
        """The source for some positions along narrowable dimensions."""

    @abstractmethod
    def task(self, key: tuple, block: Mapping[Hashable, int]) -> "Task":
        """The task that gives a dict of arrays, for the block with these numbers."""

    @abstractmethod
    def inputs(self) -> list[tuple[str, "HighLevelGraph"]]:
        """The name and the graph of everything that the tasks refer to."""

    def narrowed(self, selection: Selection) -> "Source":
        """As ``select``. The last one is kept, since a Dataset slices each variable in turn."""
        if not selection:
            return self
        name = renamed(self.name, selection)
        last = vars(self).get("_last_selected")
        if last is None or last.name != name:
            last = self._last_selected = self.select(selection, name)
        return last

    @cached_property
    def graph(self) -> "HighLevelGraph":
        from .layers import source_graph

        return source_graph(self)

    def __getstate__(self) -> dict[str, Any]:
        caches = ("_last_selected", "graph")
        return {name: value for name, value in vars(self).items() if name not in caches}


@dataclass(frozen=True)
class View:
    """One variable of a source, perhaps sliced and transposed."""

    source: Source
    output: str
    # The source's dimension on each axis. Those that were dropped have a length of one.
    dims: tuple[Hashable, ...]
    # What is cut from each block after it is computed, where the source cannot be narrowed.
    picked: Selection = field(default_factory=dict)
    # The length of the chunks along dimensions that the source computes whole.
    splits: Mapping[Hashable, int] = field(default_factory=dict)

    def positions(self, dim: Hashable) -> Positions:
        return self.picked.get(dim, range(self.source.sizes[dim]))

    @cached_property
    def chunks(self) -> dict[Hashable, tuple[int, ...]]:
        chunks = {}
        for dim in self.dims:
            size = len(self.positions(dim))
            (whole,) = even_chunks({dim: size}, {dim: self.splits.get(dim, max(size, 1))})
            chunks[dim] = self.source.chunks.get(dim, whole)
        return chunks

    def sliced(self, selection: Selection, *, dropped: Collection[Hashable] = ()) -> "View":
        narrowing, picked = {}, dict(self.picked)
        for dim, positions in selection.items():
            current = self.positions(dim)
            if isinstance(positions, range) and positions == range(len(current)):
                continue
            if dim in self.source.narrowable:
                narrowing[dim] = positions
            else:
                picked[dim] = composed(current, positions)
        dims = tuple(dim for dim in self.dims if dim not in dropped)
        return replace(self, source=self.source.narrowed(narrowing), dims=dims, picked=picked)

    def array(self) -> "Array":
        from .layers import view_array

        details = self.output, self.dims, dict(self.splits)
        token = renamed(self.source.name, self.picked, *details).rpartition("-")[2]
        return view_array(self, f"{self.output}-{token}")


def lazy_variable(source: Source, output: str, splits: Mapping[Hashable, int]) -> xr.Variable:
    """The whole of one of a source's variables."""
    dims = source.outputs[output].dims
    return LazyVariable(dims, View(source, output, dims, splits=splits).array())


class LazyVariable(xr.Variable):
    """A variable that passes slices on to the view behind its data, if there still is one."""

    __slots__ = ()

    def _view(self) -> View | None:
        if self.chunks is None or not hasattr(self.data, "dask"):
            return None
        return getattr(self.data.dask.layers.get(self.data.name), "view", None)

    def _showing(self, view: View, dims: Collection[Hashable]) -> Self:
        return type(self)(tuple(dims), view.array(), self.attrs, self.encoding, fastpath=True)

    def __getitem__(self, key: Any) -> Self:
        view = self._view()
        indexers = None if view is None else _by_axis(key, self.dims)
        if view is None or indexers is None:
            return super().__getitem__(key)
        positions = [_positions(*pair) for pair in zip(indexers, self.shape, strict=True)]
        if any(along is None or not len(along) for along in positions):
            return super().__getitem__(key)  # xarray answers these, or explains what is wrong.
        selection: Any = dict(zip(view.dims, positions, strict=True))
        if any(map(_is_pointwise, indexers, self.dims)):
            return self._pointwise(view, indexers, selection)
        names = dict(zip(view.dims, self.dims, strict=True))
        dropped = [dim for dim, index in zip(view.dims, indexers, strict=True) if _is_one(index)]
        view = view.sliced(selection, dropped=dropped)
        return self._showing(view, [names[dim] for dim in view.dims])

    def _pointwise(self, view: View, indexers: list[Any], selection: Selection) -> Self:
        """Narrow to the smallest grid that holds the points, and let dask pick them from it."""
        narrowing = dict(selection)
        remaining: list[Any] = []
        for dim, index in zip(view.dims, indexers, strict=True):
            if isinstance(index, slice) or _is_one(index):
                remaining.append(slice(None) if isinstance(index, slice) else 0)
                continue
            narrowing[dim], places = np.unique(selection[dim], return_inverse=True)
            if isinstance(index, xr.Variable):
                remaining.append(xr.Variable(index.dims, places.reshape(*index.shape[:-1], -1)))
            else:
                remaining.append(places)
        grid = self._showing(view.sliced(narrowing), self.dims)
        return xr.Variable.__getitem__(grid, tuple(remaining))  # type: ignore[return-value]

    def transpose(self, *dim: Any, **options: Any) -> Self:
        transposed = super().transpose(*dim, **options)
        if (view := self._view()) is None or transposed.dims == self.dims:
            return transposed
        order = tuple(view.dims[self.dims.index(name)] for name in transposed.dims)
        return self._showing(replace(view, dims=order), transposed.dims)

    def __reduce__(self) -> tuple:
        # Computed values are pickled as xarray's own, and can be read without msxr.
        kind = xr.Variable if self.chunks is None else LazyVariable
        return kind, (self.dims, self.data, self.attrs, self.encoding)


def _by_axis(key: Any, dims: tuple[Hashable, ...]) -> list[Any] | None:
    """One indexer for each axis, or None for a key that is not so simple."""
    if isinstance(key, Mapping):
        key = tuple(key.get(dim, slice(None)) for dim in dims)
    indexers = list(key) if isinstance(key, tuple) else [key]
    ellipses = [axis for axis, index in enumerate(indexers) if index is Ellipsis]
    spare = len(dims) - len(indexers) + len(ellipses)
    if len(ellipses) > 1 or spare < 0:
        return None
    axis = ellipses[0] if ellipses else len(indexers)
    indexers[axis : axis + 1] = [slice(None)] * spare
    return [index.variable if isinstance(index, xr.DataArray) else index for index in indexers]


def _is_one(index: Any) -> bool:
    return not isinstance(index, slice) and np.ndim(index) == 0


def _is_pointwise(index: Any, dim: Hashable) -> bool:
    return isinstance(index, xr.Variable) and index.dims not in ((), (dim,))


def _positions(index: Any, size: int) -> Positions | None:
    """What an indexer picks along an axis. None for one that is lazy, or not valid."""
    if isinstance(index, slice):
        ends = (index.start, index.stop, index.step)
        is_valid = all(end is None or isinstance(end, int | np.integer) for end in ends)
        return range(size)[index] if is_valid else None
    if getattr(index, "chunks", None) is not None:
        return None
    values = np.asarray(index)
    if values.dtype == bool and values.shape == (size,):
        return np.flatnonzero(values)
    if values.dtype.kind not in "iu" or (values.ndim > 1 and not isinstance(index, xr.Variable)):
        return None
    values = values.astype(np.int64)
    if ((values < -size) | (values >= size)).any():
        return None
    values = values % size
    return values.ravel() if values.ndim else range(int(values), int(values) + 1)


def as_index(positions: Positions) -> slice | NDArray:
    """Positions as NumPy and dask take them."""
    if not isinstance(positions, range):
        return positions
    return slice(positions.start, positions.stop if positions.stop >= 0 else None, positions.step)


def composed(outer: Positions, inner: Positions) -> Positions:
    """``outer[inner]``, without listing a range."""
    index = as_index(inner)
    if isinstance(index, slice):
        return outer[index]
    return outer.start + outer.step * index if isinstance(outer, range) else outer[index]


def renamed(name: str, selection: Selection, *details: object) -> str:
    """A dask name that differs from ``name`` in its token, by the selection and the details."""
    digest = blake2b(f"{name} {details}".encode(), digest_size=16)
    for dim in sorted(selection, key=str):
        positions = selection[dim]
        if isinstance(positions, range):
            step = positions.step if len(positions) > 1 else 1
            digest.update(f"{dim!r} {positions.start} {step} {len(positions)};".encode())
        else:
            digest.update(f"{dim!r} {len(positions)}:".encode() + positions.tobytes())
    return f"{name.rpartition('-')[0]}-{digest.hexdigest()}"
