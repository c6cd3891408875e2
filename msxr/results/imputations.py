"""Rubin's rules, for results from multiply imputed data."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._messages import listed
from . import contents, schema
from .derived import derive
from .disk_chunks import lazy_if_large, set_encoding
from .tampering import warn_if_tampered

_NOT_ESTIMATES = ("statistic", "df", "p_value", "p")


def pool(result: xr.Dataset, dim: Hashable) -> xr.Dataset:
    _check(result, dim)
    warn_if_tampered(result)
    result = lazy_if_large(result)
    count = result.sizes[dim]
    names = [name for name in contents.estimates(result) if dim in result[name].dims]
    if refused := [name for name in names if name in _NOT_ESTIMATES]:
        raise ValueError(
            f"Rubin's rules pool estimates, not {listed(refused)}. Leave it out with drop_vars."
        )

    pooled: dict[Hashable, xr.Variable] = {}
    for name in names:
        pooled |= _pool_estimate(result, name, dim)
    for flag in contents.FLAGS:
        if flag in result and dim in result[flag].dims:
            pooled[flag] = result.variables[flag].max([dim])
    for key, variable in pooled.items():
        if key in result.variables:
            variable.attrs = dict(result.variables[key].attrs)
            variable.attrs.pop(schema.AXES, None)

    rest = contents.without_limits(result, names).drop_dims([dim])
    # A pooled curve changes as soon as any imputation's does.
    for name in ("next_change", "last_follow_up"):
        if name in result.coords and dim in result[name].dims:
            rest = rest.assign_coords({name: result.variables[name].min([dim], keep_attrs=True)})
    return set_encoding(schema.describe(rest.assign(pooled), imputations=count))


def _check(result: xr.Dataset, dim: Hashable) -> None:
    if dim not in result.dims:
        raise ValueError(
            f"{dim!r} is not a dimension of this result, which has {listed(result.dims) or 'none'}."
            f" Stack the imputations' results first, with xarray.concat(results, {dim!r})."
        )
    if dim in schema.COORDINATES:
        raise ValueError(
            f"pool is for a dimension of imputations, not {dim!r}. Sum states with .msxr.combine(),"
            " and average over profiles with fit.standardize()."
        )
    if result.sizes[dim] < 2:
        raise ValueError("Rubin's rules need at least two imputations.")
    if "imputations" in result.attrs:
        raise ValueError(
            "This result is pooled already. Stack all imputations along one dimension, and pool "
            "them once."
        )


def _pool_estimate(result: xr.Dataset, name: str, dim: Hashable) -> dict[Hashable, xr.Variable]:
    estimate, count = result.variables[name], result.sizes[dim]
    if estimate.dtype == bool:  # Such a variable says that all is well, as `estimable` does.
        return {name: estimate.all([dim])}
    pooled: dict[Hashable, xr.Variable] = {name: estimate.mean([dim], skipna=False)}
    if f"{name}_se" in result:
        dtypes = {"se": float, "df": float}
        errors = result.variables[f"{name}_se"]
        se, df = derive(partial(_errors, count), estimate, errors, dtypes=dtypes, over=[dim])
        pooled |= {f"{name}_se": se, f"{name}_df": df}
    if f"{name}_cov" in result:
        within = result.variables[f"{name}_cov"].mean([dim], skipna=False)
        deviation = estimate - pooled[name]
        products = deviation * _on_second_axes(result, deviation)
        between = products.sum([dim], skipna=False).transpose(*within.dims) / (count - 1)
        pooled[f"{name}_cov"] = within + (1 + 1 / count) * between
        pooled[f"{name}_between"] = between
    return pooled


def _errors(count: int, estimates: NDArray, errors: NDArray) -> tuple[NDArray, NDArray]:
    """The total standard error and its degrees of freedom. Imputations are on the last axis."""
    between = estimates.var(axis=-1, ddof=1)
    total = (errors**2).mean(axis=-1) + (1 + 1 / count) * between
    return np.sqrt(total), degrees_of_freedom(count, total, between)


def degrees_of_freedom(count: int, total: NDArray, between: NDArray) -> NDArray:
    """Rubin's (m - 1) / λ², where λ is the share of the variance that the imputations add."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        share = (1 + 1 / count) * between / total
        return np.where(between <= 0, np.inf, (count - 1) / share**2)


def _on_second_axes(result: xr.Dataset, variable: xr.Variable) -> xr.Variable:
    """A variable along from_state_2 and so on, in place of from_state."""
    for first in ("from_state", "to_state", "transition", "p"):
        if (second := f"{first}_2") not in result.coords:
            continue
        labels = result[second].variable
        try:
            positions = contents.positions(result, first, [*map(str, labels.values.ravel())])
        except ValueError as error:
            raise ValueError(
                f"The covariance cannot be pooled, since {second} has labels that {first} lacks. "
                "Pool first and select afterwards."
            ) from error
        if first in variable.dims:
            variable = variable.isel({first: positions if labels.ndim else positions[0]})
            dims = [second if name == first else name for name in variable.dims]
            variable = xr.Variable(dims, variable.data)
    return variable
