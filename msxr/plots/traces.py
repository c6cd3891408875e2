"""From a result's values to the points of each curve, from its start to the end of follow-up."""

import json
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..results import contents
from ..results.lookup import next_changes

_FEW_TIMES = 24
# No printer resolves more across a panel and up it, so further points only swell the file.
_ACROSS, _UP = 2_000, 1_000
_FROM_ZERO = (
    "cumulative_hazard",
    "cumulative_intensity",
    "cumulative_coefficient",
    "expected_transitions",
    "time_in_state",
    "restricted_mean",
    "kernel",
    "difference",
    "observed",
    "expected",
    "excess",
)


class Trace(NamedTuple):
    x: NDArray
    y: NDArray  # (5, points): the estimate and then its LIMITS, NaN for those that it lacks


def joining(data: xr.Dataset, x: Hashable = "time") -> str:
    """How to get from one point to the next: "steps", "lines", or "points" joined by lines.

    Steps through a few chosen times would show flat stretches that the estimate does not have.
    """
    few = data.sizes[x] <= _FEW_TIMES
    if x == "time" and data.attrs.get("interpolation") == "step":
        complete = _has_every_step(data) and (data.sizes[x] > 1 or "default_times" in data.attrs)
        if complete or not few:
            return "steps"
    return "points" if few else "lines"


def _has_every_step(data: xr.Dataset) -> bool:
    if "next_change" not in data.coords:
        return True
    return bool((next_changes(data)[:-1] >= data["time"].values[1:]).all())


def traces(
    piece: xr.Dataset, name: str, *, x: Hashable, hue: Hashable | None, join: str, thin: bool = True
) -> list[Trace]:
    """One for each colour of a panel."""
    sizes = {hue or "curve": piece.sizes[hue] if hue else 1, x: piece.sizes[x]}
    values = np.full((5, *sizes.values()), np.nan)
    for row, end in zip(values, ("", *contents.LIMITS), strict=True):
        if name + end in piece:
            row[:] = piece[name + end].variable.set_dims(sizes).values
    curves = [Trace(piece[x].values, values[:, k]) for k in range(values.shape[1])]
    # Times that the user chose are drawn as they are.
    if x == "time" and join != "points" and "default_times" in piece.attrs:
        ends = piece[[]].assign_coords(piece.coords).drop_dims("time")
        curves = [
            _whole(curve, ends.isel({hue: k} if hue else {}), name, join)
            for k, curve in enumerate(curves)
        ]
    return [_thinned(curve) for curve in curves] if thin else curves


def _whole(curve: Trace, labels: xr.Dataset, name: str, join: str) -> Trace:
    """Add the stretches before the first event and after the last, unless they were sliced off."""
    (x, y), (first_event, last_event) = curve, labels.attrs["default_times"]
    origins = [labels[n].item() for n in ("start", "elapsed", "first_entry") if _known(labels, n)]
    begin = max(origins, default=0.0)
    end = labels["last_follow_up"].item() if _known(labels, "last_follow_up") else x[-1]
    from_begin, to_end = x[0] == first_event, x[-1] == last_event or x[-1] > end
    inside = (begin <= x) & (x <= end)
    x, y = x[inside], y[:, inside]
    if from_begin and not np.isnan(level := _at_start(labels, name)):
        has_limits = np.isfinite(y[1]).any()
        first = [level, *[level if has_limits else np.nan] * 2, np.nan, np.nan]
        x, y = np.append(begin, x), np.column_stack([first, y])
    if to_end and join == "steps" and len(x) and x[-1] < end:
        x, y = np.append(x, end), np.column_stack([y, y[:, -1]])
    return Trace(x, y)


def _known(labels: xr.Dataset, name: str) -> bool:
    return name in labels.coords and labels[name].size == 1 and bool(np.isfinite(labels[name]))


def _at_start(labels: xr.Dataset, name: str) -> float:
    """A curve's value before any event, or NaN if its labels do not tell."""
    if name == "difference" and labels.attrs.get("initial") == "observed":
        return np.nan  # two groups may begin in different states
    if name in _FROM_ZERO or name == "survival":
        return float(name == "survival")
    if name == "probability" and _known(labels, "at_start"):
        return labels["at_start"].item()
    if name != "probability" or not {"from_state", "to_state"} <= set(labels.coords):
        return np.nan
    return float(labels["from_state"].item() in members(labels, labels["to_state"].item()))


def members(result: xr.Dataset, label: str) -> list[str]:
    """The states that a label of ``to_state`` stands for."""
    return json.loads(result.attrs.get("groups", "{}")).get(label, [label])


def _thinned(curve: Trace) -> Trace:
    """Keep the points on either side of each move to another cell of a fine grid."""
    x, y = curve
    if len(x) <= 2 * (_ACROSS + _UP):
        return curve
    moves = _changes_cell(x, _ACROSS) | _changes_cell(y[0], _UP)
    moves |= np.diff(np.isnan(y), axis=1).any(axis=0)
    kept = np.append(moves, True) | np.append(True, moves)
    return Trace(x[kept], y[:, kept])


def _changes_cell(values: NDArray, cells: int) -> NDArray:
    finite = np.isfinite(values)
    width = np.ptp(values[finite]) / cells if finite.any() else 0.0
    return np.diff(np.where(finite, values, 0.0) // (width or 1.0)) != 0
