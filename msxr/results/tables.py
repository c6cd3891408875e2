"""A result as a tidy table, with a row for each cell."""

from collections.abc import Hashable, Mapping
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from .. import _limits
from .._messages import check_limit, check_whole_number
from . import contents, schema
from .intervals import with_limits
from .names import with_original_names

# These coordinates serve lookups and plots.
_NOT_COLUMNS = ("next_change", "first_entry", "last_follow_up", "at_start")


def to_table(
    result: xr.Dataset, *, level: float | None, transform: str | None, digits: int | None
) -> pd.DataFrame:
    if digits is not None:
        check_whole_number("digits", digits, 0)
    result = tabular_part(result)
    sizes = row_sizes(result)
    check_limit(
        "Bytes in this table",
        8 * prod(sizes.values()) * (len(result.variables) + 2),
        _limits.EAGER_BYTES,
        "Select fewer profiles or times, or stream it to a file with .msxr.save('name.csv').",
    )
    table = flatten(with_limits(result.compute(), level=level, transform=transform), sizes)
    if digits is not None:
        for name in contents.estimates(result):
            if f"{name}_lower" in table:
                rows = table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
                table[f"{name}_text"] = [_with_interval(*row, digits=digits) for row in rows]
    return table


def _with_interval(estimate: float, lower: float, upper: float, *, digits: int) -> str:
    def text(value: float) -> str:
        return "NA" if np.isnan(value) else f"{value:z.{digits}f}"

    return f"{text(estimate)} ({text(lower)} to {text(upper)})"


def tabular_part(result: xr.Dataset) -> xr.Dataset:
    """Leave out what has no place in a row, and number the dimensions that have no labels."""
    result = with_original_names(result)
    covariances = [
        name + end for name in contents.estimates(result) for end in ("_cov", "_between")
    ]
    result = result.drop_vars([*covariances, *_NOT_COLUMNS], errors="ignore")
    if not result.data_vars:
        raise ValueError("This result has no variables to put in a table.")
    sizes = row_sizes(result)
    result = result.drop_dims([dim for dim in result.dims if dim not in sizes])
    # A slice of a covariance leaves these behind as scalars.
    second_axes = [name for name in schema.COORDINATES if name.endswith("_2") and name not in sizes]
    result = result.drop_vars(second_axes, errors="ignore")
    unlabelled = [dim for dim in sizes if dim not in result.coords]
    return result.assign_coords({dim: pd.RangeIndex(sizes[dim]) for dim in unlabelled})


def row_sizes(result: xr.Dataset) -> dict[Hashable, int]:
    """The dimensions that the rows run through, in the order of the widest variable."""
    arrays = sorted(result.data_vars.values(), key=lambda array: -array.ndim)
    return {dim: size for array in arrays for dim, size in array.sizes.items()}


def flatten(result: xr.Dataset, sizes: Mapping[Hashable, int]) -> pd.DataFrame:
    """The table of a computed result, whose rows run through ``sizes``."""
    return pd.DataFrame(
        {
            name: result.variables[name].set_dims(dict(sizes)).values.ravel()
            for name in _column_order(result, list(sizes))
        }
    )


def _column_order(result: xr.Dataset, dims: list[Hashable]) -> list[Hashable]:
    """The coordinates, dimension by dimension, then each estimate with its error and limits."""
    names = [name for name in result.coords if result[name].ndim == 0]
    for dim in dims:
        names += [dim, *(name for name in result.coords if result[name].dims == (dim,))]
    names += result.coords
    for estimate in contents.estimates(result):
        names += [estimate + suffix for suffix in ("", "_se", *contents.LIMITS)]
    names += result.data_vars
    return [name for name in dict.fromkeys(names) if name in result.variables]
