"""New models made from a fitted one, without the data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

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
    group[[find_transition(item, fitted.transitions) for item in named]] = -1
    removed = [arrow(fitted.transitions[k]) for k in np.flatnonzero(group < 0)]
    return replace(
        fitted,
        increments=replace(fitted.increments, group=group),
        attributes=fitted.attributes | {"without": listed(removed, most=len(removed))},
    )
