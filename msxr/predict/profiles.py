"""The covariate profiles to predict at, and the dimensions that they give a result."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _limits
from .._messages import Where, check_limit, listed
from .._types import Table

Columns = dict[str, NDArray]


class Values(NamedTuple):
    """One covariate along its dimension; without a dimension there is one value."""

    dim: str | None
    values: NDArray


def _plain(values: Any) -> NDArray:
    """Numbers, bools or objects, which netCDF and dask both take."""
    if isinstance(values, range):
        return np.arange(values.start, values.stop, values.step)
    if isinstance(values, pd.Series | pd.Index) and isinstance(values.dtype, np.dtype):
        values = values.to_numpy()
    if isinstance(values, np.ndarray) and values.dtype.kind in "biufM":
        return values
    if isinstance(values, pd.Series | pd.Index) and pd.api.types.is_string_dtype(values):
        # One string for each level rather than for each row, which would take far more memory.
        codes, levels = pd.factorize(values)
        return np.array([*levels, None], dtype=object)[codes]
    objects = np.asarray(values, dtype=object)
    if any(isinstance(value, pd.Interval) for value in objects[:1]):  # netCDF takes their text
        return np.array([None if pd.isna(value) else str(value) for value in objects], dtype=object)
    if pd.api.types.infer_dtype(objects) == "string":
        return objects
    return pd.Series(objects, dtype=object).infer_objects().to_numpy()


def _is_scalar(value: Any) -> bool:
    return isinstance(value, str) or not np.iterable(value)


def _scalar(value: Any) -> Values:
    value = value.item() if hasattr(value, "item") else value
    value = str(value) if isinstance(value, pd.Interval) else value
    return Values(None, np.array([value], None if isinstance(value, int | float) else object))


@dataclass(frozen=True, repr=False)
class Grid:
    """Every combination of some covariates' values; see ``msxr.grid``."""

    _axes: dict[str, Values]

    def __repr__(self) -> str:
        sizes = {name: len(axis.values) for name, axis in self._axes.items()}
        shape = ", ".join(f"{name}: {size:,}" for name, size in sizes.items())
        return f"<msxr grid of {prod(sizes.values()):,} profiles ({shape})>"


# A grid, a table with a profile in each row, or one profile.
ProfilesLike: TypeAlias = Grid | Table | Mapping[str, Any] | pd.Series


def grid(**covariates: Any) -> Grid:
    """Declare every combination of some covariates' values, without listing the combinations.

    Parameters
    ----------
    **covariates
        Each covariate's values. A list, range or array becomes a dimension of the result; a single
        value becomes a scalar coordinate. For names with spaces, use ``grid(**{"my name": ...})``.

    Examples
    --------
    >>> msxr.grid(age=range(40, 91), sex=["F", "M"])
    <msxr grid of 102 profiles (age: 51, sex: 2)>
    """
    axes = {}
    for name, given in covariates.items():
        if _is_scalar(given):
            axes[name] = _scalar(given)
            continue
        ordered = given if hasattr(given, "__getitem__") else list(given)
        if not isinstance(ordered, range) and (np.ndim(ordered) != 1 or isinstance(given, set)):
            raise ValueError(f"The grid's {name!r} must be one value or a flat list of values.")
        size = 8 * len(ordered)
        check_limit(f"Bytes of the grid's {name!r}", size, _limits.WORK_BYTES, "Give fewer values.")
        index = pd.Index(values := _plain(ordered))
        if not len(values):
            raise ValueError(f"The grid has no values of {name!r}. Give at least one.")
        if not index.is_unique:
            twice = listed(index[index.duplicated()].unique())
            raise ValueError(f"The grid's {name!r} repeats {twice}. Give each value once.")
        axes[name] = Values(name, values.copy())
    return Grid(axes)


