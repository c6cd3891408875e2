"""A question as the user put it, and what the model makes of it before anything is computed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._messages import check_choice
from .._times import align, check_length, numbers
from .._types import Initial, Quantity, States, Times, ToState
from ..estimators.fine_gray.model import FineGrayModel
from ..estimators.fitted_model import FittedModel, Landmark
from .observed_start import with_observed_start
from .request import Request, default_start, make_request

QUANTITIES = ("probability", "time_in_state", "expected_transitions", "cumulative_intensity")


@dataclass(frozen=True, kw_only=True)
class Question:
    """The options that ``Fit.predict`` describes, not yet checked."""

    quantity: Quantity
    times: Times | None = None
    start: Times | None = None
    elapsed: Times | None = None
    from_state: States | None = None
    initial: Initial | None = None
    to_state: ToState | None = None
    discount: float = 0.0
    se: bool = True
    covariance: bool = False
    tolerance: float | None = None
    id: str | None = None

    @property
    def from_observed(self) -> bool:
        return isinstance(self.initial, str) and self.initial == "observed"


def prepare(fitted: FittedModel, question: Question) -> tuple[FittedModel, Request]:
    """The request, and the model that answers it: an observed start adds a state to it."""
    if isinstance(fitted, FineGrayModel):
        question = _about_incidence(fitted, question)
    question = with_default_start(fitted, question)
    if fitted.landmark is not None:
        question = _from_landmark(fitted.landmark, question)
    quantity, semi_markov = question.quantity, fitted.step is not None
    check_choice("quantity", quantity, (*QUANTITIES, "kernel") if semi_markov else QUANTITIES)
    if question.discount and quantity != "time_in_state":
        raise ValueError("discount= applies only to quantity='time_in_state'.")
    if question.initial is not None and quantity in ("cumulative_intensity", "kernel"):
        raise ValueError(f"The {quantity} belongs to one state. Use from_state=, not initial=.")
    initial: Any = question.initial
    if question.from_observed:
        if semi_markov or np.iterable(question.start):
            raise ValueError(
                "initial='observed' needs the forward clock and one start. Otherwise give "
                "the distribution as a mapping."
            )
        data, start = fitted.data_for("initial='observed'"), numbers("start", question.start)
        fitted, initial = with_observed_start(fitted, data, start[0])
    request = make_request(
        fitted,
        quantity,
        times=question.times,
        start=question.start,
        elapsed=question.elapsed,
        from_state=question.from_state,
        initial=initial,
        to_state=question.to_state,
        se=question.se,
        covariance=question.covariance,
        discount=question.discount,
        tolerance=question.tolerance,
    )
    return fitted, request


def with_default_start(fitted: FittedModel, question: Question) -> Question:
    """The question with numbers for both ``start`` and ``elapsed``."""
    start, elapsed = question.start, question.elapsed
    check_length("start", start)
    check_length("elapsed", elapsed)
    if fitted.step is not None:
        if elapsed is None:
            elapsed = default_start(fitted, question.quantity)
    elif start is None and fitted.landmark is not None:
        start = fitted.landmark.time
    elif start is None:
        start = default_start(fitted, question.quantity)
    return replace(
        question, start=0 if start is None else start, elapsed=0 if elapsed is None else elapsed
    )


def _from_landmark(landmark: Landmark, question: Question) -> Question:
    """The question with the landmark's start. Any other start is refused."""

    def refusal(asked: str) -> ValueError:
        return ValueError(
            f"This fit predicts from {landmark}, not from {asked}. Leave it out, or fit again "
            "with another landmark=."
        )

    start, from_state = question.start, question.from_state
    if not np.iterable(start) and start == 0:  # A landmark fit has no other meaning for it.
        question = replace(question, start=landmark.time)
    elif (align(numbers("start", start), np.array([landmark.time])) != landmark.time).any():
        raise refusal(f"start={start!r}")
    if question.quantity == "cumulative_intensity":  # whose from_state is the state that is left
        return question
    if question.initial is not None and not question.from_observed:
        raise refusal("initial=")
    if from_state is None:
        if len(landmark.states) == 1 and question.initial is None:
            return replace(question, from_state=landmark.states[0])
        return replace(question, initial="observed")
    named = tuple(str(state) for state in np.atleast_1d(np.asarray(from_state)))
    if len(landmark.states) > 1 or named != landmark.states:
        raise refusal(f"from_state={from_state!r}")
    return question


def _about_incidence(fitted: FineGrayModel, question: Question) -> Question:
    """The question about the one cause that the fit models. Any other is refused."""
    from_state, to_state = fitted.states_for(
        question.quantity,
        start=question.start,
        from_state=question.from_state,
        initial=question.initial,
        to_state=question.to_state,
    )
    return replace(question, from_state=from_state, to_state=to_state)
