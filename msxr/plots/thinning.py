"""Leaving out the points of a long curve that no printer could resolve."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

_ACROSS, _UP = 2_000, 1_000  # cells of the grid that is laid over a curve
# This variable says which of the remaining points each curve needs.
NEEDED = "_needed"


def thinned(data: xr.Dataset, name: str, x: Hashable) -> xr.Dataset:
    """Keep the points on either side of each curve's moves to another cell of a fine grid.

    ``data`` is sorted by ``x``. Thinning comes before the limits, which cost far more a point.
    """
    if data.sizes[x] <= 2 * (_ACROSS + _UP):
        return data
    estimate = data[name].variable.transpose(..., x)
    moves = _changes_cell(data[x].values, _ACROSS) | _changes_cell(estimate.values, _UP)
    for variable in data.data_vars.variables.values():
        if variable.dtype.kind == "f" and set(variable.dims) == set(estimate.dims):
            # A gap in an estimate or in its limits must begin and end where it did.
            moves |= np.diff(np.isnan(variable.transpose(*estimate.dims).values))
    needed = np.ones(estimate.shape, dtype=bool)
    needed[..., 1:-1] = moves[..., :-1] | moves[..., 1:]
    by_any_curve = needed.reshape(-1, data.sizes[x]).any(axis=0)
    return data.assign({NEEDED: (estimate.dims, needed)}).isel({x: np.flatnonzero(by_any_curve)})


def _changes_cell(values: NDArray, cells: int) -> NDArray:
    """Whether each step along the last axis ends in another of ``cells`` equal parts of a range."""
    values = np.array(values, dtype=float, order="C")
    finite = np.isfinite(values)
    highest = values.max(axis=-1, keepdims=True, where=finite, initial=-np.inf)
    lowest = values.min(axis=-1, keepdims=True, where=finite, initial=np.inf)
    values[~finite] = 0.0
    values *= cells / np.where(highest > lowest, highest - lowest, 1.0)
    np.floor(values, out=values)
    return values[..., 1:] != values[..., :-1]
