"""Robust errors for one event, by the infinitesimal jackknife.

The derivative of every estimate in subject i's weight has the form U_i = Σ c(u) dM_i(u). Here
dM_i(u) is the subject's weighted event at the jump u minus its share of all events there, and the
coefficients c depend on the estimate. The robust variance is Σ U_i² over the subjects.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import running
from ..common.risk_sets import RiskSets


class SubjectRows(NamedTuple):
    """One group's rows, sorted by subject and time."""

    subject: NDArray  # numbered across all groups, since a subject may move between them
    first: NDArray  # a row is at risk at the times [first:past] of its group's table
    past: NDArray
    event: NDArray
    weight: NDArray
    exposure: NDArray  # the row's part of Y(t): its weight, times its rate if it has one


@dataclass(frozen=True)
class CurveInfluence:
    """The rows of one curve, placed among its jumps."""

    subject: NDArray  # numbered from 0
    sets: RiskSets
    event_weight: NDArray  # zero unless the row ends in an event at one of the jumps
    exposure: NDArray
    hazard: NDArray  # by jump

    @classmethod
    def of(
        cls, rows: SubjectRows, is_jump: NDArray, times: NDArray, hazard: NDArray
    ) -> "CurveInfluence":
        jumps_before = np.append(0, np.cumsum(is_jump))
        first, past = jumps_before[rows.first], jumps_before[rows.past]
        used = first < past
        is_new_subject = np.diff(rows.subject[used], prepend=-1) != 0
        return cls(
            subject=np.cumsum(is_new_subject) - 1,
            sets=RiskSets(times, first[used], past[used]),
            event_weight=(rows.weight * rows.event)[used],
            exposure=rows.exposure[used],
            hazard=hazard,
        )

    @property
    def subjects(self) -> int:
        return int(self.subject.max(initial=-1)) + 1

    def by_subject(self, coefficient: NDArray) -> NDArray:
        """U_i for each subject, in one pass over the rows."""
        before_event, at_event = self._parts(coefficient)
        return np.bincount(self.subject, before_event + at_event)

    def running_variance(self, coefficient: NDArray) -> NDArray:
        """Σ U_i² at the start and after each jump."""
        return np.maximum(self.running_covariance(coefficient, coefficient), 0.0)

    def running_covariance(self, left: NDArray, right: NDArray) -> NDArray:
        """Σ U_i V_i at the start and after each jump, for two sets of coefficients.

        A jump changes the sum by Σ (U_i dV_i + V_i dU_i + dU_i dV_i). Each part is a sum over the
        risk set, so that the whole curve takes a few passes over the rows.
        """
        left_history = self._with_history(left)
        right_history = left_history if right is left else self._with_history(right)
        squares = self._at_exits(self._event_residual**2) + self.hazard**2 * self._squared_exposure
        return running(right * left_history + left * right_history + left * right * squares)

    def resampled(self, coefficient: NDArray, multipliers: NDArray) -> NDArray:
        """Σ G_i U_i at the start and after each jump, with a multiplier G for each subject."""
        by_row = multipliers[self.subject]
        observed = self._at_exits(by_row * self.event_weight)
        expected = self.hazard * self.sets.total(by_row * self.exposure)
        return running(coefficient * (observed - expected))

    @cached_property
    def _eventless(self) -> RiskSets:
        """The risk sets without the rows that have their event.

        Summing the two kinds of row apart keeps the digits where a heavy row has its event.
        """
        return replace(self.sets, past=self.sets.past - (self.event_weight > 0))

    @cached_property
    def _squared_exposure(self) -> NDArray:
        return self._eventless.total(self.exposure**2)

    @cached_property
    def _event_residual(self) -> NDArray:
        """Each row's dM at its event, or zero if it has none."""
        expected = self.exposure * self.hazard[self.sets.past - 1]
        return np.where(self.event_weight > 0, self.event_weight - expected, 0.0)

    def _at_exits(self, values: NDArray) -> NDArray:
        """Sum one value for each row by the last jump at which the row is at risk."""
        return np.bincount(self.sets.past - 1, values, minlength=len(self.hazard))

    def _parts(self, coefficient: NDArray) -> tuple[NDArray, NDArray]:
        """What each row adds to its subject's U before any event, and at its event."""
        before_event = -self.exposure * self._eventless.along(coefficient * self.hazard)
        return before_event, self._event_residual * coefficient[self.sets.past - 1]

    def _with_history(self, coefficient: NDArray) -> NDArray:
        """Σ U_i(u-) dM_i(u) at each jump u."""
        before_event, at_event = self._parts(coefficient)
        before_row = running(before_event + at_event)[:-1]
        earlier_rows = before_row - before_row[np.searchsorted(self.subject, self.subject)]
        with_event = self._at_exits((earlier_rows + before_event) * self._event_residual)
        # While a row is at risk, U_i(u-) is its offset minus its exposure times `expected` at u.
        expected = running(coefficient * self.hazard)
        offset = earlier_rows + self.exposure * expected[self.sets.first]
        offsets = self._eventless.total(self.exposure * offset)
        return with_event - self.hazard * (offsets - expected[:-1] * self._squared_exposure)
