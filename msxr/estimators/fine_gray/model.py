"""A Fine-Gray fit as plain data, and the questions that it can answer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..._times import numbers
from ..._types import Initial, Quantity, States, Times, ToState
from ...design.model_data import ModelData
from ...engine.query import Query
from ...engine.solver import Solver
from ..fitted_model import FittedModel
from .censoring import FineGrayMethod

USE_COX = "Fit every transition with msxr.cox for that."


@dataclass(frozen=True, kw_only=True)
class FineGrayModel(FittedModel):
    """Two states and one transition, whose intensity is the subdistribution hazard.

    The engine's probability of the second state is the cumulative incidence. Its first state also
    holds those who had a competing event, so no result may show it. In ``data`` they are censored.
    """

    competing: NDArray  # whether each row of ``data.histories`` ends in a competing event
    censoring_by: tuple[str, ...]
    method: FineGrayMethod
    absorbing: bool  # whether the cause is a state that cannot be left

    def states_for(
        self,
        quantity: Quantity,
        *,
        start: Times | None,
        from_state: States | None,
        initial: Initial | None,
        to_state: ToState | None,
    ) -> tuple[States, ToState | None]:
        """``from_state`` and ``to_state`` of a question about the incidence; others are refused."""
        origin, cause = self.states
        self._check_quantity(quantity)
        self._check_start(start)
        if initial is not None or _names(from_state) - {origin}:
            raise ValueError(
                f"A Fine-Gray fit predicts only from {origin!r}. Leave out from_state= and "
                "initial=."
            )
        if _names(to_state) - {cause}:
            raise ValueError(
                f"This Fine-Gray fit models the incidence of {cause!r}, and not the probability of "
                f"any other state. {USE_COX}"
            )
        if to_state is None and quantity != "expected_transitions":
            to_state = [cause]
        return [origin] if from_state is None else from_state, to_state

    def _check_quantity(self, quantity: Quantity) -> None:
        if quantity == "cumulative_intensity":
            raise ValueError(
                f"A Fine-Gray fit has no transition intensities. {USE_COX} The cumulative "
                "subdistribution hazard is -log(1 - probability)."
            )
        if quantity == "time_in_state" and not self.absorbing:
            raise ValueError(
                f"{self.states[1]!r} can be left, so its incidence does not give the time spent in "
                f"it. {USE_COX}"
            )

    def _check_start(self, start: Times | None) -> None:
        """A later start would condition on being free of this cause, and not of every cause."""
        began = self.statistics.first_entry
        if start is None or began is None:
            return
        if self.increments.event_times[0] > 0:  # Then time 0 is the default start.
            began = max(began, 0.0)
        if numbers("start", start).max() > began:
            raise ValueError(
                "A Fine-Gray fit gives the incidence from the beginning of follow-up, and not "
                f"among those still in {self.states[0]!r} later. Leave out start=, or fit "
                "every transition with msxr.cox."
            )

    def with_every_exit(self) -> ModelData:
        """``data`` with the competing events as events too, so that only censorings are not."""
        data = self.data_for("Counting the censored")
        destination = np.where(self.competing[data.position], 1, data.rows.destination)
        return replace(data, rows=replace(data.rows, destination=destination))

    def solver(self, query: Query) -> Solver:
        if len(query.switches):
            raise ValueError(
                "A cumulative incidence has no meaning along a path of covariates, since the path "
                f"ends at a competing event. {USE_COX}"
            )
        return super().solver(query)


def _names(given: ToState | None) -> set[str]:
    """The states that an option names, alone, in a list or within sums."""
    if given is None:
        return set()
    if not isinstance(given, Mapping):
        return {str(state) for state in np.atleast_1d(np.asarray(given))}
    sums = (
        list(members) if isinstance(members, Mapping) else members for members in given.values()
    )
    return set().union(*map(_names, sums))
