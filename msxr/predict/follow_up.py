"""Warn of a question that goes past the follow-up, where a step estimate stands still."""

import numpy as np
from numpy.typing import NDArray

from .._messages import warn, warn_past_follow_up
from .._times import align
from ..engine.query import Query
from ..estimators.fitted_model import FittedModel
from .asked_times import is_past
from .extrapolation import extrapolates
from .request import Request


def last_follow_up(fitted: FittedModel, strata: NDArray) -> float:
    """The earliest end of follow-up among the strata of a mask."""
    return fitted.follow_up[strata].max(axis=1).min(initial=np.inf)


def check_follow_up(fitted: FittedModel, request: Request, strata: NDArray) -> None:
    """``strata`` is a mask of those that the profiles can be in."""
    query = request.query
    # On the reset clock, a sum of sojourns may well outlast any one of them.
    if extrapolates(fitted) or query.step is not None:
        return
    last = last_follow_up(fitted, strata)
    whose = "" if len(fitted.follow_up) == 1 else " in one of the strata"
    if is_past(query.times, last):
        held = "No transition is estimated after that, so probabilities hold their last values."
        if fitted.increments.given.any():
            held = "After that only the given rates act."
        warn_past_follow_up(query.times.max(), last, held, whose=whose)
    elif (state := _only_starting_state(fitted, query)) is not None:
        last = _last_at_risk(fitted, state, strata)
        starts = query.starts[query.starts < query.times.max()]
        if (align(starts, np.array([last])) >= last).any():
            option = "start" if fitted.step is None else "elapsed"
            warn(
                f"Nobody is at risk in {fitted.states[state]!r}{whose} after {last:g}, so no way "
                f"out of it is estimated from {option}={starts.max():g}, and the standard errors "
                f"do not show that. Choose an earlier {option}."
            )


def _only_starting_state(fitted: FittedModel, query: Query) -> int | None:
    """None unless the user singled one out. Among all states, one that has emptied is usual."""
    _, states = np.nonzero(query.initial)
    return int(states[0]) if len(states) == 1 and states[0] < len(fitted.states) else None


def _last_at_risk(fitted: FittedModel, state: int, strata: NDArray) -> float:
    """Until when a state's exits are estimated in all the strata of a mask. It may be infinite."""
    increments = fitted.increments
    origins = increments.transitions[:, 0]
    exits = (origins == state) & (increments.group >= 0) & ~increments.given
    # A shared baseline goes on for as long as anyone is at risk for any of its transitions.
    sharing = origins[np.isin(increments.group, increments.group[exits])]
    ends = fitted.follow_up[strata][:, sharing].max(axis=1, initial=-np.inf)
    # Where nobody was ever at risk, the answers are marked as not estimable.
    return ends[ends > -np.inf].min(initial=np.inf)
