"""Checking the times that users give, and when two times are the same time."""

from collections.abc import Sized
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._messages import check_limit, listed

# Relative to the larger of a time and the typical time, so that a short difference of two long
# times is forgiven its rounding and one huge outlier cannot merge the rest.
TOLERANCE = 1e-10
# The instant before time 0, from which an event at time 0 is counted. It is never taken for 0.
BEFORE_ZERO = -float(np.finfo(np.float64).tiny)
MOST_TIMES = 20_000_000


def _slack(times: NDArray, sorted_times: NDArray) -> NDArray:
    finite = sorted_times[np.isfinite(sorted_times)]
    typical = abs(finite[len(finite) // 2]) if len(finite) else 0.0
    return TOLERANCE * np.maximum(np.abs(np.where(np.isfinite(times), times, 0.0)), typical)


def snap(times: NDArray) -> NDArray:
    """Give times that differ only by rounding the smallest of their values. Keeps the shape."""
    distinct = np.unique(times)
    with np.errstate(invalid="ignore"):
        same = np.diff(distinct) <= _slack(distinct[1:], distinct)
    same &= (distinct[:-1] != BEFORE_ZERO) & (distinct[1:] != BEFORE_ZERO)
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
    moves = (np.abs(nearest - times) <= slack) & (times != BEFORE_ZERO) & (nearest != BEFORE_ZERO)
    return np.where(moves, nearest, times)


def as_shown(times: NDArray) -> NDArray:
    """The times as labels, in which the instant before 0 is 0."""
    return np.where(times == BEFORE_ZERO, 0.0, times)


def jumps_until(times: NDArray, jumps: NDArray) -> NDArray:
    """How many of the sorted ``jumps`` have happened by each time."""
    return np.searchsorted(jumps, align(times, jumps), side="right")


def next_change(times: NDArray, jumps: NDArray) -> NDArray:
    """The first of the sorted ``jumps`` after each time, or infinity."""
    return np.append(jumps, np.inf)[jumps_until(times, jumps)]


def length_of(given: object) -> int:
    """How many values are given, without making an array of them. A single value counts one."""
    if isinstance(given, range):  # Python's len() overflows on a very long one.
        return max(-((given.start - given.stop) // given.step), 0)
    if isinstance(given, Sized) and getattr(given, "ndim", 1) > 0:
        return len(given)
    return 1


def check_length(option: str, given: object) -> None:
    """Refuse a range, or the like, that would fill the memory as an array."""
    remedy = "Give a coarser grid, such as numpy.linspace(first, last, 200)."
    check_limit(f"Values in {option}", length_of(given), MOST_TIMES, remedy)


def numbers(option: str, given: Any) -> NDArray:
    """One finite number or a list of distinct ones, as a 1-D array."""
    check_length(option, given)
    values = _as_floats(given)
    if values is None or values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError(f"{option} must be finite numbers in the histories' time unit.")
    distinct, counts = np.unique(values, return_counts=True)
    if not len(values) or (counts > 1).any():
        repeats = f", but repeats {listed(distinct[counts > 1])}" if len(values) else ""
        raise ValueError(f"{option} needs at least one value and each only once{repeats}.")
    return values


def _as_floats(given: Any) -> NDArray | None:
    """None for dates, text and whatever else is not numbers."""
    try:
        values = np.atleast_1d(np.asarray(given))
        if values.dtype.kind in "mM":
            return None
        if values.dtype.kind in "iuf":
            return values.astype(float)
        # Adding a float refuses text such as "5", which a conversion would accept.
        return np.array([value + 0.0 for value in values.astype(object)], dtype=float)
    except (TypeError, ValueError, OverflowError):
        return None


def shaped_numbers(option: str, given: Any) -> NDArray:
    """As ``numbers``, but a single one keeps its lack of a dimension."""
    return numbers(option, given).reshape(np.shape(given))
