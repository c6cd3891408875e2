"""From a user's options to the engine's query, and to the labels of its answer."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit
from .._times import BEFORE_ZERO, align, as_shown, next_change, numbers
from .._types import Initial, Quantity, States, Times, ToState
from ..engine.increments import Increments
from ..engine.lattice import Lattice
from ..engine.query import Errors, Query
from ..estimators.fitted_model import FittedModel
from .asked_times import check_from_start
from .extrapolation import even_times, extrapolates
from .state_axes import Coordinates, coordinate, reported_axis, starting_axis

# The field of a query that holds the values along each axis of its answer.
_QUERY_AXES = ("starts", "times", "initial", "readout")


@dataclass(frozen=True)
class Request:
    """A query, with the labels of its answer."""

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

    @property
    def has_time_dim(self) -> bool:
        return "time" in self.dims

    def time_coords(self) -> Coordinates:
        """The labels that belong to the times, along a dimension even if there is a single one."""
        return {
            name: coordinate("time", np.atleast_1d(self.coords[name][1]))
            for name in ("time", "next_change")
        }

    def narrowed(self, positions: Mapping[Hashable, NDArray]) -> "Request":
        """The request for part of the answer. It has no labels, since the whole has them."""
        parts = {
            field: getattr(self.query, field)[positions[dim]]
            for field, dim in zip(_QUERY_AXES, self.dims, strict=True)
            if dim in positions
        }
        query = replace(self.query, **parts)
        # Any time before the start gives NaN, and the engine expects none to lie far before.
        times = np.maximum(query.times, np.nextafter(query.starts.min(), -np.inf))
        return replace(self, query=replace(query, times=times), coords={})


def make_request(
    fitted: FittedModel,
    quantity: Quantity,
    *,
    times: Times | None,
    start: Times | None = None,
    elapsed: Times | None = None,
    from_state: States | None = None,
    initial: Initial | NDArray | None = None,
    to_state: ToState | None = None,
    se: bool = True,
    covariance: bool = False,
    discount: float = 0.0,
    tolerance: float | None = None,
) -> Request:
    """Check the options that ``Fit.predict`` describes, and label the answer to them."""
    origin, given = _origin(fitted, quantity, start, elapsed)
    events = fitted.increments.event_times
    start_labels = numbers(origin, given)
    starts = align(start_labels, events)
    has_default_times = times is None
    if times is None and extrapolates(fitted):
        times = even_times(fitted, starts.min())
    elif times is None:
        times = events[events > starts.min()]
        if not len(times):
            raise ValueError(f"No event follows {origin}={starts.min():g}. Give times=.")
    time_labels = numbers("times", times)
    aligned_times = align(align(time_labels, np.sort(starts)), events)
    check_from_start(aligned_times, starts.min(), option=origin)
    _check_rates(discount, tolerance)

    rows = starting_axis(fitted, from_state, initial)
    outputs = reported_axis(fitted, quantity, to_state)
    errors: Errors = "variance" if se else "none"
    if covariance:
        errors = "covariance"
        remedy = "Choose fewer starting states with from_state=."
        cells = len(rows.weights) * max(len(outputs.weights), len(fitted.states))
        check_limit("Cells of a covariance", cells, _limits.COVARIANCE_CELLS, remedy)
    # Intensities and the kernel follow one sojourn, and need no renewal equation.
    step = None if quantity in ("cumulative_intensity", "kernel") else fitted.step
    query = Query(
        quantity,
        starts,
        aligned_times,
        rows.weights,
        outputs.weights,
        errors,
        discount,
        step=step,
        tolerance=tolerance,
    )

    lattice = None if step is None else _lattice(fitted.increments, query, step)
    on_lattice = lattice is None or lattice.exact
    is_continuous = fitted.increments.drifts or quantity == "time_in_state" or not on_lattice
    changes = time_labels if is_continuous else _next_change(aligned_times, events, lattice)
    time_dim = "time" if np.ndim(times) else None
    start_dim = origin if np.ndim(given) else None
    coords = {
        "time": coordinate(time_dim, time_labels),
        "next_change": coordinate(time_dim, changes),
        origin: coordinate(start_dim, as_shown(start_labels)),
        **rows.coords,
        **outputs.coords,
    }
    if covariance:
        coords |= _second_axes(coords)

    attributes = _attributes(fitted, query, initial, to_state)
    attributes["interpolation"] = "continuous" if is_continuous else "step"
    if has_default_times:
        attributes["default_times"] = time_labels[[0, -1]]
    if step is not None:
        attributes["lattice"] = "exact" if on_lattice else "approximate"
    return Request(query, (start_dim, time_dim, rows.dim, outputs.dim), coords, attributes)


def side_by_side(request: Request) -> Query:
    """The query for two profiles: the first's outputs, the second's, and their differences."""
    readout = np.kron([[1, 0], [0, 1], [1, -1]], request.query.readout)
    return replace(request.query, readout=readout)


def default_start(fitted: FittedModel, quantity: Quantity = "probability") -> float:
    """Time 0, unless starting there would skip events. Then it is when follow-up began."""
    events = fitted.increments.event_times
    if not len(events) or events[0] > 0:
        return 0.0
    if (first_entry := fitted.statistics.first_entry) is not None:
        return min(first_entry, BEFORE_ZERO)
    # A version 1 file does not record the first entry, though it may have the subjects' rows.
    if fitted.data is not None:
        return min(float(fitted.data.start.min()), BEFORE_ZERO)
    if events[0] == 0:
        return BEFORE_ZERO
    if quantity == "time_in_state" or fitted.increments.drifts:
        raise ValueError(
            f"This fit has events from time {events[0]:g} on, and its file does not say when "
            "follow-up began. Give that time as start=."
        )
    # Nothing changes before the first event, so any earlier time gives the same answer.
    return float(np.ceil(events[0]) - 1)


def _origin(
    fitted: FittedModel, quantity: Quantity, start: Times | None, elapsed: Times | None
) -> tuple[str, Times]:
    """The name of the option that says where curves begin on this fit's clock, and its value."""
    if fitted.step is None:
        if _is_given("elapsed", elapsed):
            raise ValueError("elapsed= is for clock='reset'. A Markov model takes start=.")
        return "start", default_start(fitted, quantity) if start is None else start
    if _is_given("start", start):
        raise ValueError(
            "On the reset clock time counts from entry into from_state, so there is no start=. "
            "For someone who has been in that state a while, give elapsed=."
        )
    if elapsed is None:
        return "elapsed", default_start(fitted, quantity)
    if numbers("elapsed", elapsed).min() < BEFORE_ZERO:
        raise ValueError("elapsed= cannot be negative.")
    return "elapsed", elapsed


