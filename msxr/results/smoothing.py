"""Monotone smoothing along time, by pooling adjacent violators."""

import json
from functools import partial
from math import inf

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._messages import listed, warn
from .._types import States
from . import contents
from .derived import derive
from .disk_chunks import lazy_if_large, set_encoding

# The way in which the true curve goes, whatever the graph of states.
_DIRECTIONS = {
    "survival": -1,
    "cumulative_hazard": 1,
    "cumulative_intensity": 1,
    "kernel": 1,
    "time_in_state": 1,
    "expected_transitions": 1,
    "restricted_mean": 1,
}
_LARGE_CHANGE = 0.05  # in a probability


def monotone(result: xr.Dataset, *, increasing: States, decreasing: States) -> xr.Dataset:
    contents.require_time(result, "monotone")
    rising, falling = (contents.labels(given, dim="to_state") for given in (increasing, decreasing))
    present = contents.estimates(result)
    names = [name for name in present if name == "probability" or name in _DIRECTIONS]
    if not names:
        raise ValueError(f"The true curves of {listed(present)} need not be monotone.")
    if any(contents.is_signed(result, name) for name in names):
        raise ValueError(
            f"The sum {listed(json.loads(result.attrs['signed']))} has a negative weight, so its "
            "true curve need not be monotone. To smooth other sums, ask for them without it."
        )
    if "probability" not in names and (rising or falling):
        raise ValueError(
            f"increasing= and decreasing= are for probabilities. The direction of {listed(names)} "
            "is known: call monotone() without them."
        )
    result = contents.without_limits(lazy_if_large(result), names)
    for name in names:
        if name == "probability":
            direction = _probability_directions(result, rising, falling)
        else:
            direction = _known_directions(result, name)
        result = _smooth(result, name, direction)
    return set_encoding(result)


def _probability_directions(
    result: xr.Dataset, rising: list[str], falling: list[str]
) -> xr.Variable:
    """1, -1 or 0 (leave alone) for each curve."""
    if not (rising or falling):
        raise ValueError(
            "The probability of a state that is entered and then left rises and falls, so name "
            "the curves to smooth: increasing= for absorbing states, decreasing= for states or "
            "groups that cannot be re-entered, such as decreasing=['alive']."
        )
    if both := set(rising) & set(falling):
        raise ValueError(f"{listed(sorted(both))} cannot be both increasing and decreasing.")
    contents.positions(result, "to_state", rising + falling)
    target = result["to_state"]
    up, down = target.isin(rising), target.isin(falling)
    if (starts_inside := _starts_inside(result)) is not None:
        # A curve from 0 cannot fall, nor one from 1 rise: smoothing would only flatten it.
        up, down = up & (starts_inside != 1), down & (starts_inside != 0)
    return (up.astype(int) - down.astype(int)).variable


def _starts_inside(result: xr.Dataset) -> xr.DataArray | None:
    """Whether from_state belongs to to_state: 1, 0, or NaN for a group of unknown members."""
    if not {"from_state", "to_state"} <= set(result.coords):
        return None
    members = {state: [state] for state in json.loads(result.attrs.get("states", "[]"))}
    members |= json.loads(result.attrs.get("groups", "{}"))

    def inside(origin: str, target: str) -> float:
        if target in members:
            return float(origin in members[target])
        return 1.0 if origin == target else np.nan

    origin, target = (result[dim].compute() for dim in ("from_state", "to_state"))
    return xr.apply_ufunc(np.frompyfunc(inside, 2, 1), origin, target).astype(float)


def _known_directions(result: xr.Dataset, name: str) -> xr.Variable:
    if name != "cumulative_intensity":
        return xr.Variable((), _DIRECTIONS[name])
    starts_inside = _starts_inside(result)
    if starts_inside is None:
        if "states" in result.attrs:
            warn(
                "This result has lost its labels of from_state or to_state, so every intensity is "
                "taken to rise, which flattens a diagonal to zero. Select without drop=True."
            )
        return xr.Variable((), _DIRECTIONS[name])
    if "states" in result.attrs and starts_inside.isnull().any():
        raise ValueError(
            "Whether a sum of intensities rises or falls depends on its states, which this "
            "result does not record. Smooth single states, and then combine them."
        )
    # The diagonal is minus its row's sum, except in a state that recurs.
    recurs = result["from_state"].isin(contents.recurrent_states(result))
    return xr.where((starts_inside == 1) & ~recurs, -1, 1).variable


def _smooth(result: xr.Dataset, name: str, direction: xr.Variable) -> xr.Dataset:
    before = result[name].variable
    bounds = (0, inf) if name == "cumulative_intensity" else contents.declaration(name).bounds
    order = np.argsort(result["time"].values, kind="stable")
    function = partial(_smooth_block, order=order, bounds=bounds)
    dtypes, times = {name: before.dtype}, {"time": len(order)}
    (after,) = derive(function, before, direction, dtypes=dtypes, over=["time"], new=times)
    after = after.transpose(*before.dims)
    after.attrs = before.attrs | {"smoothing": "pool-adjacent-violators"}
    if name == "probability" and after.chunks is None:
        _warn_of_large_change(np.abs(after.values - before.values))

    changes = {name: after}
    if name + contents.UNSMOOTHED not in result:
        original = changes[name + contents.UNSMOOTHED] = before.copy(deep=False)
        original.attrs["long_name"] = f"{contents.declaration(name).long_name} before smoothing"
    for key in (f"{name}_se", f"{name}_cov"):
        if key in result:
            changes[key] = result[key].variable.copy(deep=False)
            changes[key].attrs["comment"] = "of the estimate before smoothing"
    if "improper" in result:
        flags = result.variables["improper"]
        (changes["improper"],) = derive(_if_left_alone, flags, direction, dtypes={"improper": bool})
        changes["improper"].attrs = dict(flags.attrs)
    return result.assign(changes).assign_attrs(smoothing="pool-adjacent-violators")


def _if_left_alone(improper: NDArray, direction: NDArray) -> NDArray:
    return (improper > 0) & (direction == 0)


def _warn_of_large_change(change: NDArray) -> None:
    if (change > _LARGE_CHANGE).any():
        warn(
            f"Smoothing moved a probability by {np.nanmax(change):.2f}. Either that curve need not "
            "be monotone, or the model fits badly there: compare probability_unsmoothed."
        )


def _smooth_block(
    block: NDArray, direction: NDArray, *, order: NDArray, bounds: tuple[float, float]
) -> NDArray:
    from scipy.optimize import isotonic_regression

    curves = block[..., order].reshape(-1, len(order))
    signs = np.broadcast_to(direction[..., 0], block.shape[:-1]).ravel()
    with np.errstate(invalid="ignore"):
        in_order = (np.diff(curves) * signs[:, None] >= 0).all(axis=1)
    for row in np.flatnonzero(~in_order & (signs != 0)):
        known = np.isfinite(curves[row])
        if known.any():
            curves[row, known] = isotonic_regression(
                curves[row, known], increasing=signs[row] > 0
            ).x
    # Cutting the pooled curve gives the nearest monotone curve within the bounds.
    falling = bounds if bounds[1] < inf else (-inf, 0)
    curves[signs > 0] = curves[signs > 0].clip(*bounds)
    curves[signs < 0] = curves[signs < 0].clip(*falling)
    return curves.reshape(block.shape)[..., np.argsort(order)]
