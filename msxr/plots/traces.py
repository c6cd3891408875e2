"""From a result's values to the points of each curve, from its start to the end of follow-up."""

import json
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..results import contents
from ..results.lookup import next_changes
from .thinning import NEEDED

_FEW_TIMES = 24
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
# On the reset clock these follow one sojourn, from its beginning.
_BY_SOJOURN = ("cumulative_intensity", "cumulative_coefficient", "hazard", "kernel")


class Trace(NamedTuple):
    x: NDArray
    y: NDArray  # (5, points): the estimate and then its LIMITS, NaN for those that it lacks


def with_time_described(data: xr.Dataset, name: str) -> xr.Dataset:
    """Have the sorted times say which clock they are on, and notice if the user rescaled them."""
    data, times = data.copy(), data["time"].values
    described = dict(data["time"].attrs)
    is_reset = data.attrs.get("clock") == "reset"
    if is_reset and name in _BY_SOJOURN and described.get("long_name") == "time":
        described["long_name"] = "time in the state"
    first, last = data.attrs.get("default_times", (times[0], times[-1]))
    # A join of results also reaches beyond the first one's times, but it still holds them.
    if (times[0] < first or last < times[-1]) and not (first in times and last in times):
        # The start and the end of follow-up are in the old unit, and would cut the curves short.
        del data.attrs["default_times"]
        if described.get("time_unit") == data.attrs.get("time_unit"):
            described["time_unit"] = "unspecified"
    data["time"].attrs = described
    return data


def joining(data: xr.Dataset, x: Hashable = "time") -> str:
    """How to get from one point to the next: "steps", "lines", or "points" joined by lines.

    Steps through a few chosen times would show flat stretches that the estimate does not have.
    """
    few = data.sizes[x] <= _FEW_TIMES
    if x == "time" and data.attrs.get("interpolation") == "step":
        is_curve = data.sizes[x] > 1 or "default_times" in data.attrs
        if not few or (is_curve and _has_every_step(data)):
            return "steps"
    return "points" if few else "lines"


def _has_every_step(data: xr.Dataset) -> bool:
    if "next_change" not in data.coords:
        return True
    return bool((next_changes(data)[:-1] >= data["time"].values[1:]).all())


def traces(
    piece: xr.Dataset, name: str, *, x: Hashable, hue: Hashable | None, join: str
) -> list[Trace]:
    """One for each colour of a panel."""
    sizes = {hue or "curve": piece.sizes[hue] if hue else 1, x: piece.sizes[x]}
    values = np.full((5, *sizes.values()), np.nan)
    for row, end in zip(values, ("", *contents.LIMITS), strict=True):
        if name + end in piece:
            row[:] = piece[name + end].variable.set_dims(sizes).values
    curves = [Trace(piece[x].values, values[:, k]) for k in range(values.shape[1])]
    if NEEDED in piece:
        needed = piece[NEEDED].variable.set_dims(sizes).values
        curves = [
            Trace(curve.x[kept], curve.y[:, kept])
            for curve, kept in zip(curves, needed, strict=True)
        ]
    # Times that the user chose are drawn as they are.
    if x == "time" and join != "points" and "default_times" in piece.attrs:
        ends = piece[[]].assign_coords(piece.coords).drop_dims("time")
        curves = [
            _whole(curve, ends.isel({hue: k} if hue else {}), name, join)
            for k, curve in enumerate(curves)
        ]
    return curves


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
