"""What a fit remembers of a column whose effect it could not estimate."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .columns import GroupColumns


@dataclass(frozen=True)
class Relation:
    """A weighted sum of a group's columns that never differed within a risk set.

    The data say nothing of the effect of that sum, so one of its columns was left out. A profile
    that gives the sum the value that it had in the data is predicted as well as any other.
    """

    block: GroupColumns  # the columns in the sum, which is of their uncentred values
    weights: NDArray
    # (strata,) its least and greatest value among those at risk; NaN where there were none.
    least: NDArray
    greatest: NDArray
    slack: float  # a smaller difference is rounding

    @classmethod
    def of(
        cls,
        block: GroupColumns,
        matrix: NDArray,
        weights: NDArray,
        *,
        typical: NDArray,
        stratum: NDArray,
        strata: int,
    ) -> "Relation":
        """``matrix`` has the block's centred columns at the rows in some risk set.

        ``typical`` is each column's typical difference between those rows, and ``stratum`` has
        each row's stratum.
        """
        sums = matrix @ weights + block.centre @ weights
        least, greatest = np.full((2, strata), np.nan)
        np.fmin.at(least, stratum, sums)
        np.fmax.at(greatest, stratum, sums)
        # The rule for rank lets a column differ from its fit by some 1e-4 of its spread.
        size = np.abs(weights) @ np.abs(block.centre) + np.abs(sums).max(initial=0)
        slack = 1e-3 * np.abs(weights) @ typical + 1e-9 * size
        used = weights != 0
        columns = block.only(used).columns
        uncentred = GroupColumns(block.members, columns, np.zeros(len(columns)))
        return cls(uncentred, weights[used], least, greatest, float(slack))

    def broken(self, products: NDArray, stratum: NDArray) -> NDArray:
        """(members, profiles): where the sum has another value, given the columns' products."""
        sums = np.einsum("mc,cn->mn", self.block.by_transition * self.weights, products)
        distance = np.maximum(sums - self.least[stratum], self.greatest[stratum] - sums)
        return (distance > self.slack) & (stratum >= 0)
