"""The options that the layouts share, and the types of the public parameters."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from .._labels import Transition
from .._messages import check_choice
from ..tables.columns import label_list
from . import graph

# A value in a column of states or statuses. It is held as text, so 1, 1.0 and "1" are the same.
Label: TypeAlias = str | float | np.generic
Labels: TypeAlias = Label | Iterable[Label]
# The keys are labels. They are left open because a Mapping's key type must match exactly.
Graph: TypeAlias = Mapping[Any, Labels] | Iterable[tuple[Label, Label]]
TimeOrigin: TypeAlias = str | float | datetime.date | np.datetime64
TiedEvents: TypeAlias = Literal["raise", "separate", "first", "last"]
Unreachable: TypeAlias = Literal["raise", "ignore"]
# A time column alone, with a status column, or with the values of it that mean the event.
EventColumns: TypeAlias = str | tuple[str, str] | tuple[str, str, Labels]
EndOfFollowUp: TypeAlias = str | Mapping[Any, EventColumns]


@dataclass(frozen=True)
class TieRule:
    """What to do when two events of one subject share a time."""

    choice: TiedEvents = "raise"
    gap: float | None = None

    def __post_init__(self) -> None:
        check_choice("ties", self.choice, get_args(TiedEvents))
        has_gap = isinstance(self.gap, Real) and 0 < self.gap < np.inf
        valid = has_gap if self.choice == "separate" else self.gap is None
        if not valid:
            raise ValueError(
                "ties='separate' and gap= go together: gap is the positive time to put between "
                "simultaneous events, such as half the unit in which times were recorded."
            )


@dataclass(frozen=True)
class SharedOptions:
    """The checked options that mean the same in every layout."""

    states: list[str] | None
    transitions: list[Transition] | None
    ties: TieRule
    recurrent: bool
    recurring: list[str]  # the labels that recurrent= names; none if it is just True
    origin: TimeOrigin | None
    time_unit: str


def shared_options(
    states: Iterable[Label] | None,
    transitions: Graph | None,
    ties: TiedEvents,
    gap: float | None,
    recurrent: bool | Labels,
    origin: TimeOrigin | None,
    time_unit: str,
) -> SharedOptions:
    # True equals 1, so only the type tells the switch from the status code 1.
    if isinstance(recurrent, bool | np.bool_ | None):
        recurring, is_recurrent = [], bool(recurrent)
    else:
        recurring = label_list(recurrent)
        is_recurrent = bool(recurring)
    order, pairs = graph.declare(states, transitions, recurrent=is_recurrent)
    return SharedOptions(
        order, pairs, TieRule(ties, gap), is_recurrent, recurring, origin, time_unit
    )
