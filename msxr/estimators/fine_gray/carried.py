"""Risk sets that carry on those who had a competing event, with weights that change over time.

The weight K(t) / K(T) is a function of time times a number for the subject. A sum over the carried
subjects of one group is therefore K(t) times an ordinary sum over a risk set, and no row has to be
expanded.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...engine.spans import sum_covering
from ..common.risk_sets import RiskSets
from .censoring import CensoringCurve


class Carried:
    """Those in one censoring group who are carried into some risk set.

    A *point* is an event time at which any of them is. Points run through each stratum in turn.
    """

    def __init__(self, curve: CensoringCurve, members: NDArray, spans: RiskSets) -> None:
        """``members`` are their places in the curve, and ``spans`` say when each is carried."""
        self.curve, self.members, self.rows = curve, members, curve.rows[members]
        self.points = np.flatnonzero(spans.count())
        first, past = (np.searchsorted(self.points, edge) for edge in (spans.first, spans.past))
        self.sets = RiskSets(spans.times[self.points], first, past)
        self.level = curve.at(self.sets.times)  # (points,) K(t)
        self.scale = 1 / curve.at_exit(members)  # (rows,) 1 / K(T)

    def total(self, values: NDArray) -> NDArray:
        """(points, k): the weighted sums of values (all rows, k)."""
        return self.level[:, None] * self.sets.total(self.scale[:, None] * values[self.rows])

    def along(self, values: NDArray) -> NDArray:
        """(rows, k): each one's weighted sum of values (all times, k)."""
        return self.scale[:, None] * self.sets.along(self.level[:, None] * values[self.points])

    def slopes(self, by_row: NDArray, by_time: NDArray) -> NDArray:
        """(knots, k): how a double sum changes with the log of each of K's factors.

        The sum, over the carried rows j and their times t, is of the weight times
        ``by_row[j, 0] * by_time[t, 1:] + by_row[j, 1:] * by_time[t, 0]``. A knot moves the terms
        with j before it and t after it, so within a stratum its slope is a product of two sums.
        """
        knots = len(self.curve.knots)
        first_knot, past_knot = self.curve.acting(self.members, self.sets.times)
        # A row is carried to the end of its stratum, so the ends tell the strata apart.
        ends, row_stratum = np.unique(self.sets.past, return_inverse=True)
        point_stratum = np.searchsorted(ends, np.arange(len(self.points)), side="right")

        # Each stratum's knots are cut into segments, on which neither of its two sums changes.
        stride = knots + 1
        keys = np.append(row_stratum * stride + first_knot, point_stratum * stride + past_knot)
        cuts, segment = np.unique(keys, return_inverse=True)
        row_segment, point_segment = np.split(segment, [len(self.rows)])
        bounds = np.searchsorted(cuts, np.arange(len(ends) + 1) * stride)
        of_rows = self.scale[:, None] * by_row[self.rows]
        of_points = self.level[:, None] * by_time[self.points]
        before = sum_covering(row_segment, bounds[row_stratum + 1], of_rows, len(cuts))
        after = sum_covering(bounds[point_stratum], point_segment, of_points, len(cuts))
        products = before[:, :1] * after[:, 1:] + before[:, 1:] * after[:, :1]
        # A stratum's last segment has no time after it, so whatever it spans gains zero.
        edges = cuts % stride
        return sum_covering(edges[:-1], edges[1:], products[:-1], knots)


@dataclass(frozen=True)
class SubdistributionSets(RiskSets):
    """``first`` and ``past`` are the spans under observation. Sums also take in the carried."""

    carried: tuple[Carried, ...]

    def total(self, values: NDArray) -> NDArray:
        """Of values (rows, k)."""
        sums = super().total(values)
        for group in self.carried:
            sums[group.points] += group.total(values)
        return sums

    def along(self, values: NDArray) -> NDArray:
        """Of values (times, k)."""
        sums = super().along(values)
        for group in self.carried:
            sums[group.rows] += group.along(values)
        return sums
