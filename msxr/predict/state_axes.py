"""The states that a question starts from, and the states or transitions that it reports."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._labels import find_state
from .._messages import arrow
from .._types import Initial, Quantity, States, ToState
from ..estimators.fitted_model import FittedModel

Coordinate = tuple[tuple[str, ...], Any]
Coordinates = dict[str, Coordinate]


class StateAxis(NamedTuple):
    """One side of ``initial @ quantity @ readout.T``, with its labels."""

    weights: NDArray  # (labels, states or transitions)
    dim: str | None  # None where a single value drops it
    coords: Coordinates


def coordinate(dim: str | None, values: ArrayLike) -> Coordinate:
    """The labels along a dimension, or without one, the only label."""
    labels = np.asarray(values)
    return ((dim,), labels) if dim else ((), labels[0])


def starting_axis(
    fitted: FittedModel, from_state: States | None, initial: Initial | NDArray | None
) -> StateAxis:
    """``initial`` may be the row that ``with_observed_start`` gives, over one more state."""
    size = fitted.increments.states
    if initial is None:
        if isinstance(from_state, Mapping):
            raise ValueError("A distribution over starting states is given as initial=.")
        return _chosen_states(fitted, "from_state", from_state)
    if from_state is not None:
        raise ValueError("Give from_state= or initial=, not both.")
    if isinstance(initial, np.ndarray) and len(initial) > len(fitted.states):
        return StateAxis(initial[None], None, {})
    if not isinstance(initial, Mapping):
        raise ValueError("initial= is 'observed', or a mapping from states to probabilities.")
    row = _weight_row(initial, fitted.states, size)
    if row.min() < 0 or not abs(row.sum() - 1) < 1e-9:
        raise ValueError(f"initial= must be probabilities that sum to 1; these give {row.sum():g}.")
    return StateAxis(row[None], None, {})


def reported_axis(fitted: FittedModel, quantity: Quantity, to_state: ToState | None) -> StateAxis:
    if quantity == "expected_transitions":
        if to_state is not None:
            raise ValueError(
                "Expected transitions have no to_state. Leave it out, and select from the result "
                "with .sel(transition=...)."
            )
        return _transitions(fitted)
    if isinstance(to_state, Mapping):
        return _sums_of_states(fitted, quantity, to_state)
    return _chosen_states(fitted, "to_state", to_state)


def _chosen_states(fitted: FittedModel, option: str, given: States | None) -> StateAxis:
    positions = _positions(option, given, fitted.states)
    dim = None if _is_one_state(given) else option
    labels = [fitted.states[position] for position in positions]
    weights = np.eye(fitted.increments.states)[positions]
    return StateAxis(weights, dim, {option: coordinate(dim, labels)})


def _transitions(fitted: FittedModel) -> StateAxis:
    origins, destinations = zip(*fitted.transitions, strict=True)
    labels = {
        "transition": [arrow(transition) for transition in fitted.transitions],
        "origin": origins,
        "destination": destinations,
    }
    coords = {name: coordinate("transition", values) for name, values in labels.items()}
    # A transition with effects that change has one repeat for each later period.
    ends = fitted.increments.transitions
    weights = (ends[: len(fitted.transitions), None] == ends).all(axis=2).astype(float)
    return StateAxis(weights, "transition", coords)


def _sums_of_states(fitted: FittedModel, quantity: Quantity, sums: Mapping[str, Any]) -> StateAxis:
    if not sums:
        raise ValueError("to_state needs at least one sum of states.")
    states, rows = fitted.states, []
    for name, members in sums.items():
        if isinstance(members, float):
            raise ValueError("Name a weighted sum of states: to_state={'QALY': {'well': 1, ...}}.")
        if not isinstance(members, Mapping):
            positions = _positions(f"to_state[{name!r}]", members, states)
            members = {states[position]: 1.0 for position in positions}
        elif quantity != "time_in_state":
            raise ValueError(f"Only time in state takes weights. Give {name!r} a list of states.")
        rows.append(_weight_row(members, states, fitted.increments.states))
    labels = [str(name) for name in sums]
    return StateAxis(np.array(rows), "to_state", {"to_state": coordinate("to_state", labels)})


def _is_one_state(given: States | None) -> bool:
    return given is not None and (isinstance(given, str) or not np.iterable(given))


def _positions(option: str, given: States | None, states: Sequence[str]) -> list[int]:
    if given is None:
        return list(range(len(states)))
    if _is_one_state(given) or not isinstance(given, Iterable):
        return [find_state(given, states)]
    positions = [find_state(state, states) for state in given]
    if not positions or len(set(positions)) < len(positions):
        raise ValueError(f"{option} needs at least one state, and each only once.")
    return positions


def _weight_row(weights: Mapping[Any, float], states: Sequence[str], size: int) -> NDArray:
    row = np.zeros(size)
    for state, weight in weights.items():
        row[find_state(state, states)] = weight
    if not np.isfinite(row).all():
        raise ValueError(f"The weights {dict(weights)} must be finite numbers.")
    return row
