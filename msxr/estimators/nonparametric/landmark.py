"""The landmark Aalen-Johansen estimator: fit only to those in given states at a given time."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._labels import find_state
from ..._messages import listed
from ..._times import align
from ...histories.histories import Histories
from ...histories.rows import Rows
from ...predict.request import numbers


class Landmark(NamedTuple):
    time: float
    states: tuple[str, ...]

    @classmethod
    def given(cls, landmark: Any, histories: Histories) -> "Landmark":
        if not isinstance(landmark, tuple | list) or len(landmark) != 2 or np.ndim(landmark[0]):
            raise ValueError(
                f"landmark={landmark!r} must be a time and a state or list of states, such as "
                "landmark=(12, 'ill')."
            )
        time, named = landmark
        named = [named] if isinstance(named, str) or not np.iterable(named) else named
        chosen = sorted({find_state(state, histories.states) for state in named})
        if not chosen:
            raise ValueError("The landmark needs at least one state.")
        rows = histories._rows
        time = align(numbers("The landmark's time", time), np.union1d(rows.start, rows.stop))
        return cls(float(time[0]), tuple(histories.states[state] for state in chosen))

    @classmethod
    def recorded(cls, options: Mapping[str, Any]) -> "Landmark | None":
        if options.get("landmark_states") is None:
            return None
        return cls(float(options["landmark_time"]), tuple(json.loads(options["landmark_states"])))

    def options(self) -> dict[str, str | float]:
        """For the fit's record, which holds only text and numbers."""
        states = json.dumps(self.states, ensure_ascii=False)
        return {"landmark_time": self.time, "landmark_states": states}

    def __str__(self) -> str:
        return f"{' or '.join(self.states)} at {self.time:g}"

    def select(self, histories: Histories) -> Histories:
        """What follows the landmark, for those then in its states. The graph stays whole."""
        if final := [s for s in self.states if s not in dict(histories.transitions)]:
            raise ValueError(
                f"Nobody is followed in {listed(final)}, which has no way out. Leave it out of "
                "the landmark."
            )
        rows = histories._rows
        present = (rows.start <= self.time) & (self.time < rows.stop)
        inside = np.isin(rows.origin, [histories.states.index(state) for state in self.states])
        subjects = rows.subject[present & inside]
        if not len(subjects):
            occupied = [histories.states[state] for state in np.unique(rows.origin[present])]
            others = f", or among {listed(occupied)}" if occupied else ""
            raise ValueError(
                f"Nobody is under observation in {listed(self.states)} just after {self.time:g}. "
                f"Choose another time for the landmark{others}."
            )
        kept = np.flatnonzero(np.isin(rows.subject, subjects) & (rows.stop > self.time))
        later = Rows(
            ids=rows.ids[subjects],
            subject=np.searchsorted(subjects, rows.subject[kept]),
            start=np.maximum(rows.start[kept], self.time),
            stop=rows.stop[kept],
            origin=rows.origin[kept],
            destination=rows.destination[kept],
            entered=rows.entered[kept],
            source=rows.source[kept],
            covariates=rows.covariates.take(kept).reset_index(drop=True),
        )
        return Histories(later, histories.states, histories.transitions, histories.time_unit)

    def restrict(self, quantity: str, options: dict[str, Any]) -> dict[str, Any]:
        """A question's options with the landmark's start. Any other is refused."""
        remedy = "Leave it out, or fit again with another landmark=."
        start = options.get("start", 0)
        if np.ndim(start) == 0 and start == 0:  # the default
            start = self.time
        elif (align(numbers("start", start), np.array([self.time])) != self.time).any():
            raise ValueError(f"This fit predicts from {self}, not from start={start!r}. {remedy}")
        options = options | {"start": start}
        if quantity == "cumulative_intensity":  # whose from_state is the state that is left
            return options
        from_state, initial = options.get("from_state"), options.get("initial")
        if initial is not None and not (isinstance(initial, str) and initial == "observed"):
            raise ValueError(f"This fit predicts from {self}, not from initial=. {remedy}")
        if from_state is None:
            alone = len(self.states) == 1 and initial is None
            return options | ({"from_state": self.states[0]} if alone else {"initial": "observed"})
        if len(self.states) > 1 or [*map(str, np.atleast_1d(from_state))] != [*self.states]:
            raise ValueError(
                f"This fit predicts from {self}, not from from_state={from_state!r}. {remedy}"
            )
        return options
