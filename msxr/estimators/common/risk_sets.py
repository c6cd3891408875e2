"""Sums over the rows at risk. None subtracts, so a huge row spoils no risk set but its own."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ... import _limits
from ..._messages import check_limit
from ...engine.spans import products_covering, sum_covering, sum_within

# Past this many times a search misses the processor's cache, unless its values come in order.
_FEW_TIMES = 4096


@dataclass(frozen=True)
class RiskSets:
    """Which rows are at risk at each of some times. A row is at risk on (start, stop].

    Row i is at risk at ``times[first[i]:past[i]]``.
    """

    times: NDArray
    first: NDArray
    past: NDArray

    @classmethod
    def at(cls, times: NDArray, start: NDArray, stop: NDArray) -> "RiskSets":
        """The risk sets at some sorted times."""
        return cls(times, _count_until(times, start), _count_until(times, stop))

    @classmethod
    def at_events(
        cls, start: NDArray, stop: NDArray, event: NDArray, stratum: NDArray | None = None
    ) -> "RiskSets":
        """The risk sets at the event times of each stratum in turn, as one list.

        A row spans only its own stratum's times, so any number of strata are summed in one pass.
        """
        pooled = cls.at(np.unique(stop[event]), start, stop)
        if stratum is None or not stratum.any():
            return pooled
        before = stratum.astype(np.int64) * len(pooled.times)
        keys = np.unique((before + pooled.past - 1)[event])
        first, past = (np.searchsorted(keys, before + edge) for edge in (pooled.first, pooled.past))
        return cls(pooled.times[keys % max(len(pooled.times), 1)], first, past)

    def count(self) -> NDArray:
        """The number at risk at each time."""
        size = len(self.times) + 1
        change = np.bincount(self.first, minlength=size) - np.bincount(self.past, minlength=size)
        return np.cumsum(change)[:-1]

    def total(self, values: NDArray) -> NDArray:
        """Sum values given per row, on their first axis, over each risk set."""
        return sum_covering(self.first, self.past, values, len(self.times))

    def moments(self, weight: NDArray, matrix: NDArray) -> NDArray:
        """Sum weight * (1, row) over each risk set: (times, 1 + columns)."""
        spans = self.first, self.past
        return products_covering(*spans, weight[:, None], matrix, len(self.times), ones=True)[:, 0]

    def products(self, left: NDArray, right: NDArray) -> NDArray:
        """Sum the outer products of rows (n, a) and (n, b) over each risk set: (times, a, b)."""
        size = 16.0 * len(self.times) * left.shape[1] * right.shape[1]
        remedy = "Use fewer varying terms, or round the times."
        check_limit("Bytes of sums of squares", size, _limits.WORK_BYTES, remedy)
        return products_covering(self.first, self.past, left, right, len(self.times))

    def along(self, values: NDArray) -> NDArray:
        """Sum values given per time, on their first axis, over each row's time at risk."""
        return sum_within(self.first, self.past, values)

    def stretches(self) -> NDArray:
        """Number the times, with a new number wherever no row stays at risk from the time before.

        Rows of different stretches are never compared with each other.
        """
        longer, size = self.past - self.first > 1, len(self.times) + 1
        joining = np.bincount(self.first[longer] + 1, minlength=size)
        leaving = np.bincount(self.past[longer], minlength=size)
        return np.cumsum(np.cumsum(joining - leaving)[:-1] == 0) - 1


def _count_until(times: NDArray, values: NDArray) -> NDArray:
    """How many of the sorted times are at or before each value."""
    if len(times) <= _FEW_TIMES:
        return np.searchsorted(times, values, side="right")
    order, counts = np.argsort(values), np.empty(len(values), dtype=np.intp)
    counts[order] = np.searchsorted(times, values[order], side="right")
    return counts
