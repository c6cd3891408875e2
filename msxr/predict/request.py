"""From a user's options to the engine's query, and to the labels of its answer."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._labels import find_state
from .._messages import arrow, check_limit, listed
from .._times import align, next_change, numbers
from ..engine.increments import Increments
from ..engine.lattice import Lattice
from ..engine.query import Errors, Quantity, Query
from ..estimators.fitted_model import FittedModel

Coordinates = dict[str, tuple[tuple[str, ...], Any]]


@dataclass(frozen=True)
class Request:
    query: Query
    dims: tuple[str | None, ...]  # of the query's shape; None where a single value drops it
    coords: Coordinates
    attributes: dict[str, Any]

    def layout(self, *, paired: bool = False) -> dict[str, int]:
        """The answer's dimensions for one profile; ``paired`` for a covariance."""
        sizes = zip(self.dims, self.query.shape, strict=True)
        layout = {dim: size for dim, size in sizes if dim}
        second = {f"{dim}_2": layout[dim] for dim in self.dims[2:] if dim}
        return layout | second if paired else layout


def make_request(
    fitted: FittedModel,
    quantity: Quantity,
    *,
    times: Any,
    start: Any = 0,
    elapsed: Any = 0,
    from_state: Any = None,
    initial: Mapping[str, float] | NDArray | None = None,
    to_state: Any = None,
    se: bool = True,
    covariance: bool = False,
    discount: float = 0.0,
) -> Request:
    """``initial`` may also be a row over the increments' states."""
    origin, given = _origin(fitted, start, elapsed)
    starts, events = numbers(origin, given), fitted.increments.event_times
    aligned_starts = align(starts, events)
    if times is None:
        times = events[events > aligned_starts.min()]
        if not len(times):
            raise ValueError(f"No event follows {origin}={starts.min():g}. Give times=.")
    labels = numbers("times", times)
    aligned = align(align(labels, np.sort(aligned_starts)), events)
    if aligned.min() < aligned_starts.min():
        early = listed(labels[aligned < aligned_starts.min()])
        raise ValueError(
            f"The times {early} lie before {origin}={starts.min():g}. Times count from the same "
            f"zero as {origin}, not from {origin} itself."
        )
    if not 0 <= discount < np.inf:
        raise ValueError(f"discount={discount!r} must be a rate per unit of time, at least 0.")

    rows, row_dim, row_coords = _rows(fitted, from_state, initial)
    readout, output_dim, output_coords = _outputs(fitted, quantity, to_state)
    errors: Errors = "covariance" if covariance else "variance" if se else "none"
    if covariance:
        remedy = "Choose fewer starting states with from_state=."
        cells = len(rows) * max(len(readout), len(fitted.states))
        check_limit("Cells of a covariance", cells, _limits.COVARIANCE_CELLS, remedy)
    # Intensities and the kernel follow one sojourn, and need no renewal equation.
    step = None if quantity in ("cumulative_intensity", "kernel") else fitted.step
    query = Query(quantity, aligned_starts, aligned, rows, readout, errors, discount, step=step)

    lattice = None if step is None else _lattice(fitted.increments, query, step)
    exact = lattice is None or lattice.exact
    moves = fitted.increments.drifts or quantity == "time_in_state" or not exact
    changes = labels if moves else _next_change(aligned, events, lattice)
    time_dim = None if np.ndim(times) == 0 else "time"
    start_dim = None if np.ndim(given) == 0 else origin
    coords = {
        "time": _coordinate(time_dim, labels),
        "next_change": _coordinate(time_dim, changes),
        origin: _coordinate(start_dim, starts),
        **row_coords,
        **output_coords,
    }
    if covariance:
        for name in {"from_state", "to_state", "transition"} & set(coords):
            dims, values = coords[name]
            coords[f"{name}_2"] = tuple(f"{dim}_2" for dim in dims), values
    attributes: dict[str, Any] = fitted.attributes | {
        "states": json.dumps(fitted.states, ensure_ascii=False),
        "interpolation": "continuous" if moves else "step",
    }
    if isinstance(to_state, Mapping):
        members = ([fitted.states[i] for i in np.flatnonzero(row)] for row in readout)
        groups = dict(zip(map(str, to_state), members, strict=True))
        attributes["groups"] = json.dumps(groups, ensure_ascii=False)
    if step is not None:
        attributes["lattice"] = "exact" if exact else "approximate"
    if isinstance(initial, Mapping):
        attributes["initial"] = ", ".join(f"{state}: {p:g}" for state, p in initial.items())
    attributes |= {name: float(x) for name, x in {"discount": discount, "step": step}.items() if x}
    return Request(query, (start_dim, time_dim, row_dim, output_dim), coords, attributes)


def side_by_side(request: Request) -> Query:
    """The query for two profiles: the first's outputs, the second's, and their differences."""
    readout = np.kron([[1, 0], [0, 1], [1, -1]], request.query.readout)
    return replace(request.query, readout=readout)


