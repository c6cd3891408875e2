"""Find the states and transitions that users name."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._messages import arrow, listed

Transition = tuple[str, str]


def find_state(state: Any, states: Sequence[str]) -> int:
    state = state.item() if getattr(state, "ndim", None) == 0 else state
    if str(state) not in states:
        raise ValueError(f"{state!r} is not a state. Choose from {listed(states, most=30)}.")
    return states.index(str(state))


def find_transition(transition: Any, transitions: Sequence[Transition]) -> int:
    """Takes a (from, to) pair or its label."""
    pair = tuple(map(str, transition)) if isinstance(transition, tuple | list) else None
    for index, known in enumerate(transitions):
        if known == pair or (isinstance(transition, str) and transition == arrow(known)):
            return index
    raise ValueError(
        f"{transition!r} is not a transition. Choose from {listed(transitions, most=30)}."
    )


def find_transitions(named: Any, transitions: Sequence[Transition]) -> list[int]:
    """Takes one transition, a list of them, or None for all."""
    if named is None:
        return list(range(len(transitions)))
    names = named if isinstance(named, list) else [named]
    return [find_transition(name, transitions) for name in names]


def transition_ends(states: Sequence[str], transitions: Sequence[Transition]) -> NDArray:
    """(transitions, 2): the origin and destination of each, as state numbers."""
    return np.array([[states.index(state) for state in pair] for pair in transitions])
