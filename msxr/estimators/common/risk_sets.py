"""Sums over the rows at risk, by running sums over sorted times."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ... import _limits
from ..._messages import check_limit
from ...engine.compiling import kernel


@dataclass(frozen=True)
class RiskSets:
    """Which rows are at risk at each of some sorted times. A row is at risk on (start, stop].

    Row i is at risk at ``times[first[i]:past[i]]``.
    """

    times: NDArray
    first: NDArray
    past: NDArray

    @classmethod
    def at(cls, times: NDArray, start: NDArray, stop: NDArray) -> "RiskSets":
        first, past = (np.searchsorted(times, edge, side="right") for edge in (start, stop))
        return cls(times, first, past)

    def count(self) -> NDArray:
        """The number at risk at each time."""
        size = len(self.times) + 1
        change = np.bincount(self.first, minlength=size) - np.bincount(self.past, minlength=size)
        return np.cumsum(change)[:-1]

    def total(self, values: NDArray) -> NDArray:
        """Sum one value per row over each risk set."""
        return self.products(values[:, None], np.ones((len(values), 1)))[:, 0, 0]

    def moments(self, weight: NDArray, matrix: NDArray) -> NDArray:
        """Sum weight * (1, row) over each risk set: (times, 1 + columns)."""
        return self.products(weight[:, None], np.column_stack([np.ones(len(weight)), matrix]))[:, 0]

    def products(self, left: NDArray, right: NDArray) -> NDArray:
        """Sum the outer products of rows (n, a) and (n, b) over each risk set: (times, a, b)."""
        size = 16.0 * len(self.times) * left.shape[1] * right.shape[1]
        remedy = "Use fewer varying terms, or round the times."
        check_limit("Bytes of sums of squares", size, _limits.WORK_BYTES, remedy)
        left, right = (np.ascontiguousarray(side, dtype=float) for side in (left, right))
        high, low = np.zeros((2, len(self.times) + 1, left.shape[1] * right.shape[1]))
        _sum_products(self.first, self.past, left, right, high, low)
        return high[1:].reshape(len(self.times), left.shape[1], right.shape[1])

    def along(self, values: NDArray) -> NDArray:
        """Sum values given per time, on their first axis, over each row's time at risk."""
        running = np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])
        return running[self.past] - running[self.first]


@kernel
def _sum_products(
    first: NDArray, past: NDArray, left: NDArray, right: NDArray, high: NDArray, low: NDArray
) -> None:
    # Going back in time a row is added at its stop and taken away at its start. `low` keeps what
    # rounding loses, or a row with a huge risk score would leave its error in earlier risk sets.
    width = right.shape[1]
    for row in range(len(first)):
        if first[row] == past[row]:
            continue
        for at, sign in ((past[row], 1.0), (first[row], -1.0)):
            if at == 0:
                continue
            for a in range(left.shape[1]):
                weight = sign * left[row, a]
                top, rest = high[at, a * width :], low[at, a * width :]
                for b in range(width):
                    old, new = top[b], weight * right[row, b]
                    top[b] = old + new
                    taken = top[b] - old
                    rest[b] += (old - (top[b] - taken)) + (new - taken)
    for at in range(len(high) - 2, 0, -1):
        for b in range(high.shape[1]):
            old, new = high[at + 1, b], high[at, b]
            high[at, b] = old + new
            taken = high[at, b] - old
            low[at, b] += low[at + 1, b] + (old - (high[at, b] - taken)) + (new - taken)
    for at in range(len(high)):
        for b in range(high.shape[1]):
            high[at, b] += low[at, b]
