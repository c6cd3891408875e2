"""Validated histories as arrays: what the models read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._times import BEFORE_ZERO

NO_TRANSITION = -1

# What a formula may use although the table has no such column.
DERIVED = ("entry_time", "earlier_visits")


@dataclass(frozen=True)
class Rows:
    """One row per stretch of observation in one state, sorted by subject and then by time.

    A row is at risk on (risk_start, stop]. Every row ends after it starts, except that a
    subject's first row may start and stop at 0. A recurrent event has ``destination == origin``.
    """

    ids: NDArray  # each subject's own label
    subject: NDArray  # per row, an index into `ids`
    start: NDArray
    stop: NDArray
    origin: NDArray  # an index into the states
    destination: NDArray  # likewise, or NO_TRANSITION
    entered: NDArray  # when the row's sojourn began; NaN where a gap in observation hides it
    source: NDArray  # the row's label in the user's table, for messages
    covariates: pd.DataFrame  # with a RangeIndex

    @cached_property
    def is_first(self) -> NDArray:
        """Whether each row is its subject's first."""
        return np.diff(self.subject, prepend=-1) != 0

    @cached_property
    def is_joined(self) -> NDArray:
        """Whether each row starts at the time at which its subject's last row stopped."""
        return ~self.is_first & (self.start == np.roll(self.stop, 1))

    @cached_property
    def risk_start(self) -> NDArray:
        """The time after which each row is at risk.

        It is ``start`` itself unless an event happens at time 0. Everyone who is observed from 0
        is at risk of that event, so their first rows then start at BEFORE_ZERO.
        """
        from_zero = self.is_first & (self.start == 0)
        if not (from_zero & (self.stop == 0)).any():
            return self.start
        return np.where(from_zero, BEFORE_ZERO, self.start)

    def derived(self, name: str) -> NDArray:
        """One of DERIVED, for each row.

        ``entry_time`` is when the row's state was entered, or NaN if that was not observed.
        ``earlier_visits`` counts the subject's observed stays in that state before this one,
        which for a recurrent event is the number of events so far.
        """
        if name == "entry_time":
            return self.entered
        if name == "earlier_visits":
            return self._earlier_visits()
        raise KeyError(name)

    def _earlier_visits(self) -> NDArray:
        # After a gap in observation a subject may be in another state with no transition seen.
        ends_visit = (self.destination != NO_TRANSITION) | (self.origin != np.roll(self.origin, -1))
        ended = pd.Series(ends_visit.astype(np.int64))
        return (ended.groupby([self.subject, self.origin], sort=False).cumsum() - ended).to_numpy()

    def take(self, index: NDArray) -> "Rows":
        """The rows that a mask or sorted positions select, without the subjects who have none.

        ``risk_start`` and ``derived`` of the result see only those rows. To keep the values of
        the whole histories, index these rows' own.
        """
        ids, subject = renumbered(self.ids, self.subject[index])
        return Rows(
            ids=ids,
            subject=subject,
            start=self.start[index],
            stop=self.stop[index],
            origin=self.origin[index],
            destination=self.destination[index],
            entered=self.entered[index],
            source=self.source[index],
            covariates=self.covariates.iloc[index].reset_index(drop=True),
        )


def renumbered(ids: NDArray, subject: NDArray) -> tuple[NDArray, NDArray]:
    """The ids that some rows still have, and each row's index into those."""
    present = np.bincount(subject, minlength=len(ids)) > 0
    return ids[present], (np.cumsum(present) - 1)[subject]
