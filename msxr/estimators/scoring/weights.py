"""Inverse probability of censoring weights, and the errors of statistics that use them.

A subject whose state at time t is known stands for 1 / G subjects. G is its chance of having
stayed under observation until t, or until it was absorbed. G is a Kaplan-Meier product with one
factor for each *knot*, a knot being a group and a time at which someone in it is censored. Where
the state is part of the group, a subject's factors follow its path (Datta and Satten, 2001).

At any one time the transitions come first and the censorings after them. So those who are absorbed
then are not at risk of being censored, and the others are at risk in the state that they enter.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...engine.spans import sum_covering, sum_within_by_owner
from .cohort import Cohort


@dataclass(frozen=True)
class Horizon:
    """The weights for outcomes at one time."""

    weight: NDArray  # (subjects,) with any sampling weight; zero where the outcome is not known
    acting: NDArray  # (knots,) whether each one's factor is in the weights


class CensoringWeights:
    """``group``, ``sampling_weight`` and ``cluster`` have a value for each subject."""

    def __init__(
        self,
        cohort: Cohort,
        *,
        group: NDArray,
        by_state: bool,
        sampling_weight: NDArray,
        cluster: NDArray,
    ) -> None:
        self.cohort, self.sampling_weight, self.cluster = cohort, sampling_weight, cluster
        stretch_group, final_group = group[cohort.subject], group
        if by_state:
            states = max(cohort.state.max(), cohort.next_state.max()) + 1
            stretch_group = stretch_group * states + cohort.state
            final_group = final_group * states + cohort.next_state[cohort.last]

        # One whole number orders the knots by group and then by time, so that a stretch, which
        # outlasts the censorings of its group in [begin, stop), spans a range of them.
        times = np.unique(cohort.end[cohort.censored])

        def key(groups: NDArray, at: NDArray) -> NDArray:
            return groups.astype(np.int64) * (len(times) + 1) + np.searchsorted(times, at)

        self._lost = np.flatnonzero(cohort.censored)
        knots, example, self._knot_of_lost = np.unique(
            key(final_group[self._lost], cohort.end[self._lost]),
            return_index=True,
            return_inverse=True,
        )
        self._knot_time = cohort.end[self._lost[example]]
        self._first = np.searchsorted(knots, key(stretch_group, cohort.begin))
        self._past = np.searchsorted(knots, key(stretch_group, cohort.stop))
        self._leaving = np.bincount(self._knot_of_lost, sampling_weight[self._lost], len(knots))
        self._staying = self._sum_by_knot(sampling_weight)

        # After a knot at which nobody stays, the group is empty until someone moves into it.
        self._empty: list[tuple[float, float]] = []
        for knot in np.flatnonzero(self._staying == 0):
            time, emptied = self._knot_time[knot], final_group[self._lost[example[knot]]]
            arrivals = cohort.begin[(stretch_group == emptied) & (cohort.begin > time)]
            self._empty.append((time, arrivals.min(initial=np.inf)))

    def _sum_by_knot(self, by_subject: NDArray) -> NDArray:
        """For each knot, the sum over the subjects who outlast it."""
        knots = len(self._knot_time)
        if not knots:
            return np.zeros((0, *by_subject.shape[1:]))
        return sum_covering(self._first, self._past, by_subject[self.cohort.subject], knots)

    def _sum_by_subject(self, by_knot: NDArray) -> NDArray:
        """For each subject, the sum over the knots that it outlasts."""
        owner, subjects = self.cohort.subject, len(self.cohort)
        if not len(by_knot):
            return np.zeros((subjects, *by_knot.shape[1:]))
        ones = np.ones(len(owner))
        return sum_within_by_owner(self._first, self._past, by_knot, ones, owner, subjects)

    def emptied_before(self, time: float) -> float | None:
        """When censoring emptied a group that is still empty at ``time``, if it did.

        Nobody can then stand for those who were censored, whatever the weights.
        """
        return min((since for since, until in self._empty if since < time < until), default=None)

    def at(self, time: float) -> Horizon:
        """Someone censored at exactly ``time`` has no weight, as in R's riskRegression.

        The exception is a group whose follow-up all ends then, as at the close of a study. Its
        states at that time were seen, and nobody is left to stand for them.
        """
        cohort, knot = self.cohort, self._knot_of_lost
        acting = (self._knot_time <= time) & (self._staying > 0)
        log_factors = np.zeros(len(acting))
        log_factors[acting] = np.log1p(self._leaving[acting] / self._staying[acting])
        is_known = ~cohort.censored
        is_known[self._lost] = (self._knot_time[knot] >= time) & ~acting[knot]
        weight = self.sampling_weight * np.exp(self._sum_by_subject(log_factors))
        return Horizon(np.where(is_known, weight, 0.0), acting)

    def influence(self, horizon: Horizon, slopes: NDArray) -> NDArray:
        """(subjects, k): the derivatives of k statistics in the logs of the sampling weights.

        ``slopes`` are their derivatives in the logs of ``horizon.weight``. A subject also moves
        the weights of others, through the knots at which it stays or is censored.
        """
        acting = horizon.acting
        on_leaving, on_staying = np.zeros((2, len(acting), 1))
        on_leaving[acting, 0] = 1 / (self._staying + self._leaving)[acting]
        on_staying[acting, 0] = on_leaving[acting, 0] - 1 / self._staying[acting]
        knot_slopes = self._sum_by_knot(slopes)
        through_others = self._sum_by_subject(on_staying * knot_slopes)
        through_others[self._lost] += (on_leaving * knot_slopes)[self._knot_of_lost]
        return slopes + self.sampling_weight[:, None] * through_others

    def standard_errors(self, horizon: Horizon, slopes: NDArray) -> NDArray:
        """(k,) from the spread of the clusters' influences, which sum to zero."""
        clusters = self.cluster.max() + 1
        if clusters < 2:
            return np.full(slopes.shape[1], np.nan)
        influence = self.influence(horizon, slopes)
        if clusters < len(influence):
            influence = np.column_stack([np.bincount(self.cluster, one) for one in influence.T])
        return np.sqrt(np.square(influence).sum(axis=0) * clusters / (clusters - 1))
