"""Checking the times that users give, and when two times are the same time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._messages import listed

# Relative to the larger of a time and the typical time, so that a short difference of two long
# times is forgiven its rounding and one huge outlier cannot merge the rest.
TOLERANCE = 1e-10


def _slack(times: NDArray, sorted_times: NDArray) -> NDArray:
    finite = sorted_times[np.isfinite(sorted_times)]
    typical = abs(finite[len(finite) // 2]) if len(finite) else 0.0
    return TOLERANCE * np.maximum(np.abs(np.where(np.isfinite(times), times, 0.0)), typical)


def snap(times: NDArray) -> NDArray:
    """Give times that differ only by rounding the smallest of their values. Keeps the shape."""
    distinct = np.unique(times)
    with np.errstate(invalid="ignore"):
        same = np.diff(distinct) <= _slack(distinct[1:], distinct)
    if not same.any():
        return times
    leaders = distinct[np.concatenate([[True], ~same])]
    return leaders[np.searchsorted(leaders, times, side="right") - 1]


def align(times: NDArray, knots: NDArray) -> NDArray:
    """Move each time that differs from one of the sorted ``knots`` only by rounding onto it."""
    if not len(knots):
        return times
    slack = _slack(times, knots)
    nearest = knots[np.maximum(np.searchsorted(knots, times + slack, side="right") - 1, 0)]
    return np.where(np.abs(nearest - times) <= slack, nearest, times)


def jumps_until(times: NDArray, jumps: NDArray) -> NDArray:
    """How many of the sorted ``jumps`` have happened by each time."""
    return np.searchsorted(jumps, align(times, jumps), side="right")


def next_change(times: NDArray, jumps: NDArray) -> NDArray:
    """The first of the sorted ``jumps`` after each time, or infinity."""
    return np.append(jumps, np.inf)[jumps_until(times, jumps)]


def numbers(option: str, given: Any) -> NDArray:
    """One finite number or a list of distinct ones, as a 1-D array."""
    try:
        values = np.atleast_1d(np.asarray(given))
        if values.dtype.kind not in "iuf":
            values = np.array([value + 0.0 for value in values.astype(object)], dtype=float)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if np.asarray(given).dtype.kind in "mM" or values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError(f"{option} must be finite numbers in the histories' time unit.")
    distinct, counts = np.unique(values, return_counts=True)
    if not len(values) or (counts > 1).any():
        repeats = f", but repeats {listed(distinct[counts > 1])}" if len(values) else ""
        raise ValueError(f"{option} needs at least one value and each only once{repeats}.")
    return values.astype(float)


def shaped_numbers(option: str, given: Any) -> NDArray:
    """As ``numbers``, but a single one keeps its lack of a dimension."""
    return numbers(option, given).reshape(np.shape(given))
