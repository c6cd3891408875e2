"""Sums over groups of states, or of transitions, with their errors."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._messages import listed
from . import contents, schema
from .intervals import outside

_ADDITIVE = (
    "probability",
    "kernel",
    "cumulative_intensity",
    "time_in_state",
    "expected_transitions",
    "difference",
    "at_risk",
    "observed",
    "expected",
    "excess",
)

Members = list[list[int]]  # for each group, its positions along a dimension


def combine(result: xr.Dataset, groups: Mapping[Any, Any]) -> xr.Dataset:
    dim = next((dim for dim in ("to_state", "transition") if dim in result.dims), None)
    if dim is None:
        raise ValueError(
            "combine needs a to_state or transition dimension, and this result has "
            f"{listed(result.dims) or 'none'}. Combine first and select afterwards."
        )
    named = _read_groups(groups, dim)
    members = [contents.positions(result, dim, group) for group in named.values()]
    names = [name for name in contents.estimates(result) if dim in result[name].dims]
    if refused := [name for name in names if name not in _ADDITIVE]:
        raise ValueError(
            f"{listed(refused)} cannot be summed over {dim}. Combine before deriving it, or "
            "leave it out with drop_vars."
        )
    if not names:
        raise ValueError(f"There is no estimate to sum among {listed(result.data_vars)}.")

    sums: dict[str, xr.Variable] = {}
    for name in names:
        for key in (name, name + contents.UNSMOOTHED):
            if key in result:
                sums[key] = _sum(result[key].variable, dim, members)
        sums |= _errors(result, name, dim, named)
    if "improper" in result:
        flags = result["improper"].variable
        # A sum that has an improper part is suspect even where it lies in range.
        flags = _sum(flags, dim, members) if dim in flags.dims else flags
        for name in names:
            flags = flags | outside(sums[name], contents.declaration(name).bounds)
        sums["improper"] = flags

    for key, variable in sums.items():
        variable.attrs = dict(result[key].attrs) if key in result else {}
    axes = [axis for axis in (dim, f"{dim}_2") if any(axis in v.dims for v in sums.values())]
    rest = result.drop_dims([dim, f"{dim}_2"], errors="ignore")
    combined = rest.assign(sums).assign_coords({axis: list(named) for axis in axes})
    earlier = json.loads(result.attrs.get("groups", "{}"))
    record = {
        name: [state for member in group for state in earlier.get(member, [member])]
        for name, group in named.items()
    }
    return schema.describe(combined, groups=json.dumps(record, ensure_ascii=False))


def _read_groups(groups: Mapping[Any, Any], dim: str) -> dict[str, list[str]]:
    if not isinstance(groups, Mapping):
        raise TypeError("groups must map names to lists, such as {'alive': ['well', 'ill']}.")
    named = {str(name): contents.labels(group, dim=dim) for name, group in groups.items()}
    if not named or len(named) < len(groups):
        raise ValueError("groups needs at least one group, and a different name for each.")
    for name, group in named.items():
        if not group or len(set(group)) < len(group):
            raise ValueError(f"Group {name!r} must have members, each listed once; it has {group}.")
    return named


def _errors(
    result: xr.Dataset, name: str, dim: str, named: dict[str, list[str]]
) -> dict[str, xr.Variable]:
    se, cov, twin = f"{name}_se", f"{name}_cov", f"{dim}_2"
    members = [contents.positions(result, dim, group) for group in named.values()]
    if cov in result and twin in result[cov].dims:
        # By label, since selecting along a dimension leaves its twin as it was.
        twins = [contents.positions(result, twin, group) for group in named.values()]
        covariance = _sum(_sum(result[cov].variable, dim, members), twin, twins)
        variance = _take(covariance, twin, xr.Variable(dim, np.arange(len(named))))
        if "from_state_2" in result.coords:
            variance = _same_start(variance, result)
        error = variance.clip(min=0) ** 0.5
        return {se: error.transpose(*result[name].dims, ...), cov: covariance}
    if se not in result:
        return {}
    if several := [group for group, found in named.items() if len(found) > 1]:
        direct = f", or ask for to_state={named!r} there" if dim == "to_state" else ""
        raise ValueError(
            f"The standard error of {listed(several)} needs {cov}, because the parts of a sum are "
            f"correlated. Compute the result with covariance=True{direct}. For the sums alone, "
            f"drop_vars({se!r}) first."
        )
    return {se: _sum(result[se].variable, dim, members)}


def _same_start(variance: xr.Variable, result: xr.Dataset) -> xr.Variable:
    """Keep the cells whose two starting states are the same."""
    first = result["from_state"].variable
    found = contents.positions(result, "from_state_2", [str(x) for x in first.values.ravel()])
    if "from_state_2" not in variance.dims:
        return variance
    return _take(variance, "from_state_2", xr.Variable(first.dims, np.reshape(found, first.shape)))


def _sum(variable: xr.Variable, dim: str, members: Members) -> xr.Variable:
    summed = xr.apply_ufunc(
        _sum_block,
        variable,
        kwargs={"members": members},
        input_core_dims=[[dim]],
        output_core_dims=[["_group"]],
        dask="parallelized",
        output_dtypes=[variable.dtype],
        dask_gufunc_kwargs={"output_sizes": {"_group": len(members)}, "allow_rechunk": True},
    )
    return xr.Variable((*summed.dims[:-1], dim), summed.data).transpose(*variable.dims)


def _sum_block(block: NDArray, members: Members) -> NDArray:
    # Not a matrix product, where a NaN outside the group would spoil its sum. Bools add as "or".
    return np.stack([block[..., group].sum(-1, dtype=block.dtype) for group in members], -1)


def _take(variable: xr.Variable, dim: str, position: xr.Variable) -> xr.Variable:
    """Pointwise selection that works chunk by chunk, which dask's own does not."""
    return xr.apply_ufunc(
        _take_block,
        variable,
        position,
        input_core_dims=[[dim], []],
        dask="parallelized",
        output_dtypes=[variable.dtype],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )


def _take_block(block: NDArray, position: NDArray) -> NDArray:
    position = np.broadcast_to(position, block.shape[:-1])
    return np.take_along_axis(block, position[..., None], -1)[..., 0]
