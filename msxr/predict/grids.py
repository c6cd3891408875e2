"""Grids of covariates, and the plain arrays that hold covariates' values."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import prod
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit, listed
from .._times import length_of
from .._types import Number

GridValues: TypeAlias = Number | str | pd.Interval | Iterable[Number | str | pd.Interval]


@dataclass(frozen=True, repr=False)
class Grid:
    """Every combination of some covariates' values. Make one with ``msxr.grid``."""

    _axes: dict[str, NDArray]  # An array with no dimension is a single value.

    def __repr__(self) -> str:
        sizes = {name: values.size for name, values in self._axes.items()}
        shape = ", ".join(f"{name}: {size:,}" for name, size in sizes.items())
        return f"<msxr grid of {prod(sizes.values()):,} profiles ({shape})>"


def grid(**covariates: GridValues) -> Grid:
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
    return Grid(
        {
            name: single_value(given) if is_scalar(given) else _axis(name, given)
            for name, given in covariates.items()
        }
    )


def _axis(name: str, given: Any) -> NDArray:
    ordered = given if hasattr(given, "__getitem__") else list(given)
    size = 8 * length_of(ordered)
    check_limit(f"Bytes of the grid's {name!r}", size, _limits.WORK_BYTES, "Give fewer values.")
    if not isinstance(ordered, range) and (np.ndim(ordered) != 1 or isinstance(given, set)):
        raise ValueError(f"The grid's {name!r} must be one value or a flat list of values.")
    values = plain_array(ordered)
    if not len(values):
        raise ValueError(f"The grid has no values of {name!r}. Give at least one.")
    index = pd.Index(values)
    if not index.is_unique:
        twice = listed(index[index.duplicated()].unique())
        raise ValueError(f"The grid's {name!r} repeats {twice}. Give each value once.")
    return values.copy()


def is_scalar(value: object) -> bool:
    return isinstance(value, str) or not np.iterable(value)


def single_value(value: Any) -> NDArray:
    """One value as an array with no dimension: a number, a bool, or an object."""
    value = value.item() if hasattr(value, "item") else value
    value = str(value) if isinstance(value, pd.Interval) else value
    return np.array(value, None if isinstance(value, int | float) else object)


def plain_array(values: Any) -> NDArray:
    """Numbers, bools or objects, which netCDF and dask both take."""
    if isinstance(values, range):
        return np.arange(values.start, values.stop, values.step)
    is_pandas = isinstance(values, pd.Series | pd.Index)
    if is_pandas and isinstance(values.dtype, np.dtype):
        values, is_pandas = values.to_numpy(), False
    if isinstance(values, np.ndarray) and values.dtype.kind in "biufM":
        return values
    if is_pandas and pd.api.types.is_string_dtype(values):
        # One string for each level rather than for each row, which would take far more memory.
        codes, levels = pd.factorize(values)
        return np.array([*levels, None], dtype=object)[codes]
    objects = np.asarray(values, dtype=object)
    if len(objects) and isinstance(objects[0], pd.Interval):  # netCDF takes their text.
        return np.array([None if pd.isna(value) else str(value) for value in objects], dtype=object)
    if pd.api.types.infer_dtype(objects) == "string":
        return objects
    return pd.Series(objects, dtype=object).infer_objects().to_numpy()
