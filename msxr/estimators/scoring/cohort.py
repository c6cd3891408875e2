"""The subjects whose predictions are scored, and what became of them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._times import BEFORE_ZERO
from ...histories.rows import NO_TRANSITION, Rows


def rows_in_force(rows: Rows, start: float) -> NDArray:
    """The row of each subject who is under observation just after ``start``."""
    # Whoever is observed from time 0 is at risk of an event at time 0.
    begin = np.where(rows.is_first & (rows.start == 0), BEFORE_ZERO, rows.start)
    return np.flatnonzero((begin <= start) & (start < rows.stop))


@dataclass(frozen=True)
class Cohort:
    """Subjects followed from one time until they are absorbed, or first lost from view.

    Their follow-up is cut into *stretches*, each in one state, sorted by subject and then by time.
    """

    subject: NDArray  # of each stretch, numbered from 0
    begin: NDArray
    stop: NDArray
    state: NDArray
    next_state: NDArray  # the state at ``stop``, after any transition then
    first: NDArray  # each subject's first stretch
    last: NDArray  # and its last one
    censored: NDArray  # whether each subject's last state can still be left
    returning: int  # how many of the censored come back into view after a gap

    @classmethod
    def of(
        cls, rows: Rows, first_rows: NDArray, start: float, absorbing: Collection[int]
    ) -> "Cohort":
        """Follow each subject on from its row among the sorted ``first_rows``."""
        next_state = np.where(rows.destination == NO_TRANSITION, rows.origin, rows.destination)
        is_absorbed = np.isin(next_state, list(absorbing))
        ends = np.flatnonzero(is_absorbed | ~np.append(rows.is_joined[1:], False))
        last_rows = ends[np.searchsorted(ends, first_rows)]

        lengths = last_rows - first_rows + 1
        first = np.cumsum(lengths) - lengths
        subject = np.repeat(np.arange(len(first_rows)), lengths)
        row = np.arange(len(subject)) + (first_rows - first)[subject]
        begin = rows.start[row]
        begin[first] = start
        censored = ~is_absorbed[last_rows]
        has_later_rows = ~np.append(rows.is_first[1:], True)
        return cls(
            subject=subject,
            begin=begin,
            stop=rows.stop[row],
            state=rows.origin[row],
            next_state=next_state[row],
            first=first,
            last=first + lengths - 1,
            censored=censored,
            returning=int((censored & has_later_rows[last_rows]).sum()),
        )

    def __len__(self) -> int:
        return len(self.first)

    @property
    def end(self) -> NDArray:
        """When each subject is absorbed or censored."""
        return self.stop[self.last]

    def state_at(self, time: float) -> NDArray:
        """Each subject's state after any transition at ``time``, or the last that was seen."""
        finished = np.bincount(self.subject[self.stop <= time], minlength=len(self))
        latest = self.first + np.maximum(finished - 1, 0)
        return np.where(finished > 0, self.next_state[latest], self.state[self.first])


def final_states(states: Sequence[str], transitions: Collection[tuple[str, str]]) -> list[int]:
    """The states that lead to no other. A recurrent event does not change the state."""
    transient = {origin for origin, destination in transitions if origin != destination}
    return [number for number, state in enumerate(states) if state not in transient]
