"""A fitted model with some intensities set to zero."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._labels import find_transition
from .._messages import arrow, listed
from .fitted_model import FittedModel


def without_transitions(fitted: FittedModel, named: Sequence[Any]) -> FittedModel:
    """Set some intensities to zero. ``named`` holds the transitions, or one list of them."""
    if len(named) == 1 and all(isinstance(item, tuple | list) for item in named[0]):
        named = named[0]
    if not named:
        raise ValueError("Name the transitions to remove, such as without(('ill', 'dead')).")
    group = fitted.increments.group.copy()
    ends = fitted.increments.transitions
    for item in named:
        # A transition whose effects change over time is listed again for each later period.
        group[(ends == ends[find_transition(item, fitted.transitions)]).all(axis=1)] = -1
    removed = [arrow(pair) for k, pair in enumerate(fitted.transitions) if group[k] < 0]
    return replace(
        fitted,
        increments=replace(fitted.increments, group=group),
        attributes=fitted.attributes | {"without": listed(removed, most=len(removed))},
    )
