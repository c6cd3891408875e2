"""Efron's rule for tied events, as a correction to Breslow's at each event time.

The k-th of n tied events sees a risk set that has lost the share f = k / n of their risk. If they
hold the share a of all the risk, that set is the mixture of the whole risk set with weight 1 + u
and of the tied events with weight -u, where u = f a / (1 - f a). So sums over k of u and of
u (1 + u) are all that the score and the information need.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...engine.compiling import kernel
from ..common.risk_sets import RiskSets


class TieCorrection(NamedTuple):
    """At one value of the coefficients. Each sum over k is weighted by the k-th event's weight."""

    log_factor: NDArray  # (times,) the sum of log(1 - f a)
    first_order: NDArray  # (times,) the sum of u
    second_order: NDArray  # (times,) the sum of u (1 + u)
    gap: NDArray  # (times, z) the risk set's mean less that of the tied events
    share: NDArray  # (events,) each one's share of the tied events' risk
    deviation: NDArray  # (events, z) its z less the tied events' mean


class EventTies:
    """The events of a likelihood, by time."""

    def __init__(self, sets: RiskSets, weight: NDArray, *, counts: bool) -> None:
        """``sets`` holds each event at its own time only.

        With ``counts``, a weight stands for so many tied events. Otherwise each row is one
        event, and the tied events share their weights equally, as in R.
        """
        self._sets, self._total = sets, sets.total(weight)
        self.number = self._total.astype(np.int64) if counts else sets.count()

    def correction(self, matrix: NDArray, share: NDArray, mean: NDArray) -> TieCorrection:
        """From the events' columns, their shares of the risk set's risk, and its mean."""
        at, together = self._sets.first, self._sets.total(share)
        among_tied = np.divide(share, together[at], out=np.zeros(len(at)), where=share > 0)
        tied_mean = self._sets.products(among_tied[:, None], matrix)[:, 0]
        sums = _sums_over_ties(self.number, together) * (self._total / self.number)
        log_factor, first_order, second_order = sums
        deviation = matrix - tied_mean[at]
        return TieCorrection(
            log_factor, first_order, second_order, mean - tied_mean, among_tied, deviation
        )


@kernel
def _sums_over_ties(number: NDArray, together: NDArray) -> NDArray:
    sums = np.zeros((3, len(number)))
    for t in range(len(number)):
        for k in range(1, number[t]):
            removed = together[t] * k / number[t]
            u = removed / (1 - removed)
            sums[0, t] += np.log1p(-removed)
            sums[1, t] += u
            sums[2, t] += u * (1 + u)
    return sums