@dataclass(frozen=True)
class Profiles:
    """A product of dimensions. At each point, a question involves one profile for each side."""

    sizes: dict[str, int] = field(default_factory=dict)
    coords: dict[str, Values] = field(default_factory=dict)
    sides: tuple[dict[str, Values], ...] = ({},)
    # A default grid of strata may hold combinations that never occurred, which give NaN.
    sparse: bool = False

    @classmethod
    def of(cls, given: Any, variables: Sequence[str]) -> "Profiles":
        """From a grid, a DataFrame, a mapping of single values, or None."""
        if isinstance(given, Profiles):
            return given
        if isinstance(given, pd.DataFrame):
            return _from_table(given, variables)
        if isinstance(given, pd.Series):
            given = {name: given[name] for name in variables if name in given}
        if isinstance(given, Mapping):
            if lists := [name for name, value in given.items() if not _is_scalar(value)]:
                raise ValueError(
                    f"A dict is one profile, but {listed(lists)} has several values. Use "
                    "msxr.grid for every combination, or a DataFrame for one profile a row."
                )
            given = Grid({str(name): _scalar(value) for name, value in given.items()})
        if given is not None and not isinstance(given, Grid):
            raise TypeError(
                f"Profiles are a msxr.grid, a DataFrame or a dict, not {type(given).__name__}."
            )
        axes = {} if given is None else given._axes
        sizes = {name: len(axis.values) for name, axis in axes.items() if axis.dim}
        return cls(sizes, axes, ({name: axes[name] for name in variables if name in axes},))

    def check(self, check: Callable[[Columns, Where], None]) -> None:
        """Check the covariates one dimension at a time, which never expands a grid."""
        for side in self.sides:
            for dim in {values.dim for values in side.values()}:
                columns = {name: own.values for name, own in side.items() if own.dim == dim}
                check(columns, lambda bad, dim=dim: self._where(dim, bad))  # type: ignore[misc]

    def _where(self, dim: str | None, bad: NDArray) -> str:
        if dim is None:
            return "in the profile"
        return f"where {dim} is {listed(self.coords[dim].values[bad])}"

    def require(self, variables: Sequence[str]) -> None:
        for side in self.sides:
            if missing := [name for name in variables if name not in side]:
                raise ValueError(
                    f"The profiles lack {listed(missing)}, which the model uses. Give a value for "
                    f"each of {listed(variables, most=30)} in a msxr.grid, a DataFrame or a dict."
                )

    def against(self, reference: "Profiles") -> "Profiles":
        """Both side by side. Dimensions with equal values pair off; the reference's others are
        renamed X_reference where the name is taken."""

        def same(name: str) -> bool:
            ours, theirs = self.coords[name], reference.coords[name]
            return ours.dim == theirs.dim and np.array_equal(ours.values, theirs.values)

        taken = [name for name in reference.coords if name in self.coords]
        names: dict[Any, str] = {name: f"{name}_reference" for name in taken if not same(name)}
        # The levels of a MultiIndex label the rows, in place of the numbers that stand for it.
        if any(reference.coords[n].dim == "profile" and n not in self.sides[0] for n in names):
            names["profile"] = "profile_reference"
        names |= {n: f"{n}_reference" for n in taken if reference.coords[n].dim in names}

        def moved(values: Values) -> Values:
            return values._replace(dim=names.get(values.dim, values.dim))

        return Profiles(
            self.sizes | {names.get(dim, dim): size for dim, size in reference.sizes.items()},
            self.coords | {names.get(n, n): moved(own) for n, own in reference.coords.items()},
            self.sides + tuple({n: moved(v) for n, v in side.items()} for side in reference.sides),
        )

    def along(self, path: pd.DataFrame) -> "Profiles":
        """One side for each row of a path, whose columns take the place of the profiles'."""
        if twice := [name for name in path.columns if name in self.coords]:
            raise ValueError(f"{listed(twice)} is in both the path and the profiles. Give it once.")
        rows = ({name: _scalar(path[name].iloc[i]) for name in path} for i in range(len(path)))
        return replace(self, sides=tuple(self.sides[0] | row for row in rows))

    def varied_in_vain(self) -> list[str]:
        """What a grid or a contrast varies, though no side has it as a covariate."""
        used = {name for side in self.sides for name in side}
        varied = [
            name.removesuffix("_reference")
            for name, (dim, values) in self.coords.items()
            if dim not in ("profile", "profile_reference")
            and name not in used
            and (len(values) > 1 or name.endswith("_reference"))
        ]
        return [name for name in dict.fromkeys(varied) if name not in used]

    def arrays(self) -> Iterator[tuple[int, str, Values]]:
        """Each side's number, with each of its covariates."""
        for number, side in enumerate(self.sides):
            for name, values in side.items():
                yield number, name, values


def _from_table(table: pd.DataFrame, variables: Sequence[str]) -> Profiles:
    if not len(table):
        raise ValueError("The table of profiles has no rows. Give at least one.")
    if twice := [name for name in table.columns[table.columns.duplicated()] if name in variables]:
        raise ValueError(f"The profiles have two columns named {listed(twice)}. Keep one.")
    columns = {n: Values("profile", _plain(table[n]).copy()) for n in variables if n in table}
    index, labels = table.index, {}
    if isinstance(index, pd.MultiIndex):  # netCDF has none, so its levels become coordinates
        labels = {
            str(name or f"level_{level}"): index.get_level_values(level)
            for level, name in enumerate(index.names)
        }
        index = pd.RangeIndex(len(table))
    coords = {}
    for name, values in {"profile": index, **labels}.items():
        plain = _plain(values)
        coords[name] = Values("profile", plain.astype(str) if plain.dtype == object else plain)
    return Profiles({"profile": len(table)}, coords | columns, (columns,))
