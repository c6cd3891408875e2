"""Weighted means over risk sets when the weights, or the values, span too wide a range for sums.

Weights are kept as logarithms, and parts are merged by their means and covariances (Chan, Golub and
LeVeque), so nothing overflows and no squares cancel. Each span of times is the union of a few nodes
of a binary tree whose leaves are the times. This costs some twenty times as much as plain sums.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _limits
from ..._messages import check_limit
from ...engine.compiling import kernel
from ..common.risk_sets import RiskSets


class WeightedMeans(NamedTuple):
    """For each of some sets, the log of its total weight and the moments of its values."""

    log_total: NDArray  # (sets,)
    mean: NDArray  # (sets, values)
    covariance: NDArray  # (sets, values, values), or (sets, 0, 0) when it is not wanted


def means_at_times(
    sets: RiskSets, log_weight: NDArray, by_row: NDArray, *, covariance: bool = False
) -> WeightedMeans:
    """The moments of values (rows, columns) in each risk set."""
    times = len(sets.times)
    tree = _empty(2 * times, by_row.shape[1], covariance=covariance)
    _rows_to_times(sets.first, sets.past, _points(log_weight, by_row), tree)
    return WeightedMeans(*(array[times:] for array in tree))


def means_along(sets: RiskSets, log_weight: NDArray, by_time: NDArray) -> WeightedMeans:
    """The mean of values (times, columns) over each row's time at risk."""
    times, width = by_time.shape
    tree, rows = _empty(2 * times, width), _empty(len(sets.first), width)
    tree.log_total[times:], tree.mean[times:] = log_weight, by_time
    _times_to_rows(sets.first, sets.past, tree, rows)
    return rows


def _empty(size: int, width: int, *, covariance: bool = False) -> WeightedMeans:
    side = width if covariance else 0
    remedy = "Look for covariates with wild values, and correct or transform them."
    check_limit("Bytes of sums of squares", 8.0 * size * side**2, _limits.WORK_BYTES, remedy)
    log_total = np.full(size, -np.inf)
    return WeightedMeans(log_total, np.zeros((size, width)), np.zeros((size, side, side)))


def _points(log_weight: NDArray, values: NDArray) -> WeightedMeans:
    return WeightedMeans(log_weight, np.ascontiguousarray(values), np.zeros((len(values), 0, 0)))


@kernel
def _merge(into: WeightedMeans, i: int, other: WeightedMeans, j: int) -> None:
    """Add the set ``other[j]`` to the set ``into[i]``."""
    log_old, log_new = into.log_total[i], other.log_total[j]
    if log_new == -np.inf:
        return
    ratio = np.exp(-abs(log_old - log_new))
    larger, smaller = 1 / (1 + ratio), ratio / (1 + ratio)
    old, new = (larger, smaller) if log_old > log_new else (smaller, larger)
    into.log_total[i] = max(log_old, log_new) + np.log1p(ratio)
    for a in range(into.covariance.shape[1]):
        for b in range(into.covariance.shape[1]):
            apart = (other.mean[j, a] - into.mean[i, a]) * (other.mean[j, b] - into.mean[i, b])
            within = other.covariance[j, a, b] if other.covariance.shape[1] else 0.0
            into.covariance[i, a, b] = old * (into.covariance[i, a, b] + new * apart) + new * within
    for a in range(into.mean.shape[1]):
        # Starting from the heavier side keeps its mean exact when the other is negligible.
        gap = other.mean[j, a] - into.mean[i, a]
        if old > new:
            into.mean[i, a] += new * gap
        else:
            into.mean[i, a] = other.mean[j, a] - old * gap


@kernel
def _rows_to_times(first: NDArray, past: NDArray, rows: WeightedMeans, tree: WeightedMeans) -> None:
    """Node i has the children 2i and 2i + 1, and the times are the second half of the nodes."""
    times = len(tree.log_total) // 2
    for row in range(len(first)):
        low, high = first[row] + times, past[row] + times
        while low < high:
            if low & 1:
                _merge(tree, low, rows, row)
            if high & 1:
                _merge(tree, high - 1, rows, row)
            low, high = (low + 1) // 2, high // 2
    for node in range(2, 2 * times):
        _merge(tree, node, tree, node // 2)


@kernel
def _times_to_rows(first: NDArray, past: NDArray, tree: WeightedMeans, rows: WeightedMeans) -> None:
    times = len(tree.log_total) // 2
    for node in range(2 * times - 1, 1, -1):
        _merge(tree, node // 2, tree, node)
    for row in range(len(first)):
        low, high = first[row] + times, past[row] + times
        while low < high:
            if low & 1:
                _merge(rows, row, tree, low)
            if high & 1:
                _merge(rows, row, tree, high - 1)
            low, high = (low + 1) // 2, high // 2
