"""The covariate profiles to predict at, and the dimensions that they give a result."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .._messages import Where, listed
from .._types import Table
from ..design.matrices import Design
from ..results.views import Selection, as_index
from .grids import Grid, grid, is_scalar, plain_array, single_value

Columns = dict[str, NDArray]
# A grid, a table with a profile in each row, a Dataset of covariates, or one profile.
ProfilesLike: TypeAlias = Grid | Table | xr.Dataset | xr.DataArray | Mapping[str, Any] | pd.Series


@dataclass(frozen=True)
class Values:
    """A covariate or a coordinate along its dimensions. Without any, it has one value."""

    dims: tuple[Hashable, ...]
    values: Any  # a NumPy or dask array; a table's row numbers may be a RangeIndex
    # A label tells the profiles along a dimension apart. An id is only carried to the result.
    role: Literal["covariate", "label", "id"] = "covariate"
    attrs: Mapping[Hashable, Any] = field(default_factory=dict)

    @property
    def is_lazy(self) -> bool:
        return hasattr(self.values, "dask")

    def equals(self, other: "Values") -> bool:
        """Lazy values are not computed, so they are equal only if they are the same array."""
        if self.dims != other.dims or self.is_lazy != other.is_lazy:
            return False
        if self.is_lazy:
            return self.values.name == other.values.name
        if isinstance(self.values, pd.Index):
            return self.values.equals(pd.Index(other.values))
        return np.array_equal(self.values, other.values)

    def variable(self) -> xr.Variable:
        if not self.dims:
            return xr.Variable((), self.values[0], dict(self.attrs))
        # Without fastpath, xarray would make a new string for every row of a table.
        is_array = not isinstance(self.values, pd.Index)
        return xr.Variable(self.dims, self.values, dict(self.attrs), fastpath=is_array)


@dataclass(frozen=True)
class Profiles:
    """A product of dimensions. At each point, a question involves one profile for each side."""

    sizes: dict[Hashable, int] = field(default_factory=dict)
    coords: dict[Hashable, Values] = field(default_factory=dict)
    sides: tuple[dict[str, Values], ...] = ({},)
    # A default grid of strata may hold combinations that never occurred, which give NaN.
    sparse: bool = False
    # In a Dataset, a missing covariate masks its cell. Elsewhere it is an error.
    masked: bool = False
    # The dimensions of a Dataset that were stacked, with their levels.
    stacked: dict[Hashable, list[Hashable]] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Any, variables: Sequence[str]) -> "Profiles":
        """From a grid, a mapping or Series of single values, or None."""
        if isinstance(given, pd.Series):
            given = {name: given[name] for name in variables if name in given}
        if isinstance(given, Mapping):
            if lists := [name for name, value in given.items() if not is_scalar(value)]:
                raise ValueError(
                    f"A dict is one profile, but {listed(lists)} has several values. Use "
                    "msxr.grid for every combination, or a DataFrame for one profile a row."
                )
            given = grid(**{str(name): value for name, value in given.items()})
        if given is not None and not isinstance(given, Grid):
            raise TypeError(
                "Profiles are a msxr.grid, a DataFrame, an xarray Dataset or a dict, not "
                f"{type(given).__name__}."
            )
        axes = {} if given is None else given._axes
        coords = {
            name: Values((name,) if values.ndim else (), values.reshape(-1))
            for name, values in axes.items()
        }
        sizes = {name: len(values) for name, values in axes.items() if values.ndim}
        covariates = {name: coords[name] for name in variables if name in coords}
        return cls(dict(sizes.items()), dict(coords.items()), (covariates,))

    def arrays(self) -> Iterator[tuple[int, str, Values]]:
        """Each side's number, with each of its covariates."""
        for number, side in enumerate(self.sides):
            for name, values in side.items():
                yield number, name, values

    def check_complete(self, design: Design) -> None:
        """Refuse profiles that lack one of a model's covariates, or have a value it cannot take."""
        self.require(design.variables)
        self.check(design.check)

    def require(self, variables: Sequence[str]) -> None:
        for side in self.sides:
            if missing := [name for name in variables if name not in side]:
                raise ValueError(
                    f"The profiles lack {listed(missing)}, which the model uses. Give a value for "
                    f"each of {listed(variables, most=30)} in a msxr.grid, a DataFrame or a dict."
                )

    def check(self, check: Callable[[Columns, Where], None]) -> None:
        """Check together only covariates that share their dimensions, so no grid is expanded.

        Lazy values are checked when they are computed.
        """
        for side in self.sides:
            by_dims: dict[tuple[Hashable, ...], Columns] = {}
            for name, covariate in side.items():
                if not covariate.is_lazy:
                    by_dims.setdefault(covariate.dims, {})[name] = covariate.values.ravel()
            for dims, columns in by_dims.items():
                cells = None
                if self.masked:
                    known = np.logical_and.reduce([pd.notna(v) for v in columns.values()])
                    cells = np.flatnonzero(known)
                    columns = {name: values[cells] for name, values in columns.items()}
                if cells is None or len(cells):
                    check(columns, partial(self._where, dims, cells))

    def _where(self, dims: tuple[Hashable, ...], cells: NDArray | None, bad: NDArray) -> str:
        if not dims:
            return "in the profile"
        flat = np.flatnonzero(bad) if cells is None else cells[bad]
        # Of a table or an axis, the first few are named. Of a map, one cell is enough.
        flat = flat if len(dims) == 1 else flat[:1]
        places = np.unravel_index(flat, [self.sizes[dim] for dim in dims])
        labels = [
            f"{dim} is {listed(self.coords[dim].values[place] if dim in self.coords else place)}"
            for dim, place in zip(dims, places, strict=True)
        ]
        return f"where {' and '.join(labels)}"

    def against(self, reference: "Profiles") -> "Profiles":
        """Both side by side. Dimensions with the same labels pair off.

        The reference's other dimensions and coordinates become X_reference where X is taken.
        """
        taken = {*self.sizes, *self.coords}
        apart = [dim for dim in reference.sizes if dim in taken and not self._pairs(reference, dim)]
        differing = []
        for name, theirs in reference.coords.items():
            is_shared = name in self.coords and self.coords[name].equals(theirs)
            if name in taken and not (is_shared and set(theirs.dims).isdisjoint(apart)):
                differing.append(name)
        names: dict[Hashable, Hashable] = {n: f"{n}_reference" for n in (*apart, *differing)}

        def moved(values: Values) -> Values:
            dims = tuple(names[dim] if dim in apart else dim for dim in values.dims)
            return replace(values, dims=dims)

        sizes = {names[dim] if dim in apart else dim: n for dim, n in reference.sizes.items()}
        coords = {names.get(name, name): moved(values) for name, values in reference.coords.items()}
        sides = tuple({name: moved(v) for name, v in side.items()} for side in reference.sides)
        return Profiles(
            self.sizes | sizes,
            self.coords | coords,
            self.sides + sides,
            masked=self.masked or reference.masked,
            stacked=self.stacked,
        )

    def _pairs(self, reference: "Profiles", dim: Hashable) -> bool:
        """Whether a dimension has the same length and labels on both sides."""
        return self.sizes.get(dim) == reference.sizes[dim] and all(
            self.coords[name].equals(theirs)
            for name, theirs in reference.coords.items()
            if name in self.coords and (name == dim or theirs.role == "label")
            if theirs.dims == (dim,)
        )

    def along(self, path: pd.DataFrame) -> "Profiles":
        """One side for each row of a path, whose columns take the place of the profiles'."""
        if twice := [name for name in path.columns if name in (*self.coords, *self.sides[0])]:
            raise ValueError(f"{listed(twice)} is in both the path and the profiles. Give it once.")
        sides = []
        for row in range(len(path)):
            values = {name: single_value(path[name].iloc[row]).reshape(1) for name in path.columns}
            sides.append(self.sides[0] | {name: Values((), v) for name, v in values.items()})
        return replace(self, sides=tuple(sides))

    def settings(self) -> list[str]:
        """The names that the user gave as covariates, whether or not the model uses them."""
        names = (name for name, values in self.coords.items() if values.role == "covariate")
        return list(dict.fromkeys(str(name).removesuffix("_reference") for name in names))

    def varied_in_vain(self) -> list[str]:
        """What a grid or a contrast varies, though no side has it as a covariate."""
        used = {name for side in self.sides for name in side}
        return [
            name
            for name in self.settings()
            if name not in used
            and f"{name}_reference" not in used
            and (self.sizes.get(name, 1) > 1 or f"{name}_reference" in self.coords)
        ]

    def unlabelled(self) -> "Profiles":
        return replace(self, coords={})

    def take(self, selection: Selection) -> "Profiles":
        """The profiles at some positions along their dimensions, without coordinates."""

        def part(covariate: Values) -> Any:
            values = covariate.values
            for axis, dim in enumerate(covariate.dims):
                if dim in selection:
                    values = values[(*[slice(None)] * axis, as_index(selection[dim]))]
            return values

        sizes = {dim: len(selection.get(dim, range(size))) for dim, size in self.sizes.items()}
        return replace(self.unlabelled()._mapped(part), sizes=sizes)

    def lazy_chunks(self) -> dict[Hashable, tuple[int, ...]]:
        """Along each dimension that has lazy values, the finest chunks that any of them has."""
        chunks: dict[Hashable, tuple[int, ...]] = {}
        for lazy in (values for _, _, values in self.arrays() if values.is_lazy):
            for dim, lengths in zip(lazy.dims, lazy.values.chunks, strict=True):
                chunks[dim] = max(chunks.get(dim, ()), lengths, key=len)
        return chunks

    def rechunked(self, chunks: Mapping[Hashable, tuple[int, ...]]) -> "Profiles":
        """With lazy covariates and coordinates cut into these chunks."""

        def cut(covariate: Values) -> Any:
            if not covariate.is_lazy:
                return covariate.values
            return covariate.values.rechunk(tuple(chunks[dim] for dim in covariate.dims))

        return self._mapped(cut)

    def loaded(self) -> "Profiles":
        """With lazy covariates and coordinates read into memory, in one pass."""
        every = [*self.coords.values(), *(values for _, _, values in self.arrays())]
        lazy = {values.values.name: values.values for values in every if values.is_lazy}
        if not lazy:
            return self
        import dask

        (arrays,) = dask.compute(lazy)
        return self._mapped(lambda v: arrays[v.values.name] if v.is_lazy else v.values)

    def _mapped(self, function: Callable[[Values], Any]) -> "Profiles":
        def each(named: Mapping[Any, Values]) -> dict[Any, Values]:
            return {name: replace(v, values=function(v)) for name, v in named.items()}

        return replace(self, coords=each(self.coords), sides=tuple(map(each, self.sides)))


