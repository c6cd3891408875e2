"""Reading a result between the times that it holds."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._messages import listed, warn_past_follow_up
from .._times import align, check_length
from .._types import Times
from . import contents


def next_changes(result: xr.Dataset) -> NDArray:
    """For each time, when the first of the result's curves next changes."""
    stored = result["time"].values.astype(float)
    if "next_change" not in result.variables or "time" not in result["next_change"].dims:
        return stored
    ends = result["next_change"].variable.transpose("time", ...).values
    # An outer join leaves NaN where a curve was not computed: nothing is known to hold there.
    ends = np.fmax(ends.reshape(len(stored), -1).min(axis=1), stored)
    # Times before the same change must agree on it. If not, `time` was rescaled on its own.
    known = np.flatnonzero(ends > stored)
    known = known[np.argsort(stored[known])]
    time, end = stored[known], ends[known]
    inside = align(time[1:], np.sort(end[np.isfinite(end)])) < end[:-1]
    return stored if (inside & (end[1:] != end[:-1])).any() else ends


def at(result: xr.Dataset, times: Times, *, exact: bool) -> xr.Dataset:
    if "time" in result.coords and result["time"].ndim == 0:
        result = result.reset_coords({"next_change"} & set(result.coords)).expand_dims("time")
        result = result.set_coords({"next_change"} & set(result.data_vars))
    contents.require_time(result, "at")
    asked = _read_times(times)
    order = np.argsort(result["time"].values, kind="stable")
    stored, ends = result["time"].values[order].astype(float), next_changes(result)[order]
    wanted = align(align(np.atleast_1d(asked), np.sort(ends[np.isfinite(ends)])), stored)
    latest = np.searchsorted(stored, wanted, side="right") - 1
    if (latest < 0).any():
        raise ValueError(
            f"This result holds no time at or before {listed(wanted[latest < 0])}. "
            "Compute it again with those times."
        )
    between = wanted != stored[latest]
    holds = ~between | ((wanted < ends[latest]) & ~_starts_between(result, stored[latest], wanted))
    if "exact" in result.coords:  # looked up before, and not exactly
        holds &= result["exact"].values[order][latest]
    if exact and not holds.all():
        raise ValueError(
            f"The estimate at {listed(wanted[~holds])} is not in this result: it may have changed "
            f"since the time before, {listed(stored[latest][~holds])}. Compute it again with those "
            "times, or pass exact=False to get the earlier values, marked as such."
        )

    _check_follow_up(result, wanted[between])
    picked = result.isel(time=order[latest])
    if not exact:
        picked = _mark(picked, holds)
    if "next_change" in picked.coords:
        picked = picked.assign_coords(
            next_change=picked["next_change"].variable.where(
                xr.Variable("time", holds), xr.Variable("time", wanted)
            )
        )
    if "at_risk" in picked and between.any():
        # It also changes at entries and censorings, where the estimate does not.
        picked["at_risk"] = picked["at_risk"].variable.where(xr.Variable("time", ~between))
    picked = picked.assign_coords(time=("time", np.atleast_1d(asked), result["time"].attrs))
    return picked if asked.ndim else picked.isel(time=0)


def _check_follow_up(result: xr.Dataset, times: NDArray) -> None:
    if "last_follow_up" in result.coords and len(times):
        ends = result["last_follow_up"].values.ravel()
        last = np.fmin.reduce(ends, initial=np.inf)
        if align(times, np.array([last])).max() > last:
            whose = " in one of the groups" if len(np.unique(ends)) > 1 else ""
            warn_past_follow_up(times.max(), last, "The last values are held.", whose=whose)


def _read_times(times: Times) -> NDArray:
    check_length("times", times)
    asked = np.asarray(times)
    if asked.dtype.kind not in "iuf" or asked.ndim > 1 or not np.isfinite(asked).all():
        raise ValueError(f"times must be a finite number or a list of them, not {times!r}.")
    return asked.astype(float)


def _starts_between(result: xr.Dataset, stored: NDArray, wanted: NDArray) -> NDArray:
    """Whether a curve begins in (stored, wanted], so that what is stored is from before it."""
    origins = [result[name].values for name in ("start", "elapsed") if name in result.coords]
    starts = np.sort(np.concatenate([[], *origins], axis=None))
    return np.searchsorted(starts, stored, "right") < np.searchsorted(starts, wanted, "right")


def _mark(picked: xr.Dataset, holds: NDArray) -> xr.Dataset:
    source = picked.coords.get("stored_time", picked["time"]).values
    return picked.assign_coords(
        exact=("time", holds, {"long_name": "the value is the estimate at this time"}),
        stored_time=("time", source, {"long_name": "time that the value was computed for"}),
    )