def _is_given(option: str, times: Times | None) -> bool:
    """Whether the option of the other clock is in use. Zero there is harmless."""
    return times is not None and bool(as_shown(numbers(option, times)).any())


def _check_rates(discount: float, tolerance: float | None) -> None:
    if not isinstance(discount, Real) or not 0 <= discount < np.inf:
        raise ValueError(f"discount={discount!r} must be a rate per unit of time, at least 0.")
    if tolerance is not None and (not isinstance(tolerance, Real) or not 0 < tolerance < 1):
        raise ValueError(
            f"tolerance={tolerance!r} must lie between 0 and 1, such as 1e-4. Leave it out for "
            "the exact answer."
        )


def _lattice(increments: Increments, query: Query, step: float) -> Lattice | None:
    """None if no transition can follow another, so that nothing is put on it."""
    lattice = Lattice.for_model(increments, step)
    lattice.length(query)  # This refuses too long a lattice now, and not in a lazy result.
    origins, destinations = increments.transitions[increments.group >= 0].T
    return lattice if increments.drifts or np.isin(destinations, origins).any() else None


def _next_change(times: NDArray, events: NDArray, lattice: Lattice | None) -> NDArray:
    if lattice is not None:  # Sums of sojourns can end at any of its points.
        return (np.floor(lattice.position(times)) + 1) * lattice.step
    return next_change(times, events)


def _second_axes(coords: Coordinates) -> Coordinates:
    """The labels of a covariance's other side."""
    return {
        f"{name}_2": (tuple(f"{dim}_2" for dim in dims), labels)
        for name, (dims, labels) in coords.items()
        if name in ("from_state", "to_state", "transition")
    }


def _attributes(
    fitted: FittedModel, query: Query, initial: Initial | NDArray | None, to_state: ToState | None
) -> dict[str, Any]:
    """What a result records of the model and the question."""
    states = fitted.states
    attributes: dict[str, Any] = dict(fitted.attributes)
    attributes["states"] = json.dumps(states, ensure_ascii=False)
    if recurrent := [origin for origin, destination in fitted.transitions if origin == destination]:
        attributes["recurrent"] = json.dumps(recurrent, ensure_ascii=False)
    if isinstance(to_state, Mapping):
        groups = {
            str(name): [states[position] for position in np.flatnonzero(weights)]
            for name, weights in zip(to_state, query.readout, strict=True)
        }
        attributes["groups"] = json.dumps(groups, ensure_ascii=False)
        if signed := [
            name for name, row in zip(groups, query.readout, strict=True) if row.min() < 0
        ]:
            attributes["signed"] = json.dumps(signed, ensure_ascii=False)
    if isinstance(initial, Mapping):
        attributes["initial"] = ", ".join(f"{state}: {p:g}" for state, p in initial.items())
    for name in ("discount", "step", "tolerance"):
        if value := getattr(query, name):
            attributes[name] = float(value)
    return attributes