def from_table(
    table: pd.DataFrame, variables: Sequence[str], ids: Sequence[Hashable] = ()
) -> Profiles:
    """One profile for each row. The index and the columns ``ids`` become coordinates."""
    if not len(table):
        raise ValueError("The table of profiles has no rows. Give at least one.")
    if twice := [name for name in table.columns[table.columns.duplicated()] if name in variables]:
        raise ValueError(f"The profiles have two columns named {listed(twice)}. Keep one.")
    along = ("profile",)
    index, levels = table.index, {}
    if isinstance(index, pd.MultiIndex):  # netCDF has none, so its levels become coordinates.
        levels = {
            str(name or f"level_{level}"): index.get_level_values(level)
            for level, name in enumerate(index.names)
        }
        index = pd.RangeIndex(len(table))
    coords: dict[Hashable, Values] = {}
    for name, labels in {"profile": index, **levels}.items():
        values = plain_array(labels)
        values = values.astype(str) if values.dtype == object else values
        coords[name] = Values(along, values, "label")
    for header in ids:
        coords.setdefault(header, Values(along, id_array(table[header]).copy(), "id"))
    columns = {
        name: Values(along, plain_array(table[name]).copy()) for name in variables if name in table
    }
    coords.update(columns.items())
    return Profiles({"profile": len(table)}, coords, (columns,))


def id_array(column: pd.Series | pd.Index) -> NDArray:
    """Ids as numbers or as text, which files can hold. A missing one is empty text."""
    values = plain_array(column)
    if values.dtype != object or pd.api.types.infer_dtype(values, skipna=False) == "string":
        return values
    return np.array(["" if pd.isna(value) else str(value) for value in values], dtype=object)
