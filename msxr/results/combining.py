"""Sums over groups of states, or of transitions, with their errors."""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._messages import listed
from . import contents, schema
from .derived import derive
from .disk_chunks import lazy_if_large, set_encoding
from .imputations import degrees_of_freedom
from .intervals import outside
from .tampering import warn_if_tampered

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
    warn_if_tampered(result)
    result, named = lazy_if_large(result), _read_groups(groups, dim)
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
    for mark in schema.MARKS:
        if mark in result:
            # A sum that has an improper part is suspect even where it lies in range.
            flags = result.variables[mark]
            sums[mark] = _sum(flags, dim, members) if dim in flags.dims else flags
    if "improper" in sums:
        for name in names:
            function = partial(_or_outside, bounds=contents.declaration_in(result, name).bounds)
            dtypes = {"improper": bool}
            (sums["improper"],) = derive(function, sums["improper"], sums[name], dtypes=dtypes)

    for key, variable in sums.items():
        variable.attrs = dict(result[key].attrs) if key in result else {}
        variable.attrs.pop(schema.AXES, None)
    axes = [axis for axis in (dim, f"{dim}_2") if any(axis in v.dims for v in sums.values())]
    rest = result.drop_dims([dim, f"{dim}_2"], errors="ignore")
    combined = rest.assign(sums).assign_coords({axis: list(named) for axis in axes})
    earlier = json.loads(result.attrs.get("groups", "{}"))
    record = {
        name: [state for member in group for state in earlier.get(member, [member])]
        for name, group in named.items()
    }
    return set_encoding(schema.describe(combined, groups=json.dumps(record, ensure_ascii=False)))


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
        # The twins are found by label, since selecting along a dimension leaves its twin as it was.
        twins = [contents.positions(result, twin, group) for group in named.values()]
        covariance = _sum(_sum(result.variables[cov], dim, members), twin, twins)
        variance = _diagonal(covariance, result, dim)
        (error,) = derive(_root, variance, dtypes={"se": variance.dtype})
        errors = {se: error.transpose(*result[name].dims, ...), cov: covariance}
        if (between := f"{name}_between") in result:
            errors[between] = _sum(_sum(result.variables[between], dim, members), twin, twins)
            function = partial(degrees_of_freedom, int(result.attrs["imputations"]))
            added = _diagonal(errors[between], result, dim)
            (df,) = derive(function, variance, added, dtypes={"df": float})
            errors[f"{name}_df"] = df.transpose(*errors[se].dims)
        return errors
    if se not in result:
        return {}
    if several := [label for label, group in named.items() if len(group) > 1]:
        direct = f", or ask for to_state={named!r} there" if dim == "to_state" else ""
        raise ValueError(
            f"The standard error of {listed(several)} needs {cov}, because the parts of a sum are "
            f"correlated. Compute the result with covariance=True{direct}. For the sums alone, "
            f"drop_vars({se!r}) first."
        )
    present = [key for key in (se, f"{name}_df") if key in result]
    return {key: _sum(result.variables[key], dim, members) for key in present}


def _diagonal(covariance: xr.Variable, result: xr.Dataset, dim: str) -> xr.Variable:
    """The variances: the cells whose two groups, and two starting states, are the same."""
    variance = _take(covariance, f"{dim}_2", xr.Variable(dim, np.arange(covariance.sizes[dim])))
    if "from_state_2" not in result.coords:
        return variance
    places = contents.positions(result, "from_state_2", contents.labels_along(result, "from_state"))
    if "from_state_2" not in variance.dims:
        return variance
    starts = result["from_state"]
    position = xr.Variable(starts.dims, np.reshape(places, starts.shape))
    return _take(variance, "from_state_2", position)


def _root(variance: NDArray) -> NDArray:
    return np.sqrt(np.maximum(variance, 0))


def _or_outside(marks: NDArray, estimate: NDArray, *, bounds: tuple[float, float]) -> NDArray:
    return (marks > 0) | outside(estimate, bounds)


def _sum(variable: xr.Variable, dim: str, members: Members) -> xr.Variable:
    function, dtypes = partial(_sum_block, members=members), {"sum": variable.dtype}
    (summed,) = derive(function, variable, dtypes=dtypes, over=[dim], new={dim: len(members)})
    return summed.transpose(*variable.dims)


def _sum_block(block: NDArray, members: Members) -> NDArray:
    # In a matrix product, a NaN outside the group would spoil its sum. Bools add as "or".
    return np.stack([block[..., group].sum(-1, dtype=block.dtype) for group in members], -1)


def _take(variable: xr.Variable, dim: str, position: xr.Variable) -> xr.Variable:
    """Pointwise selection that works chunk by chunk, which dask's own does not."""
    (taken,) = derive(_take_block, variable, position, dtypes={"take": variable.dtype}, over=[dim])
    return taken


def _take_block(block: NDArray, position: NDArray) -> NDArray:
    position = np.broadcast_to(position, (*block.shape[:-1], 1))
    return np.take_along_axis(block, position, -1)[..., 0]