def _origin(fitted: FittedModel, start: Any, elapsed: Any) -> tuple[str, Any]:
    if fitted.step is None:
        if np.any(elapsed):
            raise ValueError("elapsed= is for clock='reset'. A Markov model takes start=.")
        return "start", start
    if np.any(start):
        raise ValueError(
            "On the reset clock time counts from entry into from_state, so there is no start=. "
            "For someone who has been in that state a while, give elapsed=."
        )
    if numbers("elapsed", elapsed).min() < 0:
        raise ValueError("elapsed= cannot be negative.")
    return "elapsed", elapsed


def _lattice(increments: Increments, query: Query, step: float) -> Lattice | None:
    """None if no transition can follow another, so that nothing is put on it."""
    lattice = Lattice.of(increments.event_times, step)
    lattice.length(query)  # refuses now, and not when a lazy result is computed
    origins, destinations = increments.transitions[increments.group >= 0].T
    return lattice if np.isin(destinations, origins).any() else None


def _next_change(times: NDArray, events: NDArray, lattice: Lattice | None) -> NDArray:
    if lattice is not None:  # sums of sojourns can end at any of its points
        return (np.floor(lattice.position(times)) + 1) * lattice.step
    return next_change(times, events)


def _coordinate(dim: str | None, values: Any) -> tuple[tuple[str, ...], Any]:
    values = np.asarray(values)
    return ((dim,), values) if dim else ((), values[0])


def _selection(option: str, given: Any, states: Sequence[str]) -> tuple[list[int], str | None]:
    if given is None:
        return list(range(len(states))), option
    if isinstance(given, str) or not np.iterable(given):
        return [find_state(given, states)], None
    chosen = [find_state(state, states) for state in given]
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(f"{option} needs at least one state, and each only once.")
    return chosen, option


def _rows(
    fitted: FittedModel, from_state: Any, initial: Any
) -> tuple[NDArray, str | None, Coordinates]:
    identity = np.eye(fitted.increments.states)
    if initial is None:
        if isinstance(from_state, Mapping):
            raise ValueError("A distribution over starting states is given as initial=.")
        chosen, dim = _selection("from_state", from_state, fitted.states)
        labels = [fitted.states[index] for index in chosen]
        return identity[chosen], dim, {"from_state": _coordinate(dim, labels)}
    if from_state is not None:
        raise ValueError("Give from_state= or initial=, not both.")
    if isinstance(initial, np.ndarray) and len(initial) > len(fitted.states):
        return initial[None], None, {}
    if not isinstance(initial, Mapping):
        raise ValueError("initial= is 'observed', or a mapping from states to probabilities.")
    row = _weighted(initial, fitted.states, len(identity))
    if row.min() < 0 or not abs(row.sum() - 1) < 1e-9:
        raise ValueError(f"initial= must be probabilities that sum to 1; these give {row.sum():g}.")
    return row[None], None, {}


def _weighted(weights: Mapping[Any, float], states: Sequence[str], size: int) -> NDArray:
    row = np.zeros(size)
    for state, weight in weights.items():
        row[find_state(state, states)] = weight
    if not np.isfinite(row).all():
        raise ValueError(f"The weights {dict(weights)} must be finite numbers.")
    return row


def _outputs(
    fitted: FittedModel, quantity: Quantity, to_state: Any
) -> tuple[NDArray, str | None, Coordinates]:
    increments, states = fitted.increments, fitted.states
    if quantity == "expected_transitions":
        if to_state is not None:
            raise ValueError("Expected transitions have no to_state. Select by transition.")
        origins, destinations = zip(*fitted.transitions, strict=True)
        labels = {
            "transition": [arrow(transition) for transition in fitted.transitions],
            "origin": origins,
            "destination": destinations,
        }
        coords = {name: _coordinate("transition", values) for name, values in labels.items()}
        return np.eye(len(origins), len(increments.transitions)), "transition", coords
    if not isinstance(to_state, Mapping):
        chosen, dim = _selection("to_state", to_state, states)
        coords = {"to_state": _coordinate(dim, [states[index] for index in chosen])}
        return np.eye(increments.states)[chosen], dim, coords
    readout = []
    for name, members in to_state.items():
        if isinstance(members, float):
            raise ValueError("Name a weighted sum of states: to_state={'QALY': {'well': 1, ...}}.")
        if not isinstance(members, Mapping):
            members = {
                states[i]: 1.0 for i in _selection(f"to_state[{name!r}]", members, states)[0]
            }
        elif quantity != "time_in_state":
            raise ValueError(f"Only time in state takes weights. Give {name!r} a list of states.")
        readout.append(_weighted(members, states, increments.states))
    if not readout:
        raise ValueError("to_state needs at least one sum of states.")
    return (
        np.array(readout),
        "to_state",
        {"to_state": _coordinate("to_state", [*map(str, to_state)])},
    )
